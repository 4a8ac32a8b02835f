/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/upstreams.h"

#include "controllers/multiplexer.h"
#include "controllers/role.h"
#include "controllers/upstream-replay.h"
#include "lib/control.h"
#include "openflow/channel.h"
#include "openflow/dialer.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "svec.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(upstreams);

/* A controller has set up, or has finished, once it has answered this many
 * echoes with nothing between them, and some milliseconds have passed: since
 * it got the features, or since its last message. */
#define QUIET_ROUNDS 2
#define SETTLE_TIME 50
#define DRAIN_TIME 100

/* It may take this many times its patience over finishing. */
#define DRAIN_FACTOR 5

/* The echoes that fence its packet-ins are this part of its patience apart. */
#define FENCE_PAUSE_DIVISOR 20

/* A controller that writes each answer by itself spends much of its time on
 * waking the agent, and on TCP segments of one message each.  So while it is
 * this many packet-ins behind, and sends this many messages a millisecond, the
 * agent leaves them for a millisecond for each such backlog, up to a limit. */
#define BUSY_BACKLOG 256
#define BUSY_RATE 16
#define MAX_NAP 8

#define QUIET_XID htonl(0xda1a9e17)

enum place {
    INCOMING,
    SERVING,
    LEAVING,
    N_PLACES
};

struct upstream {
    struct mux_client client;
    struct dialer dialer;
    struct replay_journal journal;
    enum ofp12_controller_role role;
    long long int since; /* Of its attempt, its set-up or its leaving. */
    bool is_open;        /* Its messages have begun to pass. */

    long long int calm_at; /* It is not done before then. */
    int quiet_rounds;
    bool echo_is_due;
    int n_echoes;    /* Answered in its present place, up to QUIET_ROUNDS. */
    bool has_spoken; /* Since the last echo request. */
};

struct upstreams {
    const struct upstream_config *config;
    uint64_t dpid;
    struct replay_queue *queue;
    struct multiplexer mux;
    struct upstream *at[N_PLACES];
    struct role role; /* For the generation, which is the switch's. */
    bool has_monitors;
    unsigned int echoes_due; /* Of those that look like our own probes. */

    bool is_seeking; /* For a controller to serve. */
    size_t next;     /* The target that is being tried. */
    size_t n_failed; /* Attempts in a row. */

    /* Packet-ins beyond the flow-mods, and beyond the packet-outs. */
    uint64_t without_rule;
    uint64_t without_packet;
    long long int tick; /* The millisecond that 'n_in_tick' counts. */
    int n_in_tick;
    long long int busy_until;

    struct upstreams_status status;
    char *error;
    char *mismatched;
};

static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 100);

int
upstreams_patience(int echo_interval)
{
    return MAX(1000, echo_interval / 5);
}

static long long int
patience(const struct upstreams *u)
{
    return upstreams_patience(u->config->echo_interval);
}

/* Returns NULL until hellos have been exchanged. */
static struct channel *
get_channel(const struct upstream *up)
{
    struct channel *channel = up ? up->dialer.channel : NULL;

    return channel && channel_version(channel) ? channel : NULL;
}

static const char *
next_target(const struct upstreams *u)
{
    const struct svec *targets = u->config->targets;

    return targets->names[u->next % targets->n];
}

static void
update_status(struct upstreams *u)
{
    const struct upstream *serving = u->at[SERVING];
    struct upstreams_status *status = &u->status;

    status->state = serving                        ? UPSTREAMS_SERVING
                    : get_channel(u->at[INCOMING]) ? UPSTREAMS_SETTING_UP
                    : u->n_failed < u->config->targets->n ? UPSTREAMS_SEEKING
                                                          : UPSTREAMS_AWAY;
    status->target = serving ? serving->dialer.target : NULL;
    status->is_changing = serving && u->is_seeking;
    status->error = u->error;
}

static void
vacate(struct upstreams *u, enum place place)
{
    struct upstream *up = u->at[place];

    if (up) {
        bool has_finished = place == LEAVING && up->dialer.channel
                            && up->quiet_rounds >= QUIET_ROUNDS;

        replay_journal_close(&up->journal, has_finished, u->queue,
                             time_msec());
        mux_remove(&u->mux, &up->client);
        dialer_destroy(&up->dialer);
        free(up);
        u->at[place] = NULL;
    }
}

