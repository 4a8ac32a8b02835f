#include <config.h>

#include "fabric/route.h"

#include "fabric/hosts.h"
#include "fabric/port.h"
#include "hash.h"

#define MAX_ROUTES 131072

/* What a flow counts for before it has been measured. */
#define FLOW_KBPS 100

static uint32_t
hash_flow(const struct fabric_switch *sw, const struct rule_match *match)
{
    uint32_t hash = hash_2words(
        ntohs(match->tp_src) << 16 | ntohs(match->tp_dst), sw->salt);

    hash = hash_bytes(&match->ip_src, sizeof match->ip_src, hash);
    hash = hash_bytes(&match->ip_dst, sizeof match->ip_dst, hash);
    return hash_mac(match->src, 0, hash_mac(match->dst, 0, hash));
}

/* Leaves out the port and the tag, which change along the way. */
static bool
same_flow(const struct rule_match *a, const struct rule_match *b)
{
    return a->fields == b->fields && eth_addr_equals(a->src, b->src)
           && eth_addr_equals(a->dst, b->dst) && a->eth_type == b->eth_type
           && a->ip_proto == b->ip_proto && a->tp_src == b->tp_src
           && a->tp_dst == b->tp_dst
           && ipv6_addr_equals(&a->ip_src, &b->ip_src)
           && ipv6_addr_equals(&a->ip_dst, &b->ip_dst);
}

struct route *
route_find(const struct fabric_port *in, const struct rule_match *match)
{
    struct route *route;

    HMAP_FOR_EACH_WITH_HASH (route, hmap_node, hash_flow(in->sw, match),
                             &in->sw->routes) {
        if (route->in == in && route->match.vlan == match->vlan
            && same_flow(&route->match, match)) {
            return route;
        }
    }
    return NULL;
}

struct route *
route_next_of_flow(const struct fabric_switch *sw,
                   const struct rule_match *match, uint16_t vlan,
                   const struct route *previous)
{
    const struct hmap_node *node =
        previous ? hmap_next_with_hash(&previous->hmap_node)
                 : hmap_first_with_hash(&sw->routes, hash_flow(sw, match));

    for (; node; node = hmap_next_with_hash(node)) {
        struct route *route = CONTAINER_OF(node, struct route, hmap_node);

        if (route->dst.vlan == vlan && same_flow(&route->match, match)) {
            return route;
        }
    }
    return NULL;
}

struct route *
route_create(struct fabric_port *in, const struct rule_match *match,
             const struct message_host *src, const struct message_host *dst)
{
    struct fabric_switch *sw = in->sw;
    if (sw->fabric->n_routes >= MAX_ROUTES) {
        sw->fabric->counters[FABRIC_ROUTE_OVERFLOWS]++;
        return NULL;
    }

    struct route *route = xzalloc(sizeof *route);
    route->in = in;
    route->match = *match;
    route->src = *src;
    route->dst = *dst;
    hmap_insert(&sw->routes, &route->hmap_node, hash_flow(sw, match));
    sw->fabric->n_routes++;
    return route;
}

void
route_destroy(struct route *route)
{
    struct fabric_switch *sw = route->in->sw;

    route_uncount(route);
    hmap_remove(&sw->routes, &route->hmap_node);
    sw->fabric->n_routes--;
    free(route);
}

bool
route_ends_here(const struct route *route)
{
    return graph_id_equals(route->dst.id, route->in->sw->node->id);
}

bool
route_picks_via(const struct route *route)
{
    return route->in->role != ROLE_LINK || port_is_border(route->in);
}

static void
add_load(const struct route *route, int sign)
{
    if (route->trial.port) {
        route->trial.port->kbps += sign * (int64_t) route->trial.crowding.kbps;
    }
    if (route->out) {
        route->out->kbps += sign * (int64_t) route->kbps;
    }
    if (route->out && route->is_active) {
        struct graph_node *via =
            graph_find(route->in->sw->fabric->graph, route->via);

        route->out->n_routes += sign;

        /* The node may be younger than the route. */
        if (via && !graph_id_equals(route->via, route->dst.id)
            && (sign > 0 || via->n_routes)) {
            via->n_routes += sign;
        }
    }
}

void
route_count(struct route *route)
{
    add_load(route, 1);
}

void
route_uncount(struct route *route)
{
    add_load(route, -1);
}

/* Whether a path of this length crosses borders, and only attended links. */
static bool
needs_via(uint32_t distance)
{
    return distance >= GRAPH_COST_BORDER && distance < GRAPH_COST_UNATTENDED;
}

