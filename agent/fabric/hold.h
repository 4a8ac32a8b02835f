/* SPDX-License-Identifier: Apache-2.0 */

/* Frames that have to wait a moment before they can be decided. */

#ifndef DAIM_FABRIC_HOLD_H
#define DAIM_FABRIC_HOLD_H 1

#include "fabric/state.h"

/* What a frame waits for.  It can wait for each once, in this order. */
enum hold_reason {
    HOLD_NONE,
    HOLD_FOR_PORT,   /* To be up, and to have listened. */
    HOLD_FOR_START,  /* Of its switch, and the links around it. */
    HOLD_FOR_HELLOS, /* That would show its source's move to be a loop. */
    HOLD_FOR_RULES,  /* That lead the answer to its source's new place. */
    HOLD_FOR_NEWS,   /* Of one of its hosts, or of a repair. */
};

struct held_frame {
    struct ovs_list list_node; /* In its switch's 'held'. */
    struct fabric_port *port;
    enum hold_reason reason;
    long long int came_at, since;
    uint8_t table;
    size_t size;
    uint8_t data[];
};

/* Drops the frame if too many wait already. */
void hold_frame(struct fabric_port *, const struct packet *, enum hold_reason);
void hold_release(struct held_frame *);
void hold_drop(struct fabric_port *);

#endif /* fabric/hold.h */
