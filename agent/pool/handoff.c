/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "pool/handoff.h"

#include <inttypes.h>
#include <string.h>

#include "openvswitch/vlog.h"
#include "pool/deadline.h"
#include "pool/liveness.h"
#include "pool/switch-role.h"
#include "pool/switch-row.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(handoff);

/* A move whose row stands still this long is called off. */
#define STALL_MS 2000

/* A marker that has not come this long after its barrier is taken for lost.
 * After so many, the owner stops without one. */
#define MARKER_WAIT_MS 10
#define MAX_MARKERS 10

/* How long a packet-in may have waited in the switch. */
#define QUEUE_MS 10000

/* After releasing a switch, when the owner says so in the row too, and when it
 * takes the switch back. */
#define ANNOUNCE_MS 20
#define RETAKE_MS 600

#define CALLED_OFF "it was called off"

void
handoff_init(struct handoff *h, struct switch_role *role,
             const struct switch_row *row)
{
    *h = (struct handoff){.role = role, .row = row};
}

static void
ask(struct handoff *h, enum role role, uint64_t generation, long long int now)
{
    switch_role_ask(h->role, role, generation, &h->row->record, now);
}

static void
go_to(struct handoff *h, enum handoff_step step, const char *cause,
      long long int now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(600, 600);
    static const char *const names[] = {
        [STEP_NONE] = "none",         [STEP_PROBING] = "probing",
        [STEP_WAITING] = "waiting",   [STEP_TAKING] = "taking",
        [STEP_MARKING] = "marking",   [STEP_FLUSHING] = "flushing",
        [STEP_RELEASED] = "released",
    };

    VLOG_DBG_RL(&rl, "switch %016" PRIx64 ": %s -> %s: %s",
                h->row->record.dpid, names[h->step], names[step], cause);
    h->step = step;
    h->step_since = now;
}

static void
begin(struct handoff *h, enum handoff_step step, const char *cause,
      long long int now)
{
    go_to(h, step, cause, now);
    h->epoch = h->row->record.epoch;
    h->has_begun = true;
    h->released = false;
    h->cut = (struct move_cut){0, 0, 0};
    h->n_markers = 0;
}

/* Also asks for another run, to act on the row as it now is. */
static void
finish(struct handoff *h, const char *cause, long long int now)
{
    go_to(h, STEP_NONE, cause, now);
    h->deadline = now;
    backlog_clear(&h->role->backlog);
}

/* The limits on the other agent's part grow with --peer-timeout. */
static bool
peer_is_late(struct handoff *h, long long int due, long long int now)
{
    return is_due(due + liveness_patience(h->row->liveness), now,
                  &h->deadline);
}

static bool
has_taken_part(const struct handoff *h)
{
    return h->has_begun && h->row->record.epoch == h->epoch;
}

static bool
is_current(const struct handoff *h)
{
    return h->row->record.phase != MOVE_NONE && has_taken_part(h);
}

static void
write_phase(struct handoff *h, enum move_phase phase, long long int now)
{
    struct ownership_record next = h->row->record;

    if (switch_row_is_current(h->row)) {
        next.phase = phase;
        next.cut = h->cut;
        if (phase == MOVE_RELEASED) {
            next.handled = h->own;
        }
        switch_row_write(h->row, &next, "the next phase", now);
    }
}

static void
call_off(struct handoff *h, const char *why, long long int now)
{
    const struct member_record *pinned =
        pool_tables_pinned_to(h->row->tables, &h->row->record);
    struct ownership_record next = h->row->record;

    if (pinned && !strcmp(pinned->name, next.target)) {
        next.pin = 0;
    }
    snprintf(next.reason, sizeof next.reason, "the move to %s failed: %s",
             h->row->record.target, why);
    ownership_record_settle(&next, next.owner);
    next.epoch = switch_role_next_epoch(h->role, &h->row->record);
    switch_row_write(h->row, &next, next.reason, now);
}

/* The target's side. */

/* The row can bring this news ahead of the events before the cut.  Those are
 * all in by the time that the switch grants the master role. */
static void
note_release(struct handoff *h, const struct move_cut *cut)
{
    if (!h->released) {
        h->released = true;
        h->cut = *cut;
        backlog_add_marker(&h->role->backlog, BACKLOG_FALLBACK);
    }
}

static void
take(struct handoff *h, const char *cause, long long int now)
{
    go_to(h, STEP_TAKING, cause, now);
    ask(h, ROLE_MASTER, h->epoch, now);
}

static void
run_probing(struct handoff *h, long long int now)
{
    if (!is_current(h) || h->role->support == SUPPORT_UNKNOWN) {
        finish(h, CALLED_OFF, now);
    } else if (switch_role_is_ahead(h->role, &h->row->record)) {
        /* The move starts again, under an epoch that the switch accepts. */
        finish(h, "the epoch is too old", now);
    } else if (h->role->support == SUPPORT_HOOK) {
        take(h, "the switch has the hook", now);
    } else {
        go_to(h, STEP_WAITING, "it has the equal role", now);
        h->deadline = now;
    }
}

