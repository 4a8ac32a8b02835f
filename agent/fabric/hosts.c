#include <config.h>

#include "fabric/hosts.h"

#include "fabric/address-table.h"
#include "fabric/announce.h"
#include "fabric/path.h"
#include "fabric/port.h"
#include "hash.h"

#define MAX_SITES UINT16_MAX

/* A port that floods us with addresses must not flood the database.  Hosts
 * beyond these limits are still found, by flooding. */
#define MAX_SHARED_PER_SITE 4096
#define MAX_CHANGES 65536

/* Every host is looked at within this many seconds. */
#define MAX_SWEEP_TIME 16

struct site_name {
    struct hmap_node hmap_node;
    uint16_t site;
};

static uint64_t
plain_key(const struct host *host)
{
    return host->key & ~HOST_FLAGS;
}

static struct site_name *
find_site(const struct fabric *fabric, const struct graph_node *node,
          uint32_t port_no)
{
    struct site_name *name;

    HMAP_FOR_EACH_WITH_HASH (name, hmap_node,
                             hash_2words(node->index, port_no),
                             &fabric->site_index) {
        const struct site *site = &fabric->sites[name->site];

        if (site->node == node && site->port_no == port_no) {
            return name;
        }
    }
    return NULL;
}

static bool
is_near(const struct fabric *fabric, const struct graph_node *node)
{
    const struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (same_island(sw->node, node)) {
            return true;
        }
    }
    return false;
}

/* Returns -1 if there are too many. */
static int
add_site(struct fabric *fabric, struct graph_node *node, uint32_t port_no)
{
    struct site_name *name = find_site(fabric, node, port_no);
    if (name) {
        return name->site;
    }

    /* Local ports come first. */
    size_t limit = node->local ? MAX_SITES : MAX_SITES / 4 * 3;
    size_t i = fabric->first_free_site;
    if (hmap_count(&fabric->site_index) >= limit) {
        return -1;
    }
    while (i < fabric->n_sites && fabric->sites[i].node) {
        i++;
    }
    if (i == fabric->n_sites && fabric->n_sites++ == fabric->allocated_sites) {
        fabric->sites = x2nrealloc(fabric->sites, &fabric->allocated_sites,
                                   sizeof *fabric->sites);
    }
    fabric->first_free_site = i + 1;
    fabric->sites[i] = (struct site){
        .node = node,
        .port_no = port_no,
        .is_near = is_near(fabric, node),
        .signature = hosts_site_signature(fabric, node, port_no),
    };
    node->n_sites++;

    name = xmalloc(sizeof *name);
    name->site = i;
    hmap_insert(&fabric->site_index, &name->hmap_node,
                hash_2words(node->index, port_no));
    return i;
}

static void
remove_site(struct fabric *fabric, size_t i)
{
    struct site *site = &fabric->sites[i];
    struct site_name *name = find_site(fabric, site->node, site->port_no);

    host_table_remove_site(&fabric->hosts, i);
    hmap_remove(&fabric->site_index, &name->hmap_node);
    free(name);
    site->node->n_sites--;
    site->node = NULL;
    fabric->first_free_site = MIN(fabric->first_free_site, i);
}

static uint32_t
hash_change(uint64_t dpid, uint64_t key)
{
    return hash_uint64_basis(key, hash_uint64(dpid));
}

bool
hosts_has_change(const struct fabric *fabric, uint64_t dpid, uint64_t key)
{
    const struct host_change *change;

    HMAP_FOR_EACH_WITH_HASH (change, hmap_node, hash_change(dpid, key),
                             &fabric->changes) {
        if (change->dpid == dpid && change->key == key) {
            return true;
        }
    }
    return false;
}

void
hosts_add_change(struct fabric *fabric, uint64_t dpid, uint64_t key)
{
    if (fabric->publishing && !hosts_has_change(fabric, dpid, key)) {
        struct host_change *change = xmalloc(sizeof *change);

        change->dpid = dpid;
        change->key = key;
        hmap_insert(&fabric->changes, &change->hmap_node,
                    hash_change(dpid, key));
        ovs_list_push_back(&fabric->change_queue, &change->list_node);
    }
}

void
hosts_set_shared(struct fabric *fabric, struct host *host, bool shared)
{
    if (shared != !!(host->key & HOST_SHARED)) {
        host->key ^= HOST_SHARED;
        fabric->sites[host->site].n_shared += shared ? 1 : -1;
    }
}

/* Has a local host's row written, if there is room for it. */
static void
share(struct fabric *fabric, struct host *host)
{
    const struct site *site = &fabric->sites[host->site];

    if (fabric->publishing && site->port
        && (host->key & HOST_SHARED
            || (site->n_shared < MAX_SHARED_PER_SITE
                && hmap_count(&fabric->changes) < MAX_CHANGES
                && port_is_edge(site->port)))) {
        hosts_set_shared(fabric, host, true);
        hosts_add_change(fabric, site->node->id.dpid, plain_key(host));
    }
}

