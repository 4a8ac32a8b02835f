/* Applies the election of attachments to legacy LANs.
 *
 * An attachment that loses stops at once.  One that wins waits until every
 * other attachment of the LAN agrees who is on it, and a little longer, so
 * that two never forward together.  It then teaches the LAN's bridges which
 * hosts lie behind it. */

#ifndef DAIM_FABRIC_LAN_H
#define DAIM_FABRIC_LAN_H 1

struct fabric_port;

/* Call when the graph has changed. */
void lan_review(struct fabric_port *);
void lan_run(struct fabric_port *);

#endif /* fabric/lan.h */
