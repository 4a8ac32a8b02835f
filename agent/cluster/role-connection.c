/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "cluster/role-connection.h"

#include "lib/control.h"
#include "hash.h"
#include "openflow/channel.h"
#include "switch/datapath.h"
#include "switch/encode.h"
#include "openflow/nicira-ext.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "pool/pool.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(role_connection);

/* A standby's events must reach no other hook. */
#define ROLE_RANK (-1000)

/* An ownership has one role request outstanding at most, and only counts its
 * barriers, so one transaction id does for them all. */
#define ROLE_XID htonl(0xda1a5ea7)

/* A marker goes from a packet-out straight to the controllers.  It is on no
 * wire, and a host cannot forge its input port. */
struct marker_frame {
    uint8_t header[20];
    ovs_be32 epoch_high, epoch_low;
    ovs_be32 released;
    ovs_be32 number, last, next;
    uint8_t padding[16];
};
BUILD_ASSERT_DECL(sizeof(struct marker_frame) == ETH_TOTAL_MIN);

/* Two local addresses, an experimental Ethertype, and a name. */
static const uint8_t marker_header[20] = {
    0x02, 0xda, 0x1a, 0,    0,   1,   0x02, 0xda, 0x1a, 0,
    0,    2,    0x88, 0xb6, 'M', 'A', 'R',  'K',  'E',  'R'};

struct role_connection {
    struct datapath_hook hook;
    struct datapath *dp;
    struct pool *pool;
    struct ownership *ownership;
    bool shared;
    struct ofpbuf deferred; /* Requests that wait for HOLD_FINISHING to end. */
    struct role_connection_counters counters;
};

/* The ownership's requests. */

static void
want_events(void *conn_, bool wanted)
{
    struct role_connection *conn = conn_;

    conn->hook.wants_all_packets = wanted;
}

/* A barrier or a role request tells that every event has been answered. */
static void
send_when_finished(struct role_connection *conn, struct ofpbuf *message)
{
    if (datapath_is_held(conn->dp, HOLD_FINISHING)) {
        queue_message(&conn->deferred, message);
    } else {
        channel_send(datapath_channel(conn->dp), message);
    }
}

static void
send_deferred(struct datapath_hook *hook, long long int now OVS_UNUSED)
{
    struct role_connection *conn =
        CONTAINER_OF(hook, struct role_connection, hook);

    if (conn->deferred.size && !datapath_is_held(conn->dp, HOLD_FINISHING)) {
        ofpbuf_put(channel_output(datapath_channel(conn->dp)),
                   conn->deferred.data, conn->deferred.size);
        ofpbuf_clear(&conn->deferred);
        poll_immediate_wake();
    }
}

static void
request_role(void *conn_, enum role role, uint64_t generation)
{
    static const enum ofp12_controller_role codes[] = {
        [ROLE_UNKNOWN] = OFPCR12_ROLE_NOCHANGE,
        [ROLE_EQUAL] = OFPCR12_ROLE_EQUAL,
        [ROLE_MASTER] = OFPCR12_ROLE_PRIMARY,
        [ROLE_SLAVE] = OFPCR12_ROLE_SECONDARY,
    };
    struct role_connection *conn = conn_;
    struct channel *channel = datapath_channel(conn->dp);
    enum ofp_version version = channel_version(channel);
    struct ofpbuf *message;

    if (version == OFP10_VERSION) {
        struct nx_role_request body = {htonl(codes[role] - 1)};

        message =
            ofpraw_alloc_xid(OFPRAW_NXT_ROLE_REQUEST, version, ROLE_XID, 0);
        ofpbuf_put(message, &body, sizeof body);
    } else {
        struct ofp12_role_request body = {.role = htonl(codes[role]),
                                          .generation_id = htonll(generation)};

        message =
            ofpraw_alloc_xid(OFPRAW_OFPT12_ROLE_REQUEST, version, ROLE_XID, 0);
        ofpbuf_put(message, &body, sizeof body);
    }
    send_when_finished(conn, message);
}

static void
send_marker(void *conn_, const struct marker *marker)
{
    static const struct output to_controllers = {OFPP_CONTROLLER, SAME_VLAN};
    struct role_connection *conn = conn_;
    struct channel *channel = datapath_channel(conn->dp);
    struct marker_frame frame = {
        .epoch_high = htonl(marker->epoch >> 32),
        .epoch_low = htonl(marker->epoch),
        .released = htonl(marker->released),
        .number = htonl(marker->cut.marker),
        .last = htonl(marker->cut.last),
        .next = htonl(marker->cut.next),
    };
    const struct packet packet = {
        .data = (const uint8_t *) &frame,
        .size = sizeof frame,
        .in_port = OFPP_CONTROLLER,
        .vlan = UNTAGGED,
    };

    memcpy(frame.header, marker_header, sizeof marker_header);
    encode_packet(channel_output(channel), channel_version(channel), &packet,
                  NO_BUFFER, &to_controllers, 1, false);
}

