#include <config.h>

#include "fabric/path.h"

#include "fabric/flood.h"
#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/way.h"

/* In milliseconds. */
#define INSTALL_TIME 100 /* Frames may still miss a rule this new. */
#define SPARE_RETRY_TIME 1000
#define STEADY_TIME 1200 /* For a moved flow's counters to mean something. */

#define MAX_RETRIES 8

/* Returns the port of the route's destination, if that is on this switch. */
static struct fabric_port *
find_last_port(const struct route *route)
{
    const struct fabric_switch *sw = route->in->sw;
    const struct host *host = hosts_find_at(
        sw->fabric, sw->node, host_key(route->dst.mac, route->dst.vlan));

    return host ? sw->fabric->sites[host->site].port : NULL;
}

static bool
same_place(const struct message_host *a, const struct message_host *b)
{
    return graph_id_equals(a->id, b->id) && a->port_no == b->port_no;
}

void
path_send_broken(struct fabric_port *in, const struct rule_match *match,
                 uint16_t vlan)
{
    struct route stand_in = {
        .in = in,
        .match = *match,
        .src = {.vlan = vlan, .mac = match->src},
        .dst = {.vlan = vlan, .mac = match->dst},
    };

    way_send_back(&stand_in, PATH_BROKEN, 0);
}

/* Gives a frame's route a way out, if there is one.  'dst' is where the host
 * table has the destination. */
static void
find_way(struct route *route, const struct message_host *dst)
{
    bool from_host = route->in->role != ROLE_LINK;

    /* Along the way, the word of the first switch counts for more than ours.
     */
    if (way_is_located(dst)
        && (from_host || route_ends_here(route)
            || !way_is_located(&route->dst))
        && !same_place(dst, &route->dst)) {
        if (route_ends_here(route)
            && !graph_id_equals(dst->id, route->dst.id)) {
            way_send_back(route, PATH_GONE, 0);
        }
        way_set(route, NULL, route->via);
        route->dst = *dst;
    }

    if (route_ends_here(route)) {
        struct fabric_port *out = find_last_port(route);

        if (out != route->out) {
            way_set(route, out, route->dst.id);
        }
    } else if (from_host ? route->out || !route->trial.port
                         : !route->out && !route->stuck_since) {
        /* A new rule's first frames need no second message. */
        bool is_new =
            route->out
            && way_fabric(route)->now < route->installed_at + INSTALL_TIME;

        if (!is_new && !way_set_up(route, NULL, from_host)) {
            way_get_stuck(route);
        }
    }
}

static struct route *
find_route(const struct frame *frame)
{
    unsigned int fields = frame->port->sw->fabric->match_fields;
    struct rule_match match;

    rule_match_from_packet(&match, frame->packet, fields);

    struct route *route = route_find(frame->port, &match);
    if (!route && frame->port->role == ROLE_LINK) {
        /* The first switch's agent may have another --match than ours. */
        rule_match_from_packet(&match, frame->packet,
                               fields ^ MATCH_L2 ^ MATCH_L4);
        route = route_find(frame->port, &match);
    }
    return route;
}

bool
path_is_expected(const struct frame *frame)
{
    const struct route *route = find_route(frame);

    return route != NULL;
}

/* When islands merge or an agent restarts, two attachments can be active until
 * both know. */
static bool
is_on_same_lan(const struct fabric_port *in, const struct message_host *dst)
{
    const struct neighbors *n = &in->neighbors;

    for (size_t i = 0; in->role == ROLE_LAN && i < n->n_peers; i++) {
        if (graph_id_equals(n->peers[i].id, dst->id)
            && n->peers[i].port_no == dst->port_no) {
            return true;
        }
    }
    return false;
}

/* The destination is not known here.  It may only have been silent since we
 * took the switch over, so this frame still goes to a LAN that it was on. */
static bool
reach_dead_end(struct route *route, struct verdict *verdict)
{
    struct fabric *fabric = way_fabric(route);
    const struct fabric_port *out =
        port_find(route->in->sw, route->dst.port_no);
    uint16_t vlan = route->dst.vlan;
    bool to_lan = out && out != route->in && out->role == ROLE_LAN
                  && out->active && port_vlans_carry(&out->vlans, vlan);

    way_send_back(route, PATH_GONE, 0);
    route_destroy(route);
    if (to_lan) {
        fabric->outputs[0] = port_output(out, vlan);
        *verdict =
            (struct verdict){.outputs = fabric->outputs, .n_outputs = 1};
    }
    return to_lan;
}