struct upstreams *
upstreams_create(struct channel *to_switch, uint64_t dpid,
                 const struct upstream_config *config,
                 struct replay_queue *queue)
{
    struct upstreams *u = xzalloc(sizeof *u);

    u->config = config;
    u->dpid = dpid;
    u->queue = queue;
    mux_init(&u->mux, to_switch);
    update_status(u);
    return u;
}

void
upstreams_destroy(struct upstreams *u)
{
    for (int place = 0; place < N_PLACES; place++) {
        vacate(u, place);
    }
    free(u->error);
    free(u->mismatched);
    free(u);
}

/* Changes of place. */

static void
dismiss(struct upstreams *u, long long int now)
{
    struct upstream *up = u->at[SERVING];

    if (up) {
        vacate(u, LEAVING);
        u->at[SERVING] = NULL;
        u->at[LEAVING] = up;
        up->since = now;
        up->calm_at = now + DRAIN_TIME;
        up->quiet_rounds = up->n_echoes = 0;
    }
}

static void
promote(struct upstreams *u, long long int now)
{
    struct upstream *up = u->at[INCOMING];

    VLOG_INFO_RL(&rl, "switch " DPID_FMT ": relaying to %s", u->dpid,
                 up->dialer.target);
    dismiss(u, now);
    u->at[INCOMING] = NULL;
    u->at[SERVING] = up;
    mux_set_listener(&u->mux, &up->client);
    u->is_seeking = false;
    u->n_failed = 0;
    u->without_rule = u->without_packet = 0;
}

void
upstreams_start(struct upstreams *u)
{
    vacate(u, INCOMING);
    u->is_seeking = true;
    u->next = u->n_failed = 0;
    if (u->at[SERVING]) {
        free(u->error);
        u->error = NULL;
    }
    update_status(u);
    poll_immediate_wake();
}

void
upstreams_stop(struct upstreams *u, long long int now)
{
    vacate(u, INCOMING);
    dismiss(u, now);
    u->is_seeking = false;
    update_status(u);
}

bool
upstreams_is_finishing(const struct upstreams *u)
{
    return u->at[LEAVING] != NULL;
}

bool
upstreams_is_behind(const struct upstreams *u)
{
    return u->at[LEAVING] && u->at[LEAVING]->n_echoes < QUIET_ROUNDS;
}

/* A controller that is still leaving may be the next one as well, and should
 * not see the switch twice. */
static void
seek(struct upstreams *u, long long int now)
{
    const struct upstream *serving = u->at[SERVING];

    if (u->is_seeking && serving
        && !strcmp(serving->dialer.target, next_target(u))) {
        vacate(u, INCOMING);
        u->is_seeking = false;
    } else if (u->is_seeking && !u->at[INCOMING] && !u->at[LEAVING]) {
        struct upstream *up = u->at[INCOMING] = xzalloc(sizeof *up);

        mux_add(&up->client);
        replay_journal_init(&up->journal);
        dialer_init(&up->dialer, next_target(u),
                    1u << channel_version(u->mux.channel));
        up->role = OFPCR12_ROLE_EQUAL;
        up->since = now;
        up->calm_at = LLONG_MAX;
    }
}

/* The dialer's back-off carries over, once every target has been tried. */
static void
try_next(struct upstreams *u, long long int now)
{
    struct upstream *failed = u->at[INCOMING];
    struct dialer old = failed->dialer;

    u->next++;
    u->n_failed++;
    vacate(u, INCOMING);
    seek(u, now);
    if (u->at[INCOMING] && u->n_failed >= u->config->targets->n) {
        u->at[INCOMING]->dialer.backoff = old.backoff;
        u->at[INCOMING]->dialer.next_attempt = old.next_attempt;
        u->at[INCOMING]->since = old.next_attempt;
    }
}

