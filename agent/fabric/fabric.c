#include <config.h>

#include "fabric/fabric.h"

#include "fabric/announce.h"
#include "fabric/balance.h"
#include "fabric/flood.h"
#include "fabric/gossip.h"
#include "fabric/hold.h"
#include "fabric/hosts.h"
#include "fabric/lan.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "fabric/repeats.h"

/* In milliseconds. */
#define CHORES_INTERVAL 1000
#define NODE_TIMEOUT 60000 /* For the record of a switch that is cut off. */
#define STALL_TIME 200     /* Running this late means that we were stopped. */

/* A record does not list ports that are blocked or still listening, so a
 * switch's next agent takes them for hosts until its hellos are answered. */
#define RESUME_WAIT 20

/* While records pour in, the graph is recomputed at most once in a millisecond
 * for every so many switches. */
#define NODES_PER_MS 32

const char *
fabric_counter_name(enum fabric_counter counter)
{
    static const char *const names[] = {
#define COUNTER(ENUM, NAME, HELP) [FABRIC_##ENUM] = (NAME),
        FABRIC_COUNTERS
#undef COUNTER
    };

    return names[counter];
}

uint64_t
fabric_get_counter(const struct fabric *fabric, enum fabric_counter counter)
{
    return fabric->counters[counter];
}

/* SplitMix64: seeded, so that a simulation can be repeated. */
uint64_t
fabric_random(struct fabric *fabric)
{
    uint64_t x = fabric->random += UINT64_C(0x9e3779b97f4a7c15);

    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

struct fabric *
fabric_create(const struct fabric_config *config, uint64_t seed)
{
    struct fabric *fabric = xzalloc(sizeof *fabric);

    fabric->random = seed;
    fabric->area = fabric_random(fabric);
    fabric->stale = true;
    fabric->deadline = LLONG_MAX;
    fabric->graph = graph_create();
    fabric->repeats = repeats_create();
    ovs_list_init(&fabric->switches);
    ovs_list_init(&fabric->news);
    ovs_list_init(&fabric->inquiries);
    hosts_init(fabric, fabric_random(fabric));
    fabric_configure(fabric, config);
    return fabric;
}

void
fabric_destroy(struct fabric *fabric)
{
    struct fabric_switch *sw;

    if (fabric) {
        LIST_FOR_EACH_SAFE (sw, list_node, &fabric->switches) {
            fabric_switch_down(sw, fabric->now);
        }
        hosts_destroy(fabric);
        graph_destroy(fabric->graph);
        repeats_destroy(fabric->repeats);
        free(fabric->pulled_ports);
        free(fabric->outputs);
        free(fabric);
    }
}

/* Has each flow that starts at the switch set up again by its next frame. */
static void
restart_flows(const struct fabric_switch *sw)
{
    struct fabric_port *port;

    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port->has_hosts) {
            port_remove_arriving_rules(port);
        }
    }
}

void
fabric_configure(struct fabric *fabric, const struct fabric_config *config)
{
    bool new_match = config->match_l4 != fabric->config.match_l4;
    struct fabric_switch *sw;

    message_copy_name(fabric->name, config->name ? config->name : "");
    message_copy_name(fabric->label, config->label ? config->label : "");
    message_key_init(&fabric->key, config->key, config->key_size);
    fabric->config = *config;
    fabric->config.name = fabric->config.label = fabric->config.key = NULL;
    fabric->match_fields = config->match_l4 ? MATCH_L4 : MATCH_L2;
    host_table_set_limit(&fabric->hosts, config->max_hosts);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        gossip_record_changed(sw, false);
        if (new_match) {
            restart_flows(sw);
        }
    }
}

void
fabric_set_time(struct fabric *fabric, long long int now)
{
    long long int expected = MAX(fabric->deadline, fabric->now);

    if (OVS_UNLIKELY(now - STALL_TIME > expected)) {
        struct fabric_switch *sw;
        struct fabric_port *port;

        LIST_FOR_EACH (sw, list_node, &fabric->switches) {
            HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
                neighbors_excuse(&port->neighbors, now - expected);
            }
        }
    }
    fabric->now = MAX(fabric->now, now);
}

struct graph_node *
fabric_add_node(struct fabric *fabric, struct view_id id)
{
    struct graph_node *node = graph_add(fabric->graph, id);

    if (node) {
        node->last_needed = fabric->now;
    }
    if (graph_is_outdated(fabric->graph)) {
        fabric_wake_at(fabric, fabric->next_update);
    }
    return node;
}

static void
update_graph(struct fabric *fabric)
{
    struct fabric_switch *sw;
    struct fabric_port *port;

    graph_update(fabric->graph);
    fabric->next_update =
        fabric->now + (int) graph_size(fabric->graph) / NODES_PER_MS;
    fabric->edges_seqno++;
    fabric->has_remote = fabric->has_foreign = false;
    GRAPH_FOR_EACH (node, fabric->graph) {
        fabric->has_remote |= node->reachable && !node->local;
        fabric->has_foreign |=
            node->reachable && node->id.area != fabric->area;
    }

    hosts_review(fabric);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            flood_review(port);
            lan_review(port);
        }
        lan_review_switch(sw);
        path_review(sw);
    }
}

