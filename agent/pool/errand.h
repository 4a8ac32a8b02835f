#ifndef DAIM_POOL_ERRAND_H
#define DAIM_POOL_ERRAND_H 1

/* An operator's request, seen through to its end.
 *
 * An errand only writes rows and watches them, so any agent of the area can
 * run one, and a move that has begun goes on if that agent dies. */

#include <stdbool.h>
#include <stdint.h>

struct errand;
struct ledger;
struct pool;

/* Moves a switch to 'agent' and pins it there.  An 'agent' of NULL unpins.
 * With the database out of reach, it succeeds only as a pool_pledge(). */
struct errand *errand_migrate(uint64_t dpid, const char *agent,
                              long long int now);

/* Has 'agent' give all its switches away. */
struct errand *errand_drain(const char *agent, long long int now);

/* Lets a drained agent have switches again. */
struct errand *errand_undrain(const char *agent, long long int now);
void errand_destroy(struct errand *);

/* Returns true once it is over.  Until then, call it whenever the ledger
 * changes and at least every ERRAND_POLL_MS. */
bool errand_run(struct errand *, struct ledger *, struct pool *,
                long long int now);
#define ERRAND_POLL_MS 100

/* Why it failed, or NULL. */
const char *errand_error(const struct errand *);

#endif /* pool/errand.h */
