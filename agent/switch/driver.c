/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "switch/driver.h"

#include "openflow/channel.h"
#include "openvswitch/ofp-errors.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-port.h"
#include "openvswitch/ofp-util.h"
#include "switch/audit.h"
#include "switch/decode.h"
#include "switch/encode.h"
#include "switch/removals.h"
#include "switch/tuned-path.h"

/* Milliseconds from the removal of a rule to the audit that puts it back.  The
 * pause keeps a fight with whoever removes it slow. */
#define REPAIR_PAUSE 100

/* A change of one kind may depend on those of another before it. */
enum change {
    CHANGE_NONE,
    CHANGE_GROUP,
    CHANGE_RULE,
    CHANGE_REMOVAL
};

struct driver {
    struct fabric_sink sink;
    struct fabric_switch *sw;
    enum ofp_version version;
    struct ofpbuf *out;
    struct audit *audit;
    struct removals *removals;
    bool is_normal; /* As in the switch's options. */
    enum change last_change;
    long long int now; /* Of the reply being read. */
};

static struct driver *
driver_cast(struct fabric_sink *sink)
{
    return CONTAINER_OF(sink, struct driver, sink);
}

/* OpenFlow lets a switch reorder messages between barriers.  Open vSwitch
 * never does, and is spared them. */
static struct driver *
begin_change(struct fabric_sink *sink, enum change change)
{
    struct driver *driver = driver_cast(sink);

    if (driver->last_change && !audit_found_ovs(driver->audit)
        && (driver->last_change != change || change == CHANGE_GROUP)) {
        encode_request(driver->out,
                       ofputil_encode_barrier_request(driver->version), 0);
    }
    driver->last_change = change;
    return driver;
}

static void
add_rule(struct fabric_sink *sink, const struct fabric_rule *rule)
{
    struct driver *driver = rule_is_flow(rule)
                                ? driver_cast(sink)
                                : begin_change(sink, CHANGE_RULE);

    encode_rule(driver->out, driver->version, rule, NO_BUFFER);
}

static void
remove_rules(struct fabric_sink *sink, const struct rule_filter *filter)
{
    removals_add(driver_cast(sink)->removals, filter);
}

static void
remove_tagged(struct fabric_sink *sink, uint64_t tag)
{
    struct driver *driver = begin_change(sink, CHANGE_REMOVAL);

    encode_tagged_removal(driver->out, driver->version, tag);
}

static void
add_group(struct fabric_sink *sink, const struct fabric_group *group,
          bool exists)
{
    struct driver *driver = begin_change(sink, CHANGE_GROUP);

    encode_group(driver->out, driver->version, group, exists);
}

static void
remove_group(struct fabric_sink *sink, uint32_t id)
{
    struct driver *driver = begin_change(sink, CHANGE_GROUP);

    encode_group_removal(driver->out, driver->version, id);
}

static void
use_tables(struct fabric_sink *sink, bool use)
{
    audit_use_tables(begin_change(sink, CHANGE_NONE)->audit, use);
}

static void
send_packet(struct fabric_sink *sink, const struct packet *packet,
            const struct output *outputs, size_t n_outputs)
{
    struct driver *driver = driver_cast(sink);

    encode_packet(driver->out, driver->version, packet, NO_BUFFER, outputs,
                  n_outputs, driver->is_normal);
}

static void
request_rule_stats(struct fabric_sink *sink, uint8_t table)
{
    struct driver *driver = driver_cast(sink);
    enum ofp_version version = driver->version;

    encode_request(driver->out,
                   table ? make_flow_query(version, table, COOKIE_TABLES,
                                           COOKIE_TABLES_MASK, NULL)
                         : make_flow_query(version, OFPTT_ALL, COOKIE_FABRIC,
                                           COOKIE_OWNER_MASK, NULL),
                   XID_SURVEY | table);
}

static void
request_barrier(struct fabric_sink *sink)
{
    struct driver *driver = driver_cast(sink);

    driver->last_change = CHANGE_NONE;
    encode_request(driver->out,
                   ofputil_encode_barrier_request(driver->version),
                   XID_BARRIER);
}

static void
request_port_stats(struct fabric_sink *sink)
{
    struct driver *driver = driver_cast(sink);

    queue_message(driver->out, ofputil_encode_dump_ports_request(
                                   driver->version, OFPP_ANY));
}

struct driver *
driver_create(struct fabric *fabric,
              const struct ofputil_switch_features *features,
              enum ofp_version version, struct ofpbuf *out, long long int now)
{
    struct driver *driver = xmalloc(sizeof *driver);

    *driver = (struct driver){
        .sink.add_rule = add_rule,
        .sink.remove_rules = remove_rules,
        .sink.remove_tagged = remove_tagged,
        .sink.add_group = add_group,
        .sink.remove_group = remove_group,
        .sink.use_tables = use_tables,
        .sink.send_packet = send_packet,
        .sink.request_rule_stats = request_rule_stats,
        .sink.request_port_stats = request_port_stats,
        .sink.request_barrier = request_barrier,
        .version = version,
        .out = out,
        .removals = removals_create(version, out),
    };
    driver->sw =
        fabric_switch_up(fabric, features->datapath_id, &driver->sink, now);
    driver->audit = audit_create(driver->sw, features, version, out);
    audit_start(driver->audit, now);
    return driver;
}

void
driver_destroy(struct driver *driver, long long int now)
{
    if (driver) {
        fabric_switch_down(driver->sw, now);
        audit_destroy(driver->audit);
        removals_destroy(driver->removals);
        free(driver);
    }
}

void
driver_withdraw(struct driver *driver)
{
    audit_withdraw(driver->audit);
    fabric_switch_withdraw(driver->sw);
}

