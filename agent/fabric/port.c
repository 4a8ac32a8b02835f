#include <config.h>

#include "fabric/port.h"

#include "fabric/announce.h"
#include "fabric/flood.h"
#include "fabric/gossip.h"
#include "fabric/hold.h"
#include "fabric/hosts.h"
#include "fabric/inquiry.h"
#include "fabric/path.h"
#include "fabric/route.h"
#include "hash.h"
#include "openvswitch/vlog.h"
#include "vlan-bitmap.h"

VLOG_DEFINE_THIS_MODULE(fabric);

#define MAX_PORTS 8192 /* On one switch. */
#define DEFAULT_MBPS 1000

/* Packets between two readings of a link's counters that show it to be busy
 * with more than messages. */
#define BUSY_PACKETS 50

/* Milliseconds in which a healthy switch answers, and for which one that does
 * not is given the benefit of the doubt. */
#define ANSWER_TIME 50
#define MAX_EXCUSE 5000

#define PORT_FMT "%016" PRIx64 " port %s"
#define PORT_ARGS(PORT) (PORT)->sw->node->id.dpid, (PORT)->name

struct fabric_port *
port_find_slow(const struct fabric_switch *sw, uint32_t number)
{
    struct fabric_port *port;

    HMAP_FOR_EACH_WITH_HASH (port, hmap_node, hash_int(number, 0),
                             &sw->ports) {
        if (port_number(port) == number) {
            return port;
        }
    }
    return NULL;
}

static struct fabric_port *
port_create(struct fabric_switch *sw, ofp_port_t number)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port = xzalloc(sizeof *port);

    port->sw = sw;
    port->number = number;
    neighbors_init(&port->neighbors, sw->node->id, port_number(port),
                   fabric_random(fabric));
    hmap_insert(&sw->ports, &port->hmap_node, hash_int(port_number(port), 0));
    if (port_number(port) < N_DIRECT_PORTS) {
        sw->direct_ports[port_number(port)] = port;
    }
    if (hmap_count(&sw->ports) > fabric->allocated_outputs) {
        fabric->outputs =
            x2nrealloc(fabric->outputs, &fabric->allocated_outputs,
                       sizeof *fabric->outputs);
    }
    return port;
}

void
port_destroy(struct fabric_port *port)
{
    struct fabric_switch *sw = port->sw;

    hold_drop(port);
    hosts_detach_port(port);
    hmap_remove(&sw->ports, &port->hmap_node);
    if (port_number(port) < N_DIRECT_PORTS) {
        sw->direct_ports[port_number(port)] = NULL;
    }
    neighbors_destroy(&port->neighbors);
    bitmap_free(port->vlans.trunks);
    free(port->name);
    free(port);
}

void
port_remove_arriving_rules(struct fabric_port *port)
{
    struct rule_filter arriving = {
        .match = {.fields = MATCH_IN_PORT, .in_port = port->number},
        .out_port = OFPP_ANY,
    };

    port->sw->sink->remove_rules(port->sw->sink, &arriving);
}

void
port_remove_rules(struct fabric_port *port)
{
    struct rule_filter leaving = {.out_port = port->number};

    port->cleared_at = port->sw->fabric->now;
    port->sw->sink->remove_rules(port->sw->sink, &leaving);
    port_remove_arriving_rules(port);
}

static void
send_message(struct fabric_port *port, struct message *msg, bool link_local)
{
    struct fabric *fabric = port->sw->fabric;
    struct output output = {port->number, SAME_VLAN};
    uint8_t frame[MESSAGE_MAX_SIZE];
    struct packet packet;

    msg->link_local = link_local;
    neighbors_stamp(&port->neighbors, msg, fabric->now);
    packet_parse(&packet, frame, message_encode(msg, &fabric->key, frame),
                 OFPP_CONTROLLER);
    port->sw->sink->send_packet(port->sw->sink, &packet, &output, 1);
    fabric->counters[FABRIC_MESSAGES_SENT]++;
}

void
port_send(struct fabric_port *port, struct message *msg)
{
    send_message(port, msg, port->role == ROLE_LINK);
}