static void
hang_up(struct upstreams *u, enum place place, long long int now)
{
    struct dialer *dialer = &u->at[place]->dialer;
    uint32_t versions = channel_peer_versions(dialer->channel);

    dialer_hang_up(dialer, now);
    if (place == LEAVING) {
        vacate(u, place);
        return;
    }

    free(u->error);
    u->error = xstrdup(dialer->error);
    if (versions & CHANNEL_ALL_VERSIONS && !(versions & dialer->versions)) {
        free(u->mismatched);
        u->status.mismatched = u->mismatched = xstrdup(dialer->target);
        u->status.mismatch = versions;
    } else if (place == SERVING || u->n_failed < u->config->targets->n) {
        VLOG_WARN_RL(&rl, "switch " DPID_FMT ": %s: %s", u->dpid,
                     dialer->target, u->error);
    }

    if (place == INCOMING) {
        try_next(u, now);
    } else {
        vacate(u, place);
        u->status.n_losses++;
        if (!u->is_seeking) {
            u->is_seeking = true;
            u->next++;
            u->n_failed = 1;
        }
    }
}

/* From the controllers. */

static bool
looks_like_probe(const struct ofp_header *oh)
{
    return !oh->xid && ntohs(oh->length) == sizeof *oh;
}

/* Returns true if the switch is to hear of the request too, in due course. */
static bool
grant_role(struct upstreams *u, struct upstream *up,
           const struct ofp_header *oh)
{
    struct ofpbuf *reply;

    u->role.role = up->role;
    enum ofperr error = role_request(&u->role, oh, &reply);
    up->role = u->role.role;
    channel_send(up->dialer.channel,
                 error ? ofperr_encode_reply(error, oh) : reply);
    return !error && !u->config->grants_roles && up == u->at[INCOMING];
}

static void
pass_down(struct upstreams *u, struct upstream *up,
          const struct ofp_header *oh, long long int now)
{
    enum ofptype type = OFPTYPE_HELLO;

    ofptype_decode(&type, oh);
    if (type == OFPTYPE_ECHO_REPLY) {
        replay_note_echo_reply(&up->journal, oh);
        if (up->echo_is_due && oh->xid == QUIET_XID) {
            up->echo_is_due = false;
            up->n_echoes += up->n_echoes < QUIET_ROUNDS;
            up->quiet_rounds += !up->has_spoken;
        }
        return;
    }
    up->has_spoken = true;
    up->quiet_rounds = 0;
    if (up == u->at[LEAVING]) {
        up->calm_at = now + DRAIN_TIME;
    }

    enum ofperr error = role_check(&(struct role){.role = up->role}, type);
    if (error) {
        channel_send(up->dialer.channel, ofperr_encode_reply(error, oh));
        return;
    }
    switch ((int) type) {
    case OFPTYPE_FLOW_MOD:
        u->without_rule -= u->without_rule > 0;
        break;
    case OFPTYPE_PACKET_OUT:
        u->without_packet -= u->without_packet > 0;
        if (!replay_note_packet_out(&up->journal, oh)) {
            return;
        }
        break;
    case OFPTYPE_ECHO_REQUEST:
        u->echoes_due += looks_like_probe(oh);
        break;
    case OFPTYPE_ROLE_REQUEST:
        if (!u->config->grants_roles && &up->client == u->mux.listener) {
            up->role = OFPCR12_ROLE_EQUAL;
        } else if (!grant_role(u, up, oh)) {
            return;
        }
        break;
    case OFPTYPE_FLOW_MONITOR_STATS_REQUEST:
        u->has_monitors = true;
        break;
    default:
        break;
    }
    mux_send(&u->mux, &up->client, oh, type);
    u->status.n_down++;
}

/* Returns how many milliseconds the serving controller's answers may wait. */
static long long int
nap_time(const struct upstreams *u)
{
    const struct upstream *up = u->at[SERVING];
    uint64_t backlog = MIN(u->without_rule, u->without_packet);

    /* The packets that it has ignored are behind a fence by now. */
    backlog = up ? MIN(backlog, up->journal.journal.n_events) : 0;
    return MIN(backlog / BUSY_BACKLOG, MAX_NAP);
}

static void
note_pace(struct upstreams *u, long long int now)
{
    u->n_in_tick = now == u->tick ? u->n_in_tick + 1 : 1;
    u->tick = now;
    if (u->n_in_tick >= BUSY_RATE && nap_time(u)) {
        u->busy_until = now + 2;
    }
}

