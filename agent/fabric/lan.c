#include <config.h>

#include "fabric/lan.h"

#include "dp-packet.h"
#include "fabric/announce.h"
#include "fabric/flood.h"
#include "fabric/hosts.h"
#include "fabric/path.h"
#include "fabric/port.h"

/* In milliseconds. */
#define ACTIVATION_DELAY 300
#define DISPUTE_INTERVAL 50
#define TEACHING_DELAY 50
#define LESSON_INTERVAL 500
#define STRAY_INTERVAL 50

/* Bridges do not acknowledge, so they are told more than once. */
#define N_LESSONS 3

/* Bridges flood for, or relearn by themselves, any hosts beyond these. */
#define MAX_TAUGHT 4096

static bool
peers_agree(const struct fabric_port *port)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct neighbors *n = &port->neighbors;

    for (size_t i = 0; i < n->n_peers; i++) {
        const struct peer *peer = &n->peers[i];
        const struct graph_node *node = graph_find(fabric->graph, peer->id);
        const struct graph_port *far =
            node ? graph_find_port(node, peer->port_no) : NULL;

        if (peer_is_confirmed(peer, fabric->now)
            && (!far || far->view.lan != n->lan)) {
            return false;
        }
    }
    return true;
}

static void
apply_election(struct fabric_port *port, const struct graph_port *recorded)
{
    struct fabric *fabric = port->sw->fabric;
    bool agreed = peers_agree(port);

    if (port->active) {
        if (recorded->in_tree) {
            return;
        }
        port_set_active(port, false);
    } else if (agreed && recorded->in_tree) {
        if (!port->activate_at) {
            port->activate_at = fabric->now + ACTIVATION_DELAY;
            fabric_wake_at(fabric, port->activate_at);
        }
        return;
    } else if (!agreed) {
        port->activate_at = 0;
        return;
    }

    port->activate_at = 0;
    if (!port->cleared) {
        port->cleared = true;
        path_port_lost(port);
        port_remove_rules(port);
    }
}

void
lan_review(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));

    if (port->role == ROLE_LAN && recorded && recorded->view.lan
        && recorded->view.lan == port->entry.lan) {
        apply_election(port, recorded);
    } else {
        port->activate_at = 0;
    }

    uint64_t signature =
        hosts_site_signature(fabric, port->sw->node, port_number(port));
    if (signature != port->taught) {
        bool was_lan = port->taught && port->taught != SITE_LINK;

        port->taught = signature;
        if (port->role == ROLE_LAN || was_lan) {
            port->lessons = N_LESSONS;
            port->teach_at = fabric->now + TEACHING_DELAY;
            fabric_wake_at(fabric, port->teach_at);
        }
    }
}

/* Sends a frame from the host, as a bond does when it fails over. */
static void
teach_host(struct fabric_port *port, struct eth_addr mac, uint16_t vlan)
{
    if (port_vlans_carry(&port->vlans, vlan)) {
        struct output output = port_output(port, vlan);
        struct dp_packet rarp;
        struct packet packet;

        dp_packet_init(&rarp, 0);
        compose_rarp(&rarp, mac);
        packet_parse(&packet, dp_packet_data(&rarp), dp_packet_size(&rarp),
                     OFPP_CONTROLLER);
        port->sw->sink->send_packet(port->sw->sink, &packet, &output, 1);
        dp_packet_uninit(&rarp);
    }
}

static void
teach_all_hosts(struct fabric_port *port)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct host *host;
    size_t position = 0;
    size_t n = 0;

    while (n < MAX_TAUGHT
           && (host = host_table_next(&fabric->hosts, &position))) {
        const struct site *site = &fabric->sites[host->site];

        if (site->port != port && same_island(site->node, port->sw->node)) {
            teach_host(port, host_mac(host), host_vlan(host));
            n++;
        }
    }
}

void
lan_teach(struct fabric_port *port, const struct message_host *hosts, size_t n)
{
    const struct fabric_switch *sw = port->sw;

    for (size_t i = 0; port->role == ROLE_LAN && port->active && i < n; i++) {
        const struct host *ours = hosts_find_at(
            sw->fabric, sw->node, host_key(hosts[i].mac, hosts[i].vlan));

        /* It may have come to this LAN while the message was under way. */
        if ((!ours || sw->fabric->sites[ours->site].port != port)
            && (hosts[i].port_no != port_number(port)
                || !graph_id_equals(hosts[i].id, sw->node->id))) {
            teach_host(port, hosts[i].mac, hosts[i].vlan);
        }
    }
}

void
lan_saw_stray(const struct frame *frame)
{
    struct fabric_port *port = frame->port;
    struct fabric *fabric = port->sw->fabric;
    const struct host *host = hosts_find(
        fabric, port->sw->node, host_key(frame->packet->dst, frame->vlan));

    if (host && port->cleared && fabric->now >= port->next_stray) {
        struct message_host place = hosts_describe(fabric, host);

        port->next_stray = fabric->now + STRAY_INTERVAL;
        announce_teach(port->sw, &place, 1);
    }
}

void
lan_review_switch(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    uint64_t active_lans = graph_active_lans(fabric->graph, sw->node);

    if (active_lans != sw->active_lans && active_lans && fabric->has_foreign) {
        fabric_schedule(fabric, &sw->next_offer,
                        fabric->now + LESSON_INTERVAL);
    }
    sw->active_lans = active_lans;
}

/* An attachment in another area may not know of this switch's hosts. */
void
lan_run_switch(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct message_host hosts[MESSAGE_MAX_HOSTS];
    size_t position = 0, n = 0, total = 0;
    const struct host *host;

    if (!fabric_is_due(fabric, sw->next_offer)) {
        return;
    }
    sw->next_offer = LLONG_MAX;
    while (total < MAX_TAUGHT
           && (host = host_table_next(&fabric->hosts, &position))) {
        const struct fabric_port *port = fabric->sites[host->site].port;

        if (port && port->sw == sw && port->role == ROLE_HOST) {
            hosts[n++] = hosts_describe(fabric, host);
            total++;
        }
        if (n == ARRAY_SIZE(hosts)) {
            announce_teach(sw, hosts, n);
            n = 0;
        }
    }
    if (n) {
        announce_teach(sw, hosts, n);
    }
}

/* Attachments agree again when they have all timed out the same hellos.  A
 * dead agent's never do. */
static bool
awaits_other_lan(const struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    fabric_sync(fabric, true);
    if (fabric->now < port->activate_at + HELLO_TIMEOUT
        && graph_may_hide_lan(fabric->graph, port->sw->node)) {
        fabric_wake_at(fabric, fabric->now + DISPUTE_INTERVAL);
        return true;
    }
    return false;
}

void
lan_run(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    if (port->activate_at && fabric_is_due(fabric, port->activate_at)
        && !awaits_other_lan(port)) {
        bool still_elected = port->activate_at;

        port->activate_at = 0;
        if (still_elected && peers_agree(port)) {
            port_set_active(port, true);
        }
    }
    if (port->teach_at && fabric_is_due(fabric, port->teach_at)) {
        port->teach_at = --port->lessons ? fabric->now + LESSON_INTERVAL : 0;
        fabric_wake_at(fabric, port->teach_at ? port->teach_at : LLONG_MAX);
        if (port->role == ROLE_HOST
            || (port_is_edge(port) && peers_agree(port))) {
            teach_all_hosts(port);
        }
    }
}
