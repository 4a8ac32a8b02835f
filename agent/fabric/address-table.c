#include <config.h>

#include "fabric/address-table.h"

#include "fabric/host-table.h"
#include "hash.h"
#include "openvswitch/hmap.h"
#include "openvswitch/list.h"

struct address {
    struct hmap_node ip_node;
    struct hmap_node host_node;
    struct ovs_list age_node;
    struct in6_addr ip;
    uint64_t host;
    uint64_t serial;
};

struct address_table {
    struct hmap by_ip;
    struct hmap by_host;
    struct ovs_list by_age; /* Oldest first. */
    uint64_t serial;
    uint32_t seed;
};

struct address_table *
address_table_create(uint32_t seed)
{
    struct address_table *table = xzalloc(sizeof *table);

    hmap_init(&table->by_ip);
    hmap_init(&table->by_host);
    ovs_list_init(&table->by_age);
    table->seed = seed;
    return table;
}

static void
remove_address(struct address_table *table, struct address *address)
{
    hmap_remove(&table->by_ip, &address->ip_node);
    hmap_remove(&table->by_host, &address->host_node);
    ovs_list_remove(&address->age_node);
    free(address);
}

void
address_table_destroy(struct address_table *table)
{
    struct address *address;

    LIST_FOR_EACH_POP (address, age_node, &table->by_age) {
        free(address);
    }
    hmap_destroy(&table->by_ip);
    hmap_destroy(&table->by_host);
    free(table);
}

static uint32_t
hash_ip(const struct address_table *table, uint16_t vlan,
        const struct in6_addr *ip)
{
    return hash_bytes(ip, sizeof *ip, table->seed + vlan);
}

static struct address *
find_ip(const struct address_table *table, uint16_t vlan,
        const struct in6_addr *ip)
{
    struct address *address;

    HMAP_FOR_EACH_WITH_HASH (address, ip_node, hash_ip(table, vlan, ip),
                             &table->by_ip) {
        if (host_key_vlan(address->host) == vlan
            && ipv6_addr_equals(&address->ip, ip)) {
            return address;
        }
    }
    return NULL;
}

/* Oldest first. */
static size_t
find_host(const struct address_table *table, uint64_t host,
          struct address *found[ADDRESSES_PER_HOST])
{
    struct address *address;
    size_t n = 0;

    HMAP_FOR_EACH_WITH_HASH (address, host_node,
                             hash_uint64_basis(host, table->seed),
                             &table->by_host) {
        if (address->host == host) {
            size_t i = n++;

            for (; i && found[i - 1]->serial > address->serial; i--) {
                found[i] = found[i - 1];
            }
            found[i] = address;
        }
    }
    return n;
}

bool
address_table_learn(struct address_table *table, uint64_t host,
                    const struct in6_addr *ip)
{
    uint16_t vlan = host_key_vlan(host);
    struct address *address = find_ip(table, vlan, ip);

    if (address && address->host == host) {
        ovs_list_remove(&address->age_node);
        ovs_list_push_back(&table->by_age, &address->age_node);
        return false;
    } else if (address) {
        remove_address(table, address);
    }

    struct address *others[ADDRESSES_PER_HOST];
    if (find_host(table, host, others) == ADDRESSES_PER_HOST) {
        remove_address(table, others[0]);
    } else if (hmap_count(&table->by_ip) >= ADDRESS_TABLE_LIMIT) {
        remove_address(table, CONTAINER_OF(ovs_list_front(&table->by_age),
                                           struct address, age_node));
    }

    address = xmalloc(sizeof *address);
    address->ip = *ip;
    address->host = host;
    address->serial = table->serial++;
    hmap_insert(&table->by_ip, &address->ip_node, hash_ip(table, vlan, ip));
    hmap_insert(&table->by_host, &address->host_node,
                hash_uint64_basis(host, table->seed));
    ovs_list_push_back(&table->by_age, &address->age_node);
    return true;
}

uint64_t
address_table_lookup(const struct address_table *table, uint16_t vlan,
                     const struct in6_addr *ip)
{
    const struct address *address = find_ip(table, vlan, ip);

    return address ? address->host : 0;
}

size_t
address_table_get(const struct address_table *table, uint64_t host,
                  struct in6_addr addresses[ADDRESSES_PER_HOST])
{
    struct address *found[ADDRESSES_PER_HOST];
    size_t n = find_host(table, host, found);

    for (size_t i = 0; i < n; i++) {
        addresses[i] = found[i]->ip;
    }
    return n;
}

void
address_table_forget(struct address_table *table, uint64_t host)
{
    struct address *found[ADDRESSES_PER_HOST];

    for (size_t n = find_host(table, host, found); n; n--) {
        remove_address(table, found[n - 1]);
    }
}
