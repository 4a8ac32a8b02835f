/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/virtual-tables.h"

#include <limits.h>

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-monitor.h"
#include "flow.h"
#include "ovs-compat.h"
#include "util.h"

struct table {
    struct classifier rules;
    struct dependency_index dependencies;
    uint64_t n_lookups;
    uint64_t n_matches;
};

struct vtables {
    struct table *tables[VTABLES_TABLES]; /* Made on first use. */
    struct heap timers;                   /* Every rule, soonest on top. */
    size_t action_bytes;
    uint64_t version;
    uint8_t misses[VTABLES_TABLES]; /* OFPUTIL_TABLE_MISS_*. */
    vtables_removed_func *report_removed;
    vtables_changed_func *report_changed;
    void *aux;
};

/* What a flow-mod or a statistics request selects. */
struct criteria {
    const struct minimatch *match;
    bool strict;
    int priority;
    uint8_t table_id;
    ovs_be64 cookie;
    ovs_be64 cookie_mask;
    ofp_port_t out_port;
    uint32_t out_group;
};

struct selection {
    struct module_rule **rules;
    size_t n;
    size_t allocated;
};

struct vtables *
vtables_create(vtables_removed_func *report_removed,
               vtables_changed_func *report_changed, void *aux)
{
    struct vtables *vtables = xzalloc(sizeof *vtables);

    heap_init(&vtables->timers);
    vtables->report_removed = report_removed;
    vtables->report_changed = report_changed;
    vtables->aux = aux;
    return vtables;
}

static struct table *
get_table(struct vtables *vtables, uint8_t table_id)
{
    struct table *table = vtables->tables[table_id];

    if (!table) {
        table = vtables->tables[table_id] = xzalloc(sizeof *table);
        classifier_init(&table->rules, flow_segment_u64s);
        dependency_index_init(&table->dependencies);
    }
    return table;
}

static long long int
hard_deadline(const struct module_rule *rule)
{
    return rule->hard_timeout
               ? rule->created + rule->hard_timeout * USEC_PER_SEC
               : LLONG_MAX;
}

/* While a rule is in use the switch watches for idleness instead: an installed
 * rule's idle timeout is no longer than that of any rule behind it. */
static long long int
deadline(const struct module_rule *rule)
{
    long long int idle = rule->idle_timeout && ovs_list_is_empty(&rule->uses)
                             ? rule->used + rule->idle_timeout * USEC_PER_SEC
                             : LLONG_MAX;

    return MIN(idle, hard_deadline(rule));
}

static void
set_timer(struct module_rule *rule)
{
    heap_change(&rule->vtables->timers, &rule->timer,
                LLONG_MAX - deadline(rule));
}

static void
get_duration(const struct module_rule *rule, long long int now, uint32_t *sec,
             uint32_t *nsec)
{
    *sec = (now - rule->created) / USEC_PER_SEC;
    *nsec = (now - rule->created) % USEC_PER_SEC * 1000;
}

static void
free_rule(struct module_rule *rule)
{
    if (rule->flags & OFPUTIL_FF_SEND_FLOW_REM
        && rule->vtables->report_removed) {
        struct ofputil_flow_removed removed = {
            .cookie = rule->cookie,
            .priority = rule->cr.priority,
            .reason = rule->reason,
            .table_id = rule->table_id,
            .idle_timeout = rule->idle_timeout,
            .hard_timeout = rule->hard_timeout,
            .packet_count = rule->n_packets,
            .byte_count = rule->n_bytes,
        };

        minimatch_expand(&rule->cr.match, &removed.match);
        get_duration(rule, rule->removed, &removed.duration_sec,
                     &removed.duration_nsec);
        rule->vtables->report_removed(&removed, rule->vtables->aux);
    }
    rule->vtables->action_bytes -= rule->ofpacts_len;
    cls_rule_destroy(&rule->cr);
    free(rule->ofpacts);
    free(rule);
}

static void
invalidate_uses(struct module_rule *rule)
{
    struct vtables_use *use;

    rule->vtables->version++;
    LIST_FOR_EACH (use, node, &rule->uses) {
        dependency_owner_invalidate(use->dependency.owner);
    }
}

static void
report_change(const struct module_rule *rule)
{
    if (rule->vtables->report_changed) {
        rule->vtables->report_changed(rule, rule->vtables->aux);
    }
}

