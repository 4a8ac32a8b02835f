/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/roles.h"

#include "fabric/entry.h"
#include "fabric/exchange.h"
#include "fabric/hosts.h"
#include "fabric/inquiry.h"
#include "fabric/lan.h"
#include "fabric/learn.h"
#include "fabric/lsdb.h"
#include "fabric/port.h"
#include "fabric/search.h"
#include "openvswitch/vlog.h"
#include "vlan-bitmap.h"

VLOG_DEFINE_THIS_MODULE(fabric);

#define DEFAULT_MBPS 1000

/* Milliseconds.  A switch that is only slow to answer looks one-way too. */
#define ONE_WAY_PATIENCE 2000

static void
warn_if_blocked(struct fabric_port *port)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);

    if (port->warned || !port_role_is_blocked(port->role)
        || (port->role == ROLE_ONE_WAY
            && port->sw->fabric->now < MAX(port->changed_at + ONE_WAY_PATIENCE,
                                           port->sw->fabric->updated_at
                                               + ONE_WAY_PATIENCE / 2))) {
        return;
    }
    port->warned = true;
    if (port->role == ROLE_LOOPED) {
        VLOG_WARN_RL(&rl,
                     PORT_FMT " is cabled to port %" PRIu32
                              " of the same switch: blocked",
                     PORT_ARGS(port), port->neighbors.peer_port);
    } else {
        VLOG_WARN_RL(&rl, PORT_FMT " %s: blocked", PORT_ARGS(port),
                     port->role == ROLE_ONE_WAY
                         ? "hears a switch that cannot hear it"
                         : "has carrier but no answer");
    }
}

static void
log_role(const struct fabric_port *port, enum port_role old)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);
    static struct vlog_rate_limit debug_rl = VLOG_RATE_LIMIT_INIT(600, 600);
    const struct neighbors *n = &port->neighbors;

    VLOG_DBG_RL(&debug_rl,
                PORT_FMT ": %s -> %s (%s, %" PRIuSIZE " in earshot)",
                PORT_ARGS(port), port_role_to_string(old),
                port_role_to_string(n->role),
                !port->up            ? "no carrier"
                : port->host_only    ? "pinned"
                : port->sw->resuming ? "as its previous agent had it"
                : old == ROLE_DOWN   ? "carrier came up"
                                     : "by hellos",
                n->n_peers);
    if (port->sw->resuming) {
        return;
    } else if (n->role == ROLE_LINK) {
        VLOG_INFO_RL(&rl, PORT_FMT " leads to %016" PRIx64 " port %" PRIu32,
                     PORT_ARGS(port), n->peer.dpid, n->peer_port);
    } else if (n->role == ROLE_LAN) {
        VLOG_INFO_RL(&rl, PORT_FMT " is attached to a legacy LAN",
                     PORT_ARGS(port));
    } else if (old == ROLE_LINK || old == ROLE_LAN) {
        VLOG_INFO_RL(&rl, PORT_FMT " was a %s port and is now %s",
                     PORT_ARGS(port), port_role_to_string(old),
                     port_role_to_string(n->role));
    }
}

static void
update_role(struct fabric_port *port)
{
    struct fabric_switch *sw = port->sw;
    enum port_role old = port->role;
    enum port_role new = port->neighbors.role;

    if (new != old) {
        log_role(port, old);
        port->role = new;
        port->changed_at = sw->fabric->now;
        port->warned = false;
        switch_changed(sw);

        /* Rules from before a restart stay, unless the port proves unusable.
         */
        if (old == ROLE_LINK || port_role_is_blocked(new)
            || (old == ROLE_LISTENING && new == ROLE_DOWN)) {
            port_remove_flows(port);
            port->was_edge = false;
        }
        if (old == ROLE_LINK) {
            sw->held_until = 0;
        }
    }
    warn_if_blocked(port);
    lan_update_port(port, old);
    entry_update(port, old == ROLE_LINK || new == ROLE_LAN);
}

