/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_MULTIPLEXER_H
#define DAIM_CONTROLLERS_MULTIPLEXER_H 1

/* Lets several controllers share one connection to a switch, with their
 * messages unchanged.
 *
 * Their transaction ids may collide, so those cannot tell whose a reply is.
 * Instead the controllers take turns, and a barrier ends each turn: whatever
 * the switch answers before that barrier belongs to that turn's sender.
 *
 * A switch keeps some settings for each connection, such as the role.  Here
 * each controller has its own.  Those that say how to read its messages are in
 * force during its turns, and the rest once it is given the events. */

#include "openflow/openflow.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"

#define MUX_MAX_TURNS 64
#define MUX_N_SETTINGS 6

struct mux_client {
    struct ofpbuf settings[MUX_N_SETTINGS]; /* The messages that set each. */
};

struct multiplexer {
    struct channel *channel;
    struct mux_client *sender;   /* Of this turn, or NULL for the agent. */
    struct mux_client *listener; /* It gets the events.  May be NULL. */
    bool altered[MUX_N_SETTINGS];

    /* The senders of the turns whose barrier is due, in a ring. */
    struct mux_client *turns[MUX_MAX_TURNS];
    size_t first;
    size_t n_turns;
};

void mux_init(struct multiplexer *, struct channel *);
void mux_add(struct mux_client *);

/* The replies that are still due to the client will go to nobody. */
void mux_remove(struct multiplexer *, struct mux_client *);

/* While this is true, call neither mux_send() nor mux_end_turn(). */
bool mux_is_full(const struct multiplexer *);

void mux_send(struct multiplexer *, struct mux_client *,
              const struct ofp_header *, enum ofptype);

/* Ends the client's turn, if this one is its. */
void mux_end_turn(struct multiplexer *, const struct mux_client *);

/* True until the switch has answered all of the client's ended turns. */
bool mux_owes(const struct multiplexer *, const struct mux_client *);

void mux_set_listener(struct multiplexer *, struct mux_client *);

/* Puts back the settings of a new connection, if no client is using it. */
void mux_reset(struct multiplexer *);

/* Returns true if the switch's message ends a turn.  Show it all of them. */
bool mux_take(struct multiplexer *, const struct ofp_header *, enum ofptype);

/* Whose is the reply that the switch has just sent?  May be NULL. */
struct mux_client *mux_recipient(const struct multiplexer *);

/* True if the connection is no longer as a new one would be. */
bool mux_is_altered(const struct multiplexer *);

#endif /* controllers/multiplexer.h */
