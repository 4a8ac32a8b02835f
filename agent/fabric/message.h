/* The frames that agents exchange in band.  docs/edge-protocol.md has the
 * format.
 *
 * They all have LLDP's Ethertype and begin with a valid LLDP data unit.  One
 * sent to the link-local address crosses a cable and nothing else.  One sent
 * to the LAN address also crosses ordinary bridges. */

#ifndef DAIM_FABRIC_MESSAGE_H
#define DAIM_FABRIC_MESSAGE_H 1

#include "fabric/action.h"
#include "fabric/view.h"

#define MESSAGE_VERSION 1
#define MESSAGE_MAX_SIZE 1400 /* Fits in a tunnel's MTU. */
#define MESSAGE_MAX_ECHOES 64
#define MESSAGE_MAX_PORTS 24 /* In one piece of a switch record. */
#define MESSAGE_MAX_HOSTS 24
#define MESSAGE_MAX_FACTS 48

#define MESSAGE_LINK_ADDR (struct eth_addr) ETH_ADDR_C(01, 80, c2, 00, 00, 0e)
#define MESSAGE_LAN_ADDR (struct eth_addr) ETH_ADDR_C(03, 44, 41, 49, 4d, 00)

/* A switch rule sends a frame from the first address back, from the second. */
#define MESSAGE_PING_ADDR (struct eth_addr) ETH_ADDR_C(02, 44, 41, 49, 4d, 01)
#define MESSAGE_PONG_ADDR (struct eth_addr) ETH_ADDR_C(02, 44, 41, 49, 4d, 02)

enum message_type {
    MESSAGE_HELLO = 1, /* Finds neighbours and keeps them. */
    MESSAGE_PING,      /* Tests a link whose far end has no agent. */
    MESSAGE_SWITCHES,  /* Switch records. */
    MESSAGE_HOSTS,     /* Where hosts are. */
    MESSAGE_PATH,      /* Sets up, moves or withdraws a flow. */
    MESSAGE_QUESTION,  /* An operator's. */
    MESSAGE_ANSWER,
};

/* Proves that the sender heard a recent hello. */
struct message_echo {
    uint64_t session;
    uint32_t stamp;
};

struct message_hello {
    uint32_t stamp;   /* The sender's clock, in milliseconds. */
    uint16_t timeout; /* For how long this hello holds. */
    uint32_t mbps;
    uint64_t digest; /* Of the switch records that the sender has. */
    char label[VIEW_NAME_SIZE];
    struct message_echo echoes[MESSAGE_MAX_ECHOES];
    size_t n_echoes;
};

struct message_host {
    struct view_id id;
    uint32_t port_no;
    uint16_t vlan;
    struct eth_addr mac;
    ovs_be32 ipv4;
};

enum hosts_purpose {
    HOSTS_NEWS,
    HOSTS_TEACH,    /* Legacy LANs are to be told that they lie our way. */
    HOSTS_REMINDER, /* News again, for those who missed it. */
    HOSTS_SEEK,     /* The first has a frame for the second, place unknown. */
};

struct message_hosts {
    /* If 'relay', this is passed on along the flood tree, and 'id' is random.
     * Otherwise a flooded frame follows, and 'id' is its hash. */
    bool relay;
    enum hosts_purpose purpose;
    uint64_t id;

    struct message_host hosts[MESSAGE_MAX_HOSTS];
    size_t n_hosts;
};

enum path_op {
    /* These travel the same way as the flow. */
    PATH_SETUP = 1, /* Forward the flow. */
    PATH_TRY,       /* Find a path, but do not use it yet. */
    PATH_RELEASE,   /* The flow has left this path. */

    /* These travel against it. */
    PATH_ACCEPT,  /* The rest of the tried path is in place. */
    PATH_REFUSE,  /* There is no such path. */
    PATH_CROWDED, /* The flow shares a link with other heavy ones. */
    PATH_BROKEN,  /* The flow cannot go on from here. */
    PATH_GONE,    /* The destination is not where the flow goes. */
};

