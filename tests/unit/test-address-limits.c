/* The limits on the IP addresses that the fabric remembers. */

#include <config.h>

#include "fabric/address-table.h"
#include "fabric/host-table.h"
#include "packets.h"
#include "unit.h"

static uint64_t
host(uint32_t number)
{
    struct eth_addr mac;

    eth_addr_from_uint64(number, &mac);
    return host_key(mac, 0);
}

static void
learn(struct address_table *table, uint32_t owner, uint32_t ip)
{
    struct in6_addr address = in6_addr_mapped_ipv4(htonl(ip));

    address_table_learn(table, host(owner), &address);
}

static uint64_t
lookup(const struct address_table *table, uint32_t ip)
{
    struct in6_addr address = in6_addr_mapped_ipv4(htonl(ip));

    return address_table_lookup(table, 0, &address);
}

static void
test_a_greedy_host_loses_only_its_own(void **state OVS_UNUSED)
{
    struct address_table *table = address_table_create(1);
    const uint32_t last = 1000;

    learn(table, 1, 1);
    for (uint32_t ip = 2; ip <= last; ip++) {
        learn(table, 2, ip);
    }
    assert_int_equal(lookup(table, 1), host(1));
    for (uint32_t ip = 2; ip <= last; ip++) {
        assert_int_equal(lookup(table, ip),
                         ip > last - ADDRESSES_PER_HOST ? host(2) : 0);
    }
    address_table_destroy(table);
}

static void
test_a_full_table_loses_the_longest_unheard(void **state OVS_UNUSED)
{
    struct address_table *table = address_table_create(1);
    const uint32_t extra = ADDRESS_TABLE_LIMIT + 1;

    for (uint32_t i = 1; i < extra; i++) {
        learn(table, i, i);
    }
    learn(table, 1, 1);
    learn(table, extra, extra);
    for (uint32_t i = 1; i <= extra; i++) {
        assert_int_equal(lookup(table, i), i == 2 ? 0 : host(i));
    }
    address_table_destroy(table);
}

int
main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_a_greedy_host_loses_only_its_own),
        cmocka_unit_test(test_a_full_table_loses_the_longest_unheard),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
