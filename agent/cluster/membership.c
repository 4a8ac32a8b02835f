/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "cluster/membership.h"

#include "lib/control.h"
#include "fabric/view.h"
#include "hash.h"
#include "cluster/launcher.h"
#include "cluster/load-meter.h"
#include "lib/metrics.h"
#include "openflow/channel.h"
#include "cluster/role-connection.h"
#include "switch/datapath-set.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "cluster/commands.h"
#include "openvswitch/json.h"
#include "pool/clashes.h"
#include "pool/pool.h"
#include "pool/liveness.h"
#include "pool/standbys.h"
#include "random.h"
#include "lib/settings.h"
#include "sset.h"
#include "store/adoption.h"
#include "store/pool-db.h"
#include "store/port-configs.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(membership);

/* In milliseconds. */
#define SAMPLE_INTERVAL 1000
#define BALANCED_SAMPLE_INTERVAL 250
#define TABLES_PATIENCE 500  /* At the start, before any switch is served. */
#define LEAVE_TIMEOUT 10000  /* To give the switches away. */
#define FAREWELL_TIMEOUT 500 /* To see the database say that it has left. */

/* A database that has lost its rows gets them back within this time.  Until
 * then no standby is dropped, since it may own a bridge. */
#define REGROUP_TIME 10000

struct member_switch {
    struct hmap_node node;
    struct datapath *dp;
    struct role_connection *conn;

    /* As of the last sample. */
    struct rate messages;
    uint64_t rate;
    uint64_t n_messages;
    uint64_t n_bytes;
};

struct membership {
    const struct settings *settings;
    const struct fabric *fabric;
    struct datapath_set *datapaths;
    struct datapath_set_observer observer;
    struct adoption *adoption;

    struct pool_db *db;
    struct pool_tables *tables;
    struct pool *pool;
    struct liveness *liveness;
    struct pool_commands *commands;
    struct launcher *launcher;
    struct hmap switches; /* Of "struct member_switch". */
    long long int deadline;
    uint64_t n_decisions;

    bool connected;
    bool unheard; /* Connected, but its heartbeats do not come back. */
    bool has_connected;
    long long int regroup_until;
    struct sset standbys;
    uint64_t standbys_seqno;
    uint64_t refusals_seqno; /* Of the admissions, when last acted on. */
    uint64_t ports_seqno;    /* Likewise. */

    struct load_meter meter;
    struct load_sample totals;
    struct agent_load load;
    long long int next_sample;

    long long int leave_by; /* 0 until it starts to leave. */
    bool has_left;
};

/* What the pool asks for. */

static void
start_agent(void *m_, const char *name)
{
    const struct membership *m = m_;

    launcher_start_agent(m->launcher, name);
}

static bool
stop_agent(void *m_, const char *name)
{
    const struct membership *m = m_;

    return launcher_stop_agent(m->launcher, name);
}

static bool
are_neighbours(void *m_, uint64_t a, uint64_t b)
{
    const struct membership *m = m_;

    return view_are_neighbours(m->fabric, a, b);
}

static long long int
announce(void *m_, const char *text)
{
    struct membership *m = m_;

    VLOG_INFO("%s", text);
    m->n_decisions++;
    return time_wall_msec();
}

static const struct pool_ops pool_ops = {
    .start_agent = start_agent,
    .stop_agent = stop_agent,
    .are_neighbours = are_neighbours,
    .announce = announce,
};

/* Switches. */

static void
switch_up(struct datapath_set_observer *observer, struct datapath *dp,
          long long int now)
{
    struct membership *m = CONTAINER_OF(observer, struct membership, observer);
    struct member_switch *sw = xzalloc(sizeof *sw);

    sw->dp = dp;
    sw->conn = role_connection_create(dp, m->pool, m->settings->db.n > 0, now);
    hmap_insert(&m->switches, &sw->node, hash_pointer(dp, 0));
    if (m->adoption && !datapath_is_adopted(dp)
        && adoption_has_dpid(m->adoption, datapath_id(dp))) {
        pool_prefer_own_bridge(m->pool, datapath_id(dp));
    }
}

static void
switch_down(struct datapath_set_observer *observer, struct datapath *dp,
            long long int now OVS_UNUSED)
{
    struct membership *m = CONTAINER_OF(observer, struct membership, observer);
    struct member_switch *sw;

    HMAP_FOR_EACH_WITH_HASH (sw, node, hash_pointer(dp, 0), &m->switches) {
        if (sw->dp == dp) {
            hmap_remove(&m->switches, &sw->node);
            role_connection_destroy(sw->conn);
            free(sw);
            return;
        }
    }
}