static void
send_barrier(void *conn_)
{
    struct role_connection *conn = conn_;
    enum ofp_version version = channel_version(datapath_channel(conn->dp));

    send_when_finished(conn,
                       ofpraw_alloc_xid(version == OFP10_VERSION
                                            ? OFPRAW_OFPT10_BARRIER_REQUEST
                                            : OFPRAW_OFPT11_BARRIER_REQUEST,
                                        version, ROLE_XID, 0));
}

static void
set_active(void *conn_, bool active)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(120, 200);
    struct role_connection *conn = conn_;

    if (conn->shared) {
        VLOG_INFO_RL(&rl, "switch " DPID_FMT ": now %s", datapath_id(conn->dp),
                     active ? "its owner" : "a standby");
    }
    conn->counters.taken += active;
    conn->counters.given += !active;
    datapath_hold(conn->dp, HOLD_STANDBY, !active, time_msec());
}

static void
replay(void *conn_, const void *event)
{
    struct role_connection *conn = conn_;

    conn->counters.replayed++;
    datapath_resume(conn->dp, ROLE_RANK, event, time_msec());
}

static const struct switch_role_ops role_ops = {
    .request_role = request_role,
    .send_marker = send_marker,
    .send_barrier = send_barrier,
    .set_active = set_active,
    .want_events = want_events,
    .replay = replay,
};

/* The switch's messages. */

static struct role_report
make_report(enum ofp12_controller_role code, bool has_generation,
            uint64_t generation)
{
    return (struct role_report){
        .role = code == OFPCR12_ROLE_PRIMARY     ? ROLE_MASTER
                : code == OFPCR12_ROLE_SECONDARY ? ROLE_SLAVE
                                                 : ROLE_EQUAL,
        .has_generation = has_generation && generation != UINT64_MAX,
        .generation = generation,
    };
}

/* On OpenFlow 1.0, the hook's role status is a reply that nobody asked for. */
static void
take_role_reply(struct role_connection *conn, const struct ofp_header *oh)
{
    struct ofputil_role_request reply;

    if (!ofputil_decode_role_message(oh, &reply)) {
        struct role_report report = make_report(
            reply.role, reply.have_generation_id, reply.generation_id);

        if (oh->xid == ROLE_XID) {
            ownership_role_reply(conn->ownership, &report);
        } else {
            ownership_role_status(conn->ownership, &report);
        }
    }
}

static void
take_role_status(struct role_connection *conn, const struct ofp_header *oh)
{
    struct ofputil_role_status status;

    if (!ofputil_decode_role_status(oh, &status)) {
        struct role_report report =
            make_report(status.role, true, status.generation_id);

        ownership_role_status(conn->ownership, &report);
    }
}

static void
take_error(struct role_connection *conn, const struct ofp_header *oh)
{
    enum ofperr error = ofperr_decode_msg(oh, NULL);
    bool refused =
        error == OFPERR_OFPRRFC_UNSUP || error == OFPERR_OFPRRFC_BAD_ROLE;

    ownership_role_error(conn->ownership, error == OFPERR_OFPRRFC_STALE
                                              ? ROLE_ERROR_STALE
                                          : refused ? ROLE_ERROR_REFUSED
                                                    : ROLE_ERROR_UNKNOWN);
}

static bool
decode_packet_in(const struct ofp_header *oh, struct ofputil_packet_in *pin)
{
    return !ofputil_decode_packet_in(oh, true, NULL, NULL, pin, NULL, NULL,
                                     NULL);
}

static bool
decode_marker(const struct ofp_header *oh, struct marker *marker)
{
    const uint8_t *end = (const uint8_t *) oh + ntohs(oh->length);
    struct ofputil_packet_in pin;
    struct marker_frame frame;

    /* The frame ends the message, which rules most out without decoding. */
    if (ntohs(oh->length) < sizeof frame
        || memcmp(end - sizeof frame, marker_header, sizeof marker_header) != 0
        || !decode_packet_in(oh, &pin)) {
        return false;
    }

    ofp_port_t in_port = pin.flow_metadata.flow.in_port.ofp_port;
    memcpy(&frame, end - sizeof frame, sizeof frame);
    *marker = (struct marker){
        .epoch =
            (uint64_t) ntohl(frame.epoch_high) << 32 | ntohl(frame.epoch_low),
        .released = frame.released != 0,
        .cut = {ntohl(frame.number), ntohl(frame.last), ntohl(frame.next)},
    };
    return in_port == OFPP_CONTROLLER || in_port == OFPP_NONE;
}

