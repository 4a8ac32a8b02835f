/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_FALLBACK_H
#define DAIM_CONTROLLERS_FALLBACK_H 1

/* Finds out whether the fabric may stand in for an absent controller.
 *
 * The fabric's rules lie at the bottom of table 0.  The controller's rules
 * above them go on working, but those at the fabric's priorities or below
 * would be hidden, and so would the table miss.  That is harmless where they
 * send packets out or to the controller.  A rule that drops some packets gets
 * a guard: a copy just above the fabric.  Anything else, such as a default
 * deny or a way into further tables, rules the fallback out. */

#include "openflow/flow-dump.h"
#include "openvswitch/ofpbuf.h"

/* Starts as zeros. */
struct fallback_check {
    struct flow_dump dump;
    struct channel *channel; /* NULL unless a check is under way. */
    struct ofpbuf guards;    /* Flow mods, for if it ends well. */
    const char *objection;
    bool guards_collide; /* A guard could replace a rule. */
    bool has_default;    /* A rule matches everything. */
    bool has_policy;     /* A rule lets something through. */
};

void fallback_check_start(struct fallback_check *, struct channel *,
                          long long int now);

/* Takes the switch's messages while 'dump' is active. */
void fallback_check_take(struct fallback_check *, const struct ofp_header *,
                         long long int now);

/* After the dump, returns why the fabric must not forward, or else adds the
 * guards and returns NULL. */
const char *fallback_check_finish(struct fallback_check *);
void fallback_check_cancel(struct fallback_check *);

/* Sends a packet-in that a lost controller had through the switch's tables
 * again, since it may have answered with a rule that drops the packet.  Does
 * that only for a miss in table 0: any other rule may have forwarded it. */
void fallback_resubmit(struct channel *, const struct ofp_header *packet_in);

#endif /* controllers/fallback.h */
