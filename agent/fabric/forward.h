/* Answers packet-ins.  fabric.h declares the entry points. */

#ifndef DAIM_FABRIC_FORWARD_H
#define DAIM_FABRIC_FORWARD_H 1

#include <stdbool.h>

struct fabric_port;
struct packet;

/* Whether a message has said what to do with this unicast frame. */
bool forward_is_expected(struct fabric_port *, const struct packet *);

/* Decides on a frame that waited, and sends it. */
void forward_held(struct fabric_port *, const struct packet *);

#endif /* fabric/forward.h */
