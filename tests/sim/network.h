/* SPDX-License-Identifier: Apache-2.0 */

/* A deterministic model of a network, run by the real fabric code.
 *
 * Switches run the rules that the fabric writes, and talk to their agents over
 * delayed channels. Cables delay, reorder and lose frames.  Legacy LANs are
 * learning bridges. Each area has a database that delays rows and can fail.
 * Everything follows from one seed.
 *
 * Every frame that a host sends carries a number, so that the model can say
 * who got it, and notice if it crosses a cable twice in one direction. */

#ifndef DAIM_TESTS_SIM_NETWORK_H
#define DAIM_TESTS_SIM_NETWORK_H 1

#include "fabric/fabric.h"
#include "fabric/view.h"
#include "heap.h"
#include "openvswitch/hmap.h"

#define NET_MAX_PORTS 64
#define NET_MAX_FRAME 1500
#define NET_MS 1000LL /* The model's clock counts microseconds. */

/* A growing array of pointers. */
#define NET_ARRAY(TYPE)                                                       \
    struct {                                                                  \
        TYPE **at;                                                            \
        size_t n, allocated;                                                  \
    }
#define NET_PUSH(ARRAY, ITEM)                                                 \
    do {                                                                      \
        if ((ARRAY).n == (ARRAY).allocated) {                                 \
            (ARRAY).at =                                                      \
                x2nrealloc((ARRAY).at, &(ARRAY).allocated, sizeof(void *));   \
        }                                                                     \
        (ARRAY).at[(ARRAY).n++] = (ITEM);                                     \
    } while (0)

enum net_kind {
    NET_SWITCH,
    NET_BRIDGE,
    NET_HOST
};

struct net_port {
    struct net_device *device;
    int number; /* From 1. */
    struct net_cable *cable;
    struct net_port *peer;
    bool mute; /* What it sends is lost, with carrier up. */
    bool host_only;
    struct port_vlans vlans;
    uint64_t n_data_frames; /* Sent. */
    struct traffic rx, tx;
};

struct net_cable {
    struct net_port *ends[2];
    bool carrier;
    long long int delay;
    unsigned int mbps;
};

struct net_device {
    struct net *net;
    enum net_kind kind;
    size_t index;
    struct net_port *ports[NET_MAX_PORTS];
    int n_ports; /* They are 1 to 'n_ports'. */
    bool off;

    /* NET_SWITCH. */
    uint64_t dpid;
    struct net_agent *agent;
    struct fabric_switch *sw; /* Null while no agent controls it. */
    struct fabric_sink sink;
    unsigned int connection;       /* Messages of earlier ones are lost. */
    unsigned int first_connection; /* Events survive from this one on. */
    unsigned int audit;
    long long int channel_delay;
    long long int stalled_until; /* Its rules work, but its channel waits. */
    struct tables *tables;
    bool one_table;   /* As with OpenFlow 1.0. */
    size_t max_rules; /* In the other tables; 0 for no limit. */

    /* NET_BRIDGE: the port of each host, by its index. */
    int *learned;
    size_t n_learned;
    bool is_hub; /* It passes link-local frames. */

    /* NET_HOST. */
    struct eth_addr mac;
    ovs_be32 ip;
    uint16_t vlan;       /* That of its access port, or 0 on a trunk. */
    uint64_t n_requests; /* ARP requests that it saw. */
    uint64_t n_replies;
};

struct net_agent {
    struct net_area *area;
    size_t index;
    struct fabric *fabric; /* Null while it is dead. */
    const char *key;
    enum fabric_forwarding forwarding;
    long long int skew;    /* Of its clock, in milliseconds. */
    long long int wake_at; /* Or LLONG_MAX. */
    bool connected;        /* To the database. */
    size_t db_position;    /* In the area's log. */
};

struct net_area {
    struct net *net;
    uint64_t id;
    char label[16];
    uint64_t n_switches;
    bool has_db;
    bool db_up;
    NET_ARRAY(struct net_row) log; /* Every write, in order. */
    struct hmap rows;              /* The last write of each key. */
};

/* What became of a frame that a host sent. */
struct net_frame {
    struct net_device *src;
    struct net_device *dst; /* Null for a broadcast. */
    uint32_t id;
    unsigned int n_received; /* By hosts that it was for. */
    unsigned int n_doubled;  /* Further copies, and any back at 'src'. */
    unsigned int n_hops;     /* Cables between switches that it crossed. */
    unsigned int n_borders;  /* Those between areas. */
    struct hmap seen;        /* The ports that sent it. */
};

struct net {
    long long int now;
    uint64_t random;
    uint64_t
        noise; /* Apart, so that a seed's faults outlast a change of code. */
    struct heap events;
    uint64_t n_events;

