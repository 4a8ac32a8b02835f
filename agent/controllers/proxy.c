/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/proxy.h"

#include "byte-order.h"
#include "controllers/fallback.h"
#include "controllers/translator.h"
#include "controllers/upstream-replay.h"
#include "controllers/upstreams.h"
#include "lib/control.h"
#include "lib/cookies.h"
#include "lib/metrics.h"
#include "openflow/channel.h"
#include "openflow/flow-dump.h"
#include "switch/datapath-set.h"
#include "openvswitch/json.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "lib/settings.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(proxy);

/* A closed switch's rules may change, so they are checked this often. */
#define RECHECK_INTERVAL 5000

/* Packet-ins wait this long for a controller, or two echo intervals. */
#define MIN_KEEP_TIME 10000

enum state {
    STANDBY,
    DIALING,
    CLOSED,
    LOCAL,
    WITHDRAWING,
    RELAYING,
    TRANSLATING,
};

struct relay {
    struct ovs_list node;
    struct datapath_hook hook;
    struct proxy *proxy;
    struct datapath *dp;
    enum state state;
    struct upstreams *upstreams;
    long long int retired_at; /* While STANDBY, or 0 once finished. */
    struct flow_dump dump;

    struct fallback_check check;
    const char *objection;    /* While CLOSED: why, once that is known. */
    long long int next_check; /* Likewise. */

    struct translator *translator; /* While TRANSLATING, or finishing. */
    char *versions;                /* Likewise: both sides', in words. */

    struct replay_queue queue; /* Packet-ins that nobody can take yet. */
};

struct proxy {
    struct datapath_set_observer observer;
    struct datapath_set *datapaths;
    struct ovs_list relays;
    struct fabric *fabric;
    const struct settings *settings;
    char *target;
    struct svec targets;
    struct upstream_config config;
};

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 100);

static void
set_state(struct relay *relay, enum state state, const char *cause)
{
    static struct vlog_rate_limit debug_rl = VLOG_RATE_LIMIT_INIT(600, 1000);
    static const char *const names[] = {
        [STANDBY] = "standby",   [DIALING] = "dialing",
        [CLOSED] = "closed",     [TRANSLATING] = "translating",
        [LOCAL] = "local",       [WITHDRAWING] = "withdrawing",
        [RELAYING] = "relaying",
    };

    VLOG_DBG_RL(&debug_rl, "switch " DPID_FMT ": %s -> %s: %s",
                datapath_id(relay->dp), names[relay->state], names[state],
                cause);
    relay->state = state;
}

static const struct upstreams_status *
get_status(const struct relay *relay)
{
    return upstreams_status(relay->upstreams);
}

static long long int
keep_time(const struct proxy *proxy)
{
    return MAX(MIN_KEEP_TIME, 2LL * proxy->config.echo_interval);
}

static bool
must_park(const struct relay *relay)
{
    switch (relay->state) {
    case STANDBY:
        /* The switch may be back before the relay has finished. */
        return !datapath_is_held(relay->dp, HOLD_STANDBY);
    case DIALING:
    case CLOSED:
    case WITHDRAWING:
        return true;
    case RELAYING:
        return get_status(relay)->state != UPSTREAMS_SERVING;
    case LOCAL:
    case TRANSLATING:
    default:
        return false;
    }
}

static void
decide_in_agent(const struct ofp_header *oh, bool was_seen, void *relay_)
{
    struct relay *relay = relay_;

    if (relay->state == TRANSLATING) {
        translator_take(relay->translator, oh, time_msec());
    } else if (was_seen) {
        fallback_resubmit(datapath_channel(relay->dp), oh);
    } else {
        datapath_resume(relay->dp, relay->hook.rank, oh, time_msec());
    }
}

static void
unpark(struct relay *relay, long long int now)
{
    if (must_park(relay)) {
        replay_queue_run(&relay->queue, now);
    } else if (relay->state == STANDBY) {
        replay_queue_clear(&relay->queue);
    } else if (relay->state == RELAYING) {
        upstreams_replay(relay->upstreams, now);
    } else {
        replay_queue_deliver(&relay->queue, NULL, decide_in_agent, relay, now);
    }
}

static void
withdraw_flow(const struct ofputil_flow_stats *flow, void *channel)
{
    if (cookie_is_ours(flow->cookie) || flow->cookie == htonll(COOKIE_GUARD)) {
        flow_dump_remove(channel, flow);
    }
}

