/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/forward.h"

#include "fabric/learn.h"
#include "fabric/repeats.h"
#include "fabric/search.h"
#include "fabric/table.h"

/* In milliseconds. */
#define CARRIER_WAIT 300 /* A frame can come before news of the carrier. */
#define LISTEN_WAIT 2000
#define START_WAIT 1000
#define QUIET_TIME 60   /* Without a change of topology, for it to settle. */
#define DEMAND_AGE 1000 /* A host that lasts this long was not invented. */

/* A host's third try in a row to resolve an address is flooded, in case the
 * address is no longer where we think. */
#define MIN_RETRY_GAP 100
#define MAX_RETRY_GAP 5000
#define TARGETED_TRIES 2
#define TRIES_SALT UINT64_C(0x2545f4914f6cdd1d)

#define MAX_REQUEST_SIZE 256

/* In seconds.  Without an agent, a switch in flows mode soon stops flooding.
 */
#define FLOOD_RULE_TIME 1

static void
apply(struct fabric_switch *sw, const struct packet *packet,
      const struct verdict *verdict)
{
    if (verdict->fields) {
        struct fabric_rule rule = verdict_to_rule(verdict, packet);

        sw->sink->add_rule(sw->sink, &rule);
    }
    if (verdict->n_outputs) {
        sw->sink->send_packet(sw->sink, packet, verdict->outputs,
                              verdict->n_outputs);
    }
}

bool
forward_is_starting(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    const struct fabric_port *port;
    bool has_links = false;

    if (!sw->ready) {
        return true;
    } else if (fabric->now >= sw->up_since + START_TIME) {
        return false;
    }
    PORT_FOR_EACH(port, sw)
    {
        if (port->role == ROLE_LISTENING
            || (port->role == ROLE_LINK && !port->neighbors.unattended
                && !port_link(port))) {
            return true;
        }
        has_links |= port->role == ROLE_LINK;
    }
    return has_links && !sw->resumed
           && !fabric_is_due(fabric, fabric->updated_at + QUIET_TIME);
}

static bool
await_start(struct frame *frame)
{
    const struct fabric_switch *sw = frame->port->sw;

    /* Until the audit, the ports' roles are only a record's word. */
    if (!frame->port->is_edge) {
        frame->waits = sw->resumed && !sw->ready && sw->auditing && sw->answers
                       && !sw->yielded;
        return frame->waits;
    }
    return forward_is_starting(frame->port->sw)
           && frame_wait(frame, HOLD_FOR_START, START_WAIT);
}

/* The longest that a page may take, while the switch is behind. */
static int
slow_page_time(const struct fabric_switch *sw)
{
    return PAGE_WAIT + 4 * switch_lag(sw);
}

/* Finds a host of another switch, and has it given rules if it lacks them. */
static const struct claim *
find_remote(const struct frame *frame, struct eth_addr mac)
{
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    struct claim *claim =
        claims_home(&fabric->claims, sw->node, host_key(mac, frame->vlan));

    if (!claim || claim->node == sw->node) {
        return NULL;
    } else if (!claim->wanted && frame->packet->table > TABLE_PORT
               && fabric->now >= claim->changed_at + DEMAND_AGE) {
        claim->wanted = true;
        key_queue_push(&fabric->claims.changed, claim->key, 0);
        fabric_wake(fabric);
    }
    return claim;
}

static bool
takes_flood(struct frame *frame)
{
    struct fabric_port *port = frame->port;
    struct fabric_switch *sw = port->sw;
    if (port->is_edge) {
        /* An island that has joined ours meanwhile had its own copy. */
        return port->role != ROLE_LAN || !frame->reason
               || sw->fabric->merged_at <= frame->came_at;
    } else if (frame->reason == HOLD_FOR_PORT
               || (frame->reason && sw->fabric->updated_at > frame->since)) {
        /* It set out along a tree that has changed since. */
        return false;
    } else if (learn_has_flooded(frame)) {
        /* It entered the fabric twice, and here first. */
        return false;
    }

    uint64_t key = host_key(frame->packet->src, frame->vlan);
    const struct claim *src = find_remote(frame, frame->packet->src);
    if (src && table_reverse_path(sw, frame->vlan, src->node) == port) {
        return true;
    } else if (src && !table_floods_to(frame->packet->dst)) {
        /* The neighbour knows the destination, and we are about to. */
        frame_wait(frame, HOLD_FOR_NEWS, slow_page_time(sw));
    } else if (!src && !search_await_source(frame, key) && !hosts_find(sw, key)
               && !claims_home(&sw->fabric->claims, NULL, key)) {
        port->stray_source = key;
        neighbors_saw_stray(&port->neighbors,
                            repeats_hash(frame->packet, 0) | 1);
        fabric_schedule(sw->fabric, &port->next_run, sw->fabric->now);
    }
    return false;
}

