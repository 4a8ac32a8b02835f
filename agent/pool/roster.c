#include <config.h>

#include "pool/roster.h"

#include <limits.h>
#include <string.h>

#include "util.h"

/* A beat that takes longer than this to come back shows a slow database, and
 * one that takes STALE_MS a useless one. */
#define SLOW_DATABASE_MS 500
#define STALE_MS 2000

/* The longest that a peer waits before it tries the database again. */
#define MAX_RECONNECT_MS 8000

#define FORGET_MEMBER_MS (60 * 1000)
#define FORGET_SWITCH_MS (10 * 60 * 1000)
#define NAMESAKE_RETRY_MS 5000

struct roster {
    struct ledger *ledger;
    char name[POOL_NAME_SIZE];
    uint64_t instance;
    bool registered; /* Has seen its record with 'instance'. */
    enum member_state state;
    enum member_state retirement;
    long long int namesake_until;

    bool connected;
    bool live;
    long long int lost_at; /* When the connection was, or 0 if it never was. */

    uint64_t beat;
    int interval; /* As promised in the last beat. */
    long long int beat_at;
    long long int waiting_since; /* For the oldest beat to come back, or 0. */

    /* Any beat from the first time to the second would have been seen. */
    long long int watching_since;
    long long int watched_until;

    long long int next_sweep;
};

struct roster *
roster_create(struct ledger *ledger, const char *name, uint64_t instance)
{
    struct roster *roster = xzalloc(sizeof *roster);

    roster->ledger = ledger;
    ovs_strlcpy(roster->name, name, sizeof roster->name);

    /* These must be positive in the database, and beats must not repeat those
     * of the agent's last life. */
    roster->instance = (instance >> 2) + 1;
    roster->beat = roster->instance;
    return roster;
}

void
roster_destroy(struct roster *roster)
{
    free(roster);
}

const char *
roster_name(const struct roster *roster)
{
    return roster->name;
}

const struct member_record *
roster_own_record(const struct roster *roster)
{
    const struct member_record *own =
        ledger_member(roster->ledger, roster->name);

    return own && own->instance == roster->instance ? own : NULL;
}

bool
roster_is_live(const struct roster *roster)
{
    return roster->live;
}

bool
roster_is_leader(const struct roster *roster)
{
    return roster->live && !strcmp(roster->ledger->leader.name, roster->name);
}

bool
roster_has_namesake(const struct roster *roster)
{
    return roster->namesake_until != 0;
}

enum member_state
roster_state(const struct roster *roster)
{
    return MAX(roster->state, roster->retirement);
}

void
roster_retire(struct roster *roster, enum member_state state)
{
    roster->retirement = MAX(roster->retirement, state);
}

void
roster_set_connected(struct roster *roster, bool connected, long long int now)
{
    if (connected == roster->connected) {
        return;
    }
    roster->connected = roster->live = connected;
    roster->waiting_since = 0;
    roster->interval = 0;
    roster->watching_since = now;

    if (!connected) {
        roster->lost_at = now;
    } else if (roster->lost_at) {
        /* The others back off for about as long as the outage lasted. */
        roster->watching_since +=
            1000 + MIN(now - roster->lost_at, MAX_RECONNECT_MS);
    }
}

static void
hear_own_beat(struct roster *roster, long long int now)
{
    const struct pulse_entry *own = ledger_pulse(roster->ledger, roster->name);

    if (roster->waiting_since && own && own->record.beat == roster->beat) {
        if (now - roster->waiting_since > SLOW_DATABASE_MS) {
            roster->watching_since = MAX(roster->watching_since, now);
        }
        roster->watched_until = roster->beat_at;
        roster->waiting_since = 0;
    }
    roster->live =
        !roster->waiting_since || now - roster->waiting_since < STALE_MS;
}

/* The leader keeps pace with the fastest of those that it watches. */
static bool
anyone_is_urgent(const struct roster *roster)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &roster->ledger->pulses) {
        const struct pulse_entry *pulse = node->data;
        const struct member_record *member =
            ledger_member(roster->ledger, node->name);

        if (member && member->state != MEMBER_DOWN
            && strcmp(node->name, roster->name)
            && pulse->record.interval < ROSTER_SLOW_MS) {
            return true;
        }
    }
    return false;
}

static long long int
send_beat(struct roster *roster, const struct roster_report *report,
          long long int now)
{
    bool fast = report->urgent
                || (roster_is_leader(roster) && anyone_is_urgent(roster));
    int interval = fast ? ROSTER_FAST_MS : ROSTER_SLOW_MS;

    if (interval != roster->interval || now >= roster->beat_at + interval) {
        /* A beat that has not come back is sent again as it was, so that any
         * copy will do, however slow the database is. */
        if (!roster->waiting_since) {
            roster->waiting_since = now;
            roster->beat++;
        }

        struct pulse_record pulse = {
            .beat = roster->beat,
            .interval = interval,
            .load = report->load,
            .rates = report->rates,
            .n_rates = report->n_rates,
        };
        ovs_strlcpy(pulse.name, roster->name, sizeof pulse.name);
        roster->interval = interval;
        roster->beat_at = now;
        roster->ledger->ops->write_pulse(roster->ledger->aux, &pulse);
    }
    return roster->beat_at + interval;
}

