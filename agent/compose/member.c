/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/member.h"

#include <limits.h>

#include "compose/groups.h"
#include "compose/installed.h"
#include "compose/meters.h"
#include "dp-packet.h"
#include "openvswitch/vlog.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(member);

static void
report_removed(const struct ofputil_flow_removed *removed, void *member_)
{
    struct member *member = member_;

    if (member->sink) {
        member->sink->flow_removed(member->sink, removed);
    }
}

void
member_report_item(struct member *member, enum item_kind kind,
                   const void *object, bool is_gone)
{
    struct item_observer *observer = member->all->observer;

    if (observer && !member_is_fabric(member)) {
        observer->changed(
            observer,
            &(struct table_item){kind, member->version, member, object},
            is_gone);
    }
}

static void
report_rule(const struct module_rule *rule, void *member)
{
    member_report_item(member, ITEM_RULE, rule, rule->removed != LLONG_MAX);
}

static void
report_resource(const struct resource *resource, void *member)
{
    member_report_item(member,
                       resource->all->kind == RESOURCE_GROUP ? ITEM_GROUP
                                                             : ITEM_METER,
                       resource, resource->removed);
}

static struct member *
member_create(struct members *all, const struct spec_module *module)
{
    struct member *member = xzalloc(sizeof *member);

    member->all = all;
    member->module = module;
    member->punts_misses = true;
    member->reasons = ~(1u << OFPR_INVALID_TTL);
    resources_init(&member->groups, RESOURCE_GROUP, all->real);
    resources_init(&member->meters, RESOURCE_METER, all->real);
    member->groups.changed = member->meters.changed = report_resource;
    member->groups.aux = member->meters.aux = member;
    member->vtables = vtables_create(report_removed, report_rule, member);
    asks_init(&member->asks);
    ovs_list_init(&member->held);
    ovs_list_init(&member->missed);
    return member;
}

static void
member_destroy(struct member *member)
{
    member_report_item(member, ITEM_MISSES, member->vtables, true);
    asks_destroy(&member->asks);
    vtables_destroy(member->vtables);
    groups_clear(&member->groups);
    meters_clear(&member->meters);
    resources_destroy(&member->groups);
    resources_destroy(&member->meters);
    free(member);
}

void
members_set_spec(struct members *all, const struct spec *spec)
{
    struct member *kept[SPEC_MAX_MODULES] = {NULL};

    for (size_t i = 0; i < SPEC_MAX_MODULES && all->at[i]; i++) {
        struct member *member = all->at[i];
        const struct spec_module *module =
            spec ? spec_find_module(spec, member->module->id) : NULL;

        if (module) {
            member->module = module;
            kept[module - spec->modules] = member;
        } else {
            member_destroy(member);
        }
    }
    for (size_t i = 0; spec && i < spec->n_modules; i++) {
        if (!kept[i]) {
            kept[i] = member_create(all, &spec->modules[i]);
        }
    }
    memcpy(all->at, kept, sizeof kept);
    all->spec = spec;
}

static void
set_state(struct member *member, enum member_state state, const char *cause)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(600, 1000);
    static const char *const names[] = {
        [MEMBER_DOWN] = "down",
        [MEMBER_UP] = "up",
        [MEMBER_STALLED] = "stalled",
    };

    if (member->state != state) {
        VLOG_DBG_RL(&rl, "module %s, switch %016" PRIx64 ": %s -> %s: %s",
                    member->module->id, member->all->real->dpid,
                    names[member->state], names[state], cause);
        member->state = state;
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
    return member->state == MEMBER_STALLED;
}

bool
member_fence_is_urgent(const struct member *member)
{
    return !member->sends_packet_outs || member->asks.n_unfenced > 1
           || !ovs_list_is_empty(&member->held);
}

struct vtables *
member_tables(const struct member *member)
{
    return member->vtables;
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
    sum->unopposed += counters->unopposed;
    sum->replayed += counters->replayed;
}

struct pipeline
member_pipeline(const struct member *member, const struct flow *flow,
                const struct edit *input, struct flow_wildcards *wc,
                struct trace *trace)
{
    /* An absent firewall's empty table must not read as "no opinion". */
    return (struct pipeline){
        .vtables = member->vtables,
        .groups = CONST_CAST(struct resources *, &member->groups),
        .meters = CONST_CAST(struct resources *, &member->meters),
        .reasons = member->reasons,
        .punts_misses =
            (member->punts_misses && member->reasons & 1u << OFPR_NO_MATCH)
            || (member->state == MEMBER_DOWN && !member->module->fails_open),
        .original = flow,
        .input = input,
        .wc = wc,
        .trace = trace,
    };
}

bool
member_must_be_asked(const struct member *member,
                     const struct pipeline *pipeline, bool may_ask)
{
    return pipeline->punts && (may_ask || member->state == MEMBER_DOWN);
}

