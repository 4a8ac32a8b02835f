/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/fallback.h"

#include "byte-order.h"
#include "flow.h"
#include "lib/cookies.h"
#include "openflow/channel.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-flow.h"
#include "openvswitch/ofp-packet.h"

/* The lowest that is above every rule of the agent's in table 0. */
#define GUARD_PRIORITY 4

void
fallback_check_cancel(struct fallback_check *check)
{
    ofpbuf_uninit(&check->guards);
    memset(check, 0, sizeof *check);
    ofpbuf_init(&check->guards, 0);
}

void
fallback_check_start(struct fallback_check *check, struct channel *channel,
                     long long int now)
{
    fallback_check_cancel(check);
    check->channel = channel;
    flow_dump_start(&check->dump, channel, 0, now);
}

/* True if every packet that meets the actions is sent somewhere. */
static bool
always_sends(const struct ofputil_flow_stats *flow)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH (a, flow->ofpacts, flow->ofpacts_len) {
        if (a->type == OFPACT_METER) {
            return false;
        } else if (a->type == OFPACT_OUTPUT || a->type == OFPACT_ENQUEUE
                   || a->type == OFPACT_CONTROLLER) {
            return true;
        }
    }
    return false;
}

static void
queue_guard(struct fallback_check *check,
            const struct ofputil_flow_stats *flow)
{
    int time_left = MAX(flow->hard_timeout - (int) flow->duration_sec, 1);
    struct ofputil_flow_mod fm = {
        .command = OFPFC_ADD,
        .priority = GUARD_PRIORITY,
        .new_cookie = htonll(COOKIE_GUARD),
        .idle_timeout = flow->idle_timeout,
        .hard_timeout = flow->hard_timeout ? time_left : 0,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
    };

    minimatch_init(&fm.match, &flow->match);
    queue_message(
        &check->guards,
        ofputil_encode_flow_mod(&fm, ofputil_protocol_from_ofp_version(
                                         channel_version(check->channel))));
    minimatch_destroy(&fm.match);
}

static void
check_flow(const struct ofputil_flow_stats *flow, void *check_)
{
    struct fallback_check *check = check_;
    struct flow_wildcards wc = flow->match.wc;

    WC_UNMASK_FIELD(&wc, packet_type);
    bool is_default = flow_wildcards_is_catchall(&wc);

    check->has_default |= is_default;
    if (cookie_is_ours(flow->cookie) || flow->cookie == htonll(COOKIE_GUARD)) {
        return;
    }
    check->has_policy |= flow->ofpacts_len > 0;
    if (flow->priority == GUARD_PRIORITY) {
        check->guards_collide = true;
    } else if (flow->priority > GUARD_PRIORITY || always_sends(flow)) {
        return;
    } else if (flow->ofpacts_len) {
        check->objection = "the controller's lowest rules may drop packets in "
                           "a later table, a group or a meter";
    } else if (is_default) {
        check->objection = "the controller's rules drop by default";
    } else if (check->guards.size >= CHANNEL_CONGESTED) {
        check->objection =
            "the controller has too many drop rules at priorities 0 to 3";
    } else {
        queue_guard(check, flow);
    }
}

void
fallback_check_take(struct fallback_check *check, const struct ofp_header *oh,
                    long long int now)
{
    flow_dump_take(&check->dump, oh, now, check_flow, check);
}

const char *
fallback_check_finish(struct fallback_check *check)
{
    const char *objection = check->objection;

    if (check->dump.failed) {
        objection = "the switch did not list its flows";
    } else if (!check->has_default && check->has_policy
               && channel_version(check->channel) >= OFP13_VERSION) {
        objection = "the controller's rules drop what misses them";
    } else if (check->guards.size && check->guards_collide) {
        objection =
            "the controller drops at priorities 0 to 3, and uses priority 4";
    }
    if (!objection && check->guards.size) {
        ofpbuf_put(channel_output(check->channel), check->guards.data,
                   check->guards.size);
    }
    fallback_check_cancel(check);
    return objection;
}

void
fallback_resubmit(struct channel *channel, const struct ofp_header *packet_in)
{
    struct ofputil_packet_in pin;
    uint32_t buffer_id;

    if (ofputil_decode_packet_in(packet_in, true, NULL, NULL, &pin, NULL,
                                 &buffer_id, NULL)
        || pin.table_id || pin.reason != OFPR_NO_MATCH) {
        return;
    }

    struct ofpact_output to_table;
    ofpact_init_OUTPUT(&to_table);
    to_table.port = OFPP_TABLE;
    to_table.max_len = 0;

    struct ofputil_packet_out po = {
        .packet = pin.packet,
        .packet_len = pin.packet_len,
        .buffer_id = buffer_id,
        .ofpacts = &to_table.ofpact,
        .ofpacts_len = sizeof to_table,
    };
    match_set_in_port(&po.flow_metadata,
                      pin.flow_metadata.flow.in_port.ofp_port);
    channel_send(channel, ofputil_encode_packet_out(
                              &po, ofputil_protocol_from_ofp_version(
                                       channel_version(channel))));
}
