#include <config.h>

#include "compose/rulebook.h"

#include <limits.h>

#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-monitor.h"
#include "flow.h"
#include "ovs-compat.h"
#include "util.h"

struct table {
    struct classifier rules;
    struct footprint_index footprints;
    uint64_t n_lookups;
    uint64_t n_matches;
};

struct rulebook {
    struct table *tables[RULEBOOK_TABLES]; /* Made on first use. */
    struct heap timers;                    /* Every rule, soonest on top. */
    size_t action_bytes;
    rulebook_removed_func *report_removed;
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

struct rulebook *
rulebook_create(rulebook_removed_func *report_removed, void *aux)
{
    struct rulebook *book = xzalloc(sizeof *book);

    heap_init(&book->timers);
    book->report_removed = report_removed;
    book->aux = aux;
    return book;
}

static struct table *
get_table(struct rulebook *book, uint8_t table_id)
{
    struct table *table = book->tables[table_id];

    if (!table) {
        table = book->tables[table_id] = xzalloc(sizeof *table);
        classifier_init(&table->rules, flow_segment_u64s);
        footprint_index_init(&table->footprints);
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
    heap_change(&rule->book->timers, &rule->timer, LLONG_MAX - deadline(rule));
}

static void
get_duration(const struct module_rule *rule, long long int now, uint32_t *sec,
             uint32_t *nsec)
{
    *sec = (now - rule->created) / USEC_PER_SEC;
    *nsec = (now - rule->created) % USEC_PER_SEC * 1000;
}

static void
bury(struct module_rule *rule)
{
    if (rule->flags & OFPUTIL_FF_SEND_FLOW_REM) {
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
        rule->book->report_removed(&removed, rule->book->aux);
    }
    rule->book->action_bytes -= rule->ofpacts_len;
    cls_rule_destroy(&rule->cr);
    free(rule->ofpacts);
    free(rule);
}

static void
spoil_uses(struct module_rule *rule)
{
    struct rulebook_use *use;

    LIST_FOR_EACH (use, node, &rule->uses) {
        footprint_owner_spoil(use->footprint.owner);
    }
}

static void
remove_rule(struct module_rule *rule, uint8_t reason, long long int now)
{
    struct rulebook *book = rule->book;

    classifier_remove_assert(&book->tables[rule->table_id]->rules, &rule->cr);
    heap_remove(&book->timers, &rule->timer);
    rule->removed = now;
    rule->reason = reason;
    spoil_uses(rule);
    if (ovs_list_is_empty(&rule->uses)) {
        bury(rule);
    }
}

static struct module_rule *
soonest(const struct rulebook *book)
{
    return heap_is_empty(&book->timers)
               ? NULL
               : CONTAINER_OF(heap_max(&book->timers), struct module_rule,
                              timer);
}

void
rulebook_destroy(struct rulebook *book)
{
    for (struct module_rule *rule; (rule = soonest(book));) {
        rule->flags = 0;
        remove_rule(rule, OFPRR_DELETE, 0);
    }
    for (size_t i = 0; i < RULEBOOK_TABLES; i++) {
        if (book->tables[i]) {
            classifier_destroy(&book->tables[i]->rules);
            footprint_index_destroy(&book->tables[i]->footprints);
            free(book->tables[i]);
        }
    }
    heap_destroy(&book->timers);
    free(book);
}

long long int
rulebook_run(struct rulebook *book, long long int now)
{
    for (struct module_rule *rule; (rule = soonest(book));) {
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
        && criteria->out_group == OFPG_ANY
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
select_rules(const struct rulebook *book, const struct criteria *criteria)
{
    struct selection selection = {NULL, 0, 0};
    struct cls_rule target;

    cls_rule_init_from_minimatch(&target, criteria->match, criteria->priority);
    for (int i = 0; i < RULEBOOK_TABLES; i++) {
        const struct table *table = book->tables[i];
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

static void
set_actions(struct module_rule *rule, const struct ofputil_flow_mod *fm)
{
    if (!ofpacts_equal(rule->ofpacts, rule->ofpacts_len, fm->ofpacts,
                       fm->ofpacts_len)) {
        free(rule->ofpacts);
        rule->book->action_bytes += fm->ofpacts_len - rule->ofpacts_len;
        rule->ofpacts = xmemdup(fm->ofpacts, fm->ofpacts_len);
        rule->ofpacts_len = fm->ofpacts_len;
        spoil_uses(rule);
    }
    if (fm->flags & OFPUTIL_FF_RESET_COUNTS) {
        rule->n_packets = rule->n_bytes = 0;
    }
}

/* Whether 'rules' may all be given the actions of 'fm'.  NULL is a new one. */
static bool
has_room_for_actions(const struct rulebook *book,
                     const struct ofputil_flow_mod *fm,
                     struct module_rule *const *rules, size_t n_rules)
{
    uint64_t bytes = book->action_bytes;

    for (size_t i = 0; i < n_rules; i++) {
        bytes += fm->ofpacts_len;
        bytes -= rules[i] ? rules[i]->ofpacts_len : 0;
    }
    return bytes <= RULEBOOK_MAX_ACTION_BYTES;
}

static enum ofperr
insert_rule(struct rulebook *book, uint8_t table_id,
            const struct ofputil_flow_mod *fm, struct module_rule **rulep)
{
    if (rulebook_count(book) >= RULEBOOK_MAX_RULES) {
        return OFPERR_OFPFMFC_TABLE_FULL;
    }

    struct table *table = book->tables[table_id];
    struct module_rule *rule = xzalloc(sizeof *rule);
    cls_rule_init_from_minimatch(&rule->cr, &fm->match, fm->priority);
    if (fm->flags & OFPUTIL_FF_CHECK_OVERLAP
        && classifier_rule_overlaps(&table->rules, &rule->cr,
                                    OVS_VERSION_MAX)) {
        cls_rule_destroy(&rule->cr);
        free(rule);
        return OFPERR_OFPFMFC_OVERLAP;
    }

    rule->book = book;
    rule->table_id = table_id;
    rule->removed = LLONG_MAX;
    ovs_list_init(&rule->uses);
    heap_insert(&book->timers, &rule->timer, 0);
    classifier_insert(&table->rules, &rule->cr, OVS_VERSION_MIN, NULL, 0);
    footprint_index_spoil(&table->footprints, &fm->match, fm->priority);
    *rulep = rule;
    return 0;
}

static enum ofperr
add_rule(struct rulebook *book, const struct ofputil_flow_mod *fm,
         long long int now)
{
    uint8_t table_id = fm->table_id == OFPTT_ALL ? 0 : fm->table_id;
    struct module_rule *rule = rule_cast(classifier_find_minimatch_exactly(
        &get_table(book, table_id)->rules, &fm->match, fm->priority,
        OVS_VERSION_MAX));

    if (!has_room_for_actions(book, fm, &rule, 1)) {
        return OFPERR_OFPFMFC_TABLE_FULL;
    } else if (!rule) {
        enum ofperr error = insert_rule(book, table_id, fm, &rule);

        if (error) {
            return error;
        }
    } else if (fm->idle_timeout != rule->idle_timeout
               || fm->hard_timeout != rule->hard_timeout) {
        spoil_uses(rule);
    }

    /* Learning switches add the same rule again for each packet in flight.
     * Updating it in place leaves what is installed alone. */
    set_actions(rule, fm);
    rule->cookie = fm->new_cookie;
    rule->flags = fm->flags & OFPUTIL_FF_STATE;
    rule->idle_timeout = fm->idle_timeout;
    rule->hard_timeout = fm->hard_timeout;
    rule->created = rule->used = now;
    set_timer(rule);
    return 0;
}

enum ofperr
rulebook_modify(struct rulebook *book, const struct ofputil_flow_mod *fm,
                long long int now)
{
    if (fm->table_id >= RULEBOOK_TABLES && fm->table_id != OFPTT_ALL) {
        return OFPERR_OFPFMFC_BAD_TABLE_ID;
    } else if (fm->command == OFPFC_ADD) {
        return add_rule(book, fm, now);
    }

    bool deletes =
        fm->command == OFPFC_DELETE || fm->command == OFPFC_DELETE_STRICT;
    struct selection selection =
        select_rules(book, &(struct criteria){
                               .match = &fm->match,
                               .strict = fm->command == OFPFC_MODIFY_STRICT
                                         || fm->command == OFPFC_DELETE_STRICT,
                               .priority = fm->priority,
                               .table_id = fm->table_id,
                               .cookie = fm->cookie,
                               .cookie_mask = fm->cookie_mask,
                               .out_port = deletes ? fm->out_port : OFPP_ANY,
                               .out_group = deletes ? fm->out_group : OFPG_ANY,
                           });
    bool fits =
        deletes
        || has_room_for_actions(book, fm, selection.rules, selection.n);

    for (size_t i = 0; i < selection.n && fits; i++) {
        struct module_rule *rule = selection.rules[i];

        if (deletes) {
            remove_rule(rule, OFPRR_DELETE, now);
        } else {
            set_actions(rule, fm);
            rule->cookie = fm->modify_cookie ? fm->new_cookie : rule->cookie;
        }
    }
    free(selection.rules);

    /* OpenFlow 1.0 turns a modification of nothing into an addition. */
    if (!deletes && !selection.n && !fm->cookie_mask
        && fm->new_cookie != OVS_BE64_MAX) {
        return add_rule(book, fm, now);
    }
    return fits ? 0 : OFPERR_OFPFMFC_TABLE_FULL;
}

struct module_rule *
rulebook_lookup(struct rulebook *book, uint8_t table_id, struct flow *flow,
                struct flow_wildcards *wc)
{
    return rule_cast(compat_classifier_lookup(
        &get_table(book, table_id)->rules, OVS_VERSION_MAX, flow, wc));
}

size_t
rulebook_count(const struct rulebook *book)
{
    return heap_count(&book->timers);
}

struct rulebook_table_stats
rulebook_table_stats(const struct rulebook *book, uint8_t table_id)
{
    const struct table *table = book->tables[table_id];

    if (!table) {
        return (struct rulebook_table_stats){0, 0, 0};
    }
    return (struct rulebook_table_stats){classifier_count(&table->rules),
                                         table->n_lookups, table->n_matches};
}

void
rulebook_dump(struct rulebook *book,
              const struct ofputil_flow_stats_request *request,
              long long int now,
              void (*visit)(const struct ofputil_flow_stats *, void *aux),
              void *aux)
{
    struct minimatch match;
    minimatch_init(&match, &request->match);

    struct selection selection =
        select_rules(book, &(struct criteria){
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
rulebook_credit(const struct rulebook_hit *hit, uint64_t n_packets,
                uint64_t n_bytes, long long int when)
{
    struct table *table = hit->book->tables[hit->table_id];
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
rulebook_use_begin(struct rulebook_use *use, const struct rulebook_hit *hit,
                   const struct match *match, struct footprint_owner *owner)
{
    use->hit = *hit;
    footprint_init(&use->footprint,
                   &hit->book->tables[hit->table_id]->footprints, owner, match,
                   hit->rule ? hit->rule->cr.priority : -1);
    if (hit->rule) {
        ovs_list_push_back(&hit->rule->uses, &use->node);
    }
}

void
rulebook_use_end(struct rulebook_use *use)
{
    struct module_rule *rule = use->hit.rule;

    footprint_destroy(&use->footprint);
    if (rule) {
        ovs_list_remove(&use->node);
        if (rule->removed == LLONG_MAX) {
            set_timer(rule);
        } else if (ovs_list_is_empty(&rule->uses)) {
            bury(rule);
        }
    }
}