    NET_ARRAY(struct net_device) devices;
    NET_ARRAY(struct net_device) switches;
    NET_ARRAY(struct net_device) hosts;
    NET_ARRAY(struct net_cable) cables;
    NET_ARRAY(struct net_agent) agents;
    NET_ARRAY(struct net_area) areas;
    NET_ARRAY(struct net_frame) frames;

    /* Chances in a thousand, for each frame on a cable. */
    unsigned int loss;
    unsigned int reordering;
    bool match_l4;
    enum fabric_forwarding forwarding; /* For new agents. */

    /* Switches without an agent have rules that still fit the network.  Checks
     * then expect frames to cross them, and otherwise only allow it. */
    bool dead_rules_fit;
    bool verbose; /* Prints each step of the hosts' frames. */

    /* If nonnull, sees each edge message as it leaves a port. */
    void (*watch_message)(struct net_port *, const uint8_t *data, size_t size);

    uint64_t n_laps; /* Frames that crossed a cable again. */
    uint64_t n_messages;
    uint64_t n_message_bytes;
    uint64_t n_packet_ins; /* Of hosts' frames. */
    uint64_t n_changes;    /* To rules and groups. */
    uint64_t n_rows_pushed;
};

struct net *net_create(uint64_t seed);
void net_destroy(struct net *);
unsigned int net_random(struct net *, unsigned int limit);
void net_run(struct net *, long long int ms);

/* Building.  Agents are dead until net_start_agent(). */
struct net_area *net_add_area(struct net *, bool has_db);
struct net_agent *net_add_agent(struct net_area *);
struct net_device *net_add_switch(struct net_agent *);
struct net_device *net_add_bridge(struct net *);
struct net_device *net_add_host(struct net_device *at);
struct net_cable *net_connect(struct net_device *, struct net_device *);

/* Puts a host on an access port, or has both ends of a cable carry only the
 * VLANs below 8 that are bits of 'vlans'. */
void net_set_vlan(struct net_device *host, uint16_t vlan);
void net_set_trunks(struct net_cable *, uint8_t vlans);

/* Things that happen. */
void net_start_agent(struct net_agent *);
void net_start_all(struct net *);
void net_kill_agent(struct net_agent *);
void net_migrate(struct net_device *, struct net_agent *);
void net_set_power(struct net_device *, bool on);
void net_set_carrier(struct net_cable *, bool);
void net_set_database(struct net_area *, bool up);
void net_move_host(struct net_device *, struct net_device *to);

/* Traffic.  Rules count a frame as 'weight' bytes. */
struct net_frame *net_send(struct net_device *src, struct net_device *dst,
                           uint32_t weight);
void net_send_arp(struct net_device *src, const struct net_device *target);

/* Makes the host and its address known, with a frame that goes nowhere. */
void net_introduce(struct net_device *host);

/* Hands a frame to a switch as if it had come from the cable at 'port'. */
void net_inject(struct net_port *port, const void *data, size_t size);

/* Topologies, of one area with an agent for each switch. */
void net_build_torus(struct net *, int width, int height, int hosts_each);
void net_build_fat_tree(struct net *, int k);

/* Checks.  Each returns NULL, or what is wrong, to free. */
char *net_check_frame(const struct net_frame *, bool by_rules);
char *net_check_unicast(struct net *, size_t max_pairs);
char *net_check_broadcast(struct net *, size_t max_senders);
bool net_has_dead_agent(const struct net *);

/* Between the files of the model. */
typedef void net_handler(void *object, long long int arg, const uint8_t *data,
                         size_t size);
void net_schedule(struct net *, long long int when, net_handler *,
                  void *object, long long int arg, const void *data,
                  size_t size);
struct net_device *net_add_device(struct net *, enum net_kind);
void net_transmit(struct net_port *, const uint8_t *original, size_t size);
uint32_t net_frame_weight(const uint8_t *data, size_t size);
bool net_port_is_up(const struct net_port *);

extern const struct fabric_sink net_sink;
void net_packet_in(struct net_device *, ofp_port_t in_port, uint8_t table,
                   const uint8_t *data, size_t size);
void net_report_port(struct net_device *, int number, bool up);
void net_start_audit(struct net_device *);
void net_switch_port_changed(struct net_port *);
void net_switch_connect(struct net_device *);
void net_switch_disconnect(struct net_device *);
long long int net_agent_now(const struct net_agent *);
void net_agent_poke(struct net_agent *);

void net_db_serve(struct net_agent *);
void net_db_destroy(struct net_area *);

#endif /* tests/sim/network.h */
