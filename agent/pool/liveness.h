/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_POOL_LIVENESS_H
#define DAIM_POOL_LIVENESS_H 1

/* An agent's membership of the pool, and the detection of dead members.
 *
 * Every member writes a heartbeat.  One of them is the leader: it reads all
 * the heartbeats and marks a member down when they stop.  The others read only
 * the leader's, and replace it if that stops.  So a beat costs one message,
 * the leader's excepted, however large the pool is.
 *
 * An agent judges others only by beats of its own that came back from the
 * database, so that a database that is down or slow kills nobody.
 *
 * This owns the agent's Member and Pulse rows.  A member is up, draining,
 * leaving or down, and its view of the tables is current or stale. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "pool/tables.h"

struct liveness;

/* Milliseconds between beats, where a failure must be seen quickly and where
 * it need not be.  A member is down after missing LIVENESS_MISSED_BEATS. */
#define LIVENESS_FAST_MS 200
#define LIVENESS_SLOW_MS 2000
#define LIVENESS_MISSED_BEATS 5

/* What an agent has to say about itself. */
struct liveness_report {
    struct member_record member; /* liveness_run() fills in the first four. */
    struct agent_load load;
    struct switch_rate *rates;
    size_t n_rates;
    bool urgent; /* Beat fast. */
};

/* The upper half of 'instance' must be the same for each life of an agent on
 * one machine, and differ between machines.  The lower half must be random. */
struct liveness *liveness_create(struct pool_tables *, const char *name,
                                 uint64_t instance);
void liveness_destroy(struct liveness *);

/* No member is marked down before it has been silent for 'ms'.  The patience
 * is what that adds to the fast beats' own limit. */
void liveness_set_timeout(struct liveness *, int ms);
int liveness_patience(const struct liveness *);

/* Says whether the tables are in touch with the database. */
void liveness_set_connected(struct liveness *, bool, long long int now);
bool liveness_is_connected(const struct liveness *);

/* While another agent has its name, an agent writes none of its rows, and its
 * view counts as stale. */
void liveness_set_barred(struct liveness *, bool, long long int now);
bool liveness_is_barred(const struct liveness *);

long long int liveness_run(struct liveness *, const struct liveness_report *,
                           long long int now);

const char *liveness_name(const struct liveness *);

/* The agent's record, or NULL until the tables have one of its present life.
 */
const struct member_record *liveness_own_record(const struct liveness *);

/* True if the tables are current, as far as can be told. */
bool liveness_is_current(const struct liveness *);
bool liveness_is_leader(const struct liveness *);

/* True if the agent's last beat promised the next in LIVENESS_FAST_MS.  After
 * an outage, it must then be as quick to find the database again. */
bool liveness_beats_fast(const struct liveness *);

/* True if the record, which may be NULL, is of an agent that is not down, and
 * is neither this one nor its last life on this machine. */
bool liveness_is_live_peer(const struct liveness *,
                           const struct member_record *);

/* Other agents may drain this one, or undo that.  Once it has been set here,
 * the state can only move on towards MEMBER_DOWN. */
enum member_state liveness_state(const struct liveness *);
void liveness_retire(struct liveness *, enum member_state);

#endif /* pool/liveness.h */
