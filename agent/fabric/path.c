#include <config.h>

#include "fabric/path.h"

#include "fabric/balance.h"
#include "fabric/flood.h"
#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/route.h"

/* In milliseconds. */
#define INSTALL_TIME 100 /* Frames may still miss a rule this new. */
#define STUCK_TIME 100   /* For news to spread, before we complain. */
#define LOST_TIME 2000   /* For a restarted agent to find its links again. */
#define PAUSE_TIME 1000
#define SPARE_RETRY_TIME 1000
#define TRIAL_TIME 500
#define DRAIN_TIME 500   /* For the last frames to leave an old path. */
#define STEADY_TIME 1200 /* For a moved flow's counters to mean something. */
#define REVIEW_DELAY 5

/* Many routes are reviewed less often: one more millisecond for so many. */
#define ROUTES_PER_MS 100

#define MAX_RETRIES 8

static struct fabric *
route_fabric(const struct route *route)
{
    return route->in->sw->fabric;
}

static void
review_at(const struct route *route, long long int when)
{
    fabric_schedule(route_fabric(route), &route->in->sw->next_review, when);
}

static struct message
make_message(const struct route *route, enum path_op op)
{
    return (struct message){
        .type = MESSAGE_PATH,
        .path = {.op = op,
                 .match = route->match,
                 .src = route->src,
                 .dst = route->dst},
    };
}

static void
send_back(const struct route *route, enum path_op op, uint32_t attempt)
{
    if (route->in->role == ROLE_LINK) {
        struct message msg = make_message(route, op);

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

    struct message msg = make_message(route, PATH_RELEASE);
    port_send(out, &msg);
}

static void
remove_rule(const struct route *route)
{
    struct fabric_sink *sink = route->in->sw->sink;
    struct rule_filter filter = {.match = route->match, .out_port = OFPP_ANY};

    sink->remove_rules(sink, &filter);
}

static void
add_rule(const struct route *route)
{
    struct fabric_sink *sink = route->in->sw->sink;
    struct output output = port_output(route->out, route->dst.vlan);
    struct fabric_rule rule = {
        .match = route->match,
        .priority = PRIORITY_LEARNED,
        .idle_timeout = route_fabric(route)->config.idle_timeout,
        .tag = route_tag(route->in, route->out),
        .outputs = &output,
        .n_outputs = 1,
    };

    sink->add_rule(sink, &rule);
}

static void
end_trial(struct route *route)
{
    route_uncount(route);
    route->trial.port = NULL;
    route_count(route);
}

static void
set_spare(struct route *route, struct fabric_port *spare)
{
    struct fabric_port *old = route->spare;

    route->spare = spare;
    release(route, old);
}

/* Gives the route a new way out, or none.  The caller sees to the rule. */
static void
set_out(struct route *route, struct fabric_port *out, struct view_id via)
{
    struct fabric_port *old = route->out;
    long long int now = route_fabric(route)->now;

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
        set_spare(route, NULL);
        route->next_spare = 0;
    }
    balance_route_added(route->in->sw);
}

/* The same with its rule.  A way that only stands by counts as no load. */
static void
install(struct route *route, struct fabric_port *out, struct view_id via,
        bool is_spare)
{
    bool was_active = route->out && route->is_active;
    long long int used_at = route->used_at;

    set_out(route, out, via);
    add_rule(route);
    if (is_spare) {
        route_uncount(route);
        route->is_active = was_active;
        route->used_at = used_at;
        route_count(route);
    }
}

static void
withdraw(struct route *route)
{
    set_out(route, NULL, route->via);
    remove_rule(route);
    route_destroy(route);
}

static void
give_up(struct route *route)
{
    send_back(route, PATH_BROKEN, 0);
    withdraw(route);
}

/* Drops the flow's frames for now. */
static void
get_stuck(struct route *route)
{
    long long int now = route_fabric(route)->now;

    if (route->out || !route->stuck_since) {
        set_out(route, NULL, route->via);
        remove_rule(route);
        route->stuck_since = now;
        review_at(route, now + STUCK_TIME);
    }
}

/* Picks the next link and sends word down it.  'via' is null to pick that. */
static bool
set_up(struct route *route, const struct view_id *via, bool fresh)
{
    struct view_id chosen = via ? *via : route->via;
    struct fabric_port *out =
        route_choose(route, &chosen, via != NULL, true, NULL);
    if (!out) {
        return false;
    }

    struct message msg = make_message(route, PATH_SETUP);
    msg.path.fresh = fresh;
    send_on(out, chosen, &msg);
    set_out(route, out, chosen);
    return true;
}

