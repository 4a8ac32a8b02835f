/* One module on one switch: the packets that it is asked about, and what its
 * messages mean for them.
 *
 * OpenFlow does not say which packet-in a packet-out answers, so the packet's
 * bytes do.  To keep that unambiguous, a module never has two equal packets
 * unfinished at once. */

#include <config.h>

#include "compose/composer-private.h"

#include <limits.h>

#include "dp-packet.h"
#include "flow.h"
#include "hash.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

/* A module may hold a packet back, as a router does until ARP is answered.
 * For this long, and this many, it is still known when it comes back. */
#define LATE_TIME (10 * USEC_PER_SEC)
#define MAX_FENCED 1024

/* A controller that parses a frame and packs it again loses the padding. */
#define PADDED_SIZE 64

struct ask {
    struct hmap_node hmap_node;
    struct ovs_list node;
    uint32_t id;
    long long int sent;
    bool fenced;
    bool timed_out;
    struct slot *slot; /* Holds its event.  NULL if the answer is of no use. */
    struct edit edited; /* By the module's own rules, before it was sent. */
    size_t size;
    uint8_t data[];
};

static const struct edit unedited;

static void
report_removed(const struct ofputil_flow_removed *removed, void *member_)
{
    struct member *member = member_;

    if (member->sink) {
        member->sink->flow_removed(member->sink, removed);
    }
}

struct member *
member_create(struct composer *composer, const struct spec_module *module)
{
    struct member *member = xzalloc(sizeof *member);

    member->composer = composer;
    member->module = module;
    member->book = rulebook_create(report_removed, member);
    hmap_init(&member->asks);
    ovs_list_init(&member->unfenced);
    ovs_list_init(&member->fenced);
    ovs_list_init(&member->held);
    return member;
}

static void
orphan(struct ask *ask)
{
    struct slot *slot = ask->slot;

    if (slot) {
        ask->slot = NULL;
        slot->ask = NULL;
        event_unref(slot->event);
    }
}

static void
destroy_ask(struct member *member, struct ask *ask)
{
    orphan(ask);
    hmap_remove(&member->asks, &ask->hmap_node);
    ovs_list_remove(&ask->node);
    --*(ask->fenced ? &member->n_fenced : &member->n_unfenced);
    free(ask);
}

void
member_destroy(struct member *member)
{
    struct ask *ask;

    HMAP_FOR_EACH_SAFE (ask, hmap_node, &member->asks) {
        destroy_ask(member, ask);
    }
    hmap_destroy(&member->asks);
    rulebook_destroy(member->book);
    free(member);
}

void
member_forget_events(struct member *member)
{
    struct ask *ask;

    HMAP_FOR_EACH (ask, hmap_node, &member->asks) {
        orphan(ask);
    }
}

bool
member_is_fabric(const struct member *member)
{
    return !strcmp(member->module->id, SPEC_FABRIC_ID);
}

bool
member_is_stalled(const struct member *member)
{
    return member->stalled;
}

bool
member_fence_is_urgent(const struct member *member)
{
    return !member->sends_packet_outs || member->n_unfenced > 1
           || !ovs_list_is_empty(&member->held);
}

struct rulebook *
member_rulebook(const struct member *member)
{
    return member->book;
}

const struct member_counters *
member_counters(const struct member *member)
{
    return &member->counters;
}

void
member_counters_add(struct member_counters *sum,
                    const struct member_counters *counters)
{
    sum->events += counters->events;
    sum->answers += counters->answers;
    sum->latency += counters->latency;
    sum->slowest = MAX(sum->slowest, counters->slowest);
    sum->timeouts += counters->timeouts;
    sum->failures += counters->failures;
    sum->conflicts += counters->conflicts;
}

struct pipeline
member_pipeline(const struct member *member, const struct flow *flow,
                const struct edit *input, struct flow_wildcards *wc,
                struct trail *trail)
{
    /* An absent firewall's empty table must not read as "no opinion". */
    return (struct pipeline){
        .book = member->book,
        .refers_misses = member->of10 || !member->up,
        .original = flow,
        .input = input,
        .wc = wc,
        .trail = trail,
    };
}

