/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_COMPOSED_SWITCH_H
#define DAIM_CONTROLLERS_COMPOSED_SWITCH_H 1

/* A real switch under a composition, for as long as this agent owns it.
 *
 * It owns the switch's composer and a link to each module that has business
 * with the switch, and does their I/O with it.  It starts by restoring the
 * modules' tables from the switch, and then holds packets back for a while,
 * until the links are up: otherwise every restart would fail some
 * closed. */

#include "controllers/module-link.h"

struct composed_switch;

/* What a composition has to offer to each of its switches. */
struct module_set {
    const struct spec *spec;
    struct module_record *records[SPEC_MAX_MODULES]; /* As in 'spec'. */
    struct fabric *fabric;
    struct netide_server *netide; /* May be NULL. */
    enum asking asking;
    int peer_timeout;
};

struct composed_switch *composed_switch_create(struct datapath *,
                                               const struct module_set *,
                                               long long int now);

/* The composed rules and the copy of the modules' tables stay in the switch,
 * unless they are withdrawn first for something else to decide. */
void composed_switch_withdraw(struct composed_switch *);
void composed_switch_destroy(struct composed_switch *);

/* Links whose record is in the new set live on.  The old set's spec and
 * records are in use until this returns. */
void composed_switch_configure(struct composed_switch *,
                               const struct module_set *, long long int now);

/* The switch has another owner now.  From here on this only answers the
 * packets that it has, and leaves the composed rules alone. */
void composed_switch_retire(struct composed_switch *, long long int now);

/* True once a retired one can be destroyed. */
bool composed_switch_is_finished(const struct composed_switch *,
                                 long long int now);

/* Returns true if it has taken the real switch's message. */
bool composed_switch_take(struct composed_switch *, const struct ofp_header *,
                          long long int now);
void composed_switch_run(struct composed_switch *, long long int now);
void composed_switch_wait(struct composed_switch *);

/* Fetches the composed rules' counters, for the next time that they are read.
 */
void composed_switch_refresh(struct composed_switch *);

struct composer *composed_switch_composer(const struct composed_switch *);

/* Returns a link of the spec's module number 'module', or NULL. */
struct module_link *composed_switch_link(const struct composed_switch *,
                                         size_t module, enum link_place);

#endif /* controllers/composed-switch.h */
