/* Which MAC has which IP address, as ARP and neighbour discovery tell.
 *
 * IPv4 addresses are IPv4-mapped, and a host is named by its host_key().  A
 * host that claims too many addresses loses its oldest, and a full table
 * loses its oldest too. */

#ifndef DAIM_FABRIC_ADDRESS_TABLE_H
#define DAIM_FABRIC_ADDRESS_TABLE_H 1

#include <netinet/in.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define ADDRESSES_PER_HOST 16
#define ADDRESS_TABLE_LIMIT 131072

struct address_table *address_table_create(uint32_t seed);
void address_table_destroy(struct address_table *);

/* Returns true if this is news. */
bool address_table_learn(struct address_table *, uint64_t host,
                         const struct in6_addr *);

/* Returns the host that has the address in 'vlan', or 0. */
uint64_t address_table_lookup(const struct address_table *, uint16_t vlan,
                              const struct in6_addr *);

/* Returns how many addresses 'host' has, and stores them, oldest first. */
size_t address_table_get(const struct address_table *, uint64_t host,
                         struct in6_addr addresses[ADDRESSES_PER_HOST]);
void address_table_forget(struct address_table *, uint64_t host);

#endif /* fabric/address-table.h */
