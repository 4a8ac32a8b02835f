/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/answers.h"

#include "compose/actions.h"
#include "compose/render.h"
#include "dp-packet.h"
#include "flow.h"
#include "lib/eth-types.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

/* A controller that parses a frame and packs it again loses the padding. */
#define PADDED_SIZE 64

/* An edited packet is looked for among this many that were answered before,
 * and by this many bytes at its end. */
#define MAX_LOOK_BACK 64
#define TAIL_SIZE 16

static const struct edit unedited;

static void
count_answer(struct member *member, const struct ask *ask, long long int now)
{
    struct member_counters *counters = &member->counters;
    uint64_t latency = now - ask->sent;

    counters->answers++;
    counters->latency += latency;
    counters->slowest = MAX(counters->slowest, latency);
}

/* With no packet-out, the verdict is the rule that the module has added. */
static void
take_rule_as_verdict(struct member *member, struct slot *slot,
                     long long int now)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct trace trace = {.n = 0};
    struct pipeline pipeline =
        member_pipeline(member, &slot->event->flow, &slot->input, &wc, &trace);

    pipeline_run_tables(&pipeline);
    if (slot->verdict.n_copies) {
        slot->state = SLOT_BY_RULE;
    } else {
        bool empty = verdict_is_empty(&pipeline.verdict);

        slot->state = empty ? SLOT_NO_ANSWER : SLOT_BY_NEW_RULE;
        verdict_assign(&slot->verdict, &pipeline.verdict);
        if (!pipeline.punts) {
            trace_credit(&trace, slot->event->size, now);
        }
    }
    verdict_clear(&pipeline.verdict);
    trace_destroy(&trace);
}

static void
take_fence(struct member *member, struct ask *ask, long long int now)
{
    struct slot *slot = ask->slot;

    asks_fence(&member->asks, ask);
    member->sends_packet_outs = slot && slot->state == SLOT_BY_PACKET_OUT;

    if (slot) {
        if (slot->state == SLOT_ASKED) {
            count_answer(member, ask, now);
            take_rule_as_verdict(member, slot, now);
            slot_changed(slot);
        }
        slot_fenced(slot);
    }
}

void
member_fence(struct member *member, uint32_t ask_id, long long int now)
{
    struct ask *ask;

    LIST_FOR_EACH_SAFE (ask, node, &member->asks.unfenced) {
        if ((int32_t) (ask_id - ask->id) < 0) {
            break;
        }
        take_fence(member, ask, now);
    }
    member_catch_up(member);
}

static bool
same_but_for_padding(const struct ask *ask,
                     const struct ofputil_packet_out *po)
{
    size_t shorter = MIN(ask->size, po->packet_len);

    return MAX(ask->size, po->packet_len) <= PADDED_SIZE
           && shorter >= ETH_HEADER_LEN + IP_HEADER_LEN
           && !memcmp(ask->data, po->packet, shorter);
}

/* True if 'po' is a lone module's own packet, though it has the bytes of an
 * earlier one: that event is over, and came from another port or was only a
 * copy of what a rule had forwarded. */
static bool
only_looks_alike(const struct member *member, const struct ask *ask,
                 const struct ofputil_packet_out *po)
{
    ofp_port_t in_port = po->flow_metadata.flow.in_port.ofp_port;

    if (member->all->spec->n_calls > 1 || !ask->fenced || !ask->slot) {
        return false;
    }
    return ask->slot->state == SLOT_BY_RULE
           || (ofp_to_u16(in_port) < ofp_to_u16(OFPP_MAX)
               && in_port != ask->slot->event->flow.in_port.ofp_port);
}

static struct ask *
find_answered(const struct member *member, const struct ofputil_packet_out *po)
{
    struct ask *ask = asks_find(&member->asks, po->packet, po->packet_len);

    if (ask) {
        return only_looks_alike(member, ask, po) ? NULL : ask;
    }
    LIST_FOR_EACH (ask, node, &member->asks.unfenced) {
        if (same_but_for_padding(ask, po)) {
            return ask;
        }
    }
    return NULL;
}

/* A packet-out has led back to the module.  It has 'edited' in its bytes. */
static void
return_packet(struct member *member, const struct ofputil_packet_out *po,
              const struct edit *edited, const struct punt *punt)
{
    struct dp_packet *packet =
        dp_packet_clone_data_with_headroom(po->packet, po->packet_len, 10);
    struct edit further = edit_since(&punt->edit, edited);

    edit_apply_to_packet(&further, packet);
    member_send_packet(member, &po->flow_metadata.flow, punt, packet, 0);
    dp_packet_delete(packet);
}

