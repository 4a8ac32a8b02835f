#ifndef DAIM_FABRIC_ACTION_H
#define DAIM_FABRIC_ACTION_H 1

/* What the fabric asks of a switch, in no particular wire format.  The agent
 * encodes these as OpenFlow; the simulator applies them to a model. */

#include "fabric/packet.h"

/* The fabric's rules stay at the bottom of table 0, so that an operator's own
 * rules come first. */
enum {
    PRIORITY_MISS = 1,    /* Sends what nothing else matches to the agent. */
    PRIORITY_LEARNED = 2, /* Forwards a MAC pair or a connection. */
    PRIORITY_REFLECT = 3  /* Returns a neighbour's pings. */
};

enum match_field {
    MATCH_IN_PORT = 1 << 0,
    MATCH_ETH_SRC = 1 << 1,
    MATCH_ETH_DST = 1 << 2,
    MATCH_VLAN = 1 << 3,
    MATCH_ETH_TYPE = 1 << 4,
    MATCH_IP_PROTO = 1 << 5,
    MATCH_CONNECTION = 1 << 6, /* IP addresses and TCP or UDP ports. */

    MATCH_L2 = MATCH_IN_PORT | MATCH_ETH_SRC | MATCH_ETH_DST | MATCH_VLAN,
    MATCH_L4 = MATCH_L2 | MATCH_ETH_TYPE | MATCH_IP_PROTO | MATCH_CONNECTION
};

/* Members that 'fields' leaves out are zero. */
struct rule_match {
    uint16_t fields; /* MATCH_*. */
    ofp_port_t in_port;
    struct eth_addr src;
    struct eth_addr dst;
    uint16_t vlan; /* Or UNTAGGED. */
    ovs_be16 eth_type;
    uint8_t ip_proto;
    ovs_be16 tp_src;
    ovs_be16 tp_dst;
    struct in6_addr ip_src; /* IPv4 addresses are IPv4-mapped. */
    struct in6_addr ip_dst;
};

/* Takes from 'packet' those of 'fields' that it has. */
void rule_match_from_packet(struct rule_match *, const struct packet *,
                            unsigned int fields);

/* In place of a VLAN id: leave the frame's tag, or lack of one, as it is. */
#define SAME_VLAN (UINT16_MAX - 1)

struct output {
    ofp_port_t port; /* May be OFPP_IN_PORT or OFPP_CONTROLLER. */
    uint16_t vlan;   /* The tag to leave with, UNTAGGED or SAME_VLAN. */
};

struct fabric_rule {
    struct rule_match match; /* Has MATCH_VLAN if an output changes it. */
    uint16_t priority;
    uint16_t idle_timeout; /* In seconds; 0 for none. */
    uint32_t tag; /* Comes back in statistics, and selects for removal. */
    struct eth_addr set_src;      /* Replaces the source, unless all zeros. */
    const struct output *outputs; /* None means drop. */
    size_t n_outputs;
};

/* Selects the fabric's own rules, and nobody else's, that meet all of: */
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

    /* 'packet->in_port' is OFPP_CONTROLLER for the fabric's own frames. */
    void (*send_packet)(struct fabric_sink *, const struct packet *,
                        const struct output *, size_t n_outputs);

    /* A switch may never answer these. */
    void (*request_rule_stats)(struct fabric_sink *);
    void (*request_port_stats)(struct fabric_sink *);
};

#endif /* fabric/action.h */
