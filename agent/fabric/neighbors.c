/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "fabric/neighbors.h"

#include "util.h"

/* In milliseconds. */
#define LISTEN_INTERVAL 80       /* Between hellos on a new port. */
#define HOST_INTERVAL (2 * TICK) /* Between hellos that nobody answers. */
#define REPLY_INTERVAL 2  /* At least, between hellos that answer others. */
#define HURRY_INTERVAL 10 /* And between those that look for a loop. */
#define MAX_ECHO_AGE 5000 /* An older echo marks a recording. */
#define MAX_TIMEOUT 10000 /* That a peer may ask for. */
#define RELISTEN_AFTER 3000
#define BUSY_TIMEOUT 4000 /* For hellos on a link that delivers data. */

/* For how long a peer on a LAN may go unconfirmed.  One that is just joining
 * must not interrupt the active attachment. */
#define LAN_PATIENCE 1100

const char *
port_role_to_string(enum port_role role)
{
    static const char *const names[] = {
        [ROLE_DOWN] = "down",       [ROLE_LISTENING] = "listening",
        [ROLE_HOST] = "host",       [ROLE_LINK] = "link",
        [ROLE_LAN] = "lan",         [ROLE_LOOPED] = "looped",
        [ROLE_ONE_WAY] = "one-way", [ROLE_SILENT] = "silent",
    };

    return names[role];
}

/* Allows for the loss of two hellos. */
static int
hello_timeout(const struct neighbors *n)
{
    return HELLO_TIMEOUT + 3 * (n->beat - TICK);
}

/* After this much silence, the next hello of a peer is overdue. */
static int
patience_for(const struct peer *peer)
{
    return (peer->timeout - TICK / 4) / 2;
}

void
neighbors_init(struct neighbors *n, struct view_id self, uint32_t port_no,
               uint64_t session)
{
    *n = (struct neighbors){
        .self = self,
        .port_no = port_no,
        .session = session,
        .beat = TICK,
    };
}

void
neighbors_destroy(struct neighbors *n)
{
    free(n->peers);
}

void
neighbors_rename(struct neighbors *n, struct view_id self)
{
    n->self = self;
    n->next_hello = 0;
}

void
neighbors_stop(struct neighbors *n)
{
    struct neighbors old = *n;

    neighbors_init(n, old.self, old.port_no, old.session);
    n->seq = old.seq;
    n->beat = old.beat;
    n->untagged_in = old.untagged_in;
    n->untagged_out = old.untagged_out;
    n->fresh_from = old.n_peers ? old.last_hello + 1 : old.fresh_from;
    neighbors_destroy(&old);
}

void
neighbors_listen(struct neighbors *n, long long int now)
{
    neighbors_stop(n);
    n->role = ROLE_LISTENING;
    n->settle_at = now + LISTEN_TIME;
}

void
neighbors_suspect(struct neighbors *n, long long int now)
{
    n->role = ROLE_ONE_WAY;
    n->settle_at = now + hello_timeout(n);
}

void
neighbors_name_peer(struct neighbors *n, const struct view_port *port)
{
    n->peer = port->peer;
    n->peer_port = port->peer_port;
}

void
neighbors_expect_switch(struct neighbors *n, const struct view_port *port,
                        long long int now)
{
    if (!n->n_peers) {
        neighbors_name_peer(n, port);
        n->role = n->role == ROLE_HOST ? ROLE_SILENT : n->role;
        n->was_link = true;
        n->link_heard = n->link_heard ? n->link_heard : now;
    }
}

void
neighbors_resume(struct neighbors *n, const struct view_port *port,
                 long long int now)
{
    neighbors_listen(n, now);
    if (!port) {
        n->role = ROLE_HOST;
    } else if (view_port_is_lan(port)) {
        n->role = ROLE_LAN;
        n->lan = port->lan;
        n->owes_lan_ping = true;
    } else {
        n->role = ROLE_LINK;
        neighbors_name_peer(n, port);
        n->unattended = port->kind == VIEW_PORT_LINK_UNATTENDED;
        n->was_link = true;
        n->settle_at = now + HELLO_TIMEOUT;
    }
}

