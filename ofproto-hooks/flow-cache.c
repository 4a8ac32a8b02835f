#include <config.h>

#include "flow-cache-private.h"

#include "classifier-private.h"
#include "random.h"
#include "timeval.h"

/* Mice leave this fraction of a share, and of the pool, for elephants. */
#define RESERVE_DIVISOR 10

struct cache_pool cache_pool = {
    .caches = OVS_LIST_INITIALIZER(&cache_pool.caches),
};

static struct cache_tier *
managed_tier(const struct rule *rule)
{
    struct cache_tier *tier = cache_tier_of_rule(rule);

    return tier && tier->managed ? tier : NULL;
}

/* Returns true if the cache, not eviction groups, keeps 'table' in bounds. */
bool
flow_cache_manages(const struct oftable *table)
{
    const struct cache_tier *tier = cache_tier_of_table(table);

    return tier && tier->managed;
}

/* The classifier's view of a tier. */

static const struct cls_match *
tier_lookup(const struct cls_tier *up, const struct cls_match *best,
            ovs_version_t version, const struct flow *flow,
            struct flow_wildcards *wc)
{
    const struct cache_tier *tier = CONTAINER_OF(up, struct cache_tier, up);
    const struct cls_match *match = cache_shelf_lookup(
        &tier->shelf, version, flow, wc, best ? best->priority : INT_MIN);
    bool watch_pcp;

    best = match ? match : best;

    atomic_read_relaxed(&tier->cache->watch_pcp, &watch_pcp);
    if (OVS_UNLIKELY(watch_pcp) && best) {
        if (wc) {
            wc->masks.vlans[0].tci |= htons(VLAN_PCP_MASK | VLAN_CFI);
        }
        if (vlan_tci_to_pcp(flow->vlans[0].tci) == 1) {
            atomic_store_relaxed(
                &rule_from_cls_rule(best->cls_rule)->cache.pcp_marked, true);
        }
    }
    return best;
}

static const struct cls_rule *
tier_find(const struct cls_tier *up, const struct cls_rule *target,
          ovs_version_t version)
{
    const struct cache_tier *tier = CONTAINER_OF(up, struct cache_tier, up);

    return cache_shelf_find(&tier->shelf, target, version);
}

static const struct cls_rule *
tier_next(const struct cls_tier *up, struct cls_cursor *cursor)
{
    const struct cache_tier *tier = CONTAINER_OF(up, struct cache_tier, up);

    return cache_shelf_next(&tier->shelf, cursor);
}

static bool
tier_remove(const struct cls_rule *cls_rule)
{
    struct rule *rule = rule_from_cls_rule(cls_rule);

    if (!rule->cache.cached) {
        return false;
    }
    flow_cache_rule_removed(rule);
    cache_shelf_remove(cls_rule);
    rule->cache.cached = false;
    return true;
}

/* Gives 'table' a second tier, empty and not yet managed. */
struct cache_tier *
cache_tier_create(struct flow_cache *cache, struct oftable *table)
{
    struct cache_tier *tier = xzalloc(sizeof *tier);

    tier->up = (struct cls_tier){
        .lookup = tier_lookup,
        .find = tier_find,
        .next = tier_next,
        .remove = tier_remove,
    };
    cache_shelf_init(&tier->shelf, cache->store);
    tier->cache = cache;
    tier->table = table;
    ovs_list_init(&tier->pinned);
    ovs_list_init(&tier->fresh);
    for (int class = 0; class < CACHE_N_CLASSES; ++class) {
        ovs_list_init(&tier->resident[class]);
        for (int kind = 0; kind < N_CACHE_KINDS; kind++) {
            ovs_list_init(&tier->cached[class][kind]);
        }
    }
    ovsrcu_set(&table->cls.tier, &tier->up);
    return tier;
}

/* Queues and counts. */

static bool
is_mortal(const struct rule *rule)
{
    return rule->idle_timeout || rule->hard_timeout;
}

static bool
has_conjunction(const struct rule *rule)
{
    const struct rule_actions *actions = rule_get_actions(rule);
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, actions->ofpacts, actions->ofpacts_len) {
        if (a->type != OFPACT_NOTE) {
            return a->type == OFPACT_CONJUNCTION;
        }
    }
    return false;
}

