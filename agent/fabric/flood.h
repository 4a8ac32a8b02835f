/* Frames that go everywhere.
 *
 * A flood is passed from agent to agent along the graph's tree; no rule ever
 * floods.  On each link a message goes just ahead of the frame and says where
 * its source is, so the answer finds its way back without the database. */

#ifndef DAIM_FABRIC_FLOOD_H
#define DAIM_FABRIC_FLOOD_H 1

#include "fabric/state.h"

/* Milliseconds: above any lap's time, and below ARP's retry. */
#define REPEAT_WINDOW 500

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

/* A neighbour says that it floods the frame with this hash.  That matters if
 * the frame is a unicast one. */
void flood_expect(struct fabric_switch *, uint64_t hash);
bool flood_is_expected(const struct frame *);

/* Passes on, as a bridge would, a message that we cannot read. */
void flood_foreign_message(struct fabric_port *, const struct packet *);

bool flood_uses_link(const struct fabric_port *);

/* Call when the graph has changed. */
void flood_review(struct fabric_port *);

#endif /* fabric/flood.h */