static void
run_waiting(struct handoff *h, long long int now)
{
    if (!is_current(h)
        || peer_is_late(h, h->step_since + STALL_MS + RETAKE_MS, now)) {
        finish(h, is_current(h) ? "the owner did not stop" : CALLED_OFF, now);
        return;
    }

    if (h->row->record.phase == MOVE_RELEASED) {
        note_release(h, &h->row->record.cut);
        h->inherited = h->row->record.handled;
        h->inherited_until = now + QUEUE_MS;
    } else if (switch_row_is_current(h->row)
               && !switch_row_is_attached(h->row, h->row->record.owner)) {
        /* There is no telling which of these the owner got to. */
        note_release(h, &(struct move_cut){0, 0, 0});
    }

    if (h->released) {
        take(h, "the owner has stopped", now);
    } else if (h->row->record.phase == MOVE_REQUESTED) {
        write_phase(h, MOVE_READY, now);
    }
}

/* The owner's side. */

static void
send_barrier(struct handoff *h)
{
    h->n_barriers++;
    h->role->ops->send_barrier(h->role->aux);
}

/* The barrier tells a lost marker from one that is behind a long queue. */
static void
send_trigger(struct handoff *h)
{
    struct marker marker = {.epoch = h->epoch};

    for (int i = 0; i < 2; i++) {
        marker.cut.marker = ++h->n_markers;
        h->role->ops->send_marker(h->role->aux, &marker);
    }
    send_barrier(h);
}

static void
stop(struct handoff *h, uint32_t marker, long long int now)
{
    h->cut.marker = marker;
    go_to(h, STEP_FLUSHING,
          marker ? "a marker came back" : "every marker was lost", now);
    switch_role_set_active(h->role, false, "it is handing the switch off");
    send_barrier(h);
}

static void
run_marking(struct handoff *h, long long int now)
{
    if (!is_current(h) || !h->role->active) {
        finish(h, h->role->active ? CALLED_OFF : "it lost the master role",
               now);
    } else if (!h->n_barriers
               && is_due(h->step_since + MARKER_WAIT_MS, now, &h->deadline)) {
        if (h->n_markers < MAX_MARKERS) {
            send_trigger(h);
        } else {
            stop(h, 0, now);
        }
    }
}

static void
run_flushing(struct handoff *h, long long int now)
{
    if (!is_current(h)) {
        finish(h, CALLED_OFF, now);
    } else if (!h->n_barriers) {
        struct marker marker = {h->epoch, true, h->cut};

        h->role->ops->send_marker(h->role->aux, &marker);
        go_to(h, STEP_RELEASED, "its answers are done", now);
        h->deadline = MIN(h->deadline, now + ANNOUNCE_MS);
    }
}

static void
run_released(struct handoff *h, long long int now)
{
    if (!is_current(h)) {
        finish(h, "the row has settled", now);
    } else if (h->role->known.role == ROLE_SLAVE) {
        /* The target has taken over, and will say so in the row. */
    } else if (h->role->support == SUPPORT_STOCK
               && peer_is_late(h, h->step_since + RETAKE_MS, now)) {
        /* The next epoch refuses the target, should it be only slow. */
        finish(h, "the target did not take over", now);
        ask(h, ROLE_MASTER, h->epoch + 1, now);
    } else if (h->row->record.phase == MOVE_READY
               && is_due(h->step_since + ANNOUNCE_MS, now, &h->deadline)) {
        write_phase(h, MOVE_RELEASED, now);
    }
}

static void
join_as_owner(struct handoff *h, long long int now)
{
    const struct role_report *known = &h->role->known;
    uint64_t epoch = h->row->record.epoch;

    if (h->row->record.phase != MOVE_READY || has_taken_part(h)
        || (!h->role->active && known->has_generation
            && (int64_t) (known->generation - epoch) >= 0)) {
        call_off(h, "the switch was not taken in time", now);
    } else if (h->role->active) {
        switch_role_rule_out_hook(h->role);
        begin(h, STEP_MARKING, "the target is ready", now);
        send_trigger(h);
    } else {
        /* It was asked for the switch before it had become the master. */
        ask(h, ROLE_MASTER, epoch - 1, now);
    }
}

