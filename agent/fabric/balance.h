/* Measures flows, and has heavy ones moved off links that they share.
 *
 * No agent is told the load of another's links.  The switch that sees two
 * heavy flows on one link asks the first switch of one of them to try other
 * paths, and each switch on such a path refuses unless its own link is much
 * less loaded.  A move thus always improves things, and cannot flap. */

#ifndef DAIM_FABRIC_BALANCE_H
#define DAIM_FABRIC_BALANCE_H 1

#define HEAVY_KBPS 250

struct fabric_switch;

void balance_start(struct fabric_switch *);
void balance_route_added(struct fabric_switch *);
void balance_run(struct fabric_switch *);

#endif /* fabric/balance.h */
