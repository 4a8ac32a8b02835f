/* The switches and agents of the model. */

#include <config.h>

#include "network.h"

#include "fabric/message.h"
#include "hash.h"

#define IDLE_TIMEOUT 60

struct rule {
    struct hmap_node hmap_node;
    struct rule_match match;
    struct output output;
    uint32_t tag;
    struct traffic traffic;
    long long int used_at;
};

struct rule_report {
    struct rule_match match;
    struct output output;
    uint32_t tag;
    struct traffic traffic;
};

struct port_status {
    int number;
    bool up;
};

long long int
net_agent_now(const struct net_agent *agent)
{
    return agent->area->net->now / NET_MS + agent->skew;
}

static void
wake_agent(void *agent_, long long int when, const uint8_t *data OVS_UNUSED,
           size_t size OVS_UNUSED)
{
    struct net_agent *agent = agent_;
    struct net *net = agent->area->net;

    if (agent->fabric && when == agent->wake_at) {
        long long int deadline =
            fabric_run(agent->fabric, net_agent_now(agent));

        /* A microsecond passes, so that a busy loop is not a hang. */
        agent->wake_at = MAX((deadline - agent->skew) * NET_MS, net->now + 1);
        net_schedule(net, agent->wake_at, wake_agent, agent, agent->wake_at,
                     NULL, 0);
    }
}

/* An agent runs the fabric after each batch of events. */
void
net_agent_poke(struct net_agent *agent)
{
    struct net *net = agent->area->net;
    long long int soon = net->now + 50;

    if (soon < agent->wake_at) {
        agent->wake_at = soon;
        net_schedule(net, soon, wake_agent, agent, soon, NULL, 0);
    }
}

/* Sends a message over the control channel, in either direction. */
static void
send_control(struct net_device *device, net_handler *handler, const void *data,
             size_t size)
{
    if (device->sw) {
        long long int sent = MAX(device->net->now, device->stalled_until);

        net_schedule(device->net, sent + device->channel_delay, handler,
                     device, device->connection, data, size);
    }
}

/* Returns false if a message to the agent came too late. */
static bool
reaches_agent(struct net_device *device, long long int connection)
{
    if (!device->sw || connection != device->connection) {
        return false;
    }
    net_agent_poke(device->agent);
    return true;
}

static uint32_t
hash_match(const struct rule_match *match)
{
    return hash_mac(match->src, ofp_to_u16(match->in_port),
                    hash_mac(match->dst, 0, 0));
}

static bool
is_selected(const struct rule_match *match, const struct rule_match *filter)
{
    unsigned int fields = filter->fields;

    return (match->fields & fields) == fields
           && (!(fields & MATCH_IN_PORT) || match->in_port == filter->in_port)
           && (!(fields & MATCH_ETH_SRC)
               || eth_addr_equals(match->src, filter->src))
           && (!(fields & MATCH_ETH_DST)
               || eth_addr_equals(match->dst, filter->dst))
           && (!(fields & MATCH_ETH_TYPE)
               || match->eth_type == filter->eth_type);
}

static bool
expire(struct net_device *device, struct rule *rule, bool now)
{
    if (!now
        && device->net->now < rule->used_at + IDLE_TIMEOUT * 1000 * NET_MS) {
        return false;
    }
    hmap_remove(&device->rules, &rule->hmap_node);
    free(rule);
    return true;
}

static struct rule *
find_rule(struct net_device *device, const struct rule_match *match)
{
    struct rule *rule;

    HMAP_FOR_EACH_WITH_HASH (rule, hmap_node, hash_match(match),
                             &device->rules) {
        if (is_selected(match, &rule->match)) {
            return expire(device, rule, false) ? NULL : rule;
        }
    }
    return NULL;
}

void
net_switch_clear(struct net_device *device)
{
    struct rule *rule;

    HMAP_FOR_EACH_POP (rule, hmap_node, &device->rules) {
        free(rule);
    }
    device->has_reflector = false;
}

