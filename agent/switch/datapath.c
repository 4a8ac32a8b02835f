/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "switch/datapath.h"

#include "lib/control.h"
#include "fabric/fabric.h"
#include "flow.h"
#include "openflow/channel.h"
#include "switch/driver.h"
#include "switch/encode.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(datapath);

/* In milliseconds. */
#define HANDSHAKE_TIMEOUT 15000

enum state {
    AWAIT_HELLO,
    AWAIT_FEATURES,
    AWAIT_PORTS, /* OpenFlow 1.3 lists them separately. */
    IDENTIFIED,
    STARTED
};

struct datapath {
    struct channel *channel;
    bool adopted;
    struct fabric *fabric;
    struct amender amender;

    enum state state;
    long long int handshake_deadline;
    struct ofpbuf early; /* Packet-ins that came before the ports. */
    struct ofputil_switch_features features;
    bool is_normal;    /* Its description says that NORMAL leads to us. */
    struct hmap ports; /* Of "struct datapath_port". */

    struct ovs_list hooks; /* In order of rank. */
    unsigned int holds;
    struct driver *driver; /* While the fabric is in control. */
    struct driver *guest;  /* While it is a module of a composition. */

    struct datapath_counters counters;
};

struct datapath *
datapath_create(struct channel *channel, bool adopted, struct fabric *fabric,
                struct amender amender)
{
    struct datapath *dp = xmalloc(sizeof *dp);

    *dp = (struct datapath){
        .channel = channel,
        .adopted = adopted,
        .fabric = fabric,
        .amender = amender,
        .handshake_deadline = time_msec() + HANDSHAKE_TIMEOUT,
    };
    ofpbuf_init(&dp->early, 0);
    hmap_init(&dp->ports);
    ovs_list_init(&dp->hooks);
    return dp;
}

void
datapath_destroy(struct datapath *dp, long long int now)
{
    struct datapath_port *port;

    driver_destroy(dp->driver, now);
    HMAP_FOR_EACH_POP (port, node, &dp->ports) {
        free(port);
    }
    hmap_destroy(&dp->ports);
    ofpbuf_uninit(&dp->early);
    channel_destroy(dp->channel);
    free(dp);
}

bool
datapath_is_identified(const struct datapath *dp)
{
    return dp->state >= IDENTIFIED;
}

uint64_t
datapath_id(const struct datapath *dp)
{
    return dp->features.datapath_id;
}

struct channel *
datapath_channel(const struct datapath *dp)
{
    return dp->channel;
}

const struct ofputil_switch_features *
datapath_features(const struct datapath *dp)
{
    return &dp->features;
}

bool
datapath_is_adopted(const struct datapath *dp)
{
    return dp->adopted;
}

const struct hmap *
datapath_ports(const struct datapath *dp)
{
    return &dp->ports;
}

const struct datapath_counters *
datapath_counters(const struct datapath *dp)
{
    return &dp->counters;
}

static struct driver *
get_driver(const struct datapath *dp)
{
    return dp->driver ? dp->driver : dp->guest;
}

struct fabric_switch *
datapath_fabric_switch(const struct datapath *dp)
{
    return get_driver(dp) ? driver_switch(get_driver(dp)) : NULL;
}

static void
describe_port(const struct datapath *dp, const struct ofputil_phy_port *desc,
              struct port_info *info)
{
    *info = (struct port_info){
        .number = desc->port_no,
        .name = desc->name,
        .mac = desc->hw_addr,
        .up = !(desc->config & OFPUTIL_PC_PORT_DOWN)
              && !(desc->state & OFPUTIL_PS_LINK_DOWN),
        .no_flood = desc->config & OFPUTIL_PC_NO_FLOOD,
        .speed = desc->curr_speed * UINT64_C(1000),
    };
    dp->amender.port(dp, info, dp->amender.aux);
}

