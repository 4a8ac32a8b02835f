/* SPDX-License-Identifier: Apache-2.0 */

/* Has legacy bridges learn anew where hosts are.
 *
 * When an attachment starts or stops forwarding, bridges still point to where
 * hosts used to be, and nothing can flush them.  A frame from each host has to
 * cross the new tree.
 *
 * For a host on a port of its own, the switch floods one in its name, as a
 * bond does when it fails over.  It cannot speak for a host on a LAN, which
 * may really be beyond another island, or in a part of the LAN that has split
 * off.  So it forgets those, and asks every host for its address, by ARP or a
 * neighbour solicitation.  The answer comes from where the host really is, and
 * goes to an address that nobody has, so it is flooded. */

#ifndef DAIM_FABRIC_RELEARN_H
#define DAIM_FABRIC_RELEARN_H 1

#include "fabric/state.h"

/* Call this after graph_update(), and when the switch has become ready. */
void relearn_review(struct fabric_switch *);
void relearn_run(struct fabric_switch *);

/* Floods a question for the destination of a frame that came from a host,
 * since a bridge may keep that frame from a host that no agent remembers. */
void relearn_find_destination(const struct fabric_port *in, uint16_t vlan,
                              const struct packet *);

/* A hello finds no loop that passes frames one way only.  A probe does, if the
 * switch has a host: it is flooded in that host's name, and comes back by the
 * port that was suspected. */
void relearn_send_probe(struct fabric_port *suspect, uint16_t vlan);
bool relearn_is_probe(const struct fabric_port *, const struct packet *);

#endif /* fabric/relearn.h */
