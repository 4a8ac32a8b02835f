/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/table-backup.h"

#include "byte-order.h"
#include "controllers/module-link.h"
#include "hash.h"
#include "lib/control.h"
#include "lib/cookies.h"
#include "openflow/channel.h"
#include "openflow/flow-dump.h"
#include "openflow/flow-mod.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-util.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "random.h"
#include "switch/datapath.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(table_backup);

#define BACKUP_TABLE (INSTALLED_AHEAD_TABLE - 1)

/* Writes wait this long, to stay out of the way of a flow's first packets. */
#define WRITE_DELAY 5

/* How long the claim of another writer, which may have died, is respected. */
#define HELD_WAIT 50

/* Of what one dump brings to be restored. */
#define MAX_LOAD_BYTES (256 << 20)

/* A flow's key is its Ethernet destination. */
#define KEY_MASK ((UINT64_C(1) << 48) - 1)

/* An item's cookie ends in a number that differs with each write. */
#define COOKIE_HELD (COOKIE_BACKUP | UINT64_C(1) << 32)
#define COOKIE_CLOSING (COOKIE_BACKUP | UINT64_C(2) << 32)

/* An item, and its flow. */
struct entry {
    struct hmap_node key_node;
    struct hmap_node object_node; /* Unless the item has gone. */
    struct ovs_list dirty_node;   /* Empty if the flow is up to date. */
    struct table_item item;       /* Its 'object' is NULL once it has gone. */
    uint64_t key;
    uint64_t cookie;    /* 0 while it has no flow. */
    uint64_t n_packets; /* As written. */
    uint64_t dump;      /* The last to see the flow, or to be too early to. */
};

/* A flow that is yet to be restored. */
struct found {
    struct ovs_list node;
    struct encoded_item encoded;
    uint64_t key;
    uint64_t cookie;
};

struct table_backup {
    struct item_observer observer;
    struct link_host *host;
    uint8_t table_id;
    bool is_loading;
    bool is_writing;

    struct hmap by_key;
    struct hmap by_object;
    struct ovs_list dirty; /* In the order of the changes. */
    long long int flush_at;
    uint64_t next_key;
    uint32_t next_stamp;

    uint64_t claim_key;
    uint64_t claim_dump; /* As an entry's 'dump'. */
    uint64_t dump;
    long long int dump_began;

    /* While it is loading. */
    long long int started;
    long long int claimed_until; /* By another writer, or 0. */
    long long int retry_at;
    struct ovs_list found[N_ITEM_KINDS];
    size_t n_found_bytes;
};

static struct channel *
get_channel(const struct table_backup *b)
{
    return datapath_channel(b->host->dp);
}

/* Flows. */

/* No frame comes from the broadcast address, and in table 0 the agent's rules
 * hide these as well. */
static void
send_flow_mod(const struct table_backup *b, uint64_t key,
              struct ofputil_flow_mod fm)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct eth_addr dst;

    eth_addr_from_uint64(key, &dst);
    match_set_dl_src(&match, eth_addr_broadcast);
    match_set_dl_dst(&match, dst);
    minimatch_init(&fm.match, &match);
    fm.table_id = b->table_id;
    fm.buffer_id = UINT32_MAX;
    fm.out_port = OFPP_ANY;
    fm.out_group = OFPG_ANY;
    channel_send(get_channel(b),
                 flow_mod_encode(&fm, channel_version(get_channel(b))));
    minimatch_destroy(&fm.match);
}

static void
delete_flow(const struct table_backup *b, uint64_t key)
{
    send_flow_mod(b, key,
                  (struct ofputil_flow_mod){.command = OFPFC_DELETE_STRICT});
}

static void
send_barrier(const struct table_backup *b)
{
    channel_send(get_channel(b), ofputil_encode_barrier_request(
                                     channel_version(get_channel(b))));
}

/* Its removal tells the next owner to load, and this one of a flush. */
static void
write_claim(struct table_backup *b)
{
    b->claim_dump = b->dump;
    send_flow_mod(b, b->claim_key,
                  (struct ofputil_flow_mod){
                      .command = OFPFC_ADD,
                      .new_cookie = htonll(
                          b->host->has_retired ? COOKIE_CLOSING : COOKIE_HELD),
                      .flags = OFPUTIL_FF_SEND_FLOW_REM,
                  });
}

