/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/install.h"

#include "fabric/forward.h"
#include "fabric/pipeline.h"
#include "fabric/rules.h"
#include "fabric/table.h"
#include "fabric/writer.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(install);

/* In milliseconds. */
#define QUIET_TIME 50 /* Without news, for the view to count as whole. */
#define MAX_HOLD_DOWN 5000

/* Changes between barriers, and barriers that may be unanswered. */
#define BATCH 256
#define MAX_BATCHES 2

/* After the first, the hosts of other switches get rules only on demand. */
#define MAX_OVERFLOWS 2

/* Returns why the switch gets flows, or NULL if it may get tables. */
static const char *
reason_for_flows(const struct fabric_switch *sw)
{
    const struct fabric_config *config = &sw->fabric->config;

    return config->forwarding == FORWARDING_FLOWS ? "the settings ask for it"
           : !sw->has_tables ? "it lacks OpenFlow 1.3, tables or groups"
           : sw->n_overflows >= MAX_OVERFLOWS ? "its tables are too small"
           : config->forwarding == FORWARDING_AUTO && sw->options.small_table
               ? "its table 0 has a flow limit"
               : NULL;
}

void
install_choose_mode(struct fabric_switch *sw)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);
    const char *reason = reason_for_flows(sw);
    enum switch_mode mode = reason         ? MODE_FLOWS
                            : sw->auditing ? sw->mode
                                           : MODE_TABLES;

    if (mode != sw->mode) {
        bool refused = reason && !sw->has_tables
                       && sw->fabric->config.forwarding == FORWARDING_TABLES;

        VLOG_RL(&rl, refused ? VLL_WARN : VLL_DBG,
                "switch %016" PRIx64 " forwards by %s%s", sw->node->id.dpid,
                reason ? "flows, because " : "tables", reason ? reason : "");
        sw->mode = mode;
        sw->installed = false;
        fabric_wake(sw->fabric);
    }
    sw->flow_fields = mode == MODE_FLOWS ? sw->fabric->match_fields : 0;
}

void
install_hold_down(struct fabric_switch *sw)
{
    sw->installed = false;
    sw->held_until = sw->fabric->now + MAX_HOLD_DOWN;
}

void
install_audit_begin(struct fabric_switch *sw, bool may_have_tables)
{
    writer_destroy(sw->writer);
    sw->writer = writer_create(sw->sink);
    sw->auditing = true;
    sw->installed = false;
    sw->has_tables = may_have_tables;
    sw->answers |= may_have_tables;
    install_choose_mode(sw);
}

void
install_audit_rule(struct fabric_switch *sw, const struct fabric_rule *rule)
{
    const struct rule_match *match = &rule->match;
    struct fabric_port *port = port_find(sw, ofp_to_u16(match->in_port));
    int vlan = -1;

    if (!rule_is_flow(rule)) {
        writer_inherit_rule(sw->writer, rule->tag);
        sw->had_tables |= rule->table == TABLE_DESTINATION;
        vlan = rule->table == TABLE_SOURCE && rule->priority == LEVEL_ENTRY
                   ? tag_to_vlan(match->vlan)
                   : -1;
    } else if (port && rule->priority == PRIORITY_LEARNED) {
        sw->n_link_flows++;
        vlan = port_vlans_admit(&port->vlans, match->vlan);
    }
    if (vlan >= 0 && port && match->fields & MATCH_ETH_SRC
        && !eth_addr_is_multicast(match->src)) {
        hosts_inherit(port, host_key(match->src, vlan));
    }
    if (port && eth_addr_equals(match->src, MESSAGE_PING_ADDR)) {
        port->was_edge = true;
    }
    if (!sw->ready) {
        sw->was_running = true;
        sw->forming_until = 0;
        install_hold_down(sw);
    }
}

void
install_audit_end(struct fabric_switch *sw, bool has_tables)
{
    sw->auditing = false;
    sw->has_tables = has_tables;
    sw->answers &= has_tables || !sw->n_barriers;
    install_choose_mode(sw);
    fabric_wake(sw->fabric);
}

void
install_host(struct fabric_switch *sw, uint64_t key, bool left)
{
    if (sw->mode == MODE_TABLES && sw->installed) {
        key_queue_push(&sw->changed_hosts, key, 0);
    } else if (left && sw->n_link_flows) {
        switch_remove_host_flows(sw, key);
    }
}

/* Its own hosts come first, in case the tables fill up. */
void
install_all_hosts(struct fabric_switch *sw)
{
    const struct claim *claim;

    if (sw->mode == MODE_TABLES && sw->installed) {
        LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
            install_host(sw, claim->key, false);
        }
        HMAP_FOR_EACH (claim, hmap_node, &sw->fabric->claims.by_key) {
            install_host(sw, claim->key, false);
        }
    }
}

