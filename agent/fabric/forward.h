/* SPDX-License-Identifier: Apache-2.0 */

/* Answers a packet-in from the forwarding table.
 *
 * In flows mode that is how every flow starts, at each switch on its way, and
 * the answer includes a rule.  In tables mode a frame comes here only if it is
 * from a new host, for an unknown one, or ahead of its rules. */

#ifndef DAIM_FABRIC_FORWARD_H
#define DAIM_FABRIC_FORWARD_H 1

#include "fabric/hosts.h"
#include "fabric/port.h"

void forward_packet(struct fabric_port *, const struct packet *,
                    struct verdict *);

/* Decides again about the frames that wait. */
void forward_held(struct fabric_switch *);

/* Whether the table still agrees with a rule in table 0. */
bool forward_rule_is_current(struct fabric_switch *,
                             const struct fabric_rule *);

/* Whether the switch is still finding its place among its neighbours. */
bool forward_is_starting(struct fabric_switch *);

static inline void
forward_deliver(const struct fabric_port *out, uint16_t vlan,
                struct verdict *verdict)
{
    struct fabric *fabric = out->sw->fabric;

    fabric->outputs[0] = port_output(out, vlan);
    *verdict = (struct verdict){
        .outputs = fabric->outputs,
        .n_outputs = 1,
        .fields = out->sw->flow_fields,
        .idle_timeout = fabric->config.idle_timeout,
    };
}

static inline void
forward_refresh(struct host *host, const struct packet *packet,
                long long int now)
{
    /* A clean cache line is cheaper to evict. */
    if (host->seen != host_clock(now)) {
        host->seen = host_clock(now);
    }
    if (!host->ipv4) {
        host->ipv4 = packet_ipv4_source(packet);
    }
}

/* The tuned path.  Answers as forward_packet() would for two known hosts on
 * different ports of one switch.  Otherwise returns false. */
static inline bool
forward_quickly(const struct fabric_port *port, const struct packet *packet,
                long long int now, struct verdict *verdict)
{
    const struct fabric *fabric = port->sw->fabric;
    int vlan = port_vlans_admit(&port->vlans, packet->vlan);

    if (!port->is_edge || packet->table || vlan < 0
        || packet_may_be_neighbor(packet)
        || packet->eth_type == htons(ETH_TYPE_LLDP)) {
        return false;
    }

    /* An address that is on several switches may be left to the slow path. */
    const struct host_table *hosts = &fabric->hosts;
    uint64_t dst_key = host_key(packet->dst, vlan);
    struct host *src = host_table_find_hot(hosts, host_key(packet->src, vlan));
    const struct host *dst = host_table_find(hosts, dst_key);
    if (!src || src->site != port->site || !dst) {
        return false;
    }

    const struct fabric_port *out = host_port(fabric, dst);
    if (out->sw != port->sw || out == port || !out->is_edge) {
        return false;
    }
    forward_refresh(src, packet, now);
    forward_deliver(out, host_key_vlan(dst_key), verdict);
    return true;
}

#endif /* fabric/forward.h */