static void
write_note(struct table_backup *b, struct entry *entry,
           const struct ofpbuf *bytes)
{
    struct ofpbuf ofpacts;

    ofpbuf_init(&ofpacts, bytes->size + 32);
    struct ofpact_note *note = ofpact_put_NOTE(&ofpacts);
    note->length = bytes->size;
    ofpbuf_put(&ofpacts, bytes->data, bytes->size);
    note = ofpacts.header;
    ofpact_finish_NOTE(&ofpacts, &note);

    entry->cookie = COOKIE_BACKUP | b->next_stamp++;
    send_flow_mod(b, entry->key,
                  (struct ofputil_flow_mod){
                      .command = OFPFC_ADD,
                      .new_cookie = htonll(entry->cookie),
                      .ofpacts = ofpacts.data,
                      .ofpacts_len = ofpacts.size,
                  });
    ofpbuf_uninit(&ofpacts);
}

/* Entries. */

static struct entry *
find_by_key(const struct table_backup *b, uint64_t key)
{
    struct entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, key_node, hash_uint64(key), &b->by_key) {
        if (entry->key == key) {
            return entry;
        }
    }
    return NULL;
}

static struct entry *
find_by_object(const struct table_backup *b, const void *object)
{
    struct entry *entry;

    HMAP_FOR_EACH_WITH_HASH (entry, object_node, hash_pointer(object, 0),
                             &b->by_object) {
        if (entry->item.object == object) {
            return entry;
        }
    }
    return NULL;
}

static uint64_t
pick_key(struct table_backup *b)
{
    uint64_t key;

    do {
        key = b->next_key++ & KEY_MASK;
    } while (key == b->claim_key || find_by_key(b, key));
    return key;
}

static struct entry *
add_entry(struct table_backup *b, const struct table_item *item, uint64_t key)
{
    struct entry *entry = xmalloc(sizeof *entry);

    *entry = (struct entry){.item = *item, .key = key, .dump = b->dump};
    ovs_list_init(&entry->dirty_node);
    hmap_insert(&b->by_key, &entry->key_node, hash_uint64(key));
    hmap_insert(&b->by_object, &entry->object_node,
                hash_pointer(item->object, 0));
    return entry;
}

static void
destroy_entry(struct table_backup *b, struct entry *entry)
{
    hmap_remove(&b->by_key, &entry->key_node);
    if (entry->item.object) {
        hmap_remove(&b->by_object, &entry->object_node);
    }
    ovs_list_remove(&entry->dirty_node);
    free(entry);
}

static void
mark_dirty(struct table_backup *b, struct entry *entry)
{
    if (ovs_list_is_empty(&b->dirty)) {
        b->flush_at = time_msec() + WRITE_DELAY;
    }
    if (ovs_list_is_empty(&entry->dirty_node)) {
        ovs_list_push_back(&b->dirty, &entry->dirty_node);
    }
}

static void
note_change(struct item_observer *observer, const struct table_item *item,
            bool is_gone)
{
    struct table_backup *b =
        CONTAINER_OF(observer, struct table_backup, observer);
    struct entry *entry = find_by_object(b, item->object);

    if (!b->is_writing || (is_gone && !entry)) {
        return;
    } else if (is_gone && !entry->cookie) {
        destroy_entry(b, entry);
        return;
    }

    entry = entry ? entry : add_entry(b, item, pick_key(b));
    entry->item = *item;
    if (is_gone) {
        hmap_remove(&b->by_object, &entry->object_node);
        entry->item.object = NULL;
    }
    mark_dirty(b, entry);
}

static void
write_entry(struct table_backup *b, struct entry *entry)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(10, 10);
    struct ofpbuf bytes;

    ofpbuf_init(&bytes, 256);
    if (entry->item.object && item_encode(&entry->item, time_usec(), &bytes)) {
        write_note(b, entry, &bytes);
        entry->n_packets = item_count_packets(&entry->item);
        entry->dump = b->dump;
        ovs_list_remove(&entry->dirty_node);
        ovs_list_init(&entry->dirty_node);
    } else {
        if (entry->item.object) {
            VLOG_WARN_RL(&rl,
                         "switch " DPID_FMT ": a group or rule of %" PRIu32
                         " bytes is too large to outlast a hand-off",
                         datapath_id(b->host->dp), bytes.size);
        }
        delete_flow(b, entry->key);
        destroy_entry(b, entry);
    }
    ofpbuf_uninit(&bytes);
}

