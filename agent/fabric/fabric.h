#ifndef DAIM_FABRIC_FABRIC_H
#define DAIM_FABRIC_FABRIC_H 1

/* Decides where frames go.
 *
 * The fabric does no I/O.  It takes events, each with the time in
 * milliseconds, and gives actions to the sink of the switch that they are
 * for.  Call fabric_run() after a batch of events, and by the deadline that
 * it returns. */

#include "fabric/action.h"
#include "fabric/port-vlans.h"

struct fabric;
struct fabric_switch;

struct fabric_config {
    const char *name;  /* The agent's, or NULL. */
    const char *label; /* Its area's, or NULL. */
    const void *key;   /* Authenticates messages, if 'key_size' is not 0. */
    size_t key_size;

    bool match_l4;    /* A rule for each connection, not each MAC pair. */
    size_t max_hosts; /* Bounds the host table. */
    int host_age;     /* Seconds until a silent host is forgotten. */
    int idle_timeout; /* Seconds until an unused rule goes. */
};

/* 'seed' must be unpredictable, except in a simulation. */
struct fabric *fabric_create(const struct fabric_config *, uint64_t seed);
void fabric_destroy(struct fabric *);
void fabric_configure(struct fabric *, const struct fabric_config *);
long long int fabric_run(struct fabric *, long long int now);

/* Switches.  One is up for as long as this agent controls it.  It keeps its
 * rules when it goes down.  The rule at PRIORITY_MISS is the sink's job. */
struct fabric_switch *fabric_switch_up(struct fabric *, uint64_t dpid,
                                       struct fabric_sink *,
                                       long long int now);
void fabric_switch_down(struct fabric_switch *, long long int now);

/* Call this first if the switch goes to another agent, while it still takes
 * actions, so that frames that are waiting go on. */
void fabric_switch_yield(struct fabric_switch *, long long int now);

/* Ports.  Each is reported right after fabric_switch_up(), and on change. */
struct port_info {
    ofp_port_t number;
    const char *name;
    struct eth_addr mac;
    bool up;
    uint64_t speed; /* In bits a second; 0 if unknown. */
    bool host_only; /* The operator says that no switch is cabled here. */
    struct port_vlans vlans;
};

void fabric_port_update(struct fabric_switch *, const struct port_info *,
                        long long int now);
void fabric_port_remove(struct fabric_switch *, ofp_port_t, long long int now);

/* Packets.  Prefetching a batch first hides the host table's cache misses. */
#define FABRIC_BATCH 64
void fabric_prefetch(const struct fabric_switch *, const struct packet[],
                     size_t n);
void fabric_packet_in(struct fabric_switch *, const struct packet *,
                      long long int now, struct verdict *);

/* Answers to the sink's requests.  Only the fabric's own rules are reported,
 * without the one at PRIORITY_MISS.  A report also comes unasked soon after
 * fabric_switch_up(). */
struct traffic {
    uint64_t packets;
    uint64_t bytes;
};

void fabric_rule_stats(struct fabric_switch *, const struct fabric_rule *,
                       const struct traffic *, long long int now);
void fabric_rule_stats_done(struct fabric_switch *, long long int now);
void fabric_port_stats(struct fabric_switch *, ofp_port_t,
                       const struct traffic *rx, const struct traffic *tx,
                       long long int now);

/* Hosts, for operators. */
struct host_info {
    struct eth_addr mac;
    uint16_t vlan;
    uint64_t dpid;
    ofp_port_t port;
    int age;                          /* Seconds since it was last seen. */
    const struct in6_addr *addresses; /* IPv4 ones are IPv4-mapped. */
    size_t n_addresses;
};

/* Returns false to stop. */
typedef bool host_visitor(const struct host_info *, void *aux);

size_t fabric_count_hosts(const struct fabric *);
void fabric_visit_hosts(const struct fabric *, long long int now,
                        host_visitor *, void *aux);

#endif /* fabric/fabric.h */
