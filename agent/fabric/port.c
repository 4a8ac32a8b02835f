/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/port.h"

#include "hash.h"

#define MAX_PORTS 8192 /* On one switch. */
#define MAX_SITES UINT16_MAX

/* Packet-outs between barriers. */
#define PACKETS_PER_BARRIER 4

/* In milliseconds. */
#define STALL_TIME 200 /* Running this late means that we were stopped. */
#define ANSWER_TIME 50 /* In which a healthy switch answers. */
#define LAG_MEMORY 5000
#define MAX_EXCUSE 8000 /* For one that does not. */

struct fabric_port *
port_find_slow(const struct fabric_switch *sw, uint32_t number)
{
    struct fabric_port *port;

    HMAP_FOR_EACH_WITH_HASH (port, hmap_node, hash_int(number, 0),
                             &sw->ports) {
        if (port_number(port) == number) {
            return port;
        }
    }
    return NULL;
}

struct fabric_port *
port_create(struct fabric_switch *sw, ofp_port_t number)
{
    struct fabric *fabric = sw->fabric;
    size_t site = 0;

    while (site < fabric->n_sites && fabric->sites[site]) {
        site++;
    }
    if (hmap_count(&sw->ports) >= MAX_PORTS || site >= MAX_SITES) {
        return NULL;
    }
    if (site == fabric->n_sites
        && fabric->n_sites++ == fabric->allocated_sites) {
        fabric->sites = x2nrealloc(fabric->sites, &fabric->allocated_sites,
                                   sizeof(struct fabric_port *));
    }

    struct fabric_port *port = fabric->sites[site] = xzalloc(sizeof *port);
    port->sw = sw;
    port->site = site;
    port->number = number;
    key_queue_init(&port->to_send);
    neighbors_init(&port->neighbors, sw->node->id, port_number(port),
                   fabric_random(fabric));
    hmap_insert(&sw->ports, &port->hmap_node, hash_int(port_number(port), 0));
    if (port_number(port) < N_DIRECT_PORTS) {
        sw->direct_ports[port_number(port)] = port;
    }
    if (hmap_count(&sw->ports) > fabric->allocated_outputs) {
        fabric->outputs =
            x2nrealloc(fabric->outputs, &fabric->allocated_outputs,
                       sizeof *fabric->outputs);
    }
    return port;
}

void
port_destroy(struct fabric_port *port)
{
    struct fabric_switch *sw = port->sw;

    sw->fabric->sites[port->site] = NULL;
    hmap_remove(&sw->ports, &port->hmap_node);
    if (port_number(port) < N_DIRECT_PORTS) {
        sw->direct_ports[port_number(port)] = NULL;
    }
    key_queue_destroy(&port->to_send);
    neighbors_destroy(&port->neighbors);
    bitmap_free(port->vlans.trunks);
    free(port->name);
    free(port);
}

const struct graph_port *
port_link(const struct fabric_port *port)
{
    const struct graph_port *link =
        (port->role == ROLE_LINK && !port->closed_until
             ? graph_find_port(port->sw->node, port_number(port))
             : NULL);

    return link && link->peer
                   && link->peer->id.dpid == port->entry.view.peer.dpid
               ? link
               : NULL;
}

void
port_hurry(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    neighbors_hurry(&port->neighbors, fabric->now);
    fabric_schedule(fabric, &port->next_run, fabric->now);
}

static bool
may_have_flows(const struct fabric_switch *sw)
{
    return sw->mode != MODE_TABLES || !sw->installed;
}

void
port_remove_flows(struct fabric_port *port)
{
    struct fabric_sink *sink = port->sw->sink;
    const struct rule_filter leaving = {.out_port = port->number};
    const struct rule_filter arriving = {
        .match = {.fields = MATCH_IN_PORT, .in_port = port->number},
        .out_port = OFPP_ANY,
    };

    if (may_have_flows(port->sw)) {
        sink->remove_rules(sink, &leaving);
        sink->remove_rules(sink, &arriving);
        port->reflects = false;
        switch_changed(port->sw);
    }
}

