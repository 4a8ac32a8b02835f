/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/composed-switch.h"

#include "byte-order.h"
#include "compose/condition.h"
#include "compose/installed.h"
#include "controllers/fabric-link.h"
#include "controllers/succession.h"
#include "controllers/survey.h"
#include "controllers/table-backup.h"
#include "lib/control.h"
#include "lib/cookies.h"
#include "openflow/channel.h"
#include "switch/datapath.h"
#include "openflow/flow-mod.h"
#include "controllers/virtual-switch.h"
#include "openvswitch/ofp-meter.h"
#include "openvswitch/ofp-monitor.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "random.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(composed_switch);

/* Packets wait this long at most for new links to come up, rather than fail.
 * Between the two, a module's fenceTimeOut decides. */
#define MIN_START_GRACE 1500
#define MAX_START_GRACE 10000

struct composed_switch {
    struct link_host host;
    struct module {
        struct module_record *record; /* NULL if it has no business here. */
        struct succession succession;
    } modules[SPEC_MAX_MODULES];     /* As in the spec. */
    struct module_link *fabric_link; /* One of their links, or NULL. */
    long long int retired_at;        /* Once it has retired. */
    uint64_t last_dump;        /* Likewise: it brings the final counters. */
    long long int grace_since; /* 0 once the new links are up. */
    long long int deadline;    /* The composer's. */

    struct survey survey;
    bool was_loading; /* The modules' tables, at the last run. */
    bool reports_ttl;
};

#define FOR_EACH_LINK(LINK, SW)                                               \
    for (size_t i_ = 0; i_ < (SW)->host.spec->n_modules * N_LINK_PLACES;      \
         i_++)                                                                \
        if (((LINK) = composed_switch_link(SW, i_ / N_LINK_PLACES,            \
                                           i_ % N_LINK_PLACES))               \
            != NULL)

static struct channel *
get_channel(const struct composed_switch *sw)
{
    return datapath_channel(sw->host.dp);
}

static enum ofp_version
get_version(const struct composed_switch *sw)
{
    return channel_version(get_channel(sw));
}

/* To the switch. */

static void
send_result(struct composed_switch *sw, struct ofpbuf *message)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);

    if (message->size <= UINT16_MAX) {
        channel_send(get_channel(sw), message);
    } else {
        VLOG_WARN_RL(&rl,
                     "switch " DPID_FMT ": the modules' actions together do "
                     "not fit in an OpenFlow message",
                     datapath_id(sw->host.dp));
        ofpbuf_delete(message);
    }
}

static void
send_change(struct composed_switch *sw, struct ofpbuf *message)
{
    if (sw->host.has_retired) {
        ofpbuf_delete(message);
    } else {
        send_result(sw, message);
    }
}

static void
send_flow_mod(struct composer_sink *sink, const struct ofputil_flow_mod *fm)
{
    struct composed_switch *sw =
        CONTAINER_OF(sink, struct composed_switch, host.sink);

    send_change(sw, flow_mod_encode(fm, get_version(sw)));
}

static void
send_packet_out(struct composer_sink *sink,
                const struct ofputil_packet_out *original)
{
    struct composed_switch *sw =
        CONTAINER_OF(sink, struct composed_switch, host.sink);
    struct ofputil_packet_out po = *original;

    /* Only OpenFlow 1.0 has packets that come from nowhere. */
    if (po.flow_metadata.flow.in_port.ofp_port == OFPP_NONE) {
        match_set_in_port(&po.flow_metadata, OFPP_CONTROLLER);
    }
    send_result(sw,
                ofputil_encode_packet_out(
                    &po, ofputil_protocol_from_ofp_version(get_version(sw))));
}

static void
send_group_mod(struct composer_sink *sink, const struct ofputil_group_mod *gm)
{
    struct composed_switch *sw =
        CONTAINER_OF(sink, struct composed_switch, host.sink);

    send_change(sw, ofputil_encode_group_mod(get_version(sw), gm, NULL, -1));
}

static void
send_meter_mod(struct composer_sink *sink, const struct ofputil_meter_mod *mm)
{
    struct composed_switch *sw =
        CONTAINER_OF(sink, struct composed_switch, host.sink);

    send_change(sw, ofputil_encode_meter_mod(get_version(sw), mm));
}

