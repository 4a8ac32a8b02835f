/* Writes the records of local switches, and keeps neighbours supplied with
 * the records of all switches.
 *
 * A record is passed on once, when it is new.  Nothing is acknowledged and
 * nothing is refreshed.  Instead, hellos carry a digest of all records, and
 * neighbours whose digests keep differing send each other everything. */

#ifndef DAIM_FABRIC_GOSSIP_H
#define DAIM_FABRIC_GOSSIP_H 1

#include "fabric/state.h"

/* Changes that are not 'urgent' wait a moment for others to join them. */
void gossip_record_changed(struct fabric_switch *, bool urgent);

/* Writes the records that are due, and sends the new ones. */
void gossip_run(struct fabric *);

/* Takes a record from the neighbour on 'source' or, if that is null, from
 * the database.  Returns its node, or NULL if the graph is full. */
struct graph_node *gossip_accept(struct fabric *, const struct view_switch *,
                                 const struct fabric_port *source);
void gossip_receive(struct fabric_port *, struct message_switches *);

bool gossip_needs_sync(struct fabric_port *, struct peer *, uint64_t digest,
                       bool is_new);
void gossip_send_all(struct fabric_port *);

#endif /* fabric/gossip.h */
