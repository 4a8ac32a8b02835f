#include <config.h>

#include "fabric/way.h"

#include "fabric/balance.h"
#include "fabric/hosts.h"
#include "fabric/port.h"

/* In milliseconds. */
#define TRIAL_TIME 500

struct fabric *
way_fabric(const struct route *route)
{
    return route->in->sw->fabric;
}

void
way_review_at(const struct route *route, long long int when)
{
    fabric_schedule(way_fabric(route), &route->in->sw->next_review, when);
}

struct message
way_message(const struct route *route, enum path_op op)
{
    return (struct message){
        .type = MESSAGE_PATH,
        .path = {.op = op,
                 .match = route->match,
                 .src = route->src,
                 .dst = route->dst},
    };
}

void
way_send_back(const struct route *route, enum path_op op, uint32_t attempt)
{
    if (route->in->role == ROLE_LINK) {
        struct message msg = way_message(route, op);

        msg.path.attempt = attempt;
        port_send(route->in, &msg);
    }
}

static void
send_on(struct fabric_port *out, struct view_id via, struct message *msg)
{
    msg->path.via = via;
    msg->path.distance = route_distance(out->sw, msg->path.dst.id, via, out);
    port_send(out, msg);
}

/* Tells the switches beyond 'out' that the flow has left, unless it has not.
 */
static void
release(const struct route *route, struct fabric_port *out)
{
    const struct route *other = NULL;

    if (!out || out->role != ROLE_LINK) {
        return;
    }
    while ((other = route_next_of_flow(out->sw, &route->match, route->dst.vlan,
                                       other))) {
        if (other->out == out || other->trial.port == out
            || other->spare == out) {
            return;
        }
    }

    struct message msg = way_message(route, PATH_RELEASE);
    port_send(out, &msg);
}

void
way_remove_rule(const struct route *route)
{
    struct fabric_sink *sink = route->in->sw->sink;
    struct rule_filter filter = {.match = route->match, .out_port = OFPP_ANY};

    sink->remove_rules(sink, &filter);
}

void
way_add_rule(const struct route *route)
{
    struct fabric_sink *sink = route->in->sw->sink;
    struct output output = port_output(route->out, route->dst.vlan);
    struct fabric_rule rule = {
        .match = route->match,
        .priority = PRIORITY_LEARNED,
        .idle_timeout = way_fabric(route)->config.idle_timeout,
        .tag = route_tag(route->in, route->out),
        .outputs = &output,
        .n_outputs = 1,
    };

    sink->add_rule(sink, &rule);
}

void
way_end_trial(struct route *route)
{
    route_uncount(route);
    route->trial.port = NULL;
    route_count(route);
}

void
way_set_spare(struct route *route, struct fabric_port *spare)
{
    struct fabric_port *old = route->spare;

    route->spare = spare;
    release(route, old);
}

void
way_set(struct route *route, struct fabric_port *out, struct view_id via)
{
    struct fabric_port *old = route->out;
    long long int now = way_fabric(route)->now;

    route_uncount(route);
    route->out = out;
    route->via = via;
    route->trial.port = NULL;
    route->is_active = true;
    route_count(route);

    route->installed_at = route->used_at = now;
    route->stuck_since = 0;
    route->is_released = false;
    route->n_missed = 0;
    if (old != out) {
        release(route, old);
        way_set_spare(route, NULL);
        route->next_spare = 0;
    }
    balance_route_added(route->in->sw);
}

void
way_install(struct route *route, struct fabric_port *out, struct view_id via,
            bool is_spare)
{
    bool was_active = route->out && route->is_active;
    long long int used_at = route->used_at;

    way_set(route, out, via);
    way_add_rule(route);
    if (is_spare) {
        route_uncount(route);
        route->is_active = was_active;
        route->used_at = used_at;
        route_count(route);
    }
}

void
way_withdraw(struct route *route)
{
    way_set(route, NULL, route->via);
    way_remove_rule(route);
    route_destroy(route);
}

void
way_give_up(struct route *route)
{
    way_send_back(route, PATH_BROKEN, 0);
    way_withdraw(route);
}

void
way_get_stuck(struct route *route)
{
    long long int now = way_fabric(route)->now;

    if (route->out || !route->stuck_since) {
        way_set(route, NULL, route->via);
        way_remove_rule(route);
        route->stuck_since = now;
        way_review_at(route, now + STUCK_TIME);
    }
}

bool
way_set_up(struct route *route, const struct view_id *via, bool fresh)
{
    struct view_id chosen = via ? *via : route->via;
    struct fabric_port *out =
        route_choose(route, &chosen, via != NULL, true, NULL);
    if (!out) {
        return false;
    }

    struct message msg = way_message(route, PATH_SETUP);
    msg.path.fresh = fresh;
    send_on(out, chosen, &msg);
    way_set(route, out, chosen);
    return true;
}

bool
way_try(struct route *route, const struct view_id *via, struct trial trial)
{
    struct fabric *fabric = way_fabric(route);
    bool crowded = trial.crowding.link != 0;

    trial.via = via ? *via : route->via;
    bool is_detour = trial.is_ours && trial.is_spare;
    trial.port = is_detour
                     ? route_choose_spare(route)
                     : route_choose(route, &trial.via, via != NULL, !crowded,
                                    crowded ? &trial.crowding : NULL);
    if (!trial.port) {
        return false;
    }
    if (trial.is_ours) {
        trial.attempt = fabric_random(fabric);
    }
    trial.expires = fabric->now + TRIAL_TIME;
    route_uncount(route);
    route->trial = trial;
    route_count(route);
    way_review_at(route, trial.expires);

    struct message msg = way_message(route, PATH_TRY);
    msg.path.attempt = trial.attempt;
    msg.path.crowding = trial.crowding;
    msg.path.spare = trial.is_spare;
    if (is_detour) {
        /* Only its first step may lead away from the destination. */
        msg.path.via = trial.via;
        msg.path.distance = GRAPH_UNREACHABLE;
        port_send(trial.port, &msg);
    } else {
        send_on(trial.port, trial.via, &msg);
    }
    return true;
}

struct host *
way_find_host(const struct fabric_switch *sw, struct eth_addr mac,
              uint16_t vlan)
{
    return hosts_find(sw->fabric, sw->node, host_key(mac, vlan));
}

struct message_host
way_describe(const struct fabric_switch *sw, struct eth_addr mac,
             uint16_t vlan)
{
    const struct host *host = way_find_host(sw, mac, vlan);

    return host ? hosts_describe(sw->fabric, host)
                : (struct message_host){.vlan = vlan, .mac = mac};
}

bool
way_is_located(const struct message_host *host)
{
    return host->port_no != 0;
}

void
way_tidy(struct route *route)
{
    if (!route->out && !route->trial.port && !route->stuck_since
        && !route->is_released) {
        route_destroy(route);
    }
}