static bool
is_own_removal(const struct ofp_header *oh, enum ofptype type)
{
    struct ofputil_flow_removed removed;

    return type == OFPTYPE_FLOW_REMOVED
           && !ofputil_decode_flow_removed(&removed, oh)
           && cookie_is_ours(removed.cookie);
}

static bool
take_message(struct datapath_hook *hook, const struct ofp_header *oh,
             long long int now)
{
    struct relay *relay = CONTAINER_OF(hook, struct relay, hook);
    enum ofptype type = OFPTYPE_HELLO;

    ofptype_decode(&type, oh);
    if (type == OFPTYPE_PACKET_IN && must_park(relay)) {
        replay_queue_add(&relay->queue, oh, now);
        return true;
    } else if (flow_dump_take(&relay->dump, oh, now, withdraw_flow,
                              datapath_channel(relay->dp))
               || (!is_own_removal(oh, type)
                   && upstreams_take(relay->upstreams, oh, type, now))) {
        return true;
    } else if (relay->translator) {
        return translator_take(relay->translator, oh, now);
    } else if (relay->state == CLOSED) {
        fallback_check_take(&relay->check, oh, now);
    }
    return relay->state != LOCAL && relay->state != STANDBY;
}

static void
release_switch(struct relay *relay)
{
    struct channel *channel = datapath_channel(relay->dp);

    channel_pause(channel, false);
    relay->dump.active = false;
    fallback_check_cancel(&relay->check);
    if (upstreams_left_marks(relay->upstreams)) {
        channel_fail(channel, "closed to undo the upstream controller's role "
                              "and connection settings");
    }
}

static bool
may_fall_back(const struct relay *relay)
{
    return !strcmp(relay->proxy->settings->fallback, "local");
}

/* Packets wait until run_fallback() knows what may become of them. */
static void
lose_controller(struct relay *relay, long long int now)
{
    const char *why = get_status(relay)->error;

    set_state(relay, CLOSED, why ? why : "no answer yet");
    upstreams_undo_marks(relay->upstreams);
    release_switch(relay);
    relay->objection = NULL;
    relay->next_check = now;
}

static void
stay_closed(struct relay *relay, const char *objection, long long int now)
{
    if (relay->objection != objection) {
        VLOG_WARN_RL(&rl, "switch " DPID_FMT ": not deciding locally: %s",
                     datapath_id(relay->dp), objection);
        relay->objection = objection;
    }
    relay->next_check = now + RECHECK_INTERVAL;
}

static void
run_fallback(struct relay *relay, long long int now)
{
    struct channel *channel = datapath_channel(relay->dp);
    struct fallback_check *check = &relay->check;

    if (relay->state == LOCAL && !may_fall_back(relay)) {
        set_state(relay, CLOSED, "the fallback was turned off");
        datapath_hold(relay->dp, HOLD_UPSTREAM, true, now);
        flow_dump_start(&relay->dump, channel, OFPTT_ALL, now);
    }
    if (relay->state != CLOSED) {
        return;
    }

    flow_dump_expire(&relay->dump, now);
    flow_dump_expire(&check->dump, now);
    if (!may_fall_back(relay)) {
        fallback_check_cancel(check);
        stay_closed(relay, "the fallback is none", now);
    } else if (!check->channel) {
        if (now >= relay->next_check) {
            fallback_check_start(check, channel, now);
        }
    } else if (!check->dump.active) {
        const char *objection = fallback_check_finish(check);

        if (objection) {
            stay_closed(relay, objection, now);
            return;
        }
        VLOG_WARN_RL(&rl, "switch " DPID_FMT ": deciding locally",
                     datapath_id(relay->dp));
        set_state(relay, LOCAL, "no rule of the controller's is in the way");
        relay->objection = NULL;
        datapath_hold(relay->dp, HOLD_UPSTREAM, false, now);
    }
}

static void
stop_translating(struct relay *relay)
{
    translator_destroy(relay->translator);
    relay->translator = NULL;
    free(relay->versions);
    relay->versions = NULL;
}

