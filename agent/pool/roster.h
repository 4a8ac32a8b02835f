#ifndef DAIM_POOL_ROSTER_H
#define DAIM_POOL_ROSTER_H 1

/* An agent's membership of the pool, and the detection of dead members.
 *
 * Every member writes a heartbeat.  One of them is the leader: it reads all
 * the heartbeats and marks a member down when they stop.  The others read only
 * the leader's, and replace it if that stops.  So a beat costs one message,
 * the leader's excepted, however large the pool is.
 *
 * An agent judges others only by beats of its own that came back from the
 * database, so that a database that is down or slow kills nobody. */

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "pool/ledger.h"

struct roster;

/* Milliseconds between beats, where a failure must be seen quickly and where
 * it need not be.  A member is down after missing ROSTER_MISSED_BEATS. */
#define ROSTER_FAST_MS 200
#define ROSTER_SLOW_MS 2000
#define ROSTER_MISSED_BEATS 5

/* What an agent has to say about itself. */
struct roster_report {
    struct member_record member; /* The roster fills in the first four. */
    struct agent_load load;
    struct switch_rate *rates;
    size_t n_rates;
    bool urgent; /* Beat fast. */
};

/* 'instance' must be random. */
struct roster *roster_create(struct ledger *, const char *name,
                             uint64_t instance);
void roster_destroy(struct roster *);

/* Says whether the ledger is in touch with the database. */
void roster_set_connected(struct roster *, bool, long long int now);
long long int roster_run(struct roster *, const struct roster_report *,
                         long long int now);

const char *roster_name(const struct roster *);

/* The agent's record, or NULL until the ledger has one of its present life. */
const struct member_record *roster_own_record(const struct roster *);

/* True if the ledger is current, as far as can be told. */
bool roster_is_live(const struct roster *);
bool roster_is_leader(const struct roster *);

/* True if another running agent has the same name. */
bool roster_has_namesake(const struct roster *);

/* Other agents may drain this one, or undo that.  Once it has been set here,
 * the state can only move on towards MEMBER_DOWN. */
enum member_state roster_state(const struct roster *);
void roster_retire(struct roster *, enum member_state);

#endif /* pool/roster.h */
