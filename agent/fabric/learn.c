/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/learn.h"

#include "fabric/hosts.h"
#include "fabric/port.h"
#include "fabric/relearn.h"
#include "fabric/repeats.h"
#include "fabric/table.h"
#include "openvswitch/vlog.h"

VLOG_DEFINE_THIS_MODULE(learn);

/* In milliseconds. */
#define MOVE_WAIT 20      /* For an answer to a hello. */
#define UNPROVEN_WAIT 100 /* Where a mended cable is the likelier cause. */
#define SLOW_WAIT 500 /* If the switch is slow, or somebody has answered. */
#define RULES_WAIT 40 /* For a move to reach the switches' datapaths. */
#define REPEAT_WINDOW 900 /* In which a flood can come back. */
#define LAP_TIME 50       /* In which it can come back by the same port. */
#define FLAP_WINDOW 300   /* Between the moves of a host that flaps. */
#define GUARD_TIME 10000
#define MUTE_TIME 1000

#define MAX_MOVES 3 /* In a row, before a host is said to flap. */

/* A port may cause a packet-in a millisecond, and this many at once. */
#define MAX_BURST 4096

static void
guard(struct fabric_port *port, const char *why)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(6, 10);
    struct fabric_switch *sw = port->sw;

    if (sw->guarded_until <= sw->fabric->now) {
        VLOG_INFO_RL(&rl, PORT_FMT " %s: floods now pass through the agent",
                     PORT_ARGS(port), why);
        switch_changed(sw);
    }
    sw->guarded_until = sw->fabric->now + GUARD_TIME;
}

void
learn_saw_stranger(struct fabric_port *port)
{
    guard(port, "leads to a switch that is not of this fabric");
    port->stranger_until = port->sw->guarded_until;
}

static void
saw_loop(struct fabric_port *port)
{
    guard(port, "is on a loop that hellos do not cross");
    port->looped_until = port->sw->guarded_until;
}

static uint64_t
flood_key(const struct frame *frame)
{
    return repeats_hash(frame->packet, frame->vlan) ^ frame->port->sw->salt;
}

void
learn_note_flood(const struct frame *frame)
{
    struct fabric *fabric = frame->port->sw->fabric;

    repeats_put(fabric->repeats, flood_key(frame), port_number(frame->port),
                fabric->now);
}

static const struct repeat *
find_flood(const struct frame *frame)
{
    const struct fabric *fabric = frame->port->sw->fabric;

    return repeats_find(fabric->repeats, flood_key(frame), REPEAT_WINDOW,
                        fabric->now);
}

bool
learn_has_flooded(const struct frame *frame)
{
    struct fabric_switch *sw = frame->port->sw;
    bool is_guarded = table_is_guarded(sw);

    /* An old rule elsewhere can turn a search for a host round. */
    const struct repeat *seen =
        is_guarded || !table_floods_to(frame->packet->dst) ? find_flood(frame)
                                                           : NULL;
    if (!seen || seen->value == port_number(frame->port)
        || (!is_guarded && repeat_age(seen, sw->fabric->now) > LAP_TIME)) {
        return false;
    }
    sw->fabric->counters[FABRIC_REPEATS]++;
    return true;
}

/* A switch that cannot hear this port says hello only now and then. */
static bool
may_face_deaf_switch(const struct fabric_port *port)
{
    const struct fabric_switch *sw = port->sw;

    return !port->host_only && sw->was_running
           && sw->fabric->now < sw->up_since + HELLO_TIMEOUT;
}

static bool
has_come_back(const struct frame *frame)
{
    struct fabric_port *port = frame->port;
    struct fabric *fabric = port->sw->fabric;
    bool looped = port->looped_until > fabric->now;

    /* Elsewhere a hello would tell, and a host may say the same thing twice.
     */
    if (!looped && !port->host_only && port->stranger_until <= fabric->now
        && !(may_face_deaf_switch(port) && port->role == ROLE_HOST)) {
        return false;
    }

    const struct repeat *seen = find_flood(frame);
    if (!seen
        || (seen->value == port_number(port)
            && (!looped || repeat_age(seen, fabric->now) > LAP_TIME))) {
        return false;
    }
    fabric->counters[FABRIC_REPEATS]++;
    saw_loop(port);
    return true;
}

static bool
has_unconfirmed_peer(const struct fabric_port *port)
{
    const struct neighbors *n = &port->neighbors;

    for (size_t i = 0; i < n->n_peers; i++) {
        if (!peer_is_confirmed(&n->peers[i], port->sw->fabric->now)) {
            return true;
        }
    }
    return false;
}

bool
learn_await_unproven(struct frame *frame, size_t n_outputs)
{
    struct fabric_switch *sw = frame->port->sw;
    bool any = false;

    for (size_t i = 0; i < n_outputs; i++) {
        struct fabric_port *port =
            port_find(sw, ofp_to_u16(sw->fabric->outputs[i].port));

        if (port->is_unproven && frame->reason < HOLD_FOR_HELLOS) {
            port_hurry(port);
        }
        any |= port->is_unproven;
    }
    return any
           && frame_wait(frame, HOLD_FOR_HELLOS,
                         switch_owes_answer(sw) ? SLOW_WAIT : MOVE_WAIT);
}

