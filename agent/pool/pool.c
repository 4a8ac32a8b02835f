#include <config.h>

#include "pool/pool.h"

#include <inttypes.h>
#include <limits.h>
#include <string.h>

#include "hash.h"
#include "pool/pledges.h"
#include "pool/roster.h"
#include "util.h"

/* How often one call runs everything, if that keeps making more work. */
#define MAX_ROUNDS 8

struct pool_switch {
    struct hmap_node node;
    uint64_t dpid;
    uint64_t rate;
    struct tenure *tenure;
    char heir[POOL_NAME_SIZE]; /* Who was last asked to take it, in a drain. */
};

struct pool {
    struct ledger *ledger;
    struct roster *roster;
    struct balancer *balancer; /* Only while it leads. */
    struct pool_config config;
    const struct pool_ops *ops;
    void *aux;

    struct hmap switches; /* Contains "struct pool_switch"es. */
    struct hmap pledges;
    struct agent_load load;

    long long int now;
    long long int deadline;
    uint64_t seqno; /* Of the ledger, at the last run. */

    /* The decisions that the leader's record should have. */
    struct decision decisions[POOL_MAX_DECISIONS];
    size_t n_decisions;
};

struct pool *
pool_create(struct ledger *ledger, const char *name, uint64_t instance,
            const struct pool_ops *ops, void *aux)
{
    struct pool *pool = xzalloc(sizeof *pool);

    pool->ledger = ledger;
    pool->roster = roster_create(ledger, name, instance);
    pool->ops = ops;
    pool->aux = aux;
    hmap_init(&pool->switches);
    hmap_init(&pool->pledges);
    return pool;
}

void
pool_destroy(struct pool *pool)
{
    struct pool_switch *sw;

    HMAP_FOR_EACH_POP (sw, node, &pool->switches) {
        tenure_destroy(sw->tenure);
        free(sw);
    }
    hmap_destroy(&pool->switches);
    pledges_destroy(&pool->pledges);
    balancer_destroy(pool->balancer);
    roster_destroy(pool->roster);
    free(pool);
}

void
pool_configure(struct pool *pool, const struct pool_config *config)
{
    pool->config = *config;
    pool_wake(pool);
}

struct roster *
pool_roster(const struct pool *pool)
{
    return pool->roster;
}

void
pool_wake(struct pool *pool)
{
    pool->deadline = LLONG_MIN;
}

static struct pool_switch *
find_switch(const struct pool *pool, uint64_t dpid)
{
    struct pool_switch *sw;

    HMAP_FOR_EACH_WITH_HASH (sw, node, hash_uint64(dpid), &pool->switches) {
        if (sw->dpid == dpid) {
            return sw;
        }
    }
    return NULL;
}

struct tenure *
pool_add_switch(struct pool *pool, uint64_t dpid, enum tenure_flags flags,
                const struct tenure_ops *ops, void *aux, long long int now)
{
    struct pool_switch *sw = xzalloc(sizeof *sw);

    sw->dpid = dpid;
    sw->tenure =
        tenure_create(pool->ledger, pool->roster, dpid, flags, ops, aux, now);
    hmap_insert(&pool->switches, &sw->node, hash_uint64(dpid));
    pool_wake(pool);
    return sw->tenure;
}

void
pool_remove_switch(struct pool *pool, uint64_t dpid)
{
    struct pool_switch *sw = find_switch(pool, dpid);

    if (sw) {
        hmap_remove(&pool->switches, &sw->node);
        tenure_destroy(sw->tenure);
        free(sw);
        pool_wake(pool);
    }
}

struct tenure *
pool_find_switch(const struct pool *pool, uint64_t dpid)
{
    const struct pool_switch *sw = find_switch(pool, dpid);

    return sw ? sw->tenure : NULL;
}

bool
pool_pledge(struct pool *pool, uint64_t dpid)
{
    const struct tenure *tenure = pool_find_switch(pool, dpid);

    if (!tenure || !tenure_is_active(tenure) || tenure_is_moving(tenure)
        || roster_state(pool->roster) != MEMBER_UP) {
        return false;
    }
    pledges_add(&pool->pledges, pool->ledger, dpid);
    return true;
}

bool
pool_has_pledged(const struct pool *pool, uint64_t dpid)
{
    return pledges_contain(&pool->pledges, dpid);
}

void
pool_set_load(struct pool *pool, const struct agent_load *load)
{
    pool->load = *load;
}

void
pool_set_rate(struct pool *pool, uint64_t dpid, uint64_t rate)
{
    struct pool_switch *sw = find_switch(pool, dpid);

    if (sw) {
        sw->rate = rate;
    }
}

/* Carrying out the balancer's decisions. */

