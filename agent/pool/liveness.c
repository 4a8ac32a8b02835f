/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "pool/liveness.h"

#include <limits.h>
#include <string.h>

#include "openvswitch/vlog.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(liveness);

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 120);

/* A beat that takes longer than this to come back shows a slow database, and
 * one that takes STALE_MS a useless one. */
#define SLOW_DATABASE_MS 500
#define STALE_MS 2000

/* How much later than this agent a peer may be back after an outage, beyond
 * the beats that it is allowed to miss. */
#define RECONNECT_MS 300

#define FORGET_MEMBER_MS (60 * 1000)
#define FORGET_SWITCH_MS (10 * 60 * 1000)

struct liveness {
    struct pool_tables *tables;
    char name[POOL_NAME_SIZE];
    uint64_t instance;
    bool registered; /* Has seen its record with 'instance'. */
    enum member_state state;
    enum member_state retirement;
    int timeout;

    bool connected;
    bool barred;
    bool current;

    uint64_t beat;
    int interval;                /* As promised in the last beat. */
    long long int beat_at;       /* 0 if none was sent on this connection. */
    long long int waiting_since; /* For the oldest beat to come back, or 0. */

    /* Any beat from the first time to the second would have been seen. */
    long long int watching_since;
    long long int watched_until;

    long long int next_sweep;
};

struct liveness *
liveness_create(struct pool_tables *tables, const char *name,
                uint64_t instance)
{
    struct liveness *liveness = xzalloc(sizeof *liveness);

    liveness->tables = tables;
    ovs_strlcpy(liveness->name, name, sizeof liveness->name);

    /* These must be positive in the database, and beats must not repeat those
     * of the agent's last life. */
    liveness->instance =
        (instance >> 34 << 32) + ((uint32_t) instance >> 1) + 1;
    liveness->beat = liveness->instance;
    return liveness;
}

void
liveness_destroy(struct liveness *liveness)
{
    free(liveness);
}

void
liveness_set_timeout(struct liveness *liveness, int ms)
{
    liveness->timeout = ms;
}

int
liveness_patience(const struct liveness *liveness)
{
    return MAX(liveness->timeout - LIVENESS_MISSED_BEATS * LIVENESS_FAST_MS,
               0);
}

const char *
liveness_name(const struct liveness *liveness)
{
    return liveness->name;
}

const struct member_record *
liveness_own_record(const struct liveness *liveness)
{
    const struct member_record *own =
        pool_tables_member(liveness->tables, liveness->name);

    return own && own->instance == liveness->instance ? own : NULL;
}

bool
liveness_is_current(const struct liveness *liveness)
{
    return liveness->current;
}

bool
liveness_is_leader(const struct liveness *liveness)
{
    return liveness->current
           && !strcmp(liveness->tables->leader.name, liveness->name);
}

bool
liveness_beats_fast(const struct liveness *liveness)
{
    return liveness->interval == LIVENESS_FAST_MS;
}

/* The record may be that of the agent's last life on this machine. */
static bool
is_self(const struct liveness *liveness, const struct member_record *member)
{
    return !strcmp(member->name, liveness->name)
           && (liveness->registered
                   ? member->instance == liveness->instance
                   : member->instance >> 32 == liveness->instance >> 32);
}

bool
liveness_is_live_peer(const struct liveness *liveness,
                      const struct member_record *member)
{
    return member && member->state != MEMBER_DOWN
           && !is_self(liveness, member);
}

bool
liveness_is_connected(const struct liveness *liveness)
{
    return liveness->connected;
}

bool
liveness_is_barred(const struct liveness *liveness)
{
    return liveness->barred;
}

enum member_state
liveness_state(const struct liveness *liveness)
{
    return MAX(liveness->state, liveness->retirement);
}

static void
log_state(const struct liveness *liveness, enum member_state old,
          const char *cause)
{
    if (old != liveness_state(liveness)) {
        VLOG_DBG_RL(&rl, "member %s: %s -> %s: %s", liveness->name,
                    member_state_to_string(old),
                    member_state_to_string(liveness_state(liveness)), cause);
    }
}

static void
set_current(struct liveness *liveness, bool current, const char *cause)
{
    if (current != liveness->current) {
        VLOG_DBG_RL(&rl, "view %s: %s",
                    current ? "stale -> current" : "current -> stale", cause);
        liveness->current = current;
    }
}

void
liveness_retire(struct liveness *liveness, enum member_state state)
{
    enum member_state old = liveness_state(liveness);

    liveness->retirement = MAX(liveness->retirement, state);
    log_state(liveness, old, "the agent is exiting");
}

