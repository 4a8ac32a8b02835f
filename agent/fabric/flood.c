#include <config.h>

#include "fabric/flood.h"

#include "fabric/forward.h"
#include "fabric/hosts.h"
#include "fabric/lan.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "fabric/repeats.h"
#include "hash.h"

/* In milliseconds. */
#define REPEAT_WINDOW 500 /* Above any lap's time, below ARP's retry. */
#define LINGER_TIME 200   /* For every agent to hear of a new tree. */
#define CARRIER_WAIT 300  /* A frame can come before news of the carrier. */
#define MESSAGE_WAIT 20   /* Or before the message that was sent ahead. */
#define ANNOUNCE_INTERVAL 10

#define MAX_HELD_FRAMES 256 /* For each port. */
#define MAX_HELD_BYTES (4 << 20)
#define MAX_ARRIVALS MESSAGE_MAX_HOSTS /* In each ANNOUNCE_INTERVAL. */

/* Sets apart the keys in 'repeats' that mark a frame as expected. */
#define EXPECTED UINT64_C(0x5bd1e9955bd1e995)

enum hold_reason {
    HELD_FOR_PORT,
    HELD_FOR_MESSAGE,
    HELD_AS_REPEAT
};

struct held_frame {
    struct ovs_list list_node;
    struct fabric_port *port;
    long long int since;
    enum hold_reason reason;
    size_t size;
    uint8_t data[];
};

static bool
floods_on_link(const struct fabric_port *port)
{
    return port->role == ROLE_LINK
           && (port->in_tree || port->flood_until > port->sw->fabric->now);
}

void
flood_review(struct fabric_port *port)
{
    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));
    bool in_tree = port->role == ROLE_LINK && recorded && recorded->in_tree;

    /* With the old link and the new both in use, a frame may come twice,
     * which is caught.  With neither, it would be lost. */
    if (port->in_tree && !in_tree) {
        port->flood_until = port->sw->fabric->now + LINGER_TIME;
    }
    port->in_tree = in_tree;
}

static void
hold(struct fabric_port *port, const struct packet *packet,
     enum hold_reason reason)
{
    struct fabric *fabric = port->sw->fabric;

    if (port->n_held >= MAX_HELD_FRAMES
        || fabric->held_bytes + packet->size > MAX_HELD_BYTES) {
        fabric->counters[FABRIC_HOLD_OVERFLOWS]++;
        return;
    }

    struct held_frame *held = xmalloc(sizeof *held + packet->size);
    held->port = port;
    held->since = fabric->now;
    held->reason = reason;
    held->size = packet->size;
    memcpy(held->data, packet->data, packet->size);
    ovs_list_push_back(&port->sw->held, &held->list_node);
    port->n_held++;
    fabric->held_bytes += held->size;
    fabric_wake_at(fabric, fabric->now);
}

void
flood_hold(struct fabric_port *port, const struct packet *packet)
{
    hold(port, packet, HELD_FOR_PORT);
}

void
flood_await_message(const struct frame *frame)
{
    const struct packet *packet = frame->packet;
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    struct rule_match match;

    rule_match_from_packet(&match, packet, fabric->match_fields);

    uint64_t key = hash_bytes(&match, sizeof match, 0) ^ sw->salt;
    if (!repeats_find(fabric->repeats, key, MESSAGE_WAIT, fabric->now)) {
        repeats_put(fabric->repeats, key, 0, fabric->now);
        path_send_broken(frame->port, &match, frame->vlan);
    }
    hold(frame->port, packet, HELD_FOR_MESSAGE);
}

static void
free_held(struct held_frame *held)
{
    ovs_list_remove(&held->list_node);
    held->port->n_held--;
    held->port->sw->fabric->held_bytes -= held->size;
    free(held);
}

void
flood_drop_held(struct fabric_port *port)
{
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &port->sw->held) {
        if (held->port == port) {
            free_held(held);
        }
    }
}

static bool
must_wait(const struct held_frame *held, const struct packet *packet)
{
    struct fabric_port *port = held->port;
    struct fabric *fabric = port->sw->fabric;

    switch (held->reason) {
    case HELD_FOR_PORT:
        return port->role == ROLE_LISTENING
               || (port->role == ROLE_DOWN
                   && !fabric_is_due(fabric, held->since + CARRIER_WAIT));
    case HELD_FOR_MESSAGE:
        return !forward_is_expected(port, packet)
               && !fabric_is_due(fabric, held->since + MESSAGE_WAIT);
    case HELD_AS_REPEAT:
        return !fabric_is_due(fabric, held->since + REPEAT_WINDOW);
    }
    OVS_NOT_REACHED();
}

