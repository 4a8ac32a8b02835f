#include <config.h>

#include "fabric/gossip.h"

#include "fabric/port.h"

/* In milliseconds. */
#define RECORD_DELAY 15
#define RIVAL_DELAY 100 /* Slows two agents that fight over a switch. */
#define SYNC_INTERVAL 1000

/* A record with too many ports for one message. */
struct assembly {
    uint32_t version;
    size_t total;
    size_t n_ports;
    struct view_port ports[];
};

/* Sends records on one port, as many to a message as fit. */
struct sender {
    struct fabric_port *port;
    struct message_batch batch;
};

static void
sender_flush(struct sender *sender)
{
    if (sender->batch.size) {
        struct message msg = {
            .type = MESSAGE_SWITCHES,
            .switches = {sender->batch.data, sender->batch.size},
        };

        port_send(sender->port, &msg);
        sender->batch.size = 0;
    }
}

static void
sender_add(struct sender *sender, const struct graph_node *node)
{
    struct view_port ports[VIEW_MAX_PORTS];
    struct view_switch record;
    size_t offset = 0;

    graph_get_record(node, &record, ports);
    do {
        while (!message_batch_add(&sender->batch, &record, offset)) {
            sender_flush(sender);
        }
        offset += MESSAGE_MAX_PORTS;
    } while (offset < record.n_ports);
}

void
gossip_record_changed(struct fabric_switch *sw, bool urgent)
{
    long long int when = sw->fabric->now + (urgent ? 0 : RECORD_DELAY);

    /* A record from before the ports have been heard would withdraw links
     * that a restart has left intact. */
    if (!urgent) {
        when = MAX(when, sw->up_since + LISTEN_TIME);
    }
    fabric_schedule(sw->fabric, &sw->next_record, when);
}

static void
add_news(struct fabric *fabric, struct graph_node *node, uint64_t source)
{
    node->news_source = source;
    ovs_list_remove(&node->news_node);
    ovs_list_push_back(&fabric->news, &node->news_node);
    fabric_wake_at(fabric, fabric->now);
}

static void
write_record(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct graph_node *node = sw->node;
    struct view_port ports[VIEW_MAX_PORTS];
    struct view_switch record = {
        .id = node->id,
        .version = node->version + 1,
        .ports = ports,
    };
    const struct fabric_port *port;

    ovs_strlcpy(record.label, fabric->label, sizeof record.label);
    ovs_strlcpy(record.agent, fabric->name, sizeof record.agent);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if ((port->role == ROLE_LINK || port->role == ROLE_LAN)
            && record.n_ports < VIEW_MAX_PORTS) {
            ports[record.n_ports++] = port->entry;
        }
    }

    sw->next_record = LLONG_MAX;
    if (!node->label || sw->outranked
        || graph_checksum(&record) != node->checksum) {
        sw->outranked = false;
        graph_set_record(fabric->graph, node, &record);
        add_news(fabric, node, 0);
        sw->unpublished = true;
    }
}

static bool
leads_to_other_agent(const struct fabric_port *port)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct neighbors *n = &port->neighbors;

    for (size_t i = 0; i < n->n_peers; i++) {
        if (peer_is_confirmed(&n->peers[i], fabric->now)) {
            const struct graph_node *node =
                graph_find(fabric->graph, n->peers[i].id);
            if (!node || !node->local) {
                return true;
            }
        }
    }
    return false;
}

static void
send_news(struct fabric_port *port)
{
    struct sender sender = {.port = port};
    const struct graph_node *node;

    LIST_FOR_EACH (node, news_node, &port->sw->fabric->news) {
        if (node->news_source != port->neighbors.session) {
            sender_add(&sender, node);
        }
    }
    sender_flush(&sender);
}

void
gossip_run(struct fabric *fabric)
{
    struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (fabric_is_due(fabric, sw->next_record)) {
            write_record(sw);
        }
    }
    if (ovs_list_is_empty(&fabric->news)) {
        return;
    }

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        struct fabric_port *port;

        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            if (leads_to_other_agent(port)) {
                send_news(port);
            }
        }
    }
    while (!ovs_list_is_empty(&fabric->news)) {
        ovs_list_init(ovs_list_pop_front(&fabric->news));
    }
}