static void
send_hello(struct fabric_port *port, bool link_local)
{
    const struct fabric *fabric = port->sw->fabric;
    struct message msg = {.type = MESSAGE_HELLO};

    msg.hello.mbps = port->mbps;
    msg.hello.digest = graph_digest(fabric->graph, port->sw->node);
    ovs_strlcpy(msg.hello.label, fabric->label, sizeof msg.hello.label);
    send_message(port, &msg, link_local);
}

/* Lets neighbours tell a dead agent from a dead link. */
static void
add_reflector(struct fabric_switch *sw)
{
    struct output back = {OFPP_IN_PORT, SAME_VLAN};
    struct fabric_rule rule = {
        .match.fields = MATCH_ETH_SRC | MATCH_ETH_DST | MATCH_ETH_TYPE,
        .match.src = MESSAGE_PING_ADDR,
        .match.dst = MESSAGE_LINK_ADDR,
        .match.eth_type = htons(ETH_TYPE_LLDP),
        .priority = PRIORITY_REFLECT,
        .set_src = MESSAGE_PONG_ADDR,
        .outputs = &back,
        .n_outputs = 1,
    };

    sw->sink->add_rule(sw->sink, &rule);
    sw->has_reflector = true;
}

static void
log_role(const struct fabric_port *port, enum port_role old)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);
    const struct neighbors *n = &port->neighbors;

    if (port->sw->resuming) {
        return;
    } else if (n->role == ROLE_LOOPED) {
        VLOG_WARN_RL(&rl,
                     PORT_FMT " is cabled to port %" PRIu32
                              " of the same switch: blocked",
                     PORT_ARGS(port), n->peer_port);
    } else if (n->role == ROLE_ONE_WAY) {
        VLOG_WARN_RL(&rl,
                     PORT_FMT " hears a switch that cannot hear it: "
                              "blocked",
                     PORT_ARGS(port));
    } else if (n->role == ROLE_SILENT) {
        VLOG_WARN_RL(&rl, PORT_FMT " has carrier but no answer: blocked",
                     PORT_ARGS(port));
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

/* Returns true if the port's entry in the switch record changed. */
static bool
update_entry(struct fabric_port *port)
{
    const struct neighbors *n = &port->neighbors;
    const struct view_port old = port->entry;
    struct view_port *new = &port->entry;

    *new = (struct view_port){0};
    if (port->role == ROLE_LINK) {
        new->kind = n->unattended ? VIEW_PORT_LINK_UNATTENDED : VIEW_PORT_LINK;
        new->peer = n->peer;
        new->peer_port = n->peer_port;
        new->flows = old.flows;
        new->kbps = old.kbps;
    } else if (port->role == ROLE_LAN) {
        new->kind = port->active ? VIEW_PORT_LAN_ACTIVE : VIEW_PORT_LAN_SPARE;
        new->lan = n->lan;
    } else {
        return old.mbps != 0;
    }
    new->port_no = port_number(port);
    new->mbps = port->mbps;
    return new->kind != old.kind || new->mbps != old.mbps
           || new->lan != old.lan || new->peer_port != old.peer_port
           || !graph_id_equals(new->peer, old.peer);
}

static void
update_hosts(struct fabric_port *port)
{
    if (port_is_edge(port) || port->role == ROLE_LISTENING) {
        hosts_attach_port(port);
    } else {
        hosts_clear_port(port);
    }
}

/* Whether the switch's record, which may be a previous agent's, has the port
 * as an active attachment to the LAN that it is on now, and the other
 * attachments have not replaced it. */
static bool
was_left_active(const struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;

    fabric_sync(fabric, true);

    const struct graph_port *recorded =
        graph_find_port(port->sw->node, port_number(port));
    return recorded && recorded->view.kind == VIEW_PORT_LAN_ACTIVE
           && recorded->view.lan == port->neighbors.lan && recorded->in_tree
           && graph_count_attachments(fabric->graph, recorded->view.lan) > 1;
}

static void
change_role(struct fabric_port *port)
{
    struct fabric_switch *sw = port->sw;
    enum port_role old = port->role;
    enum port_role new = port->neighbors.role;
    bool learned = (port->has_hosts
                    && host_table_site_count(&sw->fabric->hosts, port->site));
    bool is_first = old == ROLE_DOWN || old == ROLE_LISTENING;
    bool active = new == ROLE_LAN
                  && (old == ROLE_HOST || (is_first && was_left_active(port)));

    log_role(port, old);
    port->role = new;
    port->changed_at = sw->fabric->now;
    port->was_lan = new == ROLE_LAN || (port->was_lan && new != ROLE_DOWN);
    port->active = active;
    port->cleared = false;
    port->activate_at = 0;
    port->in_tree = false;
    port->flood_until = 0;
    flood_review(port); /* After a short flap the graph has not changed. */
    update_hosts(port);
    if (old == ROLE_LISTENING && learned && port_is_edge(port)) {
        hosts_publish_port(port);
    }
    if (new == ROLE_LINK && !sw->has_reflector) {
        add_reflector(sw);
    }

    /* News that can wait leaves the switches free for the flows that moved. */
    bool urgent = old == ROLE_LINK && !path_fail_over(port);
    if (update_entry(port)) {
        gossip_record_changed(sw, urgent);
    }

    /* Rules from before a restart stay, unless the port proves unusable. */
    bool keeps_rules = (is_first ? new == ROLE_LISTENING || new == ROLE_LINK
                                       || new == ROLE_LAN || new == ROLE_HOST
                                 : old != ROLE_LINK &&port_is_edge(port));
    if (urgent) {
        /* Sends its flows another way before their rules go. */
        fabric_sync(sw->fabric, true);
    }
    if (!keeps_rules) {
        path_port_lost(port);
        port_remove_rules(port);
    }
    if (port->n_held) {
        fabric_wake_at(sw->fabric, sw->fabric->now);
    }
}

void
port_set_active(struct fabric_port *port, bool active)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);

    VLOG_INFO_RL(&rl, PORT_FMT " is now %s attachment to its legacy LAN",
                 PORT_ARGS(port), active ? "the active" : "a spare");
    port->active = active;
    port->cleared = false;
    update_hosts(port);
    update_entry(port);
    gossip_record_changed(port->sw, true);
}