static void
release_held(struct held_frame *held)
{
    struct fabric_port *port = held->port;
    struct packet packet;

    if (packet_parse(&packet, held->data, held->size, port->number)) {
        if (must_wait(held, &packet)) {
            return;
        } else if (port->role == ROLE_LAN) {
            /* It may have come from the LAN's other attachments. */
        } else if (held->reason != HELD_AS_REPEAT
                   || (port->role == ROLE_HOST && !port->neighbors.n_peers
                       && port->changed_at < held->since)) {
            forward_held(port, &packet);
        }
    }
    free_held(held);
}

void
flood_stop_waiting(struct fabric_switch *sw)
{
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &sw->held) {
        if (held->reason == HELD_FOR_MESSAGE) {
            held->since -= MESSAGE_WAIT;
            release_held(held);
        }
    }
}

static uint64_t
frame_hash(const struct frame *frame)
{
    return repeats_hash(frame->packet, frame->vlan);
}

static bool
is_repeat(const struct fabric_port *port, uint64_t hash)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct repeat *seen = repeats_find(
        fabric->repeats, hash ^ port->sw->salt, REPEAT_WINDOW, fabric->now);

    /* On the same port it is the host that repeats itself. */
    return seen && seen->value != port_number(port);
}

static void
remember(const struct fabric_port *port, uint64_t hash)
{
    const struct fabric *fabric = port->sw->fabric;

    repeats_put(fabric->repeats, hash ^ port->sw->salt, port_number(port),
                fabric->now);
}

static bool
refuse_repeat(const struct frame *frame, uint64_t hash)
{
    struct fabric_port *port = frame->port;

    if (!is_repeat(port, hash)) {
        return false;
    }
    port->sw->fabric->counters[FABRIC_REPEATS]++;

    /* This is a new loop, or a host that moved and said the same again.
     * Hellos tell which. */
    if (port->role == ROLE_HOST && !frame->was_held) {
        port_hurry(port);
        hold(port, frame->packet, HELD_AS_REPEAT);
    }
    return true;
}

bool
flood_refuse_repeat(const struct frame *frame)
{
    return refuse_repeat(frame, frame_hash(frame));
}

bool
flood_is_expected(const struct frame *frame)
{
    const struct fabric_switch *sw = frame->port->sw;

    return repeats_find(sw->fabric->repeats,
                        frame_hash(frame) ^ sw->salt ^ EXPECTED, REPEAT_WINDOW,
                        sw->fabric->now);
}

/* Floods on links too, each behind 'herald', if that is nonnull. */
static void
collect_outputs(const struct frame *frame, const struct host *source,
                struct message *herald, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    const struct fabric_port *home =
        source ? fabric->sites[source->site].port : NULL;
    struct fabric_port *port;

    *verdict = (struct verdict){.outputs = fabric->outputs};
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        bool link = herald && floods_on_link(port);
        bool edge = herald ? port_is_edge(port) : port->role == ROLE_HOST;

        if ((link || edge) && port != frame->port && port != home
            && port_vlans_carry(&port->vlans, frame->vlan)) {
            if (link) {
                port_send(port, herald);
            }
            fabric->outputs[verdict->n_outputs++] =
                port_output(port, frame->vlan);
        }
    }
}

static const struct host *
find_source(const struct frame *frame)
{
    const struct fabric_switch *sw = frame->port->sw;

    return hosts_find(sw->fabric, sw->node,
                      host_key(frame->packet->src, frame->vlan));
}

void
flood_frame(const struct frame *frame, struct verdict *verdict)
{
    struct fabric *fabric = frame->port->sw->fabric;
    uint64_t hash = frame_hash(frame);

    if (refuse_repeat(frame, hash)) {
        return;
    }
    remember(frame->port, hash);
    fabric_sync(fabric, false);

    const struct host *source = find_source(frame);
    struct message herald;

    herald.type = MESSAGE_HOSTS;
    herald.hosts.relay = herald.hosts.teach = false;
    herald.hosts.id = hash;
    herald.hosts.n_hosts = source != NULL;
    if (source) {
        herald.hosts.hosts[0] = hosts_describe(fabric, source);
    }
    collect_outputs(frame, source, &herald, verdict);
    fabric->counters[FABRIC_FLOODS]++;
}