static void
do_add_rule(void *device_, long long int connection OVS_UNUSED,
            const uint8_t *data, size_t size OVS_UNUSED)
{
    struct net_device *device = device_;
    struct rule_report new;

    memcpy(&new, data, sizeof new);
    if (device->off) {
        return;
    } else if (new.output.port == OFPP_IN_PORT) {
        device->has_reflector = true;
        return;
    }

    struct rule *rule = find_rule(device, &new.match);
    if (!rule) {
        rule = xzalloc(sizeof *rule);
        hmap_insert(&device->rules, &rule->hmap_node, hash_match(&new.match));
    }
    rule->match = new.match;
    rule->output = new.output;
    rule->tag = new.tag;
    rule->used_at = device->net->now;
}

static struct net_device *
sink_device(struct fabric_sink *sink)
{
    return CONTAINER_OF(sink, struct net_device, sink);
}

static void
add_rule(struct fabric_sink *sink, const struct fabric_rule *rule)
{
    struct rule_report new = {
        .match = rule->match, .output = *rule->outputs, .tag = rule->tag};

    ovs_assert(rule->n_outputs == 1);
    send_control(sink_device(sink), do_add_rule, &new, sizeof new);
}

static void
do_remove_rules(void *device_, long long int connection OVS_UNUSED,
                const uint8_t *data, size_t size OVS_UNUSED)
{
    struct net_device *device = device_;
    struct rule_filter filter;
    struct rule *rule;

    memcpy(&filter, data, sizeof filter);
    HMAP_FOR_EACH_SAFE (rule, hmap_node, &device->rules) {
        expire(device, rule,
               is_selected(&rule->match, &filter.match)
                   && !((rule->tag ^ filter.tag) & filter.tag_mask)
                   && (filter.out_port == OFPP_ANY
                       || filter.out_port == rule->output.port));
    }
}

static void
remove_rules(struct fabric_sink *sink, const struct rule_filter *filter)
{
    send_control(sink_device(sink), do_remove_rules, filter, sizeof *filter);
}

static void
send_with_frame(struct net_device *device, net_handler *handler,
                uint64_t ports, const uint8_t *data, size_t size)
{
    uint8_t message[sizeof ports + MESSAGE_MAX_SIZE];

    memcpy(message, &ports, sizeof ports);
    memcpy(message + sizeof ports, data, size);
    send_control(device, handler, message, sizeof ports + size);
}

static void
do_send_packet(void *device_, long long int connection OVS_UNUSED,
               const uint8_t *data, size_t size)
{
    struct net_device *device = device_;
    uint64_t ports;

    memcpy(&ports, data, sizeof ports);
    for (; ports; ports = zero_rightmost_1bit(ports)) {
        net_transmit(device->ports[raw_ctz(ports)], data + sizeof ports,
                     size - sizeof ports);
    }
}

static void
send_packet(struct fabric_sink *sink, const struct packet *packet,
            const struct output *outputs, size_t n_outputs)
{
    struct net_device *device = sink_device(sink);
    uint64_t ports = 0;

    for (size_t i = 0; i < n_outputs; i++) {
        ovs_assert(outputs[i].port != packet->in_port);
        ports |= UINT64_C(1) << ofp_to_u16(outputs[i].port);
    }
    if (packet->eth_type == htons(ETH_TYPE_LLDP)) {
        device->net->n_messages++;
        device->net->n_message_bytes += packet->size;
    }
    send_with_frame(device, do_send_packet, ports, packet->data, packet->size);
}

static void
got_rule_stats(void *device_, long long int connection, const uint8_t *data,
               size_t size)
{
    struct net_device *device = device_;
    if (!reaches_agent(device, connection)) {
        return;
    }

    long long int now = net_agent_now(device->agent);
    for (size_t at = 0; at < size; at += sizeof(struct rule_report)) {
        struct rule_report report;

        memcpy(&report, data + at, sizeof report);
        fabric_rule_stats(device->sw,
                          &(struct fabric_rule){.match = report.match,
                                                .priority = PRIORITY_LEARNED,
                                                .tag = report.tag,
                                                .outputs = &report.output,
                                                .n_outputs = 1},
                          &report.traffic, now);
    }
    fabric_rule_stats_done(device->sw, now);
}

