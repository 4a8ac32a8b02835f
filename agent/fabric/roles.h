/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the ports of local switches: sends their hellos, takes their messages,
 * and acts when a port's role changes. */

#ifndef DAIM_FABRIC_ROLES_H
#define DAIM_FABRIC_ROLES_H 1

#include "fabric/state.h"

void roles_update_port(struct fabric_switch *, const struct port_info *);
void roles_remove_port(struct fabric_port *);

/* Updates the role and sends the hellos that are due. */
void roles_run(struct fabric_port *);

/* Takes a frame with LLDP's Ethertype.  Returns false if it is no message,
 * and so is to be treated like any other frame. */
bool roles_receive(struct fabric_port *, const struct packet *);

/* Call this after the audit.  The record that ports were resumed from can be
 * out of date, but the rules show which of them were forwarding. */
void roles_check_resumed(struct fabric_switch *);

#endif /* fabric/roles.h */
