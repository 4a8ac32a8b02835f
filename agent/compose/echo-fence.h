#ifndef DAIM_COMPOSE_ECHO_FENCE_H
#define DAIM_COMPOSE_ECHO_FENCE_H 1

/* Tells from rounds of echoes when a plain controller has finished its events.
 *
 * One echo is not enough: os-ken answers it before its app has seen the
 * packet-in just ahead.  By the reply to a second, the app has run until it
 * had nothing to do or until its output was full.  In the latter case it has
 * sent something, so with other events in hand only a quiet round is a fence.
 */

#include <stdbool.h>
#include <stdint.h>

/* A module that is never quiet is taken to have finished after this many. */
#define ECHO_FENCE_MAX_ROUNDS 32

/* Starts as zeros.  The ids are those of the latest event... */
struct echo_fence {
    uint32_t asked;       /* ...that was sent. */
    uint32_t fenced;      /* ...that is finished. */
    uint32_t before_this; /* ...before the echo under way. */
    uint32_t before_last; /* ...before the echo that was answered last. */
    uint32_t overdue;     /* ...before the first of the busy rounds. */
    int busy_rounds;
};

void echo_fence_ask(struct echo_fence *, uint32_t id);
bool echo_fence_is_pending(const struct echo_fence *, uint32_t id);
bool echo_fence_is_idle(const struct echo_fence *);

/* Send one echo at a time. */
void echo_fence_sent(struct echo_fence *);

/* Takes the reply.  Since the one before, the module has sent 'n_here' other
 * messages to this switch and 'n_elsewhere' to others.  Returns true if
 * 'fenced' has advanced. */
bool echo_fence_reply(struct echo_fence *, uint64_t n_here,
                      uint64_t n_elsewhere);

/* Takes the module's own word that a pending event is finished. */
void echo_fence_set(struct echo_fence *, uint32_t id);

#endif /* compose/echo-fence.h */