void
table_backup_flush(struct table_backup *b)
{
    while (!ovs_list_is_empty(&b->dirty)
           && !channel_is_congested(get_channel(b))) {
        write_entry(b, CONTAINER_OF(ovs_list_front(&b->dirty), struct entry,
                                    dirty_node));
    }
}

static void
stop_writing(struct table_backup *b)
{
    struct entry *entry;

    HMAP_FOR_EACH_SAFE (entry, key_node, &b->by_key) {
        destroy_entry(b, entry);
    }
    b->is_writing = false;
}

/* Loading. */

static void
keep_found(struct table_backup *b, const struct ofputil_flow_stats *flow)
{
    if (!flow->ofpacts_len || flow->ofpacts->type != OFPACT_NOTE
        || b->n_found_bytes > MAX_LOAD_BYTES) {
        return;
    }

    const struct ofpact_note *note = ofpact_get_NOTE(flow->ofpacts);
    struct found *found = xmalloc(sizeof *found);
    *found = (struct found){
        .encoded.data = xmemdup(note->data, note->length),
        .encoded.size = note->length,
        .encoded.encoded = time_usec() - flow->duration_sec * USEC_PER_SEC
                           - flow->duration_nsec / 1000,
        .key = eth_addr_to_uint64(flow->match.flow.dl_dst),
        .cookie = ntohll(flow->cookie),
    };
    b->n_found_bytes += sizeof *found + note->length;

    /* What is no item fails later, wherever it is put. */
    ovs_list_push_back(
        &b->found[item_peek_kind(&found->encoded) % N_ITEM_KINDS],
        &found->node);
}

static void
forget_found(struct table_backup *b)
{
    struct found *found;

    for (int kind = 0; kind < N_ITEM_KINDS; kind++) {
        LIST_FOR_EACH_POP (found, node, &b->found[kind]) {
            free(found->encoded.data);
            free(found);
        }
    }
    b->n_found_bytes = 0;
}

/* The next dump removes the flows that this leaves without an entry. */
static void
load(struct table_backup *b)
{
    const struct found *found;
    struct table_item item;
    size_t n_found = 0;

    for (int kind = 0; kind < N_ITEM_KINDS; kind++) {
        LIST_FOR_EACH (found, node, &b->found[kind]) {
            n_found++;
            if (!find_by_key(b, found->key)
                && composer_restore(b->host->composer, &found->encoded,
                                    !b->claimed_until, time_usec(), &item)
                && !find_by_object(b, item.object)) {
                struct entry *entry = add_entry(b, &item, found->key);

                entry->cookie = found->cookie;
                entry->n_packets = item_count_packets(&item);
            }
        }
    }
    if (n_found) {
        static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(60, 100);

        VLOG_INFO_RL(&rl,
                     "switch " DPID_FMT ": restored %" PRIuSIZE
                     " of the %" PRIuSIZE " entries of modules' tables in it",
                     datapath_id(b->host->dp), hmap_count(&b->by_key),
                     n_found);
    }
    b->is_loading = false;
    b->retry_at = LLONG_MAX;
    b->is_writing = !b->host->has_retired;
    if (b->is_writing) {
        write_claim(b);
    } else {
        stop_writing(b);
    }
}

bool
table_backup_is_loading(const struct table_backup *b)
{
    return b->is_loading;
}

/* Dumps. */

void
table_backup_begin_dump(struct table_backup *b, long long int now)
{
    forget_found(b);
    b->dump++;
    b->dump_began = now;
    b->claimed_until = 0;
}

void
table_backup_visit(struct table_backup *b,
                   const struct ofputil_flow_stats *flow)
{
    uint64_t key = eth_addr_to_uint64(flow->match.flow.dl_dst);
    uint64_t cookie = ntohll(flow->cookie);
    struct entry *entry =
        flow->table_id == b->table_id ? find_by_key(b, key) : NULL;

    if (b->is_loading) {
        if (cookie == COOKIE_HELD || cookie == COOKIE_CLOSING) {
            long long int wait = cookie == COOKIE_HELD
                                     ? HELD_WAIT
                                     : b->host->max_finishing + 2 * HELD_WAIT;

            b->claimed_until = MAX(b->claimed_until, b->started + wait);
        } else {
            keep_found(b, flow);
        }
    } else if (b->is_writing && key == b->claim_key) {
        b->claim_dump = b->dump;
    } else if (entry) {
        entry->dump = entry->cookie == cookie ? b->dump : entry->dump;
    } else if (!b->host->has_retired) {
        flow_dump_remove(get_channel(b), flow);
    }
}

