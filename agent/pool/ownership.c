/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "pool/ownership.h"

#include <limits.h>
#include <string.h>

#include "pool/deadline.h"
#include "pool/handoff.h"
#include "pool/liveness.h"
#include "pool/switch-row.h"
#include "util.h"

/* How long the first role request may go unanswered before a lone agent starts
 * work. */
#define SLOW_PROBE_MS 100

/* How long a new switch waits for a database that is not there. */
#define DATABASE_PATIENCE_MS 1000

/* How often the owner of a shared switch makes sure that it still is. */
#define RECHECK_MS 1000

/* How long a row may name an agent that the hook has replaced. */
#define DEPOSED_MS 1000

struct ownership {
    struct switch_row row;
    struct switch_role role;
    struct handoff handoff;

    bool local;         /* The agent adopted the switch. */
    bool was_preferred; /* Has had its turn as the local agent. */
    long long int connected_at;
    long long int deadline; /* Collected during ownership_run(). */
};

struct ownership *
ownership_create(struct pool_tables *tables, const struct liveness *liveness,
                 uint64_t dpid, enum ownership_flags flags,
                 const struct switch_role_ops *ops, void *aux,
                 long long int now)
{
    struct ownership *o = xzalloc(sizeof *o);

    o->local = flags & OWNERSHIP_LOCAL;
    o->connected_at = now;
    switch_row_init(&o->row, tables, liveness, dpid, now);
    handoff_init(&o->handoff, &o->role, &o->row);
    switch_role_init(&o->role, dpid, !(flags & OWNERSHIP_SOLE),
                     !(flags & OWNERSHIP_NO_QUERY), ops, aux);
    return o;
}

void
ownership_destroy(struct ownership *o)
{
    switch_role_destroy(&o->role);
    free(o);
}

bool
ownership_is_active(const struct ownership *o)
{
    return o->role.active;
}

bool
ownership_is_moving(const struct ownership *o)
{
    return handoff_is_under_way(&o->handoff);
}

enum role_support
ownership_support(const struct ownership *o)
{
    return o->role.support;
}

/* Events from the switch. */

/* Starts or stops the handling of events, to suit the role just learned. */
static void
follow_role(struct ownership *o, const char *cause)
{
    if (o->role.known.role == ROLE_SLAVE) {
        switch_role_set_active(&o->role, false, cause);
        if (!ownership_is_moving(o)) {
            backlog_clear(&o->role.backlog);
        }
    } else if (o->role.known.role == ROLE_MASTER
               && !handoff_has_stopped(&o->handoff)) {
        handoff_cut_backlog(&o->handoff);
        switch_role_set_active(&o->role, true, cause);
    }
}

void
ownership_role_reply(struct ownership *o, const struct role_report *report)
{
    if (switch_role_reply(&o->role, report)) {
        follow_role(o, "the switch answered a role request");
    }
}

void
ownership_role_error(struct ownership *o, enum role_error error)
{
    switch_role_error(&o->role, error, ownership_is_moving(o));
}

void
ownership_role_status(struct ownership *o, const struct role_report *report)
{
    bool was_active = o->role.active;

    switch_role_status(&o->role, report, &o->row.record,
                       ownership_is_moving(o));
    follow_role(o, "the switch changed the role");

    /* The hook lets this agent's changes through while it drains, so some may
     * land after the next owner has read the switch's rules.  A last marker,
     * of no epoch, tells that agent to read them again. */
    if (was_active && !o->role.active && o->role.support == SUPPORT_HOOK
        && shash_count(&o->row.tables->members) > 1) {
        o->role.ops->send_marker(o->role.aux,
                                 &(struct marker){.released = true});
    }
}

void
ownership_barrier_reply(struct ownership *o, long long int now)
{
    handoff_barrier_reply(&o->handoff, now);
}

void
ownership_marker(struct ownership *o, const struct marker *marker,
                 long long int now)
{
    handoff_marker(&o->handoff, marker, now);
}

static bool
keeps_events(const struct ownership *o)
{
    return o->role.undecided || ownership_is_moving(o);
}

bool
ownership_wants_events(const struct ownership *o)
{
    return keeps_events(o)
           || (o->role.active && handoff_watches_owner(&o->handoff));
}

