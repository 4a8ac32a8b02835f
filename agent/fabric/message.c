#include <config.h>

#include "fabric/message.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include "util.h"

#define MAGIC 0x4441494d /* "DAIM". */
#define TAG_SIZE 16

/* Offsets in a frame.  These stay the same in every version. */
enum {
    OFS_LLDP = ETH_HEADER_LEN,
    OFS_MAGIC = OFS_LLDP + 36,
    OFS_VERSION = OFS_MAGIC + 4,
    OFS_TYPE = OFS_VERSION + 1,
    OFS_LENGTH = OFS_TYPE + 1,
    OFS_KEY_ID = OFS_LENGTH + 2,
    OFS_SENDER = OFS_KEY_ID + 4,
};

/* Moves fields between a structure and a frame, in either direction, so that
 * each layout is written down once. */
struct codec {
    const uint8_t *in; /* Nonnull when decoding. */
    uint8_t *out;      /* Nonnull when encoding. */
    size_t left;
    bool failed;
};

static void
code_bytes(struct codec *c, void *field, size_t n)
{
    if (n > c->left) {
        c->failed = true;
        c->left = 0;
        if (c->in) {
            memset(field, 0, n);
        }
    } else if (c->in) {
        memcpy(field, c->in, n);
        c->in += n;
        c->left -= n;
    } else {
        memcpy(c->out, field, n);
        c->out += n;
        c->left -= n;
    }
}

static uint64_t
code_uint(struct codec *c, uint64_t value, size_t n)
{
    ovs_be64 be = c->in ? 0 : htonll(value);

    code_bytes(c, (uint8_t *) &be + sizeof be - n, n);
    return ntohll(be);
}

/* FIELD as a big-endian integer of N bytes. */
#define CODE(C, FIELD, N)                                                     \
    ((C)->in ? (void) ((FIELD) = code_uint(C, 0, N))                          \
             : (void) code_uint(C, FIELD, N))

static void
require(struct codec *c, bool condition)
{
    c->failed |= !condition;
}

static void
code_count(struct codec *c, size_t *n, size_t max)
{
    CODE(c, *n, 1);
    if (*n > max) {
        c->failed = true;
        *n = 0;
    }
}

void
message_copy_name(char name[VIEW_NAME_SIZE], const char *text)
{
    size_t length = strnlen(text, VIEW_NAME_SIZE - 1);

    for (size_t i = 0; i < length; i++) {
        name[i] = (char) (text[i] >= ' ' && text[i] <= '~' ? text[i] : '?');
    }
    name[length] = '\0';
}

static void
code_name(struct codec *c, char name[VIEW_NAME_SIZE])
{
    size_t length = c->in ? 0 : strlen(name);

    code_count(c, &length, VIEW_NAME_SIZE - 1);
    code_bytes(c, name, length);
    if (c->in) {
        name[length] = '\0';
        message_copy_name(name, name);
    }
}

static void
code_id(struct codec *c, struct view_id *id)
{
    CODE(c, id->area, 8);
    CODE(c, id->dpid, 8);
}

static void
code_hello(struct codec *c, struct message_hello *hello)
{
    CODE(c, hello->stamp, 4);
    CODE(c, hello->timeout, 2);
    CODE(c, hello->mbps, 4);
    CODE(c, hello->digest, 8);
    code_name(c, hello->label);
    code_count(c, &hello->n_echoes, MESSAGE_MAX_ECHOES);
    for (size_t i = 0; i < hello->n_echoes; i++) {
        CODE(c, hello->echoes[i].session, 8);
        CODE(c, hello->echoes[i].stamp, 4);
    }
}

static void
code_host(struct codec *c, struct message_host *host)
{
    code_id(c, &host->id);
    CODE(c, host->port_no, 4);
    CODE(c, host->vlan, 2);
    code_bytes(c, &host->mac, sizeof host->mac);
    code_bytes(c, &host->ipv4, sizeof host->ipv4);
    require(c, host->vlan <= VLAN_VID_MASK);
    require(c, !eth_addr_is_multicast(host->mac));
}

static void
code_hosts(struct codec *c, struct message_hosts *hosts)
{
    CODE(c, hosts->relay, 1);
    CODE(c, hosts->purpose, 1);
    CODE(c, hosts->id, 8);
    code_count(c, &hosts->n_hosts, MESSAGE_MAX_HOSTS);
    for (size_t i = 0; i < hosts->n_hosts; i++) {
        code_host(c, &hosts->hosts[i]);
    }
    require(c, hosts->purpose < HOSTS_SEEK
                   || (hosts->purpose == HOSTS_SEEK && hosts->n_hosts == 2));
}