/* Acts on a row that shows a move in which this agent has no step to take. */
static void
join(struct handoff *h, long long int now)
{
    struct ownership_record next = h->row->record;

    if (switch_row_is_me(h->row, h->row->record.target)) {
        if (has_taken_part(h) && h->role->active
            && h->role->generation == h->epoch) {
            ownership_record_settle(&next, h->row->record.target);
            switch_row_write(h->row, &next, "the hand-off is done", now);
        } else if (h->row->record.phase == MOVE_REQUESTED
                   && switch_role_is_ahead(h->role, &h->row->record)) {
            next.epoch = switch_role_next_epoch(h->role, &h->row->record);
            switch_row_write(h->row, &next, "the epoch is too old", now);
        } else if (h->row->record.phase == MOVE_REQUESTED
                   && !has_taken_part(h)) {
            switch_role_join_handoff(h->role);
            begin(h, STEP_PROBING, h->row->record.reason, now);
            if (h->role->support == SUPPORT_HOOK) {
                take(h, "the switch has the hook", now);
            } else {
                ask(h, ROLE_EQUAL, 0, now);
            }
        } else {
            call_off(h, "the target gave up", now);
        }
    } else if (switch_row_is_me(h->row, h->row->record.owner)
               && h->row->record.phase != MOVE_REQUESTED) {
        join_as_owner(h, now);
    }
}

static void
watch(struct handoff *h, long long int now)
{
    if (!switch_row_is_attached(h->row, h->row->record.target)) {
        call_off(h, "the target was lost", now);
    } else if (peer_is_late(h, h->row->since + STALL_MS, now)) {
        call_off(h, "it stalled", now);
    }
}

static bool
run(struct handoff *h, long long int now)
{
    bool was_moving = h->step != STEP_NONE;

    switch (h->step) {
    case STEP_NONE:
        break;
    case STEP_PROBING:
        run_probing(h, now);
        break;
    case STEP_WAITING:
        run_waiting(h, now);
        break;
    case STEP_TAKING:
        finish(h, h->role->active ? "it is the master" : "the switch refused",
               now);
        break;
    case STEP_MARKING:
        run_marking(h, now);
        break;
    case STEP_FLUSHING:
        run_flushing(h, now);
        break;
    case STEP_RELEASED:
        run_released(h, now);
        break;
    }

    if (h->row->record.phase == MOVE_NONE || !switch_row_is_current(h->row)) {
        return was_moving;
    }
    if (!was_moving) {
        join(h, now);
    }
    watch(h, now);
    return true;
}

bool
handoff_run(struct handoff *h, long long int now, long long int *deadline)
{
    h->deadline = *deadline;
    if (h->inherited.n && is_due(h->inherited_until, now, &h->deadline)) {
        h->inherited = (struct handled){.n = 0};
    }

    bool under_way = run(h, now);

    *deadline = h->deadline;
    return under_way;
}

void
handoff_barrier_reply(struct handoff *h, long long int now)
{
    if (h->n_barriers) {
        h->n_barriers--;
    }
    if (h->step == STEP_MARKING) {
        h->step_since = now;
    }
}

void
handoff_marker(struct handoff *h, const struct marker *marker,
               long long int now)
{
    if (marker->epoch != h->epoch) {
        return;
    }
    if (h->step == STEP_MARKING && !marker->released) {
        stop(h, marker->cut.marker, now);
    } else if (h->step == STEP_WAITING && marker->released
               && backlog_is_in_step(&h->role->backlog, &marker->cut)) {
        note_release(h, &marker->cut);
    } else if ((h->step == STEP_WAITING || h->step == STEP_TAKING)
               && !marker->released && marker->cut.marker) {
        backlog_add_marker(&h->role->backlog, marker->cut.marker);
    }
}

/* The overlap starts when the target sees the request, and the old owner's
 * queue in the switch holds packets of it for a while after the move. */
bool
handoff_watches_owner(const struct handoff *h)
{
    return h->n_to_note || h->inherited.n
           || (h->row->record.phase != MOVE_NONE
               && h->role->support != SUPPORT_HOOK);
}

bool
handoff_admit_event(struct handoff *h, uint32_t fingerprint)
{
    if (!fingerprint) {
        return true;
    }
    if (handled_remove(&h->inherited, fingerprint)) {
        return false;
    }
    handled_add(&h->own, fingerprint);
    h->n_to_note -= h->n_to_note > 0;
    if (h->step == STEP_MARKING) {
        h->cut.last = fingerprint;
    }
    return true;
}

void
handoff_leave_event(struct handoff *h, uint32_t fingerprint)
{
    h->cut.next = h->cut.next ? h->cut.next : fingerprint;
}

void
handoff_cut_backlog(struct handoff *h)
{
    struct backlog *backlog = &h->role->backlog;

    if (h->step == STEP_TAKING && h->released) {
        /* Frames that only look alike must not be left out for nothing. */
        if (backlog_is_in_step(backlog, &h->cut)) {
            h->inherited = (struct handled){.n = 0};
        }
        backlog_cut(backlog, &h->cut);

        h->own = (struct handled){.n = 0};
        backlog_sift(backlog, &h->inherited, &h->own);
        h->n_to_note = HANDLED_MAX - h->own.n;
    }
}

bool
handoff_is_under_way(const struct handoff *h)
{
    return h->step != STEP_NONE;
}

bool
handoff_has_stopped(const struct handoff *h)
{
    return h->step == STEP_FLUSHING || h->step == STEP_RELEASED;
}
