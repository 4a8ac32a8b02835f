/* Each switch learns and forwards on its own. */

#include <config.h>

#include "fabric/fabric.h"

#include "fabric/address-table.h"
#include "fabric/host-table.h"
#include "openvswitch/list.h"
#include "vlan-bitmap.h"

#define SWEEP_INTERVAL 1000

struct port {
    bool up;
    struct port_vlans vlans;
};

struct fabric_switch {
    struct ovs_list node;
    struct fabric *fabric;
    struct fabric_sink *sink;
    uint64_t dpid;
    struct host_table hosts; /* A site is a port's number plus 2. */
    struct port *ports;      /* By site. */
    size_t n_ports;
    struct output *outputs;
    long long int next_survey;
};

struct fabric {
    struct fabric_config config;
    uint64_t seed;
    struct ovs_list switches;
    struct address_table *addresses;
    long long int next_sweep;
    long long int now;
};

/* Makes OFPP_LOCAL small. */
static uint16_t
port_site(ofp_port_t port)
{
    return ofp_to_u16(port) + 2;
}

static ofp_port_t
site_port(uint16_t site)
{
    return u16_to_ofp(site - 2);
}

struct fabric *
fabric_create(const struct fabric_config *config, uint64_t seed)
{
    struct fabric *fabric = xzalloc(sizeof *fabric);

    fabric->config = *config;
    fabric->seed = seed;
    fabric->addresses = address_table_create(seed);
    ovs_list_init(&fabric->switches);
    return fabric;
}

void
fabric_destroy(struct fabric *fabric)
{
    address_table_destroy(fabric->addresses);
    free(fabric);
}

void
fabric_configure(struct fabric *fabric, const struct fabric_config *config)
{
    struct fabric_switch *sw;

    fabric->config = *config;
    LIST_FOR_EACH (sw, node, &fabric->switches) {
        host_table_set_limit(&sw->hosts, config->max_hosts);
    }
}

static bool
is_stale(const struct host *host, void *fabric_)
{
    const struct fabric *fabric = fabric_;

    return host_age(host, fabric->now) > fabric->config.host_age;
}

long long int
fabric_run(struct fabric *fabric, long long int now)
{
    int age = fabric->config.host_age;
    struct fabric_switch *sw;

    if (now >= fabric->next_sweep) {
        fabric->now = now;
        fabric->next_sweep = now + SWEEP_INTERVAL;
        address_table_expire(fabric->addresses, now - age * 1000LL);
        LIST_FOR_EACH (sw, node, &fabric->switches) {
            host_table_sweep(&sw->hosts, age / 4 + 1, is_stale, fabric);
            if (now >= sw->next_survey) {
                sw->next_survey = now + age * 1000LL / 3;
                sw->sink->request_rule_stats(sw->sink);
            }
        }
    }
    return fabric->next_sweep;
}

struct fabric_switch *
fabric_switch_up(struct fabric *fabric, uint64_t dpid,
                 struct fabric_sink *sink, long long int now)
{
    struct fabric_switch *sw = xzalloc(sizeof *sw);

    sw->fabric = fabric;
    sw->sink = sink;
    sw->dpid = dpid;
    sw->next_survey = now + fabric->config.host_age * 1000LL / 3;
    host_table_init(&sw->hosts, fabric->config.max_hosts, fabric->seed);
    ovs_list_push_back(&fabric->switches, &sw->node);
    return sw;
}

void
fabric_switch_down(struct fabric_switch *sw, long long int now OVS_UNUSED)
{
    for (size_t i = 0; i < sw->n_ports; i++) {
        bitmap_free(sw->ports[i].vlans.trunks);
    }
    ovs_list_remove(&sw->node);
    host_table_destroy(&sw->hosts);
    free(sw->ports);
    free(sw->outputs);
    free(sw);
}

static struct port *
find_live_port(const struct fabric_switch *sw, ofp_port_t number)
{
    uint16_t site = port_site(number);

    return site < sw->n_ports && sw->ports[site].up ? &sw->ports[site] : NULL;
}