/* The addresses and the VLAN come from the path's hosts. */
static void
code_match(struct codec *c, struct rule_match *match)
{
    size_t depth = (match->fields & MATCH_CONNECTION ? 3
                    : match->fields & MATCH_IP_PROTO ? 2
                    : match->fields & MATCH_ETH_TYPE ? 1
                                                     : 0);

    code_count(c, &depth, 3);
    match->fields = MATCH_L2;
    if (depth >= 1) {
        match->fields |= MATCH_ETH_TYPE;
        code_bytes(c, &match->eth_type, sizeof match->eth_type);
    }
    if (depth >= 2) {
        match->fields |= MATCH_IP_PROTO;
        CODE(c, match->ip_proto, 1);
        require(c, match->eth_type == htons(ETH_TYPE_IP)
                       || match->eth_type == htons(ETH_TYPE_IPV6));
    }
    if (depth >= 3) {
        match->fields |= MATCH_CONNECTION;
        code_bytes(c, &match->ip_src, sizeof match->ip_src);
        code_bytes(c, &match->ip_dst, sizeof match->ip_dst);
        code_bytes(c, &match->tp_src, sizeof match->tp_src);
        code_bytes(c, &match->tp_dst, sizeof match->tp_dst);
        require(c, match->ip_proto == IPPROTO_TCP
                       || match->ip_proto == IPPROTO_UDP);
    }
}

static void
code_path(struct codec *c, struct message_path *path)
{
    CODE(c, path->op, 1);
    require(c, path->op >= PATH_SETUP && path->op <= PATH_GONE);
    code_host(c, &path->src);
    code_host(c, &path->dst);
    require(c, path->src.vlan == path->dst.vlan);
    code_match(c, &path->match);
    path->match.src = path->src.mac;
    path->match.dst = path->dst.mac;
    path->match.vlan = path->dst.vlan ? path->dst.vlan : UNTAGGED;
    code_id(c, &path->via);
    CODE(c, path->distance, 4);
    CODE(c, path->fresh, 1);
    CODE(c, path->spare, 1);
    CODE(c, path->attempt, 4);
    CODE(c, path->crowding.link, 8);
    CODE(c, path->crowding.limit, 8);
    CODE(c, path->crowding.kbps, 4);
    CODE(c, path->crowding.border, 1);
}

static void
code_question(struct codec *c, struct message_question *question)
{
    CODE(c, question->id, 8);
    code_bytes(c, &question->src, sizeof question->src);
    code_bytes(c, &question->dst, sizeof question->dst);
    CODE(c, question->vlan, 2);
}

static void
code_answer(struct codec *c, struct message_answer *answer)
{
    CODE(c, answer->id, 8);
    CODE(c, answer->hops_left, 2);
    code_id(c, &answer->about);
    code_count(c, &answer->n_facts, MESSAGE_MAX_FACTS);
    for (size_t i = 0; i < answer->n_facts; i++) {
        CODE(c, answer->facts[i].port_no, 4);
        CODE(c, answer->facts[i].role, 1);
        CODE(c, answer->facts[i].other_port, 4);
        CODE(c, answer->facts[i].flows, 4);
        CODE(c, answer->facts[i].kbps, 4);
    }
}

static void
code_port(struct codec *c, struct view_port *port)
{
    CODE(c, port->port_no, 4);
    CODE(c, port->kind, 1);
    require(c, port->kind <= VIEW_PORT_LAN_SPARE);
    CODE(c, port->mbps, 4);
    if (port->kind <= VIEW_PORT_LINK_UNATTENDED) {
        code_id(c, &port->peer);
        CODE(c, port->peer_port, 4);
        CODE(c, port->flows, 4);
        CODE(c, port->kbps, 4);
    } else {
        CODE(c, port->lan, 8);
    }
}

