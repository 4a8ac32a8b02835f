/* Keeps routes in step with ports, hosts and the graph. */

#include <config.h>

#include "fabric/path.h"

#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/way.h"

/* In milliseconds. */
#define LOST_TIME 2000 /* For a restarted agent to find its links again. */
#define PAUSE_TIME 1000
#define REVIEW_DELAY 5

/* Many routes are reviewed less often: one more millisecond for so many. */
#define ROUTES_PER_MS 100

void
path_end(struct route *route)
{
    way_set(route, NULL, route->via);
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
            way_install(route, route->spare, route->via, false);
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
            way_send_back(route, PATH_GONE, 0);
            route_destroy(route);
        } else if (route->in == port || route->out == port) {
            path_end(route);
        } else if (route->trial.port == port) {
            way_end_trial(route);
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
                way_withdraw(route);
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
    if (way_fabric(route)->now < when) {
        way_review_at(route, when);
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
    } else if (!way_try(route, NULL,
                        (struct trial){.is_ours = true, .retries = 1})) {
        if (!route->stuck_since) {
            route->stuck_since = way_fabric(route)->now;
        }
        if (has_waited(route, route->stuck_since + LOST_TIME)) {
            way_give_up(route);
        }
    }
}

/* Paths between areas are not shortest ones, and nor are spare ways, whose
 * routes are not active yet.  A new path can run into such a one and, until
 * its rules are in place, lead frames in a circle.  Returns true while the
 * flow waits for those rules. */
static bool
await_new_way(struct route *route)
{
    if (!way_fabric(route)->has_foreign && route->is_active && route->out) {
        return false;
    }
    way_get_stuck(route);
    if (has_waited(route, route->stuck_since + STUCK_TIME)) {
        return false;
    }
    if (!route->trial.port) {
        way_try(route, NULL, (struct trial){.is_ours = true, .retries = 1});
    }
    return true;
}

/* For a route that has no working link. */
static void
repair(struct route *route)
{
    if (await_new_way(route)) {
        return;
    } else if (way_set_up(route, NULL, false)) {
        way_add_rule(route);
        way_fabric(route)->counters[FABRIC_FLOWS_REPAIRED]++;
        return;
    }
    way_get_stuck(route);
    if (has_waited(route, route->stuck_since + STUCK_TIME)) {
        way_give_up(route);
    }
}

static bool
has_wrong_destination(const struct route *route)
{
    const struct fabric_switch *sw = route->in->sw;
    const struct host *host =
        way_find_host(sw, route->dst.mac, route->dst.vlan);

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
    route->dst = way_describe(route->in->sw, route->dst.mac, route->dst.vlan);
    route->via = route->dst.id;
    route_count(route);
}

static void
review(struct route *route)
{
    if (route->trial.port && has_waited(route, route->trial.expires)) {
        way_end_trial(route);
    }

    if (!way_is_located(&route->dst)) {
        locate(route);
    }

    if (route->is_released) {
        if (has_waited(route, route->installed_at + DRAIN_TIME)
            && !route->trial.port) {
            way_withdraw(route);
        }
    } else if (!route->out && !route->stuck_since) {
        if (has_waited(route, route->installed_at + STUCK_TIME)) {
            way_tidy(route);
        }
    } else if (!way_is_located(&route->dst)) {
        /* The first switch of a flow that has paused can start afresh. */
        if (!route->out || route->out->role != ROLE_LINK
            || (route->in->role != ROLE_LINK
                && way_fabric(route)->now > route->used_at + PAUSE_TIME)) {
            way_give_up(route);
        }
    } else if (has_wrong_destination(route)) {
        way_withdraw(route);
    } else if (route_ends_here(route)) {
        if (!route->out || !route->out->has_hosts) {
            way_withdraw(route);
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
