/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/fabric.h"

#include "fabric/balance.h"
#include "fabric/exchange.h"
#include "fabric/forward.h"
#include "fabric/hold.h"
#include "fabric/install.h"
#include "fabric/lan.h"
#include "fabric/lsdb.h"
#include "fabric/meter.h"
#include "fabric/relearn.h"
#include "fabric/repeats.h"
#include "fabric/review.h"
#include "fabric/roles.h"
#include "fabric/table.h"
#include "fabric/writer.h"

/* Each pass of ovs-vswitchd visits every port, so the cost of hellos grows
 * with the square of its bridges.  A crowded host has them sent less often. */
#define BRIDGES_PER_TICK 40
#define MAX_BEAT_TICKS 4

struct fabric *
fabric_create(const struct fabric_config *config, uint64_t seed)
{
    struct fabric *fabric = xzalloc(sizeof *fabric);

    fabric->random = seed;
    fabric->area = fabric_random(fabric);
    fabric->deadline = LLONG_MAX;
    fabric->beat = TICK;
    fabric->graph = graph_create();
    fabric->paths = paths_create(fabric->graph);
    fabric->lsdb = lsdb_create(fabric->graph);
    fabric->repeats = repeats_create();
    claims_init(&fabric->claims);
    hmap_init(&fabric->groups);
    key_queue_init(&fabric->changed_rows);
    ovs_list_init(&fabric->switches);
    ovs_list_init(&fabric->inquiries);
    hosts_init(fabric, fabric_random(fabric));
    fabric_configure(fabric, config);
    return fabric;
}

void
fabric_destroy(struct fabric *fabric)
{
    struct fabric_switch *sw;

    if (fabric) {
        LIST_FOR_EACH_SAFE (sw, list_node, &fabric->switches) {
            fabric_switch_down(sw, fabric->now);
        }
        hosts_destroy(fabric);
        multicast_destroy(fabric);
        claims_destroy(&fabric->claims);
        lsdb_destroy(fabric->lsdb);
        paths_destroy(fabric->paths);
        graph_destroy(fabric->graph);
        repeats_destroy(fabric->repeats);
        key_queue_destroy(&fabric->changed_rows);
        free(fabric->pins);
        free(fabric->pulled_ports);
        free(fabric->outputs);
        free(fabric);
    }
}

void
fabric_configure(struct fabric *fabric, const struct fabric_config *config)
{
    bool new_match = config->match_l4 != fabric->config.match_l4;
    struct fabric_switch *sw;
    struct fabric_port *port;

    record_copy_name(fabric->name, sizeof fabric->name,
                     config->name ? config->name : "");
    record_copy_name(fabric->label, sizeof fabric->label,
                     config->label ? config->label : "");
    message_key_init(&fabric->key, config->key, config->key_size);
    fabric->config = *config;
    fabric->config.name = fabric->config.label = fabric->config.key = NULL;
    fabric->match_fields = config->match_l4 ? MATCH_L4 : MATCH_L2;
    host_table_set_limit(&fabric->hosts, config->max_hosts);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        exchange_record_changed(sw, false);
        PORT_FOR_EACH(port, sw)
        {
            if (new_match) {
                port_remove_flows(port);
            }
        }
        install_choose_mode(sw);
    }
}

uint64_t
fabric_get_counter(const struct fabric *fabric, enum fabric_counter counter)
{
    return fabric->counters[counter];
}

/* Has the switch's table reviewed when a timer that it depends on ends. */
static void
watch_timer(struct fabric_switch *sw, long long int *until)
{
    if (*until && fabric_is_due(sw->fabric, *until)) {
        *until = 0;
        switch_changed(sw);
    }
}

static void
run_ports(struct fabric_switch *sw)
{
    struct fabric_port *port;

    sw->resuming = false;
    PORT_FOR_EACH(port, sw)
    {
        /* Its page was only late, so the frame is no sign of a hub. */
        if (port->stray_source
            && claims_home(&sw->fabric->claims, NULL, port->stray_source)) {
            port->stray_source = 0;
            port->next_run = 0;
            neighbors_saw_stray(&port->neighbors, 0);
        }
        if (fabric_is_due(sw->fabric, port->next_run)) {
            roles_run(port);
        }
        watch_timer(sw, &port->muted_until);
    }
    watch_timer(sw, &sw->guarded_until);
    watch_timer(sw, &sw->forming_until);

    /* Only an answer can show that it has caught up. */
    if (sw->delay && !sw->n_barriers) {
        switch_send_barrier(sw);
    }
}

