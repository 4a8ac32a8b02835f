/* SPDX-License-Identifier: Apache-2.0 */

/* A frame that the agent is deciding about. */

#ifndef DAIM_FABRIC_FRAME_H
#define DAIM_FABRIC_FRAME_H 1

#include "fabric/hold.h"

struct frame {
    struct fabric_port *port;
    const struct packet *packet;
    uint16_t vlan;
    long long int came_at;

    /* What it has last waited for, and whether it goes on waiting. */
    enum hold_reason reason;
    long long int since;
    bool waits;
};

/* Returns true, and has the frame decided again later, unless it has waited
 * 'ms' for this reason already. */
static inline bool
frame_wait(struct frame *frame, enum hold_reason reason, int ms)
{
    struct fabric_switch *sw = frame->port->sw;

    if (frame->reason > reason || sw->yielded
        || (frame->reason == HOLD_FOR_PORT
            && frame->port->role == ROLE_LINK)) {
        return false;
    } else if (frame->reason < reason) {
        frame->reason = reason;
        frame->since = sw->fabric->now;
    }
    frame->waits = !fabric_is_due(sw->fabric, frame->since + ms);
    return frame->waits;
}

#endif /* fabric/frame.h */