void
member_interpret(const struct member *member, const struct spec_node *call,
                 struct module_verdict *verdict)
{
    /* The fabric's silence is what keeps a flood out of a loop. */
    if (member->module->copy_only) {
        verdict_clear(verdict);
    } else if (verdict_is_empty(verdict)
               && (call->drops_if_empty || member_is_fabric(member))) {
        verdict->drop = true;
    }
}

void
member_note_silence(struct member *member, const struct spec_node *call,
                    const struct module_verdict *verdict,
                    struct tallies *tallies)
{
    uint64_t *counter = &member->counters.unopposed;

    if (!member->forwards || !verdict_is_empty(verdict) || call->drops_if_empty
        || member->module->copy_only || member_is_fabric(member)) {
        return;
    }
    for (size_t i = 0; i < tallies->n; i++) {
        if (tallies->counters[i] == counter) {
            return;
        }
    }
    tallies->counters[tallies->n++] = counter;
}

void
members_finish_tallies(const struct members *all,
                       const struct module_verdict *result, uint64_t conflicts,
                       struct tallies *tallies)
{
    BUILD_ASSERT(SPEC_MAX_MODULES <= 64);

    tallies->n = result->n_copies ? tallies->n : 0;
    for (; conflicts; conflicts = zero_rightmost_1bit(conflicts)) {
        tallies->counters[tallies->n++] =
            &all->at[raw_ctz(conflicts)]->counters.conflicts;
    }
}

void
member_attach(struct member *member, struct member_sink *sink,
              bool punts_misses)
{
    member_set_up(member, false);
    member->sink = sink;
    if (sink) {
        member->punts_misses = punts_misses;
        member_set_reasons(member, ~(1u << OFPR_INVALID_TTL));
    }
}

void
member_set_reasons(struct member *member, uint32_t reasons)
{
    if (member->reasons != reasons) {
        member->reasons = reasons;
        installed_invalidate_all(member->all->installed);
    }
}

void
member_send_packet(struct member *member, const struct flow *flow,
                   const struct punt *punt, const struct dp_packet *packet,
                   uint32_t ask_id)
{
    struct ofputil_packet_in pin = {
        .packet = dp_packet_data(packet),
        .packet_len = dp_packet_size(packet),
        .reason = punt->reason,
        .table_id = punt->table_id,
        .cookie = punt->cookie,
    };
    struct flow metadata = {
        .in_port = flow->in_port,
        .metadata = punt->metadata,
        .tunnel.tun_id = flow->tunnel.tun_id,
    };
    struct edit beside = edit_beside_packet(&punt->edit);

    memcpy(metadata.regs, punt->regs, sizeof metadata.regs);
    edit_apply(&beside, &metadata);
    flow_get_metadata(&metadata, &pin.flow_metadata);
    member->counters.events++;
    member->sink->packet_in(member->sink, &pin, ask_id);
}

void
member_fail_slot(struct slot *slot)
{
    struct member *member = slot->member;

    slot->state = SLOT_FAILED;
    slot->was_absent =
        member->state == MEMBER_DOWN && !member->module->copy_only;
    member->counters.failures++;
}

static void
give_up(struct ask *ask)
{
    if (ask->slot && ask->slot->state == SLOT_ASKED) {
        member_fail_slot(ask->slot);
        slot_changed(ask->slot);
    }
    ask_orphan(ask);
}

long long int
member_expire_asks(struct member *member, long long int now)
{
    long long int deadline = LLONG_MAX;
    struct ask *ask;

    asks_trim(&member->asks, now);
    LIST_FOR_EACH (ask, node, &member->asks.unfenced) {
        long long int due = ask->sent + member->module->fence_timeout * 1000LL;

        if (due > now) {
            deadline = due;
            break;
        } else if (!ask->timed_out) {
            ask->timed_out = true;
            set_state(member, MEMBER_STALLED,
                      "an event passed its fenceTimeOut");
            member->counters.timeouts++;
            give_up(ask);
        }
    }
    return deadline;
}

void
member_catch_up(struct member *member)
{
    const struct ovs_list *unfenced = &member->asks.unfenced;

    if (member->state == MEMBER_STALLED
        && (ovs_list_is_empty(unfenced)
            || !CONTAINER_OF(ovs_list_front(unfenced), struct ask, node)
                    ->timed_out)) {
        set_state(member, MEMBER_UP, "it finished its overdue events");
    }
}

void
member_set_up(struct member *member, bool up)
{
    if (up == (member->state != MEMBER_DOWN)) {
        return;
    }
    set_state(member, up ? MEMBER_UP : MEMBER_DOWN,
              up ? "its handshake is over" : "its connection ended");
    installed_invalidate_all(member->all->installed);

    /* The asks stay known, so that a late packet-out is not mistaken for a
     * packet of the module's own. */
    struct ask *ask;
    LIST_FOR_EACH_SAFE (ask, node, &member->asks.unfenced) {
        give_up(ask);
        asks_fence(&member->asks, ask);
        member->sends_packet_outs = false;
    }
}