/* The switch shows the fabric's tables a bond as its lowest member. */
static void
report_bond(struct datapath *dp, const char *name, long long int now)
{
    struct fabric_switch *sw = datapath_fabric_switch(dp);
    struct port_info bond = {.number = OFPP_NONE};
    const struct datapath_port *port;
    uint64_t speed = 0;
    bool up = false, no_flood = false;

    HMAP_FOR_EACH (port, node, &dp->ports) {
        struct port_info member;

        describe_port(dp, &port->desc, &member);
        if (nullable_string_is_equal(member.bond, name)) {
            bool lowest = ofp_to_u16(member.number) < ofp_to_u16(bond.number);

            fabric_port_remove(sw, lowest ? bond.number : member.number, now);
            bond = lowest ? member : bond;
            speed += member.up ? member.speed : 0;
            up |= member.up;
            no_flood |= member.no_flood;
        }
    }
    if (bond.bond) {
        bond.name = bond.bond;
        bond.speed = speed;
        bond.up = up;
        bond.no_flood = no_flood;
        fabric_port_update(sw, &bond, now);
    }
}

static bool
is_normal(const struct datapath *dp)
{
    return dp->is_normal && dp->driver;
}

static void
report_port(struct datapath *dp, const struct datapath_port *port,
            long long int now)
{
    struct port_info info;

    if (get_driver(dp)) {
        describe_port(dp, &port->desc, &info);
        if (info.bond && is_normal(dp)) {
            report_bond(dp, info.bond, now);
        } else {
            fabric_port_update(datapath_fabric_switch(dp), &info, now);
        }
    }
}

static void
request_description(struct datapath *dp)
{
    if (channel_version(dp->channel) == OFP13_VERSION
        && dp->features.n_tables >= TABLE_END) {
        encode_request(
            channel_output(dp->channel),
            ofpraw_alloc(OFPRAW_OFPST_DESC_REQUEST, OFP13_VERSION, 0),
            XID_DESCRIPTION);
    }
}

void
datapath_refresh_ports(struct datapath *dp, long long int now)
{
    const struct datapath_port *port;

    if (get_driver(dp)) {
        struct switch_options options = {.is_ovs = dp->adopted,
                                         .is_normal = dp->is_normal};

        /* The database tells of a change, but may lag behind the switch. */
        dp->amender.bridge(dp, &options, dp->amender.aux);
        if (options.is_normal != dp->is_normal) {
            request_description(dp);
        }
        options.is_normal = is_normal(dp);
        driver_configure(get_driver(dp), &options, now);
    }
    HMAP_FOR_EACH (port, node, &dp->ports) {
        report_port(dp, port, now);
    }
}

static void
handle_description(struct datapath *dp, const struct ofp_header *oh,
                   long long int now)
{
    const struct ofp_desc_stats *description = ofpmsg_body(oh);
    char *software =
        xmemdup0(description->sw_desc, sizeof description->sw_desc);
    const char *word = strstr(software, " normal-table=");
    int table = 0;

    if (word) {
        ovs_scan(word, " normal-table=%d", &table);
    }
    free(software);
    if (dp->is_normal != (table == TABLE_PORT)) {
        dp->is_normal = !dp->is_normal;
        datapath_refresh_ports(dp, now);
    }
}

void
datapath_report_ports_to(struct datapath *dp, struct driver *driver,
                         long long int now)
{
    dp->guest = driver;
    datapath_refresh_ports(dp, now);
}

static struct datapath_port *
find_port(const struct datapath *dp, ofp_port_t number)
{
    struct datapath_port *port;

    HMAP_FOR_EACH_WITH_HASH (port, node, hash_ofp_port(number), &dp->ports) {
        if (port->desc.port_no == number) {
            return port;
        }
    }
    return NULL;
}

const char *
datapath_name(const struct datapath *dp)
{
    const struct datapath_port *local = find_port(dp, OFPP_LOCAL);

    return local ? local->desc.name : "";
}