static bool
matches_conj_id(const struct rule *rule)
{
    return MINIFLOW_GET_U32(&rule->cr.match.mask->masks, conj_id) != 0;
}

static bool
must_pin(const struct rule *rule)
{
    return matches_conj_id(rule) || has_conjunction(rule);
}

static void
adjust_counts(struct cache_tier *tier, const struct rule *rule, int delta)
{
    enum cache_class class = cache_rule_class(rule);
    struct cache_class_counts *counts = &tier->cache->counts[class];

    if (rule->cache.cached) {
        tier->n_cached += delta;
        counts->n_cached += delta;
        counts->n_dormant += rule->cache.dormant ? delta : 0;
        cache_pool.n_cached[class] += delta;
    } else {
        tier->n_resident += delta;
        tier->n_pinned += rule->cache.pinned ? delta : 0;
        counts->n_resident += delta;
    }
}

/* A live rule's flags select its queue and its counters, so they change only
 * between a call to cache_rule_dequeue() and one to this function. */
void
cache_rule_enqueue(struct rule *rule)
{
    struct cache_tier *tier = cache_tier_of_rule(rule);
    const struct flow_cache_rule *state = &rule->cache;
    enum cache_class class = cache_rule_class(rule);
    struct ovs_list *queue;

    if (state->cached) {
        queue = &tier->cached[class][state->dormant    ? KIND_DORMANT
                                     : is_mortal(rule) ? KIND_MORTAL
                                                       : KIND_PERMANENT];
    } else if (state->pinned) {
        queue = &tier->pinned;
    } else if (state->fresh && !state->elephant) {
        queue = &tier->fresh;
    } else {
        queue = &tier->resident[class];
    }
    ovs_list_push_back(queue, &rule->cache.queue_node);
    adjust_counts(tier, rule, 1);
}

void
cache_rule_dequeue(struct rule *rule)
{
    ovs_list_remove(&rule->cache.queue_node);
    adjust_counts(cache_tier_of_rule(rule), rule, -1);
}

/* Has the next flow_cache_commit() tell the provider where 'rule' is. */
void
cache_rule_unsync(struct rule *rule)
{
    struct flow_cache *cache = rule->ofproto->flow_cache;

    if (cache->hooks) {
        ofproto_rule_ref(rule);
        rule_collection_add(&cache->unsynced, rule);
    }
}

static void
track(struct rule *rule)
{
    rule->cache.live = true;
    cache_rule_enqueue(rule);
    cache_traffic_watch(rule);
    cache_rule_unsync(rule);
}

/* Starts to manage 'rule', which is already in its table's classifier. */
void
cache_rule_adopt(struct rule *rule)
{
    rule->cache.pinned = must_pin(rule);
    cache_traffic_init(rule, NULL);
    track(rule);
}

/* Called when 'rule' is marked for removal.  It stays in whichever tier it is
 * in, for lookups in older versions, but no longer counts against a limit. */
void
flow_cache_rule_removed(struct rule *rule)
{
    if (rule->cache.live) {
        rule->cache.live = false;
        cache_rule_dequeue(rule);
        cache_traffic_unwatch(rule);
        cache_rule_unsync(rule);
    }
}

/* Called when a failed bundle takes back the removal of 'rule'. */
void
flow_cache_rule_restored(struct rule *rule)
{
    struct cache_tier *tier = managed_tier(rule);

    if (tier) {
        if (rule->cache.dropped) {
            rule->cache.dropped = false;
            rule->removed_reason = OVS_OFPRR_NONE;
            tier->cache->counts[cache_rule_class(rule)].n_evictions--;
        }
        track(rule);
    }
}

/* Moves. */

static void
note_move_down(struct flow_cache *cache, struct rule *rule)
{
    rule->cache.serial = cache->next_serial++;
    cache->counts[cache_rule_class(rule)].n_moves_down++;
}

