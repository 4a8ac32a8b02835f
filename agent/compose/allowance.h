#ifndef DAIM_COMPOSE_ALLOWANCE_H
#define DAIM_COMPOSE_ALLOWANCE_H 1

/* How many messages a module may send a switch.  Time is in milliseconds.
 *
 * Unlike a "struct token_bucket", it can be granted more, and overdrawn. */

#include <stdbool.h>

#define ALLOWANCE_MAX 2048

struct allowance {
    long long int thousandths; /* Of a message, so that no rate is rounded. */
    long long int updated;
};

/* It starts out full. */
void allowance_init(struct allowance *, long long int now);

/* 'n_messages' is negative to spend. */
void allowance_add(struct allowance *, int n_messages);

/* Adds what 'rate' messages a second have earned since the last call.  Returns
 * true if there is enough for a message. */
bool allowance_update(struct allowance *, int rate, long long int now);

#endif /* compose/allowance.h */
