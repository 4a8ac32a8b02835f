/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/replay.h"

#include <limits.h>

#include "util.h"

/* Returns NULL if the member keeps none. */
static struct event *
oldest(const struct member *member)
{
    return member->n_missed ? CONTAINER_OF(ovs_list_front(&member->missed),
                                           struct event, missed_node)
                            : NULL;
}

static void
drop_oldest(struct member *member)
{
    struct event *event = oldest(member);

    ovs_list_remove(&event->missed_node);
    ovs_list_init(&event->missed_node);
    member->n_missed--;
    event_unref(event);
}

/* Returns a module that the event's walk has had to do without, or NULL. */
static struct member *
find_absent(const struct event *event)
{
    for (size_t i = 0; i < event->n_slots; i++) {
        const struct slot *slot = event->slots[i];

        if (slot && slot->visited && slot->was_absent) {
            return slot->member;
        }
    }
    return NULL;
}

void
replay_keep(struct event *event, long long int now)
{
    struct member *member = find_absent(event);

    if (!member || event->sent.n_copies
        || !ovs_list_is_empty(&event->missed_node)) {
        return;
    }
    if (member->n_missed == REPLAY_MAX_EVENTS) {
        drop_oldest(member);
    }
    if (!event->expires) {
        event->expires = now + member->module->dead_timeout * 1000LL;
    }
    event->n_refs++;
    ovs_list_push_back(&member->missed, &event->missed_node);
    member->n_missed++;
}

/* Another module's late answer may have sent the packet meanwhile. */
static void
replay_oldest(struct member *member)
{
    struct event *event = oldest(member);

    if (!event->sent.n_copies) {
        for (size_t i = 0; i < event->n_slots; i++) {
            if (event->slots[i] && event->slots[i]->was_absent) {
                slot_destroy(event->slots[i]);
                event->slots[i] = NULL;
            }
        }
        member->counters.replayed++;
        event_wake(event);
    }
    drop_oldest(member);
}

/* A backlog must not make new packets wait past their fenceTimeOut. */
static size_t
room_for_replays(const struct member *member)
{
    size_t share = MEMBER_WINDOW / 2;

    return member->state == MEMBER_UP && ovs_list_is_empty(&member->held)
               ? share - MIN(share, member->asks.n_unfenced)
               : 0;
}

long long int
replay_run(struct member *member, long long int now)
{
    size_t room = room_for_replays(member);
    const struct event *event;

    while ((event = oldest(member))) {
        if (now >= event->expires) {
            drop_oldest(member);
        } else if (room) {
            replay_oldest(member);
            room--;
        } else {
            return event->expires;
        }
    }
    return LLONG_MAX;
}

void
replay_all(struct member *member)
{
    while (member->n_missed) {
        replay_oldest(member);
    }
}
