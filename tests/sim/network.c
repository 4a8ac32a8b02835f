/* SPDX-License-Identifier: Apache-2.0 */

/* The clock, cables, hosts and legacy bridges of the model. */

#include <config.h>

#include "network.h"

#include <stdalign.h>

#include "dp-packet.h"
#include "hash.h"
#include "network-tables.h"

#define DATA_PORT 9 /* Of UDP. */

/* Stops a storm, which has been counted by then. */
#define MAX_LAPS 20000

struct event {
    struct heap_node heap_node;
    long long int when;
    net_handler *handler;
    void *object;
    long long int arg;
    size_t size;
    alignas(8) uint8_t data[];
};

struct data_frame {
    uint32_t id;
    uint32_t weight;
    uint8_t filler[96]; /* Agents take a frame's start for the whole. */

    /* The last ports that sent this copy. */
    uint16_t n_steps;
    uint16_t trail[31];
};

struct sighting {
    struct hmap_node hmap_node;
    const void *where;
};

struct net *
net_create(uint64_t seed)
{
    struct net *net = xzalloc(sizeof *net);

    net->random = seed * UINT64_C(0x9e3779b97f4a7c15) + 1;
    net->noise = ~net->random;
    heap_init(&net->events);
    return net;
}

static void
destroy_device(struct net_device *device)
{
    if (device->kind == NET_SWITCH) {
        tables_destroy(device->tables);
    }
    for (int i = 1; i <= device->n_ports; i++) {
        bitmap_free(device->ports[i]->vlans.trunks);
        free(device->ports[i]);
    }
    free(device->learned);
    free(device);
}

static void
destroy_frame(struct net_frame *frame)
{
    struct sighting *sighting;

    HMAP_FOR_EACH_POP (sighting, hmap_node, &frame->seen) {
        free(sighting);
    }
    hmap_destroy(&frame->seen);
    free(frame);
}

#define DESTROY_ALL(ARRAY, FUNCTION)                                          \
    do {                                                                      \
        for (size_t i = 0; i < (ARRAY).n; i++) {                              \
            FUNCTION((ARRAY).at[i]);                                          \
        }                                                                     \
        free((ARRAY).at);                                                     \
    } while (0)

void
net_destroy(struct net *net)
{
    for (size_t i = 0; i < net->agents.n; i++) {
        fabric_destroy(net->agents.at[i]->fabric);
    }
    while (!heap_is_empty(&net->events)) {
        free(CONTAINER_OF(heap_pop(&net->events), struct event, heap_node));
    }
    heap_destroy(&net->events);
    DESTROY_ALL(net->devices, destroy_device);
    DESTROY_ALL(net->frames, destroy_frame);
    DESTROY_ALL(net->areas, net_db_destroy);
    DESTROY_ALL(net->agents, free);
    DESTROY_ALL(net->cables, free);
    free(net->switches.at);
    free(net->hosts.at);
    free(net);
}

static unsigned int
draw(uint64_t *state, unsigned int limit)
{
    *state = *state * UINT64_C(6364136223846793005) + 1;
    return (*state >> 32) * limit >> 32;
}

unsigned int
net_random(struct net *net, unsigned int limit)
{
    return draw(&net->random, limit);
}

void
net_schedule(struct net *net, long long int when, net_handler *handler,
             void *object, long long int arg, const void *data, size_t size)
{
    struct event *event = xmalloc(sizeof *event + size);

    *event = (struct event){
        .when = when,
        .handler = handler,
        .object = object,
        .arg = arg,
        .size = size,
    };
    nullable_memcpy(event->data, data, size);

    /* Events at one time keep their order. */
    ovs_assert(when < 1LL << 31 && net->n_events < UINT32_MAX);
    heap_insert(&net->events, &event->heap_node,
                ~((uint64_t) when << 32 | net->n_events++));
}

void
net_run(struct net *net, long long int ms)
{
    long long int end = net->now + ms * NET_MS;

    while (!heap_is_empty(&net->events)) {
        struct event *event =
            CONTAINER_OF(heap_max(&net->events), struct event, heap_node);
        if (event->when > end) {
            break;
        }
        heap_remove(&net->events, &event->heap_node);
        net->now = MAX(net->now, event->when);
        event->handler(event->object, event->arg, event->data, event->size);
        free(event);
    }
    net->now = end;
}

struct net_device *
net_add_device(struct net *net, enum net_kind kind)
{
    struct net_device *device = xzalloc(sizeof *device);

    device->net = net;
    device->kind = kind;
    device->index = net->devices.n;
    NET_PUSH(net->devices, device);
    return device;
}