/* Moves 'rule' to the cache, whether or not that has room. */
void
cache_rule_move_down(struct rule *rule)
{
    struct cache_tier *tier = cache_tier_of_rule(rule);

    cache_rule_dequeue(rule);
    cache_shelf_move_down(&tier->shelf, &tier->table->cls, &rule->cr,
                          cache_rule_class(rule));
    rule->cache.cached = true;
    note_move_down(tier->cache, rule);
    cache_rule_enqueue(rule);
    cache_rule_unsync(rule);
}

static void
remove_ghost(void *ghost)
{
    ovs_mutex_lock(&ofproto_mutex);
    struct cache_shelf *shelf = cache_ghost_remove(ghost);
    struct cache_tier *tier = CONTAINER_OF(shelf, struct cache_tier, shelf);
    ovs_mutex_unlock(&ofproto_mutex);

    ofproto_unref(tier->cache->ofproto);
}

static void
remove_ghost_later(struct ofproto *ofproto, struct cache_entry *ghost)
{
    ofproto_ref(ofproto);
    ovsrcu_postpone__(remove_ghost, ghost);
}

/* Moves 'rule' to its table, which must have room.  This and the next function
 * must not be called in the middle of a flow mod or bundle. */
void
cache_rule_move_up(struct rule *rule)
{
    struct cache_tier *tier = cache_tier_of_rule(rule);
    struct ofproto *ofproto = rule->ofproto;

    cache_rule_dequeue(rule);
    remove_ghost_later(ofproto,
                       cache_shelf_move_up(&tier->table->cls, &rule->cr,
                                           ofproto->tables_version));
    rule->cache.cached = false;
    tier->cache->counts[cache_rule_class(rule)].n_moves_up++;
    cache_rule_enqueue(rule);
    cache_rule_unsync(rule);
}

void
cache_rule_set_class(struct rule *rule, enum cache_class class)
{
    struct ofproto *ofproto = rule->ofproto;

    cache_rule_dequeue(rule);
    rule->cache.elephant = class == CACHE_ELEPHANTS;
    if (rule->cache.cached) {
        remove_ghost_later(
            ofproto,
            cache_shelf_reclassify(&rule->cr, class, ofproto->tables_version));
    }
    cache_rule_enqueue(rule);
}

static bool
belongs_in_hardware(const struct rule *rule)
{
    const struct cache_tier *tier = cache_tier_of_rule(rule);

    return rule->cache.live && !rule->cache.cached && tier->limit != UINT_MAX;
}

/* Tells the provider of the moves made since the last call, departures first
 * so that it has room for the arrivals.  Leaving this until a change is final
 * keeps the rules of a failed bundle out of hardware. */
void
flow_cache_commit(struct ofproto *ofproto)
{
    struct flow_cache *cache = ofproto->flow_cache;

    if (!cache || !rule_collection_n(&cache->unsynced)) {
        return;
    }

    struct rule_collection rules;
    struct rule *rule;

    rule_collection_init(&rules);
    rule_collection_move(&rules, &cache->unsynced);
    RULE_COLLECTION_FOR_EACH (rule, &rules) {
        if (rule->cache.mirrored && !belongs_in_hardware(rule)) {
            cache->hooks->move_down(rule, cache->hooks_aux);
            rule->cache.mirrored = false;
        }
    }
    RULE_COLLECTION_FOR_EACH (rule, &rules) {
        if (rule->cache.mirrored || !belongs_in_hardware(rule)) {
            continue;
        } else if (!cache->hooks->move_up(rule, cache->hooks_aux)) {
            rule->cache.mirrored = true;
            continue;
        }

        cache->n_failed_moves++;
        if (rule->cache.pinned) {
            cache_rule_unsync(rule);
        } else {
            cache_rule_move_down(rule);
        }
    }
    rule_collection_unref(&rules);
    rule_collection_destroy(&rules);
}

/* Room. */

static bool
has_room(const struct flow_cache *cache, enum cache_class class)
{
    size_t share = cache_share(cache);
    size_t size = cache_pool.size;

    if (cache_n_cached(cache) >= share || cache_pool_n_cached() >= size) {
        return false;
    }
    return class == CACHE_ELEPHANTS
           || cache->settings[SETTING_POLICY] == POLICY_BLIND_LRU
           || (cache->counts[class].n_cached < share - share / RESERVE_DIVISOR
               && cache_pool.n_cached[class] < size - size / RESERVE_DIVISOR);
}

