/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/item-codec.h"

#include "byte-order.h"
#include "compose/groups.h"
#include "compose/member-mods.h"
#include "compose/meters.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

#define FORMAT 1

/* Then come the body, the module's id and the counters.  The body of a rule, a
 * group or a meter is the OpenFlow message that adds it. */
struct item_header {
    uint8_t format;
    uint8_t kind;
    ovs_be16 body_len;
    ovs_be16 id_len;
    ovs_be16 n_counters;
    ovs_be64 age; /* In microseconds. */
    ovs_be64 idle;
};

struct item_counter {
    ovs_be64 n_packets;
    ovs_be64 n_bytes;
};

struct port_flags {
    ovs_be16 number;
    ovs_be16 flags;
};

/* A rule's actions keep their exact meaning only in the module's version.  The
 * extensible matches are for a rule that came in another one. */
static enum ofputil_protocol
rule_protocol(enum ofp_version version)
{
    return version == OFP10_VERSION ? OFPUTIL_P_OF10_NXM_TID
                                    : ofputil_protocol_from_ofp_version(
                                        MAX(version, OFP12_VERSION));
}

static bool
is_resource(enum item_kind kind)
{
    return kind == ITEM_GROUP || kind == ITEM_METER;
}

uint64_t
item_count_packets(const struct table_item *item)
{
    const struct module_rule *rule = item->object;
    const struct resource *resource = item->object;

    return item->kind == ITEM_RULE   ? rule->n_packets
           : is_resource(item->kind) ? resource->counters->total.packet_count
                                     : 0;
}

bool
item_has_idle_timeout(const struct table_item *item)
{
    const struct module_rule *rule = item->object;

    return item->kind == ITEM_RULE && rule->idle_timeout;
}

/* Encoding. */

static struct ofpbuf *
encode_rule(const struct module_rule *rule, enum ofp_version version)
{
    struct ofputil_flow_mod fm = module_rule_flow_mod(rule);

    return ofputil_encode_flow_mod(&fm, rule_protocol(version));
}

static struct ofpbuf *
encode_group(const struct group *group)
{
    struct ofputil_group_mod gm = {
        .command = OFPGC15_ADD,
        .type = group->type,
        .group_id = group->up.id,
        .command_bucket_id = OFPG15_BUCKET_ALL,
    };

    ovs_list_init(&gm.buckets);
    ofputil_bucket_clone_list(&gm.buckets, &group->buckets, NULL);
    ofputil_group_properties_copy(&gm.props, &group->props);

    struct ofpbuf *message =
        ofputil_encode_group_mod(OFP15_VERSION, &gm, NULL, -1);
    ofputil_uninit_group_mod(&gm);
    return message;
}

static struct ofpbuf *
encode_meter(const struct meter *meter)
{
    return ofputil_encode_meter_mod(
        OFP13_VERSION,
        &(struct ofputil_meter_mod){OFPMC13_ADD, meter->config});
}

static struct ofpbuf *
encode_misses(const struct vtables *vtables)
{
    struct ofpbuf *body = ofpbuf_new(VTABLES_TABLES);
    uint8_t *misses = ofpbuf_put_uninit(body, VTABLES_TABLES);

    for (int i = 0; i < VTABLES_TABLES; i++) {
        misses[i] = vtables_miss(vtables, i);
    }
    return body;
}

static struct ofpbuf *
encode_port_flags(const struct real_switch *real)
{
    struct ofpbuf *body = ofpbuf_new(0);
    const struct real_port *port;

    HMAP_FOR_EACH (port, node, &real->ports) {
        struct port_flags flags = {htons(ofp_to_u16(port->number)),
                                   htons(port->config & PORT_FLAGS_OF10)};

        if (flags.flags) {
            ofpbuf_put(body, &flags, sizeof flags);
        }
    }
    return body;
}

static struct ofpbuf *
encode_body(const struct table_item *item)
{
    if (item->kind == ITEM_PORT_FLAGS) {
        return encode_port_flags(item->object);
    } else if (item->kind == ITEM_MISSES) {
        return encode_misses(item->object);
    }

    struct ofpbuf *message =
        item->kind == ITEM_RULE    ? encode_rule(item->object, item->version)
        : item->kind == ITEM_GROUP ? encode_group(item->object)
                                   : encode_meter(item->object);
    ofpmsg_update_length(message);
    return message;
}

static void
put_counter(struct ofpbuf *out, uint64_t n_packets, uint64_t n_bytes)
{
    struct item_counter counter = {htonll(n_packets), htonll(n_bytes)};

    if (out->size + sizeof counter <= ITEM_MAX_SIZE) {
        ofpbuf_put(out, &counter, sizeof counter);
    }
}