static void
start_over(struct liveness *liveness, const char *cause, long long int now)
{
    set_current(liveness, liveness->connected && !liveness->barred, cause);
    liveness->waiting_since = 0;
    liveness->beat_at = 0;
    liveness->watching_since = now + (liveness->interval ? RECONNECT_MS : 0);
}

void
liveness_set_connected(struct liveness *liveness, bool connected,
                       long long int now)
{
    if (connected != liveness->connected) {
        liveness->connected = connected;
        start_over(liveness,
                   connected ? "the database is in reach"
                             : "the database is out of reach",
                   now);
    }
}

void
liveness_set_barred(struct liveness *liveness, bool barred, long long int now)
{
    if (barred != liveness->barred) {
        liveness->barred = barred;
        start_over(liveness,
                   barred ? "another agent's row has its name"
                          : "its name is free",
                   now);
    }
}

static void
hear_own_beat(struct liveness *liveness, long long int now)
{
    const struct pulse_entry *own =
        pool_tables_pulse(liveness->tables, liveness->name);

    if (liveness->waiting_since && own && own->record.beat == liveness->beat) {
        if (now - liveness->waiting_since > SLOW_DATABASE_MS) {
            liveness->watching_since = MAX(liveness->watching_since, now);
        }
        liveness->watched_until = liveness->beat_at;
        liveness->waiting_since = 0;
    }
    if (!liveness->waiting_since) {
        set_current(liveness, true, "a heartbeat came back");
    } else if (now - liveness->waiting_since >= STALE_MS) {
        set_current(liveness, false, "heartbeats do not come back");
    }
}

/* The leader keeps pace with the fastest of those that it watches. */
static bool
anyone_is_urgent(const struct liveness *liveness)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &liveness->tables->pulses) {
        const struct pulse_entry *pulse = node->data;
        const struct member_record *member =
            pool_tables_member(liveness->tables, node->name);

        if (member && member->state != MEMBER_DOWN
            && strcmp(node->name, liveness->name)
            && pulse->record.interval < LIVENESS_SLOW_MS) {
            return true;
        }
    }
    return false;
}

/* The agents of one host beat together, so that the database wakes once. */
static long long int
next_beat(const struct liveness *liveness)
{
    return ROUND_UP(liveness->beat_at + 1, liveness->interval);
}

static long long int
send_beat(struct liveness *liveness, const struct liveness_report *report,
          long long int now)
{
    bool fast =
        report->urgent
        || (liveness_is_leader(liveness) && anyone_is_urgent(liveness));
    int interval = fast ? LIVENESS_FAST_MS : LIVENESS_SLOW_MS;

    if (!liveness->beat_at || interval != liveness->interval
        || now >= next_beat(liveness)) {
        /* A beat that has not come back is sent again as it was, so that any
         * copy will do, however slow the database is. */
        if (!liveness->waiting_since) {
            liveness->waiting_since = now;
            liveness->beat++;
        }

        struct pulse_record pulse = {
            .beat = liveness->beat,
            .interval = interval,
            .load = report->load,
            .rates = report->rates,
            .n_rates = report->n_rates,
        };
        ovs_strlcpy(pulse.name, liveness->name, sizeof pulse.name);
        liveness->interval = interval;
        liveness->beat_at = now;
        liveness->tables->ops->write_pulse(liveness->tables->aux, &pulse);
    }
    return next_beat(liveness);
}

static bool
says_the_same(const struct member_record *a, const struct member_record *b)
{
    for (size_t i = 0; i < MIN(a->n_marks, b->n_marks); i++) {
        if (!switch_mark_equals(&a->marks[i], &b->marks[i])) {
            return false;
        }
    }
    return a->instance == b->instance && a->state == b->state
           && a->n_marks == b->n_marks && !strcmp(a->challenge, b->challenge)
           && a->balances == b->balances && a->adopts == b->adopts
           && !strcmp(a->advertise, b->advertise)
           && a->n_switches == b->n_switches
           && (!a->n_switches
               || !memcmp(a->switches, b->switches,
                          a->n_switches * sizeof *a->switches));
}

static void
write_own_record(struct liveness *liveness,
                 const struct liveness_report *report, long long int now)
{
    const struct member_record *old =
        pool_tables_member(liveness->tables, liveness->name);

    if (old && old->instance == liveness->instance) {
        liveness->registered = true;
        if (old->state != MEMBER_DOWN) {
            enum member_state before = liveness_state(liveness);

            liveness->state = old->state;
            log_state(liveness, before, "its row says so");
        } else if (liveness->retirement != MEMBER_DOWN) {
            /* Taken for dead: what was pinned to the old life is free. */
            VLOG_DBG_RL(&rl, "member %s: down -> %s: it was taken for dead",
                        liveness->name,
                        member_state_to_string(liveness_state(liveness)));
            liveness->instance++;
            liveness->registered = false;
        }
    }

    struct member_record next = report->member;
    ovs_strlcpy(next.name, liveness->name, sizeof next.name);
    next.revision = old ? old->revision : 0;
    next.instance = liveness->instance;
    next.state = liveness_state(liveness);
    if (!old || !says_the_same(old, &next)) {
        pool_tables_write_member(liveness->tables, &next, now);
    }
}

