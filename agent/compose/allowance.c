#include <config.h>

#include "compose/allowance.h"

#include "util.h"

#define FULL (ALLOWANCE_MAX * 1000LL)

static void
add_thousandths(struct allowance *allowance, long long int n)
{
    allowance->thousandths = MIN(allowance->thousandths + n, FULL);
}

void
allowance_init(struct allowance *allowance, long long int now)
{
    *allowance = (struct allowance){.thousandths = FULL, .updated = now};
}

void
allowance_add(struct allowance *allowance, int n_messages)
{
    add_thousandths(allowance, n_messages * 1000LL);
}

bool
allowance_update(struct allowance *allowance, int rate, long long int now)
{
    if (now > allowance->updated) {
        add_thousandths(allowance, MIN(now - allowance->updated, FULL) * rate);
        allowance->updated = now;
    }
    return allowance->thousandths >= 1000;
}