bool
item_encode(const struct table_item *item, long long int now,
            struct ofpbuf *out)
{
    const char *id = item->member ? item->member->module->id : "";
    struct ofpbuf *body = encode_body(item);
    struct item_header header = {
        .format = FORMAT,
        .kind = item->kind,
        .body_len = htons(body->size),
        .id_len = htons(strlen(id)),
    };

    ofpbuf_put_zeros(out, sizeof header);
    ofpbuf_put(out, body->data, body->size);
    ofpbuf_put(out, id, strlen(id));
    ofpbuf_delete(body);

    size_t start = out->size;
    if (item->kind == ITEM_RULE) {
        const struct module_rule *rule = item->object;

        header.age = htonll(now - rule->created);
        header.idle = htonll(now - rule->used);
        put_counter(out, rule->n_packets, rule->n_bytes);
    } else if (is_resource(item->kind)) {
        const struct resource *resource = item->object;

        header.age = htonll(now - resource->created);
        for (size_t i = 0; i <= resource->n_parts; i++) {
            const struct bucket_counter *c = &resource->counters[i].total;

            put_counter(out, c->packet_count, c->byte_count);
        }
    }
    header.n_counters =
        htons((out->size - start) / sizeof(struct item_counter));
    memcpy(out->data, &header, sizeof header);
    return out->size <= ITEM_MAX_SIZE;
}

/* Restoring.  Whoever can write to the switch may have made the bytes, so they
 * get the same checks as a module's messages. */

struct restoration {
    struct members *all;
    struct table_item *item;
    struct ofpbuf body; /* Aligned. */
    struct ofpbuf counters;
    long long int created;
    long long int used;
    struct ofpbuf scratch;
    struct ds why;
};

enum item_kind
item_peek_kind(const struct encoded_item *encoded)
{
    const struct item_header *header = encoded->data;

    return encoded->size >= sizeof *header && header->format == FORMAT
               ? MIN(header->kind, N_ITEM_KINDS)
               : N_ITEM_KINDS;
}

static const struct ofp_header *
get_message(struct restoration *r, enum ofptype wanted)
{
    const struct ofp_header *oh = r->body.data;
    enum ofptype type;

    if (r->body.size < sizeof *oh || ntohs(oh->length) != r->body.size
        || !ofputil_protocols_from_ofp_version(oh->version)
        || ofptype_decode(&type, oh) || type != wanted) {
        return NULL;
    }
    r->item->version = oh->version;
    return oh;
}

static void
pull_counter(struct restoration *r, uint64_t *n_packets, uint64_t *n_bytes)
{
    struct item_counter counter;
    const void *data = ofpbuf_try_pull(&r->counters, sizeof counter);

    if (data) {
        memcpy(&counter, data, sizeof counter);
        *n_packets = ntohll(counter.n_packets);
        *n_bytes = ntohll(counter.n_bytes);
    }
}

static const void *
restore_rule(struct restoration *r)
{
    const struct ofp_header *oh = get_message(r, OFPTYPE_FLOW_MOD);
    struct member *member = r->item->member;
    struct module_rule *rule = NULL;
    struct ofputil_flow_mod fm;

    if (!oh
        || ofputil_decode_flow_mod(&fm, oh, rule_protocol(oh->version), NULL,
                                   NULL, &r->scratch, OFPP_MAX,
                                   VTABLES_TABLES)) {
        return NULL;
    }

    /* Rules that came later may overlap it, and be restored first. */
    enum ofputil_flow_mod_flags flags = fm.flags & OFPUTIL_FF_STATE;
    fm.flags &= ~OFPUTIL_FF_CHECK_OVERLAP;
    if (fm.command == OFPFC_ADD && fm.table_id < VTABLES_TABLES
        && !vtables_find(member->vtables, &fm)
        && !member_flow_mod(member, &fm, r->created, &r->why)) {
        rule = vtables_find(member->vtables, &fm);
        rule->flags = flags;
        rule->used = MAX(r->created, r->used);
        pull_counter(r, &rule->n_packets, &rule->n_bytes);
    }
    minimatch_destroy(&fm.match);
    return rule;
}

static const void *
restore_counters(struct restoration *r, struct resource *resource)
{
    for (size_t i = 0; i <= resource->n_parts; i++) {
        struct bucket_counter *c = &resource->counters[i].total;

        pull_counter(r, &c->packet_count, &c->byte_count);
    }
    return resource;
}