static void
record_decision(struct pool *pool, char *text)
{
    if (pool->n_decisions == POOL_MAX_DECISIONS) {
        memmove(pool->decisions, pool->decisions + 1,
                --pool->n_decisions * sizeof *pool->decisions);
    }

    struct decision *decision = &pool->decisions[pool->n_decisions++];
    ovs_strlcpy(decision->text, text, sizeof decision->text);
    decision->when = pool->ops->announce(pool->aux, text);

    /* The time is their key in the database. */
    if (decision > pool->decisions) {
        decision->when = MAX(decision->when, decision[-1].when + 1);
    }
    free(text);
}

static void
move_for_balancer(void *pool_, uint64_t dpid, const char *to,
                  const char *reason)
{
    struct pool *pool = pool_;
    struct ownership_record row = ledger_ownership(pool->ledger, dpid);

    ownership_record_request(&row, to, reason);
    row.pin = 0;
    if (ledger_write_ownership(pool->ledger, &row, pool->now)) {
        record_decision(pool,
                        xasprintf("move %016" PRIx64 " from %s to %s: %s",
                                  dpid, row.owner, to, reason));
    }
}

static void
grow_for_balancer(void *pool_, const char *name, const char *reason)
{
    struct pool *pool = pool_;

    record_decision(pool, xasprintf("start %s: %s", name, reason));
    pool->ops->start_agent(pool->aux, name);
}

static void
shrink_for_balancer(void *pool_, const char *name, const char *reason)
{
    struct pool *pool = pool_;
    struct member_record member = *ledger_member(pool->ledger, name);

    record_decision(pool, xasprintf("stop %s: %s", name, reason));
    member.state = pool->ops->stop_agent(pool->aux, name) ? MEMBER_DRAINING
                                                          : MEMBER_LEAVING;
    ledger_write_member(pool->ledger, &member, pool->now);
}

static void
note_for_balancer(void *pool, const char *reason)
{
    record_decision(pool, xstrdup(reason));
}

static bool
neighbours_for_balancer(void *pool_, uint64_t a, uint64_t b)
{
    const struct pool *pool = pool_;

    return pool->ops->are_neighbours(pool->aux, a, b);
}

static const struct balancer_ops balancer_ops = {
    .move = move_for_balancer,
    .grow = grow_for_balancer,
    .shrink = shrink_for_balancer,
    .note = note_for_balancer,
    .are_neighbours = neighbours_for_balancer,
};

static void
publish_decisions(struct pool *pool, long long int now)
{
    const struct leader_record *leader = &pool->ledger->leader;
    size_t n = pool->n_decisions;
    bool same = n == leader->n_decisions;

    for (size_t i = 0; same && i < n; i++) {
        same = pool->decisions[i].when == leader->decisions[i].when
               && !strcmp(pool->decisions[i].text, leader->decisions[i].text);
    }
    if (!same) {
        struct leader_record next = *leader;

        memcpy(next.decisions, pool->decisions, sizeof next.decisions);
        next.n_decisions = n;
        ledger_write_leader(pool->ledger, &next, now);
    }
}

static long long int
run_balancer(struct pool *pool, long long int now)
{
    const struct leader_record *leader = &pool->ledger->leader;

    if (!pool->config.balances || !roster_is_leader(pool->roster)) {
        balancer_destroy(pool->balancer);
        pool->balancer = NULL;
        return LLONG_MAX;
    }
    if (!pool->balancer) {
        pool->balancer =
            balancer_create(roster_name(pool->roster), &balancer_ops, pool);
        memcpy(pool->decisions, leader->decisions, sizeof pool->decisions);
        pool->n_decisions = leader->n_decisions;
    }

    long long int deadline = balancer_run(
        pool->balancer, &pool->config.balancer, pool->ledger, now);
    publish_decisions(pool, now);
    return deadline;
}

/* Draining. */

static size_t
count_commitments(const struct ledger *ledger, const char *name)
{
    const struct ownership_entry *entry;
    size_t n = ledger_count_owned(ledger, name);

    HMAP_FOR_EACH (entry, node, &ledger->ownerships) {
        n += !strcmp(entry->record.target, name);
    }
    return n;
}

const struct member_record *
pool_pick_heir(const struct ledger *ledger, const struct ownership_record *row,
               const char *last_resort)
{
    const struct member_record *best = NULL;
    size_t best_count = SIZE_MAX;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &ledger->members) {
        const struct member_entry *entry = node->data;

        if (entry->record.state == MEMBER_UP && strcmp(node->name, row->owner)
            && ledger_is_attached(ledger, node->name, row->dpid)) {
            size_t count = nullable_string_is_equal(node->name, last_resort)
                               ? SIZE_MAX - 1
                               : count_commitments(ledger, node->name);

            if (count < best_count) {
                best = &entry->record;
                best_count = count;
            }
        }
    }
    return best;
}