void
flood_locally(const struct frame *frame, struct verdict *verdict)
{
    uint64_t hash = frame_hash(frame);

    if (!refuse_repeat(frame, hash)) {
        remember(frame->port, hash);
        collect_outputs(frame, find_source(frame), NULL, verdict);
    }
}

/* Listening ports take part, or the sender would find its loop only after
 * they had opened. */
static bool
passes_foreign(const struct fabric_port *port)
{
    return port_is_edge(port) || port->role == ROLE_LISTENING;
}

void
flood_foreign_message(struct fabric_port *in, const struct packet *packet)
{
    struct fabric_switch *sw = in->sw;
    struct output *outputs = sw->fabric->outputs;
    uint64_t hash = repeats_hash(packet, 0);
    const struct fabric_port *port;
    size_t n = 0;

    if ((!passes_foreign(in) && in->role != ROLE_LINK)
        || is_repeat(in, hash)) {
        return;
    }
    remember(in, hash);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port != in && !port->host_only
            && (passes_foreign(port) || floods_on_link(port))) {
            outputs[n++] = (struct output){port->number, SAME_VLAN};
        }
    }
    if (n) {
        sw->sink->send_packet(sw->sink, packet, outputs, n);
    }
}

static void
relay(struct fabric_switch *sw, const struct fabric_port *in,
      struct message *msg)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;

    repeats_put(fabric->repeats, msg->hosts.id ^ sw->salt, 0, fabric->now);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port != in && floods_on_link(port)) {
            port_send(port, msg);
        } else if (msg->hosts.teach) {
            lan_teach(port, msg->hosts.hosts, msg->hosts.n_hosts);
        }
    }
}

void
flood_receive_hosts(struct fabric_port *port, struct message *msg)
{
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    uint64_t key = msg->hosts.id ^ sw->salt;

    if (!msg->hosts.relay) {
        repeats_put(fabric->repeats, key ^ EXPECTED, 0, fabric->now);
    } else if (repeats_find(fabric->repeats, key, REPEAT_WINDOW,
                            fabric->now)) {
        return;
    } else {
        relay(sw, port, msg);
    }

    fabric_sync(fabric, false);
    for (size_t i = 0; !msg->hosts.teach && i < msg->hosts.n_hosts; i++) {
        hosts_hear(fabric, &msg->hosts.hosts[i]);
    }
}

void
flood_request_teaching(struct fabric_switch *sw,
                       const struct message_host *hosts, size_t n)
{
    struct message msg = {
        .type = MESSAGE_HOSTS,
        .hosts = {.relay = true,
                  .teach = true,
                  .id = fabric_random(sw->fabric),
                  .n_hosts = n},
    };

    memcpy(msg.hosts.hosts, hosts, n * sizeof *hosts);
    relay(sw, NULL, &msg);
}

void
flood_announce(struct fabric_switch *sw, const struct message_host *host)
{
    for (size_t i = 0; i < sw->n_arrivals; i++) {
        if (eth_addr_equals(sw->arrivals[i].mac, host->mac)
            && sw->arrivals[i].vlan == host->vlan) {
            sw->arrivals[i] = *host;
            return;
        }
    }
    if (sw->n_arrivals < MAX_ARRIVALS) {
        sw->arrivals[sw->n_arrivals++] = *host;
        fabric_wake_at(sw->fabric, sw->next_arrivals);
    }
}

void
flood_run(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &sw->held) {
        release_held(held);
    }

    if (sw->n_arrivals && fabric_is_due(fabric, sw->next_arrivals)) {
        struct message msg = {.type = MESSAGE_HOSTS};

        msg.hosts.relay = true;
        msg.hosts.id = fabric_random(fabric);
        msg.hosts.n_hosts = sw->n_arrivals;
        memcpy(msg.hosts.hosts, sw->arrivals, sizeof sw->arrivals);
        sw->n_arrivals = 0;
        sw->next_arrivals = fabric->now + ANNOUNCE_INTERVAL;
        relay(sw, NULL, &msg);
    }
}