void
fabric_port_remove(struct fabric_switch *sw, ofp_port_t number,
                   long long int now OVS_UNUSED)
{
    struct port *port = find_live_port(sw, number);

    if (port) {
        struct rule_filter to = {.out_port = number};
        struct rule_filter from = {
            .match = {.fields = MATCH_IN_PORT, .in_port = number},
            .out_port = OFPP_ANY,
        };

        port->up = false;
        host_table_remove_site(&sw->hosts, port_site(number));
        sw->sink->remove_rules(sw->sink, &to);
        sw->sink->remove_rules(sw->sink, &from);
    }
}

static bool
same_vlans(const struct port_vlans *a, const struct port_vlans *b)
{
    return a->mode == b->mode && a->tag == b->tag
           && vlan_bitmap_equal(a->trunks, b->trunks);
}

void
fabric_port_update(struct fabric_switch *sw, const struct port_info *info,
                   long long int now)
{
    size_t site = port_site(info->number);

    if (site >= sw->n_ports) {
        sw->ports = xrealloc(sw->ports, (site + 1) * sizeof *sw->ports);
        sw->outputs = xrealloc(sw->outputs, (site + 1) * sizeof *sw->outputs);
        memset(&sw->ports[sw->n_ports], 0,
               (site + 1 - sw->n_ports) * sizeof *sw->ports);
        sw->n_ports = site + 1;
    }

    struct port *port = &sw->ports[site];
    if (!info->up || !same_vlans(&port->vlans, &info->vlans)) {
        fabric_port_remove(sw, info->number, now);
    }
    bitmap_free(port->vlans.trunks);
    port->up = info->up;
    port->vlans = info->vlans;
    port->vlans.trunks = vlan_bitmap_clone(info->vlans.trunks);
}

static void
remove_host_rules(struct fabric_switch *sw, struct eth_addr mac)
{
    struct rule_filter from = {.match = {.fields = MATCH_ETH_SRC, .src = mac},
                               .out_port = OFPP_ANY};
    struct rule_filter to = {.match = {.fields = MATCH_ETH_DST, .dst = mac},
                             .out_port = OFPP_ANY};

    sw->sink->remove_rules(sw->sink, &from);
    sw->sink->remove_rules(sw->sink, &to);
}

static void
learn(struct fabric_switch *sw, const struct packet *packet, uint16_t vlan,
      long long int now)
{
    uint64_t key = host_key(packet->src, vlan);
    uint16_t site = port_site(packet->in_port);
    struct host *host = host_table_find(&sw->hosts, key);
    struct neighbor_message message;

    if (!host) {
        host = host_table_add(&sw->hosts, key, site, now);
    } else if (host->site != site) {
        host_table_move(&sw->hosts, host, site);
        remove_host_rules(sw, packet->src);
    }
    host->seen = host_clock(now);
    if (!host->ipv4) {
        host->ipv4 = packet_ipv4_source(packet);
    }
    if (packet_may_be_neighbor(packet)
        && packet_parse_neighbor(packet, &message)
        && ipv6_addr_is_set(&message.sender)) {
        address_table_learn(sw->fabric->addresses, key, &message.sender, now);
    }
}

static void
add_output(struct fabric_switch *sw, uint16_t site, uint16_t vlan,
           struct verdict *verdict)
{
    sw->outputs[verdict->n_outputs++] = (struct output){
        site_port(site), port_vlans_tag(&sw->ports[site].vlans, vlan)};
}

void
fabric_prefetch(const struct fabric_switch *sw, const struct packet *packet)
{
    uint16_t vlan = packet->vlan == UNTAGGED ? 0 : packet->vlan;

    host_table_prefetch(&sw->hosts, host_key(packet->src, vlan));
    host_table_prefetch(&sw->hosts, host_key(packet->dst, vlan));
}

