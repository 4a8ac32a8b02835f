#include <config.h>

#include "fabric/balance.h"

#include "fabric/gossip.h"
#include "fabric/hosts.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "fabric/route.h"

/* In milliseconds.  Open vSwitch updates a rule's counters every 500. */
#define SURVEY_INTERVAL 500
#define MIN_SAMPLE_GAP 300
#define PORT_STATS_INTERVAL 400
#define ACTIVE_TIME 3000   /* Of silence, after which a flow has ended. */
#define LOAD_INTERVAL 2000 /* At least, between records with new loads. */

/* A big table is surveyed less often: one more millisecond for so many. */
#define RULES_PER_MS 2

/* Flows that get a spare way after one survey. */
#define MAX_PROTECTED 32

/* Flows that differ by more than this factor do not crowd each other.  One
 * is likely to be acknowledgements. */
#define MAX_DISPARITY 8

void
balance_start(struct fabric_switch *sw)
{
    /* By then the ports have their roles, and the graph is known. */
    sw->next_survey = sw->up_since + 2LL * LISTEN_TIME;
    sw->next_port_stats = sw->next_load = LLONG_MAX;
}

static long long int
next_survey_time(const struct fabric_switch *sw)
{
    const struct fabric *fabric = sw->fabric;

    /* Without routes, surveys only keep busy hosts from ageing out. */
    return fabric->now + (long long int) sw->n_rules / RULES_PER_MS
           + (hmap_is_empty(&sw->routes)
                  ? MAX(fabric->config.host_age * 1000LL / 3, SURVEY_INTERVAL)
                  : SURVEY_INTERVAL);
}

void
balance_route_added(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;

    fabric_schedule(fabric, &sw->next_survey, next_survey_time(sw));
    fabric_schedule(fabric, &sw->next_port_stats,
                    fabric->now + PORT_STATS_INTERVAL);
    fabric_schedule(fabric, &sw->next_load, fabric->now + LOAD_INTERVAL);
}

static void
measure(struct route *route, uint64_t bytes, long long int now)
{
    struct sample *old = &route->samples[0];
    struct sample *last = &route->samples[1];

    route->n_missed = 0;
    if (last->time && now < last->time + MIN_SAMPLE_GAP) {
        return;
    } else if (bytes < last->bytes) {
        /* The rule was replaced. */
        old->time = last->time = 0;
    } else if (bytes > last->bytes) {
        route->used_at = now;
    }

    const struct sample *base = old->time ? old : last;
    route_uncount(route);
    if (base->time && now >= route->steady_at) {
        route->kbps =
            MIN((bytes - base->bytes) / (now - base->time) * 8, UINT32_MAX);
    }
    route->is_active = now < route->used_at + ACTIVE_TIME;
    route_count(route);
    *old = *last;
    *last = (struct sample){bytes, now};
}

/* Traffic on a rule never reaches the agent.  A host that a rule names must
 * stay known all the same, also after a restart, or its next move would go
 * unnoticed.  Returns false if the host is known to be elsewhere. */
static bool
confirm_host(struct fabric_port *port, struct eth_addr mac, uint16_t vlan)
{
    struct fabric *fabric = port->sw->fabric;
    uint64_t key = host_key(mac, vlan);
    if (!port->has_hosts || !port_is_edge(port)) {
        return true;
    }

    struct host *host = hosts_find(fabric, port->sw->node, key);
    if (host && host->site != port->site) {
        return false;
    } else if (host) {
        host->seen = host_clock(fabric->now);
    } else if (fabric->now >= port->cleared_at + SURVEY_INTERVAL) {
        hosts_learn(port, key);
    }
    return true;
}

static bool
is_usable(const struct fabric_port *port)
{
    return port->role == ROLE_LINK || port_is_edge(port);
}

static bool
is_listening(const struct fabric_port *port)
{
    return port && port->role == ROLE_LISTENING;
}

/* Returns the VLAN of a rule that still fits its ports and hosts, or -1. */
static int
check_rule(const struct fabric_rule *rule, struct fabric_port *in,
           struct fabric_port *out)
{
    const struct rule_match *match = &rule->match;
    uint16_t tag =
        rule->outputs->vlan == SAME_VLAN ? match->vlan : rule->outputs->vlan;
    int vlan = in ? port_vlans_admit(&in->vlans, match->vlan) : -1;

    return vlan >= 0 && out && in->up && out->up
                   && rule->tag == route_tag(in, out)
                   && port_vlans_carry(&out->vlans, vlan)
                   && tag == port_vlans_tag(&out->vlans, vlan)
                   && confirm_host(in, match->src, vlan)
                   && confirm_host(out, match->dst, vlan)
               ? vlan
               : -1;
}

/* A rule has to wait for its ports' roles.  Nothing else would check it, or
 * make a route of it. */
static void
survey_again(struct fabric_switch *sw)
{
    fabric_schedule(sw->fabric, &sw->next_survey,
                    sw->fabric->now + SURVEY_INTERVAL);
}