static bool
knows_network(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    const struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        const struct neighbors *n = &port->neighbors;

        /* A far switch that is not named yet may have its agent back soon. */
        if (port->role == ROLE_LISTENING
            || (port->role == ROLE_LINK && !port_link(port)
                && (!n->unattended || !n->peer_port))) {
            return false;
        }
    }
    return sw->ready && !graph_is_outdated(fabric->graph)
           && !fabric->awaits_name
           && fabric_is_due(fabric, fabric->news_at + QUIET_TIME);
}

static size_t
count_unfenced(const struct fabric_switch *sw)
{
    return writer_count_changes(sw->writer) - sw->n_fenced;
}

static void
fence(struct fabric_switch *sw)
{
    sw->fabric->counters[FABRIC_RULE_CHANGES] += count_unfenced(sw);
    sw->n_fenced = writer_count_changes(sw->writer);
    switch_send_barrier(sw);
}

static void
state_hosts(struct fabric_switch *sw, bool paced)
{
    bool has_claims = !ovs_list_is_empty(&sw->node->claims);
    struct queue_key key;

    if (has_claims != sw->has_claims) {
        sw->has_claims = has_claims;
        install_all_hosts(sw);
    }
    while ((!paced || sw->n_barriers < MAX_BATCHES)
           && key_queue_pop(&sw->changed_hosts, &key)) {
        pipeline_state_host(sw, key.major);
        if (paced && count_unfenced(sw) >= BATCH) {
            fence(sw);
        }
    }
}

static void
start(struct fabric_switch *sw)
{
    struct fabric_sink *sink = sw->sink;
    struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        port->reflects = port->was_edge = false;
    }
    sw->installed = true;
    sw->held_until = 0;
    writer_restart(sw->writer);
    if (sw->mode == MODE_TABLES) {
        table_review(sw);
        pipeline_state_switch(sw);
        install_all_hosts(sw);

        /* A host's old rules must outlast the wait for its turn. */
        state_hosts(sw, !writer_has_unused(sw->writer));
        sink->use_tables(sink, true);
        sink->remove_rules(sink, &(struct rule_filter){.out_port = OFPP_ANY});
        sw->n_link_flows = 0;
    } else {
        struct fabric_rule reflector = pipeline_reflector();

        pipeline_state_for_flows(sw);
        sink->use_tables(sink, false);
        if (!sw->options.is_normal) {
            sink->add_rule(sink, &reflector);

            /* An earlier agent's reflector would say that the port still
             * forwards. */
            PORT_FOR_EACH(port, sw)
            {
                if (sw->was_running && port->role == ROLE_LAN
                    && !port->is_edge) {
                    port_remove_flows(port);
                }
            }
        }
        sw->table_changed = true;
    }
    writer_sweep(sw->writer);
    fabric_wake(sw->fabric);
}

static void
review_flows(struct fabric_switch *sw)
{
    const struct rule_filter floods = {
        .out_port = OFPP_ANY,
        .tag = TAG_FLOOD,
        .tag_mask = TAG_FLOOD,
    };
    struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        if (port->is_edge && !port->host_only && !port->reflects
            && !sw->options.small_table) {
            struct fabric_rule reflector = pipeline_lan_reflector(port);

            sw->sink->add_rule(sw->sink, &reflector);
            port->reflects = true;
        }
    }
    if (sw->flooded_until > sw->fabric->now) {
        sw->sink->remove_rules(sw->sink, &floods);
        sw->flooded_until = 0;
    }
    if (sw->n_link_flows) {
        sw->needs_survey = true;
        fabric_wake(sw->fabric);
    }
}

void
install_run(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;

    if (sw->auditing || sw->mode == MODE_UNDECIDED) {
        return;
    } else if (!sw->installed) {
        if (!fabric_is_due(fabric, sw->held_until) && !knows_network(sw)) {
            return;
        }
        sw->n_fenced = writer_count_changes(sw->writer);
        start(sw);
    }

    if (fabric_is_due(fabric, sw->next_opening) || sw->table_changed) {
        sw->table_changed = false;
        table_review(sw);
        if (sw->mode == MODE_TABLES) {
            pipeline_state_switch(sw);
        } else {
            review_flows(sw);
        }
    }
    if (sw->mode == MODE_TABLES) {
        state_hosts(sw, true);
    }
    if (count_unfenced(sw) && !sw->n_barriers) {
        fence(sw);
    }
}

bool
install_is_settled(struct fabric_switch *sw)
{
    const struct fabric_port *port;

    PORT_FOR_EACH(port, sw)
    {
        if (port->closed_until) {
            return false;
        }
    }
    return sw->installed && !forward_is_starting(sw) && !sw->table_changed
           && !sw->forming_until && sw->next_record == LLONG_MAX
           && sw->next_opening == LLONG_MAX
           && !key_queue_length(&sw->changed_hosts) && !count_unfenced(sw)
           && !switch_owes_answer(sw) && !sw->fabric->awaits_record;
}
