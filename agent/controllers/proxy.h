/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_PROXY_H
#define DAIM_CONTROLLERS_PROXY_H 1

/* Relays each switch that the agent owns to the --upstream controller.
 *
 * The proxy owns a relay for each switch, and the relay owns the connections
 * to the controllers (upstreams.h), which so see an ordinary switch.  A relay
 * is in one of these states:
 *
 *     standby      Another agent owns the switch.
 *     dialing      Some target has yet to be tried, and packets wait for that.
 *     closed       The controller is away, and only its rules forward. Packets
 *                  wait for its return.  Every loss starts here, until
 *                  fallback.h has looked at the rules.
 *     local        The controller is away, and the fabric decides.
 *     withdrawing  It has answered, and waits for the agent's flows to go.
 *     relaying     Messages pass both ways, unchanged.
 *     translating  The two share no version, so translator.h has the switch.
 *
 * The fabric's flows go first because they would hide packets from the
 * controller. */

struct proxy;
struct fabric;
struct json;
struct metrics;
struct settings;
struct datapath_set;

/* Destroy the datapath set first. */
struct proxy *proxy_create(struct datapath_set *, struct fabric *);
void proxy_destroy(struct proxy *);

/* 'target' is a list with commas.  NULL leaves the switches to the fabric.
 * Borrows the settings. */
void proxy_configure(struct proxy *, const char *target,
                     const struct settings *);
void proxy_run(struct proxy *);
void proxy_wait(struct proxy *);

void proxy_show(const struct proxy *, struct json *object);
void proxy_metrics(const struct proxy *, struct metrics *);

#endif /* controllers/proxy.h */
