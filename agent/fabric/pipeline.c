/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/pipeline.h"

#include <netinet/icmp6.h>

#include "fabric/pipeline-flood.h"
#include "fabric/pipeline-unicast.h"
#include "fabric/port.h"
#include "fabric/rules.h"
#include "fabric/table.h"
#include "fabric/writer.h"

/* No host has this key. */
#define SWITCH_PART 0

/* Past this many rules, the hosts of other switches get theirs on demand. */
#define MAX_RULES_AHEAD 65536

#define IP_PROTO_PIM 103

static void
add(struct fabric_switch *sw, const struct fabric_rule *rule)
{
    writer_add_rule(sw->writer, rule);
}

/* What a table does with frames that it has no entry for. */
static void
add_default(struct fabric_switch *sw, uint8_t table, uint8_t next_table)
{
    struct fabric_rule rule = rule_in(table, LEVEL_DEFAULT);

    rule.next_table = next_table;
    if (!next_table) {
        rule_send_to_agent(&rule);
    }
    add(sw, &rule);
}

/* Has a muted port's frames go to 'next_table', or nowhere, instead. */
static void
add_mute(struct fabric_switch *sw, uint8_t table, uint16_t priority,
         uint8_t next_table)
{
    struct fabric_rule rule = rule_in(table, priority);

    rule_match_metadata(&rule, META_MUTED, META_MUTED);
    rule.next_table = next_table;
    add(sw, &rule);
}

static void
add_snooping(struct fabric_switch *sw)
{
    static const uint8_t icmpv6_types[] = {
        ND_NEIGHBOR_SOLICIT, ND_NEIGHBOR_ADVERT, MLD_QUERY,
        MLD_REPORT,          MLD_DONE,           MLD2_REPORT,
    };
    static const struct {
        uint16_t eth_type;
        uint8_t proto;
    } others[] = {
        {ETH_TYPE_ARP, 0},
        {ETH_TYPE_IP, IPPROTO_IGMP},
        {ETH_TYPE_IP, IP_PROTO_PIM},
        {ETH_TYPE_IPV6, IP_PROTO_PIM},
    };
    struct fabric_rule copy = rule_in(TABLE_SNOOP, LEVEL_CLASS);

    rule_send_to_agent(&copy);
    copy.next_table = TABLE_DESTINATION;
    for (size_t i = 0; i < ARRAY_SIZE(icmpv6_types); i++) {
        struct fabric_rule rule = copy;

        rule_match_icmpv6(&rule, icmpv6_types[i]);
        add(sw, &rule);
    }
    for (size_t i = 0; i < ARRAY_SIZE(others); i++) {
        struct fabric_rule rule = copy;

        rule_match_type(&rule, others[i].eth_type, others[i].proto);
        add(sw, &rule);
    }
    add_mute(sw, TABLE_SNOOP, LEVEL_ENTRY, TABLE_DESTINATION);
    add_default(sw, TABLE_SNOOP, TABLE_DESTINATION);
}

static void
add_fixed_rules(struct fabric_switch *sw)
{
    struct fabric_rule rule = rule_in(TABLE_ORIGIN, LEVEL_EXCEPTION);

    add_default(sw, TABLE_FLOOD, 0);
    add_default(sw, TABLE_TREE, 0);
    add_default(sw, TABLE_ORIGIN, 0);
    rule_match_metadata(&rule, META_EDGE, META_EDGE);
    rule.next_table = TABLE_REVERSE_PATH;
    add(sw, &rule);

    add_default(sw, TABLE_HOME, 0);
    add_default(sw, TABLE_PAIR, TABLE_HOME);
    add_default(sw, TABLE_DESTINATION, 0);
    add_mute(sw, TABLE_DESTINATION, LEVEL_CLASS, 0);
    rule = rule_in(TABLE_DESTINATION, LEVEL_ENTRY);
    rule.match.fields = MATCH_MULTICAST;
    rule.next_table = TABLE_ORIGIN;
    add(sw, &rule);
    rule.match.fields = 0;
    rule_match_dst(&rule, ANSWER_ADDR);
    add(sw, &rule);

    add_default(sw, TABLE_ASKED, TABLE_DESTINATION);
    add_default(sw, TABLE_TARGET, TABLE_ASKED);
    add_snooping(sw);
    add_default(sw, TABLE_SOURCE, 0);
    add_mute(sw, TABLE_SOURCE, LEVEL_CLASS, 0);

    /* What happens without a rule is up to the switch. */
    rule = rule_in(TABLE_REVERSE_PATH, LEVEL_DEFAULT);
    add(sw, &rule);
    rule = rule_in(TABLE_NEXT_HOP, LEVEL_DEFAULT);
    add(sw, &rule);
}

