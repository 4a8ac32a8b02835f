/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/claims.h"

#include "fabric/host-table.h"

#define MAX_CLAIMS 262144

/* An address that several hosts use resolves to none of them, so further ones
 * need not be indexed.  A change to one host visits all that are. */
#define MAX_SHARERS 32

struct binding {
    struct hmap_node hmap_node;
    struct claim *claim;
    const struct in6_addr *address; /* In the claim. */
};

void
claims_init(struct claims *claims)
{
    hmap_init(&claims->by_key);
    hmap_init(&claims->by_address);
    hmap_init(&claims->homes);
    key_queue_init(&claims->changed);
    claims->homes_changed = false;
}

struct claim *
claims_next(const struct claims *claims, const struct claim *prev,
            uint64_t key)
{
    const struct hmap_node *node =
        (prev ? hmap_next_with_hash(&prev->hmap_node)
              : hmap_first_with_hash(&claims->by_key, stable_hash(0, key)));

    for (; node; node = hmap_next_with_hash(node)) {
        struct claim *claim = CONTAINER_OF(node, struct claim, hmap_node);

        if (claim->key == key) {
            return claim;
        }
    }
    return NULL;
}

struct claim *
claims_find(const struct claims *claims, const struct graph_node *node,
            uint64_t key)
{
    CLAIMS_FOR_KEY(claim, claims, key)
    {
        if (claim->node == node) {
            return claim;
        }
    }
    return NULL;
}

static size_t
hash_address(uint16_t vlan, const struct in6_addr *address)
{
    return stable_hash_bytes(vlan, address, sizeof *address);
}

/* Whether an address resolves depends on all who claim it. */
static void
mark_changed(struct claims *claims, const struct claim *claim)
{
    const struct page_host *host = &claim->host;
    const struct binding *other;

    key_queue_push(&claims->changed, claim->key, 0);
    for (size_t i = 0; i < host->n_addresses; i++) {
        HMAP_FOR_EACH_WITH_HASH (other, hmap_node,
                                 hash_address(host->vlan, &host->addresses[i]),
                                 &claims->by_address) {
            key_queue_push(&claims->changed, other->claim->key, 0);
        }
    }
}

static size_t
count_sharers(const struct claims *claims, size_t hash)
{
    const struct binding *binding;
    size_t n = 0;

    HMAP_FOR_EACH_WITH_HASH (binding, hmap_node, hash, &claims->by_address) {
        n++;
    }
    return n;
}

static void
bind_addresses(struct claims *claims, struct claim *claim)
{
    for (size_t i = 0; i < claim->host.n_addresses; i++) {
        const struct in6_addr *address = &claim->host.addresses[i];
        size_t hash = hash_address(claim->host.vlan, address);

        if (count_sharers(claims, hash) < MAX_SHARERS) {
            struct binding *binding = xmalloc(sizeof *binding);

            *binding = (struct binding){.claim = claim, .address = address};
            hmap_insert(&claims->by_address, &binding->hmap_node, hash);
        }
    }
    mark_changed(claims, claim);
}

static void
unbind_addresses(struct claims *claims, const struct claim *claim)
{
    mark_changed(claims, claim);
    for (size_t i = 0; i < claim->host.n_addresses; i++) {
        const struct in6_addr *address = &claim->host.addresses[i];
        struct binding *binding;

        HMAP_FOR_EACH_WITH_HASH (binding, hmap_node,
                                 hash_address(claim->host.vlan, address),
                                 &claims->by_address) {
            if (binding->address == address) {
                hmap_remove(&claims->by_address, &binding->hmap_node);
                free(binding);
                break;
            }
        }
    }
}

static struct home *
find_or_add_home(struct claims *claims, struct graph_node *node, uint16_t vlan)
{
    size_t hash = stable_hash(node->index, vlan);
    struct home *home;

    HMAP_FOR_EACH_WITH_HASH (home, hmap_node, hash, &claims->homes) {
        if (home->node == node && home->vlan == vlan) {
            return home;
        }
    }
    home = xmalloc(sizeof *home);
    *home = (struct home){.node = node, .vlan = vlan};
    hmap_insert(&claims->homes, &home->hmap_node, hash);
    claims->homes_changed = true;
    return home;
}

static bool
hosts_equal(const struct page_host *a, const struct page_host *b)
{
    return a->port_no == b->port_no && a->moves == b->moves
           && a->flags == b->flags && a->n_addresses == b->n_addresses
           && !strcmp(a->port_name, b->port_name)
           && !memcmp(a->addresses, b->addresses,
                      a->n_addresses * sizeof *a->addresses);
}

struct claim *
claims_put(struct claims *claims, struct graph_node *node,
           const struct page_host *host, long long int now)
{
    uint64_t key = host_key(host->mac, host->vlan);
    struct claim *claim = claims_find(claims, node, key);

    if (claim && claim->page && hosts_equal(&claim->host, host)) {
        return claim;
    } else if (claim) {
        if (claim->host.port_no != host->port_no
            || claim->host.moves != host->moves
            || host->flags & HOST_CUT_OFF) {
            key_queue_push(&claims->changed, key, 1);
        }
        unbind_addresses(claims, claim);
    } else if (hmap_count(&claims->by_key) >= MAX_CLAIMS && !node->local) {
        return NULL;
    } else {
        if (claims_next(claims, NULL, key)) {
            key_queue_push(&claims->changed, key, 1);
        }
        claim = xzalloc(sizeof *claim);
        claim->node = node;
        claim->key = key;
        hmap_insert(&claims->by_key, &claim->hmap_node, stable_hash(0, key));
        ovs_list_push_back(&node->claims, &claim->list_node);
        find_or_add_home(claims, node, host->vlan)->n_claims++;
    }
    claim->host = *host;
    claim->changed_at = now;
    bind_addresses(claims, claim);
    return claim;
}

