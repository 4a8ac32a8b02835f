/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/hosts.h"

#include "fabric/exchange.h"
#include "fabric/lsdb.h"
#include "fabric/port.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(hosts);

/* Flags in the host table. */
#define HOST_CLAIMED (UINT64_C(1) << 60)
#define HOST_DOUBTED (UINT64_C(1) << 61) /* Known only by hearsay. */

/* For each port, so that one that invents addresses takes no room from the
 * others: hosts that get rules everywhere, that get rows, and in all. */
#define MAX_AHEAD 1024
#define MAX_PUBLISHED 4096
#define MAX_CLAIMED 16384

#define MAX_LOCAL_CLAIMS 131072
#define MAX_SWEEP_PARTS 16

/* In milliseconds. */
#define CUT_OFF_TIME 5000
#define MERGE_TIME                                                            \
    1000 /* For the pages of an island that has joined ours.                  \
          */

struct host_page {
    struct claim *claims[PAGE_MAX_HOSTS];
    size_t n;
};

static uint64_t
plain_key(const struct host *host)
{
    return host->key & ~HOST_FLAGS;
}

struct host *
hosts_find(const struct fabric_switch *sw, uint64_t key)
{
    const struct host_table *table = &sw->fabric->hosts;
    struct host *host = host_table_find(table, key);

    while (host && host_port(sw->fabric, host)->sw != sw) {
        host = host_table_find_next(table, host);
    }
    return host;
}

static void
claim_changed(struct claim *claim, const char *how)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6000, 6000);
    struct fabric_switch *sw = claim->node->local;
    struct fabric *fabric = sw->fabric;

    VLOG_DBG_RL(&rl,
                "%s %016" PRIx64 " port %d: host " ETH_ADDR_FMT
                " %s (move %" PRIu32 ", flags %#x)",
                fabric->label, sw->node->id.dpid, claim->host.port_no,
                ETH_ADDR_ARGS(claim->host.mac), how, claim->host.moves,
                claim->host.flags);
    key_queue_push(&sw->changed_pages, claim->page, 0);
    if (fabric->publishing && claim->published) {
        key_queue_push(&fabric->changed_rows, claim->node->id.dpid,
                       claim->key);
    }
    fabric_wake(fabric);
}

static struct host_page *
get_page(struct fabric_switch *sw, size_t i)
{
    if (i >= sw->n_host_pages) {
        size_t n = MAX(i + 1, 2 * sw->n_host_pages);

        sw->host_pages = xrealloc(sw->host_pages, n * sizeof *sw->host_pages);
        memset(sw->host_pages + sw->n_host_pages, 0,
               (n - sw->n_host_pages) * sizeof *sw->host_pages);
        sw->n_host_pages = n;
    }
    return &sw->host_pages[i];
}

/* Returns 0 if all are full. */
static uint16_t
find_free_page(struct fabric_switch *sw)
{
    for (; sw->first_free_page < PAGE_END - PAGE_HOSTS;
         sw->first_free_page++) {
        if (get_page(sw, sw->first_free_page)->n < PAGE_MAX_HOSTS) {
            return PAGE_HOSTS + sw->first_free_page;
        }
    }
    return 0;
}

static void
list_claim(struct claim *claim, uint16_t number)
{
    struct host_page *page = get_page(claim->node->local, number - PAGE_HOSTS);

    claim->page = number;
    page->claims[page->n++] = claim;
}

static void
withdraw(struct claim *claim)
{
    struct fabric_switch *sw = claim->node->local;
    size_t number = claim->page - PAGE_HOSTS;
    struct host_page *page = get_page(sw, number);

    for (size_t i = 0; i < page->n; i++) {
        if (page->claims[i] == claim) {
            page->claims[i] = page->claims[--page->n];
        }
    }
    sw->first_free_page = MIN(sw->first_free_page, number);
    claim_changed(claim, "is gone");
    claim->page = 0;
    claims_release(&sw->fabric->claims, claim);
}