struct graph_node *
gossip_accept(struct fabric *fabric, const struct view_switch *record,
              const struct fabric_port *source)
{
    struct graph_node *node = fabric_add_node(fabric, record->id);
    if (!node || graph_compare_record(node, record) <= 0) {
        return node;
    }

    struct fabric_switch *sw = node->local;
    if (sw && sw->up_since + LISTEN_TIME <= fabric->now) {
        /* Only the version counts: ours is the true record. */
        node->version = record->version;
        sw->outranked = true;
        fabric_schedule(fabric, &sw->next_record, fabric->now + RIVAL_DELAY);
        return node;
    }

    graph_set_record(fabric->graph, node, record);
    add_news(fabric, node, source ? source->neighbors.session : 0);
    if (sw) {
        /* The previous agent's record serves while we listen. */
        gossip_record_changed(sw, false);
    }
    return node;
}

/* An agent that restarts numbers its records afresh.  One of its old records
 * that we have may keep the switch out of our network, and so out of what we
 * exchange.  The agent has to see that one, to outrank it. */
static void
receive_record(struct sender *corrections, const struct view_switch *record)
{
    const struct fabric_port *port = corrections->port;
    const struct graph_node *node =
        gossip_accept(port->sw->fabric, record, port);

    if (node && node->network != port->sw->node->network
        && graph_compare_record(node, record) < 0) {
        sender_add(corrections, node);
    }
}

/* Pieces that come out of order are lost, until the digests show it. */
static void
assemble(struct sender *corrections, struct message_piece *piece)
{
    struct fabric *fabric = corrections->port->sw->fabric;
    struct view_switch *record = &piece->record;
    struct graph_node *node = fabric_add_node(fabric, record->id);
    if (!node) {
        return;
    }

    struct assembly *a = node->assembly;
    if (!piece->offset) {
        a = xrealloc(a, sizeof *a + piece->total * sizeof *a->ports);
        *a = (struct assembly){record->version, piece->total, 0};
        node->assembly = a;
    }
    if (!a || a->version != record->version || a->total != piece->total
        || a->n_ports != piece->offset) {
        return;
    }

    memcpy(&a->ports[a->n_ports], record->ports,
           record->n_ports * sizeof *a->ports);
    a->n_ports += record->n_ports;
    if (a->n_ports == a->total) {
        record->ports = a->ports;
        record->n_ports = a->total;
        receive_record(corrections, record);
        node->assembly = NULL;
        free(a);
    }
}

void
gossip_receive(struct fabric_port *port, struct message_switches *switches)
{
    struct sender corrections = {.port = port};
    struct message_piece piece;

    while (switches->size && message_next_piece(switches, &piece)) {
        if (piece.record.n_ports == piece.total) {
            receive_record(&corrections, &piece.record);
        } else {
            assemble(&corrections, &piece);
        }
    }
    sender_flush(&corrections);
}

bool
gossip_needs_sync(struct fabric_port *port, struct peer *peer, uint64_t digest,
                  bool is_new)
{
    const struct fabric *fabric = port->sw->fabric;
    uint64_t difference = graph_digest(fabric->graph, port->sw->node) ^ digest;

    /* While news is still spreading, the digests keep changing. */
    bool stuck = difference == peer->digests && fabric->now >= peer->next_sync;

    peer->digests = difference;
    if (!difference || !(is_new || stuck)) {
        return false;
    }
    peer->next_sync = fabric->now + (is_new ? LISTEN_TIME : SYNC_INTERVAL);
    return true;
}

void
gossip_send_all(struct fabric_port *port)
{
    const struct fabric_switch *sw = port->sw;
    struct sender sender = {.port = port};

    if (leads_to_other_agent(port)) {
        fabric_sync(sw->fabric, true);
        GRAPH_FOR_EACH (node, sw->fabric->graph) {
            if (node->label && node->network == sw->node->network) {
                sender_add(&sender, node);
            }
        }
        sender_flush(&sender);
    }
}
