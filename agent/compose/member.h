/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_MEMBER_H
#define DAIM_COMPOSE_MEMBER_H 1

/* A member is one module on one switch.  It owns the module's virtual tables,
 * the packets that the module has been sent, and whether it can be asked:
 *
 *     down     Not connected, or still in its handshake.
 *     up       It is asked about the packets that its tables punt.
 *     stalled  It has missed a deadline, and not caught up since.
 *
 * Unless it is up, packets that it would be asked about fail open or closed at
 * once, so that one frozen module cannot fill the queue.  Its rules stay in
 * force in every state, as they would in a switch. */

#include "compose/asks.h"
#include "compose/installed.h"
#include "compose/pipeline.h"
#include "compose/real-switch.h"
#include "compose/table-item.h"

/* How many events a module may have unfinished on one switch. */
#define MEMBER_WINDOW 64

/* Whether a module's answer to a packet stands for the rest of its connection,
 * when the module leaves no rule. */
enum asking {
    ASK_AUTO, /* After a table miss it does, and after another rule not. */
    ASK_CONNECTION,
    ASK_PACKET,
};

/* A sink borrows its arguments, and must not call back into the composer. */
struct member_sink {
    /* Ids rise from 1 and wrap around.  0 is a copy, which needs no fence. */
    void (*packet_in)(struct member_sink *, const struct ofputil_packet_in *,
                      uint32_t ask_id);
    void (*flow_removed)(struct member_sink *,
                         const struct ofputil_flow_removed *);
};

struct member_counters {
    uint64_t events;    /* Packets sent to the module. */
    uint64_t answers;   /* Events that it finished in time... */
    uint64_t latency;   /* ...and how long those took together... */
    uint64_t slowest;   /* ...and at most. */
    uint64_t timeouts;  /* Events that it did not. */
    uint64_t failures;  /* Packets that failed open or closed. */
    uint64_t conflicts; /* Packets on which it contradicted another module. */
    uint64_t unopposed; /* Packets that went on because it was silent. */
    uint64_t replayed;  /* Failed packets that were decided again. */
};

enum member_state {
    MEMBER_DOWN,
    MEMBER_UP,
    MEMBER_STALLED,
};

/* The members of one switch, and what they share. */
struct members {
    const struct spec *spec;
    struct member *at[SPEC_MAX_MODULES]; /* As in 'spec'. */
    struct real_switch *real;
    struct installed *installed;
    enum asking asking;
    struct item_observer *observer; /* May be NULL. */
};

struct member {
    struct members *all;
    const struct spec_module *module;
    struct vtables *vtables;
    struct resources groups;
    struct resources meters;
    struct member_sink *sink;
    enum member_state state;  /* Only member.c changes it. */
    enum ofp_version version; /* Of its latest message. */
    bool punts_misses;
    uint32_t reasons; /* For a packet-in, that it takes: 1 << OFPR_*. */
    bool forwards;    /* It has sent a packet out, or has had a rule to. */
    bool sends_packet_outs; /* It did for the event that was fenced last. */

    struct asks asks;
    struct ovs_list held;   /* Slots that wait for room in the window. */
    struct ovs_list missed; /* Events that wait for its return (replay.h). */
    size_t n_missed;
    struct member_counters counters;
};

/* Members whose id remains keep their rules.  The others are destroyed.  A
 * null 'spec' destroys them all. */
void members_set_spec(struct members *, const struct spec *spec);

/* Tells the observer, unless the member is the fabric. */
void member_report_item(struct member *, enum item_kind, const void *object,
                        bool is_gone);

/* Where messages for the module go, or NULL.  Takes the member down. */
void member_attach(struct member *, struct member_sink *, bool punts_misses);

/* Which packet-ins the module takes, as a bit for each OFPR_*. */
void member_set_reasons(struct member *, uint32_t reasons);
void member_set_up(struct member *, bool);
bool member_is_stalled(const struct member *);

/* Fails the asks that are overdue.  Returns when the next one will be. */
long long int member_expire_asks(struct member *, long long int now);

/* Call this after a fence, which may end a stall. */
void member_catch_up(struct member *);

/* True if a packet is probably waiting for the module's next fence.  It is
 * not, if the module answered its last event with a packet-out. */
bool member_fence_is_urgent(const struct member *);

/* Sets up a pipeline through the member's tables. */
struct pipeline member_pipeline(const struct member *, const struct flow *,
                                const struct edit *input,
                                struct flow_wildcards *, struct trace *);

/* True if the outcome of 'pipeline' is not the member's last word. */
bool member_must_be_asked(const struct member *, const struct pipeline *,
                          bool may_ask);

/* Turns what a member said into its verdict under 'call'. */
void member_interpret(const struct member *, const struct spec_node *call,
                      struct module_verdict *);

/* Adds the member to 'tallies' if a switch of its own would drop a packet on
 * which it has 'verdict', while under 'call' that packet may go on. */
void member_note_silence(struct member *, const struct spec_node *call,
                         const struct module_verdict *verdict,
                         struct tallies *tallies);

/* Finishes 'tallies' for a rule with 'result'.  'conflicts' has a bit for each
 * member that contradicted another. */
void members_finish_tallies(const struct members *,
                            const struct module_verdict *result,
                            uint64_t conflicts, struct tallies *tallies);

/* Sends the module a packet.  'flow' has the ingress port and the tunnel. */
void member_send_packet(struct member *, const struct flow *flow,
                        const struct punt *, const struct dp_packet *,
                        uint32_t ask_id);

/* Marks a slot of the member's as failed. */
void member_fail_slot(struct slot *);

bool member_is_fabric(const struct member *);
struct vtables *member_tables(const struct member *);
const struct member_counters *member_counters(const struct member *);
void member_counters_add(struct member_counters *sum,
                         const struct member_counters *);

#endif /* compose/member.h */
