/* The graph of switches, built from their records.
 *
 * Every agent holds the same records and runs the same computation, so all
 * agree on the result without talking about it:
 *
 *   - A link is up if the records of both ends name each other.
 *
 *   - An island is a set of switches joined by links, whatever their areas.
 *     A region is the part of an island that one area can cross by itself.
 *
 *   - Floods follow one spanning tree.  It takes links inside areas first,
 *     then border links, then attachments to legacy LANs, so a flood enters a
 *     region once, and an island has at most one attachment to each LAN.
 *
 *   - Unicast follows distances, over any link, inside an island.  What lies
 *     beyond a legacy LAN is simply a host on the attachment. */

#ifndef DAIM_FABRIC_GRAPH_H
#define DAIM_FABRIC_GRAPH_H 1

#include "fabric/view.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

#define GRAPH_MAX_NODES 16384

/* One border outweighs any path inside an area, and a switch that has no
 * agent to set up flows outweighs any number of borders. */
#define GRAPH_COST_INNER 1u
#define GRAPH_COST_BORDER (1u << 10)
#define GRAPH_COST_UNATTENDED (1u << 18)
#define GRAPH_UNREACHABLE UINT32_MAX

struct graph_port {
    struct view_port view;

    /* Set by graph_update(). */
    struct graph_node *peer; /* Nonnull if this is a link and it is up. */
    uint32_t cost;
    bool in_tree;
};

struct graph_node {
    struct hmap_node hmap_node;
    struct view_id id;
    uint32_t index; /* Small, and constant while the node exists. */

    /* The record.  'label' is null if there is none yet. */
    uint32_t version;
    uint32_t checksum;
    char *label;
    char *agent;
    struct graph_port *ports; /* Sorted by number. */
    size_t n_ports;

    /* Set by graph_update().  Nodes with equal numbers belong together. */
    uint32_t region;
    uint32_t island;
    uint32_t network; /* Joined by anything, LANs included. */
    bool reachable;   /* In the network of a local switch. */

    uint32_t *distances; /* Private to graph_distance(). */

    /* For the graph's user. */
    struct fabric_switch *local; /* Nonnull if this agent controls it. */
    bool in_database;
    size_t n_sites;
    size_t n_routes; /* Routes that leave the area here. */
    long long int last_needed;
    long long int left_at; /* It was local, and this is our record; or 0. */
    struct ovs_list news_node; /* Waits to be sent to the neighbours. */
    uint64_t news_source;      /* The session that told us, or 0. */
    struct assembly *assembly; /* A record that is arriving in pieces. */
};

struct graph *graph_create(void);
void graph_destroy(struct graph *);

struct graph_node *graph_find(const struct graph *, struct view_id);

/* Finds or creates a node.  Returns NULL if the graph is full. */
struct graph_node *graph_add(struct graph *, struct view_id);
void graph_remove(struct graph *, struct graph_node *);
void graph_rename(struct graph *, struct graph_node *, struct view_id);
void graph_set_local(struct graph *, struct graph_node *,
                     struct fabric_switch *);

/* Indexes are below graph_size().  An unused one gives NULL. */
size_t graph_size(const struct graph *);
struct graph_node *graph_at(const struct graph *, uint32_t index);
struct graph_node *graph_next(const struct graph *, const struct graph_node *);
#define GRAPH_FOR_EACH(NODE, GRAPH)                                           \
    for (struct graph_node *NODE = graph_next(GRAPH, NULL); NODE;             \
         NODE = graph_next(GRAPH, NODE))

/* Sums up a record, its version aside. */
uint32_t graph_checksum(const struct view_switch *);

/* Whether 'record' supersedes (> 0), equals (0) or predates (< 0) the one that
 * 'node' has. */
int graph_compare_record(const struct graph_node *,
                         const struct view_switch *);
void graph_set_record(struct graph *, struct graph_node *,
                      const struct view_switch *);

/* Fills in 'record', whose ports go to 'ports'. */
void graph_get_record(const struct graph_node *, struct view_switch *record,
                      struct view_port ports[VIEW_MAX_PORTS]);
struct graph_port *graph_find_port(const struct graph_node *,
                                   uint32_t port_no);

/* Recomputes everything, in O(links log links).  The functions below, and the
 * computed members above, are good only while the graph is not outdated. */
void graph_update(struct graph *);
bool graph_is_outdated(const struct graph *);

/* The first call for a 'to' costs O(links), and later ones O(1). */
uint32_t graph_distance(struct graph *, const struct graph_node *from,
                        struct graph_node *to);

/* Equal at two agents if they have the same records of the node's network. */
uint64_t graph_digest(const struct graph *, const struct graph_node *);

/* Changes when an attachment in the node's network starts or stops. */
uint64_t graph_active_lans(const struct graph *, const struct graph_node *);
size_t graph_count_attachments(const struct graph *, uint64_t id);

/* Whether two LANs in the node's network may really be one, whose attachments
 * disagree for now about who is on it.  The tree may then hold a loop. */
bool graph_may_hide_lan(const struct graph *, const struct graph_node *);

/* Changes whenever the hosts that lie beyond an attachment may have. */
uint64_t graph_lan_signature(const struct graph *, const struct graph_node *,
                             const struct graph_port *);

int graph_id_compare(struct view_id, struct view_id);
uint64_t graph_port_hash(struct view_id, uint32_t port_no);

static inline bool
graph_id_equals(struct view_id a, struct view_id b)
{
    return a.area == b.area && a.dpid == b.dpid;
}

static inline bool
graph_port_is_lan(const struct view_port *port)
{
    return port->kind == VIEW_PORT_LAN_ACTIVE
           || port->kind == VIEW_PORT_LAN_SPARE;
}

#endif /* fabric/graph.h */