static void
send_barrier(struct composer_sink *sink)
{
    struct composed_switch *sw =
        CONTAINER_OF(sink, struct composed_switch, host.sink);

    send_change(sw, ofputil_encode_barrier_request(get_version(sw)));
}

static void
flush(struct composer_sink *sink)
{
    channel_flush(
        get_channel(CONTAINER_OF(sink, struct composed_switch, host.sink)));
}

/* Tells the switch whether to send the packets whose TTL runs out. */
static void
report_ttl(struct composed_switch *sw, bool reports)
{
    enum ofp_version version = get_version(sw);

    if (sw->reports_ttl != reports && version != OFP10_VERSION) {
        struct ofputil_async_cfg async = ofputil_async_cfg_default(version);

        async.primary[OAM_PACKET_IN] |= reports << OFPR_INVALID_TTL;
        send_result(sw, ofputil_encode_set_async_config(
                            &async, (1u << OAM_N_TYPES) - 1, version));
        sw->reports_ttl = reports;
    }
}

/* Links. */

static bool
has_business(const struct spec *spec, const struct spec_module *module,
             uint64_t dpid)
{
    for (unsigned int event = 1; event <= EVENT_CONNECTION_DOWN; event <<= 1) {
        if (spec_delivers(spec, module, dpid, event)) {
            return true;
        }
    }
    return false;
}

static void
run_successions(struct composed_switch *sw, long long int now)
{
    sw->fabric_link = NULL;
    for (size_t i = 0; i < sw->host.spec->n_modules; i++) {
        struct module *module = &sw->modules[i];

        if (module->record) {
            succession_run(&module->succession, &sw->host, module->record,
                           now);
            if (!strcmp(module->record->id, SPEC_FABRIC_ID)) {
                sw->fabric_link = module->succession.links[LINK_SERVING];
            }
        }
    }
}

/* Fills 'kept' for 'set', and ends the links that it has no use for. */
static void
sort_out_links(struct composed_switch *sw, const struct module_set *set,
               struct module *kept, long long int now)
{
    for (size_t i = 0; i < set->spec->n_modules; i++) {
        if (!has_business(set->spec, &set->spec->modules[i],
                          datapath_id(sw->host.dp))) {
            continue;
        }
        for (size_t j = 0; j < SPEC_MAX_MODULES; j++) {
            if (sw->modules[j].record == set->records[i]) {
                kept[i] = sw->modules[j];
                memset(&sw->modules[j], 0, sizeof sw->modules[j]);
            }
        }
        kept[i].record = set->records[i];
        if (!kept[i].succession.links[LINK_SERVING]
            && strcmp(kept[i].record->id, SPEC_FABRIC_ID) != 0) {
            sw->grace_since = now;
        }
    }
    for (size_t i = 0; i < SPEC_MAX_MODULES; i++) {
        succession_clear(&sw->modules[i].succession);
    }
}

void
composed_switch_configure(struct composed_switch *sw,
                          const struct module_set *set, long long int now)
{
    struct module kept[SPEC_MAX_MODULES] = {{NULL}};

    sort_out_links(sw, set, kept, now);
    memcpy(sw->modules, kept, sizeof kept);
    if (set->spec != sw->host.spec) {
        /* That can report removed rules, which looks at the new spec. */
        sw->host.spec = set->spec;
        composer_set_spec(sw->host.composer, set->spec);
    }
    composer_set_asking(sw->host.composer, set->asking);
    sw->host.fabric = set->fabric;
    sw->host.netide = set->netide;
    sw->host.max_finishing = DATAPATH_MAX_FINISHING(set->peer_timeout);
    run_successions(sw, now);
    sw->host.wants_dump = true;
    sw->deadline = now;
}

