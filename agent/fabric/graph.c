/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/graph.h"

#include "bitmap.h"
#include "fabric/message.h"
#include "fabric/sets.h"
#include "util.h"

struct network {
    size_t n_disputed;    /* LANs in use whose attachments disagree. */
    uint64_t active_lans; /* Sums up the active attachments. */
    uint64_t members;     /* And what graph_members() tells of. */
    bool has_local;
    bool has_elected_spare, has_deposed;
};

struct lan {
    struct hmap_node hmap_node;
    const struct graph_node *any; /* That is attached. */
    uint64_t claimants; /* Equals 'id' if all its attachments agree. */
    uint64_t id;
    uint32_t index; /* Follows those of the nodes, and UNKNOWN_INDEX. */
    uint32_t n_attachments;
    uint32_t n_active;
};

struct graph {
    struct hmap by_id;
    struct graph_node **nodes;
    size_t size, allocated;
    size_t first_free; /* No lower index is unused. */

    bool outdated;
    struct hmap lans;
    struct network *networks;
    struct graph_port **links;
    size_t n_links;
};

/* Switches that are witnessed but have no record may all be one island. */
#define UNKNOWN_INDEX(GRAPH) ((GRAPH)->size)

/* A candidate for the flood tree. */
struct edge {
    uint64_t rank[4]; /* The lower the better, and the same at every agent. */
    struct graph_node *node; /* Null for a switch that has no record. */
    struct graph_port *port; /* Null for a witnessed attachment. */
    uint32_t peer;           /* Index of a node or a LAN. */
};

enum edge_class {
    EDGE_INNER,
    EDGE_BORDER,
    EDGE_LAN_WITNESSED, /* No agent could block it. */
    EDGE_LAN_ACTIVE,    /* Before spares, so that none displaces it. */
    EDGE_LAN_SPARE,
};

struct graph *
graph_create(void)
{
    struct graph *graph = xzalloc(sizeof *graph);

    hmap_init(&graph->by_id);
    hmap_init(&graph->lans);
    return graph;
}

static void
clear_lans(struct graph *graph)
{
    struct lan *lan;

    HMAP_FOR_EACH_POP (lan, hmap_node, &graph->lans) {
        free(lan);
    }
}

void
graph_destroy(struct graph *graph)
{
    for (size_t i = 0; i < graph->size; i++) {
        if (graph->nodes[i]) {
            graph_remove(graph, graph->nodes[i]);
        }
    }
    clear_lans(graph);
    hmap_destroy(&graph->lans);
    hmap_destroy(&graph->by_id);
    free(graph->networks);
    free(graph->links);
    free(graph->nodes);
    free(graph);
}

struct graph_node *
graph_find(const struct graph *graph, struct view_id id)
{
    struct graph_node *node;

    HMAP_FOR_EACH_WITH_HASH (node, hmap_node, view_id_hash(id, 0),
                             &graph->by_id) {
        if (view_id_equals(node->id, id)) {
            return node;
        }
    }
    return NULL;
}

struct graph_node *
graph_add(struct graph *graph, struct view_id id)
{
    struct graph_node *node = graph_find(graph, id);
    if (node || hmap_count(&graph->by_id) >= GRAPH_MAX_NODES) {
        return node;
    }

    size_t index = graph->first_free;
    while (index < graph->size && graph->nodes[index]) {
        index++;
    }
    if (index == graph->size && graph->size++ == graph->allocated) {
        graph->nodes = x2nrealloc(graph->nodes, &graph->allocated,
                                  sizeof(struct graph_node *));
    }
    graph->first_free = index + 1;

    node = graph->nodes[index] = xzalloc(sizeof *node);
    node->id = id;
    node->index = index;
    node->island = node->network = UINT32_MAX;
    hmap_init(&node->pages);
    ovs_list_init(&node->claims);
    hmap_insert(&graph->by_id, &node->hmap_node, view_id_hash(id, 0));
    graph->outdated = true;
    return node;
}

static void
clear_ports(struct graph_node *node)
{
    for (size_t i = 0; i < node->n_ports; i++) {
        bitmap_free(node->ports[i].record.vlans);
    }
    free(node->ports);
}

static void
clear_record(struct graph_node *node)
{
    if (node->pending) {
        record_destroy(node->pending);
    }
    free(node->pending);
    free(node->label);
    free(node->agent);
}

void
graph_drop_row(struct graph_node *node)
{
    if (node->row) {
        record_destroy(node->row);
        free(node->row);
        node->row = NULL;
    }
}