static void
update_claim(struct claim *claim, const struct page_host *host)
{
    struct fabric *fabric = claim->node->local->fabric;

    claims_put(&fabric->claims, claim->node, host, fabric->now);
    claim_changed(claim, "has changed");
}

static struct claim *
claim_of(const struct fabric *fabric, const struct host *host)
{
    return (host->key & HOST_CLAIMED ? claims_find(
                &fabric->claims, host_port(fabric, host)->sw->node,
                plain_key(host))
                                     : NULL);
}

/* Returns the claim that the host had. */
static struct claim *
unlink_claim(struct fabric *fabric, struct host *host)
{
    struct claim *claim = claim_of(fabric, host);

    if (claim) {
        host->key &= ~HOST_CLAIMED;
        host_port(fabric, host)->n_claims--;
    }
    return claim;
}

static void
link_claim(struct fabric_port *port, struct host *host, struct claim *claim)
{
    host->key |= HOST_CLAIMED;
    claim->published = port->n_claims++ < MAX_PUBLISHED;
    claim_changed(claim, "is here");
}

static void
removing(struct host_table *table, struct host *host)
{
    struct claim *claim =
        unlink_claim(CONTAINER_OF(table, struct fabric, hosts), host);

    if (claim) {
        withdraw(claim);
    }
}

void
hosts_init(struct fabric *fabric, uint64_t seed)
{
    host_table_init(&fabric->hosts, 1, seed);
    fabric->hosts.removing = removing;
}

void
hosts_destroy(struct fabric *fabric)
{
    host_table_destroy(&fabric->hosts);
    free(fabric->sites);
}

/* Outranks every claim that there is, and takes the last one's addresses. */
static struct page_host
describe(const struct fabric_port *port, uint64_t key, bool moved)
{
    const struct claims *claims = &port->sw->fabric->claims;
    const struct claim *last = claims_home(claims, port->sw->node, key);

    last = last ? last : claims_find(claims, port->sw->node, key);

    struct page_host host = last ? last->host : (struct page_host){0};

    CLAIMS_FOR_KEY(other, claims, key)
    {
        if ((int32_t) (other->host.moves - host.moves) >= 0) {
            host.moves = other->host.moves + 1;
        }
    }
    host.vlan = host_key_vlan(key);
    host.mac = host_key_mac(key);
    host.port_no = port_number(port);
    record_copy_name(host.port_name, sizeof host.port_name, port->name);
    host.flags = (host.flags & HOST_GUESSED)
                 | (port->n_claims >= MAX_AHEAD ? HOST_ON_DEMAND : 0)
                 | (moved || port->role == ROLE_HOST ? HOST_NATIVE : 0);
    return host;
}

/* Returns the host's claim, or NULL if there is no room for one. */
static struct claim *
claim_host(struct fabric *fabric, struct host *host, bool moved)
{
    struct fabric_port *port = host_port(fabric, host);
    struct fabric_switch *sw = port->sw;

    if (host->key & HOST_CLAIMED || !sw->ready || !port->is_edge) {
        return claim_of(fabric, host);
    }

    uint16_t number = port->n_claims < MAX_CLAIMED ? find_free_page(sw) : 0;
    if (!number
        || (hmap_count(&fabric->claims.by_key) >= MAX_LOCAL_CLAIMS
            && port->n_claims >= MAX_AHEAD)) {
        fabric->counters[FABRIC_ROUTE_OVERFLOWS]++;
        return NULL;
    }

    struct page_host description = describe(port, plain_key(host), moved);
    struct claim *claim =
        claims_put(&fabric->claims, sw->node, &description, fabric->now);
    if (!claim->page) {
        list_claim(claim, number);
    }
    link_claim(port, host, claim);
    return claim;
}