/* Which fields a rule needs if it is to flood nothing that the agent snoops.
 */
static uint16_t
flood_fields(const struct frame *frame)
{
    const struct fabric_switch *sw = frame->port->sw;
    const struct packet *packet = frame->packet;
    struct rule_match match;

    if (!sw->flow_fields || table_is_guarded(sw) || table_has_unproven(sw)
        || !eth_addr_is_multicast(packet->dst)
        || packet->eth_type == htons(ETH_TYPE_ARP)
        || packet->eth_type == htons(ETH_TYPE_RARP)
        || packet->eth_type == htons(ETH_TYPE_LLDP)) {
        return 0;
    } else if (!dl_type_is_ip_any(packet->eth_type)) {
        return MATCH_L2 | MATCH_ETH_TYPE;
    }
    rule_match_from_packet(&match, packet, MATCH_L4);
    return match.ip_proto == IPPROTO_UDP ? MATCH_L4 : 0;
}

static size_t
list_flood_ports(const struct frame *frame)
{
    struct in6_addr group;
    enum multicast_kind kind = eth_addr_is_multicast(frame->packet->dst)
                                   ? multicast_classify(frame->packet, &group)
                                   : MULTICAST_FLOOD;

    return table_flood(frame->port->sw, frame->port, frame->vlan, kind,
                       &group);
}

static void
flood(struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    bool unicast = !table_floods_to(frame->packet->dst);

    if (await_start(frame) || !takes_flood(frame)) {
        return;
    }

    size_t n = list_flood_ports(frame);
    if (sw->relays && frame->packet->table == TABLE_FLOOD) {
        n = table_omit_relayed(sw, n);
    }
    if (learn_await_unproven(frame, n)) {
        return;
    } else if (unicast && !switch_takes_packet(sw)) {
        /* By the time that the switch catches up, the host may be known. */
        if (!frame_wait(frame, HOLD_FOR_NEWS, slow_page_time(sw))) {
            fabric->counters[FABRIC_HOLD_OVERFLOWS]++;
        }
        return;
    }

    n = unicast ? search_prepare(frame, n) : n;
    learn_note_flood(frame);
    fabric->counters[FABRIC_FLOODS]++;
    *verdict = (struct verdict){
        .outputs = fabric->outputs,
        .n_outputs = n,
        .fields = flood_fields(frame),
        .hard_timeout = FLOOD_RULE_TIME,
        .tag = TAG_FLOOD,
    };
    if (verdict->fields) {
        sw->flooded_until = fabric->now + 2000 * FLOOD_RULE_TIME;
    }
}

/* Takes a copy of a flood to the ports that the switch leaves to us. */
static void
relay(struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    struct output *outputs = sw->fabric->outputs;
    size_t n = list_flood_ports(frame);

    /* What counts is where the switch itself flooded when the frame came. */
    for (size_t i = n; i--;) {
        const struct fabric_port *port =
            port_find(sw, ofp_to_u16(outputs[i].port));

        if (frame->came_at <= port->changed_at
            || frame->came_at > port->relayed_until) {
            outputs[i] = outputs[--n];
        }
    }
    if (!learn_await_unproven(frame, n)) {
        verdict->outputs = outputs;
        verdict->n_outputs = n;
    }
}

/* A flow takes the link that has the fewest for its speed.  Without flows, the
 * frames of a connection have to agree by their hash. */
static struct fabric_port *
choose_next_hop(const struct frame *frame, const struct next_hops *hops)
{
    const struct fabric_switch *sw = frame->port->sw;
    struct fabric_port *best = NULL;
    struct rule_match match;

    rule_match_from_packet(&match, frame->packet, sw->fabric->match_fields);

    uint64_t hash = stable_hash_bytes(sw->node->id.dpid, &match, sizeof match);
    for (size_t i = 0; sw->flow_fields && i < hops->n_ports; i++) {
        struct fabric_port *port = hops->ports[(i + hash) % hops->n_ports];

        if (!best
            || (2ULL * port->n_flows + 1) * best->mbps
                   < (2ULL * best->n_flows + 1) * port->mbps) {
            best = port;
        }
    }
    return best ? best : next_hops_pick(hops, hash);
}