struct net_device *
net_add_bridge(struct net *net)
{
    return net_add_device(net, NET_BRIDGE);
}

struct net_device *
net_add_host(struct net_device *at)
{
    struct net_device *host = net_add_device(at->net, NET_HOST);

    eth_addr_from_uint64(UINT64_C(0x020000000000) + host->index, &host->mac);
    host->ip = htonl(0x0a000000 + host->index);
    NET_PUSH(at->net->hosts, host);
    net_connect(host, at);
    return host;
}

bool
net_port_is_up(const struct net_port *port)
{
    return port->cable->carrier && !port->device->off
           && !port->peer->device->off;
}

static void
port_changed(struct net_port *port)
{
    struct net_device *device = port->device;

    if (device->kind == NET_SWITCH) {
        net_switch_port_changed(port);
    }
    for (size_t i = 0; i < device->n_learned; i++) {
        if (device->learned[i] == port->number) {
            device->learned[i] = 0;
        }
    }
}

void
net_set_carrier(struct net_cable *cable, bool carrier)
{
    if (carrier != cable->carrier) {
        cable->carrier = carrier;
        port_changed(cable->ends[0]);
        port_changed(cable->ends[1]);
    }
}

void
net_set_power(struct net_device *device, bool on)
{
    if (on == !device->off) {
        return;
    }
    device->off = !on;
    if (on) {
        net_switch_connect(device);
    } else {
        net_switch_disconnect(device);
        tables_destroy(device->tables);
        device->tables = tables_create(device);
    }
    for (int i = 1; i <= device->n_ports; i++) {
        port_changed(device->ports[i]->peer);
    }
}

struct net_cable *
net_connect(struct net_device *a, struct net_device *b)
{
    struct net_cable *cable = xzalloc(sizeof *cable);

    for (int i = 0; i < 2; i++) {
        struct net_device *device = i ? b : a;
        struct net_port *port = xzalloc(sizeof *port);

        ovs_assert(device->n_ports + 1 < NET_MAX_PORTS);
        port->device = device;
        port->number = ++device->n_ports;
        port->cable = cable;
        device->ports[port->number] = cable->ends[i] = port;
    }
    cable->ends[0]->peer = cable->ends[1];
    cable->ends[1]->peer = cable->ends[0];
    cable->delay = 20 + net_random(a->net, 1000);
    cable->mbps = 1000;
    NET_PUSH(a->net->cables, cable);
    net_set_carrier(cable, true);
    return cable;
}

/* A host uses only its newest port. */
static struct net_port *
host_port(const struct net_device *host)
{
    return host->ports[host->n_ports];
}

void
net_move_host(struct net_device *host, struct net_device *to)
{
    /* Half the time the old port keeps its carrier, as behind a phone. */
    if (net_random(host->net, 2)) {
        net_set_carrier(host_port(host)->cable, false);
    }
    host_port(host)->mute = host_port(host)->peer->mute = true;
    net_connect(host, to);
    net_set_vlan(host, host->vlan);
}

void
net_set_vlan(struct net_device *host, uint16_t vlan)
{
    host->vlan = vlan;
    if (vlan) {
        host_port(host)->peer->vlans =
            (struct port_vlans){.mode = VLAN_MODE_ACCESS, .tag = vlan};
    }
}

void
net_set_trunks(struct net_cable *cable, uint8_t vlans)
{
    for (int i = 0; i < 2; i++) {
        cable->ends[i]->vlans.trunks = bitmap_allocate(VLAN_VID_MASK + 1);
        cable->ends[i]->vlans.trunks[0] = vlans;
    }
}

static bool
parse_data(const uint8_t *data, size_t size, struct data_frame *frame)
{
    struct packet packet;

    if (!packet_parse(&packet, data, size, OFPP_NONE)
        || packet.eth_type != htons(ETH_TYPE_IP)) {
        return false;
    }
    memcpy(frame, data + size - sizeof *frame, sizeof *frame);
    return true;
}

uint32_t
net_frame_weight(const uint8_t *data, size_t size)
{
    struct data_frame frame;

    return parse_data(data, size, &frame) ? frame.weight : size;
}

/* Returns true if the frame had been at 'where' before. */
static bool
note_sighting(struct net_frame *frame, const void *where)
{
    uint32_t hash = hash_pointer(where, 0);
    struct sighting *sighting;

    HMAP_FOR_EACH_WITH_HASH (sighting, hmap_node, hash, &frame->seen) {
        if (sighting->where == where) {
            return true;
        }
    }
    sighting = xmalloc(sizeof *sighting);
    sighting->where = where;
    hmap_insert(&frame->seen, &sighting->hmap_node, hash);
    return false;
}

