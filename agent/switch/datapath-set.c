/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "switch/datapath-set.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

#include "lib/control.h"
#include "fabric/fabric.h"
#include "hash.h"
#include "lib/metrics.h"
#include "openflow/channel.h"
#include "openvswitch/json.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "lib/settings.h"
#include "socket-util.h"
#include "stream.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(datapath_set);

#define MAX_ACCEPTS 64    /* For a listener, in one turn. */
#define MANY_UNNAMED 256  /* Connections in their handshake. */
#define ACCEPT_PAUSE 1000 /* Milliseconds, after accept() fails. */

#define USUAL_HANDSHAKE_TIME 5000 /* Milliseconds. */
#define USUAL_HANDSHAKE_BYTES 4096

/* Waking up costs more than answering does.  So when packet-ins come less than
 * the "busy-poll" setting apart, the agent polls their switches without
 * sleeping, for up to this many microseconds before all else has its turn. */
#define BUSY_POLL_TURN 1000

struct listener {
    struct ovs_list node;
    struct pstream *pstream;
    bool for_adopted;
    long long int paused_until;
};

struct connection {
    struct ovs_list node;     /* In 'connections', oldest first. */
    struct hmap_node by_dpid; /* In 'switches', if 'named'. */
    struct datapath *dp;
    bool named;
    long long int accepted; /* In milliseconds. */
    long long int last_packet;
};

struct datapath_set {
    struct fabric *fabric;
    struct amender amender;

    struct ovs_list listeners;
    struct ovs_list observers;
    struct ovs_list connections;
    struct hmap switches;
    size_t n_connections;

    size_t max_connections;
    int echo_interval;
    int busy_poll_usec;
    enum ofp_version preferred_version;
    bool adopted_paused;

    long long int last_packet_usec;
    long long int idle_usec;
    uint64_t n_busy_polls;
    uint64_t n_accepted;
    uint64_t n_refused;
};

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(30, 30);

struct datapath_set *
datapath_set_create(struct fabric *fabric, struct amender amender)
{
    struct datapath_set *set = xzalloc(sizeof *set);

    set->fabric = fabric;
    set->amender = amender;
    ovs_list_init(&set->listeners);
    ovs_list_init(&set->observers);
    ovs_list_init(&set->connections);
    hmap_init(&set->switches);
    return set;
}

static void
close_connection(struct datapath_set *set, struct connection *conn,
                 long long int now)
{
    struct datapath_set_observer *observer;

    if (conn->named) {
        LIST_FOR_EACH_REVERSE (observer, node, &set->observers) {
            observer->down(observer, conn->dp, now);
        }
        hmap_remove(&set->switches, &conn->by_dpid);
    }
    ovs_list_remove(&conn->node);
    set->n_connections--;
    datapath_destroy(conn->dp, now);
    free(conn);
}

void
datapath_set_destroy(struct datapath_set *set, long long int now)
{
    struct listener *listener;
    struct connection *conn;

    LIST_FOR_EACH_SAFE (conn, node, &set->connections) {
        close_connection(set, conn, now);
    }
    LIST_FOR_EACH_POP (listener, node, &set->listeners) {
        pstream_close(listener->pstream);
        free(listener);
    }
    hmap_destroy(&set->switches);
    free(set);
}

void
datapath_set_configure(struct datapath_set *set,
                       const struct settings *settings)
{
    struct connection *conn;

    set->max_connections = settings->max_connections;
    set->busy_poll_usec = settings->busy_poll;
    if (set->echo_interval != settings->echo_interval) {
        set->echo_interval = settings->echo_interval;
        LIST_FOR_EACH (conn, node, &set->connections) {
            channel_set_probe_interval(datapath_channel(conn->dp),
                                       set->echo_interval);
        }
    }
}

/* The library lets 10 connections wait, and the next switch loses a second.
 * It also hides its socket, which will be the lowest free descriptor. */
static int
open_with_long_backlog(const char *target, struct pstream **pstream)
{
    int fd = open("/", O_RDONLY | O_CLOEXEC);
    int listening = false;
    socklen_t size = sizeof listening;

    if (fd >= 0) {
        close(fd);
    }

    int error = pstream_open_with_default_port(target, OFP_PORT, pstream,
                                               DSCP_DEFAULT);
    if (!error && fd >= 0
        && !getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &size)
        && listening) {
        listen(fd, SOMAXCONN);
    }
    return error;
}