bool
route_leads_on(struct graph *graph, const struct graph_node *node,
               const struct graph_port *port, struct graph_node *via,
               struct graph_node *dst)
{
    if (!port->peer) {
        return false;
    } else if (via != node) {
        return (uint64_t) graph_distance(graph, port->peer, via) + port->cost
               == graph_distance(graph, node, via);
    }
    return port->cost == GRAPH_COST_BORDER
           && graph_distance(graph, port->peer, dst) / GRAPH_COST_BORDER + 1
                  == graph_distance(graph, node, dst) / GRAPH_COST_BORDER;
}

/* What a border switch has to offer towards one destination. */
struct exits {
    uint64_t mbps;
    uint64_t kbps;
    uint64_t n_flows;
};

static struct exits
sum_exits(struct graph *graph, struct graph_node *via, struct graph_node *dst)
{
    struct exits exits = {0};

    for (size_t i = 0; i < via->n_ports; i++) {
        const struct view_port *view = &via->ports[i].view;

        if (route_leads_on(graph, via, &via->ports[i], via, dst)) {
            const struct fabric_port *port =
                via->local ? port_find(via->local, view->port_no) : NULL;

            exits.mbps += MAX(view->mbps, 1);
            exits.kbps += port ? port->kbps : view->kbps;
            exits.n_flows += port ? port->n_routes : view->flows;
        }
    }
    if (!via->local) {
        /* Its record is too slow to show what we have just sent there. */
        exits.n_flows = MAX(exits.n_flows, via->n_routes);
    }
    return exits;
}

static bool
is_good_via(const struct route *route, struct graph_node *via,
            struct graph_node *dst)
{
    const struct fabric_switch *sw = route->in->sw;
    struct graph *graph = sw->fabric->graph;

    if (!via || !dst) {
        return false;
    } else if (!needs_via(graph_distance(graph, sw->node, dst))) {
        return via == dst;
    }
    return via->region == sw->node->region && sum_exits(graph, via, dst).mbps;
}

/* An outdated rule can bring a frame back to the switch where it started. */
static bool
would_go_round(const struct route *route, const struct fabric_port *port)
{
    const struct fabric_switch *sw = port->sw;
    const struct route *first = NULL;

    while ((first = route_next_of_flow(sw, &route->match, route->dst.vlan,
                                       first))) {
        if (first->out == port && first->in->has_hosts
            && route->in->role == ROLE_LINK) {
            const struct host *src =
                hosts_find_at(sw->fabric, sw->node,
                              host_key(first->src.mac, first->dst.vlan));

            return src && src->site == first->in->site;
        }
    }
    return false;
}

/* Not even by a parallel cable does a frame go back where it came from. */
static bool
can_take(const struct route *route, const struct fabric_port *port)
{
    return port && port->role == ROLE_LINK
           && !graph_id_equals(port->entry.peer, route->in->entry.peer)
           && port_vlans_carry(&port->vlans, route->dst.vlan)
           && !would_go_round(route, port);
}

/* Returns the local port for 'recorded', if the route may leave by it. */
static struct fabric_port *
get_candidate(const struct route *route, const struct graph_port *recorded,
              struct graph_node *via, struct graph_node *dst)
{
    const struct fabric_switch *sw = route->in->sw;
    struct fabric_port *port = port_find(sw, recorded->view.port_no);

    return can_take(route, port)
                   && route_leads_on(sw->fabric->graph, sw->node, recorded,
                                     via, dst)
               ? port
               : NULL;
}

bool
route_is_good(const struct route *route, struct view_id via_id,
              const struct fabric_port *out)
{
    const struct fabric_switch *sw = route->in->sw;
    struct graph_node *via = graph_find(sw->fabric->graph, via_id);
    struct graph_node *dst = graph_find(sw->fabric->graph, route->dst.id);
    const struct graph_port *recorded =
        out ? graph_find_port(sw->node, port_number(out)) : NULL;

    return recorded && is_good_via(route, via, dst)
           && get_candidate(route, recorded, via, dst);
}

static bool
carries_flow(const struct fabric_port *port, const struct route *route)
{
    const struct route *other = NULL;

    while ((other = route_next_of_flow(port->sw, &route->match,
                                       route->dst.vlan, other))) {
        if (other->out == port && other->kbps) {
            return true;
        }
    }
    return false;
}

static bool
has_room(const struct fabric_port *port, const struct route *route,
         const struct path_crowding *crowding)
{
    if (graph_port_hash(port->sw->node->id, port_number(port))
        == crowding->link) {
        return false;
    }

    /* Border links are taken to be the scarce ones. */
    return (crowding->border && !port_is_border(port))
           || carries_flow(port, route)
           || route_load(port->kbps + crowding->kbps, port->mbps)
                  < crowding->limit;
}

static struct fabric_port *
choose_port(const struct route *route, struct graph_node *via,
            struct graph_node *dst, const struct path_crowding *crowding)
{
    const struct fabric_switch *sw = route->in->sw;
    struct fabric_port *best = NULL;
    uint64_t best_load = UINT64_MAX;
    unsigned int n_ties = 0;

