/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/entry.h"

#include "fabric/exchange.h"
#include "fabric/hosts.h"
#include "fabric/multicast.h"
#include "fabric/port.h"

static struct record_port
describe(const struct fabric_port *port)
{
    const struct neighbors *n = &port->neighbors;
    struct record_port entry = {0};
    struct view_port *view = &entry.view;

    if (port->role == ROLE_LAN) {
        view->kind = port->active ? VIEW_PORT_LAN_ACTIVE : VIEW_PORT_LAN_SPARE;
        view->lan = n->lan;
        memcpy(entry.witnessed, n->witnessed, sizeof entry.witnessed);
    } else if (port->role == ROLE_LINK || port->warned) {
        view->kind =
            n->unattended ? VIEW_PORT_LINK_UNATTENDED : VIEW_PORT_LINK;
        view->peer = n->peer;
        view->peer_port = n->peer_port;
        entry.blocked = port->role == ROLE_LINK ? 0 : port->role;
    } else {
        return entry;
    }
    view->port_no = port_number(port);
    view->mbps = port->mbps;
    return entry;
}

static bool
entries_equal(const struct record_port *a, const struct record_port *b)
{
    return a->view.kind == b->view.kind && a->view.mbps == b->view.mbps
           && a->view.lan == b->view.lan
           && a->view.peer_port == b->view.peer_port
           && view_id_equals(a->view.peer, b->view.peer)
           && a->blocked == b->blocked
           && !memcmp(a->witnessed, b->witnessed, sizeof a->witnessed);
}

void
entry_update(struct fabric_port *port, bool urgent)
{
    struct fabric_switch *sw = port->sw;
    struct record_port entry = describe(port);
    bool was_lan = view_port_is_lan(&port->entry.view);
    bool was_edge = port->is_edge;

    port->is_edge =
        port->role == ROLE_HOST || (port->role == ROLE_LAN && port->active);
    if (was_lan != (port->role == ROLE_LAN) && was_edge) {
        hosts_clear_port(port, true);
    } else if (!port->is_edge && (was_edge || port->role != ROLE_LISTENING)) {
        hosts_clear_port(port, was_lan);
    }
    if (port->is_edge != was_edge) {
        multicast_clear_port(port);
        sw->memberships_changed |= port->all_groups;
        switch_changed(sw);
    }
    if (was_edge && !port->is_edge) {
        port_remove_flows(port);
        port->was_edge = false;
        sw->held_until = 0;
    }
    if (!entries_equal(&entry, &port->entry)) {
        port->entry = entry;
        exchange_record_changed(sw, urgent);
        switch_changed(sw);
    }
}
