/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "agent.h"

#include <unistd.h>

#include "controllers/commands.h"
#include "controllers/composition.h"
#include "lib/control.h"
#include "lib/edge-key.h"
#include "switch/commands.h"
#include "fabric/fabric.h"
#include "fabric/view.h"
#include "switch/host-list.h"
#include "lib/identity.h"
#include "switch/link-watch.h"
#include "cluster/membership.h"
#include "lib/metrics.h"
#include "controllers/proxy.h"
#include "switch/datapath-set.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "lib/settings.h"
#include "smap.h"
#include "store/adoption.h"
#include "store/area-db.h"
#include "store/host-db.h"
#include "store/port-configs.h"
#include "store/root-db.h"
#include "store/root-query.h"
#include "store/warnings.h"
#include "stream-ssl.h"
#include "timeval.h"
#include "unixctl.h"

VLOG_DEFINE_THIS_MODULE(agent);

/* How many milliseconds start-up waits for the settings in the host's
 * database, and for the area's id and hosts. */
#define HOST_DB_PATIENCE 2000
#define AREA_DB_PATIENCE 500

struct agent {
    struct settings *settings;
    const struct svec *fixed;
    struct smap external_ids; /* As last followed. */
    long long int started;

    struct unixctl_server *unixctl;
    struct edge_key edge_key;
    struct fabric *fabric;
    struct fabric_commands *fabric_commands;
    struct datapath_set *datapaths;
    struct proxy *proxy;
    struct composition *composition;
    struct membership *membership;

    struct area_db *area_db; /* Only with --db. */
    struct root_db *root_db; /* Only with --root-db. */
    struct root_query *root_query;

    /* Only if the agent adopts. */
    struct host_db *host_db;
    struct adoption *adoption;
    struct warnings *warnings;
    struct link_watch *link_watch;
    struct hmap host_ports; /* Of "struct port_config". */
};

static enum fabric_forwarding
get_forwarding(const struct settings *settings)
{
    return !strcmp(settings->forwarding, "tables") ? FORWARDING_TABLES
           : !strcmp(settings->forwarding, "flows") || settings->match_given
               ? FORWARDING_FLOWS
               : FORWARDING_AUTO;
}

static struct fabric_config
fabric_config(struct agent *agent)
{
    const struct settings *settings = agent->settings;
    char *error = edge_key_read(settings->edge_key, &agent->edge_key);

    if (error && !agent->fabric) {
        VLOG_FATAL("%s", error);
    } else if (error) {
        VLOG_ERR("%s; keeping the key in use", error);
        free(error);
    }
    return (struct fabric_config){
        .name = settings->name,
        .label = settings->area,
        .key = agent->edge_key.data,
        .key_size = agent->edge_key.size,
        .forwarding = get_forwarding(settings),
        .match_l4 = !strcmp(settings->match, "l4"),
        .max_hosts = settings->max_hosts,
        .host_age = settings->host_age,
        .idle_timeout = settings->idle_timeout,
    };
}

/* A composition that is running is worth more than a bad setting. */
static void
configure_controllers(struct agent *agent)
{
    const struct settings *settings = agent->settings;
    const char *error = "upstream and compose cannot be used together";

    if (!settings->upstream) {
        proxy_configure(agent->proxy, NULL, settings);
    }
    if (!settings->upstream || !settings->compose) {
        error = composition_configure(agent->composition, false);
        proxy_configure(agent->proxy, settings->upstream, settings);
    }
    if (error && !agent->unixctl) {
        VLOG_FATAL("%s", error);
    } else if (error) {
        VLOG_ERR("%s; nothing has changed", error);
    }
}

/* Applies the settings that can change while the agent runs. */
static void
configure(struct agent *agent)
{
    struct fabric_config config = fabric_config(agent);

    fabric_configure(agent->fabric, &config);
    datapath_set_configure(agent->datapaths, agent->settings);
    if (agent->adoption) {
        adoption_configure(agent->adoption, agent->settings);
    }
    configure_controllers(agent);
    membership_configure(agent->membership);
}