bool
path_forward(const struct frame *frame, struct verdict *verdict)
{
    struct fabric_port *in = frame->port;
    struct fabric *fabric = in->sw->fabric;
    struct rule_match match;

    fabric_sync(fabric, true);
    if (in->role != ROLE_LINK && !in->has_hosts) {
        return true;
    }
    rule_match_from_packet(&match, frame->packet, fabric->match_fields);

    struct message_host src = way_describe(in->sw, match.src, frame->vlan);
    struct message_host dst = way_describe(in->sw, match.dst, frame->vlan);
    if (is_on_same_lan(in, &dst)) {
        return true;
    }

    struct route *route = find_route(frame);
    if (!route) {
        if (!way_is_located(&dst)) {
            return false;
        }
        route = route_create(in, &match, &src, &dst);
        if (!route) {
            return false;
        }
    } else if (in->role != ROLE_LINK) {
        route->src = src;
    }

    bool has_rule =
        route->out && fabric->now < route->installed_at + INSTALL_TIME;
    const struct fabric_port *old = route->out;
    find_way(route, &dst);
    if (!route->out) {
        return route_ends_here(route)
                   ? reach_dead_end(route, verdict)
                   : in->role == ROLE_LINK || route->trial.port;
    }

    fabric->outputs[0] = port_output(route->out, frame->vlan);
    *verdict = (struct verdict){
        .outputs = fabric->outputs,
        .n_outputs = 1,
        .fields = has_rule && route->out == old ? 0 : route->match.fields,
        .idle_timeout = fabric->config.idle_timeout,
        .tag = route_tag(in, route->out),
    };
    return true;
}

struct route *
path_adopt(struct fabric_port *in, const struct rule_match *match,
           uint16_t vlan, struct fabric_port *out)
{
    struct message_host src = way_describe(in->sw, match->src, vlan);
    struct message_host dst = way_describe(in->sw, match->dst, vlan);
    struct route *route = route_create(in, match, &src, &dst);

    if (route) {
        way_set(route, out, dst.id);
        route->installed_at = 0;
        way_review_at(route, in->sw->fabric->now);
    }
    return route;
}

/* Finds or creates the route for a message that travels with the flow. */
static struct route *
route_for(struct fabric_port *in, const struct message_path *path, bool create)
{
    struct rule_match match = path->match;

    match.in_port = in->number;
    match.vlan = port_vlans_tag(&in->vlans, path->dst.vlan);

    struct route *route = route_find(in, &match);
    if (!create) {
        return route;
    } else if (!route) {
        return route_create(in, &match, &path->src, &path->dst);
    }
    route_uncount(route);
    route->src = path->src;
    route->dst = path->dst;
    route_count(route);
    return route;
}

static bool
is_downhill(const struct fabric_port *in, const struct message_path *path)
{
    return route_distance(in->sw, path->dst.id, path->via, in)
           < path->distance;
}

static void
receive_setup(struct route *route, const struct message_path *path)
{
    struct fabric_switch *sw = route->in->sw;

    if (way_is_located(&path->src)
        && (path->fresh
            || !way_find_host(sw, path->src.mac, path->src.vlan))) {
        hosts_hear(sw->fabric, &path->src);
    }

    if (route_ends_here(route)) {
        way_set(route, find_last_port(route), route->dst.id);
        if (!route->out) {
            /* The frame that follows decides what to do about it. */
            way_remove_rule(route);
            way_review_at(route, sw->fabric->now + STUCK_TIME);
            return;
        }
    } else if (!is_downhill(route->in, path)
               || !way_set_up(route,
                              route_picks_via(route) ? NULL : &path->via,
                              path->fresh)) {
        way_get_stuck(route);
        return;
    }
    way_add_rule(route);
}

static void
receive_try(struct route *route, const struct message_path *path)
{
    struct trial trial = {.attempt = path->attempt,
                          .is_spare = path->spare,
                          .crowding = path->crowding};
    struct fabric_port *last = find_last_port(route);

    if (route_ends_here(route) && last) {
        way_install(route, last, route->dst.id, path->spare);
        way_send_back(route, PATH_ACCEPT, path->attempt);
    } else if (path->spare && route->trial.port) {
        /* A move matters more. */
        way_send_back(route, PATH_REFUSE, path->attempt);
    } else if (route_ends_here(route) || !is_downhill(route->in, path)
               || !way_try(route, route_picks_via(route) ? NULL : &path->via,
                           trial)) {
        way_send_back(route, PATH_REFUSE, path->attempt);
        way_tidy(route);
    }
}

static void
receive_release(struct route *route)
{
    if (route->out && !route->trial.port) {
        way_set(route, NULL, route->via);
        route->kbps = 0;
        route->is_released = true;
        way_review_at(route, route->installed_at + DRAIN_TIME);
    }
}

