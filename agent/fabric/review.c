/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/review.h"

#include "fabric/balance.h"
#include "fabric/exchange.h"
#include "fabric/hosts.h"
#include "fabric/install.h"
#include "fabric/lan.h"
#include "fabric/lsdb.h"
#include "fabric/multicast.h"
#include "fabric/paths.h"
#include "fabric/pins.h"
#include "fabric/port.h"
#include "fabric/relearn.h"
#include "fabric/roles.h"

/* In milliseconds. */
#define NODE_TIMEOUT 60000 /* For the pages of a switch that is cut off. */
#define ROW_WAIT 1000   /* For pages that a dead agent may be in the way of. */
#define RESUME_WAIT 40  /* For hellos to confirm what a record says. */
#define SUMMARY_WAIT 20 /* For the answer to one. */
#define MAX_READY_WAIT 5000

/* While records pour in, the graph is recomputed at most once in a millisecond
 * for every so many switches. */
#define NODES_PER_MS 16

static void
change_all_switches(struct fabric *fabric)
{
    struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        switch_changed(sw);
    }
}

static bool
names_unknown_switch(const struct graph *graph, const struct graph_node *node)
{
    for (size_t i = 0; i < node->n_ports; i++) {
        const struct graph_port *port = &node->ports[i];

        if (!port->peer && port->view.kind == VIEW_PORT_LINK
            && port->view.peer_port && !port->record.blocked) {
            const struct graph_node *peer = graph_find(graph, port->view.peer);

            if (!peer || !peer->label) {
                return true;
            }
        }
    }
    return false;
}

static bool
has_nameless_neighbor(const struct graph_node *node)
{
    for (size_t i = 0; i < node->n_ports; i++) {
        if (node->ports[i].view.kind == VIEW_PORT_LINK_UNATTENDED
            && !node->ports[i].view.peer_port) {
            return true;
        }
    }
    return false;
}

/* While switches start, the tree keeps changing and floods wait in agents for
 * their sources' pages.  Two copies can then come by different ports, long
 * apart, and only the agent can tell. */
static void
guard_if_new(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;

    if (!sw->was_running && sw->node->n_ports > 1
        && fabric->now < sw->up_since + START_TIME) {
        sw->forming_until = fabric->now + PAGE_WAIT + switch_lag(sw);
    }
}

void
review_graph(struct fabric *fabric)
{
    struct fabric_switch *sw;

    if (!graph_is_outdated(fabric->graph)) {
        return;
    }
    graph_update(fabric->graph);
    paths_reset(fabric->paths);
    lsdb_regroup(fabric->lsdb);
    pins_read_pages(fabric);
    fabric->updated_at = fabric->news_at = fabric->now;
    fabric->edges_seqno++;
    fabric->has_remote = fabric->has_unattended = false;
    fabric->awaits_record = fabric->awaits_name = false;
    GRAPH_FOR_EACH (node, fabric->graph) {
        fabric->has_remote |= node->reachable && !node->local;
        fabric->has_unattended |= node->reachable && !node->attended;
        fabric->awaits_record |= node->reachable && node->attended
                                 && names_unknown_switch(fabric->graph, node);
        fabric->awaits_name |= node->reachable && has_nameless_neighbor(node);
        if (node->regrouped) {
            claims_touch_node(&fabric->claims, node);
            fabric->merged_at = fabric->now;
        }
    }
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (sw->node->regrouped) {
            install_all_hosts(sw);
        }
        lan_review(sw);
        relearn_review(sw);
        guard_if_new(sw);
    }
    change_all_switches(fabric);
}

/* Call review_removals() before anything else looks at the graph. */
static void
remove_node(struct fabric *fabric, struct graph_node *node)
{
    claims_forget_node(&fabric->claims, node);
    lsdb_forget(fabric->lsdb, node);
    graph_remove(fabric->graph, node);
}

static void
review_removals(struct fabric *fabric)
{
    multicast_read_pages(fabric);
    review_graph(fabric);
}

/* A new agent numbers its record from the last that it has heard of, which may
 * not be the last that the old agent wrote. */
static bool
row_is_newer(const struct fabric *fabric, const struct graph_node *node)
{
    int32_t lead = (int32_t) (node->row->version - node->version);

    return !node->label || lead > 0
           || (strcmp(node->row->agent, node->agent) != 0
               && (!lead || !strcmp(node->agent, fabric->name)));
}

void
review_take_row(struct fabric *fabric, struct graph_node *node)
{
    if (!node->is_ours && row_is_newer(fabric, node)) {
        node->in_band = false;
        graph_set_record(fabric->graph, node, node->row);
        *node->row = (struct record){0};
        fabric_wake(fabric);
    }
    graph_drop_row(node);
}

void
review_expire(struct fabric *fabric)
{
    bool removed = false;

    for (size_t i = 0; i < graph_size(fabric->graph); i++) {
        struct graph_node *node = graph_at(fabric->graph, i);

        if (node && node->row && fabric->now >= node->row_at + ROW_WAIT) {
            review_take_row(fabric, node);
        }
        if (node && (node->local || node->reachable || node->in_database)) {
            node->last_needed = fabric->now;
        } else if (node && fabric->now > node->last_needed + NODE_TIMEOUT) {
            remove_node(fabric, node);
            removed = true;
        }
    }
    if (removed) {
        review_removals(fabric);
    }
}

