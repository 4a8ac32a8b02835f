/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/hold.h"

#define MAX_HELD_FRAMES 1024 /* For each port. */
#define MAX_HELD_BYTES (4 << 20)

void
hold_frame(struct fabric_port *port, const struct packet *packet,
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
    held->came_at = held->since = fabric->now;
    held->reason = reason;
    held->table = packet->table;
    held->size = packet->size;
    memcpy(held->data, packet->data, packet->size);
    ovs_list_push_back(&port->sw->held, &held->list_node);
    port->n_held++;
    fabric->held_bytes += held->size;
}

void
hold_release(struct held_frame *held)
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
            hold_release(held);
        }
    }
}