/* In every VLAN, since a flow's tag depends on its port. */
void
switch_remove_host_flows(struct fabric_switch *sw, uint64_t key)
{
    const struct rule_filter to = {
        .match = {.fields = MATCH_ETH_DST, .dst = host_key_mac(key)},
        .out_port = OFPP_ANY,
    };
    const struct rule_filter from = {
        .match = {.fields = MATCH_ETH_SRC, .src = host_key_mac(key)},
        .out_port = OFPP_ANY,
    };

    if (may_have_flows(sw)) {
        sw->sink->remove_rules(sw->sink, &to);
        sw->sink->remove_rules(sw->sink, &from);
    }
}

void
port_send_to(struct fabric_port *port, struct message *msg, bool link_local)
{
    struct fabric *fabric = port->sw->fabric;
    struct output output = {port->number, SAME_VLAN};
    uint8_t frame[MESSAGE_MAX_SIZE];
    struct packet packet;

    msg->link_local = link_local;
    neighbors_stamp(&port->neighbors, msg, fabric->now);
    packet_parse(&packet, frame, message_encode(msg, &fabric->key, frame),
                 OFPP_CONTROLLER);
    port->sw->sink->send_packet(port->sw->sink, &packet, &output, 1);
    fabric->counters[FABRIC_MESSAGES_SENT]++;
}

void
port_send(struct fabric_port *port, struct message *msg)
{
    port_send_to(port, msg, port->role == ROLE_LINK);
}

static void
excuse_ports(struct fabric_switch *sw, long long int ms)
{
    struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        neighbors_excuse(&port->neighbors, ms);
    }
}

void
ports_set_time(struct fabric *fabric, long long int now)
{
    long long int expected = MAX(fabric->deadline, fabric->now);

    if (OVS_UNLIKELY(now - STALL_TIME > expected)) {
        struct fabric_switch *sw;

        LIST_FOR_EACH (sw, list_node, &fabric->switches) {
            excuse_ports(sw, now - expected);
            sw->excused_until = MAX(sw->excused_until, now);
        }
    }
    fabric->now = MAX(fabric->now, now);
}

/* A switch that is too busy to answer a barrier passes no hellos either. */
bool
ports_excuse_slow_switch(struct fabric_switch *sw)
{
    long long int until = MIN(sw->fabric->now, sw->asked_at + MAX_EXCUSE);

    if (switch_owes_answer(sw) && until > sw->excused_until) {
        excuse_ports(sw, until - sw->excused_until);
        sw->excused_until = until;
    }
    return switch_owes_answer(sw) && sw->excused_until == sw->fabric->now;
}

void
switch_send_barrier(struct fabric_switch *sw)
{
    if (!sw->n_barriers++) {
        sw->asked_at = sw->fabric->now;
        sw->excused_until = sw->asked_at + ANSWER_TIME;
    }
    sw->n_packets = 0;
    sw->sink->request_barrier(sw->sink);
}

void
switch_barrier_done(struct fabric_switch *sw)
{
    struct fabric_port *port;

    sw->delay = 0;
    if (ports_excuse_slow_switch(sw)) {
        sw->delay = MIN(sw->fabric->now - sw->asked_at, MAX_EXCUSE);
        sw->lag = MAX(switch_lag(sw), sw->delay);
        sw->lagged_at = sw->fabric->now;
        PORT_FOR_EACH(port, sw)
        {
            port->next_run = 0;
        }
    }
    sw->answers = true;
    sw->n_barriers -= sw->n_barriers > 0;
    sw->asked_at = sw->fabric->now;
    sw->excused_until = sw->asked_at + ANSWER_TIME;
    fabric_wake(sw->fabric);
}

int
switch_lag(const struct fabric_switch *sw)
{
    return sw->fabric->now < sw->lagged_at + LAG_MEMORY ? sw->lag : 0;
}

bool
switch_takes_packet(struct fabric_switch *sw)
{
    if (!sw->fabric->has_remote || !sw->answers) {
        return true;
    } else if (sw->n_packets >= PACKETS_PER_BARRIER) {
        if (!sw->n_barriers) {
            switch_send_barrier(sw);
        } else if (sw->delay > TICK / 2
                   || sw->fabric->now > sw->asked_at + TICK / 2) {
            return false;
        }
    }
    sw->n_packets++;
    return true;
}