void
fabric_packet_in(struct fabric_switch *sw, const struct packet *packet,
                 long long int now, struct verdict *verdict)
{
    const struct port *port = find_live_port(sw, packet->in_port);
    int vlan = port ? port_vlans_admit(&port->vlans, packet->vlan) : -1;
    uint16_t in_site = port_site(packet->in_port);

    *verdict = (struct verdict){.outputs = sw->outputs};
    if (vlan < 0 || packet_is_link_local(packet)
        || eth_addr_is_multicast(packet->src)) {
        return;
    }
    learn(sw, packet, vlan, now);

    const struct host *to =
        host_table_find(&sw->hosts, host_key(packet->dst, vlan));
    if (!to) {
        for (size_t site = 0; site < sw->n_ports; site++) {
            if (site != in_site && sw->ports[site].up
                && port_vlans_carry(&sw->ports[site].vlans, vlan)) {
                add_output(sw, site, vlan, verdict);
            }
        }
    } else if (to->site != in_site) {
        add_output(sw, to->site, vlan, verdict);
        verdict->fields = sw->fabric->config.match_l4 ? MATCH_L4 : MATCH_L2;
        verdict->idle_timeout = sw->fabric->config.idle_timeout;
    }
}

/* Returns false if the host is known to be elsewhere. */
static bool
confirm_host(struct fabric_switch *sw, struct eth_addr mac, uint16_t vlan,
             ofp_port_t port, long long int now)
{
    uint64_t key = host_key(mac, vlan);
    struct host *host = host_table_find(&sw->hosts, key);

    if (!host) {
        host_table_add(&sw->hosts, key, port_site(port), now);
    } else if (host->site == port_site(port)) {
        host->seen = host_clock(now);
    } else {
        return false;
    }
    return true;
}

/* Traffic on a rule never reaches the agent.  A host that a rule names must
 * stay known all the same, also after a restart, or its next move would go
 * unnoticed and the rule would lead nowhere. */
void
fabric_rule_stats(struct fabric_switch *sw, const struct fabric_rule *rule,
                  const struct traffic *traffic OVS_UNUSED, long long int now)
{
    const struct rule_match *match = &rule->match;

    if (rule->n_outputs != 1) {
        return;
    }

    const struct output *output = rule->outputs;
    const struct port *in = find_live_port(sw, match->in_port);
    const struct port *out = find_live_port(sw, output->port);
    int vlan = in ? port_vlans_admit(&in->vlans, match->vlan) : -1;
    uint16_t tag = output->vlan == SAME_VLAN ? match->vlan : output->vlan;

    if (vlan < 0 || !out || !port_vlans_carry(&out->vlans, vlan)
        || tag != port_vlans_tag(&out->vlans, vlan)
        || !confirm_host(sw, match->src, vlan, match->in_port, now)
        || !confirm_host(sw, match->dst, vlan, output->port, now)) {
        struct rule_filter stale = {.match = *match, .out_port = OFPP_ANY};

        sw->sink->remove_rules(sw->sink, &stale);
    }
}

void
fabric_rule_stats_done(struct fabric_switch *sw OVS_UNUSED,
                       long long int now OVS_UNUSED)
{
}

void
fabric_port_stats(struct fabric_switch *sw OVS_UNUSED,
                  ofp_port_t port OVS_UNUSED,
                  const struct traffic *rx OVS_UNUSED,
                  const struct traffic *tx OVS_UNUSED,
                  long long int now OVS_UNUSED)
{
}

size_t
fabric_count_hosts(const struct fabric *fabric)
{
    const struct fabric_switch *sw;
    size_t n = 0;

    LIST_FOR_EACH (sw, node, &fabric->switches) {
        n += sw->hosts.n;
    }
    return n;
}

void
fabric_visit_hosts(const struct fabric *fabric, long long int now,
                   host_visitor *visit, void *aux)
{
    const struct fabric_switch *sw;

    LIST_FOR_EACH (sw, node, &fabric->switches) {
        const struct host *host;

        for (size_t i = 0; (host = host_table_next(&sw->hosts, &i));) {
            struct in6_addr addresses[ADDRESSES_PER_HOST];
            struct host_info info = {
                .mac = host_mac(host),
                .vlan = host_vlan(host),
                .dpid = sw->dpid,
                .port = site_port(host->site),
                .age = host_age(host, now),
                .addresses = addresses,
                .n_addresses = address_table_list(fabric->addresses, host->key,
                                                  addresses),
            };

            if (!info.n_addresses && host->ipv4) {
                addresses[info.n_addresses++] =
                    in6_addr_mapped_ipv4(host->ipv4);
            }
            if (!visit(&info, aux)) {
                return;
            }
        }
    }
}
