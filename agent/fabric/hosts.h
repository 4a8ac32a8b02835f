/* Where hosts are.
 *
 * A host has at most one place in each island, and the latest claim wins.  A
 * claim comes from a frame on a local port, from a message, or from the
 * database.  A wrong one lasts until the host's next frame, because the rules
 * that would hide that frame are removed when a claim is given up. */

#ifndef DAIM_FABRIC_HOSTS_H
#define DAIM_FABRIC_HOSTS_H 1

#include "fabric/state.h"

/* Bits of a host's key. */
#define HOST_SHARED (UINT64_C(1) << 60)    /* Has a row in the database. */
#define HOST_ADDRESSED (UINT64_C(1) << 61) /* May be in the address table. */

/* Signatures of sites that have no hosts.  A plain port's is 0. */
#define SITE_LINK 1
#define SITE_SPARE 2

void hosts_init(struct fabric *, uint64_t seed);
void hosts_destroy(struct fabric *);

/* Finds the host as seen from the switch 'from'. */
static inline struct host *
hosts_find(const struct fabric *fabric, const struct graph_node *from,
           uint64_t key)
{
    struct host *host = host_table_find(&fabric->hosts, key);

    while (host && !same_island(fabric->sites[host->site].node, from)) {
        host = host_table_find_next(&fabric->hosts, host);
    }
    return host;
}

/* Finds the host if it is on the switch 'at'. */
struct host *hosts_find_at(const struct fabric *, const struct graph_node *at,
                           uint64_t key);

struct message_host hosts_describe(const struct fabric *, const struct host *);
bool hosts_is_at(const struct fabric *, const struct host *,
                 const struct message_host *);

/* The host has sent a frame on 'port', which has hosts. */
struct host *hosts_learn(struct fabric_port *, uint64_t key);
void hosts_learn_address(struct fabric *, struct host *,
                         const struct in6_addr *);

/* Another agent says where a host is.  Returns NULL if that cannot be so. */
struct host *hosts_claim(struct fabric *, const struct message_host *);

/* The same from a message, which knows less than we do of our own switches. */
void hosts_hear(struct fabric *, const struct message_host *);

/* A message says that the host is not there. */
void hosts_disown(struct fabric *, const struct message_host *);

/* Tells the others of the hosts that were learned while the port listened. */
void hosts_publish_port(struct fabric_port *);

/* Attaching makes the port one that has hosts.  Detaching ends that and keeps
 * the hosts, for the switch's next agent.  Clearing forgets them. */
void hosts_attach_port(struct fabric_port *);
void hosts_detach_port(struct fabric_port *);
void hosts_clear_port(struct fabric_port *);

uint64_t hosts_site_signature(const struct fabric *, const struct graph_node *,
                              uint32_t port_no);

/* Call when the graph has changed. */
void hosts_review(struct fabric *);

/* Forgets every host of 'node', which is about to be removed. */
void hosts_forget_node(struct fabric *, const struct graph_node *);

/* Call every second. */
void hosts_age(struct fabric *);

/* Keeping the database in step.  A change is the name of a row to look at. */
struct host_change {
    struct hmap_node hmap_node;
    struct ovs_list list_node;
    uint64_t dpid;
    uint64_t key;
};

void hosts_set_shared(struct fabric *, struct host *, bool shared);
void hosts_share_all(struct fabric *);
void hosts_add_change(struct fabric *, uint64_t dpid, uint64_t key);
bool hosts_has_change(const struct fabric *, uint64_t dpid, uint64_t key);
bool hosts_pop_change(struct fabric *, uint64_t *dpid, uint64_t *key);

#endif /* fabric/hosts.h */
