/* SPDX-License-Identifier: Apache-2.0 */

/* The state that the files of the fabric share.  Nothing outside this folder
 * includes it.  Each file calls only those above it here, and leaves a flag
 * for fabric_run() when one below has work to do.
 *
 * Links
 *   neighbors.c  what lies beyond a port, as far as hellos tell
 *   port.c       the ports of local switches
 * Topology
 *   lsdb.c       every switch's pages, and exchange.c, which floods them
 *   graph.c      switches and links, and paths.c, the ways through them
 * Hosts
 *   claims.c     where every host is, and hosts.c, which learns local ones
 *   multicast.c  who listens to which group
 *   pins.c       the paths of heavy flows
 * Forwarding
 *   table.c      where a frame goes: a function of all the above
 *   pipeline.c   that table as rules, which writer.c puts into the switch
 *   relearn.c    frames that show legacy bridges where hosts are
 *   forward.c    that table for one frame, with learn.c, search.c and hold.c
 *   install.c    which of the two a switch gets, and when
 * Upkeep
 *   roles.c      ports changing their roles, and lan.c, for legacy LANs
 *   meter.c      counters, and balance.c, which moves heavy flows
 *   review.c     acts on news
 * Showing
 *   report.c, trace.c and census.c for operators, view.c for the database */

#ifndef DAIM_FABRIC_STATE_H
#define DAIM_FABRIC_STATE_H 1

#include "fabric/action.h"
#include "fabric/claims.h"
#include "fabric/counters.h"
#include "fabric/graph.h"
#include "fabric/host-table.h"
#include "fabric/neighbors.h"
#include "fabric/options.h"

/* Ports with lower numbers are found without hashing. */
#define N_DIRECT_PORTS 64

/* With more switches than this, what every agent does at once has to be paced.
 */
#define LARGE_NETWORK 24

/* Milliseconds after which a switch no longer counts as new. */
#define START_TIME 5000

/* And for which a frame may wait for the page of one of its hosts. */
#define PAGE_WAIT 400

/* A pair of hosts that sends this much is worth a path of its own. */
#define HEAVY_KBPS 250

/* Bits in the tag of a flow. */
#define TAG_FLOOD 1u

struct fabric {
    struct host_table hosts;    /* Those of local switches. */
    struct fabric_port **sites; /* What a host's 'site' stands for. */
    uint16_t match_fields;
    struct fabric_config config; /* Its pointers are null. */
    size_t n_sites, allocated_sites;
    char name[VIEW_NAME_SIZE];
    char label[VIEW_NAME_SIZE];
    struct message_key key;
    uint64_t area;
    uint64_t random;

    /* The time of the event being handled, except on the tuned path. */
    long long int now;
    long long int deadline; /* Nothing is due before this. */
    long long int next_chores;
    int beat; /* Between hellos on a link that works: a multiple of TICK. */

    struct ovs_list switches;
    struct output *outputs; /* As many as any switch has ports. */
    size_t allocated_outputs;

    struct graph *graph;
    struct paths *paths;
    long long int updated_at; /* The graph. */
    long long int paced_at;   /* The last update that could have waited. */
    long long int merged_at;  /* A switch last changed islands. */
    long long int news_at;    /* The last page or record. */
    bool has_unattended;
    bool awaits_record; /* Of a switch that another has a link to. */
    bool awaits_name;   /* Of one that has had no agent since ours started. */
    bool has_remote;    /* Other agents' switches are reachable. */

    struct lsdb *lsdb;
    struct claims claims;
    struct hmap groups; /* multicast.c. */
    bool groups_changed;
    struct pin *pins; /* pins.c. */
    size_t n_pins;
    bool pins_changed;

    struct repeats *repeats;
    size_t held_bytes;
    struct ovs_list inquiries;

    /* The database. */
    bool publishing;
    struct key_queue changed_rows; /* Of hosts, by DPID and key. */
    uint64_t edges_seqno;
    struct view_port *pulled_ports;