void
graph_remove(struct graph *graph, struct graph_node *node)
{
    graph->nodes[node->index] = NULL;
    graph->first_free = MIN(graph->first_free, node->index);
    graph->outdated = true;
    hmap_remove(&graph->by_id, &node->hmap_node);
    hmap_destroy(&node->pages);
    graph_drop_row(node);
    clear_record(node);
    clear_ports(node);
    free(node);
}

void
graph_set_local(struct graph *graph, struct graph_node *node,
                struct fabric_switch *sw)
{
    node->local = sw;
    graph->outdated = true;
}

size_t
graph_size(const struct graph *graph)
{
    return graph->size;
}

struct graph_node *
graph_at(const struct graph *graph, uint32_t index)
{
    return index < graph->size ? graph->nodes[index] : NULL;
}

struct graph_node *
graph_next(const struct graph *graph, const struct graph_node *node)
{
    for (size_t i = node ? node->index + 1 : 0; i < graph->size; i++) {
        if (graph->nodes[i]) {
            return graph->nodes[i];
        }
    }
    return NULL;
}

static int
compare_ports(const void *a_, const void *b_)
{
    const struct graph_port *a = a_, *b = b_;

    return compare_u64(a->view.port_no, b->view.port_no);
}

void
graph_set_record(struct graph *graph, struct graph_node *node,
                 struct record *record)
{
    clear_record(node);
    node->label = xstrdup(record->label);
    node->agent = xstrdup(record->agent);
    if (*record->name) {
        ovs_strlcpy(node->name, record->name, sizeof node->name);
    }
    node->left_at = 0;
    node->version = record->version;
    node->pending = xmemdup(record, sizeof *record);
    graph->outdated = true;
}

static void
apply_pending(struct graph_node *node)
{
    struct record *record = node->pending;

    clear_ports(node);
    node->n_ports = record->n_ports;
    node->ports = xcalloc(node->n_ports, sizeof *node->ports);
    for (size_t i = 0; i < node->n_ports; i++) {
        node->ports[i].record = record->ports[i];
        node->ports[i].node = node;
    }
    qsort(node->ports, node->n_ports, sizeof *node->ports, compare_ports);
    free(record->ports);
    free(record);
    node->pending = NULL;
}

struct graph_port *
graph_find_port(const struct graph_node *node, uint32_t port_no)
{
    struct graph_port key = {.view.port_no = port_no};

    return node->n_ports ? bsearch(&key, node->ports, node->n_ports,
                                   sizeof key, compare_ports)
                         : NULL;
}

static struct lan *
find_lan(const struct graph *graph, uint64_t id)
{
    struct lan *lan;

    HMAP_FOR_EACH_WITH_HASH (lan, hmap_node, id, &graph->lans) {
        if (lan->id == id) {
            return lan;
        }
    }
    return NULL;
}

static void
make_attachment_edge(struct graph *graph, struct edge *edge)
{
    const struct view_port *port = &edge->port->view;
    struct view_id id = edge->node->id;
    bool active = port->kind == VIEW_PORT_LAN_ACTIVE;
    struct lan *lan = find_lan(graph, port->lan);

    if (!lan) {
        lan = xzalloc(sizeof *lan);
        lan->id = port->lan;
        lan->index = UNKNOWN_INDEX(graph) + 1 + hmap_count(&graph->lans);
        hmap_insert(&graph->lans, &lan->hmap_node, lan->id);
    }
    lan->n_attachments++;
    lan->claimants += stable_hash(1, message_reflector(id, port->port_no));
    lan->any = edge->node;
    lan->n_active += active;
    edge->peer = lan->index;
    edge->rank[0] = active ? EDGE_LAN_ACTIVE : EDGE_LAN_SPARE;
    edge->rank[1] = id.area;
    edge->rank[2] = id.dpid;
    edge->rank[3] = port->port_no;
}

/* Adds an edge for each switch that 'attachment' has witnessed on its LAN.
 * Returns how many. */
static size_t
make_witnessed_edges(struct graph *graph, const struct edge *attachment,
                     struct edge *edges)
{
    size_t n = 0;

    for (size_t i = 0; i < RECORD_MAX_WITNESSED; i++) {
        uint32_t tag = attachment->port->record.witnessed[i];
        struct graph_node *node = tag ? graph_next(graph, NULL) : NULL;

        while (node && view_id_tag(node->id) != tag) {
            node = graph_next(graph, node);
        }
        if (tag) {
            edges[n++] = (struct edge){
                .rank = {EDGE_LAN_WITNESSED, tag, attachment->port->view.lan},
                .node = node,
                .peer = attachment->peer,
            };
        }
    }
    return n;
}