/* Adds to 'verdict'.  Returns true if the packet went through the module's
 * tables, groups or meters, or back to it. */
static bool
run_packet_out(struct member *member, const struct flow *flow,
               const struct edit *input, const struct edit *edited,
               const struct ofputil_packet_out *po, long long int now,
               struct module_verdict *verdict)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct trace trace = {.n = 0};
    struct pipeline pipeline =
        member_pipeline(member, flow, input, &wc, &trace);

    pipeline.size = po->packet_len;
    pipeline.now = now;
    pipeline_run_packet_out(&pipeline, edited,
                            po->flow_metadata.flow.in_port.ofp_port,
                            po->ofpacts, po->ofpacts_len);
    trace_credit(&trace, po->packet_len, now);
    member->forwards |= pipeline.verdict.n_copies > 0;
    verdict_unite(verdict, &pipeline.verdict);
    verdict_clear(&pipeline.verdict);
    trace_destroy(&trace);
    if (pipeline.punts && member->sink) {
        return_packet(member, po, edited, &pipeline.punt);
    }
    return trace.n || trace.n_resources || pipeline.punts;
}

/* The event goes on without waiting for the fence.  If more packet-outs
 * follow, it runs again and sends the difference. */
static void
take_verdict(struct member *member, struct ask *ask,
             const struct ofputil_packet_out *po, long long int now)
{
    struct slot *slot = ask->slot;

    if (slot->state == SLOT_ASKED) {
        count_answer(member, ask, now);
    } else if (slot->state == SLOT_BY_NEW_RULE) {
        verdict_clear(&slot->verdict);
    }
    slot->state = SLOT_BY_PACKET_OUT;
    slot->replied |= run_packet_out(member, &slot->event->flow, &slot->input,
                                    &ask->edited, po, now, &slot->verdict);
    slot_changed(slot);
}

/* Notes that the module answers with packets, which no rule can do in its
 * place.  Returns the event that it is probably handling, or NULL. */
static struct event *
note_reply(struct member *member, uint32_t ask_id)
{
    struct event *event = NULL;
    struct ask *ask;

    LIST_FOR_EACH (ask, node, &member->asks.unfenced) {
        if (ask->slot && (!ask_id || ask->id == ask_id)) {
            ask->slot->replied = true;
            if (!event && ask->slot->event->queued) {
                event = ask->slot->event;
            }
        }
    }
    return event;
}

struct own_packet {
    struct member *member;
    uint32_t ask_id;
};

static void
send_own_packet(const struct ofputil_packet_out *po, void *own_)
{
    const struct own_packet *own = own_;
    struct composer_sink *sink = own->member->all->real->sink;
    struct event *event = note_reply(own->member, own->ask_id);

    if (!event || !event_add_reply(event, po)) {
        sink->packet_out(sink, po);
    }
}

static bool
has_same_tail(const struct ask *ask, const struct ofputil_packet_out *po)
{
    const uint8_t *end = (const uint8_t *) po->packet + po->packet_len;

    return MIN(ask->size, po->packet_len) >= ETH_HEADER_LEN + TAIL_SIZE
           && !is_all_zeros(end - TAIL_SIZE, TAIL_SIZE)
           && !memcmp(end - TAIL_SIZE, ask->data + ask->size - TAIL_SIZE,
                      TAIL_SIZE);
}

/* How much speaks for 'po' being the packet of 'ask', edited.  Less than 2 is
 * too little.  What only goes back where that came from is a reply to it. */
static int
resemblance(const struct ask *ask, const struct ofputil_packet_out *po,
            const struct flow *flow, const struct module_verdict *verdict)
{
    if (!ask->slot || flow->dl_type == htons(ETH_TYPE_LLDP)) {
        return 0;
    }

    ofp_port_t in_port = ask->slot->event->flow.in_port.ofp_port;
    ofp_port_t out = verdict->n_copies == 1 ? verdict->copies->port : 0;
    bool same_port = flow->in_port.ofp_port == in_port;
    if (out == in_port || (out == OFPP_IN_PORT && same_port)) {
        return 0;
    }

    struct flow given;
    event_extract(ask->data, ask->size, in_port, &given);
    if (given.dl_type != flow->dl_type) {
        return 2 * (same_port && has_same_tail(ask, po));
    }

    bool is_ipv4 = flow->dl_type == htons(ETH_TYPE_IP);
    bool is_ipv6 = flow->dl_type == htons(ETH_TYPE_IPV6);
    int n_same =
        has_same_tail(ask, po) + eth_addr_equals(given.dl_src, flow->dl_src)
        + (is_ipv4 && given.nw_src == flow->nw_src)
        + (is_ipv4 && given.nw_dst == flow->nw_dst)
        + (is_ipv6 && ipv6_addr_equals(&given.ipv6_src, &flow->ipv6_src))
        + (is_ipv6 && ipv6_addr_equals(&given.ipv6_dst, &flow->ipv6_dst));
    return n_same + same_port * (ask->fenced ? 1 : 2);
}