static void
remove_claim(struct claims *claims, struct claim *claim)
{
    struct home *home =
        find_or_add_home(claims, claim->node, claim->host.vlan);

    if (!--home->n_claims) {
        hmap_remove(&claims->homes, &home->hmap_node);
        free(home);
        claims->homes_changed = true;
    }
    unbind_addresses(claims, claim);
    hmap_remove(&claims->by_key, &claim->hmap_node);
    ovs_list_remove(&claim->list_node);
    free(claim);
}

void
claims_release(struct claims *claims, struct claim *claim)
{
    if (!claim_counts(claim)) {
        key_queue_push(&claims->changed, claim->key, 1);
    }
    if (claim->page || claim->in_database) {
        mark_changed(claims, claim);
    } else {
        remove_claim(claims, claim);
    }
}

void
claims_forget_node(struct claims *claims, struct graph_node *node)
{
    struct claim *claim;

    LIST_FOR_EACH_SAFE (claim, list_node, &node->claims) {
        remove_claim(claims, claim);
    }
}

void
claims_touch_node(struct claims *claims, const struct graph_node *node)
{
    const struct claim *claim;

    LIST_FOR_EACH (claim, list_node, &node->claims) {
        mark_changed(claims, claim);
    }
}

void
claims_destroy(struct claims *claims)
{
    struct claim *claim;

    HMAP_FOR_EACH_SAFE (claim, hmap_node, &claims->by_key) {
        remove_claim(claims, claim);
    }
    hmap_destroy(&claims->by_key);
    hmap_destroy(&claims->by_address);
    hmap_destroy(&claims->homes);
    key_queue_destroy(&claims->changed);
}

static size_t
decode_hosts(const struct message_page *page,
             struct page_host hosts[PAGE_MAX_HOSTS])
{
    struct codec c = {.in = page->data, .left = page->size};
    size_t n = 0;

    while (c.left && !c.failed && n < PAGE_MAX_HOSTS) {
        pages_code_host(&c, &hosts[n]);
        n += !c.failed;
    }
    return n;
}

void
claims_apply_page(struct claims *claims, struct graph_node *node,
                  const struct message_page *old,
                  const struct message_page *new, long long int now)
{
    struct page_host hosts[PAGE_MAX_HOSTS];
    struct claim *listed[PAGE_MAX_HOSTS];
    size_t n_listed = decode_hosts(new, hosts);

    for (size_t i = 0; i < n_listed; i++) {
        listed[i] = claims_put(claims, node, &hosts[i], now);
        if (listed[i]) {
            listed[i]->page = new->number;
        }
    }
    for (size_t i = decode_hosts(old, hosts); i--;) {
        struct claim *claim =
            claims_find(claims, node, host_key(hosts[i].mac, hosts[i].vlan));
        bool gone = claim && claim->page == new->number;

        for (size_t j = 0; j < n_listed; j++) {
            gone &= listed[j] != claim;
        }
        if (gone) {
            claim->page = 0;
            claims_release(claims, claim);
        }
    }
}

bool
claim_counts(const struct claim *claim)
{
    const struct graph_node *node = claim->node;
    bool is_listed = claim->page && !(claim->host.flags & HOST_CUT_OFF);

    if (node->local && !node->is_ours) {
        return claim->page ? is_listed : claim->in_database;
    }
    return node->local || (node->in_band && node->reachable)
               ? is_listed
               : claim->in_database;
}

static bool
outranks(const struct claim *a, const struct claim *b)
{
    /* Islands that met over a LAN have just been joined by a link. */
    if ((a->host.flags ^ b->host.flags) & HOST_NATIVE) {
        return a->host.flags & HOST_NATIVE;
    } else if (a->host.moves == b->host.moves && !a->page != !b->page) {
        /* Other areas have not seen the row, and so could not outrank it. */
        return a->page != 0;
    }
    return a->host.moves != b->host.moves
               ? (int32_t) (a->host.moves - b->host.moves) > 0
               : view_id_compare(a->node->id, b->node->id) < 0;
}

struct claim *
claims_home(const struct claims *claims, const struct graph_node *from,
            uint64_t key)
{
    struct claim *best = NULL;

    CLAIMS_FOR_KEY(claim, claims, key)
    {
        if (claim_counts(claim) && (!from || same_island(claim->node, from))
            && (!best || outranks(claim, best))) {
            best = claim;
        }
    }
    return best;
}

struct claim *
claims_resolve(const struct claims *claims, const struct graph_node *from,
               uint16_t vlan, const struct in6_addr *address)
{
    const struct binding *binding;
    struct claim *found = NULL;

    HMAP_FOR_EACH_WITH_HASH (binding, hmap_node, hash_address(vlan, address),
                             &claims->by_address) {
        struct claim *claim = binding->claim;

        if (claim->host.vlan == vlan
            && !(from && claim->host.flags & HOST_GUESSED)
            && ipv6_addr_equals(binding->address, address)
            && claim == claims_home(claims, from, claim->key)) {
            if (found && found != claim) {
                return NULL;
            }
            found = claim;
        }
    }
    return found;
}