static void
translate(struct relay *relay, const char *target, uint32_t wanted,
          long long int now)
{
    const struct proxy *proxy = relay->proxy;
    char *theirs = channel_format_versions(wanted);
    char *ours = channel_format_versions(
        channel_peer_versions(datapath_channel(relay->dp)));

    relay->versions = xasprintf(
        "the controller has OpenFlow %s and the switch %s", theirs, ours);
    free(theirs);
    free(ours);
    VLOG_INFO_RL(&rl, "switch " DPID_FMT ": translating for %s: %s",
                 datapath_id(relay->dp), target, relay->versions);
    set_state(relay, TRANSLATING, relay->versions);
    upstreams_stop(relay->upstreams, now);
    release_switch(relay);
    datapath_hold(relay->dp, HOLD_UPSTREAM, true, now);
    relay->translator = translator_create(relay->dp, target, &proxy->targets,
                                          proxy->fabric, proxy->settings, now);
}

/* A relay is the more faithful, so a switch that can changes over to the
 * controller's version. */
static void
match_versions(struct relay *relay, const char *target, uint32_t wanted,
               long long int now)
{
    struct channel *channel = datapath_channel(relay->dp);
    uint32_t common =
        wanted & channel_peer_versions(channel) & CHANNEL_SWITCH_VERSIONS;

    if (common) {
        enum ofp_version version = leftmost_1bit_idx(common);

        datapath_set_prefer_version(relay->proxy->datapaths, version);
        channel_fail(channel, "closed to come back on %s, like %s",
                     ofputil_version_to_string(version), target);
    } else {
        translate(relay, target, wanted, now);
    }
}

static void
withdraw(struct relay *relay, long long int now)
{
    set_state(relay, WITHDRAWING, "the controller said hello");
    fallback_check_cancel(&relay->check);
    datapath_hold(relay->dp, HOLD_UPSTREAM, true, now);
    flow_dump_start(&relay->dump, datapath_channel(relay->dp), OFPTT_ALL, now);
}

static void
follow_controllers(struct relay *relay, long long int now)
{
    const struct upstreams_status *status = get_status(relay);
    bool is_away = relay->state == LOCAL || relay->state == CLOSED;

    if (status->mismatch) {
        match_versions(relay, status->mismatched, status->mismatch, now);
    } else if (status->state >= UPSTREAMS_SETTING_UP) {
        if (relay->state < WITHDRAWING) {
            withdraw(relay, now);
        }
    } else if (status->state == UPSTREAMS_AWAY && !is_away) {
        lose_controller(relay, now);
    }

    flow_dump_expire(&relay->dump, now);
    if (relay->state == WITHDRAWING && !relay->dump.active) {
        set_state(relay, RELAYING, "the agent's flows are gone");
    }
}

static void
dial(struct relay *relay)
{
    if (relay->state == STANDBY && !relay->retired_at
        && !datapath_is_held(relay->dp, HOLD_STANDBY)) {
        set_state(relay, DIALING, "this agent owns the switch");
        upstreams_start(relay->upstreams);
    }
}

static void
finish(struct relay *relay, long long int now)
{
    relay->retired_at = 0;
    stop_translating(relay);
    datapath_hold(relay->dp, HOLD_FINISHING, false, now);
    release_switch(relay);
}

static long long int
finish_by(const struct relay *relay)
{
    return relay->retired_at
           + (upstreams_is_behind(relay->upstreams) ? DATAPATH_MAX_FINISHING(
                  relay->proxy->settings->peer_timeout)
                                                    : DATAPATH_MAX_LINGERING);
}

static bool
is_finished(const struct relay *relay, long long int now)
{
    return relay->translator ? translator_is_finished(relay->translator, now)
                             : !upstreams_is_finishing(relay->upstreams)
                                   || now >= finish_by(relay);
}

static void
relay_run(struct relay *relay, long long int now)
{
    upstreams_run(relay->upstreams, relay->state == RELAYING, now);
    if (relay->translator) {
        translator_run(relay->translator, now);
    } else if (relay->state != STANDBY) {
        follow_controllers(relay, now);
        run_fallback(relay, now);
    }
    if (relay->retired_at && is_finished(relay, now)) {
        finish(relay, now);
        dial(relay);
    }
    unpark(relay, now);
}

static void
follow_owner(struct datapath_hook *hook, long long int now)
{
    struct relay *relay = CONTAINER_OF(hook, struct relay, hook);

    if (!datapath_is_held(relay->dp, HOLD_STANDBY)) {
        dial(relay);
    } else if (relay->state != STANDBY) {
        set_state(relay, STANDBY, "the switch is no longer ours");
        relay->retired_at = now;
        relay->dump.active = false;
        replay_queue_clear(&relay->queue);
        upstreams_stop(relay->upstreams, now);
        if (relay->translator) {
            translator_retire(relay->translator, now);
        }
        datapath_hold(relay->dp, HOLD_UPSTREAM, true, now);
        datapath_hold(relay->dp, HOLD_FINISHING, true, now);
        poll_immediate_wake();
    }
}