struct fabric_rule
pipeline_reflector(void)
{
    static const struct output back = {OFPP_IN_PORT, SAME_VLAN};
    struct fabric_rule rule = rule_in(0, PRIORITY_REFLECT);

    rule_match_src(&rule, MESSAGE_PING_ADDR);
    rule_match_dst(&rule, MESSAGE_LINK_ADDR);
    rule_match_type(&rule, ETH_TYPE_LLDP, 0);
    rule.set_src = MESSAGE_PONG_ADDR;
    rule.outputs = &back;
    rule.n_outputs = 1;
    return rule;
}

/* Not in TABLE_PORT, where it would make the switch read every frame's source,
 * and so cache a flow for each pair of hosts. */
static void
add_reflector(struct fabric_switch *sw, struct fabric_rule rule)
{
    rule.table = TABLE_SOURCE;
    rule.priority = LEVEL_TOP;
    add(sw, &rule);
}

/* Messages go to the agent, and no bridge passes link-local frames. */
static void
add_message_rules(struct fabric_switch *sw)
{
    const struct eth_addr addresses[] = {MESSAGE_LINK_ADDR, MESSAGE_LAN_ADDR};
    struct fabric_rule rule;

    add_reflector(sw, pipeline_reflector());
    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++) {
        rule = rule_in(TABLE_PORT, LEVEL_OVERRIDE);
        rule_match_dst(&rule, addresses[i]);
        rule_match_type(&rule, ETH_TYPE_LLDP, 0);

        struct fabric_rule onward = rule;
        onward.next_table = TABLE_SOURCE;
        rule.table = TABLE_SOURCE;
        rule_send_to_agent(&rule);
        add(sw, &rule);
        add(sw, &onward);
    }
    rule = rule_in(TABLE_PORT, LEVEL_EXCEPTION);
    rule.match.fields = MATCH_LINK_LOCAL;
    add(sw, &rule);
    add_default(sw, TABLE_PORT, 0);
}

struct fabric_rule
pipeline_lan_reflector(const struct fabric_port *port)
{
    struct fabric_rule rule = pipeline_reflector();

    rule_match_port(&rule, port->number);
    rule_match_dst(&rule, MESSAGE_LAN_ADDR);
    rule.set_src = message_lan_pong_addr(
        message_reflector(port->sw->node->id, port_number(port)));
    return rule;
}

/* Admits the frames that come with 'tag', or with any if it is SAME_VLAN. */
static void
admit(struct fabric_port *port, uint16_t tag)
{
    struct fabric_rule rule =
        rule_in(TABLE_PORT, tag == SAME_VLAN ? LEVEL_CLASS : LEVEL_ENTRY);
    int vlan = tag == SAME_VLAN ? 0 : port_vlans_admit(&port->vlans, tag);
    bool muted = port->muted_until > port->sw->fabric->now;

    if (vlan < 0) {
        return;
    }
    rule_match_port(&rule, port->number);
    if (tag != SAME_VLAN) {
        rule_match_tag(&rule, tag);
        rule.retag = vlan_to_tag(vlan) != tag;
        rule.new_vlan = rule.retag ? vlan_to_tag(vlan) : 0;
    }
    rule.metadata = port->is_edge ? META_EDGE | (muted ? META_MUTED : 0) : 0;
    rule.metadata_mask = META_EDGE | META_MUTED;
    rule.next_table = port->is_edge ? TABLE_SOURCE : TABLE_ASKED;
    add(port->sw, &rule);
}

