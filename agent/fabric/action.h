/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_FABRIC_ACTION_H
#define DAIM_FABRIC_ACTION_H 1

/* What the fabric asks of a switch, in no particular wire format.  The agent
 * encodes these as OpenFlow; the simulator applies them to a model. */

#include "fabric/packet.h"

/* In table 0 the fabric's rules stay at the bottom, so that an operator's own
 * rules come first. */
enum {
    PRIORITY_MISS = 1,    /* Hands the fabric what nothing else matches. */
    PRIORITY_LEARNED = 2, /* Forwards a MAC pair or a connection. */
    PRIORITY_REFLECT = 3  /* Returns a neighbour's pings. */
};

/* The tables that a frame passes, in this order.  pipeline.h tells what each
 * does. */
enum fabric_table {
    TABLE_PORT = 200,
    TABLE_SOURCE,
    TABLE_SNOOP,
    TABLE_TARGET,
    TABLE_ASKED,
    TABLE_DESTINATION,
    TABLE_PAIR,
    TABLE_HOME,
    TABLE_NEXT_HOP,
    TABLE_ORIGIN,
    TABLE_TREE,
    TABLE_REVERSE_PATH,
    TABLE_FLOOD,
    TABLE_END
};

/* The fabric's groups have these ids. */
#define GROUP_BASE 0xda000000u
#define GROUP_MASK 0xff000000u

/* Connections that differ in these bits of the UDP source port take different
 * links, which a select group's own hash does not see to. */
#define N_UDP_VARIANTS 4

enum match_field {
    MATCH_IN_PORT = 1 << 0,
    MATCH_ETH_SRC = 1 << 1,
    MATCH_ETH_DST = 1 << 2,
    MATCH_VLAN = 1 << 3,
    MATCH_ETH_TYPE = 1 << 4,
    MATCH_IP_PROTO = 1 << 5,
    MATCH_CONNECTION = 1 << 6, /* IP addresses and TCP or UDP ports. */

    /* For the fabric's own tables. */
    MATCH_METADATA = 1 << 7,
    MATCH_MULTICAST_SRC = 1 << 8,
    MATCH_MULTICAST = 1 << 9,
    MATCH_LINK_LOCAL = 1 << 10,  /* To 01:80:c2:00:00:0x. */
    MATCH_OPCODE = 1 << 11,      /* ARP's, or the ICMPv6 type. */
    MATCH_IP_SRC = 1 << 12,      /* Also ARP's sender. */
    MATCH_TARGET = 1 << 13,      /* Of ARP or ND, in 'ip_dst'. */
    MATCH_IP_DST = 1 << 14,      /* Its first 'prefix' bits. */
    MATCH_UDP_VARIANT = 1 << 15, /* In 'tp_src'. */

    MATCH_L2 = MATCH_IN_PORT | MATCH_ETH_SRC | MATCH_ETH_DST | MATCH_VLAN,
    MATCH_L4 = MATCH_L2 | MATCH_ETH_TYPE | MATCH_IP_PROTO | MATCH_CONNECTION
};

/* Members that 'fields' leaves out are zero.  There is no padding, so matches
 * can be hashed and compared as bytes. */
struct rule_match {
    uint64_t metadata, metadata_mask;
    struct in6_addr ip_src; /* IPv4 addresses are IPv4-mapped. */
    struct in6_addr ip_dst;
    ofp_port_t in_port;
    uint16_t fields; /* MATCH_*. */
    uint16_t vlan;   /* Or UNTAGGED. */
    struct eth_addr src;
    struct eth_addr dst;
    ovs_be16 eth_type;
    ovs_be16 tp_src;
    ovs_be16 tp_dst;
    uint8_t ip_proto;
    uint8_t opcode;
    uint32_t prefix; /* Of 128, for IPv4 too. */
};
BUILD_ASSERT_DECL(sizeof(struct rule_match) == 80);

/* Takes from 'packet' those of 'fields' that it has. */
void rule_match_from_packet(struct rule_match *, const struct packet *,
                            unsigned int fields);

/* In place of a VLAN id: leave the frame's tag, or lack of one, as it is. */
#define SAME_VLAN (UINT16_MAX - 1)