/* The same for every controller that is sent the packet, and never 0. */
static uint32_t
fingerprint(const struct ofp_header *oh)
{
    struct ofputil_packet_in pin;

    if (!decode_packet_in(oh, &pin)) {
        return 1;
    }
    return hash_bytes(pin.packet, pin.packet_len,
                      ofp_to_u16(pin.flow_metadata.flow.in_port.ofp_port))
           | 1;
}

static bool
take_event(struct role_connection *conn, const struct ofp_header *oh,
           bool is_packet)
{
    conn->hook.wants_all_packets = ownership_wants_events(conn->ownership);
    if (conn->hook.wants_all_packets) {
        return !ownership_event(conn->ownership,
                                is_packet ? fingerprint(oh) : 0, oh,
                                ntohs(oh->length));
    }
    return !ownership_is_active(conn->ownership);
}

/* The local port is the last resort, since its address follows the others'. */
static void
report_address(const struct role_connection *conn)
{
    const struct ofputil_phy_port *first = NULL;
    const struct datapath_port *port;

    HMAP_FOR_EACH (port, node, datapath_ports(conn->dp)) {
        if (!eth_addr_is_zero(port->desc.hw_addr)
            && (!first
                || ofp_to_u16(port->desc.port_no)
                       < ofp_to_u16(first->port_no))) {
            first = &port->desc;
        }
    }
    pool_set_address(conn->pool, datapath_id(conn->dp),
                     first ? eth_addr_to_uint64(first->hw_addr) : 0);
}

static bool
take_message(struct datapath_hook *hook, const struct ofp_header *oh,
             long long int now)
{
    struct role_connection *conn =
        CONTAINER_OF(hook, struct role_connection, hook);
    struct marker marker;
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        return false;
    }

    if (type == OFPTYPE_PACKET_IN && decode_marker(oh, &marker)) {
        if (marker.released && !marker.epoch) {
            datapath_audit(conn->dp, now); /* See ownership_role_status(). */
        } else {
            ownership_marker(conn->ownership, &marker, now);
        }
    } else if (type == OFPTYPE_PACKET_IN || type == OFPTYPE_FLOW_REMOVED) {
        return take_event(conn, oh, type == OFPTYPE_PACKET_IN);
    } else if (type == OFPTYPE_ROLE_REPLY) {
        take_role_reply(conn, oh);
    } else if (type == OFPTYPE_ROLE_STATUS) {
        take_role_status(conn, oh);
    } else if (type == OFPTYPE_BARRIER_REPLY && oh->xid == ROLE_XID) {
        ownership_barrier_reply(conn->ownership, now);
    } else if (type == OFPTYPE_ERROR && oh->xid == ROLE_XID) {
        take_error(conn, oh);
    } else {
        if (type == OFPTYPE_PORT_STATUS) {
            report_address(conn);
        }
        return false;
    }
    pool_wake(conn->pool);
    return true;
}

struct role_connection *
role_connection_create(struct datapath *dp, struct pool *pool, bool shared,
                       long long int now)
{
    struct role_connection *conn = xmalloc(sizeof *conn);
    bool is_old = channel_version(datapath_channel(dp)) == OFP10_VERSION;
    enum ownership_flags flags =
        (shared ? 0 : OWNERSHIP_SOLE)
        | (datapath_is_adopted(dp) ? OWNERSHIP_LOCAL : 0)
        | (is_old ? OWNERSHIP_NO_QUERY : 0);

    *conn = (struct role_connection){
        .hook = {.rank = ROLE_RANK,
                 .message = take_message,
                 .hold_changed = send_deferred},
        .dp = dp,
        .pool = pool,
        .shared = shared,
    };
    ofpbuf_init(&conn->deferred, 0);
    if (shared) {
        datapath_hold(dp, HOLD_STANDBY, true, now);
        datapath_add_hook(dp, &conn->hook);
    }
    conn->ownership =
        pool_add_switch(pool, datapath_id(dp), flags, &role_ops, conn, now);
    report_address(conn);
    return conn;
}

void
role_connection_destroy(struct role_connection *conn)
{
    if (conn->shared) {
        datapath_remove_hook(&conn->hook);
    }
    pool_remove_switch(conn->pool, datapath_id(conn->dp));
    ofpbuf_uninit(&conn->deferred);
    free(conn);
}

const struct ownership *
role_connection_ownership(const struct role_connection *conn)
{
    return conn->ownership;
}

const struct role_connection_counters *
role_connection_counters(const struct role_connection *conn)
{
    return &conn->counters;
}