static void
send_hello(struct fabric_port *port, bool link_local)
{
    struct message msg = {.type = MESSAGE_HELLO};

    msg.hello.digest = lsdb_digest(port->sw->fabric->lsdb, port->sw->node);
    port_send_to(port, &msg, link_local);
}

void
roles_run(struct fabric_port *port)
{
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    struct neighbors_due due = {.deadline = LLONG_MAX};
    bool hurried = port->neighbors.owes_lan_ping;

    bool is_slow = ports_excuse_slow_switch(sw);
    port->neighbors.lag = switch_lag(sw);
    port->neighbors.beat = fabric->beat;
    if (!port->host_only) {
        due = neighbors_run(&port->neighbors, is_slow, fabric->now);
    }
    fabric->counters[FABRIC_UNANSWERED] += due.n_unanswered;

    /* First, so that a new peer confirms us before anything else comes. */
    if (due.link_hello) {
        send_hello(port, true);
    }
    if (due.lan_hello) {
        send_hello(port, false);
    }
    if (due.link_ping) {
        port_send_to(port, &(struct message){.type = MESSAGE_PING}, true);
    }
    if (due.lan_ping) {
        port_send_to(port, &(struct message){.type = MESSAGE_PING}, false);
    }

    /* Silence may be the switch's own, or that of a link that is full. */
    if (!sw->n_barriers
        && ((due.lan_ping && hurried)
            || (due.link_hello
                && neighbors_await_news(&port->neighbors, fabric->now)))) {
        if (due.link_ping && port->role == ROLE_LINK) {
            sw->sink->request_port_stats(sw->sink);
        }
        switch_send_barrier(sw);
    }

    update_role(port);
    port->next_run = due.deadline;
    fabric_wake_at(fabric, due.deadline);
}

static void
count_refusal(struct fabric_port *port, enum fabric_counter counter)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);

    port->sw->fabric->counters[counter]++;
    VLOG_WARN_RL(&rl, PORT_FMT " refused an edge message: %s", PORT_ARGS(port),
                 fabric_counter_name(counter));
}

static void
receive_message(struct fabric_port *port, struct message *msg)
{
    struct fabric *fabric = port->sw->fabric;
    struct peer *peer;
    enum neighbors_verdict verdict =
        neighbors_receive(&port->neighbors, msg, fabric->now, &peer);

    if (verdict == NEIGHBORS_REPLAY) {
        count_refusal(port, FABRIC_REPLAYED);
        return;
    }
    fabric->counters[FABRIC_MESSAGES_RECEIVED]++;
    if (msg->type == MESSAGE_HELLO || msg->type == MESSAGE_PING) {
        if (verdict != NEIGHBORS_IGNORE) {
            exchange_compare(port, peer, msg->hello.digest,
                             verdict == NEIGHBORS_CONFIRM);
        }
        roles_run(port);
    } else if (verdict == NEIGHBORS_IGNORE) {
        return;
    } else if (msg->type == MESSAGE_PAGES || msg->type == MESSAGE_SUMMARY) {
        exchange_receive(port, msg);
    } else if (msg->type == MESSAGE_UNKNOWN) {
        search_expect_floods(port->sw,
                             host_key(msg->unknown.mac, msg->unknown.vlan));
    } else if (port->role == ROLE_LINK) {
        inquiry_receive(port, msg);
    }
}

