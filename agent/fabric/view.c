#include <config.h>

#include "fabric/view.h"

#include "fabric/address-table.h"
#include "fabric/gossip.h"
#include "fabric/hosts.h"
#include "fabric/path.h"
#include "fabric/port.h"

/* Milliseconds for the rows to arrive after a break. */
#define CATCH_UP_TIME 1000

static const char *const kind_names[] = {
    [VIEW_PORT_LINK] = "link",
    [VIEW_PORT_LINK_UNATTENDED] = "link-unattended",
    [VIEW_PORT_LAN_ACTIVE] = "lan-active",
    [VIEW_PORT_LAN_SPARE] = "lan-spare",
};

const char *
view_port_kind_to_string(enum view_port_kind kind)
{
    return kind_names[kind];
}

bool
view_port_kind_from_string(const char *name, enum view_port_kind *kind)
{
    for (size_t i = 0; i < ARRAY_SIZE(kind_names); i++) {
        if (!strcmp(name, kind_names[i])) {
            *kind = i;
            return true;
        }
    }
    return false;
}

static struct graph_node *
find_node(const struct fabric *fabric, uint64_t dpid)
{
    return graph_find(fabric->graph, (struct view_id){fabric->area, dpid});
}

static void
move_to_area(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct view_id id = {fabric->area, sw->node->id.dpid};
    struct graph_node *twin = graph_find(fabric->graph, id);
    struct fabric_port *port;

    /* Neighbours may have sent us our own record from before a restart. */
    if (twin) {
        struct view_port ports[VIEW_MAX_PORTS];
        struct view_switch record;

        if (twin->label) {
            graph_get_record(twin, &record, ports);
            graph_set_record(fabric->graph, sw->node, &record);
        }
        hosts_forget_node(fabric, twin);
        graph_remove(fabric->graph, twin);
    }

    path_forget_all(sw);
    graph_rename(fabric->graph, sw->node, id);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        neighbors_rename(&port->neighbors, id);
        port->next_run = 0;
    }
    sw->outranked = true;
    gossip_record_changed(sw, false);
}

void
view_set_area(struct fabric *fabric, uint64_t area, long long int now)
{
    struct fabric_switch *sw;

    if (area != fabric->area) {
        fabric_set_time(fabric, now);
        fabric->area = area;
        GRAPH_FOR_EACH (node, fabric->graph) {
            node->in_database = false;
        }
        LIST_FOR_EACH (sw, list_node, &fabric->switches) {
            move_to_area(sw);
        }
        fabric_wake_at(fabric, now);
    }
}

uint64_t
view_get_area(const struct fabric *fabric)
{
    return fabric->area;
}

void
view_set_stale(struct fabric *fabric, bool stale)
{
    if (fabric->stale && !stale && fabric->was_current) {
        fabric->catching_up_until = fabric->now + CATCH_UP_TIME;
    }
    fabric->was_current |= !stale;
    fabric->stale = stale;
}

void
view_republish(struct fabric *fabric)
{
    struct fabric_switch *sw;

    fabric->publishing = true;
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        sw->unpublished = sw->node->label != NULL;
    }
    hosts_share_all(fabric);
}

static struct fabric_switch *
find_unpublished(const struct fabric *fabric)
{
    struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (sw->unpublished) {
            return sw;
        }
    }
    return NULL;
}

bool
view_has_changes(const struct fabric *fabric)
{
    return fabric->publishing
           && (fabric->share_all || !hmap_is_empty(&fabric->changes)
               || find_unpublished(fabric));
}

bool
view_pull_switch(struct fabric *fabric, struct view_switch *record)
{
    struct fabric_switch *sw = find_unpublished(fabric);

    if (!sw || !fabric->publishing) {
        return false;
    }
    if (!fabric->pulled_ports) {
        fabric->pulled_ports =
            xmalloc(VIEW_MAX_PORTS * sizeof *fabric->pulled_ports);
    }
    sw->unpublished = false;
    graph_get_record(sw->node, record, fabric->pulled_ports);
    return true;
}

/* The newest, but a global one before a link-local one. */
static struct in6_addr
pick_ipv6(const struct fabric *fabric, uint64_t key)
{
    struct in6_addr addresses[ADDRESSES_PER_HOST];
    struct in6_addr best = in6addr_any;
    size_t n = address_table_get(fabric->addresses, key, addresses);

    for (size_t i = 0; i < n; i++) {
        if (!IN6_IS_ADDR_V4MAPPED(&addresses[i])
            && (!in6_is_lla(&addresses[i]) || !ipv6_addr_is_set(&best))) {
            best = addresses[i];
        }
    }
    return best;
}

