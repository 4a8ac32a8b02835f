/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/upstream-replay.h"

#include "flow.h"
#include "openflow/channel.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/poll-loop.h"
#include "util.h"

/* Of the queue, and of each journal. */
#define MAX_BYTES (4 << 20)

#define FENCE_XID htonl(0xda1afe2c)

struct kept {
    struct role_event up;
    long long int expires; /* 0 until it has been in the queue. */
    bool was_seen;
    uint64_t message[];
};

static struct kept *
cast(const struct role_event *event)
{
    return CONTAINER_OF(event, struct kept, up);
}

static void
free_kept(struct role_event *event)
{
    free(cast(event));
}

/* The id of a switch's buffer stands for the packet in it. */
static struct role_packet
identify(const void *data, size_t size, const uint32_t *buffer_id,
         const struct match *metadata)
{
    uint32_t in_port = ofp_to_u16(metadata->flow.in_port.ofp_port);

    return *buffer_id == UINT32_MAX
               ? (struct role_packet){data, size, in_port}
               : (struct role_packet){buffer_id, sizeof *buffer_id, in_port};
}

static struct kept *
keep(struct role_journal *journal, const struct ofp_header *oh)
{
    size_t length = ntohs(oh->length);
    struct kept *kept = xmalloc(sizeof *kept + length);
    struct role_packet packet = {.size = 0};
    struct ofputil_packet_in pin;
    uint32_t buffer_id;

    *kept = (struct kept){.up = {sizeof *kept + length, free_kept}};
    memcpy(kept->message, oh, length);
    if (!ofputil_decode_packet_in(oh, true, NULL, NULL, &pin, NULL, &buffer_id,
                                  NULL)) {
        packet = identify(pin.packet, pin.packet_len, &buffer_id,
                          &pin.flow_metadata);
    }
    role_journal_add(journal, &kept->up, &packet);
    return kept;
}

/* The queue. */

void
replay_queue_init(struct replay_queue *queue, long long int keep_time)
{
    *queue = (struct replay_queue){.keep_time = keep_time};
    role_journal_init(&queue->journal, MAX_BYTES);
}

static void
drop_up_to(struct replay_queue *queue, uint64_t number)
{
    queue->n_dropped += queue->journal.n_events;
    role_journal_finish(&queue->journal, number);
    queue->n_dropped -= queue->journal.n_events;
}

void
replay_queue_clear(struct replay_queue *queue)
{
    drop_up_to(queue, queue->journal.last);
}

void
replay_queue_add(struct replay_queue *queue, const struct ofp_header *oh,
                 long long int now)
{
    keep(&queue->journal, oh)->expires = now + queue->keep_time;
}

uint64_t
replay_dropped(const struct replay_queue *queue)
{
    return queue->n_dropped + queue->journal.n_overflows;
}

void
replay_queue_run(struct replay_queue *queue, long long int now)
{
    if (now >= queue->sweep_at) {
        drop_up_to(queue, queue->old);
        queue->old = queue->journal.last;
        queue->sweep_at = now + queue->keep_time;
    }
}

struct transfer {
    struct replay_queue *queue;
    long long int now;
    replay_recipient *recipient;
    void *aux;
};

static void
deliver(const struct role_event *event,
        const struct role_packet *packet OVS_UNUSED, void *transfer_)
{
    const struct transfer *transfer = transfer_;
    const struct kept *kept = cast(event);

    if (transfer->now < kept->expires) {
        transfer->queue->n_replayed += kept->was_seen;
        transfer->recipient((const void *) kept->message, kept->was_seen,
                            transfer->aux);
    } else {
        transfer->queue->n_dropped++;
    }
}

void
replay_queue_deliver(struct replay_queue *queue,
                     struct replay_journal *journal,
                     replay_recipient *recipient, void *aux, long long int now)
{
    struct role_journal nobodys;

    role_journal_init(&nobodys, MAX_BYTES);
    role_journal_move(&queue->journal, journal ? &journal->journal : &nobodys,
                      false, deliver,
                      &(struct transfer){queue, now, recipient, aux});
    role_journal_clear(&nobodys);
}

/* A connection's journal. */

void
replay_journal_init(struct replay_journal *journal)
{
    memset(journal, 0, sizeof *journal);
    role_journal_init(&journal->journal, MAX_BYTES);
}

static void
take_back(const struct role_event *event,
          const struct role_packet *packet OVS_UNUSED, void *transfer_)
{
    const struct transfer *transfer = transfer_;
    struct kept *kept = cast(event);

    kept->was_seen = true;
    if (!kept->expires) {
        kept->expires = transfer->now + transfer->queue->keep_time;
    }
}

void
replay_journal_close(struct replay_journal *journal, bool has_finished,
                     struct replay_queue *queue, long long int now)
{
    if (!has_finished) {
        queue->n_dropped += journal->journal.n_overflows;
        role_journal_move(&journal->journal, &queue->journal, false, take_back,
                          &(struct transfer){.queue = queue, .now = now});
    }
    role_journal_clear(&journal->journal);
}

void
replay_note_packet_in(struct replay_journal *journal,
                      const struct ofp_header *oh)
{
    keep(&journal->journal, oh);
}

bool
replay_note_packet_out(struct replay_journal *journal,
                       const struct ofp_header *oh)
{
    uint64_t stub[1024 / 8];
    struct ofpbuf ofpacts = OFPBUF_STUB_INITIALIZER(stub);
    struct ofputil_packet_out po;
    bool is_new = true;

    if (!role_journal_is_empty(&journal->journal)
        && !ofputil_decode_packet_out(&po, oh, NULL, &ofpacts)) {
        struct role_packet packet = identify(po.packet, po.packet_len,
                                             &po.buffer_id, &po.flow_metadata);

        is_new = role_journal_packet_out(&journal->journal, &packet);
    }
    ofpbuf_uninit(&ofpacts);
    return is_new;
}

void
replay_note_echo_reply(struct replay_journal *journal,
                       const struct ofp_header *oh)
{
    if (journal->echoed && oh->xid == FENCE_XID) {
        role_journal_echo_reply(&journal->journal, journal->echoed);
        journal->echoed = 0;
    }
}

void
replay_journal_run(struct replay_journal *journal, struct channel *channel,
                   long long int pause, long long int now)
{
    if (journal->echoed || role_journal_is_empty(&journal->journal)) {
        journal->next_echo = 0;
    } else if (!journal->next_echo) {
        journal->next_echo = now + pause;
    } else if (now >= journal->next_echo) {
        journal->next_echo = 0;
        journal->echoed = journal->journal.last;
        channel_send(channel,
                     ofpraw_alloc_xid(OFPRAW_OFPT_ECHO_REQUEST,
                                      channel_version(channel), FENCE_XID, 0));
    }
}

void
replay_journal_wait(const struct replay_journal *journal)
{
    if (journal->next_echo) {
        poll_timer_wait_until(journal->next_echo);
    } else if (!journal->echoed && !role_journal_is_empty(&journal->journal)) {
        poll_immediate_wake();
    }
}