void
driver_audit(struct driver *driver, long long int now)
{
    audit_start(driver->audit, now);
}

struct fabric_switch *
driver_switch(const struct driver *driver)
{
    return driver->sw;
}

void
driver_configure(struct driver *driver, const struct switch_options *options,
                 long long int now)
{
    driver->is_normal = options->is_normal;
    audit_configure(driver->audit, options, now);
}

long long int
driver_run(struct driver *driver, long long int now)
{
    long long int deadline = audit_run(driver->audit, now);
    long long int other = removals_run(driver->removals, now);

    return MIN(deadline, other);
}

static int
handle_packet_in(struct driver *driver, const struct ofp_header *oh,
                 long long int now)
{
    struct ofputil_packet_in pin;
    uint32_t buffer_id;
    size_t total_len;
    int error = ofputil_decode_packet_in(oh, true, NULL, NULL, &pin,
                                         &total_len, &buffer_id, NULL);
    if (error) {
        return error;
    }

    struct packet packet;
    if (!packet_parse(&packet, pin.packet, pin.packet_len,
                      pin.flow_metadata.flow.in_port.ofp_port)) {
        return OFPERR_OFPBRC_BAD_PACKET;
    }

    if (pin.table_id >= TABLE_PORT && pin.table_id < TABLE_END) {
        packet.table = pin.table_id;
    } else if (driver->is_normal && !cookie_is_ours(pin.cookie)) {
        return 0; /* The operator's flows chose it for another controller. */
    }

    struct verdict verdict;
    fabric_packet_in(driver->sw, &packet, now, &verdict);
    encode_answer(driver->out, driver->version, &packet, buffer_id, &verdict,
                  driver->is_normal);
    return 0;
}

static int
handle_flow_removed(struct driver *driver, const struct ofp_header *oh,
                    long long int now)
{
    struct ofputil_flow_removed removed;
    int error = ofputil_decode_flow_removed(&removed, oh);

    if (error) {
        return error;
    }

    uint64_t cookie = ntohll(removed.cookie);
    if (cookie == COOKIE_MISS
        || ((cookie & COOKIE_TABLES_MASK) == COOKIE_TABLES
            && fabric_needs_rule(driver->sw, cookie))) {
        audit_schedule(driver->audit, now + REPAIR_PAUSE);
    }
    return 0;
}

static void
count_flow(const struct ofputil_flow_stats *flow,
           const struct fabric_rule *rule, void *driver_)
{
    struct driver *driver = driver_;
    struct traffic traffic = {flow->packet_count, flow->byte_count};

    if (rule) {
        fabric_rule_stats(driver->sw, rule, &traffic, driver->now);
    }
}

/* A switch that has another owner by now refuses everything. */
static bool
is_beyond_switch(const struct ofp_header *oh)
{
    enum ofperr error = ofperr_decode_msg(oh, NULL);

    return error != OFPERR_OFPBRC_EPERM && error != OFPERR_OFPBRC_IS_SECONDARY;
}

/* Takes a reply or an error, by its transaction id. */
static int
handle_reply(struct driver *driver, enum ofptype type,
             const struct ofp_header *oh, long long int now)
{
    uint32_t xid = ntohl(oh->xid), kind = xid & XID_KIND_MASK;
    bool has_flows = type == OFPTYPE_FLOW_STATS_REPLY;
    bool refused = type == OFPTYPE_ERROR;
    int error = 0;

    if (kind == XID_AUDIT) {
        error = audit_handle(driver->audit, oh, now);
    } else if (kind == XID_REMOVAL && (has_flows || refused)) {
        error = removals_handle(driver->removals, oh);
    } else if (kind == XID_SURVEY && (has_flows || refused)) {
        driver->now = now;
        error = has_flows ? decode_flows(oh, count_flow, driver) : 0;
        if (refused || !ofpmp_more(oh)) {
            fabric_rule_stats_done(driver->sw, xid & UINT8_MAX, now);
        }
    } else if (kind == XID_BARRIER) {
        fabric_barrier_done(driver->sw, now);
    } else if (kind == XID_CHANGE && refused && is_beyond_switch(oh)
               && fabric_table_full(driver->sw)) {
        audit_start(driver->audit, now);
    }
    return error;
}

static int
handle_port_stats(struct driver *driver, const struct ofp_header *oh,
                  long long int now)
{
    struct ofpbuf reply = ofpbuf_const_initializer(oh, ntohs(oh->length));
    struct ofputil_port_stats port;
    int error;

    while (!(error = ofputil_decode_port_stats(&port, &reply))) {
        struct traffic rx = {port.stats.rx_packets, port.stats.rx_bytes};
        struct traffic tx = {port.stats.tx_packets, port.stats.tx_bytes};

        fabric_port_stats(driver->sw, port.port_no, &rx, &tx, now);
    }
    return error == EOF ? 0 : error;
}

int
driver_handle(struct driver *driver, const struct ofp_header *oh,
              long long int now)
{
    enum ofptype type;
    int error = ofptype_decode(&type, oh);

    if (error) {
        return error;
    }
    switch (type) {
    case OFPTYPE_PACKET_IN:
        return handle_packet_in(driver, oh, now);
    case OFPTYPE_FLOW_REMOVED:
        return handle_flow_removed(driver, oh, now);
    case OFPTYPE_PORT_STATS_REPLY:
        return handle_port_stats(driver, oh, now);
    default:
        return handle_reply(driver, type, oh, now);
    }
}

size_t
driver_handle_batch(struct driver *driver, const uint8_t *data, size_t size,
                    long long int now, uint64_t *n_packets)
{
    if (driver->is_normal) {
        return 0; /* The tuned path is for table 0. */
    }
    return tuned_path_run(driver->sw, driver->version, data, size, driver->out,
                          now, n_packets);
}