static void
code_piece(struct codec *c, struct message_piece *piece)
{
    struct view_switch *record = &piece->record;

    code_id(c, &record->id);
    CODE(c, record->version, 4);
    code_name(c, record->label);
    code_name(c, record->agent);
    CODE(c, piece->total, 2);
    CODE(c, piece->offset, 2);
    code_count(c, &record->n_ports, MESSAGE_MAX_PORTS);
    require(c, piece->total <= VIEW_MAX_PORTS
                   && piece->offset + record->n_ports <= piece->total);
    for (size_t i = 0; i < record->n_ports; i++) {
        if (c->in) {
            piece->ports[i] = (struct view_port){0};
        }
        code_port(c, &piece->ports[i]);
    }
    record->ports = piece->ports;
}

bool
message_batch_add(struct message_batch *batch,
                  const struct view_switch *record, size_t offset)
{
    struct codec c = {
        .out = batch->data + batch->size,
        .left = sizeof batch->data - batch->size,
    };
    struct message_piece piece;

    piece.record = *record;
    piece.record.n_ports = MIN(record->n_ports - offset, MESSAGE_MAX_PORTS);
    piece.offset = offset;
    piece.total = record->n_ports;
    for (size_t i = 0; i < piece.record.n_ports; i++) {
        piece.ports[i] = record->ports[offset + i];
    }
    code_piece(&c, &piece);
    if (!c.failed) {
        batch->size = c.out - batch->data;
    }
    return !c.failed;
}

bool
message_next_piece(struct message_switches *switches,
                   struct message_piece *piece)
{
    struct codec c = {.in = switches->data, .left = switches->size};

    code_piece(&c, piece);
    if (!c.failed) {
        *switches = (struct message_switches){c.in, c.left};
    }
    return !c.failed;
}

static void
code_switches(struct codec *c, struct message_switches *switches)
{
    if (!c->in) {
        code_bytes(c, CONST_CAST(uint8_t *, switches->data), switches->size);
        return;
    }

    struct message_switches rest = {c->in, c->left};
    struct message_piece piece;

    *switches = rest;
    while (rest.size) {
        if (!message_next_piece(&rest, &piece)) {
            break;
        }
    }
    c->left = rest.size;
}

static void
code_message(struct codec *c, struct message *msg)
{
    code_id(c, &msg->sender);
    CODE(c, msg->port_no, 4);
    CODE(c, msg->session, 8);
    CODE(c, msg->seq, 8);
    switch (msg->type) {
    case MESSAGE_HELLO:
        code_hello(c, &msg->hello);
        break;
    case MESSAGE_PING:
        break;
    case MESSAGE_SWITCHES:
        code_switches(c, &msg->switches);
        break;
    case MESSAGE_HOSTS:
        code_hosts(c, &msg->hosts);
        break;
    case MESSAGE_PATH:
        code_path(c, &msg->path);
        break;
    case MESSAGE_QUESTION:
        code_question(c, &msg->question);
        break;
    case MESSAGE_ANSWER:
        code_answer(c, &msg->answer);
        break;
    default:
        c->failed = true;
    }
}

static uint64_t
peek(const uint8_t *frame, size_t offset, size_t n)
{
    struct codec c = {.in = frame + offset, .left = n};

    return code_uint(&c, 0, n);
}

void
message_key_init(struct message_key *key, const void *secret, size_t size)
{
    memset(key, 0, sizeof *key);
    if (size) {
        uint8_t digest[SHA256_DIGEST_LENGTH];

        SHA256(secret, size, key->secret);
        SHA256(key->secret, sizeof key->secret, digest);
        key->id = MAX(peek(digest, 0, 4), 1);
    }
}

/* Covers the destination, which tells a cable from a LAN, but not the source,
 * which the reflector rewrites. */
static void
compute_tag(const uint8_t *frame, size_t size, const struct message_key *key,
            uint8_t tag[TAG_SIZE])
{
    uint8_t copy[MESSAGE_MAX_SIZE];
    uint8_t digest[SHA256_DIGEST_LENGTH];

    memcpy(copy, frame, size);
    memset(copy + ETH_ADDR_LEN, 0, ETH_ADDR_LEN);
    ovs_assert(HMAC(EVP_sha256(), key->secret, sizeof key->secret, copy, size,
                    digest, NULL));
    memcpy(tag, digest, TAG_SIZE);
}

/* An LLDP chassis or port id, "locally assigned", in hex. */
static void
put_lldp_id(struct codec *c, int type, uint64_t id, int digits)
{
    code_uint(c, type << 9 | (1 + digits), 2);
    code_uint(c, 7, 1);
    while (digits--) {
        code_uint(c, "0123456789abcdef"[id >> (4 * digits) & 15], 1);
    }
}