struct graph_port *
graph_far_end(const struct graph *graph, const struct graph_port *near)
{
    const struct graph_node *peer = graph_find(graph, near->view.peer);
    struct graph_port *far =
        peer ? graph_find_port(peer, near->view.peer_port) : NULL;

    return far && !view_port_is_lan(&far->view) && !far->record.blocked
                   && view_id_equals(far->view.peer, near->node->id)
                   && far->view.peer_port == near->view.port_no
               ? far
               : NULL;
}

/* Returns false unless the link is up and this is its lower end. */
static bool
make_link_edge(struct graph *graph, struct edge *edge)
{
    struct graph_node *node = edge->node;
    struct graph_port *near = edge->port;
    if (near->record.blocked
        || view_id_compare(node->id, near->view.peer) >= 0) {
        return false;
    }

    struct graph_port *far = graph_far_end(graph, near);
    if (!far) {
        return false;
    }

    struct graph_node *peer = far->node;
    bool inner = node->id.area == peer->id.area;
    near->cost = far->cost = inner ? GRAPH_COST_INNER : GRAPH_COST_BORDER;
    edge->rank[0] = inner ? EDGE_INNER : EDGE_BORDER;
    edge->rank[1] = node->id.dpid;
    edge->rank[2] = peer->id.dpid;
    edge->rank[3] = near->view.port_no;
    edge->peer = peer->index;
    node->attended &= far->view.kind != VIEW_PORT_LINK_UNATTENDED;
    peer->attended &= near->view.kind != VIEW_PORT_LINK_UNATTENDED;
    near->peer = peer;
    near->far = far;
    far->peer = node;
    far->far = near;
    return true;
}

static int
compare_edges(const void *a_, const void *b_)
{
    const struct edge *a = a_, *b = b_;

    for (size_t i = 0; i < ARRAY_SIZE(a->rank); i++) {
        if (a->rank[i] != b->rank[i]) {
            return compare_u64(a->rank[i], b->rank[i]);
        }
    }
    return a->port ? view_id_compare(a->node->id, b->node->id) : 0;
}

static struct edge *
collect_edges(struct graph *graph, size_t *n_edges)
{
    size_t n_ports = 0;
    GRAPH_FOR_EACH (node, graph) {
        if (node->pending) {
            apply_pending(node);
        }
        for (size_t i = 0; i < node->n_ports; i++) {
            node->ports[i].peer = NULL;
            node->ports[i].far = NULL;
            node->ports[i].elected = false;
            n_ports += view_port_is_lan(&node->ports[i].view)
                           ? 1 + RECORD_MAX_WITNESSED
                           : 1;
        }
        node->attended = true;
    }

    struct edge *edges = xmalloc(n_ports * sizeof *edges);
    size_t n = 0;
    clear_lans(graph);
    GRAPH_FOR_EACH (node, graph) {
        for (size_t i = 0; i < node->n_ports; i++) {
            edges[n] = (struct edge){.node = node, .port = &node->ports[i]};
            if (view_port_is_lan(&node->ports[i].view)) {
                make_attachment_edge(graph, &edges[n]);
                n += 1 + make_witnessed_edges(graph, &edges[n], &edges[n + 1]);
            } else if (make_link_edge(graph, &edges[n])) {
                n++;
            }
        }
    }
    qsort(edges, n, sizeof *edges, compare_edges);
    *n_edges = n;
    return edges;
}

/* Kruskal's algorithm, over the edges from 'edge' on up to class 'last'.
 * Returns the first edge that it left. */
static struct edge *
join_edges(const struct graph *graph, uint32_t *sets, struct edge *edge,
           const struct edge *end, enum edge_class last)
{
    for (; edge < end && edge->rank[0] <= last; edge++) {
        uint32_t index = edge->node ? edge->node->index : UNKNOWN_INDEX(graph);

        if (sets_join(sets, index, edge->peer) && edge->port) {
            edge->port->elected = view_port_is_lan(&edge->port->view);
        }
    }
    return edge;
}

static void
list_links(struct graph *graph, const struct edge *edges, size_t n)
{
    graph->links = xrealloc(graph->links, n * sizeof(struct graph_port *));
    graph->n_links = n;
    for (size_t i = 0; i < n; i++) {
        graph->links[i] = edges[i].port;
        edges[i].port->link = edges[i].port->far->link = i;
    }
}

/* A dead agent's record may still call a live one dead.  The word of those
 * that hear each other, all the way to us, counts for more. */