char *
datapath_set_listen(struct datapath_set *set, const char *target,
                    bool for_adopted)
{
    struct pstream *pstream;
    int error = open_with_long_backlog(target, &pstream);

    if (error && !strncmp(target, "punix:", strlen("punix:"))) {
        error = socket_bind_error(target + strlen("punix:"), error);
    }
    if (error) {
        return xasprintf("cannot listen on %s: %s", target,
                         ovs_strerror(error));
    }

    struct listener *listener = xmalloc(sizeof *listener);
    *listener =
        (struct listener){.pstream = pstream, .for_adopted = for_adopted};
    ovs_list_push_back(&set->listeners, &listener->node);
    VLOG_INFO("listening on %s", pstream_get_name(pstream));
    return NULL;
}

void
datapath_set_refresh_ports(struct datapath_set *set)
{
    struct connection *conn;

    HMAP_FOR_EACH (conn, by_dpid, &set->switches) {
        datapath_refresh_ports(conn->dp, time_msec());
    }
}

void
datapath_set_pause_adopted(struct datapath_set *set, bool paused)
{
    set->adopted_paused = paused;
}

void
datapath_set_prefer_version(struct datapath_set *set, enum ofp_version version)
{
    set->preferred_version = version;
}

void
datapath_set_observe(struct datapath_set *set,
                     struct datapath_set_observer *observer)
{
    ovs_list_push_back(&set->observers, &observer->node);
}

static struct datapath *
find_switch(const struct datapath_set *set, uint64_t dpid)
{
    const struct connection *conn;

    HMAP_FOR_EACH_WITH_HASH (conn, by_dpid, hash_uint64(dpid),
                             &set->switches) {
        if (datapath_id(conn->dp) == dpid) {
            return conn->dp;
        }
    }
    return NULL;
}

static int
compare_datapaths(const void *a_, const void *b_)
{
    uint64_t a = datapath_id(*(struct datapath *const *) a_);
    uint64_t b = datapath_id(*(struct datapath *const *) b_);

    return a < b ? -1 : a > b;
}

struct datapath **
datapath_set_list(const struct datapath_set *set, size_t *n)
{
    size_t size = sizeof(struct datapath *);
    struct datapath **list = xmalloc(hmap_count(&set->switches) * size);
    const struct connection *conn;

    *n = 0;
    HMAP_FOR_EACH (conn, by_dpid, &set->switches) {
        list[(*n)++] = conn->dp;
    }
    qsort(list, *n, size, compare_datapaths);
    return list;
}

static bool
is_dawdling(const struct connection *conn, long long int now)
{
    return now - conn->accepted > USUAL_HANDSHAKE_TIME
           || channel_count_bytes(datapath_channel(conn->dp))
                  > USUAL_HANDSHAKE_BYTES;
}

/* A connection that has not finished its handshake gives way to a newer one,
 * so that idle sockets cannot keep switches out.  Until the limit is reached
 * that spares ordinary ones, since thousands of switches may dial at once. */
static bool
make_room(struct datapath_set *set, long long int now)
{
    size_t n_unnamed = set->n_connections - hmap_count(&set->switches);
    bool full = set->n_connections >= set->max_connections;
    struct connection *conn;

    if (!full && n_unnamed < MANY_UNNAMED) {
        return true;
    }
    LIST_FOR_EACH (conn, node, &set->connections) {
        if (!conn->named && (full || is_dawdling(conn, now))) {
            VLOG_WARN_RL(&rl, "%s: closed in its handshake, to make room",
                         channel_name(datapath_channel(conn->dp)));
            close_connection(set, conn, now);
            set->n_refused++;
            return true;
        }
    }
    set->n_refused += full;
    return !full;
}

static bool
is_accepting(const struct datapath_set *set, const struct listener *listener,
             long long int now)
{
    return now >= listener->paused_until
           && !(listener->for_adopted && set->adopted_paused);
}

static bool
accept_one(struct datapath_set *set, struct listener *listener,
           long long int now)
{
    struct stream *stream;
    int error = pstream_accept(listener->pstream, &stream);

    if (error) {
        if (error != EAGAIN && error != ECONNABORTED) {
            listener->paused_until = now + ACCEPT_PAUSE;
        }
        return false;
    }
    if (!make_room(set, now)) {
        VLOG_WARN_RL(&rl, "%s: refused, because max-connections is %" PRIuSIZE,
                     stream_get_name(stream), set->max_connections);
        stream_close(stream);
        return true;
    }

    struct channel *channel = channel_create(stream, CHANNEL_VERSIONS);
    struct connection *conn = xzalloc(sizeof *conn);

    channel_set_probe_interval(channel, set->echo_interval);
    if (set->preferred_version) {
        channel_prefer_version(channel, set->preferred_version);
    }
    conn->accepted = now;
    conn->dp = datapath_create(channel, listener->for_adopted, set->fabric,
                               set->amender);
    ovs_list_push_back(&set->connections, &conn->node);
    set->n_connections++;
    set->n_accepted++;
    return true;
}

