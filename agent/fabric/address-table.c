#include <config.h>

#include "fabric/address-table.h"

#include "fabric/host-table.h"
#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct claim {
    struct hmap_node by_address;
    struct hmap_node by_host;
    struct ovs_list by_age;
    struct in6_addr address;
    uint64_t host;
    long long int made;
};

struct address_table {
    struct hmap by_address;
    struct hmap by_host;
    struct ovs_list by_age; /* Oldest first. */
    uint32_t seed;
};

struct address_table *
address_table_create(uint32_t seed)
{
    struct address_table *table = xmalloc(sizeof *table);

    hmap_init(&table->by_address);
    hmap_init(&table->by_host);
    ovs_list_init(&table->by_age);
    table->seed = seed;
    return table;
}

void
address_table_destroy(struct address_table *table)
{
    address_table_expire(table, LLONG_MAX);
    hmap_destroy(&table->by_address);
    hmap_destroy(&table->by_host);
    free(table);
}

static uint16_t
key_vlan(uint64_t key)
{
    return host_vlan(&(struct host){.key = key});
}

static uint32_t
hash_address(const struct address_table *table, uint16_t vlan,
             const struct in6_addr *address)
{
    return hash_bytes(address, sizeof *address, table->seed + vlan);
}

static struct claim *
find_claim(const struct address_table *table, uint16_t vlan,
           const struct in6_addr *address)
{
    struct claim *claim;

    HMAP_FOR_EACH_WITH_HASH (claim, by_address,
                             hash_address(table, vlan, address),
                             &table->by_address) {
        if (key_vlan(claim->host) == vlan
            && ipv6_addr_equals(&claim->address, address)) {
            return claim;
        }
    }
    return NULL;
}

static size_t
find_claims(const struct address_table *table, uint64_t host,
            struct claim *claims[ADDRESSES_PER_HOST])
{
    struct claim *claim;
    size_t n = 0;

    HMAP_FOR_EACH_WITH_HASH (claim, by_host,
                             hash_uint64_basis(host, table->seed),
                             &table->by_host) {
        if (claim->host == host) {
            claims[n++] = claim;
        }
    }
    return n;
}

static void
forget(struct address_table *table, struct claim *claim)
{
    hmap_remove(&table->by_address, &claim->by_address);
    hmap_remove(&table->by_host, &claim->by_host);
    ovs_list_remove(&claim->by_age);
    free(claim);
}

static void
make_room(struct address_table *table, uint64_t host)
{
    struct claim *claims[ADDRESSES_PER_HOST];

    if (find_claims(table, host, claims) == ADDRESSES_PER_HOST) {
        struct claim *oldest = claims[0];

        for (size_t i = 1; i < ADDRESSES_PER_HOST; i++) {
            oldest = claims[i]->made < oldest->made ? claims[i] : oldest;
        }
        forget(table, oldest);
    } else if (hmap_count(&table->by_host) >= ADDRESS_TABLE_LIMIT) {
        forget(table, CONTAINER_OF(ovs_list_front(&table->by_age),
                                   struct claim, by_age));
    }
}

bool
address_table_learn(struct address_table *table, uint64_t host,
                    const struct in6_addr *address, long long int now)
{
    struct claim *claim = find_claim(table, key_vlan(host), address);
    bool news = !claim || claim->host != host;

    if (news) {
        if (claim) {
            forget(table, claim);
        }
        make_room(table, host);

        claim = xmalloc(sizeof *claim);
        claim->address = *address;
        claim->host = host;
        hmap_insert(&table->by_address, &claim->by_address,
                    hash_address(table, key_vlan(host), address));
        hmap_insert(&table->by_host, &claim->by_host,
                    hash_uint64_basis(host, table->seed));
    } else {
        ovs_list_remove(&claim->by_age);
    }
    claim->made = now;
    ovs_list_push_back(&table->by_age, &claim->by_age);
    return news;
}

void
address_table_expire(struct address_table *table, long long int oldest)
{
    struct claim *claim;

    LIST_FOR_EACH_SAFE (claim, by_age, &table->by_age) {
        if (claim->made >= oldest) {
            break;
        }
        forget(table, claim);
    }
}

uint64_t
address_table_find(const struct address_table *table, uint16_t vlan,
                   const struct in6_addr *address)
{
    const struct claim *claim = find_claim(table, vlan, address);

    return claim ? claim->host : 0;
}

static int
compare_addresses(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct in6_addr));
}

size_t
address_table_list(const struct address_table *table, uint64_t host,
                   struct in6_addr addresses[ADDRESSES_PER_HOST])
{
    struct claim *claims[ADDRESSES_PER_HOST];
    size_t n = find_claims(table, host, claims);

    for (size_t i = 0; i < n; i++) {
        addresses[i] = claims[i]->address;
    }
    qsort(addresses, n, sizeof *addresses, compare_addresses);
    return n;
}