/* Returns the slot of the packet that 'po' was made from, or NULL. */
static struct slot *
find_edited(const struct member *member, const struct ofputil_packet_out *po,
            const struct flow *flow, const struct module_verdict *verdict)
{
    const struct ask *ask, *best = NULL;
    int best_score = 1, n = 0;

    LIST_FOR_EACH (ask, node, &member->asks.unfenced) {
        int score = resemblance(ask, po, flow, verdict);

        /* Of equals, a module answers the oldest that it has not. */
        score -= score > 2 && ask->slot->state != SLOT_ASKED;
        if (score > best_score) {
            best = ask;
            best_score = score;
        }
    }
    LIST_FOR_EACH_REVERSE (ask, node, &member->asks.fenced) {
        if (best || ++n > MAX_LOOK_BACK) {
            break;
        } else if (resemblance(ask, po, flow, verdict) > 2) {
            best = ask;
        }
    }
    return best ? best->slot : NULL;
}

/* The edited packet takes the place of the one in 'slot', from that call on.
 */
static void
replace_packet(struct member *member, struct slot *slot,
               const struct ofputil_packet_out *po,
               const struct module_verdict *verdict, long long int now)
{
    const struct event *given = slot->event;
    struct event *event =
        event_create(given->queue, po->packet, po->packet_len,
                     given->flow.in_port.ofp_port, given->n_slots);

    if (event) {
        event->is_unique = true;
        event->start = slot->call;
        verdict_assign(&event->start_verdict, verdict);
        memcpy(event->editors, given->editors, sizeof event->editors);
        bitmap_set1(event->editors, slot->call->call);
    }
    slot->replied = true;
    if (slot->state == SLOT_ASKED) {
        count_answer(member, slot->ask, now);
        slot->state = SLOT_REPLACED;
        slot_changed(slot);
    }
}

static void
take_other_packet(struct member *member, const struct ofputil_packet_out *po,
                  uint32_t ask_id, long long int now)
{
    struct module_verdict verdict = {.drop = false};
    struct flow flow;

    event_extract(po->packet, po->packet_len,
                  po->flow_metadata.flow.in_port.ofp_port, &flow);
    flow.metadata = po->flow_metadata.flow.metadata;
    memcpy(flow.regs, po->flow_metadata.flow.regs, sizeof flow.regs);
    run_packet_out(member, &flow, &unedited, &unedited, po, now, &verdict);

    /* Alone, a module has nobody to get past. */
    struct slot *slot = member->all->spec->n_calls > 1 && verdict.n_copies
                                && !member_is_fabric(member)
                            ? find_edited(member, po, &flow, &verdict)
                            : NULL;
    if (slot) {
        replace_packet(member, slot, po, &verdict, now);
    } else {
        render_packet(member->all->real, &verdict, po, &flow, send_own_packet,
                      &(struct own_packet){member, ask_id});
    }
    verdict_clear(&verdict);
}

enum ofperr
member_packet_out(struct member *member, const struct ofputil_packet_out *po,
                  uint32_t ask_id, long long int now, struct ds *why)
{
    if (po->buffer_id != UINT32_MAX) {
        ds_put_cstr(why, "packets are never buffered");
        return OFPERR_OFPBRC_BUFFER_UNKNOWN;
    } else if (po->packet_len < ETH_HEADER_LEN
               || po->packet_len > COMPOSER_MAX_PACKET + 2 * VLAN_HEADER_LEN) {
        ds_put_format(why, "a packet of %" PRIuSIZE " bytes", po->packet_len);
        return OFPERR_OFPBRC_BAD_PACKET;
    }

    enum ofperr error =
        actions_check(po->ofpacts, po->ofpacts_len, IN_PACKET_OUT,
                      &member->groups, &member->meters, why);
    if (error || member->module->copy_only) {
        return error;
    }

    struct ask *ask = find_answered(member, po);
    if (!ask) {
        take_other_packet(member, po, ask_id, now);
    } else if (ask->slot) {
        take_verdict(member, ask, po, now);
    }
    return 0;
}
