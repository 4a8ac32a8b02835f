/* SPDX-License-Identifier: Apache-2.0 */

/* The ports of local switches: finding them, and sending on them. */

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

/* False if the rules that a previous agent left show that it was not. */
static inline bool
port_was_edge(const struct fabric_port *port)
{
    return port->was_edge || port->host_only || port->sw->auditing
           || port->sw->options.small_table;
}

#define PORT_FMT "%016" PRIx64 " port %s"
#define PORT_ARGS(PORT) (PORT)->sw->node->id.dpid, (PORT)->name

#define PORT_FOR_EACH(PORT, SW) HMAP_FOR_EACH (PORT, hmap_node, &(SW)->ports)
#define PORT_FOR_EACH_SAFE(PORT, SW)                                          \
    HMAP_FOR_EACH_SAFE (PORT, hmap_node, &(SW)->ports)

/* Returns NULL if there are too many. */
struct fabric_port *port_create(struct fabric_switch *, ofp_port_t);

/* Frees the port, and tells nobody.  It must have no hosts or held frames. */
void port_destroy(struct fabric_port *);

/* The port's link in the graph, if it is up and the port still agrees. */
const struct graph_port *port_link(const struct fabric_port *);

/* There is a sign of a loop: says hello without waiting for the timer. */
void port_hurry(struct fabric_port *);

/* Each removes the flows that name the port, or the host. */
void port_remove_flows(struct fabric_port *);
void switch_remove_host_flows(struct fabric_switch *, uint64_t key);

/* Fills in the header of 'msg', all but its type, and sends it. */
void port_send(struct fabric_port *, struct message *msg);
void port_send_to(struct fabric_port *, struct message *msg, bool link_local);

/* Call this first in each event.  If the agent or a switch has stalled, the
 * silence of that time is not held against neighbours. */
void ports_set_time(struct fabric *, long long int now);
bool ports_excuse_slow_switch(struct fabric_switch *); /* True if it is. */
void switch_send_barrier(struct fabric_switch *);
void switch_barrier_done(struct fabric_switch *);

/* False for a switch that never answers barriers. */
static inline bool
switch_owes_answer(const struct fabric_switch *sw)
{
    return sw->n_barriers && sw->answers;
}

/* For how long the switch has lately been behind, in milliseconds. */
int switch_lag(const struct fabric_switch *);

/* Counts a packet-out that could wait or be dropped, unless the switch is
 * behind with such packets.  Hellos would queue up after them. */
bool switch_takes_packet(struct fabric_switch *);

#endif /* fabric/port.h */