static void
update_port(struct datapath *dp, const struct ofputil_phy_port *desc,
            long long int now)
{
    struct datapath_port *port = find_port(dp, desc->port_no);

    if (ofp_to_u16(desc->port_no) >= ofp_to_u16(OFPP_MAX)
        && desc->port_no != OFPP_LOCAL) {
        return;
    }
    if (!port) {
        if (hmap_count(&dp->ports) >= DATAPATH_MAX_PORTS) {
            channel_fail(dp->channel, "switch has more than %d ports",
                         DATAPATH_MAX_PORTS);
            return;
        }
        port = xmalloc(sizeof *port);
        hmap_insert(&dp->ports, &port->node, hash_ofp_port(desc->port_no));
    }
    port->desc = *desc;
    report_port(dp, port, now);
}

static int
pull_ports(struct datapath *dp, struct ofpbuf *body, long long int now)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);
    enum ofp_version version = channel_version(dp->channel);
    struct ofputil_phy_port desc;
    int error;

    while ((error = ofputil_pull_phy_port(version, body, &desc)) != EOF) {
        if (!error) {
            update_port(dp, &desc, now);
        } else if (error == OFPERR_OFPBAC_BAD_OUT_PORT) {
            /* OpenFlow 1.3 allows 32 bits, but the codecs hold only 16. */
            VLOG_WARN_RL(&rl,
                         "switch " DPID_FMT
                         ": leaving out a port whose number is above 65279",
                         datapath_id(dp));
        } else {
            return error;
        }
    }
    return 0;
}

static int
handle_port_status(struct datapath *dp, const struct ofp_header *oh,
                   long long int now)
{
    struct ofputil_port_status status;
    int error = ofputil_decode_port_status(oh, &status);

    if (error) {
        return error;
    }
    if (status.reason != OFPPR_DELETE) {
        update_port(dp, &status.desc, now);
        return 0;
    }

    struct datapath_port *port = find_port(dp, status.desc.port_no);
    if (port) {
        struct driver *driver = get_driver(dp);

        hmap_remove(&dp->ports, &port->node);
        free(port);
        if (driver) {
            fabric_port_remove(driver_switch(driver), status.desc.port_no,
                               now);
        }
        if (is_normal(dp)) {
            datapath_refresh_ports(dp,
                                   now); /* It may have stood for a bond. */
        }
    }
    return 0;
}

static int
handle_features(struct datapath *dp, const struct ofp_header *oh,
                long long int now)
{
    struct ofpbuf body = ofpbuf_const_initializer(oh, ntohs(oh->length));
    int error = ofputil_pull_switch_features(&body, &dp->features);

    if (error) {
        return error;
    }
    if (dp->features.auxiliary_id) {
        channel_fail(dp->channel, "auxiliary connections are not supported");
        return 0;
    }

    /* An older switch with too many ports for one message lists them as 1.3
     * does. */
    size_t port_size = oh->version == OFP10_VERSION
                           ? sizeof(struct ofp10_phy_port)
                           : sizeof(struct ofp11_port);
    if (oh->version < OFP13_VERSION
        && ntohs(oh->length) + port_size <= UINT16_MAX) {
        dp->state = IDENTIFIED;
        return pull_ports(dp, &body, now);
    }
    dp->state = AWAIT_PORTS;
    request_description(dp);
    channel_send(dp->channel, ofputil_encode_port_desc_stats_request(
                                  oh->version, OFPP_ANY));
    return 0;
}

static int
handle_port_list(struct datapath *dp, const struct ofp_header *oh,
                 long long int now)
{
    struct ofpbuf body = ofpbuf_const_initializer(oh, ntohs(oh->length));

    ofpraw_pull_assert(&body);
    if (!ofpmp_more(oh)) {
        dp->state = IDENTIFIED;
    }
    return pull_ports(dp, &body, now);
}

static void
keep_early(struct datapath *dp, const struct ofp_header *oh)
{
    size_t length = ntohs(oh->length);

    if (dp->early.size + length <= UINT16_MAX) {
        ofpbuf_put(&dp->early, oh, length);
        ofpbuf_put_zeros(&dp->early, PAD_SIZE(length, 8));
    }
}

