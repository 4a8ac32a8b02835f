/* SPDX-License-Identifier: Apache-2.0 */

/* A switch's forwarding table: where a frame goes, given what all agents know.
 *
 * No frame can circulate, even while agents disagree or are dead:
 *
 *   - A switch takes a host's floods by one port alone, the one that faces the
 *     host's home in the tree.  A flood can thus not enter a circle.  When
 *     that port changes, none is open for a moment, so that a flood that is
 *     already in the new circle dies.
 *
 *   - A switch sends unicast only nearer to its destination, and refuses it
 *     from a neighbour that it believes to be nearer than itself.  A backup
 *     link leads sideways, and only once in a row.  A refused frame waits in
 *     the agent, in case news is about to change its mind.
 *
 * pipeline.h and forward.h are two ways to ask the same questions. */

#ifndef DAIM_FABRIC_TABLE_H
#define DAIM_FABRIC_TABLE_H 1

#include "fabric/multicast.h"
#include "fabric/paths.h"

#define TABLE_MAX_NEXT_HOPS 32
#define TABLE_MAX_BACKUPS 4

/* The way to a switch that has hosts. */
struct next_hops {
    struct fabric_port *ports[TABLE_MAX_NEXT_HOPS]; /* In order of number. */
    size_t n_ports;
    struct fabric_port *backups[TABLE_MAX_BACKUPS];
    size_t n_backups;
};

void table_next_hops(const struct fabric_switch *, uint16_t vlan,
                     const struct graph_node *home, struct next_hops *);

/* Picks one for a flow, with odds in proportion to speed.  NULL if none. */
struct fabric_port *next_hops_pick(const struct next_hops *, uint64_t hash);

/* BEARING_NONE for a port that is no link. */
enum bearing table_bearing(const struct fabric_port *, uint16_t vlan,
                           const struct graph_node *home);
bool table_takes_unicast(const struct fabric_port *in, uint16_t vlan,
                         const struct graph_node *home);

/* The port to which a heavy flow is pinned, or NULL. */
struct fabric_port *table_pinned_port(const struct fabric_port *in,
                                      uint16_t vlan, struct eth_addr src,
                                      struct eth_addr dst,
                                      const struct graph_node *home);

/* The link by which the floods of 'home''s hosts are taken now, or NULL. */
struct fabric_port *table_reverse_path(struct fabric_switch *, uint16_t vlan,
                                       const struct graph_node *home);

/* Fills in the fabric's 'outputs' with where a flood goes, but for 'in', which
 * may be null.  Returns how many. */
size_t table_flood(const struct fabric_switch *, const struct fabric_port *in,
                   uint16_t vlan, enum multicast_kind,
                   const struct in6_addr *group);
bool table_has_unproven(const struct fabric_switch *);

/* Of those 'n' outputs, omits the ones that the agent relays floods to.
 * Returns how many are left. */
size_t table_omit_relayed(const struct fabric_switch *, size_t n);

bool table_snoops(const struct fabric_switch *, uint16_t vlan);

/* Where the frames go that make bridges relearn: those that a switch sends in
 * a host's name, and a host's own answers.  Both are flooded. */
#define ANNOUNCE_ADDR (struct eth_addr) ETH_ADDR_C(03, 44, 41, 49, 4d, 01)
#define ANSWER_ADDR (struct eth_addr) ETH_ADDR_C(02, 44, 41, 49, 4d, 03)

static inline bool
table_floods_to(struct eth_addr dst)
{
    return eth_addr_is_multicast(dst) || eth_addr_equals(dst, ANSWER_ADDR);
}

/* Whether a port may lead to a switch that hellos cannot find.  While any
 * does, floods pass through the agent, which drops those that come back. */
bool table_is_guarded(const struct fabric_switch *);

/* Brings the reverse paths up to date. */
void table_review(struct fabric_switch *);
void table_clear(struct fabric_switch *);

#endif /* fabric/table.h */