static void
show(struct unixctl_conn *conn, int argc OVS_UNUSED,
     const char *argv[] OVS_UNUSED, void *agent_)
{
    const struct agent *agent = agent_;
    struct json *json = json_object_create();

    json_put_text(json, "name", agent->settings->name);
    json_put_text(json, "version", DAIM_VERSION);
    json_put_integer(json, "pid", getpid());
    json_put_integer(json, "uptime", (time_msec() - agent->started) / 1000);
    json_put_text(json, "match", agent->settings->match);
    json_put_integer(json, "hosts", fabric_count_hosts(agent->fabric));
    json_put_text(json, "area", agent->settings->area);
    json_put_dpid(json, "area_id", view_get_area(agent->fabric));
    if (agent->area_db) {
        area_db_show(agent->area_db, json);
    }
    if (agent->root_db) {
        root_db_show(agent->root_db, json);
    }
    datapath_set_show(agent->datapaths, json);
    membership_show(agent->membership, json);
    proxy_show(agent->proxy, json);
    composition_show(agent->composition, json);
    if (agent->adoption) {
        adoption_show(agent->adoption, json);
        warnings_show(agent->warnings, json);
    }
    control_reply(conn, json);
}

static void
show_metrics(struct unixctl_conn *conn, int argc OVS_UNUSED,
             const char *argv[] OVS_UNUSED, void *agent_)
{
    const struct agent *agent = agent_;
    struct metrics *metrics = metrics_create();
    struct json *json = json_object_create();

    metrics_add(metrics, "info", "The agent's name and version.", 1, "name",
                agent->settings->name, "version", DAIM_VERSION, NULL);
    metrics_add(metrics, "hosts", "Entries in the host table.",
                fabric_count_hosts(agent->fabric), NULL);
    fabric_metrics(agent->fabric, metrics);
    datapath_set_metrics(agent->datapaths, metrics);
    proxy_metrics(agent->proxy, metrics);
    composition_metrics(agent->composition, metrics);
    membership_metrics(agent->membership, metrics);
    if (agent->area_db) {
        area_db_metrics(agent->area_db, metrics);
    }

    json_object_put(json, "metrics",
                    json_string_create_nocopy(metrics_finish(metrics)));
    control_reply(conn, json);
}

static void
stop(struct unixctl_conn *conn, int argc OVS_UNUSED,
     const char *argv[] OVS_UNUSED, void *agent)
{
    agent_stop(agent);
    unixctl_command_reply(conn, NULL);
}

/* Returns true if a setting changed. */
static bool
follow_external_ids(struct agent *agent, bool running)
{
    const struct smap *ids = host_db_external_ids(agent->host_db);

    if (!ids || smap_equal(ids, &agent->external_ids)) {
        return false;
    }

    bool changed = settings_follow(agent->settings, &agent->external_ids, ids,
                                   agent->fixed, running);
    smap_destroy(&agent->external_ids);
    smap_clone(&agent->external_ids, ids);
    return changed;
}

static void
amend_port(const struct datapath *dp, struct port_info *info, void *agent_)
{
    const struct agent *agent = agent_;

    if (datapath_is_adopted(dp)) {
        /* Until the database has told its VLANs, a port would be a trunk. */
        if (!port_configs_amend(&agent->host_ports, 0, info)) {
            info->up = false;
        }
        if (agent->link_watch) {
            link_watch_amend_port(agent->link_watch, info);
        }
    } else if (agent->area_db && datapath_id(dp)) {
        port_configs_amend(area_db_ports(agent->area_db), datapath_id(dp),
                           info);
    }
}

static void
amend_bridge(const struct datapath *dp, struct switch_options *options,
             void *agent_)
{
    const struct agent *agent = agent_;

    if (datapath_is_adopted(dp)) {
        host_db_read_bridge(agent->host_db, datapath_name(dp), datapath_id(dp),
                            options);
    }
}

