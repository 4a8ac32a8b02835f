/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/composer.h"

#include <limits.h>

#include "byte-order.h"
#include "compose/ahead.h"
#include "compose/consult.h"
#include "compose/derive.h"
#include "compose/history.h"
#include "compose/installed.h"
#include "compose/render.h"
#include "compose/replay.h"
#include "flow.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

struct composer {
    struct real_switch real;
    struct event_queue events;
    struct history history;
    struct members members;
    struct ahead ahead;
};

struct composer *
composer_create(const struct spec *spec, uint64_t dpid, bool of10,
                uint64_t seed, struct composer_sink *sink)
{
    struct composer *composer = xzalloc(sizeof *composer);

    real_switch_init(&composer->real, dpid, of10, seed, sink);
    composer->members.real = &composer->real;
    composer->members.installed = installed_create(seed, &composer->real);
    event_queue_init(&composer->events);
    history_init(&composer->history);
    composer_set_spec(composer, spec);
    return composer;
}

/* Cuts every tie from modules to events.  Answers still due will be void. */
static void
rewind_events(struct composer *composer, size_t n_calls)
{
    struct member **members = composer->members.at;

    for (size_t i = 0; i < SPEC_MAX_MODULES && members[i]; i++) {
        replay_all(members[i]);
        asks_orphan_all(&members[i]->asks);
    }
    event_queue_rewind(&composer->events, n_calls);
    history_clear(&composer->history);
}

void
composer_destroy(struct composer *composer)
{
    struct event *event;

    rewind_events(composer, 0);
    LIST_FOR_EACH_POP (event, node, &composer->events.queued) {
        event_unref(event);
    }
    for (size_t i = 0; i < composer->members.spec->n_modules; i++) {
        composer->members.at[i]->sink = NULL;
    }

    /* The rules stay in the switch, and so must their groups and meters. */
    composer->real.sink = NULL;
    installed_destroy(composer->members.installed);
    members_set_spec(&composer->members, NULL);
    real_switch_destroy(&composer->real);
    free(composer);
}

void
composer_set_spec(struct composer *composer, const struct spec *spec)
{
    rewind_events(composer, spec->n_calls);
    installed_flush(composer->members.installed);
    members_set_spec(&composer->members, spec);
    composer->ahead.version = 0;
}

/* Every rule depends on something that has changed, if 'changed'. */
static void
start_afresh_if(struct composer *composer, bool changed)
{
    if (changed) {
        installed_invalidate_all(composer->members.installed);
    }
}

void
composer_set_asking(struct composer *composer, enum asking asking)
{
    start_afresh_if(composer, composer->members.asking != asking);
    composer->members.asking = asking;
}

void
composer_observe(struct composer *composer, struct item_observer *observer)
{
    composer->members.observer = observer;
}

bool
composer_restore(struct composer *composer, const struct encoded_item *encoded,
                 bool was_last_word, long long int now,
                 struct table_item *item)
{
    return item_restore(&composer->members, encoded, was_last_word, now, item);
}

const struct real_switch *
composer_real(const struct composer *composer)
{
    return &composer->real;
}

/* Returns the port's flags that only the agent keeps. */
static uint32_t
own_flags(const struct composer *composer, ofp_port_t number)
{
    const struct real_port *port = real_switch_port(&composer->real, number);

    return port && !composer->real.of10 ? port->config & PORT_FLAGS_OF10 : 0;
}

static void
report_flags(struct composer *composer, ofp_port_t number, uint32_t before)
{
    struct item_observer *observer = composer->members.observer;
    struct table_item item = {.kind = ITEM_PORT_FLAGS,
                              .object = &composer->real};

    if (observer && own_flags(composer, number) != before) {
        observer->changed(observer, &item, false);
    }
}

void
composer_port_status(struct composer *composer,
                     const struct ofputil_port_status *status)
{
    uint32_t flags = own_flags(composer, status->desc.port_no);

    start_afresh_if(composer,
                    real_switch_update_port(&composer->real, status));
    report_flags(composer, status->desc.port_no, flags);
}

void
composer_port_modified(struct composer *composer,
                       const struct ofputil_port_mod *pm)
{
    uint32_t flags = own_flags(composer, pm->port_no);

    start_afresh_if(composer, real_switch_modify_port(&composer->real, pm));
    report_flags(composer, pm->port_no, flags);
}

void
composer_report_ttl(struct composer *composer)
{
    start_afresh_if(composer, !composer->real.reports_ttl);
    composer->real.reports_ttl = true;
}

void
composer_do_without(struct composer *composer, enum resource_kind kind)
{
    bool *has = kind == RESOURCE_GROUP ? &composer->real.has_groups
                                       : &composer->real.has_meters;

    start_afresh_if(composer, *has);
    *has = false;
}