bool
view_pull_host(struct fabric *fabric, struct view_host *record, bool *gone)
{
    uint64_t dpid, key;

    if (!hosts_pop_change(fabric, &dpid, &key)) {
        return false;
    }

    const struct graph_node *node = find_node(fabric, dpid);
    const struct host *host = node ? hosts_find_at(fabric, node, key) : NULL;
    *record = (struct view_host){
        .dpid = dpid,
        .vlan = host_key_vlan(key),
        .mac = host_key_mac(key),
    };
    *gone = !host || !(host->key & HOST_SHARED);
    if (!*gone) {
        record->port_no = fabric->sites[host->site].port_no;
        record->ipv4 = host->ipv4;
        record->ipv6 = pick_ipv6(fabric, key);
    }
    return true;
}

void
view_push_switch(struct fabric *fabric, const struct view_switch *record,
                 long long int now)
{
    fabric_set_time(fabric, now);

    struct graph_node *node = gossip_accept(fabric, record, NULL);
    if (node) {
        node->in_database = true;
        if (node->local && graph_compare_record(node, record) < 0) {
            node->local->unpublished = true;
        }
    }
}

void
view_push_switch_gone(struct fabric *fabric, uint64_t dpid)
{
    struct graph_node *node = find_node(fabric, dpid);

    if (node) {
        node->in_database = false;
        if (node->local && node->label) {
            node->local->unpublished = true;
        }
    }
}

static bool
is_valid(const struct view_host *record)
{
    return record->vlan <= VLAN_VID_MASK
           && !eth_addr_is_multicast(record->mac);
}

void
view_push_host(struct fabric *fabric, const struct view_host *record,
               long long int now)
{
    struct message_host claim = {
        .id = {fabric->area, record->dpid},
        .port_no = record->port_no,
        .vlan = record->vlan,
        .mac = record->mac,
        .ipv4 = record->ipv4,
    };
    uint64_t key = host_key(record->mac, record->vlan);

    if (!is_valid(record) || hosts_has_change(fabric, record->dpid, key)) {
        return;
    }
    fabric_set_time(fabric, now);
    fabric_sync(fabric, false);

    /* A row of our own switch is news only after a restart.  And after a break
     * a row may be older than what we have heard in band meanwhile. */
    const struct graph_node *node = find_node(fabric, record->dpid);
    bool is_ours = node && node->local;
    bool is_doubtful =
        fabric->stale ? fabric->was_current : now < fabric->catching_up_until;
    struct host *host = is_ours || (node && is_doubtful)
                            ? hosts_find(fabric, node, key)
                            : NULL;
    if (!host) {
        host = hosts_claim(fabric, &claim);
        if (host && ipv6_addr_is_set(&record->ipv6)) {
            hosts_learn_address(fabric, host, &record->ipv6);
        }
    }

    if (host && hosts_is_at(fabric, host, &claim)) {
        hosts_set_shared(fabric, host, true);
    } else if (is_ours) {
        hosts_add_change(fabric, record->dpid, key);
    }
}

void
view_push_host_gone(struct fabric *fabric, const struct view_host *record,
                    long long int now)
{
    const struct graph_node *node = find_node(fabric, record->dpid);
    uint64_t key = host_key(record->mac, record->vlan);
    struct host *host =
        (node && is_valid(record) ? hosts_find_at(fabric, node, key) : NULL);

    fabric_set_time(fabric, now);
    if (!host || !(host->key & HOST_SHARED)) {
        return;
    } else if (node->local) {
        hosts_add_change(fabric, record->dpid, key);
    } else {
        host_table_remove(&fabric->hosts, host);
    }
}

bool
view_switch_is_local(const struct fabric *fabric, uint64_t dpid)
{
    const struct graph_node *node = find_node(fabric, dpid);

    return node && node->local;
}

bool
view_switch_is_alive(struct fabric *fabric, uint64_t dpid)
{
    const struct graph_node *node = find_node(fabric, dpid);

    return node && (node->local || node->reachable);
}

bool
view_are_neighbours(const struct fabric *fabric, uint64_t a, uint64_t b)
{
    const struct graph_node *node = find_node(fabric, a);

    for (size_t i = 0; node && i < node->n_ports; i++) {
        const struct view_port *port = &node->ports[i].view;

        if (!graph_port_is_lan(port)
            && graph_id_equals(port->peer,
                               (struct view_id){fabric->area, b})) {
            return true;
        }
    }
    return false;
}

void
view_for_each_edge(struct fabric *fabric,
                   void (*cb)(const struct view_edge *, void *aux), void *aux)
{
    const struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        for (size_t i = 0; i < sw->node->n_ports; i++) {
            const struct graph_port *port = &sw->node->ports[i];
            const struct graph_node *peer =
                graph_find(fabric->graph, port->view.peer);
            struct view_edge edge = {sw->node->id, fabric->label, port->view,
                                     ""};

            if (graph_port_is_lan(&port->view)) {
                cb(&edge, aux);
            } else if (port->view.peer_port
                       && port->view.peer.area != fabric->area) {
                edge.peer_label = peer && peer->label ? peer->label : "";
                cb(&edge, aux);
            }
        }
    }
}

uint64_t
view_edges_seqno(const struct fabric *fabric)
{
    return fabric->edges_seqno;
}
