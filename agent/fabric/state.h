/* The state that the files of the fabric share.  Nothing outside this folder
 * includes it.
 *
 *   fabric.c    switches coming and going, and the order in which things run
 *   port.c      port roles, and the messages that ports send and receive
 *   gossip.c    switch records: writing ours, and passing all of them on
 *   lan.c       which attachments to legacy LANs forward
 *   hosts.c     where hosts are
 *   forward.c   the answer to a packet-in
 *   flood.c     broadcasts
 *   hold.c      frames that have to wait
 *   announce.c  what agents tell and ask each other about hosts
 *   route.c     flows that cross links: the table, and the choice of link
 *   path.c      setting those flows up and moving them, with way.c
 *   path-review.c  repairing them
 *   balance.c   measuring them
 *   view.c      the database's side
 *   report.c    the operator's side, with trace.c and inquiry.c */

#ifndef DAIM_FABRIC_STATE_H
#define DAIM_FABRIC_STATE_H 1

#include "fabric/counters.h"
#include "fabric/fabric.h"
#include "fabric/graph.h"
#include "fabric/host-table.h"
#include "fabric/neighbors.h"

/* Ports with lower numbers are found without hashing. */
#define N_DIRECT_PORTS 64

/* A port, of any switch, on which hosts have been seen. */
struct site {
    struct graph_node *node;  /* Null if the site is unused. */
    struct fabric_port *port; /* Nonnull if the switch is local. */
    uint32_t port_no;
    uint32_t n_shared;  /* Hosts with HOST_SHARED. */
    bool is_near;       /* In the island of a local switch. */
    uint64_t signature; /* Its hosts are forgotten when this changes. */
};

/* A local host, for other agents to hear of. */
struct announcement {
    uint64_t key;
    long long int until; /* 0 if this is unused. */
};

struct fabric {
    struct host_table hosts;
    struct site *sites;
    uint16_t match_fields;
    struct fabric_config config; /* Its pointers are null. */
    char name[VIEW_NAME_SIZE];
    char label[VIEW_NAME_SIZE];
    struct message_key key;
    uint64_t area;
    uint64_t random;

    /* The time of the event being handled, except on the tuned path. */
    long long int now;
    long long int deadline; /* Nothing is due before this. */
    long long int next_chores;

    struct ovs_list switches;
    struct output
        *outputs; /* For verdicts; as many as any switch has ports. */
    size_t allocated_outputs;

    struct graph *graph;
    long long int next_update; /* Of the graph, if it is outdated. */
    struct ovs_list news;      /* Nodes whose records have yet to be sent. */
    bool has_remote;           /* Other agents' switches are reachable. */
    bool has_foreign;          /* Other areas' switches are. */

    size_t n_sites, allocated_sites;
    size_t first_free_site;
    bool has_twins; /* Some host may have places in several islands. */
    struct hmap site_index;
    struct address_table *addresses;
    struct repeats *repeats;
    size_t held_bytes;
    size_t n_routes;
    struct ovs_list inquiries;

    /* The database. */
    bool publishing;
    bool stale;
    bool was_current; /* At some time. */
    long long int catching_up_until;
    bool share_all;      /* Some hosts to be published are not marked yet. */
    struct hmap changes; /* Hosts to publish or withdraw. */
    struct ovs_list change_queue;
    uint64_t edges_seqno;
    struct view_port *pulled_ports;

    uint64_t counters[FABRIC_N_COUNTERS];
};

struct fabric_switch {
    struct fabric *fabric;
    struct fabric_sink *sink;
    struct graph_node *node;
    struct fabric_port *direct_ports[N_DIRECT_PORTS];
    struct hmap ports;
    struct ovs_list list_node;
    uint64_t salt; /* Sets its entries in 'repeats' apart. */

    long long int up_since;
    bool resuming; /* Ports now being reported take their roles from 'node'. */
    bool yielded;  /* Another agent goes on watching its ports. */
    bool has_reflector;

