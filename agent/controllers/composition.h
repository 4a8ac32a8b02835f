/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_COMPOSITION_H
#define DAIM_CONTROLLERS_COMPOSITION_H 1

/* Runs the --compose file on each switch that the agent owns.
 *
 * It owns the file's current spec, a record for each module that adds up over
 * switches, and a site for each connected switch.  A site has a composed
 * switch only while this agent owns the switch, and until it has answered the
 * packets from that time.  A new file or a new target is applied to the
 * running switches in place, which keeps the rules of the modules that remain.
 */

#include "controllers/composed-switch.h"
#include "switch/datapath-set.h"

struct settings;

/* A connected switch.  'sw' is NULL while another agent owns it. */
struct composition_site {
    struct ovs_list node;
    struct datapath_hook hook;
    struct composition *composition;
    struct datapath *dp;
    struct composed_switch *sw;

    /* While 'sw' finishes, for if the switch comes straight back. */
    bool is_retiring;
    struct ofpbuf parked;
};

/* Read-only outside composition.c. */
struct composition {
    struct datapath_set_observer observer;
    struct datapath_set *datapaths;
    const struct settings *settings;
    struct netide_socket *netide;

    char *file_name;
    struct module_set set; /* Its 'spec' is NULL while nothing is composed. */
    struct ovs_list sites; /* In order of datapath id. */
    char *error;           /* Why the last reload failed, or NULL. */
    bool wants_other;      /* That was of a file other than 'file_name'. */
    uint64_t n_loads;
};

/* Borrows 'settings'.  Exits if it cannot listen for backends. */
struct composition *composition_create(struct datapath_set *, struct fabric *,
                                       const struct settings *);

/* Destroy the datapath set first. */
void composition_destroy(struct composition *);

/* Follows a change of the settings, and reads the file if its name is new or
 * if 'reload'.  A bad file changes nothing: the result is then its error, and
 * otherwise NULL. */
const char *composition_configure(struct composition *, bool reload);

/* Runs only the switches on which packets wait for modules.  Call it first in
 * a turn, so that they do not wait for the agent's other work as well. */
void composition_take_answers(struct composition *);

void composition_run(struct composition *);
void composition_wait(struct composition *);

/* Checks the file and the modules' targets, without an agent.  Returns an
 * error message to free, or prints a summary and returns NULL. */
char *composition_check(const struct settings *);

#endif /* controllers/composition.h */
