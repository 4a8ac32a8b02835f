/* SPDX-License-Identifier: Apache-2.0 */

/* The databases of the model.  Each is a log of writes, which every agent
 * reads at its own pace. */

#include <config.h>

#include "network.h"

#include "hash.h"

#define BATCH_INTERVAL (20 * NET_MS)
#define MAX_BATCH 1000

struct net_row {
    struct hmap_node hmap_node;
    bool is_current; /* No later write has its key. */
    bool is_switch;
    bool gone;
    struct view_host host; /* Its 'dpid' serves for a switch too. */
    struct view_switch record;
    struct view_port ports[];
};

/* An agent does not write what a host's row says already. */
static bool
is_same_host(const struct net_row *a, const struct net_row *b)
{
    return !a->is_switch && a->gone == b->gone && a->host.vlan == b->host.vlan
           && a->host.port_no == b->host.port_no
           && a->host.ipv4 == b->host.ipv4
           && ipv6_addr_equals(&a->host.ipv6, &b->host.ipv6);
}

static void
write_row(struct net_area *area, struct net_row *row)
{
    uint32_t hash = hash_mac(row->host.mac, row->is_switch, row->host.dpid);
    struct net_row *old;

    HMAP_FOR_EACH_WITH_HASH (old, hmap_node, hash, &area->rows) {
        if (old->is_switch == row->is_switch
            && old->host.dpid == row->host.dpid
            && eth_addr_equals(old->host.mac, row->host.mac)) {
            if (is_same_host(old, row)) {
                free(row);
                return;
            }
            old->is_current = false;
            hmap_remove(&area->rows, &old->hmap_node);
            break;
        }
    }
    row->is_current = true;
    hmap_insert(&area->rows, &row->hmap_node, hash);
    NET_PUSH(area->log, row);
}

static void
pull_changes(struct net_agent *agent)
{
    struct view_switch record;
    struct view_host host;
    bool gone;

    while (view_pull_switch(agent->fabric, &record)) {
        size_t size = record.n_ports * sizeof *record.ports;
        struct net_row *row = xzalloc(sizeof *row + size);

        row->is_switch = true;
        row->host.dpid = record.id.dpid;
        row->record = record;
        row->record.ports = memcpy(row->ports, record.ports, size);
        write_row(agent->area, row);
    }
    for (int n = 0;
         n < MAX_BATCH && view_pull_host(agent->fabric, &host, &gone); n++) {
        struct net_row *row = xzalloc(sizeof *row);

        row->host = host;
        row->gone = gone;
        write_row(agent->area, row);
    }
}

static void
push_changes(struct net_agent *agent)
{
    struct net_area *area = agent->area;
    long long int now = net_agent_now(agent);

    for (int switches = 1; switches >= 0; switches--) {
        for (size_t i = agent->db_position; i < area->log.n; i++) {
            const struct net_row *row = area->log.at[i];

            if (!row->is_current || row->is_switch != switches) {
                continue;
            } else if (row->is_switch) {
                view_push_switch(agent->fabric, &row->record, now);
            } else if (row->gone) {
                view_push_host_gone(agent->fabric, &row->host, now);
            } else {
                view_push_host(agent->fabric, &row->host, now);
            }
            area->net->n_rows_pushed++;
        }
    }
    agent->db_position = area->log.n;
}

void
net_db_serve(struct net_agent *agent)
{
    if (!agent->connected) {
        agent->connected = true;
        agent->db_position = 0;
        view_set_area(agent->fabric, agent->area->id, net_agent_now(agent));
        view_republish(agent->fabric);
        net_agent_poke(agent);
    }
    if (agent->db_position < agent->area->log.n) {
        push_changes(agent);
        net_agent_poke(agent);
    }
    if (view_has_changes(agent->fabric)) {
        pull_changes(agent);
    }
}

static void
tick(void *area_, long long int arg OVS_UNUSED, const uint8_t *data OVS_UNUSED,
     size_t size OVS_UNUSED)
{
    struct net_area *area = area_;
    struct net *net = area->net;

    for (size_t i = 0; area->db_up && i < net->agents.n; i++) {
        struct net_agent *agent = net->agents.at[i];

        /* Some agents miss a turn, so that they see rows at different times.
         */
        if (agent->area == area && agent->fabric && net_random(net, 4)) {
            net_db_serve(agent);
        }
    }
    net_schedule(net, net->now + BATCH_INTERVAL, tick, area, 0, NULL, 0);
}

void
net_set_database(struct net_area *area, bool up)
{
    struct net *net = area->net;

    area->db_up = up;
    for (size_t i = 0; !up && i < net->agents.n; i++) {
        struct net_agent *agent = net->agents.at[i];

        if (agent->area == area && agent->connected) {
            agent->connected = false;
        }
    }
}

struct net_area *
net_add_area(struct net *net, bool has_db)
{
    struct net_area *area = xzalloc(sizeof *area);

    area->net = net;
    area->id = (uint64_t) net_random(net, UINT32_MAX) << 32;
    area->has_db = area->db_up = has_db;
    snprintf(area->label, sizeof area->label, "area%zu", net->areas.n % 100);
    hmap_init(&area->rows);
    NET_PUSH(net->areas, area);
    if (has_db) {
        net_schedule(net, net->now, tick, area, 0, NULL, 0);
    }
    return area;
}

void
net_db_destroy(struct net_area *area)
{
    for (size_t i = 0; i < area->log.n; i++) {
        free(area->log.at[i]);
    }
    free(area->log.at);
    hmap_destroy(&area->rows);
    free(area);
}