    bool answers;                /* It has been known to answer requests. */
    long long int asked_at;      /* To see whether it has stalled; or 0. */
    long long int excused_until; /* Its ports' timers allow for this stall. */

    long long int next_record; /* When to write it again, or LLONG_MAX. */
    long long int next_load;   /* When to see if its loads have changed. */
    bool outranked; /* Another record of it, with a higher version, exists. */
    bool unpublished;

    struct ovs_list held;      /* Frames. */
    long long int floods_from; /* By then its loops have shown themselves. */

    struct announcement news[MESSAGE_MAX_HOSTS];
    struct announcement reminders[MESSAGE_MAX_HOSTS];
    long long int last_news, next_news, next_reminder, next_seek;

    uint64_t active_lans; /* When its hosts were last offered for teaching. */
    long long int next_offer;

    struct hmap routes;
    long long int next_review; /* Of all routes, or LLONG_MAX. */

    long long int next_survey; /* Of the rules. */
    long long int next_port_stats;
    size_t n_rules;    /* In the last survey. */
    size_t n_surveyed; /* In this one, so far. */
};

struct fabric_port {
    /* What the tuned path reads. */
    struct fabric_switch *sw;
    bool has_hosts; /* Hosts are learned here and get their unicast. */
    uint16_t site;  /* Valid if 'has_hosts'. */
    ofp_port_t number;
    struct port_vlans vlans;

    struct hmap_node hmap_node;
    char *name;
    bool up;
    bool host_only;
    uint32_t mbps;

    struct neighbors neighbors;
    long long int next_run;
    enum port_role role;      /* The last one acted on. */
    long long int changed_at; /* Its role. */
    long long int cleared_at; /* Its rules. */
    struct view_port entry;   /* In the record, for ROLE_LINK and ROLE_LAN. */
    size_t n_held;

    /* ROLE_LINK. */
    bool in_tree;
    long long int flood_until; /* Floods go on briefly after 'in_tree' ends. */
    uint32_t n_routes;         /* That leave here. */
    uint64_t kbps;             /* Theirs, and what has been promised. */
    struct traffic rx, tx;
    struct route *victim; /* While one of its flows is being picked to move. */
    uint64_t tickets;

    /* ROLE_LAN. */
    bool was_lan; /* Since it came up.  A silent attachment may still forward.
                   */
    bool active;
    bool cleared;              /* It is spare, and its rules are gone. */
    long long int activate_at; /* Or 0. */
    uint64_t taught;           /* The signature that bridges know about. */
    long long int next_stray;  /* Frames on a spare are ignored until then. */
    int lessons;               /* Left to give. */
    long long int teach_at;    /* Or 0. */
};

/* Call this first in each event. */
void fabric_set_time(struct fabric *, long long int now);

/* Brings the graph, and all that depends on it, up to date.  A large graph is
 * recomputed only so often, unless 'force'. */
void fabric_sync(struct fabric *, bool force);

/* Returns a node for a switch that a message or a row names, or NULL. */
struct graph_node *fabric_add_node(struct fabric *, struct view_id);

uint64_t fabric_random(struct fabric *);

static inline void
fabric_wake_at(struct fabric *fabric, long long int when)
{
    fabric->deadline = MIN(fabric->deadline, when);
}

/* Moves 'timer' forward to 'when', if that is sooner. */
static inline void
fabric_schedule(struct fabric *fabric, long long int *timer,
                long long int when)
{
    *timer = MIN(*timer, when);
    fabric_wake_at(fabric, *timer);
}

/* Returns true if 'when' has come, and otherwise arranges to run then. */
static inline bool
fabric_is_due(struct fabric *fabric, long long int when)
{
    if (when > fabric->now) {
        fabric_wake_at(fabric, when);
    }
    return when <= fabric->now;
}

static inline bool
same_island(const struct graph_node *a, const struct graph_node *b)
{
    return a == b || (a->island == b->island && a->island != UINT32_MAX);
}

#endif /* fabric/state.h */