static void
unshare_host(struct fabric *fabric, struct host *host)
{
    const struct site *site = &fabric->sites[host->site];

    if (host->key & HOST_SHARED && site->node->local) {
        hosts_add_change(fabric, site->node->id.dpid, plain_key(host));
    }
    hosts_set_shared(fabric, host, false);
}

void
hosts_share_all(struct fabric *fabric)
{
    fabric->share_all = fabric->publishing;
}

bool
hosts_pop_change(struct fabric *fabric, uint64_t *dpid, uint64_t *key)
{
    if (fabric->share_all) {
        size_t position = 0;
        struct host *host;

        fabric->share_all = false;
        while ((host = host_table_next(&fabric->hosts, &position))) {
            share(fabric, host);
        }
    }
    if (ovs_list_is_empty(&fabric->change_queue)) {
        return false;
    }

    struct host_change *change =
        CONTAINER_OF(ovs_list_pop_front(&fabric->change_queue),
                     struct host_change, list_node);
    *dpid = change->dpid;
    *key = change->key;
    hmap_remove(&fabric->changes, &change->hmap_node);
    free(change);
    return true;
}

static void
host_is_going(struct host_table *table, struct host *host)
{
    struct fabric *fabric = CONTAINER_OF(table, struct fabric, hosts);

    unshare_host(fabric, host);
    if (host->key & HOST_ADDRESSED
        && host_table_find(table, plain_key(host)) == host
        && !host_table_find_next(table, host)) {
        address_table_forget(fabric->addresses, plain_key(host));
    }
}

void
hosts_init(struct fabric *fabric, uint64_t seed)
{
    host_table_init(&fabric->hosts, 1, seed);
    fabric->hosts.removing = host_is_going;
    fabric->addresses = address_table_create(seed);
    hmap_init(&fabric->site_index);
    hmap_init(&fabric->changes);
    ovs_list_init(&fabric->change_queue);
}

void
hosts_destroy(struct fabric *fabric)
{
    struct host_change *change;
    struct site_name *name;

    HMAP_FOR_EACH_POP (change, hmap_node, &fabric->changes) {
        free(change);
    }
    HMAP_FOR_EACH_POP (name, hmap_node, &fabric->site_index) {
        free(name);
    }
    hmap_destroy(&fabric->changes);
    hmap_destroy(&fabric->site_index);
    address_table_destroy(fabric->addresses);
    host_table_destroy(&fabric->hosts);
    free(fabric->sites);
}

struct host *
hosts_find_at(const struct fabric *fabric, const struct graph_node *at,
              uint64_t key)
{
    struct host *host = host_table_find(&fabric->hosts, key);

    while (host && fabric->sites[host->site].node != at) {
        host = host_table_find_next(&fabric->hosts, host);
    }
    return host;
}

struct message_host
hosts_describe(const struct fabric *fabric, const struct host *host)
{
    const struct site *site = &fabric->sites[host->site];

    return (struct message_host){
        .id = site->node->id,
        .port_no = site->port_no,
        .vlan = host_vlan(host),
        .mac = host_mac(host),
        .ipv4 = host->ipv4,
    };
}

bool
hosts_is_at(const struct fabric *fabric, const struct host *host,
            const struct message_host *place)
{
    const struct site *site = &fabric->sites[host->site];

    return site->port_no == place->port_no
           && graph_id_equals(site->node->id, place->id);
}

/* Removes the rules that lead to where 'host' was, and those that would keep
 * us from noticing its return. */
static void
remove_host_rules(struct fabric *fabric, const struct host *host)
{
    const struct site *site = &fabric->sites[host->site];
    struct rule_filter filter = {
        .match = {.fields = MATCH_ETH_DST, .dst = host_mac(host)},
        .out_port = OFPP_ANY,
    };
    struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (same_island(sw->node, site->node)) {
            sw->sink->remove_rules(sw->sink, &filter);
        }
    }
    if (site->port) {
        filter.match = (struct rule_match){
            .fields = MATCH_ETH_SRC | MATCH_IN_PORT,
            .src = host_mac(host),
            .in_port = site->port->number,
        };
        sw = site->port->sw;
        sw->sink->remove_rules(sw->sink, &filter);
    }
}