static int
handle_handshake(struct datapath *dp, const struct ofp_header *oh,
                 enum ofptype type, long long int now)
{
    if (type == OFPTYPE_FEATURES_REPLY && dp->state == AWAIT_FEATURES) {
        return handle_features(dp, oh, now);
    }
    if (type == OFPTYPE_PORT_DESC_STATS_REPLY && dp->state == AWAIT_PORTS) {
        return handle_port_list(dp, oh, now);
    }
    if (type == OFPTYPE_PACKET_IN) {
        keep_early(dp, oh);
    } else if (type == OFPTYPE_ERROR) {
        channel_fail(dp->channel, "switch refused the handshake: %s",
                     ofperr_to_string(ofperr_decode_msg(oh, NULL)));
    }
    return 0;
}

static void
note_malformed(struct datapath *dp, const struct ofp_header *oh, int error)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);

    if (error) {
        dp->counters.malformed++;
        VLOG_WARN_RL(&rl, "%s: malformed message of type %d: %s",
                     channel_name(dp->channel), oh->type,
                     ofperr_is_valid(error) ? ofperr_get_name(error)
                                            : ovs_strerror(error));
    }
}

static void
note_error(struct datapath *dp, const struct ofp_header *oh)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);
    enum ofperr error = ofperr_decode_msg(oh, NULL);

    dp->counters.errors++;
    VLOG_WARN_RL(&rl, "switch " DPID_FMT " reports error %s", datapath_id(dp),
                 error ? ofperr_get_name(error) : "of an unknown kind");
}

static bool
offer_to_hooks(struct datapath *dp, int rank, const struct ofp_header *oh,
               long long int now)
{
    struct datapath_hook *hook;

    LIST_FOR_EACH_SAFE (hook, node, &dp->hooks) {
        if (hook->rank > rank && hook->message(hook, oh, now)) {
            return true;
        }
    }
    return false;
}

void
datapath_resume(struct datapath *dp, int rank, const struct ofp_header *oh,
                long long int now)
{
    enum ofptype type;

    if (offer_to_hooks(dp, rank, oh, now)) {
        return;
    }
    if (!ofptype_decode(&type, oh) && type == OFPTYPE_ERROR) {
        note_error(dp, oh);
    }
    if (dp->driver) {
        note_malformed(dp, oh, driver_handle(dp->driver, oh, now));
    }
}

static void
handle_message(struct datapath *dp, const struct ofp_header *oh,
               long long int now)
{
    enum ofptype type;
    int error = ofptype_decode(&type, oh);

    dp->counters.messages++;
    if (!error && oh->xid == htonl(XID_DESCRIPTION)
        && (type == OFPTYPE_DESC_STATS_REPLY || type == OFPTYPE_ERROR)) {
        if (type != OFPTYPE_ERROR) {
            handle_description(dp, oh, now);
        }
        return;
    }
    if (!error && type == OFPTYPE_PORT_STATUS) {
        error = handle_port_status(dp, oh, now);
    } else if (!error && dp->state != STARTED) {
        error = handle_handshake(dp, oh, type, now);
    }

    if (error) {
        /* An upstream controller may know what the codecs do not. */
        if (!offer_to_hooks(dp, RANK_UPSTREAM - 1, oh, now)) {
            note_malformed(dp, oh, error);
        }
    } else if (dp->state != STARTED) {
        return;
    } else if (type == OFPTYPE_PACKET_IN
               && channel_is_congested(dp->channel)) {
        dp->counters.discarded++;
    } else {
        dp->counters.packet_ins += type == OFPTYPE_PACKET_IN;
        datapath_resume(dp, INT_MIN, oh, now);
    }
}

static void
update_driver(struct datapath *dp, long long int now)
{
    if (dp->holds) {
        if (dp->driver && dp->holds & HOLD_STANDBY) {
            fabric_switch_yield(driver_switch(dp->driver), now);
        } else if (dp->driver) {
            driver_withdraw(dp->driver);
        }
        driver_destroy(dp->driver, now);
        dp->driver = NULL;
    } else if (!dp->driver && dp->state == STARTED) {
        dp->driver = driver_create(dp->fabric, &dp->features,
                                   channel_version(dp->channel),
                                   channel_output(dp->channel), now);
        datapath_refresh_ports(dp, now);
    }
}