static void
add_port(struct fabric_port *port)
{
    const struct port_vlans *vlans = &port->vlans;
    bool forwards = port->is_edge || port_link(port);
    bool any_vlan = vlans->mode != VLAN_MODE_ACCESS && !vlans->trunks;

    if (port->is_edge && !port->host_only) {
        add_reflector(port->sw, pipeline_lan_reflector(port));
    }
    if (forwards) {
        admit(port, UNTAGGED);
        admit(port, 0);
    }
    for (size_t vlan = 1; forwards && vlans->mode != VLAN_MODE_ACCESS
                          && !any_vlan && vlan <= VLAN_VID_MASK;
         vlan++) {
        admit(port, vlan);
    }

    /* The frames of a port that is about to forward wait in the agent. */
    if (forwards && any_vlan) {
        admit(port, SAME_VLAN);
    } else if (forwards || port->role == ROLE_LAN || port->role == ROLE_LOOPED
               || port->role == ROLE_ONE_WAY) {
        struct fabric_rule drop = rule_in(TABLE_PORT, LEVEL_CLASS);

        rule_match_port(&drop, port->number);
        add(port->sw, &drop);
    }
}

/* Later tables come first, so that no frame is sent to a rule that is not yet
 * there. */
void
pipeline_state_switch(struct fabric_switch *sw)
{
    struct fabric_port *port;

    writer_begin(sw->writer, SWITCH_PART);
    pipeline_add_unicast(sw);
    pipeline_add_floods(sw);
    add_fixed_rules(sw);
    add_message_rules(sw);
    PORT_FOR_EACH(port, sw)
    {
        add_port(port);
    }
    writer_end(sw->writer);
}

void
pipeline_state_for_flows(struct fabric_switch *sw)
{
    writer_begin(sw->writer, SWITCH_PART);
    if (sw->has_tables && sw->options.is_ovs) {
        add_message_rules(sw);
    }
    writer_end(sw->writer);
}

/* Matches the ARP requests or solicitations for 'address'. */
static struct fabric_rule
request_rule(uint8_t table, uint16_t vlan, const struct in6_addr *address)
{
    struct fabric_rule rule = rule_in(table, LEVEL_ENTRY);

    rule_match_tag(&rule, vlan_to_tag(vlan));
    if (IN6_IS_ADDR_V4MAPPED(address)) {
        rule_match_type(&rule, ETH_TYPE_ARP, 0);
        rule.match.fields |= MATCH_OPCODE;
        rule.match.opcode = ARP_OP_REQUEST;
    } else {
        rule_match_icmpv6(&rule, ND_NEIGHBOR_SOLICIT);
    }
    rule.match.fields |= MATCH_TARGET;
    rule.match.ip_dst = *address;
    return rule;
}

/* Lets a local host use an address without troubling the agent. */
static void
add_own_address(struct fabric_switch *sw, const struct page_host *host,
                const struct in6_addr *address)
{
    struct fabric_rule uses = rule_in(TABLE_SNOOP, LEVEL_EXCEPTION);
    struct fabric_rule asked = request_rule(TABLE_ASKED, host->vlan, address);

    rule_match_dst(&asked, host->mac);
    asked.next_table = TABLE_DESTINATION;
    add(sw, &asked);

    rule_match_tag(&uses, vlan_to_tag(host->vlan));
    rule_match_src(&uses, host->mac);

    /* What a host says of its own address is for everyone. */
    struct fabric_rule announces = uses;
    announces.priority = LEVEL_OVERRIDE;
    announces.match.fields |= MATCH_TARGET;
    announces.match.ip_dst = *address;
    announces.next_table = TABLE_DESTINATION;

    uses.match.fields |= MATCH_IP_SRC;
    uses.match.ip_src = *address;
    uses.next_table = TABLE_TARGET;
    if (IN6_IS_ADDR_V4MAPPED(address)) {
        rule_match_type(&uses, ETH_TYPE_ARP, 0);
        rule_match_type(&announces, ETH_TYPE_ARP, 0);
        announces.match.fields |= MATCH_IP_SRC;
        announces.match.ip_src = *address;
    } else {
        rule_match_icmpv6(&uses, ND_NEIGHBOR_SOLICIT);
        rule_match_icmpv6(&announces, ND_NEIGHBOR_ADVERT);
    }
    add(sw, &announces);
    add(sw, &uses);
}