static void
postpone(long long int *time, long long int ms)
{
    *time += *time ? ms : 0;
}

void
neighbors_excuse(struct neighbors *n, long long int ms)
{
    postpone(&n->settle_at, n->role == ROLE_LISTENING ? ms : 0);
    postpone(&n->reflected_until, ms);
    postpone(&n->hairpin_until, ms);
    for (size_t i = 0; i < RECORD_MAX_WITNESSED; i++) {
        postpone(&n->witnesses[i].until, ms);
    }
    for (size_t i = 0; i < n->n_peers; i++) {
        postpone(&n->peers[i].first_heard, ms);
        postpone(&n->peers[i].last_heard, ms);
        postpone(&n->peers[i].confirmed_until, ms);
        postpone(&n->peers[i].direct_until, ms);
    }
}

void
neighbors_hurry(struct neighbors *n, long long int now)
{
    n->next_hello =
        MIN(n->next_hello, MAX(now, n->last_hello + HURRY_INTERVAL));
    n->owes_lan_ping = true;
}

static void
compare_strays(struct neighbors *n)
{
    if (n->stray && n->stray == n->far_stray && !n->shared) {
        n->shared = n->owes_hello = true;
    }
}

void
neighbors_saw_stray(struct neighbors *n, uint32_t hash)
{
    n->owes_hello |= n->stray != hash;
    n->stray = hash;
    compare_strays(n);
}

static bool
has_lost_far_agent(const struct neighbors *n)
{
    return n->role == ROLE_SILENT || (n->role == ROLE_LINK && n->unattended);
}

void
neighbors_saw_stranger(struct neighbors *n, long long int now)
{
    if (has_lost_far_agent(n) || (n->role == ROLE_LINK && !n->n_peers)) {
        neighbors_listen(n, now);
    }
    n->is_foreign = true;
}

bool
neighbors_await_news(const struct neighbors *n, long long int now)
{
    for (size_t i = 0; i < n->n_peers; i++) {
        if (peer_is_confirmed(&n->peers[i], now)
            && now >= n->peers[i].last_heard + patience_for(&n->peers[i])) {
            return true;
        }
    }
    return n->role == ROLE_LISTENING
           || (n->role == ROLE_LINK && n->unattended);
}

void
neighbors_saw_flood(struct neighbors *n, long long int now)
{
    if (n->role != ROLE_SILENT || !n->link_heard) {
        return;
    } else if (n->flooded_at <= MAX(n->link_heard, n->reflected_until)) {
        n->flooded_at = now;
    } else if (now > n->link_heard + RELISTEN_AFTER
               && now > n->flooded_at + HELLO_TIMEOUT) {
        /* A switch would have returned a ping by now. */
        neighbors_listen(n, now);
        n->is_foreign = true;
    }
}

void
neighbors_saw_traffic(struct neighbors *n, long long int since,
                      long long int now)
{
    if (n->role != ROLE_LINK || n->reflected_until > now) {
        return;
    }
    for (size_t i = 0; i < n->n_peers; i++) {
        struct peer *peer = &n->peers[i];

        /* A hello without an echo would mean that the way there is broken. */
        if (peer_is_confirmed(peer, now) && peer->hears_us) {
            long long int until =
                MIN(since + peer->timeout, peer->last_heard + BUSY_TIMEOUT);

            peer->confirmed_until = MAX(peer->confirmed_until, until);
            peer->direct_until = MAX(peer->direct_until, until);
        }
    }
}

static struct peer *
find_peer(const struct neighbors *n, uint64_t session)
{
    for (size_t i = 0; i < n->n_peers; i++) {
        if (n->peers[i].session == session) {
            return &n->peers[i];
        }
    }
    return NULL;
}

