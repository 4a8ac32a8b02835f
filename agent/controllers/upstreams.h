/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_UPSTREAMS_H
#define DAIM_CONTROLLERS_UPSTREAMS_H 1

/* One switch's connections to the --upstream controllers.
 *
 * A connection goes through three places, each of which holds one at most:
 *
 *     incoming  It is dialed, and then sets the switch up.  Controllers ignore
 *               events until that is over, which rounds of echoes show.
 *     serving   It gets the switch's events.
 *     leaving   It has been replaced, and answers the events that it has.
 *
 * All three write to the switch, through multiplexer.h.  So one controller
 * takes over from another at an instant, and no event is lost between them.
 * The packet-ins that a lost one leaves unanswered go back to the switch's
 * queue (upstream-replay.h).
 *
 * The targets are tried in order: from the top at the start and when the list
 * changes, and from the next one when a controller is lost.  A standby is not
 * dialed before it is needed, because it would set up its own tables. */

#include <stdbool.h>
#include <stdint.h>

#include "openflow/openflow.h"
#include "openvswitch/ofp-msgs.h"

struct channel;
struct replay_queue;
struct svec;

struct upstream_config {
    const struct svec *targets; /* Not empty. */
    int echo_interval;
    bool grants_roles; /* In the switch's place. */
};

enum upstreams_state {
    UPSTREAMS_SEEKING,    /* Some target has yet to be tried. */
    UPSTREAMS_AWAY,       /* None has answered.  They are tried again. */
    UPSTREAMS_SETTING_UP, /* One has said hello. */
    UPSTREAMS_SERVING,
};

struct upstreams_status {
    enum upstreams_state state;
    const char *target; /* That is serving, or NULL. */
    bool is_changing;   /* Another is to replace it. */
    const char *error;  /* Why the last connection or attempt ended. */

    /* Once: a controller has these versions, and not the switch's. */
    uint32_t mismatch;
    const char *mismatched;

    uint64_t n_up;
    uint64_t n_down;
    uint64_t n_losses;
};

/* Borrows the configuration and the queue.  It starts out stopped. */
struct upstreams *upstreams_create(struct channel *to_switch, uint64_t dpid,
                                   const struct upstream_config *,
                                   struct replay_queue *);
void upstreams_destroy(struct upstreams *);

/* Starts from the top of the list.  Call this whenever the list changes. */
void upstreams_start(struct upstreams *);

/* Dials no more, and lets the serving controller finish. */
void upstreams_stop(struct upstreams *, long long int now);
bool upstreams_is_finishing(const struct upstreams *);

/* True while the one that is finishing may not even have read its events. */
bool upstreams_is_behind(const struct upstreams *);

/* How many milliseconds a controller has for its hello, and for its set-up. */
int upstreams_patience(int echo_interval);

/* Controllers' messages wait, unless the switch is 'open' to them. */
void upstreams_run(struct upstreams *, bool open, long long int now);
void upstreams_wait(struct upstreams *, bool open);

/* Passes on a message from the switch.  Returns false if it is for nobody. */
bool upstreams_take(struct upstreams *, const struct ofp_header *,
                    enum ofptype, long long int now);

/* Gives the queue to the serving controller.  There must be one. */
void upstreams_replay(struct upstreams *, long long int now);

const struct upstreams_status *upstreams_status(const struct upstreams *);

/* Undoes what lost controllers have changed on the connection, if it can. */
void upstreams_undo_marks(struct upstreams *);

/* True if a controller has changed what the switch sends on the connection. */
bool upstreams_left_marks(const struct upstreams *);

#endif /* controllers/upstreams.h */
