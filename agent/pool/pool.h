/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_POOL_POOL_H
#define DAIM_POOL_POOL_H 1

/* An agent's part in the pool of agents that share an area's switches.
 *
 *     tables          its replica of the pool's rows
 *     liveness        who is alive, and who leads
 *     clashes         who keeps a name or a datapath id that two claim
 *     ownership       who owns one switch
 *     handoff         how a switch moves to another agent
 *     balancer        which switches should move, and how many agents run
 *     request         an operator's "migrate" or "drain"
 *     deferred-pins   pins that wait for the database
 *
 * This file runs them.  None of them does I/O: the daemon and the simulator
 * give the tables what the database says and each ownership what its switch
 * says, and then call pool_run(). */

#include <stdbool.h>
#include <stdint.h>

#include "pool/balancer.h"
#include "pool/tables.h"
#include "pool/ownership.h"

struct clashes;
struct pool;
struct liveness;

struct pool_config {
    char advertise[POOL_TEXT_SIZE];
    bool adopts;
    bool balances;
    int peer_timeout; /* See liveness_set_timeout(). */
    struct balancer_config balancer;
};

struct pool_ops {
    /* Start and stop the agent called 'name'.  Returning false from 'stop'
     * has the pool ask the agent to exit by itself. */
    void (*start_agent)(void *aux, const char *name);
    bool (*stop_agent)(void *aux, const char *name);

    bool (*are_neighbours)(void *aux, uint64_t dpid_a, uint64_t dpid_b);

    /* Tells of a decision.  Returns the wall clock, in milliseconds. */
    long long int (*announce)(void *aux, const char *text);
};

/* The tables must outlive the pool.  liveness.h describes 'instance'. */
struct pool *pool_create(struct pool_tables *, const char *name,
                         uint64_t instance, const struct pool_ops *,
                         void *aux);
void pool_destroy(struct pool *);
void pool_configure(struct pool *, const struct pool_config *);
struct liveness *pool_liveness(const struct pool *);
struct clashes *pool_clashes(const struct pool *);

/* Makes new switches wait for the tables, at most 'until' then, since those
 * may show a clash. */
void pool_await_tables(struct pool *, long long int until);

/* Returns when to call it again.  It costs nothing before then, unless the
 * tables have changed or pool_wake() was called. */
long long int pool_run(struct pool *, long long int now);

/* Call this after giving an event to a ownership or to liveness. */
void pool_wake(struct pool *);

struct ownership *pool_add_switch(struct pool *, uint64_t dpid,
                                  enum ownership_flags,
                                  const struct switch_role_ops *, void *aux,
                                  long long int now);
void pool_remove_switch(struct pool *, uint64_t dpid);
struct ownership *pool_find_switch(const struct pool *, uint64_t dpid);

/* Call this after adding a switch, and when its ports change.  See "struct
 * switch_mark". */
void pool_set_address(struct pool *, uint64_t dpid, uint64_t address);

/* A switch is not worked on while another may have its id. */
enum admission {
    ADMISSION_PENDING,
    ADMISSION_GRANTED,
    ADMISSION_REFUSED, /* Close its connection. */
};

enum admission pool_admission(const struct pool *, uint64_t dpid);

/* Reports that the switch only shares its id with a bridge of the agent's own,
 * which is not connected.  That refuses it, unless another agent owns it. */
void pool_prefer_own_bridge(struct pool *, uint64_t dpid);

/* True if the agent's own bridge has been admitted under 'dpid'. */
bool pool_has_adopted(const struct pool *, uint64_t dpid);

/* Changes whenever an admission does. */
uint64_t pool_admission_seqno(const struct pool *);

/* Undertakes to pin a switch here once the database is back.  Returns false
 * unless this agent owns it and may keep it. */
bool pool_defer_pin(struct pool *, uint64_t dpid);
bool pool_has_deferred_pin(const struct pool *, uint64_t dpid);

/* Measurements for the next heartbeat. */
void pool_set_load(struct pool *, const struct agent_load *);
void pool_set_rate(struct pool *, uint64_t dpid, uint64_t rate);

/* True once an agent in MEMBER_LEAVING has given away all that it can. */
bool pool_may_exit(const struct pool *);

/* Returns who should take a switch from a draining agent, or NULL.  It is
 * 'last_resort', which may be NULL, only if there is nobody else. */
const struct member_record *pool_pick_heir(const struct pool_tables *,
                                           const struct ownership_record *,
                                           const char *last_resort);

#endif /* pool/pool.h */
