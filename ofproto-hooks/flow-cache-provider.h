/* SPDX-License-Identifier: Apache-2.0 */

#ifndef FLOW_CACHE_PROVIDER_H
#define FLOW_CACHE_PROVIDER_H 1

/* The callbacks that an ofproto provider can give the flow cache.
 * docs/tcam.md has their contract. */

#include <stdbool.h>
#include <stdint.h>

struct minimatch;
struct rule;

/* For hardware that forwards by itself. */

/* The cache owns this, from before add() until remove() returns. */
struct flow_cache_tcam_entry {
    uint8_t table_id;
    uint32_t priority; /* The highest match wins.  Not the rule's own. */
    const struct minimatch *match;
    struct rule *rule; /* Has the actions.  NULL: send to software. */
    void *aux;         /* For the provider. */
};

struct flow_cache_tcam_hooks {
    /* Returns 0 once 'entry' is in effect, ENOSPC if there is no room for it,
     * or another positive errno value. */
    int (*add)(struct flow_cache_tcam_entry *entry, void *aux);

    /* Returns once 'entry' is out of effect, and its rule has its counts. */
    void (*remove)(struct flow_cache_tcam_entry *entry, void *aux);

    /* Adds the traffic of 'entry' since the last call to the counts of its
     * rule, and returns the number of packets.  Not called for guards. */
    uint64_t (*poll)(struct flow_cache_tcam_entry *entry, void *aux);

    /* Returns false if only software can carry out 'rule'.  May be NULL. */
    bool (*can_forward)(const struct rule *rule, void *aux);
};

/* For a provider that mirrors the rules in a table, overlaps and all. */

struct flow_cache_hooks {
    /* 'rule', new or cached, enters its table.  Returns 0, or a positive errno
     * value to have it stay in the cache and be offered again later. */
    int (*move_up)(struct rule *rule, void *aux);

    /* 'rule', which move_up() accepted, leaves its table: it moves down, or it
     * has been replaced or removed. */
    void (*move_down)(struct rule *rule, void *aux);
};

#endif /* flow-cache-provider.h */