/* Returns the rule that 'tier' would miss least, or NULL if all are pinned. */
struct rule *
cache_tier_coldest(const struct cache_tier *tier)
{
    struct rule *fresh = cache_queue_front(&tier->fresh);
    struct rule *mouse = cache_queue_front(&tier->resident[CACHE_MICE]);

    return fresh   ? fresh
           : mouse ? mouse
                   : cache_queue_front(&tier->resident[CACHE_ELEPHANTS]);
}

/* Returns the rule that goes to the cache when 'new' comes to a full table.
 * That is 'new' itself if the table's rules all have a better claim. */
static struct rule *
choose_to_move_down(const struct cache_tier *tier, struct rule *new)
{
    struct rule *rule =
        cache_tier_displaced(tier, cache_rule_class(new), time_msec());

    /* In a long run of adds, each would only push out the one before. */
    if (!rule
        && tier->cache->displace_debt / 1000
               < tier->cache->settings[SETTING_PROMOTE_RATE]) {
        rule = cache_queue_front(&tier->fresh);
    }
    return rule ? rule : new->cache.pinned ? cache_tier_coldest(tier) : new;
}

/* Replacement. */

static bool
may_drop(const struct rule *rule)
{
    return rule->cache.dormant
           || (is_mortal(rule) && !rule->cache.pinned
               && cache_tier_of_rule(rule)->table->eviction);
}

/* Of two rules of equal importance, the one with more staleness is dropped. */
static long long int
staleness(const struct flow_cache *cache, const struct rule *rule)
{
    switch ((enum cache_policy) cache->settings[SETTING_POLICY]) {
    case POLICY_FIFO:
        return (uint32_t) (cache->next_serial - rule->cache.serial);
    case POLICY_RANDOM:
        return random_uint32();
    case POLICY_LRU:
        return -cache_rule_used(rule) - cache_rule_head_start(rule);
    case POLICY_BLIND_LRU:
    default:
        return -cache_rule_used(rule);
    }
}

struct victim {
    struct rule *rule;
    long long int staleness;
};

static void
consider_victim(struct victim *best, struct rule *rule)
{
    if (!rule || !may_drop(rule)) {
        return;
    }

    struct victim new = {rule, staleness(rule->ofproto->flow_cache, rule)};

    if (!best->rule || rule->importance < best->rule->importance
        || (rule->importance == best->rule->importance
            && new.staleness > best->staleness)) {
        *best = new;
    }
}

/* Chooses a cached rule to drop from anywhere in the bridge. */
static struct rule *
choose_in_queues(const struct flow_cache *cache, enum cache_class class,
                 enum cache_kind kind)
{
    const struct cache_tier *tier;
    struct rule *best = NULL;

    LIST_FOR_EACH (tier, node, &cache->tiers) {
        struct rule *rule = cache_queue_front(&tier->cached[class][kind]);

        if (rule && may_drop(rule)
            && (!best || cache_rule_used(rule) < cache_rule_used(best))) {
            best = rule;
        }
    }
    return best;
}

/* Chooses a rule to drop from the bucket of 'class' where 'incoming' goes, or
 * from another if that has none. */
static struct rule *
choose_in_bucket(const struct cache_tier *tier, const struct rule *incoming,
                 enum cache_class class)
{
    enum cache_policy policy = tier->cache->settings[SETTING_POLICY];
    const struct cls_rule *rules[BUCKET_SLOTS];
    size_t n =
        cache_shelf_neighbors(&tier->shelf, &incoming->cr, class, rules);
    struct victim best = {NULL, 0};

    for (size_t i = 0; i < n; i++) {
        consider_victim(&best, rule_from_cls_rule(rules[i]));
    }
    if (!best.rule) {
        consider_victim(&best,
                        choose_in_queues(tier->cache, class, KIND_MORTAL));
    }