struct composed_switch *
composed_switch_create(struct datapath *dp, const struct module_set *set,
                       long long int now)
{
    struct composed_switch *sw = xzalloc(sizeof *sw);

    sw->host.dp = dp;
    sw->host.spec = set->spec;
    sw->host.sink.flow_mod = send_flow_mod;
    sw->host.sink.packet_out = send_packet_out;
    sw->host.sink.group_mod = send_group_mod;
    sw->host.sink.meter_mod = send_meter_mod;
    sw->host.sink.barrier = send_barrier;
    sw->host.sink.flush = flush;
    sw->host.is_holding = true;
    sw->host.composer = composer_create(set->spec, datapath_id(dp),
                                        get_version(sw) == OFP10_VERSION,
                                        random_uint64(), &sw->host.sink);
    if (get_version(sw) < OFP13_VERSION) {
        composer_do_without(sw->host.composer, RESOURCE_METER);
    } else if (datapath_features(dp)->n_tables > INSTALLED_AHEAD_TABLE) {
        composer_use_ahead_table(sw->host.composer, true);
    }

    const struct datapath_port *port;
    HMAP_FOR_EACH (port, node, datapath_ports(dp)) {
        composer_port_status(sw->host.composer, &(struct ofputil_port_status){
                                                    OFPPR_ADD, port->desc});
    }
    sw->host.backup = table_backup_create(&sw->host, now);
    composed_switch_configure(sw, set, now);
    return sw;
}

void
composed_switch_withdraw(struct composed_switch *sw)
{
    survey_withdraw(&sw->survey, &sw->host);
    table_backup_erase(sw->host.backup);
}

void
composed_switch_destroy(struct composed_switch *sw)
{
    for (size_t i = 0; i < SPEC_MAX_MODULES; i++) {
        succession_clear(&sw->modules[i].succession);
    }
    report_ttl(sw, false);
    table_backup_destroy(sw->host.backup);
    composer_destroy(sw->host.composer);
    survey_destroy(&sw->survey);
    free(sw);
}

void
composed_switch_retire(struct composed_switch *sw, long long int now)
{
    if (!sw->host.has_retired) {
        sw->host.has_retired = true;
        sw->retired_at = now;
        sw->last_dump = sw->host.n_dumps_begun + 1;
        sw->host.wants_dump = true;
        table_backup_retire(sw->host.backup);

        /* The next owner deletes the twins. */
        composer_do_without(sw->host.composer, RESOURCE_GROUP);
        composer_do_without(sw->host.composer, RESOURCE_METER);
        composer_use_ahead_table(sw->host.composer, false);
    }
}

static long long int
finished_at(const struct composed_switch *sw)
{
    bool is_busy = !composer_is_idle(sw->host.composer)
                   || sw->host.n_dumps_done < sw->last_dump;
    long long int at = 0;
    const struct module_link *link;

    FOR_EACH_LINK (link, sw) {
        is_busy |= virtual_switch_is_busy(link->vswitch);
        at = MAX(at, virtual_switch_idle_at(link->vswitch));
    }
    return is_busy ? sw->retired_at + sw->host.max_finishing
                   : MIN(at, sw->retired_at + DATAPATH_MAX_LINGERING);
}

bool
composed_switch_is_finished(const struct composed_switch *sw,
                            long long int now)
{
    return sw->host.has_retired && now >= finished_at(sw);
}

void
composed_switch_refresh(struct composed_switch *sw)
{
    sw->host.wants_dump |=
        installed_has_tallies(composer_installed(sw->host.composer));
}

struct composer *
composed_switch_composer(const struct composed_switch *sw)
{
    return sw->host.composer;
}

struct module_link *
composed_switch_link(const struct composed_switch *sw, size_t module,
                     enum link_place place)
{
    return sw->modules[module].succession.links[place];
}

/* From the switch. */

static void
take_packet_in(struct composed_switch *sw, const struct ofp_header *oh,
               long long int now)
{
    struct ofputil_packet_in pin;
    uint32_t buffer_id;

    if (!ofputil_decode_packet_in(oh, true, NULL, NULL, &pin, NULL, &buffer_id,
                                  NULL)
        && (pin.reason != OFPR_INVALID_TTL || cookie_is_composed(pin.cookie))
        && !(sw->fabric_link
             && fabric_link_intercept(sw->fabric_link, oh, &pin, now))) {
        composer_packet_in(sw->host.composer, &pin, buffer_id);
    }
}