/* The link that a heavy flow is to leave. */
struct path_crowding {
    uint64_t link;  /* From graph_port_hash(); 0 if there is none. */
    uint64_t limit; /* Another link must stay below this load. */
    uint32_t kbps;  /* The flow's rate. */
    bool border;
};

struct message_path {
    enum path_op op;
    struct rule_match match; /* Without 'in_port', tagged as on the link. */
    struct message_host src, dst;
    struct view_id via; /* The switch at which to leave this area, or 'dst'. */
    uint32_t distance;  /* The sender's. */
    bool fresh;         /* 'src' has just sent a frame from there. */
    bool spare;         /* The tried path is only to stand by. */
    uint32_t attempt;   /* Pairs an answer with its PATH_TRY. */
    struct path_crowding crowding;
};

/* About the flows from 'src' to 'dst' or, if both are zero, about links. */
struct message_question {
    uint64_t id;
    struct eth_addr src, dst;
    uint16_t vlan;
};

struct message_fact {
    uint32_t port_no;    /* The link's, or the one that the flow arrives on. */
    uint8_t role;        /* That port's "enum port_role". */
    uint32_t other_port; /* The link's far end, or where the flow leaves. */
    uint32_t flows;      /* Leaving by that link. */
    uint32_t kbps;       /* Of the link, or of the flow. */
};

struct message_answer {
    uint64_t id;
    uint16_t hops_left;
    struct view_id about;
    struct message_fact facts[MESSAGE_MAX_FACTS];
    size_t n_facts;
};

/* Switch records, which message_next_piece() takes one piece at a time. */
struct message_switches {
    const uint8_t *data;
    size_t size;
};

struct message_piece {
    struct view_switch record; /* 'ports' and 'n_ports' are this piece's. */
    size_t offset;             /* Ports in the pieces before it. */
    size_t total;
    struct view_port ports[MESSAGE_MAX_PORTS];
};

struct message {
    enum message_type type;
    bool link_local;
    bool reflected; /* A ping that is on its way back. */
    struct view_id sender;
    uint32_t port_no;
    uint64_t session; /* Random, for as long as one agent runs the port. */
    uint64_t seq;     /* Counts the session's messages. */
    union {
        struct message_hello hello;
        struct message_switches switches;
        struct message_hosts hosts;
        struct message_path path;
        struct message_question question;
        struct message_answer answer;
    };
};

/* Keeps what fits and is printable ASCII, since names end up on terminals. */
void message_copy_name(char name[VIEW_NAME_SIZE], const char *text);

/* All zeros means no key. */
struct message_key {
    uint32_t id; /* Public. */
    uint8_t secret[32];
};

void message_key_init(struct message_key *, const void *secret, size_t size);

enum message_status {
    MESSAGE_OK,
    MESSAGE_NOT_OURS,  /* Somebody else's LLDP. */
    MESSAGE_MALFORMED, /* Truncated, for one. */
    MESSAGE_OTHER_VERSION,
    MESSAGE_OTHER_KEY,
    MESSAGE_FORGED,
};

/* A MESSAGE_SWITCHES result borrows from 'frame'. */
enum message_status message_decode(const uint8_t *frame, size_t size,
                                   const struct message_key *,
                                   struct message *);

/* For MESSAGE_OTHER_VERSION and MESSAGE_OTHER_KEY: whether the sender has the
 * higher version or else key id, and so is the one to break shared loops. */
bool message_outranks(const uint8_t *frame, const struct message_key *);

/* Returns the frame's size. */
size_t message_encode(const struct message *, const struct message_key *,
                      uint8_t frame[MESSAGE_MAX_SIZE]);

/* Collects pieces for a MESSAGE_SWITCHES. */
struct message_batch {
    uint8_t data[MESSAGE_MAX_SIZE - 128];
    size_t size;
};

/* Adds the piece of 'record' that starts at port 'offset'.  Returns false if
 * there is no room, which never happens to an empty batch. */
bool message_batch_add(struct message_batch *,
                       const struct view_switch *record, size_t offset);
bool message_next_piece(struct message_switches *, struct message_piece *);

#endif /* fabric/message.h */