    /* The table's next rules to move down compete too.  Otherwise old mice
     * would sit there while a flood drops new rules before their first count
     * is in. */
    if (policy == POLICY_LRU || policy == POLICY_BLIND_LRU) {
        consider_victim(&best, cache_queue_front(&tier->resident[class]));
        consider_victim(&best, cache_queue_front(&tier->fresh));
    }
    return best.rule;
}

static struct rule *
first_droppable(const struct ovs_list *queue)
{
    struct rule *rule;

    LIST_FOR_EACH (rule, cache.queue_node, queue) {
        if (may_drop(rule)) {
            return rule;
        }
    }
    return NULL;
}

/* Chooses a rule to drop straight from the table. */
static struct rule *
choose_in_table(const struct cache_tier *tier, enum cache_class class)
{
    struct rule *rule = NULL;

    if (tier->table->eviction) {
        if (class == CACHE_MICE) {
            rule = first_droppable(&tier->fresh);
        }
        if (!rule) {
            rule = first_droppable(&tier->resident[class]);
        }
    }
    return rule;
}

/* Chooses the rule to drop for the sake of 'new', which is sending 'incoming'
 * to a full cache.  Mice go first, and only an elephant drops an elephant. */
static struct rule *
choose_victim(const struct cache_tier *tier, const struct rule *new,
              const struct rule *incoming)
{
    struct rule *rule = NULL;
    int max_class = cache_rule_class(new);

    for (int class = 0; !rule && class <= max_class; ++class) {
        rule = choose_in_queues(tier->cache, class, KIND_DORMANT);
        if (!rule && tier->table->eviction) {
            rule = choose_in_bucket(tier, incoming, class);
            if (!rule) {
                rule = choose_in_table(tier, class);
            }
        }
    }
    return rule;
}

/* Chooses a rule whose removal lets 'cache' hold one rule fewer, or NULL. */
struct rule *
cache_choose_surplus(const struct flow_cache *cache)
{
    struct rule *rule = NULL;

    for (int class = 0; !rule && class < CACHE_N_CLASSES; ++class) {
        const struct cache_tier *tier;

        rule = choose_in_queues(cache, class, KIND_DORMANT);
        if (!rule) {
            rule = choose_in_queues(cache, class, KIND_MORTAL);
        }
        LIST_FOR_EACH (tier, node, &cache->tiers) {
            if (!rule && tier->n_cached) {
                rule = choose_in_table(tier, class);
            }
        }
    }
    return rule;
}

static void
note_eviction(struct rule *rule)
{
    rule->cache.dropped = true;
    rule->ofproto->flow_cache->counts[cache_rule_class(rule)].n_evictions++;
}

/* Removes 'rule' from the switch, outside of any flow mod. */
void
cache_rule_drop(struct rule *rule)
{
    note_eviction(rule);
    ofproto_rule_expire(rule, OFPRR_EVICTION);
}

/* Returns the reason for the removal of 'rule' to give in 'protocol'.  Before
 * OpenFlow 1.4 there is none for eviction, and nothing would be sent. */
uint8_t
flow_cache_removed_reason(const struct rule *rule,
                          enum ofputil_protocol protocol)
{
    return !rule->cache.dropped           ? rule->removed_reason
           : rule->cache.dormant          ? OFPRR_IDLE_TIMEOUT
           : protocol & OFPUTIL_P_OF14_UP ? OFPRR_EVICTION
                                          : OFPRR_DELETE;
}

/* Flow mods. */

static enum ofperr
refuse(struct cache_tier *tier)
{
    tier->cache->n_refused++;
    return OFPERR_OFPFMFC_TABLE_FULL;
}

/* Decides whether 'new' may be added in 'version'.  '*oldp' is the identical
 * rule that it replaces, or NULL, in which case this may set it to a rule that
 * the caller must evict, possibly from another table. */
