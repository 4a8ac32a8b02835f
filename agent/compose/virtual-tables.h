/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_VIRTUAL_TABLES_H
#define DAIM_COMPOSE_VIRTUAL_TABLES_H 1

/* The flow tables that one module believes one switch to have.
 *
 * These rules never reach the switch.  The rules that do each hold a "use" of
 * the ones they were derived from, and through it they are invalidated by a
 * change, report their counters, and keep an idle timeout from running out.
 *
 * Throughout compose/, time is in microseconds. */

#include "classifier.h"
#include "compose/dependency.h"
#include "heap.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-table.h"

struct ofputil_flow_removed;
struct vtables;

#define VTABLES_TABLES 254
#define VTABLES_MAX_RULES 100000
#define VTABLES_MAX_ACTION_BYTES (64 << 20)

#define USEC_PER_SEC 1000000LL

struct module_rule {
    struct cls_rule cr;
    struct vtables *vtables;
    uint8_t table_id;
    ovs_be64 cookie;
    enum ofputil_flow_mod_flags flags;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint16_t importance;
    struct ofpact *ofpacts;
    size_t ofpacts_len;

    long long int created;
    long long int used;
    uint64_t n_packets;
    uint64_t n_bytes;

    struct heap_node timer;
    struct ovs_list uses;

    /* A removed rule lingers until its last use brings its final counters. */
    long long int removed; /* LLONG_MAX until then. */
    uint8_t reason;
};

/* Told of the removal of each rule that asked for that. */
typedef void vtables_removed_func(const struct ofputil_flow_removed *,
                                  void *aux);

/* Told of each rule that has been added, modified or removed. */
typedef void vtables_changed_func(const struct module_rule *, void *aux);

/* Either function may be NULL. */
struct vtables *vtables_create(vtables_removed_func *, vtables_changed_func *,
                               void *aux);

/* Every use must have ended. */
void vtables_destroy(struct vtables *);

/* The actions must have passed actions_check(). */
enum ofperr vtables_modify(struct vtables *, const struct ofputil_flow_mod *,
                           long long int now);

/* Returns the rule with the table, match and priority of 'fm', or NULL. */
struct module_rule *vtables_find(struct vtables *,
                                 const struct ofputil_flow_mod *fm);

/* True if 'fm' is a modification that would find no rule and add none. */
bool vtables_modifies_nothing(const struct vtables *,
                              const struct ofputil_flow_mod *fm);

/* Removes, for 'reason', each rule that 'is_doomed'. */
void vtables_remove_if(struct vtables *,
                       bool (*is_doomed)(const struct module_rule *, void *),
                       void *aux, uint8_t reason, long long int now);

/* Returns the flow mod that adds 'rule'.  It borrows the match and actions. */
struct ofputil_flow_mod module_rule_flow_mod(const struct module_rule *rule);

/* Calls 'visit' for every rule, in no order. */
void vtables_visit(const struct vtables *,
                   void (*visit)(const struct module_rule *, void *),
                   void *aux);
void vtables_visit_table(struct vtables *, uint8_t table_id,
                         void (*visit)(const struct module_rule *, void *),
                         void *aux);

/* Rises whenever a rule comes, goes or does something else. */
uint64_t vtables_version(const struct vtables *);

/* What a miss does, in OpenFlow 1.1 and 1.2.  The caller invalidates. */
void vtables_set_miss(struct vtables *, uint8_t table_id,
                      enum ofputil_table_miss);
enum ofputil_table_miss vtables_miss(const struct vtables *, uint8_t table_id);

/* Expires rules.  Returns when to call it again. */
long long int vtables_run(struct vtables *, long long int now);

/* Returns the rule for 'flow' or NULL, and adds what it consulted to 'wc'. */
struct module_rule *vtables_lookup(struct vtables *, uint8_t table_id,
                                   struct flow *flow,
                                   struct flow_wildcards *wc);

size_t vtables_count(const struct vtables *);

/* True unless there is room for 'n' more rules of 'size' bytes of actions. */
bool vtables_may_fill_up(const struct vtables *, size_t n, size_t size);

struct vtables_table_stats {
    size_t n_rules;
    uint64_t n_lookups;
    uint64_t n_matches;
};

struct vtables_table_stats vtables_table_stats(const struct vtables *,
                                               uint8_t table_id);

/* Calls 'visit' for each rule that 'request' selects. */
void vtables_dump(struct vtables *,
                  const struct ofputil_flow_stats_request *request,
                  long long int now,
                  void (*visit)(const struct ofputil_flow_stats *, void *aux),
                  void *aux);

/* One lookup, with the rule that it hit or NULL. */
struct vtables_hit {
    struct vtables *vtables;
    uint8_t table_id;
    struct module_rule *rule;
};

/* Counts packets that took the same path as 'hit', the last at time 'when'. */
void vtables_credit(const struct vtables_hit *hit, uint64_t n_packets,
                    uint64_t n_bytes, long long int when);

struct vtables_use {
    struct vtables_hit hit;
    struct dependency dependency;
    struct ovs_list node;
    bool predates_reset; /* Its packets no longer count for the rule. */
};

/* From now on, 'owner' is invalidated if any packet in 'match' might no longer
 * come to the same 'hit' and the same actions. */
void vtables_use_begin(struct vtables_use *, const struct vtables_hit *hit,
                       const struct match *match,
                       struct dependency_owner *owner);
void vtables_use_end(struct vtables_use *);
void vtables_use_credit(const struct vtables_use *, uint64_t n_packets,
                        uint64_t n_bytes, long long int when);

#endif /* compose/virtual-tables.h */