struct host *
hosts_learn(struct fabric_port *port, uint64_t key, bool moved)
{
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    struct host *host = hosts_find(sw, key);
    struct claim *old = NULL;

    if (!host) {
        host = host_table_add(&fabric->hosts, key, port->site, fabric->now);
    } else if (host->site != port->site) {
        old = unlink_claim(fabric, host);
        host_table_move(&fabric->hosts, host, port->site);
        switch_remove_host_flows(sw, key);
    }
    if (port->is_unproven) {
        port->is_unproven = false;
        switch_changed(sw);
    }
    host->key &= ~HOST_DOUBTED;
    if (!claim_host(fabric, host, moved) && old) {
        withdraw(old);
    }
    return host;
}

void
hosts_inherit(struct fabric_port *port, uint64_t key)
{
    struct fabric *fabric = port->sw->fabric;

    if (!port->sw->ready && (port->is_edge || port->role == ROLE_LISTENING)
        && !hosts_find(port->sw, key)
        && port_vlans_carry(&port->vlans, host_key_vlan(key))) {
        host_table_add(&fabric->hosts, key, port->site, fabric->now)->key |=
            HOST_DOUBTED;
    }
}

/* A row may date from before an outage, which the old rules would show. */
static bool
is_outdated(const struct claim *claim, const struct fabric_port *port)
{
    return !claim->page && (port->sw->had_tables || !port_was_edge(port));
}

struct host *
hosts_recall(struct fabric_switch *sw, uint64_t key)
{
    const struct claim *claim =
        sw->ready ? NULL : claims_home(&sw->fabric->claims, sw->node, key);
    struct fabric_port *port = claim && claim->node == sw->node
                                   ? port_find(sw, claim->host.port_no)
                                   : NULL;

    if (port && !is_outdated(claim, port)) {
        hosts_inherit(port, key);
    }
    return hosts_find(sw, key);
}

static void
remove_address(struct page_host *host, size_t i)
{
    memmove(&host->addresses[i], &host->addresses[i + 1],
            (--host->n_addresses - i) * sizeof *host->addresses);
}

static size_t
find_address(const struct page_host *host, const struct in6_addr *address)
{
    size_t i = 0;

    while (i < host->n_addresses
           && !ipv6_addr_equals(&host->addresses[i], address)) {
        i++;
    }
    return i;
}

void
hosts_learn_address(struct fabric *fabric, struct host *host,
                    const struct in6_addr *address)
{
    struct claim *claim = claim_of(fabric, host);

    /* A claim has room for more, and can forget them. */
    if (IN6_IS_ADDR_V4MAPPED(address)) {
        host->ipv4 = claim ? 0 : in6_addr_get_mapped_ipv4(address);
    }
    if (claim
        && (claim->host.flags & HOST_GUESSED
            || find_address(&claim->host, address)
                   == claim->host.n_addresses)) {
        struct page_host new = claim->host;

        new.n_addresses = new.flags &HOST_GUESSED ? 0 : new.n_addresses;
        new.flags &= ~HOST_GUESSED;
        if (new.n_addresses == PAGE_MAX_ADDRESSES) {
            remove_address(&new, 0);
        }
        new.addresses[new.n_addresses++] = *address;
        update_claim(claim, &new);
    }
}

void
hosts_guess_address(struct fabric *fabric, const struct host *host)
{
    struct claim *claim = host->ipv4 ? claim_of(fabric, host) : NULL;

    if (claim && !claim->host.n_addresses) {
        struct page_host new = claim->host;

        new.flags |= HOST_GUESSED;
        new.addresses[new.n_addresses++] = in6_addr_mapped_ipv4(host->ipv4);
        update_claim(claim, &new);
    }
}

void
hosts_forget_address(struct claim *claim, const struct in6_addr *address)
{
    struct page_host new = claim->host;
    size_t i = find_address(&new, address);

    if (i < new.n_addresses && claim->page && claim->node->local->ready) {
        remove_address(&new, i);
        update_claim(claim, &new);
    }
}

void
hosts_forget(struct fabric *fabric, struct host *host)
{
    switch_remove_host_flows(host_port(fabric, host)->sw, plain_key(host));
    host_table_remove(&fabric->hosts, host);
}