static void
add_relay(struct datapath_set_observer *observer, struct datapath *dp,
          long long int now)
{
    struct proxy *proxy = CONTAINER_OF(observer, struct proxy, observer);

    if (proxy->target) {
        struct relay *relay = xmalloc(sizeof *relay);

        *relay = (struct relay){
            .hook.rank = RANK_UPSTREAM,
            .hook.message = take_message,
            .hook.hold_changed = follow_owner,
            .proxy = proxy,
            .dp = dp,
            .upstreams =
                upstreams_create(datapath_channel(dp), datapath_id(dp),
                                 &proxy->config, &relay->queue),
        };
        replay_queue_init(&relay->queue, keep_time(proxy));
        ovs_list_push_back(&proxy->relays, &relay->node);
        datapath_hold(dp, HOLD_UPSTREAM, true, now);
        datapath_add_hook(dp, &relay->hook);
        follow_owner(&relay->hook, now);
    }
}

static void
destroy_relay(struct relay *relay, long long int now)
{
    datapath_remove_hook(&relay->hook);
    finish(relay, now);
    upstreams_destroy(relay->upstreams);
    replay_queue_clear(&relay->queue);
    ovs_list_remove(&relay->node);
    free(relay);
}

static void
remove_relay(struct datapath_set_observer *observer, struct datapath *dp,
             long long int now)
{
    struct proxy *proxy = CONTAINER_OF(observer, struct proxy, observer);
    struct relay *relay;

    LIST_FOR_EACH_SAFE (relay, node, &proxy->relays) {
        if (relay->dp == dp) {
            destroy_relay(relay, now);
        }
    }
}

struct proxy *
proxy_create(struct datapath_set *datapaths, struct fabric *fabric)
{
    struct proxy *proxy = xzalloc(sizeof *proxy);

    proxy->observer.up = add_relay;
    proxy->observer.down = remove_relay;
    proxy->datapaths = datapaths;
    proxy->fabric = fabric;
    proxy->config.targets = &proxy->targets;
    ovs_list_init(&proxy->relays);
    datapath_set_observe(datapaths, &proxy->observer);
    return proxy;
}

void
proxy_destroy(struct proxy *proxy)
{
    free(proxy->target);
    svec_destroy(&proxy->targets);
    free(proxy);
}

static void
set_targets(struct proxy *proxy, const char *target)
{
    char *copy = xstrdup(target ? target : ""), *rest;

    free(proxy->target);
    proxy->target = nullable_xstrdup(target);
    svec_clear(&proxy->targets);
    for (char *item = strtok_r(copy, ", ", &rest); item;
         item = strtok_r(NULL, ", ", &rest)) {
        svec_add(&proxy->targets, item);
    }
    free(copy);
}

void
proxy_configure(struct proxy *proxy, const char *target,
                const struct settings *settings)
{
    long long int now = time_msec();
    struct relay *relay;

    proxy->settings = settings;
    proxy->config.echo_interval = settings->echo_interval;
    proxy->config.grants_roles = settings->db.n > 0;
    if (nullable_string_is_equal(proxy->target, target)) {
        LIST_FOR_EACH (relay, node, &proxy->relays) {
            relay->next_check = now;
            relay->queue.keep_time = keep_time(proxy);
        }
        return;
    }

    bool is_new = !proxy->target;
    set_targets(proxy, target);
    datapath_set_prefer_version(proxy->datapaths, 0);
    LIST_FOR_EACH_SAFE (relay, node, &proxy->relays) {
        struct datapath *dp = relay->dp;

        if (!target) {
            if (relay->translator) {
                translator_withdraw(relay->translator);
            }
            destroy_relay(relay, now);
            datapath_hold(dp, HOLD_UPSTREAM, false, now);
        } else if (relay->translator) {
            translator_restart(relay->translator, now);
        } else if (relay->state != STANDBY) {
            upstreams_start(relay->upstreams);
        }
    }

    if (is_new) {
        size_t n;
        struct datapath **list = datapath_set_list(proxy->datapaths, &n);

        for (size_t i = 0; i < n; i++) {
            add_relay(&proxy->observer, list[i], now);
        }
        free(list);
    }
}