/* An echo has to follow the switch's replies, which may prompt more. */
static void
probe_quiet(struct upstreams *u, struct upstream *up)
{
    struct channel *channel = up->dialer.channel;

    if (!up->echo_is_due && up->quiet_rounds < QUIET_ROUNDS) {
        mux_end_turn(&u->mux, &up->client);
        if (!mux_owes(&u->mux, &up->client)) {
            channel_send(channel, ofpraw_alloc_xid(OFPRAW_OFPT_ECHO_REQUEST,
                                                   channel_version(channel),
                                                   QUIET_XID, 0));
            up->echo_is_due = true;
            up->has_spoken = false;
        }
    }
}

/* Returns when the incoming or the leaving controller moves on, as far as is
 * known now.  Only one that shows signs of life replaces one that serves. */
static long long int
due_at(const struct upstreams *u, enum place place)
{
    const struct upstream *up = u->at[place];
    long long int limit =
        place == LEAVING ? up->since + DRAIN_FACTOR * patience(u)
        : up->n_echoes || !u->at[SERVING] ? up->since + patience(u)
                                          : LLONG_MAX;

    return up->quiet_rounds < QUIET_ROUNDS ? limit : MIN(up->calm_at, limit);
}

static bool
must_wait(const struct upstreams *u, enum place place, bool open)
{
    return (!open && place != LEAVING) || mux_is_full(&u->mux)
           || channel_is_congested(u->mux.channel);
}

static void
serve(struct upstreams *u, enum place place, long long int now)
{
    struct upstream *up = u->at[place];
    const struct ofp_header *oh;

    /* A controller that has the switch to itself sets up its connection. */
    if (!up->is_open) {
        up->is_open = true;
        up->since = now;
        if (!u->at[SERVING]) {
            mux_set_listener(&u->mux, &up->client);
        }
    }
    while (!mux_is_full(&u->mux) && (oh = channel_recv(up->dialer.channel))) {
        pass_down(u, up, oh, now);
        note_pace(u, now);
    }
    if (place != SERVING && !mux_is_full(&u->mux)) {
        probe_quiet(u, up);
    }
    replay_journal_run(&up->journal, up->dialer.channel,
                       patience(u) / FENCE_PAUSE_DIVISOR, now);
    channel_flush(u->mux.channel);
    channel_flush(up->dialer.channel);
}

static void
run_place(struct upstreams *u, enum place place, bool open, long long int now)
{
    struct upstream *up = u->at[place];

    if (up->dialer.channel) {
        channel_pause(up->dialer.channel,
                      get_channel(up) && must_wait(u, place, open));
    }

    struct channel *channel = dialer_run(&up->dialer, now);
    if (!channel) {
        return;
    }
    channel_pass_echoes(channel, true);
    channel_set_probe_interval(channel, u->config->echo_interval);
    if (!channel_greet(channel)) {
        if (now >= up->since + patience(u) && u->config->targets->n > 1) {
            channel_fail(channel, "no hello within %lld ms", patience(u));
        } else if (now >= up->since + patience(u) && !u->n_failed) {
            /* The only target is worth waiting for, but packets are not. */
            u->n_failed = 1;
        }
    } else if ((open || place == LEAVING) && !mux_is_full(&u->mux)) {
        serve(u, place, now);
    }

    if (channel_error(channel)) {
        hang_up(u, place, now);
    } else if (place != SERVING && up->is_open && now >= due_at(u, place)) {
        if (place == LEAVING) {
            vacate(u, place);
        } else if (open && !mux_is_full(&u->mux)) {
            promote(u, now);
        }
    }
}

void
upstreams_run(struct upstreams *u, bool open, long long int now)
{
    u->status.mismatch = 0;
    for (int place = N_PLACES; place-- > 0;) {
        if (place == INCOMING) {
            seek(u, now);
        }
        if (u->at[place]) {
            run_place(u, place, open, now);
        }
    }
    update_status(u);

    const struct channel *serving = get_channel(u->at[SERVING]);
    channel_pause(u->mux.channel, serving && channel_is_congested(serving));
}