bool
roles_receive(struct fabric_port *port, const struct packet *packet)
{
    struct fabric *fabric = port->sw->fabric;
    struct message msg;
    enum message_status status =
        message_decode(packet->data, packet->size, &fabric->key, &msg);

    if (status == MESSAGE_NOT_OURS) {
        return false;
    } else if (port->host_only) {
        count_refusal(port, FABRIC_ON_HOST_PORT);
    } else if (status == MESSAGE_OK) {
        receive_message(port, &msg);
    } else if (status == MESSAGE_MALFORMED) {
        count_refusal(port, FABRIC_MALFORMED);
    } else if (status == MESSAGE_FORGED) {
        count_refusal(port, FABRIC_FORGED);
    } else {
        count_refusal(port, status == MESSAGE_OTHER_KEY
                                ? FABRIC_OTHER_KEY
                                : FABRIC_OTHER_VERSION);
        learn_saw_stranger(port);
        neighbors_saw_stranger(&port->neighbors, fabric->now);
        if (port->role != port->neighbors.role) {
            roles_run(port);
        }
    }
    return true;
}

static bool
same_vlans(const struct port_vlans *a, const struct port_vlans *b)
{
    return a->mode == b->mode && a->tag == b->tag
           && vlan_bitmap_equal(a->trunks, b->trunks);
}

static void
set_vlans(struct fabric_port *port, const struct port_vlans *vlans)
{
    int untagged = port_vlans_admit(vlans, UNTAGGED);
    bool has_native = vlans->mode == VLAN_MODE_ACCESS
                      || vlans->mode == VLAN_MODE_NATIVE_UNTAGGED;

    bitmap_free(port->vlans.trunks);
    port->vlans = *vlans;
    port->vlans.trunks = vlan_bitmap_clone(vlans->trunks);
    port->neighbors.untagged_in = untagged < 0 ? UNTAGGED : untagged;
    port->neighbors.untagged_out = has_native                   ? vlans->tag
                                   : port_vlans_carry(vlans, 0) ? 0
                                                                : UNTAGGED;
}

static void
start(struct fabric_port *port)
{
    const struct fabric_switch *sw = port->sw;
    const struct graph_port *recorded =
        graph_find_port(sw->node, port_number(port));
    long long int now = sw->fabric->now;

    if (!port->up) {
        neighbors_stop(&port->neighbors);
    } else if (port->host_only) {
        neighbors_resume(&port->neighbors, NULL, now);
    } else if (sw->resuming && !(recorded && recorded->record.blocked)) {
        neighbors_resume(&port->neighbors, recorded ? &recorded->view : NULL,
                         now);
    } else {
        neighbors_listen(&port->neighbors, now);
    }
}

void
roles_update_port(struct fabric_switch *sw, const struct port_info *info)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(info->number));
    bool is_new = !port;

    if (is_new && !(port = port_create(sw, info->number))) {
        return;
    }

    bool restart = port->up != info->up || port->host_only != info->host_only;
    bool new_vlans = !is_new && !same_vlans(&port->vlans, &info->vlans);

    free(port->name);
    port->name = xstrdup(info->name);
    port->up = info->up;
    port->host_only = info->host_only;
    port->no_flood = info->no_flood;
    port->all_reports = info->all_reports;
    sw->memberships_changed |= port->all_groups != info->all_groups;
    port->all_groups = info->all_groups;
    port->mbps =
        (info->speed ? MIN(DIV_ROUND_UP(info->speed, 1000000), UINT32_MAX)
                     : DEFAULT_MBPS);
    set_vlans(port, &info->vlans);

    if (new_vlans) {
        hosts_clear_port(port, false);
        port_remove_flows(port);
    }
    if (restart) {
        start(port);
    }
    roles_run(port);
    exchange_record_changed(sw, false);
    switch_changed(sw);
}

void
roles_check_resumed(struct fabric_switch *sw)
{
    struct fabric_port *port;

    if (!sw->resumed || sw->ready) {
        return;
    }
    PORT_FOR_EACH(port, sw)
    {
        if (port->is_edge && !port_was_edge(port)) {
            neighbors_listen(&port->neighbors, sw->fabric->now);
            roles_run(port);
        }
    }
}

void
roles_remove_port(struct fabric_port *port)
{
    port->up = false;
    start(port);
    roles_run(port);
    hold_drop(port);
    switch_changed(port->sw);
    port_destroy(port);
}
