#include <config.h>

#include "pool/errand.h"

#include <inttypes.h>
#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "pool/pool.h"
#include "pool/roster.h"
#include "util.h"

/* How long an agent, switch or database that has only just started or lost a
 * connection has to turn up. */
#define ABSENCE_MS 1500

#define MIGRATE_MS 8000
#define DRAIN_MS 30000

enum purpose {
    MIGRATE,
    DRAIN,
    UNDRAIN
};

struct errand {
    enum purpose purpose;
    uint64_t dpid;
    char *agent;
    long long int started;
    bool has_drained; /* Has seen 'agent' draining. */
    char *error;
};

struct errand *
errand_migrate(uint64_t dpid, const char *agent, long long int now)
{
    struct errand *errand = xzalloc(sizeof *errand);

    errand->dpid = dpid;
    errand->agent = nullable_xstrdup(agent);
    errand->started = now;
    return errand;
}

struct errand *
errand_drain(const char *agent, long long int now)
{
    struct errand *errand = errand_migrate(0, agent, now);

    errand->purpose = DRAIN;
    return errand;
}

struct errand *
errand_undrain(const char *agent, long long int now)
{
    struct errand *errand = errand_migrate(0, agent, now);

    errand->purpose = UNDRAIN;
    return errand;
}

void
errand_destroy(struct errand *errand)
{
    free(errand->agent);
    free(errand->error);
    free(errand);
}

const char *
errand_error(const struct errand *errand)
{
    return errand->error;
}

/* Fails with 'error' if the errand is 'patience' old, and else frees that. */
static bool
fail_after(struct errand *errand, int patience, long long int now, char *error)
{
    if (now - errand->started < patience) {
        free(error);
        return false;
    }
    errand->error = error;
    return true;
}

static bool
await_write(struct errand *errand, long long int now)
{
    return fail_after(errand, MIGRATE_MS, now,
                      xstrdup("the database did not take the change"));
}

/* Lists the live agents, or with 'dpid' those connected to that switch. */
static char *
with_agents(char *text, const struct ledger *ledger, const uint64_t *dpid)
{
    const struct shash_node **nodes = shash_sort(&ledger->members);
    struct ds out = DS_EMPTY_INITIALIZER;

    ds_put_and_free_cstr(&out, text);
    for (size_t i = 0; i < shash_count(&ledger->members); i++) {
        const struct member_entry *entry = nodes[i]->data;

        if (dpid ? ledger_is_attached(ledger, nodes[i]->name, *dpid)
                 : entry->record.state != MEMBER_DOWN) {
            ds_put_format(&out, " %s", nodes[i]->name);
        }
    }
    free(nodes);
    return ds_steal_cstr(&out);
}

static void
set_state(struct ledger *ledger, const struct member_record *member,
          enum member_state state, long long int now)
{
    struct member_record next = *member;

    next.state = state;
    ledger_write_member(ledger, &next, now);
}

static bool
run_unpin(struct errand *errand, struct ledger *ledger, long long int now)
{
    struct ownership_record row = ledger_ownership(ledger, errand->dpid);

    if (!row.pin) {
        return true;
    }
    row.pin = 0;
    ledger_write_ownership(ledger, &row, now);
    return await_write(errand, now);
}

static bool
run_migrate(struct errand *errand, struct ledger *ledger,
            const struct member_record *member, long long int now)
{
    struct ownership_record row = ledger_ownership(ledger, errand->dpid);
    bool there = !strcmp(row.owner, member->name);

    if (!ledger_is_attached(ledger, member->name, row.dpid)) {
        char *text = xasprintf("switch %016" PRIx64 " is not connected to %s; "
                               "it is connected to:",
                               row.dpid, member->name);
        return fail_after(errand, ABSENCE_MS, now,
                          with_agents(text, ledger, &row.dpid));
    }

    if (member->state == MEMBER_LEAVING) {
        return fail_after(errand, 0, now,
                          xasprintf("%s is shutting down", member->name));
    }
    if (member->state == MEMBER_DRAINING) {
        set_state(ledger, member, MEMBER_UP, now);
    } else if (row.phase == MOVE_NONE && row.revision) {
        if (there && row.pin == member->instance) {
            return true;
        }

        struct ownership_record next = row;
        if (!there) {
            ownership_record_request(&next, member->name, "migrate command");
        }
        next.pin = member->instance;
        ledger_write_ownership(ledger, &next, now);
    }
    return fail_after(errand, MIGRATE_MS, now,
                      xasprintf("%s did not take switch %016" PRIx64 " (%s)",
                                errand->agent, row.dpid, row.reason));
}

