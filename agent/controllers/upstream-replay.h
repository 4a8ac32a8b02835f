/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_UPSTREAM_REPLAY_H
#define DAIM_CONTROLLERS_UPSTREAM_REPLAY_H 1

/* Keeps a switch's packet-ins until an upstream controller has finished them.
 *
 * The agent is the controller's switch, so it does what role-replay does in a
 * real one, with the same journal (role-journal.h).  Each connection has a
 * journal of the packet-ins that it was sent.  When it is lost, those move to
 * the switch's queue, where new ones wait too while nobody can take them.  The
 * queue goes to the next controller, or to the fallback.
 *
 * A packet-in is kept for a limited time from when it first joins the queue,
 * so that one which crashes each controller in turn does not go on doing so.
 */

#include "openflow/openflow.h"
#include "role-journal.h"

struct channel;

struct replay_queue {
    struct role_journal journal;
    long long int keep_time;

    /* The entries up to number 'old' will all have expired at 'sweep_at'. */
    uint64_t old;
    long long int sweep_at;

    uint64_t n_replayed; /* Packet-ins that a lost controller had been sent. */
    uint64_t n_dropped;  /* For lack of room or time.  See replay_dropped(). */
};

struct replay_journal {
    struct role_journal journal;
    long long int next_echo; /* 0 if none is planned. */
    uint64_t echoed;         /* 0 unless an echo is under way. */
};

void replay_queue_init(struct replay_queue *, long long int keep_time);
void replay_queue_clear(struct replay_queue *);
void replay_queue_add(struct replay_queue *, const struct ofp_header *,
                      long long int now);
uint64_t replay_dropped(const struct replay_queue *);

/* Frees what has expired.  Nothing needs to wake up for it. */
void replay_queue_run(struct replay_queue *, long long int now);

/* Empties the queue, in order.  'was_seen' says that a lost controller had the
 * packet-in.  'journal' is the recipient's, or NULL if it keeps none. */
typedef void replay_recipient(const struct ofp_header *, bool was_seen,
                              void *aux);
void replay_queue_deliver(struct replay_queue *,
                          struct replay_journal *journal, replay_recipient *,
                          void *aux, long long int now);

void replay_journal_init(struct replay_journal *);

/* Ends the journal.  Unless the controller 'has_finished', what it has not
 * answered joins the queue. */
void replay_journal_close(struct replay_journal *, bool has_finished,
                          struct replay_queue *, long long int now);

void replay_note_packet_in(struct replay_journal *, const struct ofp_header *);

/* Returns false if a lost controller has sent this packet already. */
bool replay_note_packet_out(struct replay_journal *,
                            const struct ofp_header *);
void replay_note_echo_reply(struct replay_journal *,
                            const struct ofp_header *);

/* Sends the fence's echoes, 'pause' milliseconds after each other's replies.
 */
void replay_journal_run(struct replay_journal *, struct channel *,
                        long long int pause, long long int now);
void replay_journal_wait(const struct replay_journal *);

#endif /* controllers/upstream-replay.h */