static void
vouch_for_agents(struct graph *graph)
{
    uint32_t *sets = sets_create(graph->size);
    unsigned long *alive = bitmap_allocate(graph->size);

    for (size_t i = 0; i < graph->n_links; i++) {
        const struct graph_port *near = graph->links[i];

        if (near->view.kind == VIEW_PORT_LINK
            && near->far->view.kind == VIEW_PORT_LINK) {
            sets_join(sets, near->node->index, near->peer->index);
        }
    }
    GRAPH_FOR_EACH (node, graph) {
        if (node->local) {
            bitmap_set1(alive, sets_find(sets, node->index));
        }
    }
    GRAPH_FOR_EACH (node, graph) {
        node->attended |= bitmap_is_set(alive, sets_find(sets, node->index));
    }
    bitmap_free(alive);
    free(sets);
}

static void
sum_up_networks(struct graph *graph)
{
    free(graph->networks);
    graph->networks = xcalloc(graph->size, sizeof *graph->networks);
    GRAPH_FOR_EACH (node, graph) {
        struct network *network = &graph->networks[node->network];

        network->has_local |= node->local != NULL;
        network->members += node->attended ? view_id_hash(node->id, 0) : 0;
        for (size_t i = 0; i < node->n_ports; i++) {
            const struct view_port *port = &node->ports[i].view;

            if (port->kind == VIEW_PORT_LAN_ACTIVE) {
                network->active_lans += view_id_hash(node->id, port->port_no);
                network->has_deposed |=
                    node->attended && !node->ports[i].elected;
            } else if (port->kind == VIEW_PORT_LAN_SPARE) {
                network->members += view_id_hash(node->id, port->port_no);
                network->has_elected_spare |= node->ports[i].elected;
            } else if (node->ports[i].record.blocked) {
                /* It may have been losing frames for a while. */
                network->members += view_id_hash(node->id, port->port_no);
            }
        }
    }

    const struct lan *lan;
    HMAP_FOR_EACH (lan, hmap_node, &graph->lans) {
        graph->networks[lan->any->network].n_disputed +=
            lan->n_active && lan->claimants != lan->id;
    }
    GRAPH_FOR_EACH (node, graph) {
        node->reachable = graph->networks[node->network].has_local;

        uint64_t standing = (uint64_t) node->island << 4 | 1 << 3
                            | node->reachable << 2 | node->in_band << 1
                            | !node->local;
        node->regrouped = standing != node->standing;
        node->standing = standing;
    }
}

void
graph_update(struct graph *graph)
{
    size_t n_edges;
    struct edge *edges = collect_edges(graph, &n_edges);
    const struct edge *end = edges + n_edges;
    uint32_t *sets =
        sets_create(UNKNOWN_INDEX(graph) + 1 + hmap_count(&graph->lans));

    struct edge *edge = join_edges(graph, sets, edges, end, EDGE_BORDER);
    list_links(graph, edges, edge - edges);
    GRAPH_FOR_EACH (node, graph) {
        node->island = sets_find(sets, node->index);
    }
    join_edges(graph, sets, edge, end, EDGE_LAN_SPARE);
    GRAPH_FOR_EACH (node, graph) {
        node->network = sets_find(sets, node->index);
    }
    free(sets);
    free(edges);

    vouch_for_agents(graph);
    sum_up_networks(graph);
    graph->outdated = false;
}

bool
graph_is_outdated(const struct graph *graph)
{
    return graph->outdated;
}

struct graph_port *const *
graph_links(const struct graph *graph, size_t *n)
{
    *n = graph->n_links;
    return graph->links;
}

uint64_t
graph_active_lans(const struct graph *graph, const struct graph_node *node)
{
    return graph->networks[node->network].active_lans;
}

uint64_t
graph_members(const struct graph *graph, const struct graph_node *node)
{
    return graph->networks[node->network].members;
}

bool
graph_has_lans(const struct graph *graph)
{
    return !hmap_is_empty(&graph->lans);
}

bool
graph_has_elected_spare(const struct graph *graph,
                        const struct graph_node *node)
{
    return graph->networks[node->network].has_elected_spare;
}

bool
graph_has_deposed(const struct graph *graph, const struct graph_node *node)
{
    return graph->networks[node->network].has_deposed;
}

bool
graph_may_hide_lan(const struct graph *graph, const struct graph_node *node)
{
    return graph->networks[node->network].n_disputed > 1;
}

size_t
graph_count_attachments(const struct graph *graph, uint64_t id)
{
    const struct lan *lan = find_lan(graph, id);

    return lan ? lan->n_attachments : 0;
}