static void
take_flow_removed(struct composed_switch *sw, const struct ofp_header *oh)
{
    struct ofputil_flow_removed removed;

    if (ofputil_decode_flow_removed(&removed, oh)) {
        return;
    }
    if (removed.cookie == htonll(COOKIE_MISS)
        || removed.cookie == htonll(COOKIE_TO_AHEAD)
        || cookie_is_backup(removed.cookie)) {
        sw->host.wants_dump = true;
    } else if (cookie_is_composed(removed.cookie)) {
        installed_forget(
            composer_installed(sw->host.composer), ntohll(removed.cookie),
            removed.reason == OFPRR_IDLE_TIMEOUT, removed.packet_count,
            removed.byte_count, time_usec());
    }
}

static void
take_port_status(struct composed_switch *sw, const struct ofp_header *oh)
{
    struct ofputil_port_status status;
    struct module_link *link;

    if (!ofputil_decode_port_status(oh, &status)) {
        composer_port_status(sw->host.composer, &status);
        FOR_EACH_LINK (link, sw) {
            if (link->vswitch) {
                virtual_switch_port_status(link->vswitch, &status);
            }
        }
    }
}

static void
do_without_ahead_table(struct composed_switch *sw)
{
    if (composer_real(sw->host.composer)->has_ahead_table) {
        VLOG_WARN("switch " DPID_FMT " refused a rule for table %d, so rules "
                  "are composed only as packets come",
                  datapath_id(sw->host.dp), INSTALLED_AHEAD_TABLE);
        composer_use_ahead_table(sw->host.composer, false);
    }
}

/* An error quotes the first 64 bytes of a rule, which reach its cookie. */
static void
forget_refused_rule(struct composed_switch *sw, const struct ofpbuf *quote,
                    enum ofperr error)
{
    struct installed *installed = composer_installed(sw->host.composer);
    size_t offset = sizeof(struct ofp_header);
    ovs_be64 cookie;

    if (get_version(sw) == OFP10_VERSION) {
        offset += sizeof(struct ofp10_match);
    }
    if (quote->size >= offset + sizeof cookie) {
        memcpy(&cookie, (const char *) quote->data + offset, sizeof cookie);
        if (cookie_is_backup(cookie) && error != OFPERR_OFPBRC_IS_SECONDARY) {
            table_backup_refused(sw->host.backup, ofperr_get_name(error));
        } else if (ntohll(cookie) == COOKIE_TO_AHEAD
                   || installed_is_ahead(installed, ntohll(cookie))) {
            do_without_ahead_table(sw);
        }
        installed_forget(installed, ntohll(cookie), false, 0, 0, time_usec());
    }
}

static void
take_error(struct composed_switch *sw, const struct ofp_header *oh)
{
    struct ofpbuf quote;
    enum ofperr error = ofperr_decode_msg(oh, &quote);
    enum ofpraw raw;

    if (error && !ofpraw_decode_partial(&raw, quote.data, quote.size)) {
        enum ofptype type = ofptype_from_ofpraw(raw);

        if (type == OFPTYPE_FLOW_MOD) {
            forget_refused_rule(sw, &quote, error);
        } else if (type == OFPTYPE_GROUP_MOD || type == OFPTYPE_METER_MOD) {
            bool is_group = type == OFPTYPE_GROUP_MOD;
            static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);

            VLOG_WARN_RL(&rl,
                         "switch " DPID_FMT " refused a %s with %s, so the "
                         "agent does their work",
                         datapath_id(sw->host.dp),
                         is_group ? "group" : "meter", ofperr_get_name(error));
            composer_do_without(sw->host.composer,
                                is_group ? RESOURCE_GROUP : RESOURCE_METER);
        }
    }
    ofpbuf_uninit(&quote);
}

static bool
take_reply(struct composed_switch *sw, const struct ofp_header *oh,
           long long int now)
{
    struct module_link *link;

    if (survey_take(&sw->survey, &sw->host, oh, now)) {
        return true;
    }
    FOR_EACH_LINK (link, sw) {
        if (link->vswitch && virtual_switch_take_reply(link->vswitch, oh)) {
            return true;
        }
    }
    return false;
}