bool
member_must_be_asked(const struct member *member,
                     const struct pipeline *pipeline, bool may_ask)
{
    return pipeline->refers && (may_ask || !member->up);
}

void
member_interpret(const struct member *member, const struct spec_node *call,
                 struct opinion *opinion)
{
    /* The fabric's silence is what keeps a flood out of a loop. */
    if (member->module->copy_only) {
        opinion_clear(opinion);
    } else if (opinion_is_empty(opinion)
               && (call->drops_if_empty || member_is_fabric(member))) {
        opinion->drop = true;
    }
}

enum walk_answer
slot_answer(const struct slot *slot, const struct spec_node *call,
            struct opinion *opinion)
{
    const struct spec_module *module = slot->member->module;

    if (slot->state == SLOT_HELD || slot->state == SLOT_ASKED) {
        return WALK_PENDING;
    } else if (slot->state != SLOT_FAILED) {
        opinion_assign(opinion, &slot->opinion);
        member_interpret(slot->member, call, opinion);
    } else if (!module->fails_open && !module->copy_only) {
        return WALK_BLOCKED;
    }
    return WALK_ANSWERED;
}

/* Asking. */

static uint32_t
hash_packet(const void *data, size_t size)
{
    return hash_bytes(data, size, 0);
}

static struct ask *
find_ask(const struct member *member, const void *data, size_t size)
{
    struct ask *ask;

    HMAP_FOR_EACH_WITH_HASH (ask, hmap_node, hash_packet(data, size),
                             &member->asks) {
        if (ask->size == size && !memcmp(ask->data, data, size)) {
            return ask;
        }
    }
    return NULL;
}

static void
fail(struct slot *slot)
{
    slot->state = SLOT_FAILED;
    slot->member->counters.failures++;
}

static void
send_packet_in(const struct slot *slot, const struct referral *referral,
               const struct dp_packet *packet, uint32_t ask_id)
{
    const struct flow *flow = &slot->event->flow;
    struct member *member = slot->member;
    struct ofputil_packet_in pin = {
        .packet = dp_packet_data(packet),
        .packet_len = dp_packet_size(packet),
        .reason = referral->is_miss ? OFPR_NO_MATCH : OFPR_ACTION,
        .table_id = referral->table_id,
        .cookie = referral->cookie,
    };

    match_set_in_port(&pin.flow_metadata, flow->in_port.ofp_port);
    if (referral->metadata) {
        match_set_metadata(&pin.flow_metadata, referral->metadata);
    }
    if (flow->tunnel.tun_id) {
        match_set_tun_id(&pin.flow_metadata, flow->tunnel.tun_id);
    }
    member->counters.events++;
    member->sink->packet_in(member->sink, &pin, ask_id);
}

/* Returns false if the slot has to wait its turn. */
static bool
ask_about(struct slot *slot, const struct referral *referral,
          const struct dp_packet *packet, long long int now)
{
    struct member *member = slot->member;
    const void *data = dp_packet_data(packet);
    size_t size = dp_packet_size(packet);

    struct ask *twin = find_ask(member, data, size);
    if (twin && !twin->fenced) {
        return false;
    } else if (twin) {
        destroy_ask(member, twin);
    }

    member->last_id += member->last_id == UINT32_MAX ? 2 : 1;

    struct ask *ask = xmalloc(sizeof *ask + size);
    *ask = (struct ask){
        .id = member->last_id,
        .sent = now,
        .slot = slot,
        .edited = referral->edit,
        .size = size,
    };
    memcpy(ask->data, data, size);
    hmap_insert(&member->asks, &ask->hmap_node, hash_packet(data, size));
    ovs_list_push_back(&member->unfenced, &ask->node);
    member->n_unfenced++;

    slot->state = SLOT_ASKED;
    slot->ask = ask;
    slot->event->n_refs++;
    send_packet_in(slot, referral, packet, ask->id);
    return true;
}

