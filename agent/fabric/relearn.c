/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/relearn.h"

#include "dp-packet.h"
#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/table.h"
#include "flow.h"
#include "ovs-compat.h"

/* In milliseconds. */
#define FIRST_ROUND 50 /* For all switches to have the new tree. */
#define ROUND_INTERVAL 250
#define PROBE_INTERVAL 10

#define MARK_OFFSET (ETH_HEADER_LEN + offsetof(struct arp_eth_header, ar_tpa))

/* Bridges do not acknowledge, so they are told more than once.  The last round
 * only asks, so that a host that has moved has the last word. */
#define N_ROUNDS 4

/* Bridges flood for, or relearn by themselves, any hosts beyond these. */
#define MAX_HOSTS 4096

static void
start_rounds(struct fabric_switch *sw, int n)
{
    sw->rounds_left = MAX(sw->rounds_left, n);
    sw->next_round = sw->fabric->now + FIRST_ROUND;
    fabric_wake_at(sw->fabric, sw->next_round);
}

void
relearn_review(struct fabric_switch *sw)
{
    uint64_t active_lans = graph_active_lans(sw->fabric->graph, sw->node);
    uint64_t members = graph_members(sw->fabric->graph, sw->node);
    bool tree_changed = active_lans != sw->active_lans;
    struct fabric_port *port;

    if (!sw->ready) {
        return;
    }

    /* An agent that takes over a switch has seen no change. */
    PORT_FOR_EACH(port, sw)
    {
        /* An attachment that has lost the others may have lost its LAN. */
        bool in_doubt = tree_changed
                        || (members != sw->members && port->role == ROLE_HOST);

        if (in_doubt && sw->members && port->has_been_lan) {
            hosts_clear_port(port, true);
        }
    }
    if (tree_changed
        || (sw->had_lans
            && (members != sw->members
                || sw->fabric->merged_at == sw->fabric->now))) {
        start_rounds(sw, N_ROUNDS);
    }
    sw->active_lans = active_lans;
    sw->members = members;
    sw->had_lans = graph_has_lans(sw->fabric->graph);
}

/* A frame in a host's name comes from the host's port 'in', if the switch has
 * bonds to tell: one would otherwise learn that the host has left it. */
static void
send_and_free(struct fabric_switch *sw, const struct fabric_port *in,
              struct dp_packet *frame, const struct output outputs[], size_t n)
{
    struct packet packet;

    if (n
        && packet_parse(&packet, dp_packet_data(frame), dp_packet_size(frame),
                        in && sw->options.is_normal ? in->number
                                                    : OFPP_CONTROLLER)) {
        sw->sink->send_packet(sw->sink, &packet, outputs, n);
    }
    dp_packet_uninit(frame);
}

/* It goes where a RARP request has no use for an address. */
static uint32_t
probe_mark(const struct fabric_port *port)
{
    return stable_hash(port->sw->salt, port_number(port)) | 1;
}

/* With a 'suspect' it is a probe, and does not leave by that port, where a
 * bridge may know better where the host is. */
static void
announce(const struct fabric_port *port, const struct page_host *host,
         const struct fabric_port *suspect)
{
    struct fabric_switch *sw = port->sw;
    struct output *outputs = sw->fabric->outputs;
    size_t n = table_flood(sw, port, host->vlan, MULTICAST_FLOOD, NULL);
    uint32_t mark = suspect ? probe_mark(suspect) : 0;
    struct dp_packet rarp;

    for (size_t i = n; suspect && i--;) {
        if (outputs[i].port == suspect->number) {
            outputs[i] = outputs[--n];
        }
    }
    dp_packet_init(&rarp, 0);
    compose_rarp(&rarp, host->mac);
    ((struct eth_header *) dp_packet_data(&rarp))->eth_dst = ANNOUNCE_ADDR;
    memcpy((uint8_t *) dp_packet_data(&rarp) + MARK_OFFSET, &mark,
           sizeof mark);
    send_and_free(sw, port, &rarp, outputs, n);
}

void
relearn_send_probe(struct fabric_port *suspect, uint16_t vlan)
{
    struct fabric_switch *sw = suspect->sw;
    const struct claim *claim;

    if (sw->fabric->now < suspect->probed_at + PROBE_INTERVAL) {
        return;
    }
    suspect->probed_at = sw->fabric->now;
    LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
        const struct fabric_port *port = port_find(sw, claim->host.port_no);

        if (port && port != suspect && port->role == ROLE_HOST
            && claim->host.vlan == vlan && claim_counts(claim)) {
            announce(port, &claim->host, suspect);
            return;
        }
    }
}