    for (size_t i = 0; i < sw->node->n_ports; i++) {
        struct fabric_port *port =
            get_candidate(route, &sw->node->ports[i], via, dst);
        if (!port || (crowding && !has_room(port, route, crowding))) {
            continue;
        }

        uint64_t kbps =
            port->kbps + FLOW_KBPS * (port->n_routes + UINT64_C(1));
        uint64_t load = crowding ? 0 : route_load(kbps, port->mbps);
        n_ties = load < best_load ? 1 : n_ties + (load == best_load);
        if (load <= best_load && fabric_random(sw->fabric) % n_ties == 0) {
            best = port;
            best_load = load;
        }
    }
    return best;
}

static struct fabric_port *
choose_exit(const struct route *route, struct graph_node *dst, bool keep,
            const struct path_crowding *crowding, struct view_id *via_id)
{
    const struct fabric_switch *sw = route->in->sw;
    struct graph *graph = sw->fabric->graph;
    struct fabric_port *best = NULL;
    uint64_t best_load = UINT64_MAX;
    uint32_t best_distance = 0;

    GRAPH_FOR_EACH (via, graph) {
        struct exits exits = {0};
        if (via->region == sw->node->region) {
            exits = sum_exits(graph, via, dst);
        }
        if (!exits.mbps) {
            continue;
        } else if (keep && route_is_good(route, via->id, route->out)) {
            *via_id = via->id;
            return route->out;
        }

        uint64_t kbps = exits.kbps + FLOW_KBPS * (exits.n_flows + 1);
        uint64_t load = (crowding ? fabric_random(sw->fabric) >> 1
                                  : route_load(kbps, exits.mbps));
        uint32_t distance = graph_distance(graph, sw->node, via);
        if (load < best_load
            || (load == best_load && distance < best_distance)) {
            struct fabric_port *port = choose_port(route, via, dst, crowding);

            if (port) {
                best = port;
                best_load = load;
                best_distance = distance;
                *via_id = via->id;
            }
        }
    }
    return best;
}

struct fabric_port *
route_choose(const struct route *route, struct view_id *via_id, bool fixed_via,
             bool keep, const struct path_crowding *crowding)
{
    const struct fabric_switch *sw = route->in->sw;
    struct graph *graph = sw->fabric->graph;
    struct graph_node *dst = graph_find(graph, route->dst.id);
    if (!dst || !same_island(dst, sw->node)) {
        return NULL;
    }

    if (!fixed_via) {
        if (!needs_via(graph_distance(graph, sw->node, dst))) {
            *via_id = dst->id;
        } else if (keep && route_is_good(route, route->via, route->out)) {
            *via_id = route->via;
        } else {
            return choose_exit(route, dst, keep, crowding, via_id);
        }
    }

    struct graph_node *via = graph_find(graph, *via_id);
    if (!is_good_via(route, via, dst)) {
        return NULL;
    }
    return keep && route_is_good(route, *via_id, route->out)
               ? route->out
               : choose_port(route, via, dst, crowding);
}

static bool
leads_on_without(struct graph *graph, const struct graph_node *node,
                 const struct graph_node *avoided, struct graph_node *dst)
{
    for (size_t i = 0; i < node->n_ports; i++) {
        if (node->ports[i].peer != avoided
            && route_leads_on(graph, node, &node->ports[i], dst, dst)) {
            return true;
        }
    }
    return node == dst;
}

struct fabric_port *
route_choose_spare(const struct route *route)
{
    const struct fabric_switch *sw = route->in->sw;
    struct graph *graph = sw->fabric->graph;
    struct graph_node *dst = graph_find(graph, route->dst.id);
    struct fabric_port *best = NULL;
    uint64_t best_rank = UINT64_MAX;

    for (size_t i = 0;
         dst && dst->region == sw->node->region && i < sw->node->n_ports;
         i++) {
        const struct graph_port *link = &sw->node->ports[i];
        struct fabric_port *port = port_find(sw, link->view.port_no);

        if (link->peer && link->cost == GRAPH_COST_INNER
            && can_take(route, port) && port != route->out
            && leads_on_without(graph, link->peer, sw->node, dst)) {
            uint64_t rank = (uint64_t) graph_distance(graph, link->peer, dst)
                            << 32;

            rank += port == route->spare ? 0 : fabric_random(sw->fabric) >> 33;
            if (rank < best_rank) {
                best = port;
                best_rank = rank;
            }
        }
    }
    return best;
}

uint32_t
route_distance(const struct fabric_switch *sw, struct view_id dst,
               struct view_id via, const struct fabric_port *link)
{
    struct graph *graph = sw->fabric->graph;
    struct graph_node *goal =
        graph_find(graph, port_is_border(link) ? dst : via);

    return goal ? graph_distance(graph, sw->node, goal) : GRAPH_UNREACHABLE;
}