static bool
refer(struct slot *slot, const struct referral *referral, bool is_next,
      long long int now)
{
    const struct event *event = slot->event;
    struct member *member = slot->member;
    bool copy_only = member->module->copy_only;

    if (!member->up || member->stalled
        || now - slot->held_since > member->module->fence_timeout * 1000LL) {
        fail(slot);
        return true;
    } else if (!copy_only
               && (!is_next || member->n_unfenced >= MEMBER_WINDOW)) {
        return false;
    }

    /* The headroom takes two tags and aligns the IP header. */
    struct dp_packet *packet =
        dp_packet_clone_data_with_headroom(event->data, event->size, 10);
    struct edit edit = slot->input;
    edit_append(&edit, &referral->edit);
    if (edit.fields) {
        struct flow flow;

        flow_extract(packet, &flow);
        edit_apply_to_packet(&edit, &flow, packet);
    }

    bool sent = true;
    if (copy_only) {
        slot->state = SLOT_COPIED;
        send_packet_in(slot, referral, packet, 0);
    } else {
        sent = ask_about(slot, referral, packet, now);
    }
    dp_packet_delete(packet);
    return sent;
}

/* Tries the module's rules, and then the module.  Returns false if the slot
 * has to wait, as it does unless it 'is_next'. */
static bool
consult(struct slot *slot, bool is_next, long long int now)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct trail trail = {NULL, 0, 0};
    struct pipeline pipeline = member_pipeline(
        slot->member, &slot->event->flow, &slot->input, &wc, &trail);
    bool done = true;

    pipeline_run_tables(&pipeline);
    if (member_must_be_asked(slot->member, &pipeline, slot->may_ask)) {
        done = refer(slot, &pipeline.referral, is_next, now);
    } else {
        bool hit = trail.steps[0].hit.rule && !pipeline.refers;

        slot->state = hit ? SLOT_BY_RULE : SLOT_NO_ANSWER;
    }
    if (done) {
        opinion_assign(&slot->opinion, &pipeline.opinion);
        trail_credit(&trail, slot->event->size, now);
    }
    opinion_clear(&pipeline.opinion);
    trail_destroy(&trail);
    return done;
}

struct slot *
slot_create(struct event *event, struct member *member,
            const struct edit *input, bool may_ask, long long int now)
{
    struct slot *slot = xmalloc(sizeof *slot);

    *slot = (struct slot){
        .event = event,
        .member = member,
        .state = SLOT_HELD,
        .input = *input,
        .held_since = now,
        .may_ask = may_ask,
    };
    if (!consult(slot, ovs_list_is_empty(&member->held), now)) {
        ovs_list_push_back(&member->held, &slot->held_node);
    }
    return slot;
}

void
slot_destroy(struct slot *slot)
{
    if (slot) {
        if (slot->state == SLOT_HELD) {
            ovs_list_remove(&slot->held_node);
        }
        if (slot->ask) {
            orphan(slot->ask);
        }
        opinion_clear(&slot->opinion);
        free(slot);
    }
}

/* Answers. */

/* A slot that a walk has left behind no longer concerns its event. */
static void
slot_changed(struct slot *slot)
{
    if (slot->event->queued || slot->visited) {
        event_wake(slot->event);
    }
}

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
take_rule_as_verdict(struct slot *slot, long long int now)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct trail trail = {NULL, 0, 0};
    struct pipeline pipeline = member_pipeline(
        slot->member, &slot->event->flow, &slot->input, &wc, &trail);

    pipeline_run_tables(&pipeline);
    if (slot->opinion.n_copies) {
        slot->state = SLOT_BY_RULE;
    } else {
        bool empty = opinion_is_empty(&pipeline.opinion);

        slot->state = empty ? SLOT_NO_ANSWER : SLOT_BY_NEW_RULE;
        opinion_assign(&slot->opinion, &pipeline.opinion);
        if (!pipeline.refers) {
            trail_credit(&trail, slot->event->size, now);
        }
    }
    opinion_clear(&pipeline.opinion);
    trail_destroy(&trail);
}