static bool
says_the_same(const struct member_record *a, const struct member_record *b)
{
    return a->instance == b->instance && a->state == b->state
           && a->balances == b->balances && a->adopts == b->adopts
           && !strcmp(a->advertise, b->advertise)
           && a->n_switches == b->n_switches
           && (!a->n_switches
               || !memcmp(a->switches, b->switches,
                          a->n_switches * sizeof *a->switches));
}

static void
write_own_record(struct roster *roster, const struct roster_report *report,
                 long long int now)
{
    const struct member_record *old =
        ledger_member(roster->ledger, roster->name);

    if (old && old->instance == roster->instance) {
        roster->registered = true;
        if (old->state != MEMBER_DOWN) {
            roster->state = old->state;
        } else if (roster->retirement != MEMBER_DOWN) {
            /* Taken for dead: what was pinned to the old life is free. */
            roster->instance++;
            roster->registered = false;
        }
    } else if (old && roster->registered && old->state != MEMBER_DOWN) {
        roster->registered = false;
        roster->namesake_until = now + NAMESAKE_RETRY_MS;
    }
    if (now < roster->namesake_until) {
        return;
    }
    roster->namesake_until = 0;

    struct member_record next = report->member;
    ovs_strlcpy(next.name, roster->name, sizeof next.name);
    next.revision = old ? old->revision : 0;
    next.instance = roster->instance;
    next.state = roster_state(roster);
    if (!old || !says_the_same(old, &next)) {
        ledger_write_member(roster->ledger, &next, now);
    }
}

static bool
has_stopped(const struct roster *roster, const char *name)
{
    const struct ledger *ledger = roster->ledger;
    const struct member_entry *member =
        shash_find_data(&ledger->members, name);
    const struct pulse_entry *pulse = ledger_pulse(ledger, name);
    long long int since = MAX(roster->watching_since, member->changed);
    long long int interval = ROSTER_SLOW_MS;

    if (pulse) {
        since = MAX(since, pulse->changed);
        interval = MAX(pulse->record.interval, ROSTER_FAST_MS);
    } else {
        since = MAX(since, ledger->leader_changed);
    }
    return roster->watched_until - since >= ROSTER_MISSED_BEATS * interval;
}

static void
check_on(struct roster *roster, const struct member_record *member,
         long long int now)
{
    if (member->state != MEMBER_DOWN && strcmp(member->name, roster->name)
        && has_stopped(roster, member->name)) {
        struct member_record next = *member;

        next.state = MEMBER_DOWN;
        ledger_write_member(roster->ledger, &next, now);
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
follow_leader(struct roster *roster, bool balances, long long int now)
{
    struct leader_record next = roster->ledger->leader;
    const struct member_record *leader =
        ledger_member(roster->ledger, next.name);
    int to_beat =
        leader ? fitness_to_lead(leader->name, leader->state, leader->balances)
               : 0;

    if (fitness_to_lead(roster->name, roster_state(roster), balances)
        > to_beat) {
        ovs_strlcpy(next.name, roster->name, sizeof next.name);
        ledger_write_leader(roster->ledger, &next, now);
    } else if (leader) {
        check_on(roster, leader, now);
    }
}

/* Deletes the rows of agents and switches that are long gone. */
static void
sweep(struct roster *roster, long long int now)
{
    struct ledger *ledger = roster->ledger;
    struct ownership_entry *entry;
    struct shash_node *node;

    SHASH_FOR_EACH_SAFE (node, &ledger->members) {
        const struct member_entry *member = node->data;

        if (member->record.revision && member->record.state == MEMBER_DOWN
            && now - member->changed >= FORGET_MEMBER_MS) {
            ledger_delete_member(ledger, &member->record, now);
        }
    }
    HMAP_FOR_EACH_SAFE (entry, node, &ledger->ownerships) {
        if (now - entry->changed >= FORGET_SWITCH_MS
            && !ledger_pinned_to(ledger, &entry->record)
            && !ledger_count_attached(ledger, entry->record.dpid)) {
            ledger_delete_ownership(ledger, &entry->record, now);
        }
    }
}

static void
lead(struct roster *roster, long long int now)
{
    const struct shash_node *node;

    SHASH_FOR_EACH (node, &roster->ledger->members) {
        const struct member_entry *member = node->data;

        check_on(roster, &member->record, now);
    }
    if (now >= roster->next_sweep) {
        roster->next_sweep = now + FORGET_MEMBER_MS / 4;
        sweep(roster, now);
    }
}

/* Returns when to call it again. */
long long int
roster_run(struct roster *roster, const struct roster_report *report,
           long long int now)
{
    if (!roster->connected) {
        return LLONG_MAX;
    }

    hear_own_beat(roster, now);
    if (roster->live) {
        write_own_record(roster, report, now);
    }
    if (roster->live && roster->registered) {
        if (roster_is_leader(roster)) {
            lead(roster, now);
        } else {
            follow_leader(roster, report->member.balances, now);
        }
    }
    return send_beat(roster, report, now);
}