static bool
has_stopped(const struct liveness *liveness, const char *name)
{
    const struct pool_tables *tables = liveness->tables;
    const struct member_entry *member =
        shash_find_data(&tables->members, name);
    const struct pulse_entry *pulse = pool_tables_pulse(tables, name);
    long long int since = MAX(liveness->watching_since, member->changed);
    long long int interval = LIVENESS_SLOW_MS;

    if (pulse) {
        since = MAX(since, pulse->changed);
        interval = MAX(pulse->record.interval, LIVENESS_FAST_MS);
    } else {
        since = MAX(since, tables->leader_changed);
    }
    return liveness->watched_until - since
           >= MAX(LIVENESS_MISSED_BEATS * interval, liveness->timeout);
}

static void
check_on(struct liveness *liveness, const struct member_record *member,
         long long int now)
{
    if (member->state != MEMBER_DOWN && strcmp(member->name, liveness->name)
        && has_stopped(liveness, member->name)) {
        struct member_record next = *member;

        next.state = MEMBER_DOWN;
        if (pool_tables_write_member(liveness->tables, &next, now)) {
            VLOG_DBG_RL(&rl, "member %s: %s -> down: its heartbeats stopped",
                        member->name, member_state_to_string(member->state));
        }
    }
}

/* A leader never stops itself, so an elastic agent leads only if it must. */
static int
fitness_to_lead(const char *name, enum member_state state, bool balances)
{
    return state == MEMBER_DOWN
               ? 0
               : 1 + !member_is_elastic(name) + 2 * (state == MEMBER_UP)
                     + 4 * balances;
}

static void
follow_leader(struct liveness *liveness, bool balances, long long int now)
{
    struct leader_record next = liveness->tables->leader;
    const struct member_record *leader =
        pool_tables_member(liveness->tables, next.name);
    int to_beat =
        leader ? fitness_to_lead(leader->name, leader->state, leader->balances)
               : 0;

    if (fitness_to_lead(liveness->name, liveness_state(liveness), balances)
        > to_beat) {
        ovs_strlcpy(next.name, liveness->name, sizeof next.name);
        if (pool_tables_write_leader(liveness->tables, &next, now)) {
            VLOG_DBG_RL(
                &rl, "member %s: follower -> leader: %s", liveness->name,
                to_beat ? "it is fitter to lead" : "no live agent leads");
        }
    } else if (leader) {
        check_on(liveness, leader, now);
    }
}

/* Deletes the rows of agents and switches that are long gone. */
static void
sweep(struct liveness *liveness, long long int now)
{
    struct pool_tables *tables = liveness->tables;
    struct ownership_entry *entry;
    struct shash_node *node;

    SHASH_FOR_EACH_SAFE (node, &tables->members) {
        const struct member_entry *member = node->data;

        if (member->record.revision && member->record.state == MEMBER_DOWN
            && now - member->changed >= FORGET_MEMBER_MS) {
            pool_tables_delete_member(tables, &member->record, now);
        }
    }
    HMAP_FOR_EACH_SAFE (entry, node, &tables->ownerships) {
        if (now - entry->changed >= FORGET_SWITCH_MS
            && !pool_tables_pinned_to(tables, &entry->record)
            && !pool_tables_count_attached(tables, entry->record.dpid)) {
            pool_tables_delete_ownership(tables, &entry->record, now);
        }
    }
}

static void
lead(struct liveness *liveness, long long int now)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &liveness->tables->members) {
        const struct member_entry *member = node->data;

        check_on(liveness, &member->record, now);
    }
    if (now >= liveness->next_sweep) {
        liveness->next_sweep = now + FORGET_MEMBER_MS / 4;
        sweep(liveness, now);
    }
}

/* Returns when to call it again. */
long long int
liveness_run(struct liveness *liveness, const struct liveness_report *report,
             long long int now)
{
    if (!liveness->connected || liveness->barred) {
        return LLONG_MAX;
    }

    hear_own_beat(liveness, now);
    if (liveness->current) {
        write_own_record(liveness, report, now);
    }
    if (liveness->current && liveness->registered) {
        if (liveness_is_leader(liveness)) {
            lead(liveness, now);
        } else {
            follow_leader(liveness, report->member.balances, now);
        }
    }
    return send_beat(liveness, report, now);
}