static const char *
describe_peer(const struct datapath *dp)
{
    return datapath_is_adopted(dp) ? "its own host"
                                   : channel_name(datapath_channel(dp));
}

static void
switch_duplicate(struct datapath_set_observer *observer,
                 const struct datapath *first, const struct datapath *second,
                 long long int now)
{
    struct membership *m = CONTAINER_OF(observer, struct membership, observer);

    clashes_note_duplicate(pool_clashes(m->pool), datapath_id(first),
                           describe_peer(first), describe_peer(second), now);
    pool_wake(m->pool);
}

static void
close_refused_switches(struct membership *m)
{
    const struct member_switch *sw;

    m->refusals_seqno = pool_admission_seqno(m->pool);
    HMAP_FOR_EACH (sw, node, &m->switches) {
        if (pool_admission(m->pool, datapath_id(sw->dp))
            == ADMISSION_REFUSED) {
            channel_fail(datapath_channel(sw->dp),
                         "refused, because another switch has its id");
        }
    }
    poll_immediate_wake();
}

void
membership_withhold_ports(struct membership *m, struct hmap *configs)
{
    struct port_config *config;

    m->ports_seqno = pool_admission_seqno(m->pool);
    HMAP_FOR_EACH (config, node, configs) {
        if (!pool_has_adopted(m->pool, config->dpid)) {
            config->dpid = 0;
        }
    }
}

bool
membership_admissions_changed(const struct membership *m)
{
    return m->ports_seqno != pool_admission_seqno(m->pool);
}

/* Settings. */

static const char *
find_contradiction(const struct settings *settings)
{
    if (settings->agent_low >= settings->agent_high) {
        return "agent-low must be less than agent-high";
    }
    if (settings->pool_low >= settings->pool_high) {
        return "pool-low must be less than pool-high";
    }
    if (settings->min_agents > settings->max_agents) {
        return "min-agents must not be more than max-agents";
    }
    return NULL;
}

static void
warn_of_useless_settings(const struct settings *settings)
{
    if (!settings->db.n && (settings->balance || settings->advertise)) {
        VLOG_WARN("--%s has no effect without --db",
                  settings->balance ? "balance" : "advertise");
    } else if (settings->advertise && !settings->listen.n) {
        VLOG_WARN("--advertise has no effect without --listen");
    }
}

void
membership_configure(struct membership *m)
{
    const struct settings *settings = m->settings;
    const char *contradiction = find_contradiction(settings);
    struct pool_config config = {
        .adopts = m->adoption != NULL,
        .balances = settings->balance && settings->db.n && !contradiction,
        .peer_timeout = settings->peer_timeout,
        .balancer = {.agent_low = settings->agent_low,
                     .agent_high = settings->agent_high,
                     .pool_low = settings->pool_low,
                     .pool_high = settings->pool_high,
                     .min_agents = settings->min_agents,
                     .max_agents = settings->max_agents,
                     .may_stop_any = settings->shrink_command != NULL},
    };

    if (contradiction) {
        VLOG_WARN("not balancing: %s", contradiction);
    }
    warn_of_useless_settings(settings);
    if (settings->advertise && settings->listen.n) {
        ovs_strlcpy(config.advertise, settings->advertise,
                    sizeof config.advertise);
    }
    pool_configure(m->pool, &config);
    m->standbys_seqno = 0;
    m->next_sample = 0;
}

struct membership *
membership_create(const struct settings *settings, const struct fabric *fabric,
                  struct datapath_set *datapaths, struct adoption *adoption,
                  uint64_t identity)
{
    if (find_contradiction(settings)) {
        VLOG_FATAL("%s", find_contradiction(settings));
    }

    struct membership *m = xmalloc(sizeof *m);
    *m = (struct membership){
        .settings = settings,
        .fabric = fabric,
        .datapaths = datapaths,
        .observer = {.up = switch_up,
                     .down = switch_down,
                     .duplicate = switch_duplicate},
        .adoption = adoption,
        .db = pool_db_create(&settings->db, settings->name),
        .launcher = launcher_create(settings),
    };
    m->tables = pool_db_tables(m->db);
    m->pool = pool_create(m->tables, settings->name,
                          identity << 32 | random_uint32(), &pool_ops, m);
    pool_await_tables(m->pool, time_msec() + TABLES_PATIENCE);
    m->liveness = pool_liveness(m->pool);
    m->commands = pool_commands_create(m->pool, m->db, settings);
    hmap_init(&m->switches);
    sset_init(&m->standbys);
    datapath_set_observe(datapaths, &m->observer);
    return m;
}

