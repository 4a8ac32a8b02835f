/* SPDX-License-Identifier: Apache-2.0 */

/* Frames to and from hosts that the switch does not know.
 *
 * A frame can overtake the page that tells of its host, so it waits for a
 * moment.  If its destination is still unknown, the agents flood it: a
 * "search".  Each tells its neighbours first, so that only one waits. */

#ifndef DAIM_FABRIC_SEARCH_H
#define DAIM_FABRIC_SEARCH_H 1

#include "fabric/frame.h"

#define NEWS_WAIT 30 /* Milliseconds, for a page from a neighbour. */

/* Each returns true if the frame waits for news of the host. */
bool search_await_source(struct frame *, uint64_t key);
bool search_await_destination(struct frame *, uint64_t key);

/* Adjusts the fabric's 'n' outputs for a frame to an unknown host, and returns
 * how many are left. */
size_t search_prepare(const struct frame *, size_t n);

/* A neighbour has waited for news of this host in vain, so this switch need
 * not. */
void search_expect_floods(struct fabric_switch *, uint64_t key);

/* Whether frames that were flooded to the host may still be under way. */
bool search_is_recent(const struct fabric_switch *, uint64_t key);

#endif /* fabric/search.h */
