/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_SWITCH_DATAPATH_SET_H
#define DAIM_SWITCH_DATAPATH_SET_H 1

/* Accepts connections from switches, and keeps one for each datapath id. */

#include "switch/datapath.h"

struct json;
struct metrics;
struct settings;
struct datapath_set;

struct datapath_set *datapath_set_create(struct fabric *, struct amender);
void datapath_set_destroy(struct datapath_set *, long long int now);
void datapath_set_configure(struct datapath_set *, const struct settings *);
void datapath_set_run(struct datapath_set *);

/* Takes new connections.  That is slow even when there are none, so call it
 * after the packets have been dealt with. */
void datapath_set_accept(struct datapath_set *);

void datapath_set_wait(struct datapath_set *);

/* Returns an error message to free, or NULL. */
char *datapath_set_listen(struct datapath_set *, const char *target,
                          bool for_adopted);

/* Tells the fabric of every port again, after the amender's answers change. */
void datapath_set_refresh_ports(struct datapath_set *);

/* While paused, adopted bridges that dial in have to wait. */
void datapath_set_pause_adopted(struct datapath_set *, bool);

/* Switches that dial in from now on speak 'version' if they can.  0 undoes
 * that. */
void datapath_set_prefer_version(struct datapath_set *, enum ofp_version);

/* CPU time spent polling switches that had nothing to say. */
long long int datapath_set_idle_usec(const struct datapath_set *);

/* Returns the switches in order of datapath id, in an array to free. */
struct datapath **datapath_set_list(const struct datapath_set *, size_t *n);

struct datapath_set_observer {
    struct ovs_list node;

    /* Called before the fabric learns of the switch and before its first
     * message is handled: the time to add hooks and holds. */
    void (*up)(struct datapath_set_observer *, struct datapath *,
               long long int now);

    /* Called just before the datapath is destroyed. */
    void (*down)(struct datapath_set_observer *, struct datapath *,
                 long long int now);

    /* Optional: called when 'second' is refused for having 'first''s id. */
    void (*duplicate)(struct datapath_set_observer *,
                      const struct datapath *first,
                      const struct datapath *second, long long int now);
};

/* The observer must outlive the datapath_set. */
void datapath_set_observe(struct datapath_set *,
                          struct datapath_set_observer *);

void datapath_set_show(const struct datapath_set *, struct json *object);
void datapath_set_metrics(const struct datapath_set *, struct metrics *);

#endif /* switch/datapath-set.h */