static void
do_chores(struct fabric *fabric)
{
    struct fabric_switch *sw;

    fabric->next_chores = fabric_next_beat(fabric, HOSTS_AGE_INTERVAL);
    fabric_wake_at(fabric, fabric->next_chores);
    hosts_age(fabric);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        multicast_age(sw);
    }
    review_expire(fabric);
}

long long int
fabric_run(struct fabric *fabric, long long int now)
{
    struct fabric_switch *sw;

    ports_set_time(fabric, now);
    if (now < fabric->deadline) {
        return fabric->deadline;
    }
    fabric->deadline = LLONG_MAX;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        run_ports(sw);
        lan_run(sw);
        relearn_run(sw);
        balance_run(sw);
    }
    if (fabric_is_due(fabric, fabric->next_chores)) {
        do_chores(fabric);
    }
    review_run(fabric);
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        meter_run(sw);
        install_run(sw);
        forward_held(sw);
    }
    return fabric->deadline;
}

struct fabric_switch *
fabric_switch_up(struct fabric *fabric, uint64_t dpid,
                 struct fabric_sink *sink, long long int now)
{
    struct fabric_switch *sw = xzalloc(sizeof *sw);

    ports_set_time(fabric, now);
    sw->fabric = fabric;
    sw->sink = sink;
    sw->salt = fabric_random(fabric);
    sw->next_record = sw->next_opening = sw->next_balance = LLONG_MAX;
    sw->writer = writer_create(sink);
    sw->meter = meter_create();
    sw->has_tables = sw->auditing = true;
    hmap_init(&sw->ports);
    hmap_init(&sw->memberships);
    hmap_init(&sw->routes);
    key_queue_init(&sw->changed_pages);
    key_queue_init(&sw->changed_hosts);
    ovs_list_init(&sw->held);
    review_join(sw, dpid);
    ovs_list_push_back(&fabric->switches, &sw->list_node);

    /* A switch that was away may have been recabled. */
    const struct graph_node *node = sw->node;
    sw->resumed = sw->resuming =
        fabric->publishing && node->label
        && (!node->left_at || now < node->left_at + HELLO_TIMEOUT);
    return sw;
}

void
fabric_switch_yield(struct fabric_switch *sw, long long int now)
{
    ports_set_time(sw->fabric, now);
    sw->yielded = true;
    forward_held(sw);
}

void
fabric_switch_withdraw(struct fabric_switch *sw)
{
    if (!sw->auditing) {
        sw->sink->use_tables(sw->sink, false);
        writer_restart(sw->writer);
        writer_sweep(sw->writer);
    }
}

void
fabric_switch_down(struct fabric_switch *sw, long long int now)
{
    struct fabric_port *port;

    ports_set_time(sw->fabric, now);
    review_leave(sw, false);
    sw->node->left_at = sw->yielded ? 0 : now;
    multicast_age(sw);
    PORT_FOR_EACH_SAFE(port, sw)
    {
        hold_drop(port);
        port_destroy(port);
    }
    table_clear(sw);
    writer_destroy(sw->writer);
    meter_destroy(sw->meter);
    key_queue_destroy(&sw->changed_pages);
    key_queue_destroy(&sw->changed_hosts);
    hmap_destroy(&sw->ports);
    hmap_destroy(&sw->memberships);
    hmap_destroy(&sw->routes);
    ovs_list_remove(&sw->list_node);
    free(sw->steps);
    free(sw->pairs);
    free(sw->answer);
    free(sw);
}

void
fabric_switch_configure(struct fabric_switch *sw,
                        const struct switch_options *options,
                        long long int now)
{
    ports_set_time(sw->fabric, now);
    if (options->is_ovs != sw->options.is_ovs
        || options->snoop != sw->options.snoop
        || options->drop_unjoined != sw->options.drop_unjoined) {
        switch_changed(sw);
    }
    sw->options = *options;
    if (options->n_bridges) {
        sw->fabric->beat =
            TICK
            * MIN(DIV_ROUND_UP(options->n_bridges, BRIDGES_PER_TICK),
                  MAX_BEAT_TICKS);
    }
    install_choose_mode(sw);
}

