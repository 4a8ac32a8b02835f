#include <config.h>

#include "fabric/graph.h"

#include "hash.h"
#include "util.h"

/* Memory for cached distances, in entries. */
#define MAX_CACHED_DISTANCES (1 << 20)

struct network {
    size_t n_disputed; /* LANs in use whose attachments disagree. */
    uint64_t digest;
    uint64_t active_lans; /* Sums up the active attachments. */
    bool has_local;
};

struct lan {
    struct hmap_node hmap_node;
    const struct graph_node *any; /* That is attached. */
    uint64_t claimants; /* Equals 'id' if all its attachments agree. */
    uint64_t id;
    uint32_t index; /* Follows those of the nodes. */
    uint32_t n_attachments;
    uint32_t n_active;
    uint64_t members; /* Sums up the attachments and their states. */
};

struct graph {
    struct hmap by_id;
    struct graph_node **nodes;
    size_t size, allocated;
    size_t first_free; /* No lower index is unused. */

    bool outdated;
    struct hmap lans;
    struct network *networks;
    size_t n_cached;
};

/* A candidate for the flood tree. */
struct edge {
    uint64_t rank[4]; /* The lower the better, and the same at every agent. */
    struct graph_node *node;
    struct graph_port *port;
    struct graph_port *peer_port; /* Null for an attachment. */
    uint32_t peer;                /* Index of a node or a LAN. */
};

enum edge_class {
    EDGE_INNER,
    EDGE_BORDER,
    EDGE_UNATTENDED,
    EDGE_LAN_ACTIVE, /* Before spares, so that none displaces it. */
    EDGE_LAN_SPARE,
};

static uint64_t
mix(uint64_t basis, uint64_t value)
{
    uint64_t x =
        (basis ^ (basis >> 29)) * UINT64_C(0x9e3779b97f4a7c15) + value;

    x = (x ^ (x >> 32)) * UINT64_C(0xd6e8feb86659fd93);
    return x ^ (x >> 32);
}

uint64_t
graph_port_hash(struct view_id id, uint32_t port_no)
{
    return mix(mix(mix(1, id.area), id.dpid), port_no);
}

static int
compare_u64(uint64_t a, uint64_t b)
{
    return a < b ? -1 : a > b;
}

int
graph_id_compare(struct view_id a, struct view_id b)
{
    return a.area != b.area ? compare_u64(a.area, b.area)
                            : compare_u64(a.dpid, b.dpid);
}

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
    free(graph->nodes);
    free(graph);
}

