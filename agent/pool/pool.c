/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "pool/pool.h"

#include <inttypes.h>
#include <limits.h>
#include <string.h>

#include "hash.h"
#include "pool/clashes.h"
#include "pool/deadline.h"
#include "pool/deferred-pins.h"
#include "pool/liveness.h"
#include "util.h"

/* How often one call runs everything, if that keeps making more work. */
#define MAX_ROUNDS 8

struct pool_switch {
    struct hmap_node node;
    uint64_t dpid;
    uint64_t rate;
    struct switch_mark mark;
    enum admission admission;
    bool in_doubt; /* Of a clash, whatever its admission. */
    struct ownership *ownership;
    char heir[POOL_NAME_SIZE]; /* Who was last asked to take it, in a drain. */
};

struct pool {
    struct pool_tables *tables;
    struct liveness *liveness;
    struct clashes *clashes;
    struct balancer *balancer; /* Only while it leads. */
    struct pool_config config;
    const struct pool_ops *ops;
    void *aux;

    struct hmap switches; /* Contains "struct pool_switch"es. */
    struct hmap deferred_pins;
    struct agent_load load;
    long long int tables_due;
    uint64_t admission_seqno;

    long long int now;
    long long int deadline;
    uint64_t seqno; /* Of the tables, at the last run. */

    /* The decisions that the leader's record should have. */
    struct decision decisions[POOL_MAX_DECISIONS];
    size_t n_decisions;
};

struct pool *
pool_create(struct pool_tables *tables, const char *name, uint64_t instance,
            const struct pool_ops *ops, void *aux)
{
    struct pool *pool = xzalloc(sizeof *pool);

    pool->tables = tables;
    pool->liveness = liveness_create(tables, name, instance);
    pool->clashes = clashes_create(tables, pool->liveness);
    pool->ops = ops;
    pool->aux = aux;
    hmap_init(&pool->switches);
    hmap_init(&pool->deferred_pins);
    return pool;
}

void
pool_destroy(struct pool *pool)
{
    struct pool_switch *sw;

    HMAP_FOR_EACH_POP (sw, node, &pool->switches) {
        ownership_destroy(sw->ownership);
        free(sw);
    }
    hmap_destroy(&pool->switches);
    deferred_pins_destroy(&pool->deferred_pins);
    balancer_destroy(pool->balancer);
    clashes_destroy(pool->clashes);
    liveness_destroy(pool->liveness);
    free(pool);
}

void
pool_configure(struct pool *pool, const struct pool_config *config)
{
    pool->config = *config;
    liveness_set_timeout(pool->liveness, config->peer_timeout);
    pool_wake(pool);
}

struct liveness *
pool_liveness(const struct pool *pool)
{
    return pool->liveness;
}

struct clashes *
pool_clashes(const struct pool *pool)
{
    return pool->clashes;
}