static void
remove_rule(struct module_rule *rule, uint8_t reason, long long int now)
{
    struct vtables *vtables = rule->vtables;

    classifier_remove_assert(&vtables->tables[rule->table_id]->rules,
                             &rule->cr);
    heap_remove(&vtables->timers, &rule->timer);
    rule->removed = now;
    rule->reason = reason;
    report_change(rule);
    invalidate_uses(rule);
    if (ovs_list_is_empty(&rule->uses)) {
        free_rule(rule);
    }
}

static struct module_rule *
soonest(const struct vtables *vtables)
{
    return heap_is_empty(&vtables->timers)
               ? NULL
               : CONTAINER_OF(heap_max(&vtables->timers), struct module_rule,
                              timer);
}

void
vtables_destroy(struct vtables *vtables)
{
    for (struct module_rule *rule; (rule = soonest(vtables));) {
        rule->flags = 0;
        remove_rule(rule, OFPRR_DELETE, 0);
    }
    for (size_t i = 0; i < VTABLES_TABLES; i++) {
        if (vtables->tables[i]) {
            classifier_destroy(&vtables->tables[i]->rules);
            dependency_index_destroy(&vtables->tables[i]->dependencies);
            free(vtables->tables[i]);
        }
    }
    heap_destroy(&vtables->timers);
    free(vtables);
}

long long int
vtables_run(struct vtables *vtables, long long int now)
{
    for (struct module_rule *rule; (rule = soonest(vtables));) {
        long long int timer = LLONG_MAX - (long long int) rule->timer.priority;

        if (timer > now) {
            return timer;
        } else if (deadline(rule) > now) {
            set_timer(rule);
        } else {
            bool is_hard = hard_deadline(rule) <= now;

            remove_rule(
                rule, is_hard ? OFPRR_HARD_TIMEOUT : OFPRR_IDLE_TIMEOUT, now);
        }
    }
    return LLONG_MAX;
}

struct ofputil_flow_mod
module_rule_flow_mod(const struct module_rule *rule)
{
    return (struct ofputil_flow_mod){
        .command = OFPFC_ADD,
        .table_id = rule->table_id,
        .match = rule->cr.match,
        .priority = rule->cr.priority,
        .new_cookie = rule->cookie,
        .flags = rule->flags,
        .idle_timeout = rule->idle_timeout,
        .hard_timeout = rule->hard_timeout,
        .importance = rule->importance,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .ofpacts = rule->ofpacts,
        .ofpacts_len = rule->ofpacts_len,
    };
}

void
vtables_visit(const struct vtables *vtables,
              void (*visit)(const struct module_rule *, void *), void *aux)
{
    const struct module_rule *rule;

    HEAP_FOR_EACH(rule, timer, &vtables->timers)
    {
        visit(rule, aux);
    }
}

void
vtables_visit_table(struct vtables *vtables, uint8_t table_id,
                    void (*visit)(const struct module_rule *, void *),
                    void *aux)
{
    const struct module_rule *rule;

    CLS_FOR_EACH (rule, cr, &get_table(vtables, table_id)->rules) {
        visit(rule, aux);
    }
}

uint64_t
vtables_version(const struct vtables *vtables)
{
    return vtables->version;
}

void
vtables_remove_if(struct vtables *vtables,
                  bool (*is_doomed)(const struct module_rule *, void *),
                  void *aux, uint8_t reason, long long int now)
{
    struct module_rule **doomed =
        xmalloc(vtables_count(vtables) * sizeof(struct module_rule *));
    struct module_rule *rule;
    size_t n = 0;

    HEAP_FOR_EACH(rule, timer, &vtables->timers)
    {
        if (is_doomed(rule, aux)) {
            doomed[n++] = rule;
        }
    }
    for (size_t i = 0; i < n; i++) {
        remove_rule(doomed[i], reason, now);
    }
    free(doomed);
}

void
vtables_set_miss(struct vtables *vtables, uint8_t table_id,
                 enum ofputil_table_miss miss)
{
    vtables->misses[table_id] = miss;
}

enum ofputil_table_miss
vtables_miss(const struct vtables *vtables, uint8_t table_id)
{
    return vtables->misses[table_id];
}

static struct module_rule *
rule_cast(const struct cls_rule *cr)
{
    return cr ? CONTAINER_OF(cr, struct module_rule, cr) : NULL;
}

