/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/event.h"

#include "dp-packet.h"
#include "flow.h"
#include "util.h"

#define MAX_REPLIES 16

void
event_queue_init(struct event_queue *queue)
{
    memset(queue, 0, sizeof *queue);
    ovs_list_init(&queue->queued);
    ovs_list_init(&queue->runnable);
    ovs_list_init(&queue->derivable);
}

void
slot_destroy(struct slot *slot)
{
    if (slot) {
        ovs_assert(!slot->ask);
        if (slot->state == SLOT_HELD) {
            ovs_list_remove(&slot->held_node);
        }
        verdict_clear(&slot->verdict);
        free(slot);
    }
}

static void
resize_slots(struct event *event, size_t n_slots)
{
    for (size_t i = 0; i < event->n_slots; i++) {
        slot_destroy(event->slots[i]);
    }
    free(event->slots);
    event->slots = n_slots ? xcalloc(n_slots, sizeof(struct slot *)) : NULL;
    event->n_slots = n_slots;
}

void
event_unref(struct event *event)
{
    if (!--event->n_refs) {
        event_clear_replies(event);
        ovs_list_remove(&event->wake_node);
        resize_slots(event, 0);
        verdict_clear(&event->result);
        verdict_clear(&event->sent);
        verdict_clear(&event->start_verdict);
        free(event);
    }
}

static uint16_t *
port_load(struct event_queue *queue, ofp_port_t port)
{
    return &queue->n_queued_by_port[ofp_to_u16(port) % EVENT_PORT_BUCKETS];
}

void
event_wake(struct event *event)
{
    struct event_queue *queue = event->queue;

    if (!event->queued) {
        event->n_refs++;
        ovs_list_remove(&event->wake_node);
        ovs_list_init(&event->wake_node);
        ovs_list_push_back(&queue->queued, &event->node);
        event->queued = true;
        queue->n_queued++;
        ++*port_load(queue, event->flow.in_port.ofp_port);
    }
    if (ovs_list_is_empty(&event->wake_node)) {
        ovs_list_push_back(&queue->runnable, &event->wake_node);
    }
    event->decided = false;
}

void
event_extract(const void *data, size_t size, ofp_port_t in_port,
              struct flow *flow)
{
    /* Two bytes of headroom align the IP header. */
    uint64_t stub[2048 / 8];
    struct dp_packet packet;

    dp_packet_use_stub(&packet, stub, sizeof stub);
    dp_packet_reserve(&packet, 2);
    dp_packet_put(&packet, data, size);
    flow_extract(&packet, flow);
    if (eth_type_mpls(flow->dl_type)) {
        labels_look_under(&packet, flow);
    }
    dp_packet_uninit(&packet);
    flow->in_port.ofp_port = in_port;

    /* A switch matches every fragment as if its ports were zero. */
    if (flow->nw_frag & FLOW_NW_FRAG_ANY) {
        flow->tp_src = flow->tp_dst = 0;
    }
}

void
event_queue_rewind(struct event_queue *queue, size_t n_calls)
{
    struct event *event;

    LIST_FOR_EACH (event, node, &queue->queued) {
        resize_slots(event, n_calls);
        event->start = NULL;
        memset(event->editors, 0, sizeof event->editors);
        event_wake(event);
    }
}

struct event *
event_create(struct event_queue *queue, const void *data, size_t size,
             ofp_port_t in_port, size_t n_calls)
{
    if (queue->n_queued >= COMPOSER_MAX_EVENTS
        || *port_load(queue, in_port) >= COMPOSER_MAX_EVENTS_PER_PORT
        || size > COMPOSER_MAX_PACKET) {
        queue->n_overflows++;
        return NULL;
    }

    struct event *event = xzalloc(sizeof *event + size);
    event->queue = queue;
    ovs_list_init(&event->wake_node);
    ovs_list_init(&event->replies);
    ovs_list_init(&event->missed_node);
    event->buffer_id = UINT32_MAX;
    event->size = size;
    memcpy(event->data, data, size);
    event_extract(data, size, in_port, &event->flow);
    resize_slots(event, n_calls);
    event_wake(event);
    return event;
}

void
event_finish(struct event *event)
{
    struct event_queue *queue = event->queue;

    ovs_list_remove(&event->node);
    event->queued = false;
    queue->n_queued--;
    --*port_load(queue, event->flow.in_port.ofp_port);
    event_unref(event);
}

bool
event_add_reply(struct event *event, const struct ofputil_packet_out *po)
{
    if (!event->queued || event->n_replies == MAX_REPLIES) {
        return false;
    }

    struct reply *reply = xmalloc(sizeof *reply);
    reply->packet_out = *po;
    reply->packet_out.packet = xmemdup(po->packet, po->packet_len);
    reply->packet_out.ofpacts = xmemdup(po->ofpacts, po->ofpacts_len);
    ovs_list_push_back(&event->replies, &reply->node);
    event->n_replies++;
    return true;
}

void
event_clear_replies(struct event *event)
{
    struct reply *reply;

    LIST_FOR_EACH_POP (reply, node, &event->replies) {
        free(CONST_CAST(void *, reply->packet_out.packet));
        free(reply->packet_out.ofpacts);
        free(reply);
    }
    event->n_replies = 0;
}

void
slot_changed(struct slot *slot)
{
    if (slot->event->queued || slot->visited) {
        event_wake(slot->event);
    }
}

void
slot_fenced(struct slot *slot)
{
    struct event *event = slot->event;

    slot->fenced = true;
    if (event->awaits_fence && !event->queued
        && ovs_list_is_empty(&event->wake_node)) {
        ovs_list_push_back(&event->queue->derivable, &event->wake_node);
    }
}
