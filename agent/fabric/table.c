/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/table.h"

#include "fabric/pins.h"
#include "fabric/port.h"

/* Milliseconds between one reverse path and the next: longer than a frame
 * takes to go round. */
#define CLOSED_TIME 15

/* The reverse path of one home in one VLAN. */
struct route {
    struct hmap_node hmap_node;
    uint64_t key;
    uint32_t port_no; /* Or 0. */
    long long int opens_at;
    bool in_use;
};

enum bearing
table_bearing(const struct fabric_port *port, uint16_t vlan,
              const struct graph_node *home)
{
    const struct graph_port *link = port_link(port);

    return link && port_vlans_carry(&port->vlans, vlan) ? plane_bearing(
               paths_plane(port->sw->fabric->paths, vlan), link, home)
                                                        : BEARING_NONE;
}

bool
table_takes_unicast(const struct fabric_port *in, uint16_t vlan,
                    const struct graph_node *home)
{
    return in->is_edge || table_bearing(in, vlan, home) >= BEARING_LEVEL;
}

void
table_next_hops(const struct fabric_switch *sw, uint16_t vlan,
                const struct graph_node *home, struct next_hops *hops)
{
    hops->n_ports = hops->n_backups = 0;
    for (size_t i = 0; i < sw->node->n_ports; i++) {
        struct fabric_port *port =
            port_find(sw, sw->node->ports[i].view.port_no);
        enum bearing bearing =
            port ? table_bearing(port, vlan, home) : BEARING_NONE;

        if (bearing == BEARING_NEXT && hops->n_ports < TABLE_MAX_NEXT_HOPS) {
            hops->ports[hops->n_ports++] = port;
        } else if (bearing == BEARING_LEVEL
                   && hops->n_backups < TABLE_MAX_BACKUPS) {
            hops->backups[hops->n_backups++] = port;
        }
    }
}

struct fabric_port *
next_hops_pick(const struct next_hops *hops, uint64_t hash)
{
    uint64_t total = 0;

    for (size_t i = 0; i < hops->n_ports; i++) {
        total += hops->ports[i]->mbps;
    }
    hash %= MAX(total, 1);
    for (size_t i = 0; i < hops->n_ports; i++) {
        if (hash < hops->ports[i]->mbps) {
            return hops->ports[i];
        }
        hash -= hops->ports[i]->mbps;
    }
    return NULL;
}

struct fabric_port *
table_pinned_port(const struct fabric_port *in, uint16_t vlan,
                  struct eth_addr src, struct eth_addr dst,
                  const struct graph_node *home)
{
    const struct fabric_switch *sw = in->sw;
    struct fabric_port *found = NULL;

    for (size_t i = 0; i < sw->n_steps; i++) {
        const struct pin_step *step = &sw->steps[i];
        const struct page_pin *page = &step->pin->page;

        if (step->in_port == (in->is_edge ? 0 : port_number(in))
            && page->vlan == vlan && eth_addr_equals(page->src, src)
            && eth_addr_equals(page->dst, dst) && pin_end(step->pin) == home
            && (!found || !page->standby)) {
            found = port_find(sw, step->out_port);
        }
    }
    return found && port_link(found) ? found : NULL;
}

static struct route *
find_route(struct fabric_switch *sw, uint16_t vlan,
           const struct graph_node *home)
{
    uint64_t key = view_id_hash(home->id, vlan);
    struct route *route;

    HMAP_FOR_EACH_WITH_HASH (route, hmap_node, key, &sw->routes) {
        if (route->key == key) {
            return route;
        }
    }
    route = xzalloc(sizeof *route);
    route->key = key;
    hmap_insert(&sw->routes, &route->hmap_node, key);
    return route;
}

static struct fabric_port *
port_towards(const struct fabric_switch *sw, uint16_t vlan,
             const struct graph_node *node)
{
    const struct graph_port *link =
        (same_island(sw->node, node) ? plane_reverse_path(
             paths_plane(sw->fabric->paths, vlan), sw->node, node)
                                     : NULL);
    struct fabric_port *port = link ? port_find(sw, link->view.port_no) : NULL;

    return port && port_link(port) ? port : NULL;
}

struct fabric_port *
table_reverse_path(struct fabric_switch *sw, uint16_t vlan,
                   const struct graph_node *home)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port = port_towards(sw, vlan, home);
    struct route *route = find_route(sw, vlan, home);

    route->in_use = true;
    if (port && port_number(port) != route->port_no) {
        route->opens_at =
            route->port_no ? fabric->now + CLOSED_TIME + switch_lag(sw) : 0;
        fabric->counters[FABRIC_FLOWS_REPAIRED] += route->port_no != 0;
        route->port_no = port_number(port);
    }
    if (fabric->now < route->opens_at) {
        fabric_schedule(fabric, &sw->next_opening, route->opens_at);
        return NULL;
    }
    return port;
}