void
fabric_rule_stats(struct fabric_switch *sw, const struct fabric_rule *rule,
                  const struct traffic *traffic, long long int now)
{
    const struct rule_match *match = &rule->match;
    if (rule->priority != PRIORITY_LEARNED || rule->n_outputs != 1
        || (match->fields & MATCH_L2) != MATCH_L2
        || eth_addr_is_multicast(match->src)
        || eth_addr_is_multicast(match->dst)) {
        return;
    }
    fabric_set_time(sw->fabric, now);
    sw->n_surveyed++;

    struct fabric_port *in = port_find(sw, ofp_to_u16(match->in_port));
    struct fabric_port *out = port_find(sw, ofp_to_u16(rule->outputs->port));
    if (rule->tag && (is_listening(in) || is_listening(out))) {
        survey_again(sw);
        return;
    }

    int vlan = check_rule(rule, in, out);
    if (vlan < 0) {
        struct rule_filter stale = {*match, .out_port = rule->outputs->port};

        sw->sink->remove_rules(sw->sink, &stale);
        vlan = in ? port_vlans_admit(&in->vlans, match->vlan) : -1;
        if (vlan >= 0) {
            path_send_broken(in, match, vlan);
        }
        return;
    }

    struct route *route = route_find(in, match);
    if (!is_usable(in) || !is_usable(out)
        || now < sw->up_since + LISTEN_TIME) {
        survey_again(sw);
    } else if (!route && (in->role == ROLE_LINK || out->role == ROLE_LINK)) {
        route = path_adopt(in, match, vlan, out);
    }
    if (route && route->out) {
        measure(route, traffic->bytes, now);
    }
}

static bool
is_crowded_out(const struct route *route, long long int now)
{
    uint64_t others = route->out->kbps - route->kbps;

    return route->kbps >= HEAVY_KBPS && others >= HEAVY_KBPS
           && others * MAX_DISPARITY >= route->kbps && now >= route->steady_at
           && !route->trial.port;
}

static void
relieve(struct fabric_port *port)
{
    struct route *route = port->victim;
    uint64_t others = port->kbps - route->kbps;
    struct path_crowding crowding = {
        .link = graph_port_hash(port->sw->node->id, port_number(port)),
        .limit = route_load(others / 2 + route->kbps, port->mbps),
        .kbps = route->kbps,
        .border = port_is_border(port),
    };

    path_relieve(route, &crowding);
}

/* Picks one flow of each crowded link, by a draw weighted by rate. */
static void
relieve_links(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;
    struct route *route;

    HMAP_FOR_EACH (route, hmap_node, &sw->routes) {
        port = route->out;
        if (port && port->role == ROLE_LINK
            && is_crowded_out(route, fabric->now)) {
            port->tickets = (port->victim ? port->tickets : 0) + route->kbps;
            if (fabric_random(fabric) % port->tickets < route->kbps) {
                port->victim = route;
            }
        }
    }
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port->victim) {
            relieve(port);
            port->victim = NULL;
        }
    }
}

static void
protect_flows(struct fabric_switch *sw)
{
    struct route *route;
    int n = 0;

    HMAP_FOR_EACH (route, hmap_node, &sw->routes) {
        n += n < MAX_PROTECTED && path_protect(route);
    }
}

void
fabric_rule_stats_done(struct fabric_switch *sw, long long int now)
{
    struct route *route;

    fabric_set_time(sw->fabric, now);
    sw->answers = true;
    sw->n_rules = sw->n_surveyed;
    sw->n_surveyed = 0;

    /* A new rule can miss one survey.  One that misses two has idled out. */
    HMAP_FOR_EACH_SAFE (route, hmap_node, &sw->routes) {
        if (route->out && ++route->n_missed > 2) {
            path_end(route);
        }
    }
    if (!hmap_is_empty(&sw->routes)) {
        fabric_sync(sw->fabric, true);
        path_review(sw);
        relieve_links(sw);
        protect_flows(sw);
    }
}

static bool
differs_much(uint64_t a, uint64_t b)
{
    return a > 2 * b || b > 2 * a;
}

/* Border links alone have their load in the switch's record, for choosing the
 * representative ports.  Returns true if any has a load there. */
static bool
record_loads(struct fabric_switch *sw)
{
    struct fabric_port *port;
    bool loaded = false;

    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        struct view_port *entry = &port->entry;
        uint32_t kbps =
            port->kbps < HEAVY_KBPS ? 0 : MIN(port->kbps, UINT32_MAX);

        if (port_is_border(port)
            && (differs_much(entry->flows, port->n_routes)
                || differs_much(entry->kbps, kbps))) {
            entry->flows = port->n_routes;
            entry->kbps = kbps;
            gossip_record_changed(sw, false);
        }
        loaded |= entry->flows || entry->kbps;
    }
    return loaded;
}

static bool
has_heavy_traffic(const struct fabric_switch *sw)
{
    const struct fabric_port *port;

    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port->kbps >= HEAVY_KBPS) {
            return true;
        }
    }
    return false;
}

void
balance_run(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    bool busy = !hmap_is_empty(&sw->routes);

    if (fabric_is_due(fabric, sw->next_survey)) {
        sw->sink->request_rule_stats(sw->sink);
        sw->next_survey = next_survey_time(sw);
        fabric_wake_at(fabric, sw->next_survey);
    }
    if (fabric_is_due(fabric, sw->next_port_stats)) {
        /* They only tell whether a link may be too full for hellos. */
        if (has_heavy_traffic(sw)) {
            sw->sink->request_port_stats(sw->sink);
        }
        sw->next_port_stats =
            busy ? fabric->now + PORT_STATS_INTERVAL : LLONG_MAX;
        fabric_wake_at(fabric, sw->next_port_stats);
    }
    if (fabric_is_due(fabric, sw->next_load)) {
        sw->next_load =
            record_loads(sw) || busy ? fabric->now + LOAD_INTERVAL : LLONG_MAX;
        fabric_wake_at(fabric, sw->next_load);
    }
}