bool
composed_switch_take(struct composed_switch *sw, const struct ofp_header *oh,
                     long long int now)
{
    enum ofptype type;

    if (ofptype_decode(&type, oh)) {
        return false;
    }
    if (type == OFPTYPE_PACKET_IN) {
        take_packet_in(sw, oh, now);
    } else if (type == OFPTYPE_FLOW_REMOVED) {
        take_flow_removed(sw, oh);
    } else if (type == OFPTYPE_PORT_STATUS) {
        take_port_status(sw, oh);
    } else if (!take_reply(sw, oh, now)) {
        if (type == OFPTYPE_ERROR) {
            take_error(sw, oh);
        }
        return false;
    }
    sw->deadline = now;
    return true;
}

/* Returns until when packets have to wait for links, which may be in the past.
 */
static long long int
held_until(struct composed_switch *sw, long long int now)
{
    const struct module_link *link;
    long long int until = 0;

    /* The time for loading the tables does not count. */
    sw->grace_since = sw->was_loading ? now : sw->grace_since;
    sw->was_loading = table_backup_is_loading(sw->host.backup);
    if (sw->was_loading) {
        return LLONG_MAX;
    }
    FOR_EACH_LINK (link, sw) {
        if (sw->grace_since && link->place == LINK_SERVING && !link->error
            && !virtual_switch_is_up(link->vswitch)) {
            long long int grace = module_link_spec(link)->fence_timeout;

            grace = MIN(MAX(grace, MIN_START_GRACE), MAX_START_GRACE);
            until = MAX(until, sw->grace_since + grace);
        }
    }
    sw->grace_since = until ? sw->grace_since : 0;

    for (size_t i = 0; i < sw->host.spec->n_modules; i++) {
        until = MAX(until, succession_hold(&sw->modules[i].succession));
    }
    return until;
}

static void
warn_of_silence(const struct module_link *link)
{
    struct module_record *record = link->record;

    if (!record->was_warned
        && member_counters(composer_member(link->host->composer, record->id))
               ->unopposed) {
        record->was_warned = true;
        VLOG_WARN("module %s has no opinion on packets that a switch of its "
                  "own would drop, and they go on.  If it means to deny them, "
                  "give its call emptyResultAction=\"drop\"",
                  record->id);
    }
}

static bool
may_connect(const struct composed_switch *sw, const struct module_link *link)
{
    return link == sw->fabric_link
           || !table_backup_is_loading(sw->host.backup);
}

void
composed_switch_run(struct composed_switch *sw, long long int now)
{
    struct module_link *link;

    FOR_EACH_LINK (link, sw) {
        if (may_connect(sw, link)) {
            link->class->run(link, now);
        }
    }
    report_ttl(sw, composer_real(sw->host.composer)->reports_ttl);
    run_successions(sw, now);
    sw->deadline = held_until(sw, now);
    sw->host.is_holding = now < sw->deadline;
    if (!sw->host.is_holding) {
        /* The fabric answers at once, so there is no need to poll for it. */
        if (sw->fabric_link) {
            composer_run(sw->host.composer, time_usec());
            sw->fabric_link->class->run(sw->fabric_link, now);
        }

        long long int usec = composer_run(sw->host.composer, time_usec());
        sw->deadline = usec == LLONG_MAX ? usec : DIV_ROUND_UP(usec, 1000);
    }
    channel_flush(get_channel(sw));
    FOR_EACH_LINK (link, sw) {
        warn_of_silence(link);
        if (link->vswitch) {
            virtual_switch_run(link->vswitch, now);
            if (link->class->flush) {
                link->class->flush(link);
            }
        }
    }
    table_backup_run(sw->host.backup, now);
    survey_run(&sw->survey, &sw->host, now);
}

void
composed_switch_wait(struct composed_switch *sw)
{
    struct module_link *link;

    FOR_EACH_LINK (link, sw) {
        if (may_connect(sw, link)) {
            link->class->wait(link);
        }
        if (link->vswitch) {
            virtual_switch_wait(link->vswitch);
        }
    }
    for (size_t i = 0; i < sw->host.spec->n_modules; i++) {
        succession_wait(&sw->modules[i].succession);
    }
    if (sw->host.has_retired) {
        poll_timer_wait_until(finished_at(sw));
    }
    table_backup_wait(sw->host.backup);
    survey_wait(&sw->survey, &sw->host);
    poll_timer_wait_until(sw->deadline);
}
