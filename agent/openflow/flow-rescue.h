#ifndef DAIM_OPENFLOW_FLOW_RESCUE_H
#define DAIM_OPENFLOW_FLOW_RESCUE_H 1

/* Open vSwitch flushes a bridge's flows, groups and meters when it gets its
 * first controller or loses its last.  This copies them beforehand, over the
 * bridge's management socket, and puts them back afterwards.  It also catches
 * flows that are added in between.  The agent's own flows are left out. */

struct flow_rescue;

enum flow_rescue_state {
    RESCUE_SAVING,
    RESCUE_SAVED, /* Time to change the bridge. */
    RESCUE_RESTORING,
    RESCUE_DONE,
    RESCUE_FAILED /* The cause has been logged. */
};

struct flow_rescue *flow_rescue_create(const char *bridge);
void flow_rescue_destroy(struct flow_rescue *);
enum flow_rescue_state flow_rescue_run(struct flow_rescue *);
void flow_rescue_wait(struct flow_rescue *);

/* Call this in RESCUE_SAVED, once the switch has applied the change. */
void flow_rescue_restore(struct flow_rescue *);

#endif /* openflow/flow-rescue.h */
