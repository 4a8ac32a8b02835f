/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/search.h"

#include "fabric/port.h"
#include "fabric/relearn.h"
#include "fabric/repeats.h"

/* In milliseconds. */
#define HOP_TIME 3 /* Adds to NEWS_WAIT for each switch. */
#define ANSWER_WAIT 60
#define NEWS_MEMORY 1000

/* What a switch remembers for a moment about a host that it does not know. */
enum absence {
    NO_SOURCE,
    NO_DESTINATION,
    TOLD_NEIGHBOR,
    ASKED_FOR_IT
};

static uint64_t
absence_key(const struct fabric_switch *sw, uint64_t key, enum absence absence)
{
    return stable_hash(~sw->salt + absence, key);
}

/* Returns for how many milliseconds the switch has known, at most NEWS_MEMORY,
 * or -1 if it has only just found out. */
static int
note_absence(struct fabric_switch *sw, uint64_t key, enum absence absence)
{
    struct fabric *fabric = sw->fabric;
    uint64_t hash = absence_key(sw, key, absence);
    /* Neighbours are told again before they forget. */
    int memory = absence == TOLD_NEIGHBOR ? NEWS_MEMORY / 2 : NEWS_MEMORY;
    const struct repeat *first =
        repeats_find(fabric->repeats, hash, memory, fabric->now);

    if (!first) {
        repeats_put(fabric->repeats, hash, 0, fabric->now);
    }
    return first ? (int) repeat_age(first, fabric->now) : -1;
}

void
search_expect_floods(struct fabric_switch *sw, uint64_t key)
{
    repeats_put(sw->fabric->repeats, absence_key(sw, key, NO_DESTINATION), 0,
                sw->fabric->now - PAGE_WAIT);
}

/* Waits for a host to be claimed.  A stream of frames waits only once. */
static bool
await_claim(struct frame *frame, uint64_t key, enum absence absence)
{
    struct fabric_switch *sw = frame->port->sw;

    /* A page passes through an agent at each hop, and a frame does not. */
    int usual =
        MIN(NEWS_WAIT + HOP_TIME * graph_size(sw->fabric->graph), PAGE_WAIT);

    /* While pages pour in, a flood through every agent would only delay them.
     */
    bool is_busy = sw->fabric->now < sw->fabric->news_at + NEWS_WAIT
                   && frame->port->is_edge;

    /* A neighbour that has not said that it floods knows the host. */
    int ms = is_busy || !frame->port->is_edge ? PAGE_WAIT : usual;

    fabric_wake_at(sw->fabric,
                   is_busy ? sw->fabric->news_at + NEWS_WAIT : LLONG_MAX);
    return sw->fabric->has_remote && note_absence(sw, key, absence) < ms
           && frame_wait(frame, HOLD_FOR_NEWS, ms);
}

/* With legacy bridges about, a flood is not sure to find the host. */
static bool
await_answer(struct frame *frame, uint64_t key)
{
    struct fabric_switch *sw = frame->port->sw;

    if (!sw->active_lans || !frame->port->is_edge) {
        return false;
    }

    int age = note_absence(sw, key, ASKED_FOR_IT);
    if (age < 0) {
        relearn_find_destination(frame->port, frame->vlan, frame->packet);
    }
    return age < ANSWER_WAIT && frame_wait(frame, HOLD_FOR_NEWS, ANSWER_WAIT);
}

bool
search_await_source(struct frame *frame, uint64_t key)
{
    return await_claim(frame, stable_hash(key, port_number(frame->port)),
                       NO_SOURCE);
}

bool
search_await_destination(struct frame *frame, uint64_t key)
{
    return await_answer(frame, key) || await_claim(frame, key, NO_DESTINATION);
}

bool
search_is_recent(const struct fabric_switch *sw, uint64_t key)
{
    return repeats_find(sw->fabric->repeats,
                        absence_key(sw, key, NO_DESTINATION), NEWS_MEMORY,
                        sw->fabric->now);
}

size_t
search_prepare(const struct frame *frame, size_t n)
{
    struct fabric_switch *sw = frame->port->sw;
    struct output *outputs = sw->fabric->outputs;
    struct eth_addr dst = frame->packet->dst;
    uint64_t key = host_key(dst, frame->vlan);

    search_expect_floods(sw, key);
    for (size_t i = n; i--;) {
        struct fabric_port *port = port_find(sw, ofp_to_u16(outputs[i].port));

        if (port->neighbors.unattended) {
            /* That switch could only send it to where the host was. */
            outputs[i] = outputs[--n];
        } else if (port->role == ROLE_LINK
                   && note_absence(sw, stable_hash(key, port_number(port)),
                                   TOLD_NEIGHBOR)
                          < 0) {
            port_send(port, &(struct message){.type = MESSAGE_UNKNOWN,
                                              .unknown = {frame->vlan, dst}});
        }
    }
    return n;
}
