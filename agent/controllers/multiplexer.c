/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/multiplexer.h"

#include "openflow/channel.h"
#include "openflow/nicira-ext.h"
#include "openvswitch/ofp-connection.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/ofp-protocol.h"
#include "openvswitch/ofp-util.h"
#include "util.h"

#define TURN_XID htonl(0xda1a7042)

/* A setting can be built up by several messages.  Past this many bytes of
 * them, the older ones are forgotten. */
#define MAX_SETTING 4096

static struct ofpbuf *
reset_flow_format(enum ofp_version version OVS_UNUSED)
{
    return ofputil_encode_nx_set_flow_format(OFPUTIL_P_OF10_STD);
}

static struct ofpbuf *
reset_table_id(enum ofp_version version)
{
    struct ofpbuf *message =
        ofpraw_alloc(OFPRAW_NXT_FLOW_MOD_TABLE_ID, version, 0);

    ofpbuf_put_zeros(message, 8);
    return message;
}

static struct ofpbuf *
reset_role(enum ofp_version version)
{
    struct ofpbuf *message;

    if (version == OFP10_VERSION) {
        message = ofpraw_alloc(OFPRAW_NXT_ROLE_REQUEST, version, 0);
        ofpbuf_put_zeros(message, sizeof(struct nx_role_request));
    } else {
        struct ofp12_role_request body = {.role = htonl(OFPCR12_ROLE_EQUAL)};

        message = ofpraw_alloc(OFPRAW_OFPT12_ROLE_REQUEST, version, 0);
        ofpbuf_put(message, &body, sizeof body);
    }
    return message;
}

static struct ofpbuf *
reset_async(enum ofp_version version)
{
    struct ofputil_async_cfg async = ofputil_async_cfg_default(version);

    return ofputil_encode_set_async_config(&async, (1u << OAM_N_TYPES) - 1,
                                           version);
}

static struct ofpbuf *
reset_controller_id(enum ofp_version version)
{
    struct ofpbuf *message =
        ofpraw_alloc(OFPRAW_NXT_SET_CONTROLLER_ID, version, 0);

    ofpbuf_put_zeros(message, sizeof(struct nx_controller_id));
    return message;
}

static struct ofpbuf *
reset_packet_in_format(enum ofp_version version)
{
    return ofputil_encode_set_packet_in_format(version, OFPUTIL_PACKET_IN_STD);
}

static const struct setting {
    struct ofpbuf *(*reset)(enum ofp_version);
    enum ofptype type;
    bool is_for_events;
} settings[MUX_N_SETTINGS] = {
    {reset_flow_format, OFPTYPE_SET_FLOW_FORMAT, false},
    {reset_table_id, OFPTYPE_FLOW_MOD_TABLE_ID, false},
    {reset_role, OFPTYPE_ROLE_REQUEST, true},
    {reset_async, OFPTYPE_SET_ASYNC_CONFIG, true},
    {reset_controller_id, OFPTYPE_SET_CONTROLLER_ID, true},
    {reset_packet_in_format, OFPTYPE_SET_PACKET_IN_FORMAT, true},
};

void
mux_init(struct multiplexer *mux, struct channel *channel)
{
    *mux = (struct multiplexer){.channel = channel};
}

void
mux_add(struct mux_client *client)
{
    for (size_t i = 0; i < MUX_N_SETTINGS; i++) {
        ofpbuf_init(&client->settings[i], 0);
    }
}

void
mux_remove(struct multiplexer *mux, struct mux_client *client)
{
    for (size_t i = 0; i < MUX_MAX_TURNS; i++) {
        mux->turns[i] = mux->turns[i] == client ? NULL : mux->turns[i];
    }
    mux->sender = mux->sender == client ? NULL : mux->sender;
    mux->listener = mux->listener == client ? NULL : mux->listener;
    for (size_t i = 0; i < MUX_N_SETTINGS; i++) {
        ofpbuf_uninit(&client->settings[i]);
    }
}