static void
take_fence(struct member *member, struct ask *ask, long long int now)
{
    struct slot *slot = ask->slot;

    ovs_list_remove(&ask->node);
    ovs_list_push_back(&member->fenced, &ask->node);
    member->n_unfenced--;
    member->n_fenced++;
    ask->fenced = true;
    member->sends_packet_outs = slot && slot->state == SLOT_BY_PACKET_OUT;

    if (slot) {
        slot->fenced = true;
        if (slot->state == SLOT_ASKED) {
            count_answer(member, ask, now);
            take_rule_as_verdict(slot, now);
            slot_changed(slot);
        } else if (slot->event->awaits_fence && !slot->event->queued) {
            derive_rule(slot->event, now);
        }
    }
}

void
member_fence(struct member *member, uint32_t ask_id, long long int now)
{
    struct ask *ask;

    LIST_FOR_EACH_SAFE (ask, node, &member->unfenced) {
        if ((int32_t) (ask_id - ask->id) < 0) {
            break;
        }
        take_fence(member, ask, now);
    }

    /* It has caught up unless an overdue event is still unfinished. */
    if (member->stalled
        && (!member->n_unfenced
            || !CONTAINER_OF(ovs_list_front(&member->unfenced), struct ask,
                             node)
                    ->timed_out)) {
        member->stalled = false;
    }
}

static void
give_up(struct ask *ask)
{
    if (ask->slot && ask->slot->state == SLOT_ASKED) {
        fail(ask->slot);
        slot_changed(ask->slot);
    }
    orphan(ask);
}

void
member_attach(struct member *member, struct member_sink *sink, bool of10)
{
    member_set_up(member, false);
    member->sink = sink;
    member->of10 = of10;
}

void
member_set_up(struct member *member, bool up)
{
    if (member->up == up) {
        return;
    }
    member->up = up;
    member->stalled = false;
    installed_spoil_all(member->composer->installed);

    /* The asks stay known, so that a late packet-out is not mistaken for a
     * packet of the module's own. */
    struct ask *ask;
    LIST_FOR_EACH_SAFE (ask, node, &member->unfenced) {
        give_up(ask);
        take_fence(member, ask, 0);
    }
}

static long long int
expire_asks(struct member *member, long long int now)
{
    long long int deadline = LLONG_MAX;
    struct ask *ask;

    LIST_FOR_EACH_SAFE (ask, node, &member->fenced) {
        if (member->n_fenced <= MAX_FENCED && now < ask->sent + LATE_TIME) {
            break;
        }
        destroy_ask(member, ask);
    }

    LIST_FOR_EACH (ask, node, &member->unfenced) {
        long long int due = ask->sent + member->module->fence_timeout * 1000LL;

        if (due > now) {
            deadline = due;
            break;
        } else if (!ask->timed_out) {
            ask->timed_out = member->stalled = true;
            member->counters.timeouts++;
            give_up(ask);
        }
    }
    return deadline;
}

long long int
member_run(struct member *member, long long int now)
{
    long long int rules_next = rulebook_run(member->book, now);
    bool has_room = true;

    expire_asks(member, now);
    while (has_room && !ovs_list_is_empty(&member->held)) {
        struct slot *slot = CONTAINER_OF(ovs_list_front(&member->held),
                                         struct slot, held_node);
        struct event *event = slot->event;

        /* Asking can end an older ask, which may be all that holds it. */
        event->n_refs++;
        has_room = consult(slot, true, now);
        if (has_room) {
            ovs_list_remove(&slot->held_node);
            if (slot->state != SLOT_ASKED) {
                slot_changed(slot);
            }
        }
        event_unref(event);
    }

    long long int asks_next = expire_asks(member, now);
    return MIN(rules_next, asks_next);
}