static void
receive_accept(struct route *route)
{
    struct fabric *fabric = way_fabric(route);
    struct trial trial = route->trial;
    bool moved = trial.port != route->out;

    if (trial.is_ours && trial.is_spare) {
        way_end_trial(route);
        way_set_spare(route, trial.port);
        route->next_spare =
            fabric->now + fabric->config.idle_timeout * 1000LL / 2;
        return;
    }
    way_install(route, trial.port, trial.via, trial.is_spare);
    if (trial.crowding.link) {
        route_uncount(route);
        route->kbps = MAX(route->kbps, trial.crowding.kbps);
        route_count(route);
        route->steady_at = fabric->now + STEADY_TIME;
    }
    if (!trial.is_ours) {
        way_send_back(route, PATH_ACCEPT, trial.attempt);
    } else if (trial.crowding.link) {
        fabric->counters[FABRIC_FLOWS_MOVED]++;
    } else if (moved) {
        fabric->counters[FABRIC_FLOWS_REPAIRED]++;
    }
}

static void
receive_refuse(struct route *route)
{
    struct trial trial = route->trial;

    way_end_trial(route);
    if (!trial.is_ours) {
        way_send_back(route, PATH_REFUSE, trial.attempt);
        way_tidy(route);
    } else if (trial.retries-- > 0) {
        way_try(route, NULL, trial);
    }
}

bool
path_protect(struct route *route)
{
    long long int now = way_fabric(route)->now;

    if (!route->kbps || !route->out || route->out->role != ROLE_LINK
        || route->trial.port || now < route->next_spare
        || !graph_id_equals(route->via, route->dst.id)) {
        return false;
    }
    route->next_spare = now + SPARE_RETRY_TIME;
    return way_try(route, NULL,
                   (struct trial){.is_ours = true, .is_spare = true});
}

void
path_relieve(struct route *route, const struct path_crowding *crowding)
{
    if (route->in->role == ROLE_LINK && !route->in->neighbors.unattended) {
        struct message msg = way_message(route, PATH_CROWDED);

        msg.path.crowding = *crowding;
        port_send(route->in, &msg);
    } else if ((!route->trial.port || route->trial.is_spare)
               && way_fabric(route)->now >= route->steady_at) {
        way_try(route, NULL,
                (struct trial){.crowding = *crowding,
                               .is_ours = true,
                               .retries = MAX_RETRIES});
    }
}

/* Takes a message that came against the flow, from the switch on 'port'. */
static void
receive_backward(struct fabric_port *port, const struct message_path *path)
{
    struct fabric_switch *sw = port->sw;
    struct route *next =
        route_next_of_flow(sw, &path->match, path->dst.vlan, NULL);
    bool found = false;

    while (next) {
        struct route *route = next;

        next = route_next_of_flow(sw, &path->match, path->dst.vlan, route);
        if (path->op == PATH_ACCEPT || path->op == PATH_REFUSE) {
            if (route->trial.port != port
                || route->trial.attempt != path->attempt) {
                continue;
            }
            (path->op == PATH_ACCEPT ? receive_accept : receive_refuse)(route);
        } else if (route->spare == port && path->op != PATH_CROWDED) {
            route->spare = NULL;
            route->next_spare = 0;
        } else if (route->out != port) {
            continue;
        } else if (path->op == PATH_CROWDED) {
            path_relieve(route, &path->crowding);
        } else if (path->op == PATH_GONE) {
            way_send_back(route, PATH_GONE, 0);
            way_set_spare(route, NULL);
            way_remove_rule(route);
            route_destroy(route);
        } else if (!way_is_located(&route->dst)) {
            way_give_up(route);
        } else if (way_set_up(route, NULL, false)) {
            way_add_rule(route);
        } else {
            way_get_stuck(route);
        }
        found = true;
    }

    if (!found && (path->op == PATH_BROKEN || path->op == PATH_GONE)) {
        struct rule_filter filter = {
            .match = {.fields = MATCH_ETH_SRC | MATCH_ETH_DST,
                      .src = path->src.mac,
                      .dst = path->dst.mac},
            .out_port = port->number,
        };

        sw->sink->remove_rules(sw->sink, &filter);
    }
    if (path->op == PATH_GONE) {
        hosts_disown(sw->fabric, &path->dst);
    }
}

void
path_receive(struct fabric_port *port, const struct message_path *path)
{
    if (!port_vlans_carry(&port->vlans, path->dst.vlan)) {
        return;
    }
    fabric_sync(port->sw->fabric, true);
    if (path->op >= PATH_ACCEPT) {
        receive_backward(port, path);
        return;
    }

    struct route *route = route_for(port, path, path->op != PATH_RELEASE);
    if (route && path->op == PATH_SETUP) {
        receive_setup(route, path);
    } else if (route && path->op == PATH_TRY) {
        receive_try(route, path);
    } else if (route) {
        receive_release(route);
    }
}
