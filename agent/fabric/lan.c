/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/lan.h"

#include "fabric/entry.h"
#include "fabric/port.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(lan);

/* In milliseconds. */
#define ACTIVATION_DELAY 300
#define DISPUTE_INTERVAL 50
#define RIVAL_TIME 100 /* For an election among attachments that just met. */

static const struct graph_port *
find_attachment(const struct fabric *fabric, const struct peer *peer)
{
    const struct graph_node *node = graph_find(fabric->graph, peer->id);

    return node ? graph_find_port(node, peer->port_no) : NULL;
}

static bool
peers_agree(const struct fabric_port *port)
{
    const struct fabric *fabric = port->sw->fabric;
    const struct neighbors *n = &port->neighbors;

    for (size_t i = 0; i < n->n_peers; i++) {
        const struct graph_port *far = find_attachment(fabric, &n->peers[i]);

        if (peer_is_confirmed(&n->peers[i], fabric->now)
            && (!far || far->view.lan != n->lan)) {
            return false;
        }
    }
    return true;
}

/* Whether the switch's record, which may be a previous agent's, has the port
 * as an active attachment to the LAN that it is on now, and the other
 * attachments have not replaced it. */
static bool
was_left_active(const struct fabric_port *port)
{
    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));

    return port_was_edge(port) && recorded
           && recorded->view.kind == VIEW_PORT_LAN_ACTIVE
           && recorded->view.lan == port->neighbors.lan && recorded->elected
           && graph_count_attachments(port->sw->fabric->graph,
                                      recorded->view.lan)
                  > 1;
}

void
lan_update_port(struct fabric_port *port, enum port_role old)
{
    struct fabric_switch *sw = port->sw;
    bool on_lan = port->role == ROLE_LAN;
    uint64_t lan = on_lan ? port->neighbors.lan : 0;

    if (port->role != old) {
        port->active =
            on_lan
            && (old == ROLE_HOST ? !port->is_unproven : was_left_active(port));
        port->activate_at = 0;
        port->is_unproven = old == ROLE_LAN && port->role == ROLE_HOST;
    }
    if (on_lan && lan != port->entry.view.lan) {
        port->rival_until = sw->fabric->now + RIVAL_TIME;
        port->has_been_lan = true;
    }
}

static void
set_active(struct fabric_port *port, bool active)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);

    VLOG_INFO_RL(&rl, PORT_FMT " is now %s attachment to its legacy LAN",
                 PORT_ARGS(port), active ? "the active" : "a spare");
    port->active = active;
    port->activate_at = 0;
    entry_update(port, true);
}

static void
review_port(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));

    if (port->role != ROLE_LAN || !recorded
        || recorded->view.lan != port->entry.view.lan) {
        port->activate_at = 0;
    } else if (port->active) {
        if (!recorded->elected) {
            set_active(port, false);
        }
    } else if (!recorded->elected || !peers_agree(port)) {
        port->activate_at = 0;
    } else if (!port->activate_at) {
        port->activate_at = fabric->now + ACTIVATION_DELAY;
        fabric_wake_at(fabric, port->activate_at);

        /* A switch without an agent shows itself only to a ping. */
        port_hurry(port);
    }
}

/* A new link that joins two islands makes a loop with their attachments, until
 * some of those have become spares. */
static void
delay_link(struct fabric_port *port)
{
    const struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    const struct graph_port *link =
        graph_find_port(sw->node, port_number(port));
    bool is_up = port->role == ROLE_LINK && link && link->peer;

    if (is_up && !port->in_graph && (sw->installed || !sw->was_running)
        && (sw->ready || !sw->resumed) && graph_has_lans(fabric->graph)
        && !fabric_is_due(fabric, fabric->merged_at + RIVAL_TIME)) {
        port->closed_until = fabric->merged_at + RIVAL_TIME;
    }
    port->in_graph = is_up;
}

/* The agent that has to step down may be slow, or dead and not yet missed. */
static void
open_link(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    if (graph_has_deposed(fabric->graph, port->sw->node)
        && fabric->now < fabric->merged_at + HELLO_TIMEOUT + TICK) {
        port->closed_until = fabric->now + DISPUTE_INTERVAL;
        fabric_wake_at(fabric, port->closed_until);
    } else {
        port->closed_until = 0;
        switch_changed(port->sw);
    }
}

void
lan_review(struct fabric_switch *sw)
{
    struct fabric_port *port;

    /* A previous agent's rules may use links that the election left out. */
    if (sw->ready && graph_has_elected_spare(sw->fabric->graph, sw->node)) {
        sw->held_until = 0;
    }
    PORT_FOR_EACH(port, sw)
    {
        if (sw->ready) {
            review_port(port);
        }

        /* Or forward to a LAN that another attachment has been given. */
        if (sw->ready && port->role == ROLE_LAN && !port->active
            && port->was_edge) {
            sw->held_until = 0;
        }
        delay_link(port);
    }
}

/* A missing record, or a LAN whose attachments disagree, may hide a loop.
 * They agree again when they have all timed out the same hellos, but a dead
 * agent's never do. */
static bool
awaits_other_lan(const struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    if (graph_is_outdated(fabric->graph)
        || (fabric->now < port->activate_at + HELLO_TIMEOUT
            && (fabric->awaits_record
                || graph_may_hide_lan(fabric->graph, port->sw->node)))) {
        fabric_wake_at(fabric, fabric->now + DISPUTE_INTERVAL);
        return true;
    }
    return false;
}

void
lan_run(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        if (port->closed_until && fabric_is_due(fabric, port->closed_until)) {
            open_link(port);
        }
        if (port->activate_at && fabric_is_due(fabric, port->activate_at)
            && !awaits_other_lan(port)) {
            port->activate_at = 0;
            if (peers_agree(port)) {
                set_active(port, true);
            }
        }
    }
}