static void
add_local_host(struct fabric_switch *sw, const struct page_host *host)
{
    const struct fabric_port *port = port_find(sw, host->port_no);
    if (!port || !port->is_edge) {
        return;
    }

    struct output output = port_output(port, host->vlan);
    struct fabric_rule rule = rule_in(TABLE_DESTINATION, LEVEL_ENTRY);
    rule_match_tag(&rule, vlan_to_tag(host->vlan));
    rule_match_dst(&rule, host->mac);
    rule.outputs = &output;
    rule.n_outputs = 1;
    add(sw, &rule);

    for (size_t i = 0; i < host->n_addresses && !(host->flags & HOST_GUESSED);
         i++) {
        add_own_address(sw, host, &host->addresses[i]);
    }

    rule = rule_in(TABLE_SOURCE, LEVEL_ENTRY);
    rule_match_port(&rule, port->number);
    rule_match_tag(&rule, vlan_to_tag(host->vlan));
    rule_match_src(&rule, host->mac);
    rule.next_table = TABLE_SNOOP;
    add(sw, &rule);
}

static void
add_remote_host(struct fabric_switch *sw, const struct claim *claim)
{
    struct fabric_rule to = rule_in(TABLE_DESTINATION, LEVEL_ENTRY);
    struct fabric_rule from = rule_in(TABLE_ORIGIN, LEVEL_ENTRY);

    rule_match_tag(&to, vlan_to_tag(claim->host.vlan));
    rule_match_dst(&to, claim->host.mac);
    rule_pass_value(&to, home_value(claim->node), TABLE_PAIR);
    add(sw, &to);

    rule_match_tag(&from, vlan_to_tag(claim->host.vlan));
    rule_match_src(&from, claim->host.mac);
    rule_pass_value(&from, home_value(claim->node), TABLE_TREE);
    add(sw, &from);
}

static void
add_targets(struct fabric_switch *sw, const struct claim *claim)
{
    const struct page_host *host = &claim->host;

    for (size_t i = 0; i < host->n_addresses; i++) {
        if (claim
            == claims_resolve(&sw->fabric->claims, sw->node, host->vlan,
                              &host->addresses[i])) {
            struct fabric_rule rule =
                request_rule(TABLE_TARGET, host->vlan, &host->addresses[i]);

            rule.match.fields |= MATCH_MULTICAST;
            rule.set_dst = host->mac;
            rule.next_table = TABLE_ASKED;
            add(sw, &rule);
        }
    }
}

static bool
goes_ahead(const struct fabric_switch *sw, const struct claim *claim)
{
    return claim->wanted
           || (!(claim->host.flags & HOST_ON_DEMAND) && !sw->n_overflows
               && writer_count_rules(sw->writer) < MAX_RULES_AHEAD);
}

void
pipeline_state_host(struct fabric_switch *sw, uint64_t key)
{
    const struct claim *claim =
        claims_home(&sw->fabric->claims, sw->node, key);

    writer_begin(sw->writer, key);
    if (claim && (claim->node == sw->node || goes_ahead(sw, claim))) {
        if (claim->node == sw->node) {
            add_local_host(sw, &claim->host);
        } else {
            add_remote_host(sw, claim);
        }
        if (sw->has_claims) {
            add_targets(sw, claim);
        }
    }
    writer_end(sw->writer);
}