static void
name_connection(struct datapath_set *set, struct connection *conn,
                long long int now)
{
    static struct vlog_rate_limit up_rl = VLOG_RATE_LIMIT_INIT(600, 1000);
    struct channel *channel = datapath_channel(conn->dp);
    uint64_t dpid = datapath_id(conn->dp);
    const struct datapath *first = find_switch(set, dpid);
    struct datapath_set_observer *observer;

    if (first) {
        LIST_FOR_EACH (observer, node, &set->observers) {
            if (observer->duplicate) {
                observer->duplicate(observer, first, conn->dp, now);
            }
        }

        /* If the switch has rebooted, this draws a reset, and its next try
         * gets in. */
        channel_probe(datapath_channel(first));
        set->n_refused++;
        channel_fail(channel,
                     "refused, because datapath id " DPID_FMT
                     " is already connected from %s",
                     dpid, channel_name(datapath_channel(first)));
        return;
    }

    VLOG_INFO_RL(&up_rl, "switch " DPID_FMT " connected from %s, on %s", dpid,
                 channel_name(channel),
                 ofputil_version_to_string(channel_version(channel)));
    conn->named = true;
    hmap_insert(&set->switches, &conn->by_dpid, hash_uint64(dpid));
    LIST_FOR_EACH (observer, node, &set->observers) {
        observer->up(observer, conn->dp, now);
    }
    datapath_start(conn->dp, now);
}

/* Returns true if the tuned path had work. */
static bool
serve(struct connection *conn, long long int now)
{
    const struct datapath_counters *counters = datapath_counters(conn->dp);
    uint64_t before = counters->packet_ins;

    datapath_run(conn->dp, now);
    if (counters->packet_ins == before || !datapath_is_tuned(conn->dp)) {
        return false;
    }
    conn->last_packet = now;
    return true;
}

static void
check_connection(struct datapath_set *set, struct connection *conn,
                 long long int now)
{
    struct channel *channel = datapath_channel(conn->dp);

    if (!conn->named && datapath_is_identified(conn->dp)
        && !channel_error(channel)) {
        name_connection(set, conn, now);
    }
    if (!channel_error(channel)) {
        return;
    }
    if (conn->named) {
        VLOG_INFO_RL(&rl, "switch " DPID_FMT " disconnected: %s",
                     datapath_id(conn->dp), channel_error(channel));
    } else {
        VLOG_WARN_RL(&rl, "%s: %s", channel_name(channel),
                     channel_error(channel));

        /* From now on hellos wait for the switch's, to suit one like this. */
        if (!channel_version(channel) && !set->preferred_version
            && channel_peer_versions(channel) & CHANNEL_SWITCH_VERSIONS) {
            set->preferred_version = OFP13_VERSION;
        }
    }
    close_connection(set, conn, now);
}

static void
busy_poll(struct datapath_set *set, long long int turn)
{
    long long int start = time_usec();
    long long int usec = start;

    set->n_busy_polls++;
    while (usec - set->last_packet_usec < set->busy_poll_usec
           && usec - start < BUSY_POLL_TURN) {
        struct connection *conn;
        bool busy = false;

        LIST_FOR_EACH (conn, node, &set->connections) {
            if (conn->last_packet >= turn - 1) {
                busy |= serve(conn, turn);
            }
        }
        if (!busy) {
            sched_yield();
        }

        long long int before = usec;
        usec = time_usec();
        if (busy) {
            set->last_packet_usec = usec;
        } else {
            set->idle_usec += MIN(usec - before, set->busy_poll_usec);
        }
    }
}

long long int
datapath_set_idle_usec(const struct datapath_set *set)
{
    return set->idle_usec;
}

void
datapath_set_accept(struct datapath_set *set)
{
    long long int now = time_msec();
    struct listener *listener;

    LIST_FOR_EACH (listener, node, &set->listeners) {
        int room = is_accepting(set, listener, now) ? MAX_ACCEPTS : 0;

        while (room && accept_one(set, listener, now)) {
            room--;
        }
    }
}