/* A frame that was being flooded when its destination became known keeps to
 * the tree, where the way there may be no shortest path.  Returns false for
 * any other. */
static bool
finish_search(struct frame *frame, const struct graph_node *home,
              struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;

    if (!search_is_recent(sw, host_key(frame->packet->dst, frame->vlan))) {
        return false;
    }

    const struct fabric_port *out = table_reverse_path(sw, frame->vlan, home);
    if (out && out != frame->port && takes_flood(frame)) {
        forward_deliver(out, frame->vlan, verdict);
        verdict->n_outputs = search_prepare(frame, 1);
        verdict->fields = 0;
    }
    return true;
}

static void
send_to_home(struct frame *frame, const struct graph_node *home,
             struct verdict *verdict)
{
    const struct packet *packet = frame->packet;
    struct fabric_port *in = frame->port;
    struct fabric_switch *sw = in->sw;
    struct fabric_port *out =
        table_pinned_port(in, frame->vlan, packet->src, packet->dst, home);
    bool is_usual = out || table_takes_unicast(in, frame->vlan, home);
    struct next_hops hops;

    if (!is_usual) {
        /* If the neighbour has news that we lack, we may soon agree. */
        if (!finish_search(frame, home, verdict)) {
            frame_wait(frame, HOLD_FOR_NEWS, NEWS_WAIT);
        }
        return;
    } else if (!out) {
        table_next_hops(sw, frame->vlan, home, &hops);
        out = choose_next_hop(frame, &hops);
        if (!out && hops.n_backups
            && table_bearing(in, frame->vlan, home) != BEARING_LEVEL) {
            out = hops.backups[0];
            is_usual = false;
        }
    }
    if (!out) {
        frame_wait(frame, HOLD_FOR_NEWS, NEWS_WAIT);
        return;
    }

    forward_deliver(out, frame->vlan, verdict);
    if (is_usual && verdict->fields) {
        sw->n_link_flows++;
        out->n_flows++;
        out->n_surveyed++;
    } else {
        verdict->fields = 0;
    }
}

static void
unicast(struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    uint64_t key = host_key(frame->packet->dst, frame->vlan);
    const struct host *local = hosts_recall(sw, key);
    const struct fabric_port *out =
        local ? host_port(sw->fabric, local) : NULL;
    const struct claim *remote =
        local ? NULL : find_remote(frame, frame->packet->dst);

    if (out && out->is_edge) {
        if (out != frame->port) {
            forward_deliver(out, frame->vlan, verdict);
            sw->n_link_flows += !frame->port->is_edge && verdict->fields;
        }
    } else if (remote) {
        send_to_home(frame, remote->node, verdict);
    } else if (!frame->port->is_edge && frame->reason == HOLD_FOR_PORT) {
        return;
    } else if (!await_start(frame) && !search_await_destination(frame, key)) {
        flood(frame, verdict);
    }
}

static bool
keeps_asking(const struct frame *frame)
{
    struct fabric *fabric = frame->port->sw->fabric;
    uint64_t key = repeats_hash(frame->packet, frame->vlan) ^ TRIES_SALT;
    const struct repeat *last =
        repeats_find(fabric->repeats, key, MAX_RETRY_GAP, fabric->now);
    uint32_t tries =
        !last ? 1
              : last->value + (repeat_age(last, fabric->now) >= MIN_RETRY_GAP);

    if (!last || tries != last->value) {
        repeats_put(fabric->repeats, key, tries, fabric->now);
    }
    return tries > TARGETED_TRIES;
}

/* Sends an ARP request or a neighbour solicitation to its target alone.
 * Returns false if it has to be flooded. */
