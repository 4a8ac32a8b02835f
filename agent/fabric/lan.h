/* Applies the election of attachments to legacy LANs.
 *
 * An attachment that loses stops at once.  One that wins waits until every
 * other attachment of the LAN agrees who is on it, and a little longer, so
 * that two never forward together.  It then teaches the LAN's bridges which
 * hosts lie behind it. */

#ifndef DAIM_FABRIC_LAN_H
#define DAIM_FABRIC_LAN_H 1

#include <stddef.h>

struct fabric_port;
struct fabric_switch;
struct frame;
struct message_host;

/* Call when the graph has changed. */
void lan_review(struct fabric_port *);
void lan_review_switch(struct fabric_switch *);

void lan_run(struct fabric_port *);
void lan_run_switch(struct fabric_switch *);

/* A spare attachment got a unicast frame, so a bridge may not have learned of
 * the active one.  Has that teach it the destination. */
void lan_saw_stray(const struct frame *);

/* Does nothing unless 'port' is an active attachment. */
void lan_teach(struct fabric_port *, const struct message_host *, size_t n);

#endif /* fabric/lan.h */
