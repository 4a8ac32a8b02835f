/* SPDX-License-Identifier: Apache-2.0 */

/* The graph of switches, built from their records.
 *
 * Every agent holds the same records and runs the same computation, so all
 * agree on the result without talking about it:
 *
 *   - A link is up if the records of both ends name each other.
 *
 *   - An island is a set of switches joined by links, whatever their areas.
 *     It acts as one bridge.  What lies beyond a legacy LAN is simply a host
 *     on the attachment.
 *
 *   - A network is a set of islands joined by legacy LANs.  The attachments
 *     that are elected make a tree of islands and LANs.
 *
 * paths.h finds the ways through an island. */

#ifndef DAIM_FABRIC_GRAPH_H
#define DAIM_FABRIC_GRAPH_H 1

#include "fabric/record.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

#define GRAPH_MAX_NODES 16384

/* One border outweighs any path inside an area. */
#define GRAPH_COST_INNER 1u
#define GRAPH_COST_BORDER (1u << 10)

struct graph_port {
    union {
        struct record_port record;
        struct view_port view; /* Short for 'record.view'. */
    };
    struct graph_node *node;

    /* Set by graph_update(), for a link that is up. */
    struct graph_node *peer;
    struct graph_port *far;
    uint32_t cost;
    uint32_t link; /* Its index in graph_links(). */

    bool elected; /* Set by graph_update(), for an attachment. */
};

struct graph_node {
    struct hmap_node hmap_node;
    struct view_id id;
    uint32_t index; /* Small, and constant while the node exists. */

    /* The record.  'label' is null if there is none yet. */
    uint32_t version;
    char *label;
    char *agent;
    char name[RECORD_NAME_SIZE];
    struct graph_port *ports; /* Sorted by number. */
    size_t n_ports;
    struct record *pending;

    /* Set by graph_update().  Nodes with equal numbers belong together. */
    uint32_t island;
    uint32_t network;
    bool reachable; /* In the network of a local switch. */
    bool attended;  /* No neighbour misses its agent. */
    bool regrouped; /* Its island, reach or owner has just changed. */
    uint64_t standing;

    /* For lsdb.h and claims.h, which must empty them before the node goes. */
    struct hmap pages;
    uint64_t digest;
    struct ovs_list claims;

    /* For the graph's user. */
    struct fabric_switch *local; /* Nonnull if this agent controls it. */
    bool is_ours;                /* And has taken over its pages. */
    bool in_band;                /* The record came as pages, not as a row. */
    bool in_database;
    struct record *row; /* A newer one, that waits to see if pages come. */
    long long int row_at;
    long long int last_needed;
    long long int left_at; /* It was local, and this is our record; or 0. */
};

struct graph *graph_create(void);
void graph_destroy(struct graph *);

struct graph_node *graph_find(const struct graph *, struct view_id);

/* Finds or creates a node.  Returns NULL if the graph is full. */
struct graph_node *graph_add(struct graph *, struct view_id);
void graph_remove(struct graph *, struct graph_node *);
void graph_set_local(struct graph *, struct graph_node *,
                     struct fabric_switch *);

/* Indexes are below graph_size().  An unused one gives NULL. */
size_t graph_size(const struct graph *);
struct graph_node *graph_at(const struct graph *, uint32_t index);
struct graph_node *graph_next(const struct graph *, const struct graph_node *);
#define GRAPH_FOR_EACH(NODE, GRAPH)                                           \
    for (struct graph_node *NODE = graph_next(GRAPH, NULL); NODE;             \
         NODE = graph_next(GRAPH, NODE))

/* Takes over the record.  Its ports count from the next graph_update(). */
void graph_set_record(struct graph *, struct graph_node *, struct record *);
void graph_drop_row(struct graph_node *);
struct graph_port *graph_find_port(const struct graph_node *,
                                   uint32_t port_no);

/* The port that 'near' names, if that one takes it for a working link. */
struct graph_port *graph_far_end(const struct graph *,
                                 const struct graph_port *near);

/* Recomputes everything, in O(links log links).  The functions below, and the
 * members that it sets, tell of the graph as it was then.  They stay good
 * until a node is removed. */
void graph_update(struct graph *);
bool graph_is_outdated(const struct graph *);

/* One end of each link that is up, in an order that all agents share.  Links
 * inside areas come first. */
struct graph_port *const *graph_links(const struct graph *, size_t *n);

/* Changes when an attachment in the node's network starts or stops. */
uint64_t graph_active_lans(const struct graph *, const struct graph_node *);

bool graph_has_lans(const struct graph *);

/* Whether an attachment in the node's network is about to start. */
bool graph_has_elected_spare(const struct graph *, const struct graph_node *);

/* Whether an attachment that lost the election has yet to step down. */
bool graph_has_deposed(const struct graph *, const struct graph_node *);
size_t graph_count_attachments(const struct graph *, uint64_t id);

/* Changes when a switch, its agent, a spare or a blocked port joins or leaves
 * that network. */
uint64_t graph_members(const struct graph *, const struct graph_node *);

/* Whether two LANs in the node's network may really be one, whose attachments
 * disagree for now about who is on it.  The tree may then hold a loop. */
bool graph_may_hide_lan(const struct graph *, const struct graph_node *);

static inline bool
same_island(const struct graph_node *a, const struct graph_node *b)
{
    return a == b || (a->island == b->island && a->island != UINT32_MAX);
}

static inline bool
same_network(const struct graph_node *a, const struct graph_node *b)
{
    return a == b || (a->network == b->network && a->network != UINT32_MAX);
}

#endif /* fabric/graph.h */