static bool
is_on_lan(const struct fabric_switch *sw, uint64_t key)
{
    const struct claim *home = claims_home(&sw->fabric->claims, sw->node, key);

    return home && graph_find_port(home->node, home->host.port_no);
}

static bool
flaps(struct fabric_port *port, uint64_t key)
{
    struct fabric *fabric = port->sw->fabric;
    const struct repeat *last;

    key = stable_hash(port->sw->salt, key);
    last = repeats_find(fabric->repeats, key, FLAP_WINDOW, fabric->now);

    uint32_t n_moves = last ? last->value + 1 : 1;
    repeats_put(fabric->repeats, key, n_moves, fabric->now);
    return n_moves >= MAX_MOVES;
}

static bool
believe_move(struct frame *frame, uint64_t key)
{
    struct fabric_port *port = frame->port;
    struct fabric_switch *sw = port->sw;

    /* While it waited, the host has been seen elsewhere. */
    if (frame->reason > HOLD_FOR_HELLOS) {
        return false;
    }

    /* Another switch's word is no reason to take a host from its own port. */
    bool from_lan = is_on_lan(sw, key);
    if (!from_lan && eth_addr_equals(frame->packet->dst, ANNOUNCE_ADDR)) {
        if (relearn_is_probe(port, frame->packet)) {
            port->echoes_until = sw->fabric->now + HELLO_TIMEOUT;
        }
        return false;
    }

    if (frame->reason < HOLD_FOR_HELLOS && !port->host_only) {
        port_hurry(port);
        if (port->role == ROLE_HOST) {
            relearn_send_probe(port, frame->vlan);
        }
    }

    if (may_face_deaf_switch(port)
        && frame_wait(frame, HOLD_FOR_HELLOS, HELLO_TIMEOUT)) {
        fabric_wake_at(sw->fabric, sw->up_since + HELLO_TIMEOUT);
        return false;
    }

    int ms = has_unconfirmed_peer(port) || switch_owes_answer(sw) ? SLOW_WAIT
             : port->is_unproven && !from_lan ? UNPROVEN_WAIT
                                              : MOVE_WAIT;
    if (frame_wait(frame, HOLD_FOR_HELLOS, ms)) {
        return false;
    }

    /* The loop has been found, and its other end is about to be blocked. */
    if (has_unconfirmed_peer(port) || sw->fabric->now < port->echoes_until
        || (port->role == ROLE_LAN && frame->since < port->rival_until)) {
        return false;
    }
    if (!from_lan && port->role != ROLE_LAN && flaps(port, key)) {
        saw_loop(port);
    }
    sw->fabric->counters[FABRIC_HOST_MOVES]++;
    return true;
}

struct host *
learn_source(struct frame *frame)
{
    struct fabric_port *port = frame->port;
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;
    uint64_t key = host_key(frame->packet->src, frame->vlan);
    struct host *host = hosts_find(sw, key);
    const struct claim *home =
        host ? NULL : claims_home(&fabric->claims, sw->node, key);
    bool moves = host ? host->site != port->site
                      : home
                            && (home->node != sw->node
                                || home->host.port_no != port_number(port));

    if (has_come_back(frame) || (moves && !believe_move(frame, key))) {
        return NULL;
    }
    host = hosts_learn(port, key, moves);

    /* An answer that came at once would go to where the host was. */
    int ms = switch_owes_answer(sw) ? SLOW_WAIT : RULES_WAIT;
    if ((moves || frame->reason >= HOLD_FOR_HELLOS)
        && frame_wait(frame, HOLD_FOR_RULES, ms)) {
        return NULL;
    }
    return host;
}

bool
learn_charge(struct fabric_port *port)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(2, 5);
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;

    if (port->busy_until < fabric->now + MAX_BURST) {
        port->busy_until = MAX(port->busy_until, fabric->now) + 1;
        return true;
    } else if (port->muted_until > fabric->now) {
        return false;
    }

    VLOG_WARN_RL(&rl,
                 PORT_FMT " sends too much that needs the agent: dropping "
                          "such frames for now",
                 PORT_ARGS(port));
    fabric->counters[FABRIC_MUTES]++;
    port->muted_until = fabric->now + MUTE_TIME;
    if (sw->mode == MODE_TABLES) {
        switch_changed(sw);
    } else {
        struct fabric_rule drop = {
            .priority = PRIORITY_LEARNED,
            .match = {.fields = MATCH_IN_PORT | MATCH_ETH_DST,
                      .in_port = port->number,
                      .dst = eth_addr_broadcast},
            .hard_timeout = MUTE_TIME / 1000,
        };

        sw->sink->add_rule(sw->sink, &drop);
    }
    return false;
}