static void
consider(struct module_rule *rule, const struct criteria *criteria,
         struct selection *selection)
{
    if (rule && !((rule->cookie ^ criteria->cookie) & criteria->cookie_mask)
        && (criteria->out_group == OFPG_ANY
            || ofpacts_output_to_group(rule->ofpacts, rule->ofpacts_len,
                                       criteria->out_group))
        && (criteria->out_port == OFPP_ANY
            || ofpacts_output_to_port(rule->ofpacts, rule->ofpacts_len,
                                      criteria->out_port))) {
        if (selection->n == selection->allocated) {
            selection->rules =
                x2nrealloc(selection->rules, &selection->allocated,
                           sizeof(struct module_rule *));
        }
        selection->rules[selection->n++] = rule;
    }
}

/* The caller frees the result's 'rules'. */
static struct selection
select_rules(const struct vtables *vtables, const struct criteria *criteria)
{
    struct selection selection = {NULL, 0, 0};
    struct cls_rule target;

    cls_rule_init_from_minimatch(&target, criteria->match, criteria->priority);
    for (int i = 0; i < VTABLES_TABLES; i++) {
        const struct table *table = vtables->tables[i];
        struct module_rule *rule;

        if (!table
            || (criteria->table_id != i && criteria->table_id != OFPTT_ALL)) {
            continue;
        } else if (criteria->strict) {
            consider(rule_cast(classifier_find_rule_exactly(
                         &table->rules, &target, OVS_VERSION_MAX)),
                     criteria, &selection);
            continue;
        }
        CLS_FOR_EACH_TARGET (rule, cr, &table->rules, &target,
                             OVS_VERSION_MAX) {
            consider(rule, criteria, &selection);
        }
    }
    cls_rule_destroy(&target);
    return selection;
}

/* Packets that the switch has counted but not yet reported must not count.
 * That is not worth new rules when a module only repeats itself at once. */
static void
reset_counts(struct module_rule *rule, long long int now)
{
    struct vtables_use *use;

    if (now > rule->created + USEC_PER_SEC) {
        invalidate_uses(rule);
    }
    LIST_FOR_EACH (use, node, &rule->uses) {
        use->predates_reset = use->dependency.owner->invalidated;
    }
    rule->n_packets = rule->n_bytes = 0;
}

static void
set_actions(struct module_rule *rule, const struct ofputil_flow_mod *fm,
            long long int now)
{
    if (!ofpacts_equal(rule->ofpacts, rule->ofpacts_len, fm->ofpacts,
                       fm->ofpacts_len)) {
        free(rule->ofpacts);
        rule->vtables->action_bytes += fm->ofpacts_len - rule->ofpacts_len;
        rule->ofpacts = xmemdup(fm->ofpacts, fm->ofpacts_len);
        rule->ofpacts_len = fm->ofpacts_len;
        invalidate_uses(rule);
    }
    if (fm->flags & OFPUTIL_FF_RESET_COUNTS) {
        reset_counts(rule, now);
    }
}

/* Whether 'rules' may all be given the actions of 'fm'.  NULL is a new one. */
static bool
has_room_for_actions(const struct vtables *vtables,
                     const struct ofputil_flow_mod *fm,
                     struct module_rule *const *rules, size_t n_rules)
{
    uint64_t bytes = vtables->action_bytes;

    for (size_t i = 0; i < n_rules; i++) {
        bytes += fm->ofpacts_len;
        bytes -= rules[i] ? rules[i]->ofpacts_len : 0;
    }
    return bytes <= VTABLES_MAX_ACTION_BYTES;
}

static enum ofperr
insert_rule(struct vtables *vtables, uint8_t table_id,
            const struct ofputil_flow_mod *fm, struct module_rule **rulep)
{
    if (vtables_count(vtables) >= VTABLES_MAX_RULES) {
        return OFPERR_OFPFMFC_TABLE_FULL;
    }

    struct table *table = vtables->tables[table_id];
    struct module_rule *rule = xzalloc(sizeof *rule);
    cls_rule_init_from_minimatch(&rule->cr, &fm->match, fm->priority);
    if (fm->flags & OFPUTIL_FF_CHECK_OVERLAP
        && classifier_rule_overlaps(&table->rules, &rule->cr,
                                    OVS_VERSION_MAX)) {
        cls_rule_destroy(&rule->cr);
        free(rule);
        return OFPERR_OFPFMFC_OVERLAP;
    }

    vtables->version++;
    rule->vtables = vtables;
    rule->table_id = table_id;
    rule->removed = LLONG_MAX;
    ovs_list_init(&rule->uses);
    heap_insert(&vtables->timers, &rule->timer, 0);
    classifier_insert(&table->rules, &rule->cr, OVS_VERSION_MIN, NULL, 0);
    dependency_index_invalidate(&table->dependencies, &fm->match,
                                fm->priority);
    *rulep = rule;
    return 0;
}

