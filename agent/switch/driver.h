/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_SWITCH_DRIVER_H
#define DAIM_SWITCH_DRIVER_H 1

/* Lets the fabric control one switch, real or virtual.  Turns the switch's
 * OpenFlow messages into fabric events, and appends the fabric's actions, as
 * OpenFlow messages, to a buffer.  It does no I/O. */

#include "openflow/openflow.h"

struct driver;
struct fabric;
struct ofpbuf;
struct ofputil_switch_features;
struct switch_options;

/* The switch is up in 'fabric' from creation to destruction.  Report its ports
 * to driver_switch().  Any later call to the fabric may append to 'out'. */
struct driver *driver_create(struct fabric *,
                             const struct ofputil_switch_features *,
                             enum ofp_version, struct ofpbuf *out,
                             long long int now);
void driver_destroy(struct driver *, long long int now);
struct fabric_switch *driver_switch(const struct driver *);
void driver_configure(struct driver *, const struct switch_options *,
                      long long int now);

/* Call this before destroying it, if something else is to decide instead. */
void driver_withdraw(struct driver *);

/* Somebody else may have changed the fabric's rules. */
void driver_audit(struct driver *, long long int now);

/* Returns when to call it again. */
long long int driver_run(struct driver *, long long int now);

/* Takes a packet-in, flow removal, reply or error, through the
 * codecs, and ignores other messages.  Returns 0, or an OFPERR_* if it is
 * malformed. */
int driver_handle(struct driver *, const struct ofp_header *,
                  long long int now);

/* The tuned path: answers the ordinary packet-ins at the start of 'data'
 * exactly as driver_handle() would.  Returns how many bytes they took, and
 * adds their number to '*n_packets'. */
size_t driver_handle_batch(struct driver *, const uint8_t *data, size_t size,
                           long long int now, uint64_t *n_packets);

#endif /* switch/driver.h */
