#include <config.h>

#include "fabric/hold.h"

#include "fabric/flood.h"
#include "fabric/forward.h"
#include "fabric/hosts.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "fabric/repeats.h"
#include "hash.h"

/* In milliseconds. */
#define CARRIER_WAIT 300 /* A frame can come before news of the carrier. */
#define MESSAGE_WAIT 20  /* Or before the message that was sent ahead. */

#define MAX_HELD_FRAMES 256 /* For each port. */
#define MAX_HELD_BYTES (4 << 20)

struct held_frame {
    struct ovs_list list_node;
    struct fabric_port *port;
    long long int since;
    enum hold_reason reason;
    size_t size;
    uint8_t data[];
};

bool
hold_frame(struct fabric_port *port, const struct packet *packet,
           enum hold_reason reason)
{
    struct fabric *fabric = port->sw->fabric;

    if (port->n_held >= MAX_HELD_FRAMES
        || fabric->held_bytes + packet->size > MAX_HELD_BYTES) {
        fabric->counters[FABRIC_HOLD_OVERFLOWS] += reason != HOLD_FOR_HOST;
        return false;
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
    return true;
}

void
hold_for_message(const struct frame *frame)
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
    hold_frame(frame->port, packet, HOLD_FOR_MESSAGE);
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
hold_drop(struct fabric_port *port)
{
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &port->sw->held) {
        if (held->port == port) {
            free_held(held);
        }
    }
}

static bool
lacks_destination(const struct fabric_port *port, const struct packet *packet)
{
    int vlan = port_vlans_admit(&port->vlans, packet->vlan);

    return vlan >= 0
           && !hosts_find(port->sw->fabric, port->sw->node,
                          host_key(packet->dst, vlan));
}

static bool
must_wait(const struct held_frame *held, const struct packet *packet)
{
    struct fabric_port *port = held->port;
    const struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;

    switch (held->reason) {
    case HOLD_FOR_PORT:
        return port->role == ROLE_LISTENING
               || (port->role == ROLE_DOWN
                   && !fabric_is_due(fabric, held->since + CARRIER_WAIT));
    case HOLD_FOR_MESSAGE:
        return !sw->yielded && !forward_is_expected(port, packet)
               && !fabric_is_due(fabric, held->since + MESSAGE_WAIT);
    case HOLD_FOR_HOST:
        return !sw->yielded && lacks_destination(port, packet)
               && !fabric_is_due(fabric, held->since + SEEK_WAIT);
    case HOLD_FOR_HELLOS:
        return !sw->yielded && !fabric_is_due(fabric, sw->floods_from);
    case HOLD_AS_REPEAT:
        return !fabric_is_due(fabric, held->since + REPEAT_WINDOW);
    }
    OVS_NOT_REACHED();
}

/* Whether the frame may be a copy that a loop made. */
static bool
is_suspect(const struct held_frame *held)
{
    const struct fabric_port *port = held->port;

    if (held->reason == HOLD_AS_REPEAT) {
        return port->role != ROLE_HOST || port->neighbors.n_peers
               || port->changed_at >= held->since;
    }

    /* A LAN's other attachments may have sent it. */
    return port->role == ROLE_LAN && port->changed_at > held->since;
}

void
hold_run(struct fabric_switch *sw)
{
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &sw->held) {
        struct packet packet;

        if (packet_parse(&packet, held->data, held->size,
                         held->port->number)) {
            if (must_wait(held, &packet)) {
                continue;
            } else if (!is_suspect(held)) {
                forward_held(held->port, &packet);
            }
        }
        free_held(held);
    }
}