void
composer_use_ahead_table(struct composer *composer, bool has_table)
{
    start_afresh_if(composer, composer->real.has_ahead_table != has_table);
    composer->real.has_ahead_table = has_table;
}

struct resource *
composer_find_twin(const struct composer *composer, enum resource_kind kind,
                   uint32_t twin)
{
    struct resource *found = NULL;

    for (size_t i = 0; i < composer->members.spec->n_modules && !found; i++) {
        const struct member *member = composer->members.at[i];

        found = resources_find_twin(
            kind == RESOURCE_GROUP ? &member->groups : &member->meters, twin);
    }
    return found;
}

struct installed *
composer_installed(const struct composer *composer)
{
    return composer->members.installed;
}

bool
composer_is_idle(const struct composer *composer)
{
    return !composer->events.n_queued;
}

uint64_t
composer_overflows(const struct composer *composer)
{
    return composer->events.n_overflows;
}

struct member *
composer_member(const struct composer *composer, const char *id)
{
    const struct spec_module *module =
        spec_find_module(composer->members.spec, id);

    return module
               ? composer->members.at[module - composer->members.spec->modules]
               : NULL;
}

void
composer_packet_in(struct composer *composer,
                   const struct ofputil_packet_in *pin, uint32_t buffer_id)
{
    const struct flow *metadata = &pin->flow_metadata.flow;

    if (pin->packet_len < ETH_HEADER_LEN) {
        return;
    }

    struct event *event = event_create(
        &composer->events, pin->packet, pin->packet_len,
        metadata->in_port.ofp_port, composer->members.spec->n_calls);
    if (event) {
        event->buffer_id = buffer_id;
        event->is_unique = pin->reason == OFPR_INVALID_TTL;
        event->was_forwarded = event->is_unique;
        event->flow.tunnel.tun_id = metadata->tunnel.tun_id;
        if (event->was_forwarded) {
            installed_discount(composer->members.installed,
                               ntohll(pin->cookie), pin->packet_len);
        }
    }
}

/* The walk that decides one packet.  Each call's verdict is kept in a slot,
 * so that a repeated walk goes the same way and asks nobody twice. */
struct decision {
    struct walk walk;
    const struct members *members;
    struct event *event;
    long long int now;
};

static enum walk_answer
decide_call(struct walk *walk, const struct spec_node *call,
            const struct edit *input, bool may_ask,
            struct module_verdict *verdict)
{
    struct decision *decision = CONTAINER_OF(walk, struct decision, walk);
    struct event *event = decision->event;
    struct slot **slot = &event->slots[call->call];

    if (bitmap_is_set(event->editors, call->call)) {
        if (call == event->start) {
            verdict_assign(verdict, &event->start_verdict);
        }
        return WALK_ANSWERED;
    }

    /* A late packet-out can change what an earlier stage hands on. */
    if (!*slot || memcmp(&(*slot)->input, input, sizeof *input) != 0) {
        if (*slot && (*slot)->ask) {
            ask_orphan((*slot)->ask);
        }
        slot_destroy(*slot);
        *slot = consult_member(event, decision->members->at[call->module],
                               call, input, may_ask, decision->now);
    }
    (*slot)->visited = true;
    return consult_result(*slot, call, verdict);
}

static void
note_conflict(struct walk *walk, const struct spec_node *call)
{
    struct decision *decision = CONTAINER_OF(walk, struct decision, walk);
    struct slot *slot = decision->event->slots[call->call];

    if (slot) {
        slot->conflict = true;
    }
}

static void
decide(struct composer *composer, struct event *event, long long int now)
{
    struct decision decision = {
        .walk.spec = composer->members.spec,
        .walk.dpid = composer->real.dpid,
        .walk.flow = &event->flow,
        .walk.start = event->start,
        .walk.call = decide_call,
        .walk.conflict = note_conflict,
        .members = &composer->members,
        .event = event,
        .now = now,
    };

    for (size_t i = 0; i < event->n_slots; i++) {
        if (event->slots[i]) {
            event->slots[i]->visited = event->slots[i]->conflict = false;
        }
    }
    verdict_clear(&event->result);
    event->decided = walk_run(&decision.walk, &event->result);
}

static void
send_packet(const struct ofputil_packet_out *po, void *sink_)
{
    struct composer_sink *sink = sink_;

    sink->packet_out(sink, po);
}