void
datapath_start(struct datapath *dp, long long int now)
{
    dp->state = STARTED;
    update_driver(dp, now);
    while (dp->early.size) {
        const struct ofp_header *oh = dp->early.data;

        ofpbuf_pull(&dp->early, ROUND_UP(ntohs(oh->length), 8));
        handle_message(dp, oh, now);
    }
    ofpbuf_reinit(&dp->early, 0);
}

void
datapath_hold(struct datapath *dp, enum datapath_hold hold, bool held,
              long long int now)
{
    struct datapath_hook *hook;

    if (held != datapath_is_held(dp, hold)) {
        dp->holds ^= hold;
        update_driver(dp, now);
        LIST_FOR_EACH_SAFE (hook, node, &dp->hooks) {
            if (hook->hold_changed) {
                hook->hold_changed(hook, now);
            }
        }
    }
}

bool
datapath_is_held(const struct datapath *dp, enum datapath_hold hold)
{
    return dp->holds & hold;
}

void
datapath_audit(struct datapath *dp, long long int now)
{
    if (dp->driver) {
        driver_audit(dp->driver, now);
    }
}

void
datapath_add_hook(struct datapath *dp, struct datapath_hook *hook)
{
    struct ovs_list *before = dp->hooks.next;

    while (before != &dp->hooks
           && CONTAINER_OF(before, struct datapath_hook, node)->rank
                  <= hook->rank) {
        before = before->next;
    }
    ovs_list_insert(before, &hook->node);
}

void
datapath_remove_hook(struct datapath_hook *hook)
{
    ovs_list_remove(&hook->node);
}

bool
datapath_is_tuned(const struct datapath *dp)
{
    const struct datapath_hook *hook;

    LIST_FOR_EACH (hook, node, &dp->hooks) {
        if (hook->wants_all_packets) {
            return false;
        }
    }
    return dp->driver && CHANNEL_VERSIONS & 1u << channel_version(dp->channel);
}

static void
run_tuned_path(struct datapath *dp, long long int now)
{
    uint64_t n = 0;
    size_t size;
    const uint8_t *data = channel_peek(dp->channel, &size);

    channel_skip(dp->channel,
                 driver_handle_batch(dp->driver, data, size, now, &n));
    dp->counters.packet_ins += n;
    dp->counters.messages += n;
}

static void
request_features(struct datapath *dp)
{
    enum ofp_version version = channel_version(dp->channel);

    if (version && dp->state == AWAIT_HELLO) {
        dp->state = AWAIT_FEATURES;
        channel_send(dp->channel,
                     ofpraw_alloc(OFPRAW_OFPT_FEATURES_REQUEST, version, 0));
    }
}

bool
datapath_run(struct datapath *dp, long long int now)
{
    bool got_input = channel_run(dp->channel, now);

    while (dp->state != IDENTIFIED) {
        if (datapath_is_tuned(dp)) {
            run_tuned_path(dp, now);
        }

        const struct ofp_header *oh = channel_recv(dp->channel);
        request_features(dp);
        if (!oh) {
            break;
        }
        handle_message(dp, oh, now);
    }
    channel_flush(dp->channel);

    if (dp->state < IDENTIFIED && now >= dp->handshake_deadline) {
        channel_fail(dp->channel, "no handshake within %d s",
                     HANDSHAKE_TIMEOUT / 1000);
    }
    return got_input;
}

void
datapath_wait(struct datapath *dp)
{
    if (dp->driver) {
        poll_timer_wait_until(driver_run(dp->driver, time_msec()));
    } else if (dp->state < IDENTIFIED) {
        poll_timer_wait_until(dp->handshake_deadline);
    }
    channel_wait(dp->channel);
}