/* Starting a turn can end two: the last sender's, and the agent's own. */
bool
mux_is_full(const struct multiplexer *mux)
{
    return mux->n_turns + 2 > MUX_MAX_TURNS;
}

/* Leaves the turn to the agent. */
static void
end_turn(struct multiplexer *mux)
{
    struct ofpbuf *barrier =
        ofputil_encode_barrier_request(channel_version(mux->channel));

    ((struct ofp_header *) barrier->data)->xid = TURN_XID;
    channel_send(mux->channel, barrier);
    mux->turns[(mux->first + mux->n_turns++) % MUX_MAX_TURNS] = mux->sender;
    mux->sender = NULL;
}

void
mux_end_turn(struct multiplexer *mux, const struct mux_client *client)
{
    if (client && mux->sender == client) {
        end_turn(mux);
    }
}

/* The client has had its replies to these, so they go in the agent's turn. */
static void
impose(struct multiplexer *mux, const struct mux_client *client,
       bool for_events)
{
    for (size_t i = 0; i < MUX_N_SETTINGS; i++) {
        const struct ofpbuf *own = &client->settings[i];

        if (settings[i].is_for_events != for_events
            || !(mux->altered[i] || own->size)) {
            continue;
        }
        mux_end_turn(mux, mux->sender);

        /* Between two masters, the connection must not stop being one. */
        if (mux->altered[i]
            && !(own->size && settings[i].type == OFPTYPE_ROLE_REQUEST)) {
            channel_send(mux->channel,
                         settings[i].reset(channel_version(mux->channel)));
        }
        ofpbuf_put(channel_output(mux->channel), own->data, own->size);
        mux->altered[i] = own->size > 0;
    }
}

void
mux_set_listener(struct multiplexer *mux, struct mux_client *client)
{
    if (mux->listener != client) {
        mux->listener = client;
        impose(mux, client, true);
    }
}

void
mux_reset(struct multiplexer *mux)
{
    static const struct mux_client nobody;

    if (!mux->sender && !mux->listener) {
        impose(mux, &nobody, false);
        impose(mux, &nobody, true);
    }
}

/* Returns false if the message has to wait until the client is the listener.
 */
static bool
note_setting(struct multiplexer *mux, struct mux_client *client,
             const struct ofp_header *oh, enum ofptype type)
{
    for (size_t i = 0; i < MUX_N_SETTINGS; i++) {
        struct ofpbuf *own = &client->settings[i];

        if (settings[i].type == type) {
            if (own->size > MAX_SETTING) {
                ofpbuf_clear(own);
            }
            ofpbuf_put(own, oh, ntohs(oh->length));
            if (settings[i].is_for_events && client != mux->listener) {
                return false;
            }
            mux->altered[i] = true;
        }
    }
    return true;
}

void
mux_send(struct multiplexer *mux, struct mux_client *client,
         const struct ofp_header *oh, enum ofptype type)
{
    if (mux->sender != client) {
        impose(mux, client, false);
        end_turn(mux);
        mux->sender = client;
    }
    if (note_setting(mux, client, oh, type)) {
        channel_send_copy(mux->channel, oh);
    }
}

bool
mux_owes(const struct multiplexer *mux, const struct mux_client *client)
{
    for (size_t i = 0; i < mux->n_turns; i++) {
        if (mux->turns[(mux->first + i) % MUX_MAX_TURNS] == client) {
            return true;
        }
    }
    return false;
}

bool
mux_take(struct multiplexer *mux, const struct ofp_header *oh,
         enum ofptype type)
{
    if (!mux->n_turns || oh->xid != TURN_XID
        || (type != OFPTYPE_BARRIER_REPLY && type != OFPTYPE_ERROR)) {
        return false;
    }
    mux->first = (mux->first + 1) % MUX_MAX_TURNS;
    mux->n_turns--;
    return true;
}

struct mux_client *
mux_recipient(const struct multiplexer *mux)
{
    return mux->n_turns ? mux->turns[mux->first] : mux->sender;
}

bool
mux_is_altered(const struct multiplexer *mux)
{
    return !is_all_zeros(mux->altered, sizeof mux->altered);
}
