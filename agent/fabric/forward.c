#include <config.h>

#include "fabric/forward.h"

#include "fabric/address-table.h"
#include "fabric/announce.h"
#include "fabric/flood.h"
#include "fabric/hold.h"
#include "fabric/hosts.h"
#include "fabric/lan.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "fabric/repeats.h"

/* Hosts ask again about once a second.  The third try is flooded, in case the
 * address is no longer where we think. */
#define MIN_RETRY_GAP 500
#define MAX_RETRY_GAP 1500
#define TARGETED_TRIES 2
#define TRIES_SALT UINT64_C(0x2545f4914f6cdd1d)

#define MAX_REQUEST_SIZE 256

static inline void
deliver(struct fabric *fabric, const struct fabric_port *out, uint16_t vlan,
        uint16_t fields, struct verdict *verdict)
{
    fabric->outputs[0] = port_output(out, vlan);
    *verdict = (struct verdict){
        .outputs = fabric->outputs,
        .n_outputs = 1,
        .fields = fields,
        .idle_timeout = fabric->config.idle_timeout,
    };
}

static inline void
refresh(struct host *host, const struct packet *packet, long long int now)
{
    /* A clean cache line is cheaper to evict. */
    if (host->seen != host_clock(now)) {
        host->seen = host_clock(now);
    }
    if (!host->ipv4) {
        host->ipv4 = packet_ipv4_source(packet);
    }
}

/* Returns the host's port, if that is on 'sw'. */
static inline struct fabric_port *
local_port(const struct fabric_switch *sw, const struct host *host)
{
    struct fabric_port *port =
        host ? sw->fabric->sites[host->site].port : NULL;

    return port && port->sw == sw ? port : NULL;
}

static struct host *
find_host(const struct frame *frame, struct eth_addr mac)
{
    const struct fabric_switch *sw = frame->port->sw;

    return hosts_find(sw->fabric, sw->node, host_key(mac, frame->vlan));
}

static void
apply(struct fabric_switch *sw, const struct packet *packet,
      const struct verdict *verdict)
{
    if (verdict->fields) {
        struct fabric_rule rule = verdict_to_rule(verdict, packet);

        sw->sink->add_rule(sw->sink, &rule);
    }
    if (verdict->n_outputs) {
        sw->sink->send_packet(sw->sink, packet, verdict->outputs,
                              verdict->n_outputs);
    }
}

static void
flood_or_hold(const struct frame *frame, struct verdict *verdict)
{
    if (frame->port->role == ROLE_LISTENING) {
        hold_frame(frame->port, frame->packet, HOLD_FOR_PORT);
    } else {
        flood_frame(frame, verdict);
    }
}

static bool
await_host(const struct frame *frame)
{
    return announce_seek(frame)
           && hold_frame(frame->port, frame->packet, HOLD_FOR_HOST);
}

static void
unicast_from_host(const struct frame *frame, struct verdict *verdict)
{
    struct fabric_port *port = frame->port;
    struct fabric *fabric = port->sw->fabric;
    const struct host *dst = find_host(frame, frame->packet->dst);
    const struct fabric_port *out = local_port(port->sw, dst);

    if (out) {
        if (out != port) {
            deliver(fabric, out, frame->vlan, fabric->match_fields, verdict);
        }
    } else if (port->role == ROLE_LISTENING) {
        hold_frame(port, frame->packet, HOLD_FOR_PORT);
    } else if (dst ? !path_forward(frame, verdict) : !await_host(frame)) {
        flood_frame(frame, verdict);
    }
}

static bool
keeps_asking(const struct frame *frame)
{
    struct fabric *fabric = frame->port->sw->fabric;
    uint64_t key = repeats_hash(frame->packet, frame->vlan) ^ TRIES_SALT;
    const struct repeat *last =
        repeats_find(fabric->repeats, key, MAX_RETRY_GAP, fabric->now);
    uint32_t tries = (last && repeat_age(last, fabric->now) >= MIN_RETRY_GAP
                          ? last->value + 1
                          : 1);

    repeats_put(fabric->repeats, key, tries, fabric->now);
    return tries > TARGETED_TRIES;
}

/* Sends an ARP request or a neighbour solicitation to its target alone.
 * Returns false if it has to be flooded. */