void
membership_destroy(struct membership *m)
{
    pool_commands_destroy(m->commands);
    pool_destroy(m->pool);
    pool_db_destroy(m->db);
    launcher_destroy(m->launcher);
    hmap_destroy(&m->switches);
    sset_destroy(&m->standbys);
    free(m);
}

/* Running. */

static void
follow_database(struct membership *m, long long int now)
{
    pool_db_set_eager(m->db, liveness_beats_fast(m->liveness));
    pool_db_run(m->db, now);
    if (m->connected != pool_db_is_connected(m->db)) {
        m->connected = !m->connected;
        liveness_set_connected(m->liveness, m->connected, now);
        pool_wake(m->pool);
        if (m->connected && m->has_connected) {
            m->regroup_until = now + REGROUP_TIME;
        }
        m->has_connected = true;
    }
}

static void
measure(struct membership *m, long long int now)
{
    const struct member_record *leader =
        pool_tables_member(m->tables, m->tables->leader.name);
    struct member_switch *sw;

    HMAP_FOR_EACH (sw, node, &m->switches) {
        uint64_t n_messages = datapath_counters(sw->dp)->messages;
        uint64_t n_bytes = channel_count_bytes(datapath_channel(sw->dp));

        m->totals.messages += n_messages - sw->n_messages;
        m->totals.bytes += n_bytes - sw->n_bytes;
        sw->n_messages = n_messages;
        sw->n_bytes = n_bytes;
        sw->rate = rate_update(&sw->messages, n_messages, now);
        pool_set_rate(m->pool, datapath_id(sw->dp), sw->rate);
    }
    m->totals.idle_usec = datapath_set_idle_usec(m->datapaths);
    load_meter_update(&m->meter, &m->totals, now, &m->load);
    if (m->settings->capacity) {
        m->load.capacity = m->settings->capacity;
    }
    pool_set_load(m->pool, &m->load);

    /* The agents of one host wake together. */
    int interval = leader && leader->balances ? BALANCED_SAMPLE_INTERVAL
                                              : SAMPLE_INTERVAL;
    m->next_sample = ROUND_UP(now + interval / 2, interval);
}

static void
update_standbys(struct membership *m, long long int now)
{
    if (liveness_is_current(m->liveness)
        && m->standbys_seqno != m->tables->seqno) {
        m->standbys_seqno = m->tables->seqno;
        if (now >= m->regroup_until) {
            sset_clear(&m->standbys);
        }
        standbys_choose(m->tables, m->settings->name,
                        m->settings->max_standbys, &m->standbys);
        adoption_set_standbys(m->adoption, &m->standbys);
    }
}

static void
report_trouble(struct membership *m)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(2, 4);
    bool unheard = m->connected && !liveness_is_current(m->liveness)
                   && !liveness_is_barred(m->liveness);

    if (unheard && !m->unheard) {
        VLOG_WARN_RL(&rl, "the database is not storing this agent's "
                          "heartbeats, so no switch can be moved");
    }
    m->unheard = unheard;
}

void
membership_leave(struct membership *m)
{
    liveness_retire(m->liveness, MEMBER_LEAVING);
    pool_wake(m->pool);
}

static void
run_leaving(struct membership *m, long long int now)
{
    if (!m->leave_by) {
        m->leave_by = now + LEAVE_TIMEOUT;
        membership_leave(m);
    }

    if (liveness_state(m->liveness) == MEMBER_LEAVING) {
        if (!pool_may_exit(m->pool) && now < m->leave_by) {
            return;
        }
        if (now >= m->leave_by) {
            VLOG_WARN("exiting with switches that no other agent took in %d s",
                      LEAVE_TIMEOUT / 1000);
        }

        /* This saves the others the wait for missed heartbeats. */
        liveness_retire(m->liveness, MEMBER_DOWN);
        pool_wake(m->pool);
        m->deadline = pool_run(m->pool, now);
        m->leave_by = now + FAREWELL_TIMEOUT;
    }

    const struct member_record *self =
        pool_tables_member(m->tables, m->settings->name);
    m->has_left = !self || self->state == MEMBER_DOWN
                  || !liveness_is_current(m->liveness) || now >= m->leave_by;
}

