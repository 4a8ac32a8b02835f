/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_SWITCH_DATAPATH_H
#define DAIM_SWITCH_DATAPATH_H 1

/* One connected switch: its handshake, its ports, and who gets its messages.
 *
 * A message goes to each hook in turn, until one takes it, and otherwise to
 * the fabric.  Port status updates the ports first, whoever takes it. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-switch.h"

struct channel;
struct datapath;
struct driver;
struct fabric;
struct port_info;
struct switch_options;

#define DATAPATH_MAX_PORTS 4096

/* Adds what OpenFlow does not tell, such as VLANs. */
struct amender {
    void (*port)(const struct datapath *, struct port_info *, void *aux);
    void (*bridge)(const struct datapath *, struct switch_options *,
                   void *aux);
    void *aux;
};

/* Takes over 'channel'. */
struct datapath *datapath_create(struct channel *, bool adopted,
                                 struct fabric *, struct amender);
void datapath_destroy(struct datapath *, long long int now);

/* Reads and answers one batch.  Returns true if anything came.  When the
 * handshake ends it stops short, until datapath_start(). */
bool datapath_run(struct datapath *, long long int now);
void datapath_wait(struct datapath *);

/* The rest is for after the handshake. */
bool datapath_is_identified(const struct datapath *);
void datapath_start(struct datapath *, long long int now);

uint64_t datapath_id(const struct datapath *);
struct channel *datapath_channel(const struct datapath *);
const struct ofputil_switch_features *
datapath_features(const struct datapath *);

/* True for a bridge of this host that the agent adopted. */
bool datapath_is_adopted(const struct datapath *);

struct datapath_port {
    struct hmap_node node;
    struct ofputil_phy_port desc;
};

const struct hmap *datapath_ports(const struct datapath *);

/* That of its local port, as an Open vSwitch bridge is named; or "". */
const char *datapath_name(const struct datapath *);

/* Tells the fabric of every port again, after the amender's answers change. */
void datapath_refresh_ports(struct datapath *, long long int now);

struct datapath_counters {
    uint64_t messages; /* All that were received, packet-ins included. */
    uint64_t packet_ins;
    uint64_t discarded; /* Packet-ins that came while it was not reading. */
    uint64_t errors;    /* OFPT_ERROR messages. */
    uint64_t malformed; /* Messages that did not decode. */
};

const struct datapath_counters *datapath_counters(const struct datapath *);

/* The fabric controls the switch unless something holds it off. */
enum datapath_hold {
    HOLD_STANDBY = 1 << 0,  /* Another agent owns the switch. */
    HOLD_UPSTREAM = 1 << 1, /* A controller or a composition decides. */
    HOLD_FINISHING = 1 << 2 /* It is still answering a new standby's events. */
};

/* HOLD_FINISHING keeps the right to write from the next owner, so it has
 * limits, in milliseconds: for a controller that only goes on talking, and for
 * one that is known to have events in hand.  The second must end before the
 * pool calls off the move, and grows with --peer-timeout as that limit does.
 */
#define DATAPATH_MAX_LINGERING 500
#define DATAPATH_MAX_FINISHING(PEER_TIMEOUT) ((PEER_TIMEOUT) + 500LL)

void datapath_hold(struct datapath *, enum datapath_hold, bool held,
                   long long int now);
bool datapath_is_held(const struct datapath *, enum datapath_hold);

/* While the fabric is held off, its ports go to 'driver' unless that is NULL:
 * the fabric as a module of a composition. */
void datapath_report_ports_to(struct datapath *, struct driver *driver,
                              long long int now);

/* The rank of the hook that decides in the fabric's place. */
#define RANK_UPSTREAM 1000

struct datapath_hook {
    struct ovs_list node;
    int rank; /* Lower ranks see a message first. */

    /* The tuned path answers IP and ARP packet-ins without asking hooks.  It
     * is off while this is true, and while the fabric is held off. */
    bool wants_all_packets;

    /* Returns true to take the message.  May remove its own hook. */
    bool (*message)(struct datapath_hook *, const struct ofp_header *,
                    long long int now);

    /* Optional: called after datapath_hold() changes anything. */
    void (*hold_changed)(struct datapath_hook *, long long int now);
};

void datapath_add_hook(struct datapath *, struct datapath_hook *);
void datapath_remove_hook(struct datapath_hook *);

/* Gives a message that a hook of 'rank' took earlier to those after it. */
void datapath_resume(struct datapath *, int rank, const struct ofp_header *,
                     long long int now);

/* Has the fabric read its rules again, if it is in control. */
void datapath_audit(struct datapath *, long long int now);

/* The switch in the fabric, or NULL while the fabric has no part in it. */
struct fabric_switch *datapath_fabric_switch(const struct datapath *);

/* True while the tuned path answers this switch. */
bool datapath_is_tuned(const struct datapath *);

#endif /* switch/datapath.h */
