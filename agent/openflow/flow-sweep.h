#ifndef DAIM_OPENFLOW_FLOW_SWEEP_H
#define DAIM_OPENFLOW_FLOW_SWEEP_H 1

/* One pass over the flows in a switch's first table.  That is how OpenFlow 1.0
 * finds flows by cookie, and it works in 1.3 as well. */

#include <stdbool.h>

#include "openflow/openflow.h"

struct channel;
struct ofputil_flow_stats;

struct flow_sweep {
    bool active;
    ovs_be32 xid;
    long long int deadline;
};

typedef void flow_visitor(const struct ofputil_flow_stats *, void *aux);

void flow_sweep_start(struct flow_sweep *, struct channel *,
                      long long int now);

/* Returns true if 'oh' answers the sweep, and then visits its flows. */
bool flow_sweep_take(struct flow_sweep *, const struct ofp_header *oh,
                     long long int now, flow_visitor *, void *aux);

/* Returns true, once, if the switch has let an active sweep time out. */
bool flow_sweep_expire(struct flow_sweep *, long long int now);
void flow_sweep_wait(const struct flow_sweep *);

#endif /* openflow/flow-sweep.h */