static bool
run_drain(struct errand *errand, struct ledger *ledger,
          const struct member_record *member, long long int now)
{
    if (member->state == MEMBER_UP) {
        set_state(ledger, member, MEMBER_DRAINING, now);
        return fail_after(
            errand, DRAIN_MS, now,
            xasprintf("%s did not start to drain", errand->agent));
    }
    errand->has_drained = true;

    struct ds stranded = DS_EMPTY_INITIALIZER;
    bool busy = false;

    for (size_t i = 0; i < member->n_switches; i++) {
        struct ownership_record row =
            ledger_ownership(ledger, member->switches[i]);

        if (!strcmp(row.target, member->name)) {
            busy = true;
        } else if (!strcmp(row.owner, member->name)) {
            if (row.phase != MOVE_NONE || pool_pick_heir(ledger, &row, NULL)) {
                busy = true;
            } else {
                ds_put_format(&stranded, " %016" PRIx64, row.dpid);
            }
        }
    }

    bool over = true;
    if (busy) {
        over = fail_after(errand, DRAIN_MS, now,
                          xasprintf("%s still owns switches", member->name));
    } else if (stranded.length) {
        over = fail_after(errand, ABSENCE_MS, now,
                          xasprintf("%s keeps switches that no other agent "
                                    "can take:%s",
                                    member->name, ds_cstr(&stranded)));
    }
    ds_destroy(&stranded);
    return over;
}

static bool
run_undrain(struct errand *errand, struct ledger *ledger,
            const struct member_record *member, long long int now)
{
    if (member->state == MEMBER_UP) {
        return true;
    }
    if (member->state == MEMBER_LEAVING) {
        return fail_after(errand, 0, now,
                          xasprintf("%s is shutting down", member->name));
    }
    set_state(ledger, member, MEMBER_UP, now);
    return await_write(errand, now);
}

/* Only an owner knows that it still is one: the row may predate a fail-over.
 */
static bool
run_cut_off(struct errand *errand, const struct ledger *ledger,
            struct pool *pool, long long int now)
{
    const char *problem = "the database is out of reach";
    const char *to = errand->purpose == MIGRATE ? errand->agent : NULL;
    struct ownership_record row = ledger_ownership(ledger, errand->dpid);

    if (nullable_string_is_equal(to, roster_name(pool_roster(pool)))) {
        if (pool_pledge(pool, errand->dpid)) {
            return true;
        }
    } else if (nullable_string_is_equal(to, row.owner)) {
        return fail_after(errand, MIGRATE_MS / 2, now,
                          xasprintf("%s, so only %s can tell if it still owns "
                                    "the switch: run the command there",
                                    problem, to));
    }
    return fail_after(errand, MIGRATE_MS / 2, now, xstrdup(problem));
}

bool
errand_run(struct errand *errand, struct ledger *ledger, struct pool *pool,
           long long int now)
{
    if (!roster_is_live(pool_roster(pool))) {
        return run_cut_off(errand, ledger, pool, now);
    }
    if (errand->purpose == MIGRATE && pool_has_pledged(pool, errand->dpid)) {
        /* The earlier command goes first, or it would undo this one. */
        return await_write(errand, now);
    }
    if (errand->purpose == MIGRATE
        && !ledger_count_attached(ledger, errand->dpid)) {
        return fail_after(
            errand, ABSENCE_MS, now,
            xasprintf("no agent is connected to switch %016" PRIx64,
                      errand->dpid));
    }
    if (!errand->agent) {
        return run_unpin(errand, ledger, now);
    }

    const struct member_record *member = ledger_member(ledger, errand->agent);
    if (!member || member->state == MEMBER_DOWN) {
        if (errand->has_drained) {
            return true;
        }

        char *text =
            xasprintf("no live agent is named \"%s\"; agents:", errand->agent);

        return fail_after(errand, ABSENCE_MS, now,
                          with_agents(text, ledger, NULL));
    }
    return errand->purpose == DRAIN ? run_drain(errand, ledger, member, now)
           : errand->purpose == UNDRAIN
               ? run_undrain(errand, ledger, member, now)
               : run_migrate(errand, ledger, member, now);
}