/* Sends the copies that have not gone out in an earlier round. */
static void
deliver(struct composer *composer, struct event *event)
{
    struct module_verdict due = {.drop = false};
    struct ofputil_packet_out packet = {
        .packet = event->data,
        .packet_len = event->size,
        .buffer_id = event->buffer_id,
    };

    if (!event->was_forwarded) {
        verdict_assign(&due, &event->result);
    }
    verdict_subtract(&due, &event->sent);
    verdict_unite(&event->sent, &due);
    match_set_in_port(&packet.flow_metadata, event->flow.in_port.ofp_port);
    render_packet(&composer->real, &due, &packet, &event->flow, send_packet,
                  composer->real.sink);
    event->buffer_id = UINT32_MAX;
    verdict_clear(&due);
}

static void
count_outcome(const struct event *event)
{
    struct tallies tallies = {.n = 0};

    for (size_t i = 0; i < event->n_slots; i++) {
        const struct slot *slot = event->slots[i];

        if (slot && slot->visited) {
            slot->member->counters.conflicts += slot->conflict;
            if (event->result.n_copies && slot->state != SLOT_FAILED) {
                member_note_silence(slot->member, slot->call, &slot->verdict,
                                    &tallies);
            }
        }
    }
    for (size_t i = 0; i < tallies.n; i++) {
        ++*tallies.counters[i];
    }
}

static void
send_results(struct composer *composer, struct event *event)
{
    struct composer_sink *sink = composer->real.sink;
    struct reply *reply;

    deliver(composer, event);
    LIST_FOR_EACH (reply, node, &event->replies) {
        sink->packet_out(sink, &reply->packet_out);
    }
    event_clear_replies(event);
}

static void
finish(struct composer *composer, struct event *event, long long int now)
{
    if (!event->finished_before) {
        count_outcome(event);
    }
    event->finished_before = true;
    installed_invalidate(composer->members.installed, event->cookie);
    derive_rule(&composer->members, event, now);
    history_add(&composer->history, event);
    replay_keep(event, now);
    event_finish(event);
}

/* The packets leave first.  They need not wait for their rules to be made and
 * installed, and then their successors cannot overtake them by those rules. */
static void
finish_decided(struct composer *composer, long long int now)
{
    struct composer_sink *sink = composer->real.sink;
    struct event *event;
    size_t n = 0;

    LIST_FOR_EACH (event, node, &composer->events.queued) {
        if (!event->decided) {
            break;
        }
        send_results(composer, event);
        n++;
    }
    if (n && sink->flush) {
        sink->flush(sink);
    }
    while (n--) {
        finish(composer,
               CONTAINER_OF(ovs_list_front(&composer->events.queued),
                            struct event, node),
               now);
    }
}

static long long int
run_members(struct composer *composer, long long int now)
{
    long long int deadline = LLONG_MAX;

    for (size_t i = 0; i < composer->members.spec->n_modules; i++) {
        struct member *member = composer->members.at[i];
        long long int rules_next = vtables_run(member->vtables, now);

        member_expire_asks(member, now);
        consult_held(member, now);

        long long int asks_next = member_expire_asks(member, now);
        long long int replay_next = replay_run(member, now);
        deadline = MIN(MIN(deadline, replay_next), MIN(rules_next, asks_next));
    }
    return deadline;
}

long long int
composer_run(struct composer *composer, long long int now)
{
    struct event *event;

    LIST_FOR_EACH_POP (event, wake_node, &composer->events.derivable) {
        ovs_list_init(&event->wake_node);
        derive_rule(&composer->members, event, now);
    }
    run_members(composer, now);
    LIST_FOR_EACH_POP (event, wake_node, &composer->events.runnable) {
        ovs_list_init(&event->wake_node);
        decide(composer, event, now);
    }
    finish_decided(composer, now);

    /* Each of these can give the other something to do: the end of a use
     * restarts an idle timer, and an expiry invalidates what is installed. */
    installed_run(composer->members.installed, now);
    long long int members_next = run_members(composer, now);
    installed_run(composer->members.installed, now);
    long long int ahead_next =
        ahead_run(&composer->ahead, &composer->members, false, now);
    long long int installed_next =
        installed_run(composer->members.installed, now);
    return ovs_list_is_empty(&composer->events.runnable)
               ? MIN(MIN(members_next, ahead_next), installed_next)
               : now;
}

void
composer_settle(struct composer *composer, long long int now)
{
    installed_run(composer->members.installed, now);
    ahead_run(&composer->ahead, &composer->members, true, now);
}

bool
composer_recall(struct composer *composer, const struct match *match,
                composer_visitor *visit, void *aux)
{
    return history_recall(&composer->history, match, visit, aux);
}

void
composer_predict(struct composer *composer, const struct flow *flow,
                 composer_visitor *visit, void *aux)
{
    explain_flow(&composer->members, flow, visit, aux);
}