/* The same, but the flow stays where it is until the answer comes. */
static bool
start_trial(struct route *route, const struct view_id *via, struct trial trial)
{
    struct fabric *fabric = route_fabric(route);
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
    review_at(route, trial.expires);

    struct message msg = make_message(route, PATH_TRY);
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

static struct host *
find_host(const struct fabric_switch *sw, struct eth_addr mac, uint16_t vlan)
{
    return hosts_find(sw->fabric, sw->node, host_key(mac, vlan));
}

/* Returns the port of the route's destination, if that is on this switch. */
static struct fabric_port *
find_last_port(const struct route *route)
{
    const struct fabric_switch *sw = route->in->sw;
    const struct host *host = hosts_find_at(
        sw->fabric, sw->node, host_key(route->dst.mac, route->dst.vlan));

    return host ? sw->fabric->sites[host->site].port : NULL;
}

static struct message_host
describe(const struct fabric_switch *sw, struct eth_addr mac, uint16_t vlan)
{
    const struct host *host = find_host(sw, mac, vlan);

    return host ? hosts_describe(sw->fabric, host)
                : (struct message_host){.vlan = vlan, .mac = mac};
}

static bool
is_located(const struct message_host *host)
{
    return host->port_no != 0;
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

    send_back(&stand_in, PATH_BROKEN, 0);
}

/* Gives a frame's route a way out, if there is one.  'dst' is where the host
 * table has the destination. */
static void
find_way(struct route *route, const struct message_host *dst)
{
    bool from_host = route->in->role != ROLE_LINK;

    /* Along the way, the word of the first switch counts for more than ours.
     */
    if (is_located(dst)
        && (from_host || route_ends_here(route) || !is_located(&route->dst))
        && !same_place(dst, &route->dst)) {
        if (route_ends_here(route)
            && !graph_id_equals(dst->id, route->dst.id)) {
            send_back(route, PATH_GONE, 0);
        }
        set_out(route, NULL, route->via);
        route->dst = *dst;
    }

    if (route_ends_here(route)) {
        struct fabric_port *out = find_last_port(route);

        if (out != route->out) {
            set_out(route, out, route->dst.id);
        }
    } else if (from_host ? route->out || !route->trial.port
                         : !route->out && !route->stuck_since) {
        /* A new rule's first frames need no second message. */
        bool is_new =
            route->out
            && route_fabric(route)->now < route->installed_at + INSTALL_TIME;

        if (!is_new && !set_up(route, NULL, from_host)) {
            get_stuck(route);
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

    struct message_host src = describe(in->sw, match.src, frame->vlan);
    struct message_host dst = describe(in->sw, match.dst, frame->vlan);
    struct route *route = find_route(frame);
    if (!route) {
        if (!is_located(&dst)) {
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
        bool lost = route_ends_here(route);

        if (lost) {
            send_back(route, PATH_GONE, 0);
            route_destroy(route);
        }
        return !lost && (in->role == ROLE_LINK || route->trial.port);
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
    struct message_host src = describe(in->sw, match->src, vlan);
    struct message_host dst = describe(in->sw, match->dst, vlan);
    struct route *route = route_create(in, match, &src, &dst);

    if (route) {
        set_out(route, out, dst.id);
        route->installed_at = 0;
        review_at(route, in->sw->fabric->now);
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

    if (is_located(&path->src)
        && (path->fresh || !find_host(sw, path->src.mac, path->src.vlan))) {
        hosts_hear(sw->fabric, &path->src);
    }

    if (route_ends_here(route)) {
        set_out(route, find_last_port(route), route->dst.id);
        if (!route->out) {
            /* The frame that follows decides what to do about it. */
            remove_rule(route);
            review_at(route, sw->fabric->now + STUCK_TIME);
            return;
        }
    } else if (!is_downhill(route->in, path)
               || !set_up(route, route_picks_via(route) ? NULL : &path->via,
                          path->fresh)) {
        get_stuck(route);
        return;
    }
    add_rule(route);
}

/* Disposes of a route that is left with nothing to do. */
static void
tidy(struct route *route)
{
    if (!route->out && !route->trial.port && !route->stuck_since
        && !route->is_released) {
        route_destroy(route);
    }
}

static void
receive_try(struct route *route, const struct message_path *path)
{
    struct trial trial = {.attempt = path->attempt,
                          .is_spare = path->spare,
                          .crowding = path->crowding};
    struct fabric_port *last = find_last_port(route);

    if (route_ends_here(route) && last) {
        install(route, last, route->dst.id, path->spare);
        send_back(route, PATH_ACCEPT, path->attempt);
    } else if (path->spare && route->trial.port) {
        /* A move matters more. */
        send_back(route, PATH_REFUSE, path->attempt);
    } else if (route_ends_here(route) || !is_downhill(route->in, path)
               || !start_trial(
                   route, route_picks_via(route) ? NULL : &path->via, trial)) {
        send_back(route, PATH_REFUSE, path->attempt);
        tidy(route);
    }
}

static void
receive_release(struct route *route)
{
    if (route->out && !route->trial.port) {
        set_out(route, NULL, route->via);
        route->kbps = 0;
        route->is_released = true;
        review_at(route, route->installed_at + DRAIN_TIME);
    }
}

static void
receive_accept(struct route *route)
{
    struct fabric *fabric = route_fabric(route);
    struct trial trial = route->trial;
    bool moved = trial.port != route->out;

    if (trial.is_ours && trial.is_spare) {
        end_trial(route);
        set_spare(route, trial.port);
        route->next_spare =
            fabric->now + fabric->config.idle_timeout * 1000LL / 2;
        return;
    }
    install(route, trial.port, trial.via, trial.is_spare);
    if (trial.crowding.link) {
        route_uncount(route);
        route->kbps = MAX(route->kbps, trial.crowding.kbps);
        route_count(route);
        route->steady_at = fabric->now + STEADY_TIME;
    }
    if (!trial.is_ours) {
        send_back(route, PATH_ACCEPT, trial.attempt);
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

    end_trial(route);
    if (!trial.is_ours) {
        send_back(route, PATH_REFUSE, trial.attempt);
        tidy(route);
    } else if (trial.retries-- > 0) {
        start_trial(route, NULL, trial);
    }
}

bool
path_protect(struct route *route)
{
    long long int now = route_fabric(route)->now;

    if (!route->kbps || !route->out || route->out->role != ROLE_LINK
        || route->trial.port || now < route->next_spare
        || !graph_id_equals(route->via, route->dst.id)) {
        return false;
    }
    route->next_spare = now + SPARE_RETRY_TIME;
    return start_trial(route, NULL,
                       (struct trial){.is_ours = true, .is_spare = true});
}

void
path_relieve(struct route *route, const struct path_crowding *crowding)
{
    if (route->in->role == ROLE_LINK && !route->in->neighbors.unattended) {
        struct message msg = make_message(route, PATH_CROWDED);

        msg.path.crowding = *crowding;
        port_send(route->in, &msg);
    } else if ((!route->trial.port || route->trial.is_spare)
               && route_fabric(route)->now >= route->steady_at) {
        start_trial(route, NULL,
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
            send_back(route, PATH_GONE, 0);
            set_spare(route, NULL);
            remove_rule(route);
            route_destroy(route);
        } else if (!is_located(&route->dst)) {
            give_up(route);
        } else if (set_up(route, NULL, false)) {
            add_rule(route);
        } else {
            get_stuck(route);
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

void
path_end(struct route *route)
{
    set_out(route, NULL, route->via);
    route_destroy(route);
}

bool
path_fail_over(struct fabric_port *port)
{
    struct route *route;
    bool complete = true;

    HMAP_FOR_EACH (route, hmap_node, &port->sw->routes) {
        if (route->out != port) {
            continue;
        } else if (route->spare && route->spare->role == ROLE_LINK) {
            install(route, route->spare, route->via, false);
            port->sw->fabric->counters[FABRIC_FLOWS_REPAIRED]++;
        } else if (route->is_active) {
            complete = false;
        }
    }
    return complete;
}

void
path_port_lost(struct fabric_port *port)
{
    struct route *route;

    HMAP_FOR_EACH_SAFE (route, hmap_node, &port->sw->routes) {
        if (route->out == port && route_ends_here(route)) {
            send_back(route, PATH_GONE, 0);
            route_destroy(route);
        } else if (route->in == port || route->out == port) {
            path_end(route);
        } else if (route->trial.port == port) {
            end_trial(route);
        }
    }
    HMAP_FOR_EACH (route, hmap_node, &port->sw->routes) {
        if (route->spare == port) {
            route->spare = NULL;
            route->next_spare = 0;
        }
    }
}

void
path_site_lost(struct fabric *fabric, struct view_id id, uint32_t port_no)
{
    struct fabric_switch *sw;
    struct route *route;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        HMAP_FOR_EACH_SAFE (route, hmap_node, &sw->routes) {
            if (route->in->role != ROLE_LINK && route->dst.port_no == port_no
                && graph_id_equals(route->dst.id, id)) {
                withdraw(route);
            }
        }
    }
}

void
path_host_appeared(struct fabric *fabric)
{
    long long int when = fabric->now + REVIEW_DELAY
                         + (long long int) fabric->n_routes / ROUTES_PER_MS;
    struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (!hmap_is_empty(&sw->routes)) {
            fabric_schedule(fabric, &sw->next_review, when);
        }
    }
}

void
path_forget_all(struct fabric_switch *sw)
{
    struct route *route;

    HMAP_FOR_EACH_SAFE (route, hmap_node, &sw->routes) {
        route_destroy(route);
    }
}

/* Returns true if 'when' has come, and otherwise has the route looked at
 * again then. */
static bool
has_waited(const struct route *route, long long int when)
{
    if (route_fabric(route)->now < when) {
        review_at(route, when);
        return false;
    }
    return true;
}

/* For a route whose link works, but is not a best one. */
static void
improve(struct route *route)
{
    struct view_id via = route->via;

    if (route_choose(route, &via, false, true, NULL) == route->out
        && !route->installed_at) {
        /* An adopted rule that was right all along. */
        route_uncount(route);
        route->via = via;
        route_count(route);
    } else if (!start_trial(route, NULL,
                            (struct trial){.is_ours = true, .retries = 1})) {
        if (!route->stuck_since) {
            route->stuck_since = route_fabric(route)->now;
        }
        if (has_waited(route, route->stuck_since + LOST_TIME)) {
            give_up(route);
        }
    }
}

/* Paths between areas are not shortest ones, so a new one can run into the old
 * and, until its rules are in place, lead frames in a circle.  Returns true
 * while the flow waits for those rules. */
static bool
await_new_way(struct route *route)
{
    if (!route_fabric(route)->has_foreign) {
        return false;
    }
    get_stuck(route);
    if (has_waited(route, route->stuck_since + STUCK_TIME)) {
        return false;
    }
    if (!route->trial.port) {
        start_trial(route, NULL,
                    (struct trial){.is_ours = true, .retries = 1});
    }
    return true;
}

/* For a route that has no working link. */
static void
repair(struct route *route)
{
    if (await_new_way(route)) {
        return;
    } else if (set_up(route, NULL, false)) {
        add_rule(route);
        route_fabric(route)->counters[FABRIC_FLOWS_REPAIRED]++;
        return;
    }
    get_stuck(route);
    if (has_waited(route, route->stuck_since + STUCK_TIME)) {
        give_up(route);
    }
}

static bool
has_wrong_destination(const struct route *route)
{
    const struct fabric_switch *sw = route->in->sw;
    const struct host *host = find_host(sw, route->dst.mac, route->dst.vlan);

    if (route_ends_here(route)) {
        return host && sw->fabric->sites[host->site].port != route->out;
    }

    const struct graph_node *node =
        graph_find(sw->fabric->graph, route->dst.id);
    const struct graph_port *port =
        node ? graph_find_port(node, route->dst.port_no) : NULL;
    if (port && port->view.kind != VIEW_PORT_LAN_ACTIVE
        && route->in->role != ROLE_LINK) {
        return true;
    }

    /* Along the way, only later news outweighs the first switch's word. */
    return host && !hosts_is_at(sw->fabric, host, &route->dst)
           && (route->in->role != ROLE_LINK
               || (int16_t) (host->seen - host_clock(route->installed_at))
                      >= 0);
}

/* An adopted rule may lead to a host that we have not heard of yet. */
static void
locate(struct route *route)
{
    route_uncount(route);
    route->dst = describe(route->in->sw, route->dst.mac, route->dst.vlan);
    route->via = route->dst.id;
    route_count(route);
}

static void
review(struct route *route)
{
    if (route->trial.port && has_waited(route, route->trial.expires)) {
        end_trial(route);
    }

    if (!is_located(&route->dst)) {
        locate(route);
    }

    if (route->is_released) {
        if (has_waited(route, route->installed_at + DRAIN_TIME)
            && !route->trial.port) {
            withdraw(route);
        }
    } else if (!route->out && !route->stuck_since) {
        if (has_waited(route, route->installed_at + STUCK_TIME)) {
            tidy(route);
        }
    } else if (!is_located(&route->dst)) {
        /* The first switch of a flow that has paused can start afresh. */
        if (!route->out || route->out->role != ROLE_LINK
            || (route->in->role != ROLE_LINK
                && route_fabric(route)->now > route->used_at + PAUSE_TIME)) {
            give_up(route);
        }
    } else if (has_wrong_destination(route)) {
        withdraw(route);
    } else if (route_ends_here(route)) {
        if (!route->out || !route->out->has_hosts) {
            withdraw(route);
        }
    } else if (route_is_good(route, route->via, route->out)) {
        route->stuck_since = 0;
    } else if (!route->out || route->out->role != ROLE_LINK) {
        repair(route);
    } else if (!route->trial.port || route->trial.is_spare
               || !route_is_good(route, route->trial.via, route->trial.port)) {
        improve(route);
    }
}

void
path_review(struct fabric_switch *sw)
{
    struct route *route;

    sw->next_review = LLONG_MAX;
    HMAP_FOR_EACH_SAFE (route, hmap_node, &sw->routes) {
        review(route);
    }
}
