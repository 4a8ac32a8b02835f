/* Changes a route's way out, along with its rule and the messages that go with
 * that.  path.c and path-review.c decide when. */

#ifndef DAIM_FABRIC_WAY_H
#define DAIM_FABRIC_WAY_H 1

#include "fabric/route.h"

/* In milliseconds. */
#define STUCK_TIME 100 /* For news to spread, before we complain. */
#define DRAIN_TIME 500 /* For the last frames to leave an old path. */

struct fabric *way_fabric(const struct route *route);
void way_review_at(const struct route *route, long long int when);
struct message way_message(const struct route *route, enum path_op op);
void way_send_back(const struct route *route, enum path_op op,
                   uint32_t attempt);
void way_remove_rule(const struct route *route);
void way_add_rule(const struct route *route);
void way_end_trial(struct route *route);
void way_set_spare(struct route *route, struct fabric_port *spare);

/* Gives the route a new way out, or none.  The caller sees to the rule. */
void way_set(struct route *route, struct fabric_port *out, struct view_id via);

/* The same with its rule.  A way that only stands by counts as no load. */
void way_install(struct route *route, struct fabric_port *out,
                 struct view_id via, bool is_spare);

void way_withdraw(struct route *route);
void way_give_up(struct route *route);

/* Drops the flow's frames for now. */
void way_get_stuck(struct route *route);

/* Picks the next link and sends word down it.  'via' is null to pick that. */
bool way_set_up(struct route *route, const struct view_id *via, bool fresh);

/* The same, but the flow stays where it is until the answer comes. */
bool way_try(struct route *route, const struct view_id *via,
             struct trial trial);

struct host *way_find_host(const struct fabric_switch *sw, struct eth_addr mac,
                           uint16_t vlan);
struct message_host way_describe(const struct fabric_switch *sw,
                                 struct eth_addr mac, uint16_t vlan);
bool way_is_located(const struct message_host *host);

/* Disposes of a route that is left with nothing to do. */
void way_tidy(struct route *route);

#endif /* fabric/way.h */