static void
repair(struct table_backup *b)
{
    struct entry *entry;

    if (b->claim_dump != b->dump) {
        write_claim(b);
    }
    HMAP_FOR_EACH (entry, key_node, &b->by_key) {
        if (entry->dump != b->dump) {
            mark_dirty(b, entry);
        }
    }
}

void
table_backup_end_dump(struct table_backup *b, bool was_refused)
{
    if (b->is_loading) {
        /* One that has lost the switch again has packets to finish. */
        if (b->dump_began < b->claimed_until && !b->host->has_retired) {
            b->retry_at = b->claimed_until;
        } else {
            load(b);
        }
        forget_found(b);
    } else if (!b->is_writing || was_refused) {
        return;
    } else if (!b->host->has_retired) {
        repair(b);
    } else if (b->claim_dump != b->dump) {
        /* The next owner has not waited, and the copy is its own now. */
        stop_writing(b);
    }
}

/* The backup as a whole. */

struct table_backup *
table_backup_create(struct link_host *host, long long int now)
{
    struct table_backup *b = xmalloc(sizeof *b);
    bool has_table =
        channel_version(datapath_channel(host->dp)) != OFP10_VERSION
        && datapath_features(host->dp)->n_tables > BACKUP_TABLE;

    *b = (struct table_backup){
        .observer.changed = note_change,
        .host = host,
        .table_id = has_table ? BACKUP_TABLE : 0,
        .is_loading = true,
        .next_key = random_uint64(),
        .next_stamp = random_uint32(),
        .claim_key = random_uint64() & KEY_MASK,
        .started = now,
        .retry_at = LLONG_MAX,
    };
    hmap_init(&b->by_key);
    hmap_init(&b->by_object);
    ovs_list_init(&b->dirty);
    for (int kind = 0; kind < N_ITEM_KINDS; kind++) {
        ovs_list_init(&b->found[kind]);
    }
    composer_observe(host->composer, &b->observer);
    return b;
}

void
table_backup_destroy(struct table_backup *b)
{
    struct entry *entry;

    if (b->is_writing) {
        HMAP_FOR_EACH (entry, object_node, &b->by_object) {
            if (entry->n_packets != item_count_packets(&entry->item)
                || item_has_idle_timeout(&entry->item)) {
                mark_dirty(b, entry);
            }
        }
        table_backup_flush(b);
        if (ovs_list_is_empty(&b->dirty)) {
            send_barrier(b);
            delete_flow(b, b->claim_key);
        }
        channel_flush(get_channel(b));
    }
    composer_observe(b->host->composer, NULL);
    stop_writing(b);
    forget_found(b);
    hmap_destroy(&b->by_key);
    hmap_destroy(&b->by_object);
    free(b);
}

void
table_backup_retire(struct table_backup *b)
{
    if (b->is_writing) {
        write_claim(b);
        table_backup_flush(b);
    }
}

/* A dump removes what a congested switch is not told of here. */
void
table_backup_erase(struct table_backup *b)
{
    const struct entry *entry;

    if (b->is_writing && !b->host->has_retired) {
        delete_flow(b, b->claim_key);
        HMAP_FOR_EACH (entry, key_node, &b->by_key) {
            if (!channel_is_congested(get_channel(b))) {
                delete_flow(b, entry->key);
            }
        }
        b->host->wants_dump = true;
    }
    stop_writing(b);
}

/* A part of a firewall's rules would be worse than none. */
void
table_backup_refused(struct table_backup *b, const char *error)
{
    if (b->is_writing && !b->host->has_retired) {
        VLOG_WARN("switch " DPID_FMT " refused a copy of the modules' tables "
                  "with %s, so they will be empty after a hand-off or a "
                  "restart",
                  datapath_id(b->host->dp), error);
        table_backup_erase(b);
    }
}

void
table_backup_run(struct table_backup *b, long long int now)
{
    if (now >= b->retry_at) {
        b->retry_at = LLONG_MAX;
        b->host->wants_dump = true;
    }
    if (now >= b->flush_at) {
        table_backup_flush(b);
    }
}

void
table_backup_wait(const struct table_backup *b)
{
    if (!ovs_list_is_empty(&b->dirty)) {
        poll_timer_wait_until(channel_is_congested(get_channel(b))
                                  ? time_msec() + WRITE_DELAY
                                  : b->flush_at);
    }
    poll_timer_wait_until(b->retry_at);
}