/* It stays for a while, so that the host can be asked for by its address.  If
 * it has lost to a 'rival', that one is in doubt too. */
static void
cut_off_claim(struct claim *claim, const struct claim *rival)
{
    struct page_host description = claim->host;

    if (rival) {
        description.moves = rival->host.moves;
        description.flags |= HOST_DISPUTED;
    }
    description.flags |= HOST_CUT_OFF;
    update_claim(claim, &description);
    claim->node->local->has_cut_off = true;
}

void
hosts_clear_port(struct fabric_port *port, bool cut_off)
{
    struct fabric_switch *sw = port->sw;
    struct claim *claim;

    if (cut_off && port->n_claims) {
        LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
            struct host *host = hosts_find(sw, claim->key);

            if (host && host->site == port->site
                && unlink_claim(sw->fabric, host)) {
                cut_off_claim(claim, NULL);
            }
        }
    }
    host_table_remove_site(&sw->fabric->hosts, port->site);
    if (cut_off) {
        port_remove_flows(port);
    }
}

static bool
is_alike(const struct claim *a, const struct claim *b)
{
    return a != b && same_island(a->node, b->node)
           && !((a->host.flags ^ b->host.flags) & HOST_NATIVE);
}

static bool
is_disputed(const struct fabric *fabric, const struct claim *own)
{
    CLAIMS_FOR_KEY(other, &fabric->claims, own->key)
    {
        if (other->page && other->host.flags & HOST_DISPUTED
            && other->host.moves == own->host.moves && is_alike(own, other)) {
            return true;
        }
    }
    return false;
}

/* Returns true if it has forgotten the host. */
static bool
review_host(struct fabric *fabric, struct host *host)
{
    struct fabric_switch *sw = host_port(fabric, host)->sw;
    const struct claim *own = claim_of(fabric, host);
    const struct claim *home =
        claims_home(&fabric->claims, sw->node, plain_key(host));

    if (!sw->ready || !home || (home == own && !is_disputed(fabric, own))
        || (!own && home->node == sw->node)) {
        return false;
    }
    if (own && is_alike(own, home)
        && fabric->now < fabric->merged_at + MERGE_TIME) {
        cut_off_claim(unlink_claim(fabric, host), home);
        sw->has_disputed = true;
    }
    hosts_forget(fabric, host);
    return true;
}

void
hosts_review(struct fabric *fabric, uint64_t key)
{
    struct host *host = host_table_find(&fabric->hosts, key);

    while (host) {
        host = review_host(fabric, host)
                   ? host_table_find(&fabric->hosts, key)
                   : host_table_find_next(&fabric->hosts, host);
    }
}

static void
adopt_claim(struct fabric_switch *sw, struct claim *claim)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port = port_find(sw, claim->host.port_no);
    struct host *host = hosts_find(sw, claim->key);
    uint16_t number = claim->page ? claim->page : find_free_page(sw);
    bool outdated = port && is_outdated(claim, port);

    if (!number) {
        return;
    }
    if (!claim->page) {
        list_claim(claim, number);
    }
    claim->published = true;
    if (claim->host.flags & HOST_CUT_OFF
        || (port && !port->is_edge && port->has_been_lan)) {
        cut_off_claim(claim, NULL);
        return;
    } else if (!port || !port->is_edge
               || !port_vlans_carry(&port->vlans, claim->host.vlan)
               || (host ? host->site != port->site : outdated)) {
        withdraw(claim);
        return;
    }
    if (!host) {
        host = host_table_add(&fabric->hosts, claim->key, port->site,
                              fabric->now);
    }
    host->key &= ~HOST_DOUBTED;
    link_claim(port, host, claim);
    key_queue_push(&fabric->claims.changed, claim->key, 0);
}

/* While its switches start, an agent may not see yet that an island is its
 * own. */
static bool
is_elsewhere(const struct fabric_switch *sw, uint64_t key)
{
    const struct claim *any = claims_home(&sw->fabric->claims, NULL, key);

    return claims_home(&sw->fabric->claims, sw->node, key)
           || (any && any->host.flags & HOST_NATIVE);
}