struct output {
    ofp_port_t port; /* May be OFPP_IN_PORT or OFPP_CONTROLLER. */
    uint16_t vlan;   /* The tag to leave with, UNTAGGED or SAME_VLAN. */
};

/* Its actions take place in the order of the members.  With none it drops. */
struct fabric_rule {
    uint8_t table; /* 0, or a TABLE_*. */
    uint16_t priority;
    struct rule_match match; /* Has MATCH_VLAN if an action changes it. */
    uint16_t idle_timeout;   /* In seconds; 0 for none. */
    uint16_t hard_timeout;

    /* Comes back in statistics, and selects for removal.  It has 48 bits, of
     * which a flow's uses the low 32 alone. */
    uint64_t tag;

    bool retag;
    uint16_t new_vlan;       /* Or UNTAGGED. */
    struct eth_addr set_src; /* These replace an address, unless all zeros. */
    struct eth_addr set_dst;
    const struct output *outputs;
    size_t n_outputs;
    uint32_t group; /* Or 0. */
    uint64_t metadata, metadata_mask;
    uint8_t next_table; /* Or 0. */
};

/* A "flow" answers a packet-in, in the table that asked.  The other rules are
 * the writer's. */
static inline bool
rule_is_flow(const struct fabric_rule *rule)
{
    return rule->tag <= UINT32_MAX;
}

/* A bucket is used only while its port or group is live. */
struct fabric_bucket {
    struct output output; /* Unless there is a 'group'.  Never adds a tag. */
    uint32_t group;
};

struct fabric_group {
    uint32_t id;
    bool select; /* Spreads flows evenly, or else takes the first bucket. */
    const struct fabric_bucket *buckets;
    size_t n_buckets;
};

/* Selects the fabric's flows that meet all of: */
struct rule_filter {
    struct rule_match match; /* They match at least these fields, alike. */
    ofp_port_t out_port;     /* They output here, unless this is OFPP_ANY. */
    uint32_t tag;            /* Their tag is this, in 'tag_mask''s bits. */
    uint32_t tag_mask;
};

/* The answer to one packet-in. */
struct verdict {
    const struct output *outputs; /* Valid until the next fabric call. */
    uint32_t n_outputs;           /* None means drop. */

    /* Unless 'fields' is 0, later packets that agree with this one in these
     * fields get the same outputs from a rule at PRIORITY_LEARNED. */
    uint16_t fields;
    uint16_t idle_timeout;
    uint16_t hard_timeout;
    uint32_t tag;
};

/* The rule that a verdict with 'fields' asks for. */
struct fabric_rule verdict_to_rule(const struct verdict *,
                                   const struct packet *);

/* Takes the actions for one switch, which applies them in order.  Arguments
 * are only borrowed, and no callback may call back into the fabric. */
struct fabric_sink {
    /* Replaces a rule that has the same match and priority. */
    void (*add_rule)(struct fabric_sink *, const struct fabric_rule *);

    /* On OpenFlow 1.0 this takes a round trip, and then also removes rules
     * that were added again in the meantime with the same match. */
    void (*remove_rules)(struct fabric_sink *, const struct rule_filter *);

    /* For the fabric's own tables.  Removing a group removes its users. */
    void (*remove_tagged)(struct fabric_sink *, uint64_t tag);
    void (*add_group)(struct fabric_sink *, const struct fabric_group *,
                      bool exists);
    void (*remove_group)(struct fabric_sink *, uint32_t id);

    /* Makes the rule at PRIORITY_MISS lead to TABLE_PORT, or to the agent. */
    void (*use_tables)(struct fabric_sink *, bool);

    /* 'packet->in_port' is OFPP_CONTROLLER for a frame from no port. */
    void (*send_packet)(struct fabric_sink *, const struct packet *,
                        const struct output *, size_t n_outputs);

    /* A switch may never answer these.  Table 0 stands for all flows.  It does
     * all that came before a barrier ahead of all that comes after. */
    void (*request_rule_stats)(struct fabric_sink *, uint8_t table);
    void (*request_port_stats)(struct fabric_sink *);
    void (*request_barrier)(struct fabric_sink *);
};

#endif /* fabric/action.h */