/* Returns NULL if there is no room. */
static struct peer *
add_peer(struct neighbors *n, uint64_t session, long long int now)
{
    struct peer *peer = NULL;

    if (n->n_peers < MESSAGE_MAX_ECHOES) {
        n->peers = xrealloc(n->peers, ++n->n_peers * sizeof *n->peers);
        peer = &n->peers[n->n_peers - 1];
    } else {
        for (size_t i = 0; i < n->n_peers; i++) {
            if (!n->peers[i].confirmed_until
                && (!peer || n->peers[i].last_heard < peer->last_heard)) {
                peer = &n->peers[i];
            }
        }
    }
    if (peer) {
        *peer = (struct peer){.session = session, .first_heard = now};
    }
    return peer;
}

/* Returns false if 'seq' was seen before, or is too old to tell. */
static bool
accept_seq(struct peer *peer, uint64_t seq)
{
    if (seq > peer->seq) {
        peer->window =
            (seq - peer->seq < 64 ? peer->window << (seq - peer->seq) : 0) | 1;
        peer->seq = seq;
        return true;
    }

    uint64_t age = peer->seq - seq;
    if (age >= 64 || peer->window >> age & 1) {
        return false;
    }
    peer->window |= UINT64_C(1) << age;
    return true;
}

static const struct message_echo *
find_echo(const struct message_hello *hello, uint64_t session)
{
    for (size_t i = 0; i < hello->n_echoes; i++) {
        if (hello->echoes[i].session == session) {
            return &hello->echoes[i];
        }
    }
    return NULL;
}

/* Drops the sessions of the agents that ran 'peer''s port before.  Returns
 * where 'peer' is now. */
static struct peer *
drop_predecessors(struct neighbors *n, struct peer *peer, long long int now)
{
    struct peer new = *peer;
    size_t kept = 0;

    for (size_t i = 0; i < n->n_peers; i++) {
        const struct peer *old = &n->peers[i];

        /* A restarted agent may not know its area yet. */
        if (old->session == new.session || old->id.dpid != new.id.dpid
            || old->port_no != new.port_no
            || (old->id.area != new.id.area &&new.direct_until <= now)) {
            n->peers[kept++] = *old;
        } else {
            n->fresh_from = n->last_hello + 1;
        }
    }
    n->n_peers = kept;
    return find_peer(n, new.session);
}

static bool
disagree(uint16_t vlan, uint16_t other)
{
    return vlan != other && vlan != UNTAGGED && other != UNTAGGED;
}

static enum neighbors_verdict
receive_hello(struct neighbors *n, const struct message *msg,
              long long int now, struct peer **peerp)
{
    const struct message_echo *echo = find_echo(&msg->hello, n->session);
    if (echo
        && (uint32_t) now - echo->stamp
               > MAX_ECHO_AGE + 6u * n->lag + 3u * (n->beat - TICK)) {
        return NEIGHBORS_REPLAY;
    }

    struct peer *peer = *peerp ? *peerp : add_peer(n, msg->session, now);
    if (!peer) {
        return NEIGHBORS_IGNORE;
    } else if (!accept_seq(peer, msg->seq)) {
        return NEIGHBORS_REPLAY;
    }

    /* Its numbers are no longer there to tell a recording of such a peer. */
    if (echo && !peer->confirmed_until
        && now - ((uint32_t) now - echo->stamp) < n->fresh_from) {
        n->owes_hello = true;
        echo = NULL;
    }

    peer->timeout = MIN(msg->hello.timeout, MAX_TIMEOUT);

    long long int until = now + peer->timeout;
    bool was_confirmed = peer_is_confirmed(peer, now);
    bool new_cable = msg->link_local && peer->direct_until <= now;

    n->owes_hello |= !*peerp || new_cable || (echo && !was_confirmed);
    n->owes_hello |= was_confirmed && !echo;
    peer->id = msg->sender;
    peer->port_no = msg->port_no;
    peer->stamp = msg->hello.stamp;
    peer->last_heard = now;
    peer->hears_us = echo != NULL;
    if (msg->link_local) {
        peer->direct_until = until;
        n->link_heard = now;
        n->link_patience = patience_for(peer);
    }
    if (!echo) {
        return NEIGHBORS_IGNORE;
    }

    if (msg->link_local) {
        const struct message_hello *hello = &msg->hello;

        n->shared |= hello->shared;
        n->translates = disagree(n->untagged_out, hello->untagged_in)
                        || disagree(hello->untagged_out, n->untagged_in);
        n->far_stray = hello->stray;
        compare_strays(n);
    }

    /* A cable's LAN hello must not outlive the link-local one before it. */
    peer->confirmed_until =
        peer->direct_until > now ? peer->direct_until : until;
    *peerp = drop_predecessors(n, peer, now);
    return was_confirmed ? NEIGHBORS_ACCEPT : NEIGHBORS_CONFIRM;
}