bool
ownership_event(struct ownership *o, uint32_t fingerprint, const void *event,
                size_t size)
{
    if (o->role.active) {
        return handoff_admit_event(&o->handoff, fingerprint);
    }

    if (handoff_has_stopped(&o->handoff)) {
        handoff_leave_event(&o->handoff, fingerprint);
    } else if (keeps_events(o)) {
        backlog_add_event(&o->role.backlog, fingerprint, event, size);
    }
    return false;
}

/* Decisions. */

static void
ask(struct ownership *o, enum role role, uint64_t generation,
    long long int now)
{
    switch_role_ask(&o->role, role, generation, &o->row.record, now);
}

static void
write_owner(struct ownership *o, const char *owner, const char *reason,
            long long int now)
{
    struct ownership_record next = o->row.record;

    ownership_record_settle(&next, owner);
    next.epoch = switch_role_next_epoch(&o->role, &o->row.record);
    next.pin = o->role.promoted ? 0 : next.pin;
    ovs_strlcpy(next.reason, reason, sizeof next.reason);
    switch_row_write(&o->row, &next, reason, now);
}

/* Makes the row follow a switch that has the hook. */
static void
follow_switch(struct ownership *o, long long int now)
{
    const char *me = liveness_name(o->row.liveness);
    bool named = switch_row_is_me(&o->row, o->row.record.owner);

    if (o->role.known.role == ROLE_MASTER && named) {
        switch_role_note_recorded(&o->role);
    } else if (o->role.known.role == ROLE_MASTER) {
        /* News of a later hand-off may be on its way. */
        if (o->role.confirmed != o->row.record.revision + 1) {
            switch_role_query(&o->role, &o->row.record, now);
        } else {
            write_owner(o, me, "chosen by the switch", now);
        }
    } else if (named) {
        if (o->role.known.role == ROLE_SLAVE
            && is_due(o->row.since + DEPOSED_MS, now, &o->deadline)) {
            write_owner(o, "", "owned by another controller", now);
        }
    } else if (!switch_row_is_attached(&o->row, o->row.record.owner)
               && o->role.probed != o->row.record.revision + 1) {
        /* Nobody has taken over.  The hook may have been turned off. */
        ask(o, ROLE_EQUAL, 0, now);
    }
}

/* A draining agent claims a switch only if nobody else will. */
static bool
should_claim(const struct ownership *o)
{
    const struct shash_node *node;

    if (liveness_state(o->row.liveness) != MEMBER_UP) {
        SHASH_FOR_EACH (node, &o->row.tables->members) {
            const struct member_entry *member = node->data;

            if (member->record.state == MEMBER_UP
                && switch_row_is_attached(&o->row, node->name)) {
                return false;
            }
        }
    }
    return true;
}

static void
stay_master(struct ownership *o, long long int now)
{
    if (switch_role_is_ahead(&o->role, &o->row.record)) {
        write_owner(o, o->row.record.owner, o->row.record.reason, now);
    } else if (o->role.known.role != ROLE_MASTER || !o->role.active
               || o->role.generation != o->row.record.epoch) {
        ask(o, ROLE_MASTER, o->row.record.epoch, now);
    } else if (o->row.n_attached > 1 && o->role.support == SUPPORT_STOCK
               && is_due(o->role.asked_at + RECHECK_MS, now, &o->deadline)) {
        /* Not every switch tells a master that it has been replaced. */
        ask(o, o->role.can_query ? ROLE_UNKNOWN : ROLE_MASTER,
            o->row.record.epoch, now);
    }
}

static void
stand_by(struct ownership *o, long long int now)
{
    if (o->role.known.role != ROLE_SLAVE) {
        ask(o, ROLE_SLAVE,
            switch_role_harmless_generation(&o->role, &o->row.record), now);
    }
}

/* Makes a switch without the hook follow the row. */
static void
follow_row(struct ownership *o, long long int now)
{
    if (switch_row_is_me(&o->row, o->row.record.owner)) {
        stay_master(o, now);
    } else if (!switch_row_is_attached(&o->row, o->row.record.owner)
               && should_claim(o)) {
        write_owner(o, liveness_name(o->row.liveness),
                    o->row.record.owner[0] ? "its owner was lost"
                                           : "first to claim",
                    now);
    } else {
        stand_by(o, now);
    }
}