enum ofperr
flow_cache_admit(struct rule *new, struct rule **oldp, ovs_version_t version)
{
    struct cache_tier *tier = managed_tier(new);

    if (!tier) {
        return 0;
    }

    bool check_overlap = !*oldp && (new->flags &OFPUTIL_FF_CHECK_OVERLAP);

    if (check_overlap
        && cache_shelf_overlaps(&tier->shelf, &new->cr, version)) {
        return OFPERR_OFPFMFC_OVERLAP;
    }

    new->cache.pinned = must_pin(new);
    if (new->cache.pinned && tier->n_pinned >= tier->limit
        && !(*oldp && (*oldp)->cache.pinned)) {
        return refuse(tier);
    }

    /* Room in the table is no room if the provider keeps turning rules away
     * to a cache that is over its limit. */
    struct flow_cache *cache = tier->cache;
    bool overfull =
        cache->hooks && tier->n_cached && !has_room(cache, CACHE_MICE);

    if (*oldp || (tier->n_resident < tier->limit && !overfull)) {
        return 0;
    }

    new->cache.elephant = cache_rule_born_elephant(new);

    struct rule *incoming = choose_to_move_down(tier, new);

    /* The elephants' room also serves a mouse that makes way for one. */
    if (incoming
        && has_room(cache,
                    MAX(cache_rule_class(incoming), cache_rule_class(new)))) {
        return 0;
    }

    *oldp = choose_victim(tier, new, incoming ? incoming : new);
    if (!*oldp) {
        return refuse(tier);
    }
    (*oldp)->removed_reason = OFPRR_EVICTION;
    note_eviction(*oldp);
    return 0;
}

/* Decides whether 'old_rules' may be given the actions of 'model'. */
enum ofperr
flow_cache_admit_modify(const struct rule_collection *old_rules,
                        const struct rule *model)
{
    if (!has_conjunction(model)) {
        return 0;
    }

    unsigned int n_new_pins[UINT8_MAX + 1] = {0};
    const struct rule *rule;

    RULE_COLLECTION_FOR_EACH (rule, old_rules) {
        struct cache_tier *tier = managed_tier(rule);

        if (tier && !rule->cache.pinned
            && tier->n_pinned + ++n_new_pins[rule->table_id] > tier->limit) {
            return refuse(tier);
        }
    }
    return 0;
}

/* Finds a place for 'new', which has been admitted.  'old' is the rule that it
 * replaces or evicts, if any, already marked for removal.  Returns true if
 * 'new' is now in the cache, or false for the caller to insert it in the
 * classifier. */
bool
flow_cache_place(struct rule *new, const struct rule *old,
                 ovs_version_t version)
{
    struct cache_tier *tier = managed_tier(new);

    if (!tier) {
        return false;
    }

    const struct rule *replaced = old && !old->cache.dropped ? old : NULL;

    new->cache.pinned = must_pin(new);
    cache_traffic_init(new, replaced);

    if (replaced && replaced->cache.cached && !new->cache.pinned) {
        new->cache.cached = true;
        new->cache.serial = replaced->cache.serial;
    } else if (tier->n_resident >= tier->limit) {
        struct rule *rule = choose_to_move_down(tier, new);

        if (rule == new) {
            new->cache.cached = true;
            note_move_down(tier->cache, new);
        } else if (rule) {
            cache_rule_move_down(rule);
            tier->cache->displace_debt += 1000;
        }
    }

    if (new->cache.cached) {
        cache_shelf_insert(&tier->shelf, &new->cr, cache_rule_class(new),
                           version);
    }
    track(new);
    return new->cache.cached;
}

/* Called for as long as 'rule' is past its idle timeout.  Returns true to keep
 * it, dormant in the cache, or false to let it expire. */
bool
flow_cache_keep_idle(struct rule *rule)
{
    struct flow_cache *cache = rule->ofproto->flow_cache;

    if (!rule->cache.live || rule->cache.pinned
        || !cache->settings[SETTING_KEEP_IDLE]) {
        return false;
    }

    long long int seconds =
        rule->idle_timeout + cache->settings[SETTING_KEEP_IDLE];

    if (time_msec() > cache_rule_used(rule) + seconds * 1000) {
        return false;
    }

    if (!rule->cache.cached) {
        if (!has_room(cache, cache_rule_class(rule))) {
            return false;
        }
        cache_rule_move_down(rule);
    }
    if (!rule->cache.dormant) {
        cache_rule_dequeue(rule);
        rule->cache.dormant = true;
        cache_rule_enqueue(rule);
    }
    return true;
}
