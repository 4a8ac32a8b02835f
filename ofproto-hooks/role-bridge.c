/* Tracks bridges and their connections, and reads their settings. */

#include <config.h>

#include "role-private.h"

#include <string.h>

#include "openvswitch/rconn.h"
#include "openvswitch/vlog.h"
#include "smap.h"
#include "timeval.h"
#include "util.h"

VLOG_DEFINE_THIS_MODULE(role_bridge);

#define DEFAULT_PROBE_MS 250
#define DEFAULT_GRACE_MS 1000
#define MAX_MS (3600 * 1000)

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(5, 20);
static struct shash all_bridges = SHASH_INITIALIZER(&all_bridges);

/* Returns every "struct role_bridge", by name. */
const struct shash *
role_bridges(void)
{
    return &all_bridges;
}

/* '*generation' and '*has_generation' must outlive the result. */
struct role_bridge *
role_bridge_create(const char *name, const uint64_t *generation,
                   const bool *has_generation)
{
    struct role_bridge *bridge = xzalloc(sizeof *bridge);

    bridge->name = xstrdup(name);
    ovs_list_init(&bridge->conns);
    bridge->generation = generation;
    bridge->has_generation = has_generation;
    bridge->probe_ms = DEFAULT_PROBE_MS;
    bridge->grace_ms = DEFAULT_GRACE_MS;
    shash_replace(&all_bridges, name, bridge);
    return bridge;
}

/* The bridge's connections must have been destroyed. */
void
role_bridge_destroy(struct role_bridge *bridge)
{
    if (shash_find_data(&all_bridges, bridge->name) == bridge) {
        shash_find_and_delete(&all_bridges, bridge->name);
    }
    for (size_t i = 0; i < ROLE_HISTORY_SIZE; i++) {
        free(bridge->history[i].from);
        free(bridge->history[i].to);
    }
    free(bridge->name);
    free(bridge);
}

static void
read_milliseconds(const struct role_bridge *bridge, const struct smap *config,
                  const char *key, int default_ms, int *ms)
{
    const char *text = smap_get(config, key);
    int value = default_ms;

    if (text
        && (!str_to_int(text, 10, &value) || value < 0 || value > MAX_MS)) {
        VLOG_WARN_RL(&rl, "%s: ignoring %s=\"%s\": expected 0 to %d",
                     bridge->name, key, text, MAX_MS);
    } else {
        *ms = value;
    }
}

/* Applies the "role-*" keys of bridge 'name'.  A bad value is logged and
 * changes nothing. */
void
role_bridge_configure(const char *name, const struct smap *other_config)
{
    struct role_bridge *bridge = shash_find_data(&all_bridges, name);
    if (!bridge) {
        return;
    }

    read_milliseconds(bridge, other_config, "role-probe-ms", DEFAULT_PROBE_MS,
                      &bridge->probe_ms);
    read_milliseconds(bridge, other_config, "role-grace-ms", DEFAULT_GRACE_MS,
                      &bridge->grace_ms);

    const char *policy = smap_get(other_config, "role-policy");
    if (policy && strcmp(policy, "exclusive")) {
        VLOG_WARN_RL(&rl,
                     "%s: ignoring role-policy=\"%s\": the only policy is "
                     "\"exclusive\"",
                     name, policy);
    } else if (policy && !bridge->exclusive) {
        role_policy_enable(bridge);
    } else if (!policy && bridge->exclusive) {
        role_policy_disable(bridge);
    }
}

/* The caller holds ofproto_mutex.  'schedulers' is the connection's array of
 * rate limiters, which may be null pointers and may change. */
struct role_conn *
role_conn_create(struct role_bridge *bridge, struct ofconn *ofconn,
                 struct rconn *rconn, struct pinsched *const *schedulers,
                 size_t n_schedulers)
{
    struct role_conn *conn = xzalloc(sizeof *conn);

    ovs_list_push_back(&bridge->conns, &conn->node);
    conn->bridge = bridge;
    conn->ofconn = ofconn;
    conn->rconn = rconn;
    conn->target = xstrdup(rconn_get_target(rconn));
    conn->schedulers = schedulers;
    conn->n_schedulers = n_schedulers;
    conn->asked = OFPCR12_ROLE_EQUAL;
    conn->last_heard = time_msec();
    role_held_init(&conn->held);

    if (role_conn_is_governed(conn)) {
        role_policy_join(conn);
    }
    return conn;
}

/* The caller holds ofproto_mutex, and has taken the ofconn off its lists. */
void
role_conn_destroy(struct role_conn *conn)
{
    ovs_list_remove(&conn->node);
    if (role_conn_is_governed(conn)) {
        role_policy_leave(conn);
    }
    role_held_clear(&conn->held);
    free(conn->target);
    free(conn);
}

/* Counts a packet-in that is about to be queued on the connection. */
void
role_conn_count_packet_in(struct role_conn *conn)
{
    conn->n_packet_ins++;
}

/* Notes that the packet-in just counted found the queue full. */
void
role_conn_count_overflow(struct role_conn *conn)
{
    conn->n_overflows++;
}