void
datapath_set_run(struct datapath_set *set)
{
    long long int usec = time_usec();
    long long int now = time_msec();
    struct connection *conn;
    bool busy = false;

    LIST_FOR_EACH_SAFE (conn, node, &set->connections) {
        busy |= serve(conn, now);
        check_connection(set, conn, now);
    }

    if (busy) {
        bool back_to_back = usec - set->last_packet_usec < set->busy_poll_usec;

        set->last_packet_usec = time_usec();
        if (back_to_back) {
            busy_poll(set, now);
        }
    }
}

void
datapath_set_wait(struct datapath_set *set)
{
    long long int now = time_msec();
    struct listener *listener;
    struct connection *conn;

    LIST_FOR_EACH (listener, node, &set->listeners) {
        if (is_accepting(set, listener, now)) {
            pstream_wait(listener->pstream);
        } else if (now < listener->paused_until) {
            poll_timer_wait_until(listener->paused_until);
        }
    }
    LIST_FOR_EACH (conn, node, &set->connections) {
        datapath_wait(conn->dp);
    }
}

static void
show_forwarding(struct json *json, struct fabric_switch *sw)
{
    struct switch_status status = sw ? fabric_switch_status(sw)
                                     : (struct switch_status){.settled = true};

    json_put_text(json, "forwarding",
                  !sw             ? NULL
                  : status.tables ? "tables"
                                  : "flows");
    json_put_boolean(json, "settled", status.settled);
    json_put_integer(json, "rules", status.n_rules);
}

static struct json *
show_switch(const struct datapath *dp)
{
    const struct datapath_counters *counters = datapath_counters(dp);
    const struct channel *channel = datapath_channel(dp);
    char *version = channel_format_versions(1u << channel_version(channel));
    struct json *json = json_object_create();

    json_put_dpid(json, "dpid", datapath_id(dp));
    json_put_text(json, "target", channel_name(channel));
    json_put_text(json, "version", version);
    free(version);
    json_put_boolean(json, "adopted", datapath_is_adopted(dp));
    json_put_text(json, "state",
                  datapath_is_held(dp, HOLD_STANDBY)    ? "standby"
                  : datapath_is_held(dp, HOLD_UPSTREAM) ? "upstream"
                                                        : "active");
    show_forwarding(json, datapath_fabric_switch(dp));
    json_put_integer(json, "ports", hmap_count(datapath_ports(dp)));
    json_put_integer(json, "packet_ins", counters->packet_ins);
    json_put_integer(json, "discarded", counters->discarded);
    json_put_integer(json, "errors", counters->errors);
    json_put_integer(json, "malformed", counters->malformed);
    return json;
}

void
datapath_set_show(const struct datapath_set *set, struct json *object)
{
    struct json *listeners = json_array_create_empty();
    struct json *switches = json_array_create_empty();
    const struct listener *listener;
    size_t n;
    struct datapath **list = datapath_set_list(set, &n);

    LIST_FOR_EACH (listener, node, &set->listeners) {
        char *name = text_to_utf8(pstream_get_name(listener->pstream));

        json_array_add(listeners, json_string_create_nocopy(name));
    }
    for (size_t i = 0; i < n; i++) {
        json_array_add(switches, show_switch(list[i]));
    }
    free(list);
    json_object_put(object, "listen", listeners);
    json_object_put(object, "switches", switches);
}

void
datapath_set_metrics(const struct datapath_set *set, struct metrics *metrics)
{
    size_t n;
    struct datapath **list = datapath_set_list(set, &n);

    metrics_add(metrics, "switches", "Connected switches.", n, NULL);
    metrics_add(metrics, "connections_total", "Connections accepted.",
                set->n_accepted, NULL);
    metrics_add(metrics, "connections_refused_total",
                "Connections closed for lack of room or a duplicate id.",
                set->n_refused, NULL);
    metrics_add(metrics, "busy_polls_total",
                "Times that the agent polled for packet-ins without sleeping.",
                set->n_busy_polls, NULL);
    for (size_t i = 0; i < n; i++) {
        const struct datapath_counters *c = datapath_counters(list[i]);
        char *dpid = xasprintf(DPID_FMT, datapath_id(list[i]));

        metrics_add(metrics, "packet_ins_total", "Packet-ins handled.",
                    c->packet_ins, "dpid", dpid, NULL);
        metrics_add(metrics, "packet_ins_discarded_total",
                    "Packet-ins from a switch that was not reading.",
                    c->discarded, "dpid", dpid, NULL);
        metrics_add(metrics, "switch_errors_total",
                    "OpenFlow errors that the switch sent.", c->errors, "dpid",
                    dpid, NULL);
        metrics_add(metrics, "malformed_messages_total",
                    "Messages that did not decode.", c->malformed, "dpid",
                    dpid, NULL);
        free(dpid);
    }
    free(list);
}
