/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/pipeline-flood.h"

#include "fabric/port.h"
#include "fabric/rules.h"
#include "fabric/table.h"
#include "fabric/writer.h"

/* More do not fit in one OpenFlow message. */
#define MAX_OUTPUTS 2048

static void
add_flood(struct fabric_switch *sw, struct fabric_rule rule, uint16_t vlan,
          enum multicast_kind kind, const struct in6_addr *group)
{
    rule_match_tag(&rule, vlan_to_tag(vlan));
    rule.n_outputs = table_flood(sw, NULL, vlan, kind, group);
    if (sw->relays) {
        rule.n_outputs = table_omit_relayed(sw, rule.n_outputs);
    }
    rule.outputs = sw->fabric->outputs;
    if (rule.n_outputs > MAX_OUTPUTS) {
        rule_send_to_agent(&rule);
    }
    writer_add_rule(sw->writer, &rule);
}

static struct fabric_rule
group_rule(uint16_t priority, const struct in6_addr *address, int prefix)
{
    struct fabric_rule rule = rule_in(TABLE_FLOOD, priority);

    rule_match_type(
        &rule, IN6_IS_ADDR_V4MAPPED(address) ? ETH_TYPE_IP : ETH_TYPE_IPV6, 0);
    rule.match.fields |= MATCH_IP_DST;
    rule.match.ip_dst = *address;
    rule.match.prefix = prefix;
    return rule;
}

static void
add_snooping(struct fabric_switch *sw, uint16_t vlan)
{
    const struct in6_addr ipv4 = in6_addr_mapped_ipv4(htonl(0xe0000000));
    const struct in6_addr ipv6 = {.s6_addr = {0xff}};
    const struct in6_addr local_ipv6 = {.s6_addr = {0xff, 0x02}};

    add_flood(sw, group_rule(LEVEL_TOP, &ipv4, 96 + 24), vlan, MULTICAST_FLOOD,
              NULL);
    add_flood(sw, group_rule(LEVEL_TOP, &local_ipv6, 16), vlan,
              MULTICAST_FLOOD, NULL);

    /* A report that reached other listeners would keep them from sending their
     * own, and a rule cannot tell it from a query. */
    for (int type = MLD_QUERY - 1; type <= MLD_DONE; type++) {
        struct fabric_rule rule = rule_in(TABLE_FLOOD, LEVEL_OVERRIDE);

        rule_match_tag(&rule, vlan_to_tag(vlan));
        if (type < MLD_QUERY) {
            rule_match_type(&rule, ETH_TYPE_IP, IPPROTO_IGMP);
        } else {
            rule_match_icmpv6(&rule, type);
        }
        rule_send_to_agent(&rule);
        writer_add_rule(sw->writer, &rule);
    }
    if (sw->options.drop_unjoined) {
        add_flood(sw, group_rule(LEVEL_ENTRY, &ipv4, 96 + 4), vlan,
                  MULTICAST_DATA, &ipv4);
        add_flood(sw, group_rule(LEVEL_ENTRY, &ipv6, 8), vlan, MULTICAST_DATA,
                  &ipv6);
    }
}

static void
add_groups(struct fabric_switch *sw)
{
    const struct multicast_group *group;

    HMAP_FOR_EACH (group, hmap_node, &sw->fabric->groups) {
        const struct in6_addr *address = &group->name.address;
        uint16_t vlan = group->name.vlan;

        if ((IN6_IS_ADDR_V4MAPPED(address) || ipv6_addr_is_multicast(address))
            && table_snoops(sw, vlan)
            && multicast_is_wanted_in_island(sw, vlan, address)) {
            add_flood(sw, group_rule(LEVEL_EXCEPTION, address, 128), vlan,
                      MULTICAST_DATA, address);
        }
    }
}

/* One rule names the port, so that two are never open at once. */
static void
add_reverse_path(struct fabric_switch *sw, const struct home *home)
{
    const struct fabric_port *port =
        table_reverse_path(sw, home->vlan, home->node);
    struct fabric_rule rule = rule_in(TABLE_TREE, LEVEL_ENTRY);

    rule_match_tag(&rule, vlan_to_tag(home->vlan));
    rule_match_metadata(&rule, home_value(home->node), META_VALUE);
    if (port) {
        rule_pass_value(&rule, port_number(port), TABLE_REVERSE_PATH);
    }
    writer_add_rule(sw->writer, &rule);
}

static void
choose_relayed(struct fabric_switch *sw)
{
    struct fabric_port *port;

    sw->relays = table_has_unproven(sw);
    PORT_FOR_EACH(port, sw)
    {
        if (port->is_unproven) {
            port->relayed_until = LLONG_MAX;
        } else if (sw->relays) {
            port->relayed_until = MIN(port->relayed_until, sw->fabric->now);
        }
    }
}

static void
accept_floods(struct fabric_switch *sw, struct fabric_rule rule)
{
    if (sw->relays) {
        rule_send_to_agent(&rule);
    }
    rule.next_table = TABLE_FLOOD;
    writer_add_rule(sw->writer, &rule);
}

void
pipeline_add_floods(struct fabric_switch *sw)
{
    unsigned long vlans[BITMAP_N_LONGS(VLAN_VID_MASK + 1)] = {0};
    const struct fabric_port *port;
    const struct home *home;
    size_t vlan;

    HMAP_FOR_EACH (home, hmap_node, &sw->fabric->claims.homes) {
        if (same_island(home->node, sw->node)) {
            bitmap_set1(vlans, home->vlan);
        }
    }
    choose_relayed(sw);
    if (!table_is_guarded(sw)) {
        add_groups(sw);
        BITMAP_FOR_EACH_1(vlan, VLAN_VID_MASK + 1, vlans)
        {
            if (table_snoops(sw, vlan)) {
                add_snooping(sw, vlan);
            }
            add_flood(sw, rule_in(TABLE_FLOOD, LEVEL_CLASS), vlan,
                      MULTICAST_FLOOD, NULL);
        }
    }

    PORT_FOR_EACH(port, sw)
    {
        if (port_link(port)) {
            struct fabric_rule rule = rule_in(TABLE_REVERSE_PATH, LEVEL_ENTRY);

            rule_match_port(&rule, port->number);
            rule_match_metadata(&rule, port_number(port), META_VALUE);
            accept_floods(sw, rule);
        }
    }

    struct fabric_rule from_hosts = rule_in(TABLE_REVERSE_PATH, LEVEL_CLASS);
    rule_match_metadata(&from_hosts, META_EDGE, META_EDGE);
    accept_floods(sw, from_hosts);
    HMAP_FOR_EACH (home, hmap_node, &sw->fabric->claims.homes) {
        if (home->node != sw->node && same_island(home->node, sw->node)) {
            add_reverse_path(sw, home);
        }
    }
}