static void
listen_or_exit(struct agent *agent, const char *target, bool for_adopted)
{
    char *error = datapath_set_listen(agent->datapaths, target, for_adopted);

    if (error) {
        VLOG_FATAL("%s", error);
    }
}

static void
start_listening(struct agent *agent)
{
    const struct svec *targets = &agent->settings->listen;

    for (size_t i = 0; i < targets->n; i++) {
        listen_or_exit(agent, targets->names[i], false);
    }
    if (agent->adoption) {
        char *target = xasprintf("punix:%s", adoption_socket(agent->adoption));

        listen_or_exit(agent, target, true);
        free(target);
    }
}

static void
read_host_settings(struct agent *agent)
{
    struct settings *settings = agent->settings;

    if (settings->adopt || !settings->listen.n) {
        agent->host_db = host_db_create(settings->ovsdb);
        host_db_await(agent->host_db, HOST_DB_PATIENCE);
        follow_external_ids(agent, false);
    }
    if (!settings->name) {
        settings->name = identity_default_name();
    }
    if (agent->host_db) {
        host_db_await_ports(agent->host_db, settings->name, HOST_DB_PATIENCE);
        follow_external_ids(agent, false);
    }
}

static void
read_host_ports(struct agent *agent)
{
    host_db_read_ports(agent->host_db, &agent->host_ports);
    membership_withhold_ports(agent->membership, &agent->host_ports);
    if (agent->area_db) {
        area_db_own_ports_changed(agent->area_db);
    }
}

static void
require_tls_keys(struct settings *settings)
{
    const char *target = settings_find_tls_target(settings);

    if (target && !stream_ssl_is_configured()) {
        VLOG_FATAL("cannot use %s: TLS needs --private-key, --certificate and "
                   "--ca-cert",
                   target);
    }
}

static void
open_databases(struct agent *agent)
{
    const struct settings *settings = agent->settings;

    if (settings->db.n) {
        agent->area_db =
            area_db_create(settings, agent->fabric, &agent->host_ports);
        area_db_await(agent->area_db, AREA_DB_PATIENCE);
    }
    if (settings->root_db.n) {
        agent->root_db = root_db_create(settings, agent->fabric);
    }
    agent->root_query = root_query_create(settings);
}

struct agent *
agent_create(struct settings *settings, const struct svec *fixed,
             const char *unixctl_path)
{
    struct agent *agent = xzalloc(sizeof *agent);

    agent->settings = settings;
    agent->fixed = fixed;
    agent->started = time_msec();
    smap_init(&agent->external_ids);
    hmap_init(&agent->host_ports);
    read_host_settings(agent);
    require_tls_keys(settings);
    control_check_vacant(unixctl_path, settings->name);

    struct fabric_config config = fabric_config(agent);
    uint64_t identity = identity_own_area(settings->name, unixctl_path);
    agent->fabric = fabric_create(&config, random_uint64());
    view_set_area(agent->fabric, identity, time_msec());
    agent->datapaths = datapath_set_create(
        agent->fabric, (struct amender){amend_port, amend_bridge, agent});
    if (agent->host_db) {
        agent->adoption = adoption_create(agent->host_db, settings->name);
        agent->warnings =
            warnings_create(agent->host_db, agent->adoption, settings);
        agent->link_watch = link_watch_create();
    }

    /* The first observer, so that the others know if a switch is a standby. */
    agent->membership = membership_create(
        settings, agent->fabric, agent->datapaths, agent->adoption, identity);
    if (agent->host_db) {
        read_host_ports(agent);
    }
    agent->proxy = proxy_create(agent->datapaths, agent->fabric);
    agent->composition =
        composition_create(agent->datapaths, agent->fabric, settings);
    configure(agent);
    start_listening(agent);
    open_databases(agent);

    /* Last, so that an agent with a control socket is ready for switches. */
    agent->unixctl = control_open(unixctl_path, settings->name);
    unixctl_command_register("daim/show", "", 0, 0, show, agent);
    unixctl_command_register("daim/metrics", "", 0, 0, show_metrics, agent);
    unixctl_command_register("exit", "", 0, 0, stop, agent);
    host_list_register(agent->fabric);
    agent->fabric_commands = fabric_commands_create(
        agent->fabric, composition_trace, agent->composition);
    composition_commands_register(agent->composition);
    return agent;
}

