#ifndef DAIM_COMPOSE_RULEBOOK_H
#define DAIM_COMPOSE_RULEBOOK_H 1

/* The flow tables that one module believes one switch to have.
 *
 * These rules never reach the switch.  The rules that do each hold a "use" of
 * the ones they were derived from, and through it they are spoiled by a
 * change, report their counters, and keep an idle timeout from running out.
 *
 * Throughout compose/, time is in microseconds. */

#include "classifier.h"
#include "compose/footprint.h"
#include "heap.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"

struct ofputil_flow_removed;
struct rulebook;

#define RULEBOOK_TABLES 254
#define RULEBOOK_MAX_RULES 100000
#define RULEBOOK_MAX_ACTION_BYTES (64 << 20)

#define USEC_PER_SEC 1000000LL

struct module_rule {
    struct cls_rule cr;
    struct rulebook *book;
    uint8_t table_id;
    ovs_be64 cookie;
    enum ofputil_flow_mod_flags flags;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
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
typedef void rulebook_removed_func(const struct ofputil_flow_removed *,
                                   void *aux);

struct rulebook *rulebook_create(rulebook_removed_func *, void *aux);

/* Every use must have ended. */
void rulebook_destroy(struct rulebook *);

/* The actions must have passed pipeline_check(). */
enum ofperr rulebook_modify(struct rulebook *, const struct ofputil_flow_mod *,
                            long long int now);

/* Expires rules.  Returns when to call it again. */
long long int rulebook_run(struct rulebook *, long long int now);

/* Returns the rule for 'flow' or NULL, and adds what it consulted to 'wc'. */
struct module_rule *rulebook_lookup(struct rulebook *, uint8_t table_id,
                                    struct flow *flow,
                                    struct flow_wildcards *wc);

size_t rulebook_count(const struct rulebook *);

struct rulebook_table_stats {
    size_t n_rules;
    uint64_t n_lookups;
    uint64_t n_matches;
};

struct rulebook_table_stats rulebook_table_stats(const struct rulebook *,
                                                 uint8_t table_id);

/* Calls 'visit' for each rule that 'request' selects. */
void rulebook_dump(struct rulebook *,
                   const struct ofputil_flow_stats_request *request,
                   long long int now,
                   void (*visit)(const struct ofputil_flow_stats *, void *aux),
                   void *aux);

/* One lookup, with the rule that it hit or NULL. */
struct rulebook_hit {
    struct rulebook *book;
    uint8_t table_id;
    struct module_rule *rule;
};

/* Counts packets that took the same path as 'hit', the last at time 'when'. */
void rulebook_credit(const struct rulebook_hit *hit, uint64_t n_packets,
                     uint64_t n_bytes, long long int when);

struct rulebook_use {
    struct rulebook_hit hit;
    struct footprint footprint;
    struct ovs_list node;
};

/* From now on, 'owner' is spoiled if any packet in 'match' might no longer
 * come to the same 'hit' and the same actions. */
void rulebook_use_begin(struct rulebook_use *, const struct rulebook_hit *hit,
                        const struct match *match,
                        struct footprint_owner *owner);
void rulebook_use_end(struct rulebook_use *);

#endif /* compose/rulebook.h */
