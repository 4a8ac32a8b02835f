#include <config.h>

#include "fabric/flood.h"

#include "fabric/hold.h"
#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/repeats.h"

/* In milliseconds. */
#define LINGER_TIME 200 /* For every agent to hear of a new tree. */

/* Of one unicast frame that is flooded from one port, in quick succession. */
#define MAX_COPIES 64

/* Set apart the keys in 'repeats' that count a frame's heralds and copies. */
#define EXPECTED UINT64_C(0x5bd1e9955bd1e995)
#define COPIES UINT64_C(0x27d4eb2f165667c5)

bool
flood_uses_link(const struct fabric_port *port)
{
    return port->role == ROLE_LINK && !port->neighbors.unattended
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

static uint64_t
frame_hash(const struct frame *frame)
{
    return repeats_hash(frame->packet, frame->vlan);
}

/* Unicast can come back to a LAN by the rules of a switch whose agent died. */
static bool
may_return_to_lan(const struct fabric_port *port, const struct packet *packet)
{
    return port->was_lan && !eth_addr_is_multicast(packet->dst);
}

static bool
is_repeat(const struct fabric_port *port, const struct packet *packet,
          uint64_t hash)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct repeat *seen = repeats_find(
        fabric->repeats, hash ^ port->sw->salt, REPEAT_WINDOW, fabric->now);

    /* On the same port it is the host that repeats itself. */
    return seen
           && (seen->value != port_number(port)
               || may_return_to_lan(port, packet));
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

    if (!is_repeat(port, frame->packet, hash)) {
        return false;
    }
    port->sw->fabric->counters[FABRIC_REPEATS]++;

    /* This is a new loop, or a host that moved and said the same again.
     * Hellos tell which. */
    if (port->role == ROLE_HOST && !frame->was_held
        && !may_return_to_lan(port, frame->packet)) {
        port_hurry(port);
        hold_frame(port, frame->packet, HOLD_AS_REPEAT);
    }
    return true;
}

bool
flood_refuse_repeat(const struct frame *frame)
{
    return refuse_repeat(frame, frame_hash(frame));
}

/* Each message that goes ahead stands for one frame. */
static uint32_t
count_expected(const struct fabric_switch *sw, uint64_t hash, int change)
{
    const struct fabric *fabric = sw->fabric;
    uint64_t key = hash ^ sw->salt ^ EXPECTED;
    const struct repeat *expected =
        repeats_find(fabric->repeats, key, REPEAT_WINDOW, fabric->now);
    uint32_t n = expected ? expected->value : 0;

    if (change > 0 || (change < 0 && n)) {
        repeats_put(fabric->repeats, key, n + change, fabric->now);
    }
    return n;
}

void
flood_expect(struct fabric_switch *sw, uint64_t hash)
{
    count_expected(sw, hash, 1);
}

bool
flood_is_expected(const struct frame *frame)
{
    return count_expected(frame->port->sw, frame_hash(frame), 0);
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
        bool link = herald && flood_uses_link(port);
        bool edge = port_is_edge(port) && (herald || !port->was_lan);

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

/* A port that came up after a LAN's other agent died knows of no LAN. Dropping
 * one copy ends that loop, and costs a host that repeats itself little. */
static bool
may_be_circling(const struct frame *frame, uint64_t hash)
{
    const struct fabric_switch *sw = frame->port->sw;
    const struct fabric *fabric = sw->fabric;
    uint64_t key = hash ^ sw->salt ^ COPIES;
    if (eth_addr_is_multicast(frame->packet->dst)
        || frame->port->role == ROLE_LINK) {
        return false;
    }

    const struct repeat *seen =
        repeats_find(fabric->repeats, key, REPEAT_WINDOW, fabric->now);
    uint32_t n_copies = seen ? seen->value + 1 : 1;

    repeats_put(fabric->repeats, key, n_copies, fabric->now);
    return n_copies % MAX_COPIES == 0;
}

void
flood_frame(const struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    uint64_t hash = frame_hash(frame);

    if (fabric->now < sw->floods_from && !sw->yielded) {
        hold_frame(frame->port, frame->packet, HOLD_FOR_HELLOS);
        return;
    }
    count_expected(sw, hash, -1);
    if (refuse_repeat(frame, hash) || may_be_circling(frame, hash)) {
        return;
    }
    remember(frame->port, hash);
    fabric_sync(fabric, false);

    const struct host *source = find_source(frame);
    struct message herald;

    herald.type = MESSAGE_HOSTS;
    herald.hosts.relay = false;
    herald.hosts.purpose = HOSTS_NEWS;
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
        || is_repeat(in, packet, hash)) {
        return;
    }
    remember(in, hash);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port != in && !port->host_only
            && (passes_foreign(port) || flood_uses_link(port))) {
            outputs[n++] = (struct output){port->number, SAME_VLAN};
        }
    }
    if (n) {
        sw->sink->send_packet(sw->sink, packet, outputs, n);
    }
}