struct switch_status
fabric_switch_status(struct fabric_switch *sw)
{
    return (struct switch_status){
        .tables = sw->mode == MODE_TABLES,
        .settled = install_is_settled(sw),
        .n_rules = writer_count_rules(sw->writer),
    };
}

void
fabric_audit_begin(struct fabric_switch *sw, bool may_have_tables,
                   long long int now)
{
    ports_set_time(sw->fabric, now);
    install_audit_begin(sw, may_have_tables);
}

void
fabric_audit_rule(struct fabric_switch *sw, const struct fabric_rule *rule)
{
    install_audit_rule(sw, rule);
}

void
fabric_audit_group(struct fabric_switch *sw, uint32_t id)
{
    writer_inherit_group(sw->writer, id);
}

void
fabric_audit_end(struct fabric_switch *sw, bool has_tables, long long int now)
{
    ports_set_time(sw->fabric, now);
    install_audit_end(sw, has_tables);
    roles_check_resumed(sw);
}

bool
fabric_table_full(struct fabric_switch *sw)
{
    sw->n_overflows += !sw->auditing;
    return !sw->auditing;
}

bool
fabric_needs_rule(const struct fabric_switch *sw, uint64_t tag)
{
    return sw->installed && writer_has_rule(sw->writer, tag);
}

void
fabric_port_update(struct fabric_switch *sw, const struct port_info *info,
                   long long int now)
{
    ports_set_time(sw->fabric, now);
    roles_update_port(sw, info);
}

void
fabric_port_remove(struct fabric_switch *sw, ofp_port_t number,
                   long long int now)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(number));

    if (port) {
        ports_set_time(sw->fabric, now);
        roles_remove_port(port);
    }
}

void
fabric_prefetch(const struct fabric_switch *sw, const struct packet packets[],
                size_t n)
{
    const struct host_table *hosts = &sw->fabric->hosts;
    size_t homes[2 * FABRIC_BATCH];
    size_t n_homes = 0;
    uint64_t last_dst = 0;

    for (const struct packet *p = packets; p < packets + n; p++) {
        const struct fabric_port *port = port_find(sw, ofp_to_u16(p->in_port));

        if (port) {
            uint16_t vlan = p->vlan == UNTAGGED ? port->vlans.tag : p->vlan;
            uint64_t dst = host_key(p->dst, vlan);

            homes[n_homes++] = host_table_home(hosts, host_key(p->src, vlan));
            if (dst != last_dst) {
                homes[n_homes++] = host_table_home(hosts, dst);
                last_dst = dst;
            }
        }
    }
    for (size_t i = 0; i < n_homes; i++) {
        host_table_prefetch(hosts, homes[i]);
    }
}

static void __attribute__((noinline))
decide_slowly(struct fabric_port *port, const struct packet *packet,
              long long int now, struct verdict *verdict)
{
    *verdict = (struct verdict){0};
    if (port) {
        ports_set_time(port->sw->fabric, now);
        if (packet->eth_type != htons(ETH_TYPE_LLDP)
            || !roles_receive(port, packet)) {
            forward_packet(port, packet, verdict);
        }
    }
}

void
fabric_packet_in(struct fabric_switch *sw, const struct packet *packet,
                 long long int now, struct verdict *verdict)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(packet->in_port));

    if (OVS_UNLIKELY(!port || !forward_quickly(port, packet, now, verdict))) {
        decide_slowly(port, packet, now, verdict);
    }
}

void
fabric_rule_stats(struct fabric_switch *sw, const struct fabric_rule *rule,
                  const struct traffic *traffic, long long int now)
{
    ports_set_time(sw->fabric, now);
    meter_rule(sw, rule, traffic);
}

void
fabric_rule_stats_done(struct fabric_switch *sw, uint8_t table,
                       long long int now)
{
    ports_set_time(sw->fabric, now);
    meter_table_done(sw, table);
}

void
fabric_port_stats(struct fabric_switch *sw, ofp_port_t number,
                  const struct traffic *rx, const struct traffic *tx,
                  long long int now)
{
    struct fabric_port *port = port_find(sw, ofp_to_u16(number));

    if (port) {
        ports_set_time(sw->fabric, now);
        meter_port(port, rx, tx);
    }
}

void
fabric_barrier_done(struct fabric_switch *sw, long long int now)
{
    ports_set_time(sw->fabric, now);
    switch_barrier_done(sw);
}