    uint64_t counters[FABRIC_N_COUNTERS];
};

/* Traffic from a local host to a remote one, that is or may be heavy. */
struct pair {
    uint16_t vlan;
    struct eth_addr src, dst;
    uint32_t kbps;
    uint64_t bytes; /* Since 'counted_at'. */
    long long int counted_at;
    long long int heavy_at; /* When it last was, or when it was first seen. */

    /* Its pin, and the one that it is about to take or has just left.  Either
     * has no hops if it is unused. */
    struct page_pin pin, other;
    long long int other_until;
};

enum switch_mode {
    MODE_UNDECIDED, /* Until the audit.  The agent forwards, with no rules. */
    MODE_FLOWS,
    MODE_TABLES
};

struct fabric_switch {
    struct fabric *fabric;
    struct fabric_sink *sink;
    struct graph_node *node;
    struct fabric_port *direct_ports[N_DIRECT_PORTS];
    uint16_t flow_fields; /* Of the rule that answers a packet-in, or 0. */
    struct hmap ports;
    struct ovs_list list_node;
    struct switch_options options;
    uint64_t salt; /* Sets its entries in 'repeats' apart. */

    /* Until it is ready, it only listens: its pages and rules are those of its
     * previous agent. */
    bool ready;
    long long int up_since;
    bool resuming; /* Ports now being reported take their roles from 'node'. */
    bool resumed;
    bool was_running; /* It had rules, so its neighbours are not new. */
    bool had_tables;  /* Those rules name every host that it had. */
    bool yielded;     /* Another agent goes on watching its ports. */

    /* Barriers show whether it keeps up. */
    bool answers;
    int lag; /* The longest that an answer has lately taken, if it was slow. */
    long long int lagged_at;
    int delay;                   /* Likewise, of the last answer alone. */
    unsigned int n_barriers;     /* Unanswered. */
    long long int excused_until; /* Its ports' timers allow for this stall. */
    long long int asked_at;

    /* exchange.c. */
    long long int next_record; /* When to write it again, or LLONG_MAX. */
    long long int summary_at;
    bool unpublished;
    unsigned int n_packets; /* Floods since the last barrier. */

    /* hosts.c. */
    struct host_page *host_pages;
    size_t n_host_pages, first_free_page;
    struct key_queue changed_pages;
    bool has_cut_off;
    bool has_disputed; /* A host, since relearn.c last asked. */

    /* relearn.c. */
    uint64_t active_lans, members;
    bool had_lans;
    int rounds_left;
    long long int next_round;

    /* multicast.c. */
    struct hmap memberships;
    bool memberships_changed;

    /* pins.c. */
    struct pin_step *steps;
    size_t n_steps;
    uint64_t steps_hash;

    /* table.c. */
    struct hmap routes;
    long long int next_opening;  /* Of a reverse path, or LLONG_MAX. */
    long long int guarded_until; /* Floods pass through the agent. */
    long long int forming_until; /* Likewise, while a new tree takes shape. */

    /* install.c. */
    enum switch_mode mode;
    bool has_tables, auditing;
    int n_overflows; /* Of its tables. */
    struct writer *writer;
    uint64_t n_fenced;        /* Its changes that a barrier follows. */
    long long int held_until; /* At the latest, old rules stay until then. */
    bool installed;     /* The mode is in force, and old rules are gone. */
    bool table_changed; /* In anything but hosts. */
    bool relays;        /* Its rules copy floods to the agent. */
    bool has_claims;    /* As its rules have it. */
    struct key_queue changed_hosts;

    /* forward.c. */
    struct ovs_list held;        /* Frames. */
    long long int flooded_until; /* Flows may flood. */
    size_t n_link_flows;         /* At least as many as use links. */

    /* meter.c and balance.c. */
    bool needs_survey; /* Of its flows. */
    struct pair *pairs;
    size_t n_pairs;
    struct meter *meter;
    long long int next_balance;