/* Bridges learn it, so each port has its own. */
static struct eth_addr
source_address(const struct message *msg)
{
    uint64_t bits = msg->sender.area ^ msg->port_no;
    struct eth_addr addr;

    eth_addr_from_uint64(bits + msg->sender.dpid * UINT64_C(0x9e3779b97f),
                         &addr);
    addr.ea[0] = 0x0e;
    return msg->type == MESSAGE_PING ? MESSAGE_PING_ADDR : addr;
}

size_t
message_encode(const struct message *msg_, const struct message_key *key,
               uint8_t frame[MESSAGE_MAX_SIZE])
{
    struct codec c = {.out = frame, .left = MESSAGE_MAX_SIZE - TAG_SIZE};
    struct message msg = *msg_;
    struct eth_header eth = {
        .eth_dst = msg.link_local ? MESSAGE_LINK_ADDR : MESSAGE_LAN_ADDR,
        .eth_src = source_address(&msg),
        .eth_type = htons(ETH_TYPE_LLDP),
    };

    code_bytes(&c, &eth, sizeof eth);
    put_lldp_id(&c, 1, msg.sender.dpid, 16);
    put_lldp_id(&c, 2, msg.port_no, 8);
    code_uint(&c, 3 << 9 | 2, 2); /* Time to live, */
    code_uint(&c, 2, 2);          /* in seconds. */
    code_uint(&c, 0, 2);          /* The end of the LLDP data unit. */

    code_uint(&c, MAGIC, 4);
    code_uint(&c, MESSAGE_VERSION, 1);
    code_uint(&c, msg.type, 1);
    code_uint(&c, 0, 2);
    code_uint(&c, key->id, 4);
    code_message(&c, &msg);
    ovs_assert(!c.failed);

    size_t size = c.out - frame;
    frame[OFS_LENGTH] = size >> 8;
    frame[OFS_LENGTH + 1] = size;
    if (key->id) {
        compute_tag(frame, size, key, frame + size);
        size += TAG_SIZE;
    }
    return size;
}

enum message_status
message_decode(const uint8_t *frame, size_t size,
               const struct message_key *key, struct message *msg)
{
    struct packet packet;
    if (!packet_parse(&packet, frame, size, OFPP_NONE)
        || packet.eth_type != htons(ETH_TYPE_LLDP)) {
        return MESSAGE_NOT_OURS;
    }

    bool link_local = eth_addr_equals(packet.dst, MESSAGE_LINK_ADDR);
    bool lan = eth_addr_equals(packet.dst, MESSAGE_LAN_ADDR);
    bool magic = size >= OFS_VERSION && peek(frame, OFS_MAGIC, 4) == MAGIC;
    if (!lan && !(link_local && magic)) {
        return MESSAGE_NOT_OURS;
    } else if (!magic || size < OFS_SENDER) {
        return MESSAGE_MALFORMED;
    } else if (frame[OFS_VERSION] != MESSAGE_VERSION) {
        return MESSAGE_OTHER_VERSION;
    } else if (peek(frame, OFS_KEY_ID, 4) != key->id) {
        return MESSAGE_OTHER_KEY;
    }

    size_t length = peek(frame, OFS_LENGTH, 2);
    size_t total = length + (key->id ? TAG_SIZE : 0);
    if (length < OFS_SENDER || total > MIN(size, MESSAGE_MAX_SIZE)) {
        return MESSAGE_MALFORMED;
    }
    if (key->id) {
        uint8_t tag[TAG_SIZE];

        compute_tag(frame, length, key, tag);
        if (CRYPTO_memcmp(tag, frame + length, TAG_SIZE)) {
            return MESSAGE_FORGED;
        }
    }

    struct codec c = {.in = frame + OFS_SENDER, .left = length - OFS_SENDER};
    memset(msg, 0, sizeof *msg);
    msg->type = frame[OFS_TYPE];
    msg->link_local = link_local;
    msg->reflected = eth_addr_equals(packet.src, MESSAGE_PONG_ADDR);
    code_message(&c, msg);
    return c.failed || c.left ? MESSAGE_MALFORMED : MESSAGE_OK;
}

bool
message_outranks(const uint8_t *frame, const struct message_key *key)
{
    return frame[OFS_VERSION] != MESSAGE_VERSION
               ? frame[OFS_VERSION] > MESSAGE_VERSION
               : peek(frame, OFS_KEY_ID, 4) > key->id;
}
