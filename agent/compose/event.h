/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_EVENT_H
#define DAIM_COMPOSE_EVENT_H 1

/* The packets that a composition is deciding, and what each module call has
 * said about them so far.
 *
 * An event is in one of these states:
 *
 *     queued, undecided  It waits for a module, or for its next walk.
 *     queued, decided    It waits for the events that came before it.
 *     finished           Its result has left.  It is kept for as long as a
 *                        module may still answer.
 *
 * A late answer queues a finished event again.  Whatever changes a slot only
 * wakes its event here, and the composer does the rest when it next runs.
 * That is why nothing below the composer needs to call it. */

#include "bitmap.h"
#include "compose/verdict.h"
#include "openvswitch/list.h"
#include "openvswitch/ofp-packet.h"

#define COMPOSER_MAX_EVENTS 4096
#define COMPOSER_MAX_EVENTS_PER_PORT 2048
#define COMPOSER_MAX_PACKET 16384

#define EVENT_PORT_BUCKETS 64

struct event_queue {
    struct ovs_list queued;    /* Oldest first. */
    struct ovs_list runnable;  /* Those that may be able to go on. */
    struct ovs_list derivable; /* Finished ones that can now have a rule. */
    size_t n_queued;
    uint16_t n_queued_by_port[EVENT_PORT_BUCKETS];
    uint64_t n_overflows;
};

enum slot_state {
    SLOT_HELD,
    SLOT_ASKED,

    /* The rest are final, except that a packet-out can still come. */
    SLOT_BY_RULE,
    SLOT_BY_NEW_RULE,
    SLOT_BY_PACKET_OUT,
    SLOT_REPLACED, /* By an edited packet, which is an event of its own. */
    SLOT_NO_ANSWER,
    SLOT_COPIED,
    SLOT_FAILED,
};

/* One module call in one event. */
struct slot {
    struct event *event;
    struct member *member;
    const struct spec_node *call;
    enum slot_state state;
    struct edit input;
    struct module_verdict verdict;
    struct ask *ask;
    struct ovs_list held_node;
    long long int held_since;
    bool may_ask;
    bool is_miss; /* That is why the module was asked. */
    bool fenced;
    bool was_absent; /* It failed because the module was down. */
    bool replied;    /* It answered with more than a rule could. */
    bool visited;    /* By the event's latest walk. */
    bool conflict;   /* Likewise. */
};

/* A module's own packet, which leaves after the event that prompted it. */
struct reply {
    struct ovs_list node;
    struct ofputil_packet_out packet_out;
};

struct event {
    struct event_queue *queue;
    int n_refs;                /* The queue, a member, and each ask. */
    struct ovs_list node;      /* In 'queued', if it is queued. */
    struct ovs_list wake_node; /* In 'runnable' or 'derivable', or empty. */
    bool queued;
    bool decided;
    bool is_unique;     /* No rule is to be derived from it. */
    bool was_forwarded; /* By the switch, as far as its TTL allowed. */
    bool awaits_fence;  /* Its rule cannot be derived before one. */

    struct flow flow;
    uint32_t buffer_id;
    struct slot **slots; /* By call; made on first visit. */
    size_t n_slots;
    struct module_verdict result;
    struct module_verdict sent;
    bool finished_before;
    uint64_t cookie; /* Of its rule, or 0. */
    struct ovs_list replies;
    size_t n_replies;

    struct ovs_list missed_node; /* In a member's 'missed', or empty. */
    long long int expires;       /* From there.  0 until it has been there. */

    /* For a packet that a module made from one that it was given: the call at
     * which it starts, that call's verdict, and a bit for each call that has
     * had a hand in it, which is not asked again. */
    const struct spec_node *start;
    struct module_verdict start_verdict;
    unsigned long editors[BITMAP_N_LONGS(SPEC_MAX_CALLS)];

    size_t size;
    uint8_t data[];
};

void event_queue_init(struct event_queue *);

/* Gives each queued event 'n_calls' empty slots.  No ask may
 * point to a slot. */
void event_queue_rewind(struct event_queue *, size_t n_calls);

/* Queues an event.  Returns NULL, and counts it, if there is no room. */
struct event *event_create(struct event_queue *, const void *data, size_t size,
                           ofp_port_t in_port, size_t n_calls);
void event_unref(struct event *);

/* Queues 'event' again if it had finished, and makes it runnable. */
void event_wake(struct event *);

/* Takes 'event' out of the queue, which ends it unless an ask holds it. */
void event_finish(struct event *);

/* Keeps a copy of 'po' in 'replies'.  Returns false if it cannot wait. */
bool event_add_reply(struct event *, const struct ofputil_packet_out *po);
void event_clear_replies(struct event *);

/* No ask may point to the slot. */
void slot_destroy(struct slot *);

/* Wakes the slot's event, unless its walk has left the slot behind. */
void slot_changed(struct slot *);

/* The module has finished with the slot's packet. */
void slot_fenced(struct slot *);

/* Parses a frame as a switch would for a lookup. */
void event_extract(const void *data, size_t size, ofp_port_t in_port,
                   struct flow *);

#endif /* compose/event.h */