static uint8_t
table_to_add_to(const struct ofputil_flow_mod *fm)
{
    return fm->table_id == OFPTT_ALL ? 0 : fm->table_id;
}

struct module_rule *
vtables_find(struct vtables *vtables, const struct ofputil_flow_mod *fm)
{
    return rule_cast(classifier_find_minimatch_exactly(
        &get_table(vtables, table_to_add_to(fm))->rules, &fm->match,
        fm->priority, OVS_VERSION_MAX));
}

static enum ofperr
add_rule(struct vtables *vtables, const struct ofputil_flow_mod *fm,
         long long int now)
{
    struct module_rule *rule = vtables_find(vtables, fm);

    if (!has_room_for_actions(vtables, fm, &rule, 1)) {
        return OFPERR_OFPFMFC_TABLE_FULL;
    } else if (!rule) {
        enum ofperr error =
            insert_rule(vtables, table_to_add_to(fm), fm, &rule);

        if (error) {
            return error;
        }
    } else if (fm->idle_timeout != rule->idle_timeout
               || fm->hard_timeout != rule->hard_timeout) {
        invalidate_uses(rule);
    }

    /* Learning switches add the same rule again for each packet in flight.
     * Updating it in place leaves what is installed alone. */
    set_actions(rule, fm, now);
    rule->cookie = fm->new_cookie;
    rule->flags = fm->flags & OFPUTIL_FF_STATE;
    rule->idle_timeout = fm->idle_timeout;
    rule->hard_timeout = fm->hard_timeout;
    rule->importance = fm->importance;
    rule->created = rule->used = now;
    set_timer(rule);
    report_change(rule);
    return 0;
}

static bool
is_deletion(const struct ofputil_flow_mod *fm)
{
    return fm->command == OFPFC_DELETE || fm->command == OFPFC_DELETE_STRICT;
}

/* OpenFlow 1.0 turns a modification of nothing into an addition. */
static bool
adds_if_unmatched(const struct ofputil_flow_mod *fm)
{
    return !is_deletion(fm) && !fm->cookie_mask
           && fm->new_cookie != OVS_BE64_MAX;
}

static struct selection
select_for_flow_mod(const struct vtables *vtables,
                    const struct ofputil_flow_mod *fm)
{
    struct criteria criteria = {
        .match = &fm->match,
        .strict = fm->command == OFPFC_MODIFY_STRICT
                  || fm->command == OFPFC_DELETE_STRICT,
        .priority = fm->priority,
        .table_id = fm->table_id,
        .cookie = fm->cookie,
        .cookie_mask = fm->cookie_mask,
        .out_port = is_deletion(fm) ? fm->out_port : OFPP_ANY,
        .out_group = is_deletion(fm) ? fm->out_group : OFPG_ANY,
    };

    return select_rules(vtables, &criteria);
}

bool
vtables_modifies_nothing(const struct vtables *vtables,
                         const struct ofputil_flow_mod *fm)
{
    if (fm->command == OFPFC_ADD || adds_if_unmatched(fm)) {
        return false;
    }

    struct selection selection = select_for_flow_mod(vtables, fm);
    free(selection.rules);
    return !selection.n;
}

enum ofperr
vtables_modify(struct vtables *vtables, const struct ofputil_flow_mod *fm,
               long long int now)
{
    if (fm->table_id >= VTABLES_TABLES && fm->table_id != OFPTT_ALL) {
        return OFPERR_OFPFMFC_BAD_TABLE_ID;
    } else if (fm->command == OFPFC_ADD) {
        return add_rule(vtables, fm, now);
    }

    bool deletes = is_deletion(fm);
    struct selection selection = select_for_flow_mod(vtables, fm);
    bool fits =
        deletes
        || has_room_for_actions(vtables, fm, selection.rules, selection.n);

    for (size_t i = 0; i < selection.n && fits; i++) {
        struct module_rule *rule = selection.rules[i];

        if (deletes) {
            remove_rule(rule, OFPRR_DELETE, now);
        } else {
            set_actions(rule, fm, now);
            rule->cookie = fm->modify_cookie ? fm->new_cookie : rule->cookie;
            report_change(rule);
        }
    }
    free(selection.rules);

    if (!selection.n && adds_if_unmatched(fm)) {
        return add_rule(vtables, fm, now);
    }
    return fits ? 0 : OFPERR_OFPFMFC_TABLE_FULL;
}

