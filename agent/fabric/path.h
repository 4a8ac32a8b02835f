/* Sets up, repairs and moves the flows that cross links.
 *
 * A message goes ahead of a flow's first frame, from switch to switch.  It
 * carries the sender's distance, and a switch that is not nearer refuses it.
 * So the rules of a flow form no loop even while agents disagree about the
 * graph.
 *
 * When its own link fails, a switch sends the flow another way at once.  For a
 * busy flow the rules of that way are already in place.  When
 * the way merely stops being a best one, or is crowded, the switch first
 * tries the new way.  That installs rules from the far end backwards, and the
 * flow moves when the answer arrives, losing nothing. */

#ifndef DAIM_FABRIC_PATH_H
#define DAIM_FABRIC_PATH_H 1

#include "fabric/state.h"

struct frame;
struct route;

/* Forwards a unicast frame that came by a link, or whose destination is on
 * another switch.  Returns false if it does not know where to. */
bool path_forward(const struct frame *, struct verdict *);
void path_receive(struct fabric_port *, const struct message_path *);

/* Tells the neighbour on 'in', if any, that a flow has no route here. */
void path_send_broken(struct fabric_port *in, const struct rule_match *,
                      uint16_t vlan);

/* Whether a message has set up a route for this frame from a link. */
bool path_is_expected(const struct frame *);

/* Takes over a rule that a previous agent left. */
struct route *path_adopt(struct fabric_port *in, const struct rule_match *,
                         uint16_t vlan, struct fabric_port *out);

/* Installs a second way for a busy flow, if one is due.  Returns true if so.
 */
bool path_protect(struct route *);

/* Asks for the route's flow to be moved off a link. */
void path_relieve(struct route *, const struct path_crowding *);

/* Forgets a route whose rule has gone, and frees the rest of its path. */
void path_end(struct route *);

/* A host has appeared.  Routes may lead to where it was before. */
void path_host_appeared(struct fabric *);

/* Moves flows from a lost link to their spare ways.  Returns false if some
 * have none. */
bool path_fail_over(struct fabric_port *);

/* Forgets the routes that use a port.  The caller removes their rules. */
void path_port_lost(struct fabric_port *);

/* Withdraws the routes to a port's hosts, which may be elsewhere now. */
void path_site_lost(struct fabric *, struct view_id, uint32_t port_no);

/* Checks every route against the graph, which must be up to date. */
void path_review(struct fabric_switch *);

/* Forgets every route, and leaves the rules. */
void path_forget_all(struct fabric_switch *);

#endif /* fabric/path.h */
