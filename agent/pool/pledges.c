#include <config.h>

#include "pool/pledges.h"

#include <string.h>

#include "hash.h"
#include "pool/pool.h"
#include "pool/roster.h"
#include "util.h"

struct pledge {
    struct hmap_node node;
    uint64_t dpid;
    uint64_t replaces; /* The row's pin when the pledge was made. */
};

static struct pledge *
find_pledge(const struct hmap *pledges, uint64_t dpid)
{
    struct pledge *pledge;

    HMAP_FOR_EACH_WITH_HASH (pledge, node, hash_uint64(dpid), pledges) {
        if (pledge->dpid == dpid) {
            return pledge;
        }
    }
    return NULL;
}

void
pledges_add(struct hmap *pledges, const struct ledger *ledger, uint64_t dpid)
{
    if (!find_pledge(pledges, dpid)) {
        struct pledge *pledge = xmalloc(sizeof *pledge);

        pledge->dpid = dpid;
        pledge->replaces = ledger_ownership(ledger, dpid).pin;
        hmap_insert(pledges, &pledge->node, hash_uint64(dpid));
    }
}

bool
pledges_contain(const struct hmap *pledges, uint64_t dpid)
{
    return find_pledge(pledges, dpid) != NULL;
}

void
pledges_destroy(struct hmap *pledges)
{
    struct pledge *pledge;

    HMAP_FOR_EACH_POP (pledge, node, pledges) {
        free(pledge);
    }
    hmap_destroy(pledges);
}

/* Returns true if nothing is left to do. */
static bool
run_pledge(const struct pledge *pledge, const struct member_record *self,
           const struct tenure *tenure, struct ledger *ledger,
           long long int now)
{
    struct ownership_record row = ledger_ownership(ledger, pledge->dpid);

    /* The write that records a fail-over clears the pin, so it goes first. */
    if (row.phase != MOVE_NONE
        || (tenure && tenure_is_active(tenure)
            && strcmp(row.owner, self->name) != 0)) {
        return false;
    }
    if (row.pin == self->instance
        || (row.pin != pledge->replaces && ledger_pinned_to(ledger, &row))) {
        return true;
    }
    row.pin = self->instance;
    ledger_write_ownership(ledger, &row, now);
    return false;
}

void
pledges_run(struct hmap *pledges, const struct pool *pool,
            struct ledger *ledger, long long int now)
{
    const struct roster *roster = pool_roster(pool);
    const struct member_record *self = roster_own_record(roster);
    struct pledge *pledge;

    HMAP_FOR_EACH_SAFE (pledge, node, pledges) {
        if (roster_state(roster) != MEMBER_UP
            || (self && roster_is_live(roster)
                && run_pledge(pledge, self,
                              pool_find_switch(pool, pledge->dpid), ledger,
                              now))) {
            hmap_remove(pledges, &pledge->node);
            free(pledge);
        }
    }
}
