/* Frames that go everywhere, and frames that have to wait.
 *
 * A flood is passed from agent to agent along the graph's tree; no rule ever
 * floods.  On each link a message goes just ahead of the frame and says where
 * its source is, so the answer finds its way back without the database. */

#ifndef DAIM_FABRIC_FLOOD_H
#define DAIM_FABRIC_FLOOD_H 1

#include "fabric/state.h"

/* A frame being decided, past its port's VLAN check. */
struct frame {
    struct fabric_port *port;
    const struct packet *packet;
    uint16_t vlan;
    bool was_held;
};

void flood_frame(const struct frame *, struct verdict *);

/* To this switch's hosts only.  A legacy LAN may be where it came from. */
void flood_locally(const struct frame *, struct verdict *);

/* Returns true, and disposes of the frame, if the switch has just flooded it
 * from another port. */
bool flood_refuse_repeat(const struct frame *);

/* Whether the neighbour said that it floods this unicast frame. */
bool flood_is_expected(const struct frame *);

/* Passes on, as a bridge would, a message that we cannot read. */
void flood_foreign_message(struct fabric_port *, const struct packet *);

void flood_announce(struct fabric_switch *, const struct message_host *);

/* Has every active attachment teach its LAN up to MESSAGE_MAX_HOSTS. */
void flood_request_teaching(struct fabric_switch *,
                            const struct message_host *, size_t n);
void flood_receive_hosts(struct fabric_port *, struct message *);

/* Keeps a frame until its port is up and has listened, or drops it. */
void flood_hold(struct fabric_port *, const struct packet *);

/* Keeps a unicast frame that came by a link with no message ahead of it, and
 * asks for one.  It may also have overtaken its message, as it can on a device
 * with several queues. */
void flood_await_message(const struct frame *);
void flood_drop_held(struct fabric_port *);

/* Forwards the frames that wait for a message, as if it were overdue. */
void flood_stop_waiting(struct fabric_switch *);

/* Call when the graph has changed. */
void flood_review(struct fabric_port *);
void flood_run(struct fabric_switch *);

#endif /* fabric/flood.h */