bool
membership_has_left(const struct membership *m)
{
    return m->has_left;
}

void
membership_run(struct membership *m)
{
    long long int now = time_msec();

    follow_database(m, now);
    if (now >= m->next_sample) {
        measure(m, now);
        launcher_run(m->launcher);
    }
    m->deadline = pool_run(m->pool, now);
    if (m->refusals_seqno != pool_admission_seqno(m->pool)) {
        close_refused_switches(m);
    }
    pool_commands_run(m->commands, now);
    if (m->adoption) {
        update_standbys(m, now);
    }
    report_trouble(m);
    if (liveness_state(m->liveness) >= MEMBER_LEAVING) {
        run_leaving(m, now);
    }
}

void
membership_wait(struct membership *m)
{
    pool_db_wait(m->db);
    pool_commands_wait(m->commands);
    poll_timer_wait_until(MIN(m->deadline, m->next_sample));
    if (m->leave_by && !m->has_left) {
        poll_timer_wait_until(m->leave_by);
    }
}

void
membership_show(const struct membership *m, struct json *object)
{
    struct json *array = json_array_create_empty();
    struct svec lines = SVEC_EMPTY_INITIALIZER;

    clashes_list(pool_clashes(m->pool), &lines);
    for (size_t i = 0; i < lines.n; i++) {
        json_array_add(
            array, json_string_create_nocopy(text_to_utf8(lines.names[i])));
    }
    svec_destroy(&lines);
    json_object_put(object, "clashes", array);
}

static void
add_switch_metrics(const struct member_switch *sw, struct metrics *metrics)
{
    const struct role_connection_counters *counters =
        role_connection_counters(sw->conn);
    char *dpid = xasprintf(DPID_FMT, datapath_id(sw->dp));

    metrics_add(metrics, "switch_owned", "1 if this agent owns the switch.",
                ownership_is_active(role_connection_ownership(sw->conn)),
                "dpid", dpid, NULL);
    metrics_add(metrics, "switch_message_rate",
                "Messages a second from the switch.", (double) sw->rate,
                "dpid", dpid, NULL);
    metrics_add(metrics, "handoffs_in_total",
                "Times that this agent became the switch's owner.",
                (double) counters->taken, "dpid", dpid, NULL);
    metrics_add(metrics, "handoffs_out_total",
                "Times that it became a standby again.",
                (double) counters->given, "dpid", dpid, NULL);
    metrics_add(metrics, "handoff_events_kept_total",
                "Events kept during a hand-off and handled after it.",
                (double) counters->replayed, "dpid", dpid, NULL);
    free(dpid);
}

void
membership_metrics(const struct membership *m, struct metrics *metrics)
{
    const struct member_switch *sw;
    const struct shash_node *node;
    int n_agents = 0;

    SHASH_FOR_EACH (node, &m->tables->members) {
        const struct member_entry *entry = node->data;

        n_agents += entry->record.state != MEMBER_DOWN;
    }
    metrics_add(metrics, "pool_agents", "Live agents in the area.", n_agents,
                NULL);
    metrics_add(metrics, "pool_leader", "1 if this agent leads the pool.",
                liveness_is_leader(m->liveness), NULL);
    metrics_add(metrics, "pool_draining", "1 if this agent takes no switches.",
                liveness_state(m->liveness) != MEMBER_UP, NULL);
    metrics_add(metrics, "pool_decisions_total",
                "Decisions that this agent took as the balancer.",
                (double) m->n_decisions, NULL);
    metrics_add(metrics, "pool_clashes",
                "Datapath ids and agents' names that two claim.",
                (double) clashes_count(pool_clashes(m->pool)), NULL);
    metrics_add(metrics, "cpu_ratio", "The part of one core in use.",
                m->load.cpu_permille / 1000.0, NULL);
    metrics_add(metrics, "memory_bytes", "Resident memory.",
                (double) m->load.memory, NULL);
    metrics_add(metrics, "openflow_byte_rate",
                "Bytes a second to and from switches.",
                (double) m->load.io_rate, NULL);
    metrics_add(metrics, "capacity",
                "Messages a second that are full load; 0 if not yet known.",
                (double) m->load.capacity, NULL);
    HMAP_FOR_EACH (sw, node, &m->switches) {
        add_switch_metrics(sw, metrics);
    }
}
