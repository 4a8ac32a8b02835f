/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_REPLAY_H
#define DAIM_COMPOSE_REPLAY_H 1

/* Gives a module that comes back the packets that were lost for lack of it.
 *
 * A packet cannot wait in the queue for a module that is down, because it
 * would hold up those behind it.  So it fails at once, whether the module had
 * been asked before it died or not.  If nothing is then sent, the module keeps
 * the event, for its deadTimeOut from the first such failure.  Once it is up,
 * the event is queued again.  The other modules' verdicts still stand, so only
 * those that missed the packet are asked. */

#include "compose/member.h"

/* For each module on each switch.  Beyond it, the oldest go. */
#define REPLAY_MAX_EVENTS 4096

/* Call this for each event whose result has been sent. */
void replay_keep(struct event *, long long int now);

/* Queues the member's events as it has room for them, and drops those that
 * have expired.  Returns when to call it again. */
long long int replay_run(struct member *, long long int now);

/* Queues all of them, for a new composition to decide. */
void replay_all(struct member *);

#endif /* compose/replay.h */