void
review_join(struct fabric_switch *sw, uint64_t dpid)
{
    struct fabric *fabric = sw->fabric;
    struct view_id id = {fabric->area, dpid};
    struct graph_node *node = exchange_add_node(fabric, id);
    bool removed = !node;

    /* A local switch has a place in the graph, however full others made it. */
    for (size_t i = graph_size(fabric->graph); !node && i--;) {
        struct graph_node *victim = graph_at(fabric->graph, i);

        if (victim && !victim->local) {
            remove_node(fabric, victim);
            node = exchange_add_node(fabric, id);
        }
    }
    ovs_assert(node && !node->local);

    sw->node = node;
    sw->ready = false;
    sw->up_since = fabric->now;
    graph_set_local(fabric->graph, node, sw);
    if (removed) {
        review_removals(fabric);
    } else if (node->pending) {
        review_graph(fabric);
    }
}

void
review_leave(struct fabric_switch *sw, bool keep)
{
    hosts_abandon(sw, keep);
    sw->node->is_ours = false;
    graph_set_local(sw->fabric->graph, sw->node, NULL);
    fabric_wake(sw->fabric);
}

/* A switch speaks for itself only once it has heard what its previous agent
 * said, so that it can carry on from there. */
static bool
may_get_ready(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    const struct fabric_port *port;

    if (fabric_is_due(fabric, sw->up_since + MAX_READY_WAIT)) {
        return true;
    }
    PORT_FOR_EACH(port, sw)
    {
        if (port->role == ROLE_LISTENING || port->wants_summary) {
            return false;
        }
    }
    return !(sw->auditing && sw->answers)
           && fabric_is_due(fabric, sw->up_since + RESUME_WAIT)
           && fabric_is_due(fabric, sw->summary_at + SUMMARY_WAIT);
}

/* The previous agent knew things that hellos cannot tell, or not yet. */
static void
recall_port(struct fabric_port *port)
{
    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));

    if (!recorded) {
        return;
    } else if (view_port_is_lan(&recorded->view)) {
        port->has_been_lan = true;
        return;
    }

    if (port->up && !port->host_only && port->role != ROLE_LAN
        && graph_far_end(port->sw->fabric->graph, recorded)) {
        neighbors_expect_switch(&port->neighbors, &recorded->view,
                                port->sw->fabric->now);
        roles_run(port);
    } else if (port->role == ROLE_HOST && !port->host_only) {
        neighbors_suspect(&port->neighbors, port->sw->fabric->now);
        roles_run(port);
    } else if (port->role == ROLE_LINK && !port->neighbors.peer_port
               && !recorded->record.blocked) {
        neighbors_name_peer(&port->neighbors, &recorded->view);
        roles_run(port);
    }

    /* The old rules bear the record out, even if the far switch is unknown. */
    if (port->sw->was_running && !port_was_edge(port)
        && (port->role == ROLE_LINK ? !recorded->record.blocked
                                    : port->role == ROLE_ONE_WAY)) {
        neighbors_expect_switch(&port->neighbors, &recorded->view,
                                port->sw->fabric->now);
    }
}

static void
get_ready(struct fabric_switch *sw)
{
    struct fabric_port *port;

    review_graph(sw->fabric);
    PORT_FOR_EACH(port, sw)
    {
        recall_port(port);
    }
    sw->ready = sw->node->is_ours = true;
    sw->unpublished = sw->node->label != NULL;
    hosts_adopt(sw);
    lan_review(sw);
    relearn_review(sw);
    multicast_adopt(sw);
    balance_adopt(sw);
    exchange_record_changed(sw, true);
    install_all_hosts(sw);
    switch_changed(sw);
}

static void
review_host(struct fabric *fabric, uint64_t key, bool left)
{
    struct fabric_switch *sw;

    hosts_review(fabric, key);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        install_host(sw, key, left);
    }
}

static bool
may_update(struct fabric *fabric)
{
    int pause = graph_size(fabric->graph) / NODES_PER_MS;

    return fabric_is_due(fabric, fabric->paced_at + pause);
}

void
review_run(struct fabric *fabric)
{
    struct claims *claims = &fabric->claims;
    struct fabric_switch *sw;
    struct queue_key key;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (!sw->ready && may_get_ready(sw)) {
            get_ready(sw);
        }
        hosts_write_pages(sw);
        if (sw->ready && sw->memberships_changed) {
            multicast_write_pages(sw);
        }
    }

    /* Pages go out first, so that a neighbour knows what we know by the time
     * that it sees what we made of it. */
    exchange_run(fabric);

    if ((graph_is_outdated(fabric->graph) || claims->homes_changed
         || fabric->groups_changed)
        && may_update(fabric)) {
        if (fabric->groups_changed) {
            multicast_read_pages(fabric);
        }
        fabric->groups_changed = claims->homes_changed = false;
        fabric->paced_at = fabric->now;
        paths_expect_few_homes(fabric->paths,
                               hmap_count(&claims->homes)
                                   < ovs_list_size(&fabric->switches));
        review_graph(fabric);
        change_all_switches(fabric);
    }
    if (fabric->pins_changed) {
        fabric->pins_changed = false;
        pins_read_pages(fabric);
    }
    while (key_queue_pop(&claims->changed, &key)) {
        review_host(fabric, key.major, key.minor);
    }
}