void
fabric_sync(struct fabric *fabric, bool force)
{
    /* Records go out first, so that a neighbour knows what we know by the
     * time that it hears what we made of it. */
    gossip_run(fabric);
    if (graph_is_outdated(fabric->graph)
        && (force || fabric_is_due(fabric, fabric->next_update))) {
        update_graph(fabric);
    }
}

static void
remove_node(struct fabric *fabric, struct graph_node *node)
{
    hosts_forget_node(fabric, node);
    graph_remove(fabric->graph, node);
}

static void
expire_nodes(struct fabric *fabric)
{
    for (size_t i = 0; i < graph_size(fabric->graph); i++) {
        struct graph_node *node = graph_at(fabric->graph, i);

        if (node && (node->local || node->reachable || node->in_database)) {
            node->last_needed = fabric->now;
        } else if (node && fabric->now > node->last_needed + NODE_TIMEOUT) {
            remove_node(fabric, node);
        }
    }
}

long long int
fabric_run(struct fabric *fabric, long long int now)
{
    struct fabric_switch *sw;
    struct fabric_port *port;

    fabric_set_time(fabric, now);
    if (now < fabric->deadline) {
        return fabric->deadline;
    }
    fabric->deadline = LLONG_MAX;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        sw->resuming = false;
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            if (fabric_is_due(fabric, port->next_run)) {
                port_run(port);
            }
            lan_run(port);
        }
    }
    if (fabric_is_due(fabric, fabric->next_chores)) {
        fabric->next_chores = ROUND_UP(now + 1, CHORES_INTERVAL);
        fabric_wake_at(fabric, fabric->next_chores);
        hosts_age(fabric);
        expire_nodes(fabric);
    }

    fabric_sync(fabric, false);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        hold_run(sw);
        announce_run(sw);
        lan_run_switch(sw);
        if (fabric_is_due(fabric, sw->next_review)) {
            fabric_sync(fabric, true);
            path_review(sw);
        }
        balance_run(sw);
    }
    return fabric->deadline;
}

/* A local switch has a place in the graph, however full others made it. */
static struct graph_node *
add_local_node(struct fabric *fabric, struct view_id id)
{
    struct graph_node *node;

    for (size_t i = graph_size(fabric->graph);
         !(node = fabric_add_node(fabric, id)) && i; i--) {
        struct graph_node *victim = graph_at(fabric->graph, i - 1);

        if (victim && !victim->local) {
            remove_node(fabric, victim);
        }
    }
    ovs_assert(node && !node->local);
    return node;
}

struct fabric_switch *
fabric_switch_up(struct fabric *fabric, uint64_t dpid,
                 struct fabric_sink *sink, long long int now)
{
    struct fabric_switch *sw = xzalloc(sizeof *sw);

    fabric_set_time(fabric, now);
    sw->fabric = fabric;
    sw->sink = sink;
    sw->node = add_local_node(fabric, (struct view_id){fabric->area, dpid});
    sw->salt = fabric_random(fabric);
    sw->up_since = now;

    /* A switch that was away may have been recabled. */
    sw->resuming =
        fabric->publishing && sw->node->label
        && (!sw->node->left_at || now < sw->node->left_at + HELLO_TIMEOUT);
    sw->floods_from = sw->resuming ? now + RESUME_WAIT : 0;
    sw->next_record = sw->next_review = sw->next_offer = LLONG_MAX;
    sw->next_news = sw->next_reminder = LLONG_MAX;
    hmap_init(&sw->ports);
    hmap_init(&sw->routes);
    ovs_list_init(&sw->held);
    ovs_list_push_back(&fabric->switches, &sw->list_node);

    graph_set_local(fabric->graph, sw->node, sw);
    gossip_record_changed(sw, false);
    balance_start(sw);
    fabric_wake_at(fabric, now);
    return sw;
}

void
fabric_switch_yield(struct fabric_switch *sw, long long int now)
{
    fabric_set_time(sw->fabric, now);
    sw->yielded = true;
    hold_run(sw);
}

void
fabric_switch_down(struct fabric_switch *sw, long long int now)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;

    fabric_set_time(fabric, now);
    path_forget_all(sw);
    HMAP_FOR_EACH_SAFE (port, hmap_node, &sw->ports) {
        port_destroy(port);
    }
    graph_set_local(fabric->graph, sw->node, NULL);
    sw->node->left_at = sw->yielded ? 0 : now;

    /* With a database, the switch may be on its way to another agent. */
    if (!fabric->publishing) {
        hosts_forget_node(fabric, sw->node);
    }
    hmap_destroy(&sw->ports);
    hmap_destroy(&sw->routes);
    ovs_list_remove(&sw->list_node);
    free(sw);
    fabric_wake_at(fabric, now);
}