void
upstreams_wait(struct upstreams *u, bool open)
{
    long long int now = time_msec();
    bool busy = now < u->busy_until;

    if (busy) {
        poll_timer_wait(nap_time(u));
    }
    for (int place = 0; place < N_PLACES; place++) {
        struct upstream *up = u->at[place];

        if (!up) {
            continue;
        } else if (!get_channel(up)) {
            if (now < up->since + patience(u)) {
                poll_timer_wait_until(up->since + patience(u));
            }
        } else if (must_wait(u, place, open)) {
            channel_pause(up->dialer.channel, true);
        } else {
            channel_pause(up->dialer.channel, busy);
            replay_journal_wait(&up->journal);
            if (place != SERVING) {
                poll_timer_wait_until(up->is_open ? due_at(u, place) : now);
            }
        }
        dialer_wait(&up->dialer);
    }
}

/* From the switch. */

static void
pass_up(struct upstreams *u, struct upstream *up, const struct ofp_header *oh)
{
    if (get_channel(up)) {
        channel_send_copy(up->dialer.channel, oh);
        u->status.n_up++;
    }
}

static void
pass_packet_in(const struct ofp_header *oh, bool was_seen OVS_UNUSED, void *u_)
{
    struct upstreams *u = u_;

    pass_up(u, u->at[SERVING], oh);
    u->without_rule++;
    u->without_packet++;
}

void
upstreams_replay(struct upstreams *u, long long int now)
{
    replay_queue_deliver(u->queue, &u->at[SERVING]->journal, pass_packet_in, u,
                         now);
}

static bool
pass_reply(struct upstreams *u, const struct ofp_header *oh, enum ofptype type,
           long long int now)
{
    struct mux_client *client = mux_recipient(&u->mux);

    if (type == OFPTYPE_ECHO_REPLY && looks_like_probe(oh)) {
        if (!u->echoes_due) {
            return false;
        }
        u->echoes_due--;
    }
    if (client) {
        struct upstream *up = CONTAINER_OF(client, struct upstream, client);

        pass_up(u, up, oh);
        if (type == OFPTYPE_FEATURES_REPLY && up == u->at[INCOMING]) {
            up->calm_at = now + SETTLE_TIME;
            up->quiet_rounds = 0;
        }
    }
    return client != NULL;
}

/* What the switch says of its own accord goes to one controller. */
static bool
is_event(enum ofptype type, const struct ofp_header *oh)
{
    switch ((int) type) {
    case OFPTYPE_PACKET_IN:
    case OFPTYPE_FLOW_REMOVED:
    case OFPTYPE_ROLE_STATUS:
    case OFPTYPE_TABLE_STATUS:
    case OFPTYPE_REQUESTFORWARD:
    case OFPTYPE_FLOW_MONITOR_PAUSED:
    case OFPTYPE_FLOW_MONITOR_RESUMED:
        return true;
    case OFPTYPE_FLOW_MONITOR_STATS_REPLY:
        return !oh->xid;
    default:
        return false;
    }
}

bool
upstreams_take(struct upstreams *u, const struct ofp_header *oh,
               enum ofptype type, long long int now)
{
    struct upstream *incoming = u->at[INCOMING], *serving = u->at[SERVING];

    incoming = incoming && incoming->is_open ? incoming : NULL;
    if (mux_take(&u->mux, oh, type)) {
        return true;
    } else if (type == OFPTYPE_PORT_STATUS) {
        pass_up(u, incoming, oh);
        pass_up(u, serving, oh);
    } else if (type == OFPTYPE_PACKET_IN && serving) {
        pass_packet_in(oh, false, u);
        replay_note_packet_in(&serving->journal, oh);
    } else if (is_event(type, oh)) {
        pass_up(u, serving ? serving : incoming, oh);
    } else if (pass_reply(u, oh, type, now)) {
        return true;
    } else if (type == OFPTYPE_HELLO) {
        /* The codecs do not know it, so it may be an event. */
        pass_up(u, serving, oh);
    } else {
        return false;
    }
    return incoming || serving;
}

const struct upstreams_status *
upstreams_status(const struct upstreams *u)
{
    return &u->status;
}

void
upstreams_undo_marks(struct upstreams *u)
{
    mux_reset(&u->mux);
}

bool
upstreams_left_marks(const struct upstreams *u)
{
    return u->has_monitors || mux_is_altered(&u->mux);
}
