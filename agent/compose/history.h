/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_HISTORY_H
#define DAIM_COMPOSE_HISTORY_H 1

/* What the modules did to a switch's latest packets, for tracing.
 *
 * The records share one buffer.  Were each allocated by itself, a burst would
 * leave them all over the heap, whose pages they would then keep for good. */

#include "compose/explain.h"
#include "openvswitch/ofpbuf.h"

#define HISTORY_MAX_RECORDS 256

struct history {
    struct ofpbuf records; /* Oldest first. */
    size_t n_records;
};

void history_init(struct history *);

/* This frees all.  Call it when the spec changes, which records point into. */
void history_clear(struct history *);

/* Records a decided event, and forgets the oldest if there are too many. */
void history_add(struct history *, const struct event *);

/* Reports the latest packet that fits 'match'.  Returns false for none. */
bool history_recall(const struct history *, const struct match *match,
                    composer_visitor *, void *aux);

#endif /* compose/history.h */