struct graph_node *
graph_find(const struct graph *graph, struct view_id id)
{
    struct graph_node *node;

    HMAP_FOR_EACH_WITH_HASH (node, hmap_node, graph_port_hash(id, 0),
                             &graph->by_id) {
        if (graph_id_equals(node->id, id)) {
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
    node->region = node->island = node->network = UINT32_MAX;
    ovs_list_init(&node->news_node);
    hmap_insert(&graph->by_id, &node->hmap_node, graph_port_hash(id, 0));
    graph->outdated = true;
    return node;
}

void
graph_remove(struct graph *graph, struct graph_node *node)
{
    graph->nodes[node->index] = NULL;
    graph->first_free = MIN(graph->first_free, node->index);
    graph->outdated = true;
    hmap_remove(&graph->by_id, &node->hmap_node);
    ovs_list_remove(&node->news_node);
    free(node->assembly);
    free(node->distances);
    free(node->ports);
    free(node->label);
    free(node->agent);
    free(node);
}

void
graph_rename(struct graph *graph, struct graph_node *node, struct view_id id)
{
    hmap_remove(&graph->by_id, &node->hmap_node);
    node->id = id;
    hmap_insert(&graph->by_id, &node->hmap_node, graph_port_hash(id, 0));
    graph->outdated = true;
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

static uint64_t
mix_string(uint64_t basis, const char *s)
{
    while (*s) {
        basis = mix(basis, (uint8_t) *s++);
    }
    return mix(basis, 0);
}

uint32_t
graph_checksum(const struct view_switch *record)
{
    uint64_t sum = mix_string(mix_string(0, record->label), record->agent);

    for (size_t i = 0; i < record->n_ports; i++) {
        const struct view_port *p = &record->ports[i];
        uint64_t far_end =
            (graph_port_is_lan(p) ? p->lan
                                  : graph_port_hash(p->peer, p->peer_port));

        sum += mix(mix(mix(mix(mix(far_end, p->port_no), p->kind), p->mbps),
                       p->flows),
                   p->kbps);
    }
    return sum;
}

int
graph_compare_record(const struct graph_node *node,
                     const struct view_switch *record)
{
    if (!node->label) {
        return 1;
    } else if (record->version != node->version) {
        return (int32_t) (record->version - node->version) > 0 ? 1 : -1;
    }
    /* An agent that restarted can use a version twice. */
    return compare_u64(graph_checksum(record), node->checksum);
}

static int
compare_ports(const void *a_, const void *b_)
{
    const struct graph_port *a = a_, *b = b_;

    return compare_u64(a->view.port_no, b->view.port_no);
}

void
graph_set_record(struct graph *graph, struct graph_node *node,
                 const struct view_switch *record)
{
    free(node->label);
    free(node->agent);
    free(node->ports);
    node->label = xstrdup(record->label);
    node->agent = xstrdup(record->agent);
    node->left_at = 0;
    node->version = record->version;
    node->checksum = graph_checksum(record);
    node->n_ports = MIN(record->n_ports, VIEW_MAX_PORTS);
    node->ports = xcalloc(node->n_ports, sizeof *node->ports);
    for (size_t i = 0; i < node->n_ports; i++) {
        node->ports[i].view = record->ports[i];
    }
    qsort(node->ports, node->n_ports, sizeof *node->ports, compare_ports);
    graph->outdated = true;
}

void
graph_get_record(const struct graph_node *node, struct view_switch *record,
                 struct view_port ports[VIEW_MAX_PORTS])
{
    record->id = node->id;
    record->version = node->version;
    ovs_strlcpy(record->label, node->label, sizeof record->label);
    ovs_strlcpy(record->agent, node->agent, sizeof record->agent);
    record->ports = ports;
    record->n_ports = node->n_ports;
    for (size_t i = 0; i < node->n_ports; i++) {
        ports[i] = node->ports[i].view;
    }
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
        lan->index = graph->size + hmap_count(&graph->lans);
        hmap_insert(&graph->lans, &lan->hmap_node, lan->id);
    }
    lan->n_attachments++;
    lan->claimants += graph_port_hash(id, port->port_no);
    lan->any = edge->node;
    lan->n_active += active;
    lan->members += mix(graph_port_hash(id, port->port_no), active);
    edge->peer = lan->index;
    edge->rank[0] = active ? EDGE_LAN_ACTIVE : EDGE_LAN_SPARE;
    edge->rank[1] = id.area;
    edge->rank[2] = id.dpid;
    edge->rank[3] = port->port_no;
}

/* The load of a border link, in steps that double. */
static unsigned int
load_level(const struct view_port *a, const struct view_port *b)
{
    uint64_t kbps =
        (uint64_t) a->kbps + b->kbps + 100 * ((uint64_t) a->flows + b->flows);
    uint64_t load = kbps * 1000 / MAX(MIN(a->mbps, b->mbps), 1);

    return load ? log_2_floor(load) + 1 : 0;
}

/* Returns false unless the link is up and this is its lower end. */
static bool
make_link_edge(struct graph *graph, struct edge *edge)
{
    struct graph_node *node = edge->node;
    struct graph_port *near = edge->port;
    if (graph_id_compare(node->id, near->view.peer) >= 0) {
        return false;
    }

    struct graph_node *peer = graph_find(graph, near->view.peer);
    struct graph_port *far =
        peer ? graph_find_port(peer, near->view.peer_port) : NULL;
    if (!far || graph_port_is_lan(&far->view)
        || !graph_id_equals(far->view.peer, node->id)
        || far->view.peer_port != near->view.port_no) {
        return false;
    }

    uint64_t tie = graph_port_hash(node->id, near->view.port_no);
    if (node->id.area == peer->id.area) {
        near->cost = GRAPH_COST_INNER;
        edge->rank[0] = EDGE_INNER;
        edge->rank[1] = node->id.dpid;
        edge->rank[2] = peer->id.dpid;
        edge->rank[3] = near->view.port_no;
    } else {
        /* Load picks among the links between two areas, but never changes
         * which areas are joined. */
        near->cost = GRAPH_COST_BORDER;
        edge->rank[0] = EDGE_BORDER;
        edge->rank[1] = mix(node->id.area, peer->id.area);
        edge->rank[2] = load_level(&near->view, &far->view);
        edge->rank[3] = tie;
    }
    if (near->view.kind == VIEW_PORT_LINK_UNATTENDED
        || far->view.kind == VIEW_PORT_LINK_UNATTENDED) {
        near->cost += GRAPH_COST_UNATTENDED;
        edge->rank[0] = EDGE_UNATTENDED;
    }
    far->cost = near->cost;
    far->peer = node;
    near->peer = peer;
    edge->peer = peer->index;
    edge->peer_port = far;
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
    return graph_id_compare(a->node->id, b->node->id);
}

static struct edge *
collect_edges(struct graph *graph, size_t *n_edges)
{
    size_t n_ports = 0;
    GRAPH_FOR_EACH (node, graph) {
        for (size_t i = 0; i < node->n_ports; i++) {
            node->ports[i].peer = NULL;
            node->ports[i].in_tree = false;
        }
        n_ports += node->n_ports;
    }

    struct edge *edges = xmalloc(n_ports * sizeof *edges);
    size_t n = 0;
    clear_lans(graph);
    GRAPH_FOR_EACH (node, graph) {
        for (size_t i = 0; i < node->n_ports; i++) {
            edges[n] = (struct edge){.node = node, .port = &node->ports[i]};
            if (graph_port_is_lan(&node->ports[i].view)) {
                make_attachment_edge(graph, &edges[n++]);
            } else if (make_link_edge(graph, &edges[n])) {
                n++;
            }
        }
    }
    qsort(edges, n, sizeof *edges, compare_edges);
    *n_edges = n;
    return edges;
}

static uint32_t
find_set(uint32_t *sets, uint32_t i)
{
    while (sets[i] != i) {
        sets[i] = sets[sets[i]];
        i = sets[i];
    }
    return i;
}

/* Kruskal's algorithm, over the edges from 'edge' on up to class 'last'.
 * Returns the first edge that it left. */
static struct edge *
join_edges(uint32_t *sets, struct edge *edge, const struct edge *end,
           enum edge_class last, bool floods)
{
    for (; edge < end && edge->rank[0] <= last; edge++) {
        uint32_t a = find_set(sets, edge->node->index);
        uint32_t b = find_set(sets, edge->peer);

        if (a != b) {
            sets[MAX(a, b)] = MIN(a, b);
            edge->port->in_tree = floods;
            if (edge->peer_port) {
                edge->peer_port->in_tree = floods;
            }
        }
    }
    return edge;
}

static void
sum_up_networks(struct graph *graph)
{
    free(graph->networks);
    graph->networks = xcalloc(graph->size, sizeof *graph->networks);
    GRAPH_FOR_EACH (node, graph) {
        struct network *network = &graph->networks[node->network];

        network->has_local |= node->local != NULL;
        network->digest +=
            mix(graph_port_hash(node->id, node->version), node->checksum);
        for (size_t i = 0; i < node->n_ports; i++) {
            const struct view_port *port = &node->ports[i].view;

            if (port->kind == VIEW_PORT_LAN_ACTIVE) {
                network->active_lans +=
                    graph_port_hash(node->id, port->port_no);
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
    }
}

static void
forget_distances(struct graph *graph)
{
    GRAPH_FOR_EACH (node, graph) {
        free(node->distances);
        node->distances = NULL;
    }
    graph->n_cached = 0;
}

void
graph_update(struct graph *graph)
{
    size_t n_edges;
    struct edge *edges = collect_edges(graph, &n_edges);
    const struct edge *end = edges + n_edges;

    size_t n_sets = graph->size + hmap_count(&graph->lans);
    uint32_t *sets = xmalloc(n_sets * sizeof *sets);
    for (size_t i = 0; i < n_sets; i++) {
        sets[i] = i;
    }

    struct edge *edge = join_edges(sets, edges, end, EDGE_INNER, true);
    GRAPH_FOR_EACH (node, graph) {
        node->region = find_set(sets, node->index);
    }
    edge = join_edges(sets, edge, end, EDGE_BORDER, true);
    edge = join_edges(sets, edge, end, EDGE_UNATTENDED, false);
    GRAPH_FOR_EACH (node, graph) {
        node->island = find_set(sets, node->index);
    }
    join_edges(sets, edge, end, EDGE_LAN_SPARE, true);
    GRAPH_FOR_EACH (node, graph) {
        node->network = find_set(sets, node->index);
    }
    free(sets);
    free(edges);

    sum_up_networks(graph);
    forget_distances(graph);
    graph->outdated = false;
}

bool
graph_is_outdated(const struct graph *graph)
{
    return graph->outdated;
}

/* Bellman-Ford with a queue, which is close to a breadth-first search when
 * nearly all costs are equal. */
static uint32_t *
compute_distances(const struct graph *graph, const struct graph_node *to)
{
    size_t n = graph->size;
    uint32_t *distances = xmalloc(n * sizeof *distances);
    uint32_t *queue = xmalloc(n * sizeof *queue);
    bool *queued = xzalloc(n);
    size_t head = 0, tail = 0;

    memset(distances, 0xff, n * sizeof *distances);
    distances[to->index] = 0;
    queue[tail++] = to->index;
    while (head < tail) {
        const struct graph_node *node = graph->nodes[queue[head++ % n]];

        queued[node->index] = false;
        for (size_t i = 0; i < node->n_ports; i++) {
            const struct graph_port *port = &node->ports[i];
            uint64_t distance = (uint64_t) distances[node->index] + port->cost;

            if (port->peer && distance < distances[port->peer->index]) {
                uint32_t peer = port->peer->index;

                distances[peer] = distance;
                if (!queued[peer]) {
                    queued[peer] = true;
                    queue[tail++ % n] = peer;
                }
            }
        }
    }
    free(queued);
    free(queue);
    return distances;
}

uint32_t
graph_distance(struct graph *graph, const struct graph_node *from,
               struct graph_node *to)
{
    ovs_assert(!graph->outdated);
    if (!to->distances) {
        if (graph->n_cached > MAX_CACHED_DISTANCES) {
            forget_distances(graph);
        }
        to->distances = compute_distances(graph, to);
        graph->n_cached += graph->size;
    }
    return to->distances[from->index];
}

uint64_t
graph_digest(const struct graph *graph, const struct graph_node *node)
{
    return node->network != UINT32_MAX ? graph->networks[node->network].digest
                                       : 0;
}

uint64_t
graph_active_lans(const struct graph *graph, const struct graph_node *node)
{
    return graph->networks[node->network].active_lans;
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

uint64_t
graph_lan_signature(const struct graph *graph, const struct graph_node *node,
                    const struct graph_port *port)
{
    const struct lan *lan = find_lan(graph, port->view.lan);
    if (!lan || node->network == UINT32_MAX) {
        return mix(port->view.lan, 0); /* Too new to be in the graph. */
    }

    uint64_t signature = mix(lan->id, lan->members);

    /* A LAN that leads on to other islands is affected by their choices. */
    return lan->n_active > 1
               ? mix(signature, graph->networks[node->network].active_lans)
               : signature;
}