void
proxy_run(struct proxy *proxy)
{
    struct relay *relay;

    LIST_FOR_EACH (relay, node, &proxy->relays) {
        relay_run(relay, time_msec());
    }
}

void
proxy_wait(struct proxy *proxy)
{
    struct relay *relay;

    LIST_FOR_EACH (relay, node, &proxy->relays) {
        upstreams_wait(relay->upstreams, relay->state == RELAYING);
        if (relay->translator) {
            translator_wait(relay->translator);
        }
        flow_dump_wait(&relay->dump);
        flow_dump_wait(&relay->check.dump);
        if (relay->state == CLOSED && !relay->check.channel) {
            poll_timer_wait_until(relay->next_check);
        } else if (relay->retired_at && !relay->translator) {
            poll_timer_wait_until(finish_by(relay));
        }
    }
}

static bool
is_connected(const struct relay *relay)
{
    return relay->state == TRANSLATING
               ? translator_is_up(relay->translator)
               : get_status(relay)->state == UPSTREAMS_SERVING;
}

void
proxy_show(const struct proxy *proxy, struct json *object)
{
    const char *error = NULL, *objection = NULL, *versions = NULL;
    const char *serving = NULL;
    int n_changing = 0, n_relayed = 0, n_local = 0, n_closed = 0;
    uint64_t n_waiting = 0, n_replayed = 0, n_dropped = 0;
    const struct relay *relay;

    if (!proxy->target) {
        return;
    }
    LIST_FOR_EACH (relay, node, &proxy->relays) {
        const struct upstreams_status *status = get_status(relay);

        n_waiting += relay->queue.journal.n_events;
        n_replayed += relay->queue.n_replayed;
        n_dropped += replay_dropped(&relay->queue);
        if (is_connected(relay)) {
            n_relayed++;
            serving = relay->translator ? translator_target(relay->translator)
                                        : status->target;
        }
        if (status->is_changing) {
            n_changing++;
            error = status->error;
        } else if (relay->state == LOCAL) {
            n_local++;
            error = status->error;
        } else if (relay->state == CLOSED && relay->objection) {
            n_closed++;
            error = status->error;
            objection = relay->objection;
        } else if (relay->translator) {
            versions = relay->versions;
            if (translator_error(relay->translator)) {
                error = translator_error(relay->translator);
                ++*(may_fall_back(relay) ? &n_local : &n_closed);
            }
        }
    }

    struct json *json = json_object_create();
    json_put_text(json, "target", proxy->target);
    json_put_text(json, "serving", serving);
    json_put_integer(json, "relayed", n_relayed);
    json_put_integer(json, "changing", n_changing);
    json_put_integer(json, "local", n_local);
    json_put_integer(json, "closed", n_closed);
    json_put_integer(json, "waiting", n_waiting);
    json_put_integer(json, "replayed", n_replayed);
    json_put_integer(json, "dropped", n_dropped);
    json_put_text(json, "error", error);
    if (objection) {
        json_put_text(json, "closed_because", objection);
    }
    if (versions) {
        json_put_text(json, "translating", versions);
    }
    json_object_put(object, "upstream", json);
}

void
proxy_metrics(const struct proxy *proxy, struct metrics *metrics)
{
    const struct relay *relay;

    LIST_FOR_EACH (relay, node, &proxy->relays) {
        char *dpid = xasprintf(DPID_FMT, datapath_id(relay->dp));

        metrics_add(metrics, "upstream_connected",
                    "Whether the upstream controller has the switch.",
                    is_connected(relay), "dpid", dpid, NULL);
        metrics_add(metrics, "upstream_losses_total",
                    "Times that the upstream controller was lost.",
                    get_status(relay)->n_losses, "dpid", dpid, NULL);
        metrics_add(metrics, "upstream_sent_total",
                    "Messages relayed to the upstream controller.",
                    get_status(relay)->n_up, "dpid", dpid, NULL);
        metrics_add(metrics, "upstream_received_total",
                    "Messages relayed from the upstream controller.",
                    get_status(relay)->n_down, "dpid", dpid, NULL);
        metrics_add(metrics, "upstream_replayed_total",
                    "Packet-ins that a lost controller left to its successor.",
                    relay->queue.n_replayed, "dpid", dpid, NULL);
        metrics_add(metrics, "upstream_dropped_total",
                    "Packet-ins that could not be kept for a successor.",
                    replay_dropped(&relay->queue), "dpid", dpid, NULL);
        free(dpid);
    }
}