static void
do_rule_stats(void *device_, long long int connection OVS_UNUSED,
              const uint8_t *data OVS_UNUSED, size_t size OVS_UNUSED)
{
    struct net_device *device = device_;
    struct rule_report *reports =
        xmalloc(hmap_count(&device->rules) * sizeof *reports);
    struct rule *rule;
    size_t n = 0;

    HMAP_FOR_EACH_SAFE (rule, hmap_node, &device->rules) {
        if (!expire(device, rule, false)) {
            reports[n++] = (struct rule_report){rule->match, rule->output,
                                                rule->tag, rule->traffic};
        }
    }
    send_control(device, got_rule_stats, reports, n * sizeof *reports);
    free(reports);
}

static void
request_rule_stats(struct fabric_sink *sink)
{
    send_control(sink_device(sink), do_rule_stats, NULL, 0);
}

static void
got_port_stats(void *device_, long long int connection,
               const uint8_t *data OVS_UNUSED, size_t size OVS_UNUSED)
{
    struct net_device *device = device_;

    for (int i = 1; i <= device->n_ports && reaches_agent(device, connection);
         i++) {
        fabric_port_stats(device->sw, u16_to_ofp(i), &device->ports[i]->rx,
                          &device->ports[i]->tx, net_agent_now(device->agent));
    }
}

static void
request_port_stats(struct fabric_sink *sink)
{
    send_control(sink_device(sink), got_port_stats, NULL, 0);
}

static void
got_packet_in(void *device_, long long int connection, const uint8_t *data,
              size_t size)
{
    struct net_device *device = device_;
    struct verdict verdict;
    struct packet packet;
    uint64_t in_port;

    memcpy(&in_port, data, sizeof in_port);
    if (!reaches_agent(device, connection)
        || !packet_parse(&packet, data + sizeof in_port, size - sizeof in_port,
                         u16_to_ofp(in_port))) {
        return;
    }

    device->net->n_packet_ins += packet.eth_type != htons(ETH_TYPE_LLDP);
    fabric_packet_in(device->sw, &packet, net_agent_now(device->agent),
                     &verdict);
    if (verdict.fields) {
        struct fabric_rule rule = verdict_to_rule(&verdict, &packet);

        add_rule(&device->sink, &rule);
    }
    if (verdict.n_outputs) {
        send_packet(&device->sink, &packet, verdict.outputs,
                    verdict.n_outputs);
    }
}

void
net_switch_receive(struct net_port *port, const uint8_t *data, size_t size)
{
    struct net_device *device = port->device;
    struct rule_match match;
    struct packet packet;

    if (!packet_parse(&packet, data, size, u16_to_ofp(port->number))) {
        return;
    } else if (device->has_reflector
               && eth_addr_equals(packet.src, MESSAGE_PING_ADDR)) {
        uint8_t copy[MESSAGE_MAX_SIZE];

        memcpy(copy, data, size);
        memcpy(copy + ETH_ADDR_LEN, &MESSAGE_PONG_ADDR, ETH_ADDR_LEN);
        net_transmit(port, copy, size);
        return;
    }

    rule_match_from_packet(&match, &packet, MATCH_L2);
    match.fields |= MATCH_ETH_TYPE;
    match.eth_type = packet.eth_type;

    struct rule *rule = find_rule(device, &match);
    if (rule) {
        rule->used_at = device->net->now;
        rule->traffic.packets++;
        rule->traffic.bytes += net_frame_weight(data, size);
        net_transmit(device->ports[ofp_to_u16(rule->output.port)], data, size);
    } else {
        send_with_frame(device, got_packet_in, port->number, data, size);
    }
}

static void
report_port(struct net_device *device, int number, bool up)
{
    struct port_info info = {
        .number = u16_to_ofp(number),
        .name = "port",
        .up = up,
        .speed = device->ports[number]->cable->mbps * UINT64_C(1000000),
    };

    fabric_port_update(device->sw, &info, net_agent_now(device->agent));
}

static void
got_port_status(void *device, long long int connection, const uint8_t *data,
                size_t size OVS_UNUSED)
{
    struct port_status status;

    memcpy(&status, data, sizeof status);
    if (reaches_agent(device, connection)) {
        report_port(device, status.number, status.up);
    }
}