struct module_rule *
vtables_lookup(struct vtables *vtables, uint8_t table_id, struct flow *flow,
               struct flow_wildcards *wc)
{
    return rule_cast(compat_classifier_lookup(
        &get_table(vtables, table_id)->rules, OVS_VERSION_MAX, flow, wc));
}

size_t
vtables_count(const struct vtables *vtables)
{
    return heap_count(&vtables->timers);
}

bool
vtables_may_fill_up(const struct vtables *vtables, size_t n, size_t size)
{
    return vtables_count(vtables) + n > VTABLES_MAX_RULES
           || vtables->action_bytes + (uint64_t) n * size
                  > VTABLES_MAX_ACTION_BYTES;
}

struct vtables_table_stats
vtables_table_stats(const struct vtables *vtables, uint8_t table_id)
{
    const struct table *table = vtables->tables[table_id];

    if (!table) {
        return (struct vtables_table_stats){0, 0, 0};
    }
    return (struct vtables_table_stats){classifier_count(&table->rules),
                                        table->n_lookups, table->n_matches};
}

void
vtables_dump(struct vtables *vtables,
             const struct ofputil_flow_stats_request *request,
             long long int now,
             void (*visit)(const struct ofputil_flow_stats *, void *aux),
             void *aux)
{
    struct minimatch match;
    minimatch_init(&match, &request->match);

    struct selection selection =
        select_rules(vtables, &(struct criteria){
                                  .match = &match,
                                  .table_id = request->table_id,
                                  .cookie = request->cookie,
                                  .cookie_mask = request->cookie_mask,
                                  .out_port = request->out_port,
                                  .out_group = request->out_group,
                              });
    for (size_t i = 0; i < selection.n; i++) {
        const struct module_rule *rule = selection.rules[i];
        struct ofputil_flow_stats stats = {
            .cookie = rule->cookie,
            .table_id = rule->table_id,
            .priority = rule->cr.priority,
            .idle_timeout = rule->idle_timeout,
            .hard_timeout = rule->hard_timeout,
            .importance = rule->importance,
            .idle_age = -1,
            .hard_age = -1,
            .packet_count = rule->n_packets,
            .byte_count = rule->n_bytes,
            .ofpacts = rule->ofpacts,
            .ofpacts_len = rule->ofpacts_len,
            .flags = rule->flags,
        };

        minimatch_expand(&rule->cr.match, &stats.match);
        get_duration(rule, now, &stats.duration_sec, &stats.duration_nsec);
        visit(&stats, aux);
    }
    free(selection.rules);
    minimatch_destroy(&match);
}

void
vtables_credit(const struct vtables_hit *hit, uint64_t n_packets,
               uint64_t n_bytes, long long int when)
{
    struct table *table = hit->vtables->tables[hit->table_id];
    struct module_rule *rule = hit->rule;

    table->n_lookups += n_packets;
    if (rule) {
        table->n_matches += n_packets;
        rule->n_packets += n_packets;
        rule->n_bytes += n_bytes;
        rule->used = MAX(rule->used, when);
    }
}

void
vtables_use_begin(struct vtables_use *use, const struct vtables_hit *hit,
                  const struct match *match, struct dependency_owner *owner)
{
    use->hit = *hit;
    use->predates_reset = false;
    dependency_init(&use->dependency,
                    &hit->vtables->tables[hit->table_id]->dependencies, owner,
                    match, hit->rule ? hit->rule->cr.priority : -1);
    if (hit->rule) {
        ovs_list_push_back(&hit->rule->uses, &use->node);
    }
}

void
vtables_use_credit(const struct vtables_use *use, uint64_t n_packets,
                   uint64_t n_bytes, long long int when)
{
    vtables_credit(&use->hit, n_packets, n_bytes, when);
    if (use->predates_reset) {
        use->hit.rule->n_packets -= n_packets;
        use->hit.rule->n_bytes -= n_bytes;
    }
}

void
vtables_use_end(struct vtables_use *use)
{
    struct module_rule *rule = use->hit.rule;

    dependency_destroy(&use->dependency);
    if (rule) {
        ovs_list_remove(&use->node);
        if (rule->removed == LLONG_MAX) {
            set_timer(rule);
        } else if (ovs_list_is_empty(&rule->uses)) {
            free_rule(rule);
        }
    }
}