/* Puts the host at 'site', which becomes its only place in that island. */
static struct host *
place(struct fabric *fabric, uint64_t key, uint16_t site, bool *moved)
{
    const struct graph_node *node = fabric->sites[site].node;
    struct host *host = hosts_find(fabric, node, key);

    *moved = host && host->site != site;
    if (fabric->n_routes && (!host || *moved)) {
        path_host_appeared(fabric);
    }
    if (!host) {
        fabric->has_twins |= host_table_find(&fabric->hosts, key) != NULL;
        return host_table_add(&fabric->hosts, key, site, fabric->now);
    }
    if (host->site != site) {
        remove_host_rules(fabric, host);
        unshare_host(fabric, host);
        host_table_move(&fabric->hosts, host, site);
        fabric->counters[FABRIC_HOST_MOVES]++;
    }
    host->seen = host_clock(fabric->now);
    return host;
}

/* Whether some agent would not hear of a new host from the database. */
static bool
needs_announcing(const struct fabric *fabric)
{
    return fabric->has_remote && (fabric->has_foreign || fabric->stale);
}

void
hosts_publish_port(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    const struct host *host;
    size_t position = 0;

    hosts_share_all(fabric);
    while (needs_announcing(fabric)
           && (host = host_table_next(&fabric->hosts, &position))) {
        if (host->site == port->site) {
            announce_arrival(fabric, host);
        }
    }
}

struct host *
hosts_learn(struct fabric_port *port, uint64_t key)
{
    struct fabric *fabric = port->sw->fabric;
    bool moved;
    struct host *host = place(fabric, key, port->site, &moved);

    share(fabric, host);
    if (moved || needs_announcing(fabric)) {
        announce_arrival(fabric, host);
    }
    return host;
}

void
hosts_learn_address(struct fabric *fabric, struct host *host,
                    const struct in6_addr *ip)
{
    ovs_be32 ipv4 = in6_addr_get_mapped_ipv4(ip);
    bool news = address_table_learn(fabric->addresses, plain_key(host), ip);

    host->key |= HOST_ADDRESSED;
    if (news) {
        host->ipv4 = ipv4 ? ipv4 : host->ipv4;
        share(fabric, host);
    }
}

struct host *
hosts_claim(struct fabric *fabric, const struct message_host *claim)
{
    struct graph_node *node = fabric_add_node(fabric, claim->id);
    int site = node ? add_site(fabric, node, claim->port_no) : -1;
    if (site < 0) {
        return NULL;
    }

    const struct site *s = &fabric->sites[site];
    if (node->local
            ? !s->port
            : s->signature == SITE_LINK || s->signature == SITE_SPARE) {
        return NULL;
    }

    bool moved;
    struct host *host =
        place(fabric, host_key(claim->mac, claim->vlan), site, &moved);
    if (claim->ipv4 && claim->ipv4 != host->ipv4) {
        struct in6_addr ip = in6_addr_mapped_ipv4(claim->ipv4);

        hosts_learn_address(fabric, host, &ip);
    }
    return host;
}

void
hosts_hear(struct fabric *fabric, const struct message_host *claim)
{
    const struct graph_node *node = graph_find(fabric->graph, claim->id);

    if (node && !node->local) {
        hosts_claim(fabric, claim);
    }
}

void
hosts_disown(struct fabric *fabric, const struct message_host *claim)
{
    const struct graph_node *node = graph_find(fabric->graph, claim->id);
    struct host *host =
        (node && !node->local
             ? hosts_find_at(fabric, node, host_key(claim->mac, claim->vlan))
             : NULL);

    if (host && hosts_is_at(fabric, host, claim)) {
        host_table_remove(&fabric->hosts, host);
    }
}

void
hosts_attach_port(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    int site = add_site(fabric, port->sw->node, port_number(port));

    if (site >= 0) {
        port->has_hosts = true;
        port->site = site;
        fabric->sites[site].port = port;
    }
}

void
hosts_detach_port(struct fabric_port *port)
{
    if (port->has_hosts) {
        port->has_hosts = false;
        port->sw->fabric->sites[port->site].port = NULL;
    }
}

void
hosts_clear_port(struct fabric_port *port)
{
    struct fabric *fabric = port->sw->fabric;
    const struct site_name *name =
        find_site(fabric, port->sw->node, port_number(port));

    hosts_detach_port(port);
    if (name) {
        remove_site(fabric, name->site);
    }
}

uint64_t
hosts_site_signature(const struct fabric *fabric,
                     const struct graph_node *node, uint32_t port_no)
{
    const struct graph_port *port = graph_find_port(node, port_no);

    if (!port) {
        return 0;
    } else if (port->view.kind == VIEW_PORT_LAN_ACTIVE) {
        return graph_lan_signature(fabric->graph, node, port);
    }
    return port->view.kind == VIEW_PORT_LAN_SPARE ? SITE_SPARE : SITE_LINK;
}

/* Islands that a legacy LAN joined each saw the other's hosts on it, so a
 * claim to a plain port wins.  Between others nothing says which is right. */