/* With no database to say who should own a switch, a newcomer takes it unless
 * there is reason to think that someone has.  If it is wrong, the switch
 * demotes the other, and the row puts things right later. */
static void
manage_alone(struct ownership *o, long long int now)
{
    bool named = switch_row_is_me(&o->row, o->row.record.owner);
    bool unclaimed = o->role.support == SUPPORT_STOCK
                     && !o->role.known.has_generation && o->role.can_query;

    if (o->role.active) {
        if (o->role.known.role != ROLE_MASTER) {
            ask(o, ROLE_MASTER,
                switch_role_harmless_generation(&o->role, &o->row.record),
                now);
        }
    } else if (!o->role.undecided
               || (o->row.record.owner[0] && !named && !unclaimed)) {
        stand_by(o, now);
    } else if (named || unclaimed || o->local
               || is_due(o->connected_at + DATABASE_PATIENCE_MS, now,
                         &o->deadline)) {
        ask(o, ROLE_MASTER,
            switch_role_harmless_generation(&o->role, &o->row.record), now);
    }
}

/* Asks for a switch that is pinned to this agent, or that is its own bridge.
 * The second happens once, so that the balancer and the hook are not undone.
 */
static void
ask_for_switch(struct ownership *o, long long int now)
{
    const struct member_record *pinned =
        pool_tables_pinned_to(o->row.tables, &o->row.record);
    const char *reason = NULL;

    if ((pinned && !switch_row_is_me(&o->row, pinned->name))
        || liveness_state(o->row.liveness) != MEMBER_UP) {
        o->was_preferred = false;
    } else if (switch_row_is_me(&o->row, o->row.record.owner)) {
        o->was_preferred |= o->role.active;
    } else if (pinned) {
        reason = "pinned";
    } else if (o->local && !o->was_preferred) {
        reason = "the local agent is preferred";
    }

    /* An agent that the hook has just replaced sees its old pin for a time. */
    if (reason && !o->role.active
        && switch_row_is_attached(&o->row, o->row.record.owner)) {
        struct ownership_record next = o->row.record;

        ownership_record_request(&next, liveness_name(o->row.liveness),
                                 reason);
        switch_row_write(&o->row, &next, reason, now);
    }
}

static void
read_row(struct ownership *o, long long int now)
{
    size_t n_attached = o->row.n_attached;

    switch_row_read(&o->row, now);

    /* A bridge gets the hook along with its first standby. */
    if (o->local && o->row.n_attached > MAX(n_attached, 1)) {
        switch_role_suspect_hook(&o->role);
    }
}

static void
decide(struct ownership *o, long long int now)
{
    const struct ownership_record *row = &o->row.record;
    const char *me = liveness_name(o->row.liveness);
    bool current = switch_row_is_current(&o->row);
    bool attached = current && switch_row_is_attached(&o->row, me);
    bool alone = attached && o->row.n_attached == 1;

    /* Some switches are slow to answer role requests, or never do. */
    if (o->role.undecided && o->role.support == SUPPORT_UNKNOWN
        && o->role.asking && alone && !strcmp(row->owner, me)
        && row->phase == MOVE_NONE
        && is_due(o->role.asked_at + SLOW_PROBE_MS, now, &o->deadline)) {
        switch_role_set_active(&o->role, true, "no other agent is connected");
    }

    bool busy = switch_role_run(&o->role, row, ownership_is_moving(o), now,
                                &o->deadline);
    if (alone && o->role.support == SUPPORT_UNKNOWN && !row->owner[0]) {
        write_owner(o, me, "first to claim", now);
    }
    if (busy || handoff_run(&o->handoff, now, &o->deadline)) {
        return;
    }

    if (!current) {
        if (o->role.support != SUPPORT_HOOK) {
            manage_alone(o, now);
        }
    } else if (attached) {
        if (o->role.support == SUPPORT_HOOK) {
            follow_switch(o, now);
        } else {
            follow_row(o, now);
        }
        ask_for_switch(o, now);
    }
}

long long int
ownership_run(struct ownership *o, long long int now)
{
    o->deadline = LLONG_MAX;
    read_row(o, now);
    decide(o, now);
    if (switch_role_grant(&o->role)) {
        follow_role(o, "the switch has no roles, so the row decides");
        o->deadline = now;
    }
    o->role.ops->want_events(o->role.aux, ownership_wants_events(o));
    return o->deadline;
}