static void
send_arp(struct net_device *host, uint16_t op, struct eth_addr mac,
         ovs_be32 ip)
{
    struct dp_packet packet;

    dp_packet_init(&packet, 0);
    compose_arp(&packet, op, host->mac, mac, op == ARP_OP_REQUEST, host->ip,
                ip);
    net_transmit(host_port(host), dp_packet_data(&packet),
                 dp_packet_size(&packet));
    dp_packet_uninit(&packet);
}

void
net_send_arp(struct net_device *src, const struct net_device *target)
{
    send_arp(src, ARP_OP_REQUEST, eth_addr_zero, target->ip);
}

void
net_introduce(struct net_device *host)
{
    send_arp(host, ARP_OP_REPLY, host->mac, host->ip);
}

struct net_frame *
net_send(struct net_device *src, struct net_device *dst, uint32_t weight)
{
    struct net_frame *frame = xzalloc(sizeof *frame);
    struct eth_header eth = {dst ? dst->mac : eth_addr_broadcast, src->mac,
                             htons(ETH_TYPE_IP)};
    struct udp_header udp = {.udp_dst = htons(DATA_PORT)};
    struct ip_header ip = {
        .ip_ihl_ver = IP_IHL_VER(5, IP_VERSION),
        .ip_tot_len =
            htons(sizeof ip + sizeof udp + sizeof(struct data_frame)),
        .ip_proto = IPPROTO_UDP,
    };
    struct data_frame data = {.id = src->net->frames.n, .weight = weight};
    uint8_t bytes[sizeof eth + sizeof ip + sizeof udp + sizeof data];

    frame->src = src;
    frame->dst = dst;
    frame->id = data.id;
    hmap_init(&frame->seen);
    NET_PUSH(src->net->frames, frame);
    memcpy(bytes, &eth, sizeof eth);
    put_16aligned_be32(&ip.ip_src, src->ip);
    put_16aligned_be32(&ip.ip_dst, dst ? dst->ip : OVS_BE32_MAX);
    memcpy(bytes + sizeof eth, &ip, sizeof ip);
    memcpy(bytes + sizeof eth + sizeof ip, &udp, sizeof udp);
    memcpy(bytes + sizeof bytes - sizeof data, &data, sizeof data);
    net_transmit(host_port(src), bytes, sizeof bytes);
    return frame;
}

static void
host_receive(struct net_device *host, const uint8_t *data, size_t size)
{
    struct data_frame payload;
    struct packet packet;

    ovs_assert(packet_parse(&packet, data, size, OFPP_NONE));
    if (packet.vlan != UNTAGGED) {
        return;
    } else if (parse_data(data, size, &payload)) {
        struct net_frame *frame = host->net->frames.at[payload.id];

        if (host == frame->src) {
            frame->n_doubled++;
        } else if (!frame->dst || host == frame->dst) {
            *(note_sighting(frame, host) ? &frame->n_doubled
                                         : &frame->n_received) += 1;
        }
    } else if (packet.eth_type == htons(ETH_TYPE_ARP)) {
        struct arp_eth_header arp;

        memcpy(&arp, data + packet.l3_offset, sizeof arp);
        bool is_request = arp.ar_op == htons(ARP_OP_REQUEST);
        bool for_us = get_16aligned_be32(&arp.ar_tpa) == host->ip;

        host->n_requests += is_request;
        host->n_replies += !is_request && for_us;
        if (is_request && for_us) {
            send_arp(host, ARP_OP_REPLY, arp.ar_sha,
                     get_16aligned_be32(&arp.ar_spa));
        }
    }
}

/* Returns where 'bridge' keeps the port of a host, or NULL if 'mac' is none.
 */
static int *
bridge_entry(struct net_device *bridge, struct eth_addr mac)
{
    uint64_t index = eth_addr_to_uint64(mac) - UINT64_C(0x020000000000);
    size_t n = bridge->net->devices.n;

    if (bridge->n_learned < n) {
        bridge->learned = xrealloc(bridge->learned, n * sizeof(int));
        while (bridge->n_learned < n) {
            bridge->learned[bridge->n_learned++] = 0;
        }
    }
    return index < n ? &bridge->learned[index] : NULL;
}