static void
settle_claims(struct fabric *fabric, const struct graph_node *node,
              uint64_t key)
{
    struct host *host;
    size_t n_plain = 0;

    for (host = host_table_find(&fabric->hosts, key); host;
         host = host_table_find_next(&fabric->hosts, host)) {
        const struct site *site = &fabric->sites[host->site];

        n_plain += same_island(site->node, node) && !site->signature;
    }

    host = host_table_find(&fabric->hosts, key);
    while (host) {
        const struct site *site = &fabric->sites[host->site];

        if (same_island(site->node, node)
            && (site->signature || n_plain > 1)) {
            remove_host_rules(fabric, host);
            host_table_remove(&fabric->hosts, host);
            host = host_table_find(&fabric->hosts, key);
        } else {
            host = host_table_find_next(&fabric->hosts, host);
        }
    }
}

/* Islands that each had a claim to a host may have merged. */
static void
drop_twins(struct fabric *fabric)
{
    size_t position = 0;
    struct host *host;

    fabric->has_twins = false;
    while ((host = host_table_next(&fabric->hosts, &position))) {
        const struct graph_node *node = fabric->sites[host->site].node;
        struct host *twin = host_table_find_next(&fabric->hosts, host);
        uint64_t key = plain_key(host);

        fabric->has_twins |= twin != NULL;
        while (twin && !same_island(fabric->sites[twin->site].node, node)) {
            twin = host_table_find_next(&fabric->hosts, twin);
        }
        if (twin) {
            settle_claims(fabric, node, key);
            position--;
        }
    }
}

void
hosts_review(struct fabric *fabric)
{
    for (size_t i = 0; i < fabric->n_sites; i++) {
        struct site *site = &fabric->sites[i];
        if (!site->node) {
            continue;
        }

        /* News from there no longer reaches us, unless by the database. */
        bool was_near = site->is_near;
        site->is_near = is_near(fabric, site->node);
        if (was_near && !site->is_near && !site->n_shared) {
            host_table_remove_site(&fabric->hosts, i);
            path_site_lost(fabric, site->node->id, site->port_no);
        }

        uint64_t old = site->signature;
        site->signature =
            hosts_site_signature(fabric, site->node, site->port_no);

        /* What was learned since it stopped being one of these is good. */
        if (old == site->signature || old == SITE_LINK
            || !host_table_site_count(&fabric->hosts, i)) {
            continue;
        }
        host_table_remove_site(&fabric->hosts, i);
        path_site_lost(fabric, site->node->id, site->port_no);
        if (site->port) {
            path_port_lost(site->port);
            port_remove_rules(site->port);
        }
    }
    if (fabric->has_twins) {
        drop_twins(fabric);
    }
}

void
hosts_forget_node(struct fabric *fabric, const struct graph_node *node)
{
    for (size_t i = 0; node->n_sites; i++) {
        if (fabric->sites[i].node == node) {
            remove_site(fabric, i);
        }
    }
}

static bool
is_stale(const struct host *host, void *fabric_)
{
    const struct fabric *fabric = fabric_;

    /* A host of another agent stays for as long as its row. */
    return host_age(host, fabric->now) > fabric->config.host_age
           && (!(host->key & HOST_SHARED)
               || fabric->sites[host->site].node->local);
}

void
hosts_age(struct fabric *fabric)
{
    int parts = MIN(MAX(fabric->config.host_age / 8, 1), MAX_SWEEP_TIME);

    if (fabric->hosts.n) {
        host_table_sweep(&fabric->hosts, parts, is_stale, fabric);
    }
    for (size_t i = 0; i < fabric->n_sites; i++) {
        const struct site *site = &fabric->sites[i];

        if (site->node && !site->port
            && !host_table_site_count(&fabric->hosts, i)) {
            remove_site(fabric, i);
        }
    }
}

size_t
fabric_count_hosts(const struct fabric *fabric)
{
    return fabric->hosts.n;
}

void
fabric_visit_hosts(const struct fabric *fabric, long long int now,
                   host_visitor *visit, void *aux)
{
    size_t position = 0;
    const struct host *host;

    while ((host = host_table_next(&fabric->hosts, &position))) {
        const struct site *site = &fabric->sites[host->site];
        struct in6_addr addresses[ADDRESSES_PER_HOST];
        struct host_info info = {
            .mac = host_mac(host),
            .vlan = host_vlan(host),
            .dpid = site->node->id.dpid,
            .port = u16_to_ofp(site->port_no),
            .age = host_age(host, now),
            .addresses = addresses,
        };

        if (host->key & HOST_ADDRESSED) {
            info.n_addresses = address_table_get(fabric->addresses,
                                                 plain_key(host), addresses);
        }
        if (!info.n_addresses && host->ipv4) {
            addresses[info.n_addresses++] = in6_addr_mapped_ipv4(host->ipv4);
        }
        if (!visit(&info, aux)) {
            break;
        }
    }
}
