#ifndef DAIM_FABRIC_ADDRESS_TABLE_H
#define DAIM_FABRIC_ADDRESS_TABLE_H 1

/* Which host claims each IP address, by ARP or neighbour discovery.
 *
 * Hosts are named by host_key(), and IPv4 addresses are IPv4-mapped.  A host
 * that claims too many addresses loses its own oldest, and a full table the
 * oldest of all. */

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ADDRESSES_PER_HOST 8
#define ADDRESS_TABLE_LIMIT 262144

struct address_table;

struct address_table *address_table_create(uint32_t seed);
void address_table_destroy(struct address_table *);

/* Returns true if the claim is news. */
bool address_table_learn(struct address_table *, uint64_t host,
                         const struct in6_addr *, long long int now);

/* Forgets claims last made before 'oldest'. */
void address_table_expire(struct address_table *, long long int oldest);

/* Returns the host that claims the address in 'vlan', or 0. */
uint64_t address_table_find(const struct address_table *, uint16_t vlan,
                            const struct in6_addr *);

/* Returns how many addresses 'host' has, and stores them in order. */
size_t address_table_list(const struct address_table *, uint64_t host,
                          struct in6_addr addresses[ADDRESSES_PER_HOST]);

#endif /* fabric/address-table.h */
