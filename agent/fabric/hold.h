/* Frames that have to wait a moment before they can be decided. */

#ifndef DAIM_FABRIC_HOLD_H
#define DAIM_FABRIC_HOLD_H 1

#include "fabric/state.h"

struct frame;

/* In milliseconds. */
#define SEEK_WAIT 30 /* For an agent to say that a host is at its switch. */

enum hold_reason {
    HOLD_FOR_PORT,    /* To be up, and to have listened. */
    HOLD_FOR_MESSAGE, /* That should have come ahead of it. */
    HOLD_FOR_HOST,    /* Its destination, to be found. */
    HOLD_FOR_HELLOS,  /* To be answered, on a switch just taken over. */
    HOLD_AS_REPEAT,   /* Until it is clear that its port closes no loop. */
};

/* Has the frame decided again later.  Returns false if too many wait
 * already. */
bool hold_frame(struct fabric_port *, const struct packet *, enum hold_reason);

/* Keeps a unicast frame that came by a link with no message ahead of it, and
 * asks for one.  It may also have overtaken its message, as it can on a device
 * with several queues. */
void hold_for_message(const struct frame *);

void hold_drop(struct fabric_port *);

/* Once the switch is yielded, no frame waits for other agents. */
void hold_run(struct fabric_switch *);

#endif /* fabric/hold.h */
