/* SPDX-License-Identifier: Apache-2.0 */

/* Believing, or not, that a frame's source is on the port that it came by.
 *
 * An island takes a host's frames at one port only, which is what keeps them
 * from going round through bridges outside it.  A frame at another port means
 * that the host has moved or that a loop has closed.  It waits while a hello
 * looks for the loop.
 *
 * Some loops let no hello through: those of pinned ports, of agents with
 * another key, and of bridges that filter.  A switch that sees signs of one is
 * "guarded" for a while.  Its floods then pass through the agent, which knows
 * them when they come back. */

#ifndef DAIM_FABRIC_LEARN_H
#define DAIM_FABRIC_LEARN_H 1

#include "fabric/frame.h"

/* Returns the source, or NULL if the frame is to wait or be dropped. */
struct host *learn_source(struct frame *);

/* Has a flood wait while a hello tries those of the fabric's first 'n_outputs'
 * that are unproven.  Returns true if it waits. */
bool learn_await_unproven(struct frame *, size_t n_outputs);

/* Remembers a frame that the agent floods. */
void learn_note_flood(const struct frame *);

/* Whether the agent has just flooded this frame from another port. */
bool learn_has_flooded(const struct frame *);

/* The port leads to a switch that will not be seen as one. */
void learn_saw_stranger(struct fabric_port *);

/* Counts a packet-in against an edge port.  Returns false if the port has
 * asked too much. */
bool learn_charge(struct fabric_port *);

#endif /* fabric/learn.h */