    /* inquiry.c: what the next survey is to answer, unless its id is 0. */
    struct message_question question;
    struct message_answer *answer;
};

struct fabric_port {
    /* What the tuned path reads. */
    struct fabric_switch *sw;
    bool is_edge; /* Known to lead to hosts, and to be safe to use. */
    uint16_t site;
    ofp_port_t number;
    struct port_vlans vlans;

    struct hmap_node hmap_node;
    char *name;
    bool up, host_only, no_flood, all_groups, all_reports;
    uint32_t mbps;

    struct neighbors neighbors;
    long long int next_run;
    enum port_role role;        /* The last one acted on. */
    long long int changed_at;   /* Its role. */
    struct record_port entry;   /* In the switch's record; owns nothing. */
    bool in_graph;              /* As a link, when that was last updated. */
    long long int closed_until; /* A link carries only messages; or 0. */
    bool warned;                /* Of being blocked. */
    bool reflects;              /* LAN pings, by a flow. */
    bool was_edge; /* By the rules that a previous agent left, while they last.
                    */
    size_t n_held;

    struct key_queue to_send; /* Pages, by node index and number. */
    long long int next_send;
    bool wants_summary; /* Because that neighbour had this digest. */
    struct view_id far_id;
    uint64_t far_digest;

    size_t n_claims, n_memberships;
    bool has_listener;        /* Scratch space for table_flood(). */
    long long int busy_until; /* A token bucket of packet-ins. */
    long long int muted_until;

    /* Signs that it leads to a switch that hellos cannot find. */
    long long int stranger_until, looped_until;
    long long int probed_at, echoes_until;
    uint64_t stray_source; /* The host of the last stray frame, or 0. */

    /* meter.c. */
    struct traffic rx, tx;
    uint64_t n_sent; /* Messages, of those in 'tx'. */
    long long int counted_at;
    uint32_t kbps;    /* Leaving. */
    uint32_t n_flows; /* Flows or pins that lead here. */
    uint32_t n_surveyed;
    uint32_t told_kbps, told_flows; /* To the database and the Rooter. */

    /* ROLE_LAN. */
    bool active;
    long long int activate_at; /* Or 0. */
    long long int rival_until; /* Another attachment may be active too. */
    bool has_been_lan;         /* At any time. */

    /* It has lost the other attachments and heard no host since, so its cable
     * may be dead.  Mended while no agent watches, that would close a loop, so
     * its floods come from the agent and stop with it. */
    bool is_unproven;

    /* LLONG_MAX if the last rules that left any port out of floods left out
     * this one.  Otherwise, when they stopped doing so. */
    long long int relayed_until;
};

/* SplitMix64: seeded, so that a simulation can be repeated. */
static inline uint64_t
fabric_random(struct fabric *fabric)
{
    uint64_t x = fabric->random += UINT64_C(0x9e3779b97f4a7c15);

    x = (x ^ x >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ x >> 27) * UINT64_C(0x94d049bb133111eb);
    return x ^ x >> 31;
}

static inline void
fabric_wake_at(struct fabric *fabric, long long int when)
{
    fabric->deadline = MIN(fabric->deadline, when);
}

static inline void
fabric_wake(struct fabric *fabric)
{
    fabric_wake_at(fabric, fabric->now);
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

/* The first tick that is at least 'ms' away, give or take a little. */
static inline long long int
fabric_tick_after(const struct fabric *fabric, long long int ms)
{
    return ROUND_UP(fabric->now + MAX(ms - TICK / 4, 1), TICK);
}

/* For what repeats every 'ms' while nothing happens. */
static inline long long int
fabric_next_beat(const struct fabric *fabric, int ms)
{
    int interval = ROUND_UP(ms, fabric->beat);

    return ROUND_UP(fabric->now + 1, interval);
}

/* Something other than a host has changed in the switch's table. */
static inline void
switch_changed(struct fabric_switch *sw)
{
    sw->table_changed = true;
    fabric_wake(sw->fabric);
}

#endif /* fabric/state.h */