void
table_review(struct fabric_switch *sw)
{
    const struct home *home;
    struct route *route;

    sw->next_opening = LLONG_MAX;
    HMAP_FOR_EACH (route, hmap_node, &sw->routes) {
        route->in_use = false;
    }
    HMAP_FOR_EACH (home, hmap_node, &sw->fabric->claims.homes) {
        table_reverse_path(sw, home->vlan, home->node);
    }
    HMAP_FOR_EACH_SAFE (route, hmap_node, &sw->routes) {
        if (!route->in_use) {
            hmap_remove(&sw->routes, &route->hmap_node);
            free(route);
        }
    }
}

void
table_clear(struct fabric_switch *sw)
{
    struct route *route;

    HMAP_FOR_EACH_POP (route, hmap_node, &sw->routes) {
        free(route);
    }
}

bool
table_snoops(const struct fabric_switch *sw, uint16_t vlan)
{
    return sw->options.snoop
           || multicast_is_wanted_in_island(sw, vlan, MULTICAST_ROUTER);
}

bool
table_is_guarded(const struct fabric_switch *sw)
{
    return MAX(sw->guarded_until, sw->forming_until) > sw->fabric->now;
}

static void
mark_listeners(const struct fabric_switch *sw, uint16_t vlan,
               const struct in6_addr *address)
{
    const struct multicast_group *group =
        multicast_find(sw->fabric, vlan, address);

    for (size_t i = 0; group && i < group->n_nodes; i++) {
        struct fabric_port *port = port_towards(sw, vlan, group->nodes[i]);

        if (port) {
            port->has_listener = true;
        }
    }
}

static bool
edge_wants(const struct fabric_port *port, uint16_t vlan,
           enum multicast_kind kind, const struct in6_addr *group)
{
    return multicast_port_wants(port, vlan, MULTICAST_ROUTER)
           || (kind == MULTICAST_REPORT
                   ? port->all_reports
                   : port->all_groups
                         || multicast_port_wants(port, vlan, group));
}

static int
compare_outputs(const void *a_, const void *b_)
{
    const struct output *a = a_, *b = b_;

    return compare_u64(ofp_to_u16(a->port), ofp_to_u16(b->port));
}

size_t
table_flood(const struct fabric_switch *sw, const struct fabric_port *in,
            uint16_t vlan, enum multicast_kind kind,
            const struct in6_addr *group)
{
    struct fabric *fabric = sw->fabric;
    const struct plane *plane = paths_plane(fabric->paths, vlan);
    struct fabric_port *port;
    size_t n = 0;

    bool prunes = kind != MULTICAST_FLOOD && table_snoops(sw, vlan)
                  && (kind == MULTICAST_REPORT || sw->options.drop_unjoined
                      || multicast_is_wanted_in_island(sw, vlan, group));
    if (prunes) {
        mark_listeners(sw, vlan, MULTICAST_ROUTER);
    }
    if (prunes && kind == MULTICAST_DATA) {
        mark_listeners(sw, vlan, MULTICAST_ALL_GROUPS);
        mark_listeners(sw, vlan, group);
    }

    PORT_FOR_EACH(port, sw)
    {
        const struct graph_port *link = port_link(port);
        bool wanted;

        if (link) {
            /* Beyond a switch without an agent, the tree is not ours. */
            wanted =
                plane_floods(plane, link)
                && (!prunes || port->has_listener || fabric->has_unattended);
        } else {
            wanted = port->is_edge
                     && (prunes ? edge_wants(port, vlan, kind, group)
                                : !port->no_flood);
        }
        port->has_listener = false;
        if (wanted && port != in && port_vlans_carry(&port->vlans, vlan)) {
            fabric->outputs[n++] = port_output(port, vlan);
        }
    }
    if (n) {
        qsort(fabric->outputs, n, sizeof *fabric->outputs, compare_outputs);
    }
    return n;
}

bool
table_has_unproven(const struct fabric_switch *sw)
{
    const struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        if (port->is_unproven) {
            return true;
        }
    }
    return false;
}

size_t
table_omit_relayed(const struct fabric_switch *sw, size_t n)
{
    struct output *outputs = sw->fabric->outputs;
    size_t kept = 0;

    for (size_t i = 0; i < n; i++) {
        if (port_find(sw, ofp_to_u16(outputs[i].port))->relayed_until
            != LLONG_MAX) {
            outputs[kept++] = outputs[i];
        }
    }
    return kept;
}