static bool
send_to_target(const struct frame *frame, const struct neighbor_message *ask,
               struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    const struct packet *packet = frame->packet;

    /* A probe for duplicates has no sender, and is for everyone. */
    if (!ipv6_addr_is_set(&ask->sender) || !ipv6_addr_is_set(&ask->target)
        || frame->port->role == ROLE_LISTENING
        || packet->size > MAX_REQUEST_SIZE) {
        return false;
    }

    uint64_t key =
        address_table_lookup(fabric->addresses, frame->vlan, &ask->target);
    const struct host *target = key ? hosts_find(fabric, sw->node, key) : NULL;
    if (!target || keeps_asking(frame)) {
        return false;
    }

    const struct fabric_port *out = local_port(sw, target);
    if (out) {
        if (out != frame->port) {
            deliver(fabric, out, frame->vlan, 0, verdict);
        }
    } else {
        /* Addressed to the target, it crosses links like any unicast. */
        struct eth_addr mac = host_mac(target);
        uint8_t data[MAX_REQUEST_SIZE];
        struct frame direct = *frame;
        struct verdict answer = {0};
        struct packet copy;

        memcpy(data, packet->data, packet->size);
        memcpy(data, &mac, sizeof mac);
        packet_parse(&copy, data, packet->size, packet->in_port);
        direct.packet = &copy;
        if (!path_forward(&direct, &answer)) {
            return false;
        }
        apply(sw, &copy, &answer);
    }
    fabric->counters[FABRIC_TARGETED]++;
    return true;
}

/* Fills in 'ask' and notes the sender's address, for ARP and neighbour
 * discovery.  Returns false for any other frame. */
static bool
snoop(const struct frame *frame, struct host *src,
      struct neighbor_message *ask)
{
    if (!packet_may_be_neighbor(frame->packet)
        || !packet_parse_neighbor(frame->packet, ask)) {
        return false;
    }
    if (src && ipv6_addr_is_set(&ask->sender)) {
        hosts_learn_address(frame->port->sw->fabric, src, &ask->sender);
    }
    return true;
}

static void
from_host(const struct frame *frame, struct verdict *verdict)
{
    struct fabric_port *port = frame->port;
    const struct packet *packet = frame->packet;
    struct host *src = find_host(frame, packet->src);

    if (port->role == ROLE_LISTENING
        && (port->neighbors.n_peers || (src && src->site != port->site))) {
        /* This may well be a link, and the host where we think it is. */
        hold_frame(port, packet, HOLD_FOR_PORT);
        return;
    } else if (src && src->site != port->site && flood_refuse_repeat(frame)) {
        return;
    } else if (!src || src->site != port->site) {
        src = hosts_learn(port, host_key(packet->src, frame->vlan));
    }
    refresh(src, packet, port->sw->fabric->now);

    struct neighbor_message ask;
    bool asks = snoop(frame, src, &ask);
    if (!eth_addr_is_multicast(packet->dst)) {
        unicast_from_host(frame, verdict);
    } else if (!asks || !send_to_target(frame, &ask, verdict)) {
        flood_or_hold(frame, verdict);
    }
}

static void
from_link(const struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    const struct packet *packet = frame->packet;
    struct neighbor_message ask;

    snoop(frame, find_host(frame, packet->src), &ask);
    if (eth_addr_is_multicast(packet->dst)) {
        flood_frame(frame, verdict);
    } else if (!flood_is_expected(frame)) {
        bool has_route = path_is_expected(frame);

        if (!has_route && flood_refuse_repeat(frame)) {
            return;
        } else if (!has_route && !frame->was_held) {
            hold_for_message(frame);
        } else if (!path_forward(frame, verdict)) {
            flood_locally(frame, verdict);
        }
    } else {
        /* Others keep flooding it, so a short cut from here would double it.
         * The destination's own switch tells the sender's where it is. */
        flood_frame(frame, verdict);

        const struct host *dst = find_host(frame, packet->dst);
        const struct fabric_port *out = local_port(sw, dst);
        if (out && verdict->n_outputs) {
            deliver(sw->fabric, out, frame->vlan, 0, verdict);
            announce_host(sw->fabric, dst);
        }
    }
}

static void
decide(struct fabric_port *port, const struct packet *packet, bool was_held,
       struct verdict *verdict)
{
    if (packet->eth_type == htons(ETH_TYPE_LLDP)
        && port_receive(port, packet)) {
        return;
    }