enum ofperr
member_flow_mod(struct member *member, const struct ofputil_flow_mod *fm,
                long long int now, struct ds *why)
{
    bool deletes =
        fm->command == OFPFC_DELETE || fm->command == OFPFC_DELETE_STRICT;
    enum ofperr error =
        deletes ? 0
                : pipeline_check(fm->ofpacts, fm->ofpacts_len, false,
                                 member->composer->of10, why);

    if (!error) {
        error = rulebook_modify(member->book, fm, now);
    }

    /* A barrier that follows has to follow the deletions, too. */
    installed_run(member->composer->installed, now);
    return error;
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

static struct ask *
find_answered(const struct member *member, const struct ofputil_packet_out *po)
{
    struct ask *ask = find_ask(member, po->packet, po->packet_len);

    if (ask) {
        return ask;
    }
    LIST_FOR_EACH (ask, node, &member->unfenced) {
        if (same_but_for_padding(ask, po)) {
            return ask;
        }
    }
    return NULL;
}

static void
run_packet_out(struct member *member, const struct flow *flow,
               const struct edit *input, const struct edit *edited,
               const struct ofputil_packet_out *po, long long int now,
               struct opinion *opinion)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct trail trail = {NULL, 0, 0};
    struct pipeline pipeline =
        member_pipeline(member, flow, input, &wc, &trail);

    pipeline_run_packet_out(&pipeline, edited,
                            po->flow_metadata.flow.in_port.ofp_port,
                            po->ofpacts, po->ofpacts_len);
    trail_credit(&trail, po->packet_len, now);
    opinion_unite(opinion, &pipeline.opinion);
    opinion_clear(&pipeline.opinion);
    trail_destroy(&trail);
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
        opinion_clear(&slot->opinion);
    }
    slot->state = SLOT_BY_PACKET_OUT;
    run_packet_out(member, &slot->event->flow, &slot->input, &ask->edited, po,
                   now, &slot->opinion);
    slot_changed(slot);
}

/* Notes that the module answers with packets, which no rule can do in its
 * place.  Returns the event that it is probably handling, or NULL. */
static struct event *
note_reply(struct member *member, uint32_t ask_id)
{
    struct event *event = NULL;
    struct ask *ask;

    LIST_FOR_EACH (ask, node, &member->unfenced) {
        if (ask->slot && (!ask_id || ask->id == ask_id)) {
            ask->slot->replied = true;
            if (!event && ask->slot->event->queued) {
                event = ask->slot->event;
            }
        }
    }
    return event;
}

static void
send_own_packet(struct member *member, const struct ofputil_packet_out *po,
                uint32_t ask_id, long long int now)
{
    struct flow_wildcards wc = {.masks.dl_type = 0};
    struct opinion opinion = {.drop = false};
    struct ofpbuf ofpacts;
    struct flow flow;

    composer_extract(po->packet, po->packet_len,
                     po->flow_metadata.flow.in_port.ofp_port, &flow);
    run_packet_out(member, &flow, &unedited, &unedited, po, now, &opinion);

    ofpbuf_init(&ofpacts, 64);
    opinion_put_actions(&opinion, &flow, member->composer->of10, &wc,
                        &ofpacts);
    if (ofpacts.size) {
        struct ofputil_packet_out translated = *po;

        translated.ofpacts = ofpacts.data;
        translated.ofpacts_len = ofpacts.size;
        composer_send_reply(member->composer, note_reply(member, ask_id),
                            &translated);
    }
    ofpbuf_uninit(&ofpacts);
    opinion_clear(&opinion);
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

    enum ofperr error = pipeline_check(po->ofpacts, po->ofpacts_len, true,
                                       member->composer->of10, why);
    if (error || member->module->copy_only) {
        return error;
    }

    struct ask *ask = find_answered(member, po);
    if (!ask) {
        send_own_packet(member, po, ask_id, now);
    } else if (ask->slot) {
        take_verdict(member, ask, po, now);
    }
    return 0;
}