static void
bridge_receive(struct net_port *in, const uint8_t *data, size_t size)
{
    struct net_device *bridge = in->device;
    struct packet packet;

    ovs_assert(packet_parse(&packet, data, size, OFPP_NONE));
    if (packet_is_link_local(&packet) && !bridge->is_hub) {
        return;
    }

    int *src = bridge_entry(bridge, packet.src);
    const int *dst = bridge_entry(bridge, packet.dst);
    if (src) {
        *src = in->number;
    }
    for (int i = 1; i <= bridge->n_ports; i++) {
        if (i != in->number && (!dst || !*dst || *dst == i)) {
            net_transmit(bridge->ports[i], data, size);
        }
    }
}

static void
arrive(void *port_, long long int arg OVS_UNUSED, const uint8_t *data,
       size_t size)
{
    struct net_port *port = port_;

    if (!net_port_is_up(port)) {
        return;
    }
    port->rx.packets++;
    port->rx.bytes += net_frame_weight(data, size);
    if (port->device->kind == NET_SWITCH) {
        tables_receive(port, data, size);
    } else if (port->device->kind == NET_BRIDGE) {
        bridge_receive(port, data, size);
    } else {
        host_receive(port->device, data, size);
    }
}

void
net_inject(struct net_port *port, const void *data, size_t size)
{
    arrive(port, 0, data, size);
}

/* Returns true if this copy of a frame has left by 'port' before. */
static bool
extend_trail(struct data_frame *copy, const struct net_port *port)
{
    uint16_t step = port->device->index * NET_MAX_PORTS + port->number;
    bool again = false;

    for (size_t i = 0; i < ARRAY_SIZE(copy->trail); i++) {
        again |= copy->trail[i] == step;
    }
    copy->trail[copy->n_steps++ % ARRAY_SIZE(copy->trail)] = step;
    return again;
}

/* Returns false to drop the frame. */
static bool
track(struct net_port *port, uint8_t *data, size_t size)
{
    const struct net_device *from = port->device, *to = port->peer->device;
    struct net *net = from->net;
    struct data_frame payload;

    if (!parse_data(data, size, &payload)) {
        bool is_message = (packet_get_be16(data + ETH_HEADER_LEN - 2)
                           == htons(ETH_TYPE_LLDP));

        if (is_message && net->watch_message) {
            net->watch_message(port, data, size);
        }

        if (net->verbose && !is_message && to->kind == NET_BRIDGE) {
            printf("%8.4f bridge %zu.%d hears of host %d\n",
                   (double) net->now / 1e6, to->index, port->peer->number,
                   data[2 * ETH_ADDR_LEN - 1]);
        }

        /* Hosts ignore messages, and there are many hosts. */
        return to->kind != NET_HOST || !is_message;
    }

    struct net_frame *frame = net->frames.at[payload.id];
    port->n_data_frames++;
    if (net->verbose) {
        printf("%8.4f frame %" PRIu32 " (%zu>%zu): %zu.%d to %zu.%d\n",
               (double) net->now / 1e6, frame->id, frame->src->index,
               (frame->dst ? frame->dst : frame->src)->index, from->index,
               port->number, to->index, port->peer->number);
    }
    if (from->kind == NET_SWITCH && to->kind == NET_SWITCH) {
        frame->n_hops++;
        frame->n_borders += from->agent->area != to->agent->area;
    }
    if (to->kind == NET_HOST) {
        return true;
    }

    /* While paths change, two copies of a unicast frame may meet. */
    bool again =
        frame->dst ? extend_trail(&payload, port) : note_sighting(frame, port);
    memcpy(data + size - sizeof payload, &payload, sizeof payload);
    if (!again) {
        return true;
    }
    if (net->verbose) {
        printf("         frame %" PRIu32 " has been here before\n", frame->id);
    }
    return ++net->n_laps < MAX_LAPS;
}

void
net_transmit(struct net_port *port, const uint8_t *original, size_t size)
{
    struct net *net = port->device->net;
    uint8_t data[NET_MAX_FRAME];

    memcpy(data, original, size);
    port->tx.packets++;
    port->tx.bytes += net_frame_weight(data, size);
    if (!net_port_is_up(port) || port->mute || !track(port, data, size)
        || (net->loss && draw(&net->noise, 1000) < net->loss)) {
        return;
    }

    long long int when = net->now + port->cable->delay;
    if (net->reordering && draw(&net->noise, 1000) < net->reordering) {
        when += draw(&net->noise, 5 * NET_MS);
    }
    net_schedule(net, when, arrive, port->peer, 0, data, size);
}
