/* What agents tell and ask each other about hosts, along the flood tree.
 *
 * This is all that other areas hear, and all there is while the database is
 * down.  Nothing is acknowledged, so news of an arrival is repeated. */

#ifndef DAIM_FABRIC_ANNOUNCE_H
#define DAIM_FABRIC_ANNOUNCE_H 1

#include "fabric/state.h"

struct frame;

/* Each tells every agent where a host is, if it is a local one. */
void announce_host(struct fabric *, const struct host *);
void announce_arrival(struct fabric *, const struct host *);

/* Asks where a frame's destination is.  Returns true if the frame should wait
 * for the answer rather than be flooded.
 *
 * The question also clears the way for a flood: rules that the flow left on an
 * old path would catch the frame, and lose or double it. */
bool announce_seek(const struct frame *);

/* Has every active attachment teach its LAN up to MESSAGE_MAX_HOSTS. */
void announce_teach(struct fabric_switch *, const struct message_host *,
                    size_t n);

void announce_receive(struct fabric_port *, struct message *);
void announce_run(struct fabric_switch *);

#endif /* fabric/announce.h */