static void
add_witness(struct neighbors *n, uint64_t reflector, long long int now)
{
    struct witness *slot = n->witnesses;

    for (size_t i = 0; i < RECORD_MAX_WITNESSED; i++) {
        if (slot->reflector != reflector
            && (n->witnesses[i].reflector == reflector
                || n->witnesses[i].until < slot->until)) {
            slot = &n->witnesses[i];
        }
    }
    *slot = (struct witness){reflector, now + HELLO_TIMEOUT};
}

static enum neighbors_verdict
receive_own(struct neighbors *n, const struct message *msg, long long int now)
{
    if (msg->type == MESSAGE_PING && !msg->link_local) {
        if (msg->reflector && msg->seq >= n->lan_ping_seqs[0]) {
            add_witness(n, msg->reflector, now);
        }
    } else if (msg->type == MESSAGE_PING && msg->reflected) {
        if (msg->seq < n->ping_seq) {
            return NEIGHBORS_REPLAY;
        }
        n->ping_seq = msg->seq + 1;
        n->reflected_until = now + HELLO_TIMEOUT;
    } else if (msg->type == MESSAGE_HELLO) {
        if (msg->seq < n->ping_seq
            || (uint32_t) now - msg->hello.stamp > TICK) {
            return NEIGHBORS_REPLAY;
        }
        n->ping_seq = msg->seq + 1;
        n->hairpin_until = now + HELLO_TIMEOUT;
    }
    return NEIGHBORS_IGNORE;
}

enum neighbors_verdict
neighbors_receive(struct neighbors *n, const struct message *msg,
                  long long int now, struct peer **peer)
{
    *peer = find_peer(n, msg->session);
    if (n->role == ROLE_DOWN) {
        return NEIGHBORS_IGNORE;
    } else if (msg->session == n->session) {
        return receive_own(n, msg, now);
    } else if (msg->type == MESSAGE_HELLO) {
        return receive_hello(n, msg, now, peer);
    } else if (msg->type == MESSAGE_PING || !*peer
               || !peer_is_confirmed(*peer, now)) {
        return NEIGHBORS_IGNORE;
    }
    return accept_seq(*peer, msg->seq) ? NEIGHBORS_ACCEPT : NEIGHBORS_REPLAY;
}

static unsigned int
expire_peers(struct neighbors *n, long long int now)
{
    unsigned int n_unanswered = 0;
    size_t kept = 0;

    for (size_t i = 0; i < n->n_peers; i++) {
        const struct peer *peer = &n->peers[i];

        if (peer_is_confirmed(peer, now)
            || now < peer->last_heard + MAX(peer->timeout, HELLO_TIMEOUT)) {
            n->peers[kept++] = *peer;
        } else if (!peer->confirmed_until) {
            n_unanswered++;
        } else {
            n->fresh_from = n->last_hello + 1;
        }
    }
    n->n_peers = kept;
    return n_unanswered;
}

/* Whether 'peer' keeps talking without hearing us.  One stray or replayed
 * hello is not enough to block a port. */
