/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_H
#define FLOW_CACHE_H 1

/* The flow cache: a second tier for flow tables that have a 'flow_limit'.
 *
 * A rule that does not fit in its table's classifier is kept in hash buckets
 * (cache-store.h) instead.  It is the same 'struct rule' in either tier, with
 * its counters, timeouts, cookie, groups and meter, and the classifier
 * consults the buckets as its 'struct cls_tier'.  The rest of ofproto sees one
 * table without a limit: while the cache manages a table, 'n_flows' counts
 * both tiers and 'max_flows' is UINT_MAX.
 *
 * This module is what Open vSwitch calls, and decides whether a flow mod is
 * admitted.  Each of those below it owns one piece of state, and uses only
 * modules further down the list:
 *
 *   flow-cache-commands  ovs-appctl
 *   flow-cache-pool      the bridges, their shares, and the clock
 *   flow-cache-moves     which rules change tier or class
 *   flow-cache-victims   which rule a full cache evicts
 *   flow-cache-tier      where each rule is, and the queues
 *   flow-cache-offload   what a provider has been told of that
 *   flow-cache-tcam      a table's safe image for hardware
 *   flow-cache-samples   headers on their way to that
 *   flow-cache-key       matches as TCAM patterns
 *   flow-cache-traffic   each rule's recency and rate
 *   flow-cache-settings  other_config
 *   cache-store          classifier rules in hash buckets
 *   miss-filter          the few bits that a miss depends on
 *   prefix-set           the tries for that
 *
 * These include nothing of Open vSwitch:
 *
 *   bucket-index         the hash table
 *   tcam-policy          which entries an image should have
 *   tcam-cut             the best entry for one rule
 *   tcam-guards          few guards for many rivals
 *   tcam-traffic         what each entry has carried of late
 *   tcam-misses          traffic that the image does not carry
 *   tcam-image           the entries, and what keeps them safe
 *   tcam-table           patterns, searched for overlaps
 *
 *
 * Thread-safety
 * =============
 *
 * Unless its comment says otherwise, a function requires ofproto_mutex. */

#include "flow-cache-provider.h"
#include "flow-cache-rule.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-protocol.h"
#include "versions.h"

struct flow;
struct flow_wildcards;
struct ofproto;
struct oftable;
struct rule;
struct rule_collection;
struct smap;

/* For ofproto providers.  docs/tcam.md has the details. */

/* Main thread, without ofproto_mutex. */
void flow_cache_set_tcam_hooks(struct ofproto *,
                               const struct flow_cache_tcam_hooks *,
                               void *aux);
void flow_cache_set_hooks(struct ofproto *, const struct flow_cache_hooks *,
                          void *aux);

/* Any thread, with or without ofproto_mutex. */
void flow_cache_credit(struct rule *, uint64_t n_packets, uint64_t n_bytes,
                       long long int used);
void flow_cache_sample(const struct rule *, const struct flow *,
                       const struct flow_wildcards *, uint64_t n_packets);
struct flow_cache_lookup *
flow_cache_lookup_create(const struct rule *, const struct flow *,
                         const struct flow_wildcards *);
void flow_cache_lookup_credit(const struct flow_cache_lookup *,
                              uint64_t n_packets);
void flow_cache_lookup_destroy(struct flow_cache_lookup *);

/* For ofproto and the bridge. */

/* Main thread, without ofproto_mutex. */
void flow_cache_register_commands(void);
void flow_cache_configure_pool(const struct smap *other_config);
void flow_cache_configure(struct ofproto *, const struct smap *other_config);
void flow_cache_run(struct ofproto *);
void flow_cache_wait(const struct ofproto *);
void flow_cache_close(struct ofproto *);

/* Once nothing refers to the ofproto, without ofproto_mutex. */
void flow_cache_destroy(struct ofproto *);

unsigned int flow_cache_set_limit(struct ofproto *, struct oftable *,
                                  unsigned int flow_limit);
bool flow_cache_manages(const struct oftable *);

enum ofperr flow_cache_admit(struct rule *new, struct rule **oldp,
                             ovs_version_t);
enum ofperr flow_cache_admit_modify(const struct rule_collection *old_rules,
                                    const struct rule *model);
bool flow_cache_place(struct rule *new, const struct rule *old, ovs_version_t);
void flow_cache_rule_removed(struct rule *);
void flow_cache_rule_restored(struct rule *);
void flow_cache_commit(struct ofproto *);
bool flow_cache_keep_idle(struct rule *);
uint8_t flow_cache_removed_reason(const struct rule *, enum ofputil_protocol);

#endif /* flow-cache.h */