void
agent_destroy(struct agent *agent)
{
    datapath_set_destroy(agent->datapaths, time_msec());
    proxy_destroy(agent->proxy);
    composition_destroy(agent->composition);
    membership_destroy(agent->membership);
    warnings_destroy(agent->warnings);
    adoption_destroy(agent->adoption);
    host_db_destroy(agent->host_db);
    root_query_destroy(agent->root_query);
    root_db_destroy(agent->root_db);
    area_db_destroy(agent->area_db);
    fabric_commands_destroy(agent->fabric_commands);
    link_watch_destroy(agent->link_watch);
    port_configs_clear(&agent->host_ports);
    hmap_destroy(&agent->host_ports);
    fabric_destroy(agent->fabric);
    unixctl_server_destroy(agent->unixctl);
    smap_destroy(&agent->external_ids);
    free(agent);
}

static void
run_host(struct agent *agent)
{
    bool ports_changed =
        agent->link_watch && link_watch_run(agent->link_watch);

    if (host_db_run(agent->host_db)) {
        if (follow_external_ids(agent, true)) {
            configure(agent);
        }
        read_host_ports(agent);
        ports_changed = true;
    } else if (membership_admissions_changed(agent->membership)) {
        read_host_ports(agent);
    }
    if (ports_changed) {
        datapath_set_refresh_ports(agent->datapaths);
    }
    adoption_run(agent->adoption);
    warnings_run(agent->warnings);
    datapath_set_pause_adopted(agent->datapaths,
                               adoption_is_restoring(agent->adoption));
}

void
agent_run(struct agent *agent)
{
    composition_take_answers(agent->composition);

    /* A port's VLANs have to be known before its first packet. */
    if (agent->host_db) {
        run_host(agent);
    }
    if (agent->area_db && area_db_run(agent->area_db)) {
        datapath_set_refresh_ports(agent->datapaths);
    }
    datapath_set_run(agent->datapaths);
    proxy_run(agent->proxy);
    composition_run(agent->composition);
    datapath_set_accept(agent->datapaths);
    if (agent->root_db) {
        root_db_run(agent->root_db);
    }
    unixctl_server_run(agent->unixctl);
    membership_run(agent->membership);
    fabric_commands_run(agent->fabric_commands);
    root_query_run(agent->root_query);
    poll_timer_wait_until(fabric_run(agent->fabric, time_msec()));
}

void
agent_wait(struct agent *agent)
{
    composition_wait(agent->composition);
    datapath_set_wait(agent->datapaths);
    proxy_wait(agent->proxy);
    membership_wait(agent->membership);
    if (agent->host_db) {
        host_db_wait(agent->host_db);
        adoption_wait(agent->adoption);
        warnings_wait(agent->warnings);
    }
    if (agent->link_watch) {
        link_watch_wait(agent->link_watch);
    }
    if (agent->area_db) {
        area_db_wait(agent->area_db);
    }
    if (agent->root_db) {
        root_db_wait(agent->root_db);
    }
    root_query_wait(agent->root_query);
    unixctl_server_wait(agent->unixctl);
}

void
agent_stop(struct agent *agent)
{
    membership_leave(agent->membership);
}

bool
agent_has_stopped(const struct agent *agent)
{
    return membership_has_left(agent->membership)
           && !(agent->adoption && adoption_is_restoring(agent->adoption));
}