static bool
is_deaf(const struct peer *peer, long long int now)
{
    long long int since = MAX(peer->first_heard, peer->confirmed_until);
    int patience =
        peer->direct_until > now ? LISTEN_INTERVAL / 2 : LAN_PATIENCE;

    return !peer_is_confirmed(peer, now)
           && peer->last_heard - since >= patience;
}

/* Lists the attachments that answer pings but say no hello.  Returns their
 * share of the LAN's id. */
static uint64_t
list_witnessed(struct neighbors *n, long long int now)
{
    uint64_t sum = 0;

    for (size_t i = 0; i < RECORD_MAX_WITNESSED; i++) {
        const struct witness *witness = &n->witnesses[i];
        bool counts = witness->until > now;

        for (size_t j = 0; counts && j < n->n_peers; j++) {
            const struct peer *peer = &n->peers[j];

            counts = !peer_is_confirmed(peer, now)
                     || witness->reflector
                            != message_reflector(peer->id, peer->port_no);
        }
        n->witnessed[i] = counts ? witness->reflector >> 16 : 0;
        sum += counts ? stable_hash(1, witness->reflector) : 0;
    }
    return sum;
}

static enum port_role
classify(struct neighbors *n, long long int now)
{
    const struct peer *confirmed = NULL;
    uint64_t witnessed = list_witnessed(n, now);
    uint64_t lan =
        witnessed + stable_hash(1, message_reflector(n->self, n->port_no));
    size_t n_confirmed = 0, n_direct = 0;
    bool deaf = false, answering = false;

    for (size_t i = 0; i < n->n_peers; i++) {
        const struct peer *peer = &n->peers[i];

        if (peer_is_confirmed(peer, now)) {
            confirmed = peer;
            n_confirmed++;
            n_direct += peer->direct_until > now;
            lan += stable_hash(1, message_reflector(peer->id, peer->port_no));
        }
        if (is_deaf(peer, now)) {
            deaf = true;

            /* Its switch goes on sending here if its agent dies. */
            n->was_link |= peer->direct_until > now && !n->shared;
        }
        answering |=
            !peer->confirmed_until && now < peer->first_heard + HELLO_TIMEOUT;
    }

    if (n->hairpin_until > now) {
        n->peer = n->self;
        n->peer_port = n->port_no;
        return ROLE_LOOPED;
    } else if (n_confirmed == 1 && confirmed->direct_until > now && !n->shared
               && !n->translates) {
        n->peer = confirmed->id;
        n->peer_port = confirmed->port_no;
        n->unattended = false;
        n->was_link = true;
        return view_id_equals(n->peer, n->self) ? ROLE_LOOPED : ROLE_LINK;
    } else if (!n_confirmed && n->was_link && n->reflected_until > now
               && !view_id_equals(n->peer, n->self)) {
        /* The cable works both ways, even if a new agent at its far end has
         * yet to hear us. */
        n->unattended = true;
        return ROLE_LINK;
    } else if (now < n->settle_at
               || (n->role == ROLE_LISTENING && answering)) {
        return n->role == ROLE_HOST && (n->n_peers || n->reflected_until > now)
                   ? ROLE_LISTENING
                   : n->role;
    } else if (n->role == ROLE_LISTENING && !n->n_peers && !n->is_foreign
               && n->reflected_until > now) {
        /* A switch without an agent, which cannot say who it is.  Taken for a
         * host, it could bring our own frames back by its rules. */
        n->was_link = n->unattended = true;
        n->link_heard = now;
        return ROLE_LINK;
    } else if (deaf || (n->role == ROLE_LISTENING && n_confirmed < n->n_peers)
               || (n->role == ROLE_ONE_WAY && n_confirmed < n->n_peers)) {
        return ROLE_ONE_WAY;
    } else if (n_confirmed || (witnessed && !n->is_foreign)) {
        /* Three on a segment make it a hub, even after one has left. */
        n->shared |= n_direct > 1;
        n->lan = lan;
        n->was_link = false;
        return ROLE_LAN;
    }
    return n->was_link ? ROLE_SILENT : ROLE_HOST;
}