/* Asks for one move at a time, so that each choice sees the ones before.  An
 * heir that did not take a switch may be dead, and not yet known to be. */
static void
drain(struct pool *pool, long long int now)
{
    struct pool_switch *sw;

    HMAP_FOR_EACH (sw, node, &pool->switches) {
        struct ownership_record row = ledger_ownership(pool->ledger, sw->dpid);

        if (strcmp(row.owner, roster_name(pool->roster)) != 0) {
            sw->heir[0] = '\0';
            continue;
        }
        if (row.phase != MOVE_NONE) {
            continue;
        }

        const struct member_record *heir =
            pool_pick_heir(pool->ledger, &row, sw->heir);
        if (heir) {
            ownership_record_request(&row, heir->name, "its owner drained");
            row.pin = 0;
            if (ledger_write_ownership(pool->ledger, &row, now)) {
                ovs_strlcpy(sw->heir, row.target, sizeof sw->heir);
            }
            return;
        }
    }
}

bool
pool_may_exit(const struct pool *pool)
{
    const char *me = roster_name(pool->roster);
    const struct pool_switch *sw;

    if (roster_state(pool->roster) < MEMBER_LEAVING) {
        return false;
    }
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        struct ownership_record row = ledger_ownership(pool->ledger, sw->dpid);
        bool mine = !strcmp(row.owner, me) || tenure_is_active(sw->tenure);

        if (tenure_is_moving(sw->tenure)
            || (roster_is_live(pool->roster)
                && (!strcmp(row.target, me)
                    || (mine && pool_pick_heir(pool->ledger, &row, NULL))
                    || (tenure_is_active(sw->tenure) && row.owner[0]
                        && strcmp(row.owner, me))))) {
            return false;
        }
    }
    return true;
}

/* Running. */

/* The death of an agent must be seen quickly only if it shares a switch that
 * would not see it first.  A balancer needs fresh loads too. */
static bool
is_urgent(const struct pool *pool)
{
    const struct member_record *leader =
        ledger_member(pool->ledger, pool->ledger->leader.name);
    const struct pool_switch *sw;

    HMAP_FOR_EACH (sw, node, &pool->switches) {
        if (tenure_support(sw->tenure) != SUPPORT_HOOK
            && ledger_count_attached(pool->ledger, sw->dpid) > 1) {
            return true;
        }
    }
    return leader && leader->balances;
}

static long long int
run_roster(struct pool *pool, long long int now)
{
    size_t n = hmap_count(&pool->switches);
    uint64_t *dpids = xcalloc(n, sizeof *dpids);
    struct roster_report report = {
        .member = {.balances = pool->config.balances,
                   .adopts = pool->config.adopts,
                   .switches = dpids},
        .load = pool->load,
        .rates = xcalloc(n, sizeof *report.rates),
        .urgent = is_urgent(pool),
    };
    const struct pool_switch *sw;

    ovs_strlcpy(report.member.advertise, pool->config.advertise,
                sizeof report.member.advertise);
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        dpids[report.member.n_switches++] = sw->dpid;
        if (tenure_is_active(sw->tenure)) {
            report.rates[report.n_rates++] =
                (struct switch_rate){sw->dpid, sw->rate};
        }
    }
    qsort(dpids, n, sizeof *dpids, compare_dpids);

    long long int deadline = roster_run(pool->roster, &report, now);
    free(dpids);
    free(report.rates);
    return deadline;
}

static long long int
run_once(struct pool *pool, long long int now)
{
    long long int deadline = run_roster(pool, now);
    const struct pool_switch *sw;
    long long int next;

    HMAP_FOR_EACH (sw, node, &pool->switches) {
        next = tenure_run(sw->tenure, now);
        deadline = MIN(deadline, next);
    }
    pledges_run(&pool->pledges, pool, pool->ledger, now);
    if (roster_is_live(pool->roster)
        && roster_state(pool->roster) != MEMBER_UP) {
        drain(pool, now);
    }
    next = run_balancer(pool, now);
    deadline = MIN(deadline, next);
    next = ledger_take_deadline(pool->ledger);
    return MIN(deadline, next);
}

long long int
pool_run(struct pool *pool, long long int now)
{
    pool->now = now;
    for (int i = 0; i < MAX_ROUNDS; i++) {
        if (now < pool->deadline && pool->seqno == pool->ledger->seqno) {
            return pool->deadline;
        }
        pool->seqno = pool->ledger->seqno;
        pool->deadline = run_once(pool, now);
    }
    return now + 1;
}