void
pool_await_tables(struct pool *pool, long long int until)
{
    pool->tables_due = until;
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

struct ownership *
pool_add_switch(struct pool *pool, uint64_t dpid, enum ownership_flags flags,
                const struct switch_role_ops *ops, void *aux,
                long long int now)
{
    struct pool_switch *sw = xzalloc(sizeof *sw);

    sw->dpid = dpid;
    sw->mark = (struct switch_mark){dpid, 0, flags & OWNERSHIP_LOCAL};
    sw->ownership = ownership_create(pool->tables, pool->liveness, dpid, flags,
                                     ops, aux, now);
    hmap_insert(&pool->switches, &sw->node, hash_uint64(dpid));
    pool_wake(pool);
    return sw->ownership;
}

void
pool_remove_switch(struct pool *pool, uint64_t dpid)
{
    struct pool_switch *sw = find_switch(pool, dpid);

    if (sw) {
        hmap_remove(&pool->switches, &sw->node);
        ownership_destroy(sw->ownership);
        free(sw);
        pool->admission_seqno++;
        pool_wake(pool);
    }
}

struct ownership *
pool_find_switch(const struct pool *pool, uint64_t dpid)
{
    const struct pool_switch *sw = find_switch(pool, dpid);

    return sw ? sw->ownership : NULL;
}

void
pool_set_address(struct pool *pool, uint64_t dpid, uint64_t address)
{
    struct pool_switch *sw = find_switch(pool, dpid);

    if (sw && sw->mark.address != address) {
        sw->mark.address = address;
        pool_wake(pool);
    }
}

enum admission
pool_admission(const struct pool *pool, uint64_t dpid)
{
    const struct pool_switch *sw = find_switch(pool, dpid);

    return sw ? sw->admission : ADMISSION_PENDING;
}

void
pool_prefer_own_bridge(struct pool *pool, uint64_t dpid)
{
    struct ownership_record row = pool_tables_ownership(pool->tables, dpid);
    const struct member_record *owner =
        pool_tables_member(pool->tables, row.owner);
    struct pool_switch *sw = find_switch(pool, dpid);

    if (sw && !liveness_is_live_peer(pool->liveness, owner)) {
        sw->admission = ADMISSION_REFUSED;
        pool->admission_seqno++;
    }
}

bool
pool_has_adopted(const struct pool *pool, uint64_t dpid)
{
    const struct pool_switch *sw = find_switch(pool, dpid);

    return sw && sw->mark.adopted && sw->admission == ADMISSION_GRANTED;
}

uint64_t
pool_admission_seqno(const struct pool *pool)
{
    return pool->admission_seqno;
}

bool
pool_defer_pin(struct pool *pool, uint64_t dpid)
{
    const struct ownership *ownership = pool_find_switch(pool, dpid);

    if (!ownership || !ownership_is_active(ownership)
        || ownership_is_moving(ownership)
        || liveness_state(pool->liveness) != MEMBER_UP) {
        return false;
    }
    deferred_pins_add(&pool->deferred_pins, pool->tables, dpid);
    return true;
}

bool
pool_has_deferred_pin(const struct pool *pool, uint64_t dpid)
{
    return deferred_pins_contain(&pool->deferred_pins, dpid);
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
    struct ownership_record row = pool_tables_ownership(pool->tables, dpid);

    ownership_record_request(&row, to, reason);
    row.pin = 0;
    if (pool_tables_write_ownership(pool->tables, &row, pool->now)) {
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
    struct member_record member = *pool_tables_member(pool->tables, name);

    record_decision(pool, xasprintf("stop %s: %s", name, reason));
    member.state = pool->ops->stop_agent(pool->aux, name) ? MEMBER_DRAINING
                                                          : MEMBER_LEAVING;
    pool_tables_write_member(pool->tables, &member, pool->now);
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
    const struct leader_record *leader = &pool->tables->leader;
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
        pool_tables_write_leader(pool->tables, &next, now);
    }
}

static long long int
run_balancer(struct pool *pool, long long int now)
{
    const struct leader_record *leader = &pool->tables->leader;

    if (!pool->config.balances || !liveness_is_leader(pool->liveness)) {
        balancer_destroy(pool->balancer);
        pool->balancer = NULL;
        return LLONG_MAX;
    }
    if (!pool->balancer) {
        pool->balancer = balancer_create(liveness_name(pool->liveness),
                                         &balancer_ops, pool);
        memcpy(pool->decisions, leader->decisions, sizeof pool->decisions);
        pool->n_decisions = leader->n_decisions;
    }

    long long int deadline = balancer_run(
        pool->balancer, &pool->config.balancer, pool->tables, now);
    publish_decisions(pool, now);
    return deadline;
}

/* Draining. */

static size_t
count_commitments(const struct pool_tables *tables, const char *name)
{
    const struct ownership_entry *entry;
    size_t n = pool_tables_count_owned(tables, name);

    HMAP_FOR_EACH (entry, node, &tables->ownerships) {
        n += !strcmp(entry->record.target, name);
    }
    return n;
}

const struct member_record *
pool_pick_heir(const struct pool_tables *tables,
               const struct ownership_record *row, const char *last_resort)
{
    const struct member_record *best = NULL;
    size_t best_count = SIZE_MAX;
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &tables->members) {
        const struct member_entry *entry = node->data;

        if (entry->record.state == MEMBER_UP && strcmp(node->name, row->owner)
            && pool_tables_is_attached(tables, node->name, row->dpid)) {
            size_t count = nullable_string_is_equal(node->name, last_resort)
                               ? SIZE_MAX - 1
                               : count_commitments(tables, node->name);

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
        struct ownership_record row =
            pool_tables_ownership(pool->tables, sw->dpid);

        if (strcmp(row.owner, liveness_name(pool->liveness)) != 0) {
            sw->heir[0] = '\0';
            continue;
        }
        if (row.phase != MOVE_NONE) {
            continue;
        }

        const struct member_record *heir =
            pool_pick_heir(pool->tables, &row, sw->heir);
        if (heir) {
            ownership_record_request(&row, heir->name, "its owner drained");
            row.pin = 0;
            if (pool_tables_write_ownership(pool->tables, &row, now)) {
                ovs_strlcpy(sw->heir, row.target, sizeof sw->heir);
            }
            return;
        }
    }
}

bool
pool_may_exit(const struct pool *pool)
{
    const char *me = liveness_name(pool->liveness);
    const struct pool_switch *sw;

    if (liveness_state(pool->liveness) < MEMBER_LEAVING) {
        return false;
    }
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        struct ownership_record row =
            pool_tables_ownership(pool->tables, sw->dpid);
        bool mine =
            !strcmp(row.owner, me) || ownership_is_active(sw->ownership);

        if (ownership_is_moving(sw->ownership)
            || (liveness_is_current(pool->liveness)
                && (!strcmp(row.target, me)
                    || (mine && pool_pick_heir(pool->tables, &row, NULL))
                    || (ownership_is_active(sw->ownership) && row.owner[0]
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
        pool_tables_member(pool->tables, pool->tables->leader.name);
    const struct pool_switch *sw;

    HMAP_FOR_EACH (sw, node, &pool->switches) {
        if (ownership_support(sw->ownership) != SUPPORT_HOOK
            && pool_tables_count_attached(pool->tables, sw->dpid) > 1) {
            return true;
        }
    }
    return leader && leader->balances;
}

static void
admit(struct pool *pool, struct pool_switch *sw, enum clash_verdict verdict)
{
    enum admission old = sw->admission;

    if (old != ADMISSION_REFUSED && verdict != CLASH_PENDING) {
        sw->admission =
            verdict == CLASH_NONE ? ADMISSION_GRANTED : ADMISSION_REFUSED;
        pool->admission_seqno += sw->admission != old;
    }
    sw->in_doubt = verdict != CLASH_NONE || sw->admission == ADMISSION_REFUSED;
}

static long long int
run_clashes(struct pool *pool, long long int now)
{
    long long int deadline = LLONG_MAX;
    bool awaits_tables = !liveness_is_connected(pool->liveness)
                         && !is_due(pool->tables_due, now, &deadline);
    struct pool_switch *sw;

    liveness_set_barred(
        pool->liveness,
        clashes_run(pool->clashes, now, &deadline) != CLASH_NONE, now);
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        admit(pool, sw,
              awaits_tables ? CLASH_PENDING
                            : clashes_check_switch(pool->clashes, &sw->mark,
                                                   now, &deadline));
    }
    if (!awaits_tables) {
        pool->tables_due = 0;
    }
    return deadline;
}

static long long int
run_liveness(struct pool *pool, long long int now)
{
    size_t n = hmap_count(&pool->switches);
    uint64_t *dpids = xcalloc(n, sizeof *dpids);
    struct switch_mark *marks = xcalloc(n, sizeof *marks);
    struct liveness_report report = {
        .member = {.balances = pool->config.balances,
                   .adopts = pool->config.adopts,
                   .switches = dpids,
                   .marks = marks},
        .load = pool->load,
        .rates = xcalloc(n, sizeof *report.rates),
        .urgent = is_urgent(pool),
    };
    const struct pool_switch *sw;

    ovs_strlcpy(report.member.advertise, pool->config.advertise,
                sizeof report.member.advertise);
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        if (sw->admission == ADMISSION_GRANTED) {
            dpids[report.member.n_switches++] = sw->dpid;
            marks[report.member.n_marks++] = sw->mark;
        }
        if (ownership_is_active(sw->ownership)) {
            report.rates[report.n_rates++] =
                (struct switch_rate){sw->dpid, sw->rate};
        }
    }
    qsort(dpids, report.member.n_switches, sizeof *dpids, compare_dpids);
    qsort(marks, report.member.n_marks, sizeof *marks, compare_dpids);

    long long int deadline = liveness_run(pool->liveness, &report, now);
    member_record_uninit(&report.member);
    free(report.rates);
    return deadline;
}

static long long int
run_once(struct pool *pool, long long int now)
{
    long long int deadline = run_clashes(pool, now);
    long long int next = run_liveness(pool, now);
    const struct pool_switch *sw;
    struct deferred_pin *pin;

    deadline = MIN(deadline, next);
    HMAP_FOR_EACH (sw, node, &pool->switches) {
        next = sw->in_doubt ? LLONG_MAX : ownership_run(sw->ownership, now);
        deadline = MIN(deadline, next);
    }
    HMAP_FOR_EACH_SAFE (pin, node, &pool->deferred_pins) {
        sw = find_switch(pool, pin->dpid);
        deferred_pin_run(&pool->deferred_pins, pin,
                         sw && ownership_is_active(sw->ownership),
                         pool->liveness, pool->tables, now);
    }
    if (liveness_is_current(pool->liveness)
        && liveness_state(pool->liveness) != MEMBER_UP) {
        drain(pool, now);
    }
    next = run_balancer(pool, now);
    deadline = MIN(deadline, next);
    next = pool_tables_take_deadline(pool->tables);
    return MIN(deadline, next);
}

long long int
pool_run(struct pool *pool, long long int now)
{
    pool->now = now;
    for (int i = 0; i < MAX_ROUNDS; i++) {
        if (now < pool->deadline && pool->seqno == pool->tables->seqno) {
            return pool->deadline;
        }
        pool->seqno = pool->tables->seqno;
        pool->deadline = run_once(pool, now);
    }
    return now + 1;
}