/* Whether a switch may be there that has not been found yet. */
static bool
is_unsure(const struct neighbors *n, long long int now)
{
    return n->role == ROLE_LISTENING
           || (n->role == ROLE_HOST && now < n->settle_at);
}

static void
wake_by(struct neighbors_due *due, long long int when, long long int now)
{
    if (when > now) {
        due->deadline = MIN(due->deadline, when);
    }
}

struct neighbors_due
neighbors_run(struct neighbors *n, bool is_slow, long long int now)
{
    struct neighbors_due due = {.deadline = LLONG_MAX};
    if (n->role == ROLE_DOWN) {
        return due;
    }

    due.n_unanswered = expire_peers(n, now);
    n->role = classify(n, now);
    if (n->role == ROLE_SILENT && !n->link_heard && !n->reflected_until) {
        /* Only an old record ever said that this was a link. */
        neighbors_listen(n, now);
    }

    bool quiet_link = n->was_link && now >= n->link_heard + n->link_patience;
    bool periodic = now >= n->next_hello && !is_slow;
    if (periodic || (n->owes_hello && now >= n->last_hello + REPLY_INTERVAL)) {
        bool unanswered = !n->n_peers && is_unsure(n, now);

        due.link_hello =
            n->role != ROLE_HOST || n->n_peers || now < n->settle_at;
        due.lan_hello = n->role != ROLE_LINK;
        due.link_ping = periodic && (quiet_link || unanswered);
        due.lan_ping = due.lan_hello && periodic
                       && (n->role == ROLE_LISTENING || n->role == ROLE_LAN
                           || n->owes_lan_ping);
        n->owes_lan_ping &= !periodic;
        n->last_hello = now;
        n->owes_hello = false;
    }

    /* On multiples of the interval, so that all ports share one wake-up. */
    int interval = TICK;
    if (is_unsure(n, now)) {
        interval = LISTEN_INTERVAL;
    } else if (n->role == ROLE_HOST && !n->n_peers) {
        interval = ROUND_UP(HOST_INTERVAL, n->beat);
    } else if (n->role == ROLE_LINK && !quiet_link) {
        interval = n->beat;
    }

    long long int next = ROUND_UP(now + 1, interval);
    n->next_hello = periodic ? next : MIN(n->next_hello, next);

    wake_by(&due,
            n->next_hello > now ? n->next_hello : ROUND_UP(now + 1, TICK),
            now);
    wake_by(&due, n->owes_hello ? n->last_hello + REPLY_INTERVAL : 0, now);
    wake_by(&due, n->settle_at, now);
    for (size_t i = 0; i < n->n_peers; i++) {
        wake_by(&due, n->peers[i].confirmed_until, now);
    }
    return due;
}

void
neighbors_stamp(struct neighbors *n, struct message *msg, long long int now)
{
    msg->sender = n->self;
    msg->port_no = n->port_no;
    msg->session = n->session;
    msg->seq = ++n->seq;
    if (msg->type == MESSAGE_PING && !msg->link_local) {
        n->lan_ping_seqs[0] = n->lan_ping_seqs[1];
        n->lan_ping_seqs[1] = msg->seq;
    } else if (msg->type == MESSAGE_HELLO) {
        msg->hello.untagged_in = n->untagged_in;
        msg->hello.untagged_out = n->untagged_out;
        msg->hello.shared = n->shared;
        msg->hello.stray = n->stray;
        msg->hello.stamp = now;
        msg->hello.timeout = MIN(hello_timeout(n) + 6 * n->lag, MAX_TIMEOUT);
        msg->hello.n_echoes = n->n_peers;
        for (size_t i = 0; i < n->n_peers; i++) {
            msg->hello.echoes[i].session = n->peers[i].session;
            msg->hello.echoes[i].stamp = n->peers[i].stamp;
        }
    }
}