static bool
send_to_target(struct frame *frame, const struct neighbor_message *ask)
{
    struct fabric_switch *sw = frame->port->sw;
    const struct packet *packet = frame->packet;

    /* A probe for duplicates has no sender, and is for everyone. */
    if (!ipv6_addr_is_set(&ask->sender) || !ipv6_addr_is_set(&ask->target)
        || packet->size > MAX_REQUEST_SIZE) {
        return false;
    }

    const struct claim *target = claims_resolve(&sw->fabric->claims, sw->node,
                                                frame->vlan, &ask->target);
    if (!target || keeps_asking(frame)) {
        return false;
    }

    /* Addressed to the target, it crosses links like any unicast. */
    uint8_t data[MAX_REQUEST_SIZE];
    struct verdict verdict = {0};
    struct packet copy = *packet;

    memcpy(data, packet->data, packet->size);
    memcpy(data, &target->host.mac, ETH_ADDR_LEN);
    copy.data = data;
    copy.dst = target->host.mac;
    frame->packet = &copy;
    unicast(frame, &verdict);
    frame->packet = packet;
    apply(sw, &copy, &verdict);
    sw->fabric->counters[FABRIC_TARGETED] += !frame->waits;
    return true;
}

/* Learns what the frame tells of its source.  Returns true for ARP and
 * neighbour discovery, which fill in 'ask'. */
static bool
snoop(const struct frame *frame, struct host *src,
      struct neighbor_message *ask)
{
    const struct packet *packet = frame->packet;
    struct fabric *fabric = frame->port->sw->fabric;

    forward_refresh(src, packet, fabric->now);
    if (packet->eth_type == htons(ETH_TYPE_IP)) {
        hosts_guess_address(fabric, src);
    }
    if (eth_addr_is_multicast(packet->dst)) {
        multicast_snoop(frame->port, packet, frame->vlan);
    }
    if (!packet_may_be_neighbor(packet)
        || !packet_parse_neighbor(packet, ask)) {
        return false;
    } else if (ipv6_addr_is_set(&ask->sender)) {
        hosts_learn_address(fabric, src, &ask->sender);
    }
    return true;
}

static void
from_host(struct frame *frame, struct verdict *verdict)
{
    struct fabric_switch *sw = frame->port->sw;
    const struct packet *packet = frame->packet;
    struct neighbor_message ask;

    const struct host *known =
        hosts_recall(sw, host_key(packet->src, frame->vlan));
    bool unsure = !sw->ready
                  || (!frame->port->host_only
                      && neighbors_are_unheard(&frame->port->neighbors,
                                               sw->fabric->now));
    if (unsure && (!known || known->site != frame->port->site)
        && frame_wait(frame, HOLD_FOR_START, START_WAIT)) {
        return;
    }

    struct host *src = learn_source(frame);
    if (!src) {
        return;
    }

    bool asks = snoop(frame, src, &ask);
    if (!table_floods_to(packet->dst)) {
        unicast(frame, verdict);
    } else if (!asks || !send_to_target(frame, &ask)) {
        flood(frame, verdict);
    }
}

/* Only so many frames can wait, but the hosts of all can be learned. */
static void
await_role(struct frame *frame)
{
    struct fabric_port *port = frame->port;
    uint64_t key = host_key(frame->packet->src, frame->vlan);

    if (port->role == ROLE_LISTENING && !port->neighbors.n_peers
        && !hosts_find(port->sw, key)
        && !claims_home(&port->sw->fabric->claims, NULL, key)) {
        forward_refresh(hosts_learn(port, key, false), frame->packet,
                        port->sw->fabric->now);
    }
    frame_wait(frame, HOLD_FOR_PORT,
               port->role == ROLE_DOWN ? CARRIER_WAIT : LISTEN_WAIT);
}

/* Whether a switch that is still in the network by other ways takes this port
 * for its link.  It may have lost its agent, and the cable one direction. */
static bool
faces_own_switch(const struct fabric_port *port)
{
    const struct graph_port *near =
        graph_find_port(port->sw->node, port_number(port));
    const struct graph_port *far =
        near ? graph_far_end(port->sw->fabric->graph, near) : NULL;

    return far && far->node->reachable;
}

