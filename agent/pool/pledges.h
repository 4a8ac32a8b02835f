#ifndef DAIM_POOL_PLEDGES_H
#define DAIM_POOL_PLEDGES_H 1

/* Pins that an agent has accepted for its own switches while the database was
 * out of reach, and still has to store.
 *
 * A pledge ends where a stored pin would: when the agent is drained or exits,
 * or when the switch is pinned to another. */

#include <stdbool.h>
#include <stdint.h>

struct hmap;
struct ledger;
struct pool;

void pledges_add(struct hmap *pledges, const struct ledger *, uint64_t dpid);
bool pledges_contain(const struct hmap *pledges, uint64_t dpid);
void pledges_destroy(struct hmap *pledges);

/* Writes the pins, and forgets those that are stored or have ended. */
void pledges_run(struct hmap *pledges, const struct pool *, struct ledger *,
                 long long int now);

#endif /* pool/pledges.h */