/* A switch that is too busy to answer a request passes no hellos either. */
static void
excuse_slow_switch(struct fabric_switch *sw)
{
    long long int until = MIN(sw->fabric->now, sw->asked_at + MAX_EXCUSE);
    struct fabric_port *port;

    if (sw->asked_at && until > sw->excused_until) {
        HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
            neighbors_excuse(&port->neighbors, until - sw->excused_until);
        }
        sw->excused_until = until;
    }
}

static void
check_switch(struct fabric_switch *sw)
{
    if (sw->answers && !sw->asked_at) {
        sw->asked_at = sw->fabric->now;
        sw->excused_until = sw->asked_at + ANSWER_TIME;
        sw->sink->request_port_stats(sw->sink);
    }
}

void
port_run(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    struct neighbors_due due = {.deadline = LLONG_MAX};

    excuse_slow_switch(port->sw);
    if (!port->host_only) {
        due = neighbors_run(&port->neighbors, fabric->now);
    }
    fabric->counters[FABRIC_UNANSWERED] += due.n_unanswered;

    /* First, so that a new peer confirms us before anything else comes. */
    if (due.link_hello) {
        send_hello(port, true);
    }
    if (due.lan_hello) {
        send_hello(port, false);
    }
    if (due.ping) {
        send_message(port, &(struct message){.type = MESSAGE_PING}, true);
    }
    if (due.link_hello
        && neighbors_await_news(&port->neighbors, fabric->now)) {
        check_switch(port->sw);
    }

    if (port->role != port->neighbors.role) {
        change_role(port);
    } else if (update_entry(port)) {
        gossip_record_changed(port->sw, false);
    }
    port->next_run = due.deadline;
    fabric_wake_at(fabric, due.deadline);
}

void
port_hurry(struct fabric_port *port)
{
    neighbors_hurry(&port->neighbors);
    fabric_schedule(port->sw->fabric, &port->next_run, port->sw->fabric->now);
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
        bool sync = (verdict != NEIGHBORS_IGNORE && msg->type == MESSAGE_HELLO
                     && gossip_needs_sync(port, peer, msg->hello.digest,
                                          verdict == NEIGHBORS_CONFIRM));

        port_run(port);
        if (sync) {
            gossip_send_all(port);
        }
    } else if (verdict == NEIGHBORS_IGNORE) {
        return;
    } else if (msg->type == MESSAGE_SWITCHES) {
        gossip_receive(port, &msg->switches);
    } else if (port->role != ROLE_LINK) {
        return;
    } else if (msg->type == MESSAGE_HOSTS) {
        announce_receive(port, msg);
    } else if (msg->type == MESSAGE_PATH) {
        path_receive(port, &msg->path);
    } else {
        inquiry_receive(port, msg);
    }
    if (!ovs_list_is_empty(&port->sw->held)) {
        fabric_wake_at(fabric, fabric->now);
    }
}