static void
decide(struct frame *frame, struct verdict *verdict)
{
    struct fabric_port *port = frame->port;
    const struct packet *packet = frame->packet;
    int vlan = (packet->table <= TABLE_PORT
                    ? port_vlans_admit(&port->vlans, packet->vlan)
                : packet->vlan == UNTAGGED ? 0
                                           : packet->vlan);

    if (vlan < 0 || packet_is_link_local(packet)
        || eth_addr_is_multicast(packet->src)
        || eth_addr_equals(packet->src, MESSAGE_PING_ADDR)) {
        return;
    }
    frame->vlan = vlan;

    if (packet->table == TABLE_SNOOP) {
        /* A copy: the switch has sent the frame on. */
        struct host *src = hosts_find(port->sw, host_key(packet->src, vlan));
        struct neighbor_message ask;

        if (src && src->site == port->site && port->is_edge) {
            snoop(frame, src, &ask);
        }
    } else if (packet->table == TABLE_REVERSE_PATH) {
        relay(frame, verdict);
    } else if (port->is_edge) {
        from_host(frame, verdict);
    } else if (port->role == ROLE_DOWN || port->role == ROLE_LISTENING) {
        await_role(frame);
    } else if (port->role == ROLE_SILENT && !faces_own_switch(port)
               && !claims_home(&port->sw->fabric->claims, port->sw->node,
                               host_key(packet->src, vlan))) {
        neighbors_saw_flood(&port->neighbors, port->sw->fabric->now);
        fabric_schedule(port->sw->fabric, &port->next_run,
                        port->sw->fabric->now);
    } else if (port->role != ROLE_LINK) {
        return;
    } else if (table_floods_to(packet->dst)) {
        flood(frame, verdict);
    } else if (!learn_has_flooded(frame)) {
        unicast(frame, verdict);
    }
}

void
forward_packet(struct fabric_port *port, const struct packet *packet,
               struct verdict *verdict)
{
    const struct fabric_switch *sw = port->sw;
    struct frame frame = {
        .port = port, .packet = packet, .came_at = sw->fabric->now};

    sw->fabric->counters[FABRIC_FRAMES]++;

    /* In flows mode, asking about unicast is what a switch is meant to do. */
    if (port->is_edge && sw->installed && packet->table != TABLE_REVERSE_PATH
        && (sw->mode == MODE_TABLES || eth_addr_is_broadcast(packet->dst))
        && !learn_charge(port)) {
        return;
    }
    decide(&frame, verdict);
    verdict->fields = packet->table > TABLE_PORT ? 0 : verdict->fields;
    if (frame.waits) {
        hold_frame(port, packet, frame.reason);
    }
}

void
forward_held(struct fabric_switch *sw)
{
    struct held_frame *held;

    LIST_FOR_EACH_SAFE (held, list_node, &sw->held) {
        struct verdict verdict = {0};
        struct packet packet;
        struct frame frame = {
            .port = held->port,
            .packet = &packet,
            .reason = held->reason,
            .since = held->since,
            .came_at = held->came_at,
        };

        if (packet_parse(&packet, held->data, held->size,
                         held->port->number)) {
            packet.table = held->table;
            decide(&frame, &verdict);
            verdict.fields = packet.table > TABLE_PORT ? 0 : verdict.fields;
            apply(sw, &packet, &verdict);
        }
        held->reason = frame.reason;
        held->since = frame.since;
        if (!frame.waits) {
            hold_release(held);
        }
    }
}

bool
forward_rule_is_current(struct fabric_switch *sw,
                        const struct fabric_rule *rule)
{
    const struct rule_match *match = &rule->match;
    const struct fabric_port *in = port_find(sw, ofp_to_u16(match->in_port));
    const struct fabric_port *out =
        rule->n_outputs == 1 ? port_find(sw, ofp_to_u16(rule->outputs->port))
                             : NULL;
    int vlan = in ? port_vlans_admit(&in->vlans, match->vlan) : -1;

    if (vlan < 0 || !out || !(in->is_edge || port_link(in))
        || port_vlans_tag(&out->vlans, vlan)
               != (rule->outputs->vlan == SAME_VLAN ? match->vlan
                                                    : rule->outputs->vlan)) {
        return false;
    }

    const struct host *src = hosts_find(sw, host_key(match->src, vlan));
    const struct host *dst = hosts_find(sw, host_key(match->dst, vlan));
    if (in->is_edge && (!src || src->site != in->site)) {
        return false;
    } else if (dst) {
        return dst->site == out->site;
    }

    const struct claim *claim =
        claims_home(&sw->fabric->claims, sw->node, host_key(match->dst, vlan));
    const struct fabric_port *pinned =
        claim
            ? table_pinned_port(in, vlan, match->src, match->dst, claim->node)
            : NULL;
    return pinned
               ? pinned == out
               : claim && table_takes_unicast(in, vlan, claim->node)
                     && table_bearing(out, vlan, claim->node) == BEARING_NEXT;
}