bool
relearn_is_probe(const struct fabric_port *port, const struct packet *packet)
{
    size_t offset = MARK_OFFSET + packet->l3_offset - ETH_HEADER_LEN;
    uint32_t mark = probe_mark(port);

    return eth_addr_equals(packet->dst, ANNOUNCE_ADDR)
           && packet->size >= offset + sizeof mark
           && !memcmp(packet->data + offset, &mark, sizeof mark);
}

/* The ARP request has no sender's address, so that the host keeps no entry. */
static void
compose_question(struct dp_packet *frame, struct eth_addr src,
                 const struct in6_addr *address)
{
    dp_packet_init(frame, 0);
    if (IN6_IS_ADDR_V4MAPPED(address)) {
        compose_arp(frame, ARP_OP_REQUEST, ANSWER_ADDR, eth_addr_zero, true, 0,
                    in6_addr_get_mapped_ipv4(address));
    } else {
        struct in6_addr sender;

        in6_generate_lla(ANSWER_ADDR, &sender);
        compat_compose_nd_ns(frame, ANSWER_ADDR, &sender, address);
    }
    ((struct eth_header *) dp_packet_data(frame))->eth_src = src;
}

/* No switch passes on a frame from this address. */
static void
ask(const struct fabric_port *port, uint16_t vlan,
    const struct in6_addr *address)
{
    struct output output = port_output(port, vlan);
    struct dp_packet question;

    compose_question(&question, MESSAGE_PING_ADDR, address);
    send_and_free(port->sw, NULL, &question, &output, 1);
}

static void
ask_host(const struct fabric_port *port, const struct page_host *host)
{
    ask(port, host->vlan, &host->addresses[host->n_addresses - 1]);
}

void
relearn_find_destination(const struct fabric_port *in, uint16_t vlan,
                         const struct packet *packet)
{
    struct fabric_switch *sw = in->sw;
    struct dp_packet question;
    struct flow flow;

    packet_extract_flow(packet, &flow);
    if (flow.dl_type == htons(ETH_TYPE_IP)) {
        flow.ipv6_dst = in6_addr_mapped_ipv4(flow.nw_dst);
    } else if (flow.dl_type != htons(ETH_TYPE_IPV6)) {
        return;
    }
    if (in->has_been_lan) {
        ask(in, vlan, &flow.ipv6_dst);
    }
    compose_question(&question, packet->src, &flow.ipv6_dst);
    send_and_free(sw, in, &question, sw->fabric->outputs,
                  table_flood(sw, in, vlan, MULTICAST_FLOOD, NULL));
}

/* Of the claims on a host, even withdrawn or far ones, returns the one that is
 * surest of its address, or NULL if none has any. */
static const struct claim *
find_address(const struct claims *claims, uint64_t key)
{
    const struct claim *best = NULL;

    CLAIMS_FOR_KEY(claim, claims, key)
    {
        if (claim->host.n_addresses
            && (!best || best->host.flags & HOST_GUESSED)) {
            best = claim;
        }
    }
    return best;
}

static void
ask_lan(const struct fabric_port *port)
{
    const struct claims *claims = &port->sw->fabric->claims;
    const struct claim *claim;
    size_t n = 0;

    HMAP_FOR_EACH (claim, hmap_node, &claims->by_key) {
        if (claim == find_address(claims, claim->key)
            && port_vlans_carry(&port->vlans, claim->host.vlan)
            && n++ < MAX_HOSTS) {
            ask_host(port, &claim->host);
        }
    }
}

static void
run_round(struct fabric_switch *sw)
{
    const struct fabric_port *port;
    const struct claim *claim;
    size_t n = 0;

    LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
        port = port_find(sw, claim->host.port_no);
        if (port && port->role == ROLE_HOST && n++ < MAX_HOSTS) {
            if (sw->rounds_left && claim_counts(claim)) {
                announce(port, &claim->host, NULL);
            }
            if (claim->host.n_addresses && !port->has_been_lan) {
                ask_host(port, &claim->host);
            }
        }
    }
    PORT_FOR_EACH(port, sw)
    {
        if (port->is_edge && port->has_been_lan) {
            ask_lan(port);
        }
    }
}

void
relearn_run(struct fabric_switch *sw)
{
    if (sw->has_disputed) {
        sw->has_disputed = false;
        start_rounds(sw, 1);
    }
    if (sw->rounds_left && sw->ready
        && fabric_is_due(sw->fabric, sw->next_round)) {
        sw->rounds_left--;
        run_round(sw);
        sw->next_round = sw->fabric->now + ROUND_INTERVAL;
        fabric_wake_at(sw->fabric, sw->next_round);
    }
}