    int vlan = port_vlans_admit(&port->vlans, packet->vlan);
    if (vlan < 0 || packet_is_link_local(packet)
        || eth_addr_is_multicast(packet->src)) {
        return;
    }

    if (eth_addr_is_multicast(packet->dst)
        && (port->role == ROLE_SILENT || port->neighbors.unattended)) {
        neighbors_saw_flood(&port->neighbors, port->sw->fabric->now);
        port_run(port);
    }

    struct frame frame = {port, packet, vlan, was_held};
    if (port->has_hosts) {
        from_host(&frame, verdict);
    } else if (port->role == ROLE_LINK) {
        from_link(&frame, verdict);
    } else if (port->role == ROLE_DOWN && !was_held) {
        hold_frame(port, packet, HOLD_FOR_PORT);
    } else if (port->role == ROLE_LAN) {
        lan_saw_stray(&frame);
    }
}

bool
forward_is_expected(struct fabric_port *port, const struct packet *packet)
{
    int vlan = port_vlans_admit(&port->vlans, packet->vlan);
    struct frame frame = {port, packet, vlan, true};

    return vlan >= 0
           && (flood_is_expected(&frame) || path_is_expected(&frame));
}

void
forward_held(struct fabric_port *port, const struct packet *packet)
{
    struct verdict verdict = {0};

    decide(port, packet, true, &verdict);
    apply(port->sw, packet, &verdict);
}

/* Misses overlap only when their prefetches come back to back, so all the
 * hashing is done first. */
void
fabric_prefetch(const struct fabric_switch *sw, const struct packet packets[],
                size_t n)
{
    const struct host_table *hosts = &sw->fabric->hosts;
    size_t homes[2 * FABRIC_BATCH];
    size_t n_homes = 0;
    uint64_t last_dst = 0;

    for (const struct packet *p = packets; p < packets + n; p++) {
        const struct fabric_port *port = port_find(sw, ofp_to_u16(p->in_port));

        if (port) {
            uint16_t vlan = p->vlan == UNTAGGED ? port->vlans.tag : p->vlan;
            uint64_t dst = host_key(p->dst, vlan);

            homes[n_homes++] = host_table_home(hosts, host_key(p->src, vlan));
            if (dst != last_dst) {
                homes[n_homes++] = host_table_home(hosts, dst);
                last_dst = dst;
            }
        }
    }
    for (size_t i = 0; i < n_homes; i++) {
        host_table_prefetch(hosts, homes[i]);
    }
}

/* Answers as decide() would for two known hosts on different ports of one
 * switch, which is most of what an agent is asked.  Otherwise returns false.
 */
static inline bool
decide_quickly(const struct fabric_port *port, const struct packet *packet,
               long long int now, struct verdict *verdict)
{
    const struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    int vlan = port_vlans_admit(&port->vlans, packet->vlan);

    if (!port->has_hosts || port->role == ROLE_LISTENING || vlan < 0
        || packet_may_be_neighbor(packet)
        || packet->eth_type == htons(ETH_TYPE_LLDP)) {
        return false;
    }

    /* An address that is in several islands may be left to decide(). */
    const struct host_table *hosts = &fabric->hosts;
    uint64_t dst_key = host_key(packet->dst, vlan);
    struct host *src = host_table_find_hot(hosts, host_key(packet->src, vlan));
    const struct fabric_port *out =
        local_port(sw, host_table_find(hosts, dst_key));
    if (!src || src->site != port->site || !out || out == port) {
        return false;
    }
    refresh(src, packet, now);
    deliver(fabric, out, host_key_vlan(dst_key), fabric->match_fields,
            verdict);
    return true;
}

static void __attribute__((noinline))
decide_slowly(struct fabric_port *port, const struct packet *packet,
              long long int now, struct verdict *verdict)
{
    *verdict = (struct verdict){0};
    if (port) {
        fabric_set_time(port->sw->fabric, now);
        decide(port, packet, false, verdict);
    }
}

void
fabric_packet_in(struct fabric_switch *sw, const struct packet *packet,
                 long long int now, struct verdict *verdict)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(packet->in_port));

    if (OVS_UNLIKELY(!port || !decide_quickly(port, packet, now, verdict))) {
        decide_slowly(port, packet, now, verdict);
    }
}