void
net_switch_port_changed(struct net_port *port)
{
    struct port_status status = {port->number, net_port_is_up(port)};

    send_control(port->device, got_port_status, &status, sizeof status);
}

void
net_switch_connect(struct net_device *device)
{
    struct net_agent *agent = device->agent;

    if (!device->off && agent->fabric && !device->sw) {
        device->connection++;
        device->sw = fabric_switch_up(agent->fabric, device->dpid,
                                      &device->sink, net_agent_now(agent));
        for (int i = 1; i <= device->n_ports; i++) {
            report_port(device, i, net_port_is_up(device->ports[i]));
        }
        net_agent_poke(agent);
    }
}

void
net_switch_disconnect(struct net_device *device)
{
    if (device->sw) {
        fabric_switch_down(device->sw, net_agent_now(device->agent));
        device->sw = NULL;
        net_agent_poke(device->agent);
    }
}

void
net_migrate(struct net_device *device, struct net_agent *agent)
{
    unsigned int connection = device->connection;

    if (device->sw) {
        fabric_switch_yield(device->sw, net_agent_now(device->agent));
    }
    net_switch_disconnect(device);
    device->agent = agent;
    net_switch_connect(device);

    /* The pool loses no message in a hand-off. */
    device->connection = connection;
}

struct net_device *
net_add_switch(struct net_agent *agent)
{
    struct net *net = agent->area->net;
    struct net_device *device = net_add_device(net, NET_SWITCH);

    /* Each area numbers its switches from 1, so DPIDs clash. */
    device->dpid = ++agent->area->n_switches;
    device->agent = agent;
    device->channel_delay = 50 + net_random(net, 1000);
    device->sink = (struct fabric_sink){
        .add_rule = add_rule,
        .remove_rules = remove_rules,
        .send_packet = send_packet,
        .request_rule_stats = request_rule_stats,
        .request_port_stats = request_port_stats,
    };
    hmap_init(&device->rules);
    NET_PUSH(net->switches, device);
    return device;
}

struct net_agent *
net_add_agent(struct net_area *area)
{
    struct net_agent *agent = xzalloc(sizeof *agent);

    agent->area = area;
    agent->index = area->net->agents.n;
    agent->skew = 1000 + net_random(area->net, 1000000);
    NET_PUSH(area->net->agents, agent);
    return agent;
}

void
net_start_agent(struct net_agent *agent)
{
    struct net_area *area = agent->area;
    struct net *net = area->net;
    char name[32];
    struct fabric_config config = {
        .name = name,
        .label = area->label,
        .key = agent->key,
        .key_size = agent->key ? strlen(agent->key) : 0,
        .match_l4 = net->match_l4,
        .max_hosts = 1 << 21,
        .host_age = 300,
        .idle_timeout = IDLE_TIMEOUT,
    };

    if (agent->fabric) {
        return;
    }
    snprintf(name, sizeof name, "a%zu", agent->index);
    agent->fabric = fabric_create(&config, net_random(net, UINT32_MAX));
    agent->wake_at = LLONG_MAX;

    /* Until the database answers, an agent is an area of its own. */
    view_set_area(agent->fabric,
                  area->has_db ? area->id + 1 + agent->index : area->id,
                  net_agent_now(agent));
    for (size_t i = 0; i < net->switches.n; i++) {
        if (net->switches.at[i]->agent == agent) {
            net_switch_connect(net->switches.at[i]);
        }
    }
    net_agent_poke(agent);
}

void
net_start_all(struct net *net)
{
    for (size_t i = 0; i < net->agents.n; i++) {
        net_start_agent(net->agents.at[i]);
    }
}

void
net_kill_agent(struct net_agent *agent)
{
    struct net *net = agent->area->net;

    for (size_t i = 0; i < net->switches.n; i++) {
        if (net->switches.at[i]->agent == agent) {
            net->switches.at[i]->sw = NULL;
        }
    }
    fabric_destroy(agent->fabric);
    agent->fabric = NULL;
    agent->connected = false;
}