static const void *
restore_group(struct restoration *r)
{
    const struct ofp_header *oh = get_message(r, OFPTYPE_GROUP_MOD);
    struct member *member = r->item->member;
    struct ofputil_group_mod gm;

    if (!oh || ofputil_decode_group_mod(oh, &gm)) {
        return NULL;
    }

    bool is_added = gm.command == OFPGC11_ADD
                    && !member_group_mod(member, &gm, r->created, &r->why);
    ofputil_uninit_group_mod(&gm);
    return is_added ? restore_counters(
               r, resources_find(&member->groups, gm.group_id))
                    : NULL;
}

static const void *
restore_meter(struct restoration *r)
{
    const struct ofp_header *oh = get_message(r, OFPTYPE_METER_MOD);
    struct member *member = r->item->member;
    struct ofputil_meter_mod mm;

    if (!oh || ofputil_decode_meter_mod(oh, &mm, &r->scratch)
        || mm.command != OFPMC13_ADD
        || member_meter_mod(member, &mm, r->created)) {
        return NULL;
    }
    return restore_counters(
        r, resources_find(&member->meters, mm.meter.meter_id));
}

static const void *
restore_misses(struct restoration *r)
{
    struct vtables *vtables = r->item->member->vtables;
    const uint8_t *misses = r->body.data;

    for (size_t i = 0; i < MIN(r->body.size, VTABLES_TABLES); i++) {
        if (misses[i] <= OFPUTIL_TABLE_MISS_DROP) {
            vtables_set_miss(vtables, i, misses[i]);
        }
    }
    return vtables;
}

static const void *
restore_port_flags(struct restoration *r)
{
    const struct port_flags *flags;

    while ((flags = ofpbuf_try_pull(&r->body, sizeof *flags))) {
        struct ofputil_port_mod pm = {
            .port_no = u16_to_ofp(ntohs(flags->number)),
            .config = ntohs(flags->flags),
            .mask = r->all->real->of10 ? 0 : PORT_FLAGS_OF10,
        };

        real_switch_modify_port(r->all->real, &pm);
    }
    return r->all->real;
}

static struct member *
find_member(const struct members *all, const char *text, size_t length)
{
    char *id = xmemdup0(text, length);
    const struct spec_module *module = spec_find_module(all->spec, id);
    struct member *member =
        module ? all->at[module - all->spec->modules] : NULL;

    free(id);
    return member && !member_is_fabric(member) ? member : NULL;
}

/* A century at most, so that the sums cannot overflow. */
static long long int
get_duration(ovs_be64 usec)
{
    return MIN(ntohll(usec), UINT32_MAX * USEC_PER_SEC);
}

bool
item_restore(struct members *all, const struct encoded_item *encoded,
             bool was_last_word, long long int now, struct table_item *item)
{
    static const void *(*const restorers[])(struct restoration *) = {
        [ITEM_PORT_FLAGS] = restore_port_flags,
        [ITEM_MISSES] = restore_misses,
        [ITEM_METER] = restore_meter,
        [ITEM_GROUP] = restore_group,
        [ITEM_RULE] = restore_rule,
    };
    struct ofpbuf in = ofpbuf_const_initializer(encoded->data, encoded->size);

    *item = (struct table_item){.kind = item_peek_kind(encoded)};
    if (item->kind == N_ITEM_KINDS) {
        return false;
    }

    const struct item_header *header = ofpbuf_pull(&in, sizeof *header);
    size_t n_bytes = ntohs(header->n_counters) * sizeof(struct item_counter);
    const void *body = ofpbuf_try_pull(&in, ntohs(header->body_len));
    const char *id = ofpbuf_try_pull(&in, ntohs(header->id_len));
    const void *counters = ofpbuf_try_pull(&in, n_bytes);
    if (!body || !id || !counters) {
        return false;
    } else if (item->kind != ITEM_PORT_FLAGS) {
        item->member = find_member(all, id, ntohs(header->id_len));
        if (!item->member) {
            return false;
        }
    }

    struct restoration r = {
        .all = all,
        .item = item,
        .body = ofpbuf_const_initializer(body, ntohs(header->body_len)),
        .counters = ofpbuf_const_initializer(counters, n_bytes),
        .created = encoded->encoded - get_duration(header->age),
        .used = was_last_word ? now - get_duration(header->idle) : now,
        .why = DS_EMPTY_INITIALIZER,
    };
    ofpbuf_init(&r.scratch, 0);
    item->object = restorers[item->kind](&r);
    ofpbuf_uninit(&r.scratch);
    ds_destroy(&r.why);
    return item->object != NULL;
}
