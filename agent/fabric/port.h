/* The ports of local switches: their roles, and their messages. */

#ifndef DAIM_FABRIC_PORT_H
#define DAIM_FABRIC_PORT_H 1

#include "fabric/state.h"

struct fabric_port *port_find_slow(const struct fabric_switch *, uint32_t);

static inline struct fabric_port *
port_find(const struct fabric_switch *sw, uint32_t number)
{
    return number < N_DIRECT_PORTS ? sw->direct_ports[number]
                                   : port_find_slow(sw, number);
}

static inline uint32_t
port_number(const struct fabric_port *port)
{
    return ofp_to_u16(port->number);
}

static inline struct output
port_output(const struct fabric_port *port, uint16_t vlan)
{
    return (struct output){port->number, port_vlans_tag(&port->vlans, vlan)};
}

/* Whether it is known to lead to hosts, and to be safe to use. */
static inline bool
port_is_edge(const struct fabric_port *port)
{
    return port->role == ROLE_HOST || (port->role == ROLE_LAN && port->active);
}

static inline bool
port_is_border(const struct fabric_port *port)
{
    return port->role == ROLE_LINK && port->entry.peer_port
           && port->entry.peer.area != port->sw->fabric->area;
}

/* Frees the port, and tells nobody. */
void port_destroy(struct fabric_port *);

/* Updates the role and sends the hellos that are due. */
void port_run(struct fabric_port *);

/* There is a sign of a loop: says hello without waiting for the timer. */
void port_hurry(struct fabric_port *);

/* Makes an attachment to a legacy LAN forward, or stop. */
void port_set_active(struct fabric_port *, bool active);
void port_remove_arriving_rules(struct fabric_port *);
void port_remove_rules(struct fabric_port *);

/* Fills in the header of 'msg', all but its type, and sends it. */
void port_send(struct fabric_port *, struct message *msg);

/* Takes a frame with LLDP's Ethertype.  Returns false if it is no message,
 * and so is to be treated like any other frame. */
bool port_receive(struct fabric_port *, const struct packet *);

#endif /* fabric/port.h */