bool
port_receive(struct fabric_port *port, const struct packet *packet)
{
    const struct message_key *key = &port->sw->fabric->key;
    struct message msg;
    enum message_status status =
        message_decode(packet->data, packet->size, key, &msg);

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

        neighbors_saw_stranger(&port->neighbors, port->sw->fabric->now);
        if (port->role != port->neighbors.role) {
            port_run(port);
        }

        /* To the sender we are a legacy LAN.  If each side were that to the
         * other, they could block different cables and lose both. */
        if (!message_outranks(packet->data, key)) {
            port_hurry(port);
        } else if (!packet_is_link_local(packet)) {
            flood_foreign_message(port, packet);
        }
    }
    return true;
}

static void
copy_vlans(struct port_vlans *to, const struct port_vlans *from)
{
    bitmap_free(to->trunks);
    *to = *from;
    to->trunks = vlan_bitmap_clone(from->trunks);
}

static bool
same_vlans(const struct port_vlans *a, const struct port_vlans *b)
{
    return a->mode == b->mode && a->tag == b->tag
           && vlan_bitmap_equal(a->trunks, b->trunks);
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
    } else if (sw->resuming) {
        neighbors_resume(&port->neighbors, recorded ? &recorded->view : NULL,
                         now);
        if (recorded) {
            port->entry = recorded->view;
        }
    } else {
        neighbors_listen(&port->neighbors, now);
    }
}

void
fabric_port_update(struct fabric_switch *sw, const struct port_info *info,
                   long long int now)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(info->number));
    bool is_new = !port;

    fabric_set_time(sw->fabric, now);
    if (is_new) {
        if (hmap_count(&sw->ports) >= MAX_PORTS) {
            return;
        }
        port = port_create(sw, info->number);
    }

    bool restart = port->up != info->up || port->host_only != info->host_only;
    bool new_vlans = !is_new && !same_vlans(&port->vlans, &info->vlans);

    free(port->name);
    port->name = xstrdup(info->name);
    port->up = info->up;
    port->host_only = info->host_only;
    port->mbps =
        (info->speed ? MIN(DIV_ROUND_UP(info->speed, 1000000), UINT32_MAX)
                     : DEFAULT_MBPS);
    copy_vlans(&port->vlans, &info->vlans);

    if (new_vlans) {
        hosts_clear_port(port);
        update_hosts(port);
        path_port_lost(port);
        port_remove_rules(port);
    } else if (is_new && !port->up) {
        /* It may have gone down while the switch had no agent. */
        hosts_clear_port(port);
        if (!sw->resuming) {
            /* A survey sees to the rest, when it can tell the neighbours. */
            struct rule_filter from_hosts = {.out_port = port->number,
                                             .tag_mask = TAG_FROM_LINK};

            sw->sink->remove_rules(sw->sink, &from_hosts);
        }
    }
    if (restart) {
        start(port);
    }
    port_run(port);
}

void
fabric_port_remove(struct fabric_switch *sw, ofp_port_t number,
                   long long int now)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(number));

    if (port) {
        fabric_set_time(sw->fabric, now);
        port->up = false;
        start(port);
        port_run(port);
        port_destroy(port);
    }
}

void
fabric_port_stats(struct fabric_switch *sw, ofp_port_t number,
                  const struct traffic *rx, const struct traffic *tx,
                  long long int now)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(number));

    fabric_set_time(sw->fabric, now);
    excuse_slow_switch(sw);
    sw->asked_at = 0;
    sw->answers = true;
    if (port) {
        if (port->rx.packets
            && rx->packets > port->rx.packets + BUSY_PACKETS) {
            neighbors_saw_traffic(&port->neighbors, now);
        }
        port->rx = *rx;
        port->tx = *tx;
    }
}