void
hosts_adopt(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;
    struct claim *claim;
    const struct page *page;

    HMAP_FOR_EACH (page, hmap_node, &sw->node->pages) {
        if (page->number >= PAGE_HOSTS) {
            key_queue_push(&sw->changed_pages, page->number, 0);
        }
    }

    /* Keys, since adding to a full table evicts other hosts. */
    struct key_queue keys;
    struct queue_key key;
    key_queue_init(&keys);
    LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
        if (claim->page) {
            list_claim(claim, claim->page);
        }
        key_queue_push(&keys, claim->key, 0);
    }
    while (key_queue_pop(&keys, &key)) {
        adopt_claim(sw, claims_find(&fabric->claims, sw->node, key.major));
    }

    size_t position = 0;
    struct host *host;
    while ((host = host_table_next(&fabric->hosts, &position))) {
        const struct fabric_port *port = host_port(fabric, host);

        if (port->sw != sw || host->key & HOST_CLAIMED) {
            continue;
        } else if (host->key & HOST_DOUBTED
                   && (!port_was_edge(port)
                       || is_elsewhere(sw, plain_key(host)))) {
            key_queue_push(&keys, plain_key(host), 0);
        } else if (claim_host(fabric, host, false)) {
            hosts_guess_address(fabric, host);
        }
        host->key &= ~HOST_DOUBTED;
    }
    while (key_queue_pop(&keys, &key)) {
        hosts_forget(fabric, hosts_find(sw, key.major));
    }
    key_queue_destroy(&keys);
}

void
hosts_abandon(struct fabric_switch *sw, bool keep)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;
    struct claim *claim;

    hosts_write_pages(sw);
    LIST_FOR_EACH (claim, list_node, &sw->node->claims) {
        struct host *host = hosts_find(sw, claim->key);

        if (host) {
            unlink_claim(fabric, host);
        }
    }
    free(sw->host_pages);
    sw->host_pages = NULL;
    sw->n_host_pages = sw->first_free_page = 0;
    if (!keep) {
        PORT_FOR_EACH(port, sw)
        {
            host_table_remove_site(&fabric->hosts, port->site);
        }
    }
}

void
hosts_write_pages(struct fabric_switch *sw)
{
    struct queue_key key;

    while (key_queue_pop(&sw->changed_pages, &key)) {
        const struct host_page *page = get_page(sw, key.major - PAGE_HOSTS);
        uint8_t data[MESSAGE_MAX_PAGE];
        struct codec c = {.out = data, .left = sizeof data};

        for (size_t i = 0; i < page->n; i++) {
            pages_code_host(&c, &page->claims[i]->host);
        }
        exchange_write(sw, key.major, data, c.out - data);
    }
}

static bool
is_stale(const struct host *host, void *fabric_)
{
    const struct fabric *fabric = fabric_;

    return host_age(host, fabric->now) > fabric->config.host_age;
}

static void
expire_cut_off(struct fabric_switch *sw)
{
    struct claim *claim;

    sw->has_cut_off = false;
    LIST_FOR_EACH_SAFE (claim, list_node, &sw->node->claims) {
        if (!claim->page || !(claim->host.flags & HOST_CUT_OFF)) {
            continue;
        } else if (sw->fabric->now >= claim->changed_at + CUT_OFF_TIME) {
            withdraw(claim);
        } else {
            sw->has_cut_off = true;
            sw->has_disputed |= (claim->host.flags & HOST_DISPUTED) != 0;
        }
    }
}

void
hosts_age(struct fabric *fabric)
{
    int parts = MIN(MAX(fabric->config.host_age / 8, 1), MAX_SWEEP_PARTS);
    struct fabric_switch *sw;

    if (fabric->hosts.n) {
        host_table_sweep(&fabric->hosts, parts, is_stale, fabric);
    }
    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        if (sw->ready && sw->has_cut_off) {
            expire_cut_off(sw);
        }
    }
}
