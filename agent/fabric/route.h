/* Routes: what a switch does with each flow that arrives or leaves by a link.
 *
 * Inside an area a flow takes a shortest path.  Between areas it crosses the
 * fewest borders, but may go out of its way to reach any border link that
 * leads the right way: the switch where it enters an area picks the switch by
 * which it leaves, called 'via'.  Each switch picks its own next link. */

#ifndef DAIM_FABRIC_ROUTE_H
#define DAIM_FABRIC_ROUTE_H 1

#include "fabric/state.h"

/* Bits of a rule's tag.  They tell the switch's next agent which of the ports
 * were links, even if those have fallen silent since. */
#define TAG_FROM_LINK 1u
#define TAG_TO_LINK 2u

static inline uint32_t
route_tag(const struct fabric_port *in, const struct fabric_port *out)
{
    return (in->role == ROLE_LINK ? TAG_FROM_LINK : 0)
           | (out->role == ROLE_LINK ? TAG_TO_LINK : 0);
}

/* A way out that is being tried while the flow keeps to the old one. */
struct trial {
    struct fabric_port *port; /* Null if there is no trial. */
    struct view_id via;
    uint32_t attempt;
    long long int expires;
    struct path_crowding crowding;
    bool is_ours;  /* It began at this switch. */
    bool is_spare; /* The flow is not to move. */
    int retries;
};

struct sample {
    uint64_t bytes;
    long long int time; /* 0 if there is no sample. */
};

struct route {
    struct hmap_node hmap_node;
    struct fabric_port *in;
    struct rule_match match; /* Of its rule. */
    struct message_host src, dst;

    /* These add to the load of ports.  Change them only between
     * route_uncount() and route_count(). */
    struct fabric_port *out; /* Null if it has no rule. */
    struct view_id via;
    struct trial trial;
    uint32_t kbps;
    bool is_active; /* It has carried traffic lately. */

    /* Rules lead on from this port too, in case 'out' fails; or null. */
    struct fabric_port *spare;
    long long int next_spare; /* When to find one, or to renew its rules. */

    long long int installed_at;
    long long int stuck_since; /* It has had no way on; or 0. */
    bool is_released;          /* The flow has moved away. */

    struct sample samples[2]; /* Oldest first. */
    long long int used_at;
    long long int steady_at; /* It moved, and is not measured until then. */
    int n_missed;            /* Surveys that did not find its rule. */
};

struct route *route_find(const struct fabric_port *in,
                         const struct rule_match *);

/* Returns NULL if there are too many. */
struct route *route_create(struct fabric_port *in, const struct rule_match *,
                           const struct message_host *src,
                           const struct message_host *dst);
void route_destroy(struct route *);

/* Iterates over a switch's routes for one flow, whatever their 'in'.  Start
 * with a null 'previous'. */
struct route *route_next_of_flow(const struct fabric_switch *,
                                 const struct rule_match *, uint16_t vlan,
                                 const struct route *previous);

void route_uncount(struct route *);
void route_count(struct route *);

/* Whether its destination is on this switch. */
bool route_ends_here(const struct route *);

/* Whether the flow enters the area, or the fabric, at this switch. */
bool route_picks_via(const struct route *);

/* The functions below need an up-to-date graph. */

/* Whether 'via' and 'out' are among the right choices. */
bool route_is_good(const struct route *, struct view_id via,
                   const struct fabric_port *out);

/* Picks 'via' and returns a port, or NULL if there is no way on.  Takes the
 * way that the route has if 'keep' and that is good, and otherwise the least
 * loaded.  With 'crowding', takes any at random that meets its limit.
 *
 * If 'fixed_via', '*via' is not picked but given. */
struct fabric_port *route_choose(const struct route *, struct view_id *via,
                                 bool fixed_via, bool keep,
                                 const struct path_crowding *crowding);

/* Picks a link other than 'out' from which a shortest path leads on, without
 * coming back.  Returns NULL if there is none, or the flow leaves the area. */
struct fabric_port *route_choose_spare(const struct route *);

/* The switch's distance, in the terms that both ends of 'link' compare. */
uint32_t route_distance(const struct fabric_switch *, struct view_id dst,
                        struct view_id via, const struct fabric_port *link);

/* Whether a flow for 'dst' may leave 'node' by 'port' on its way to 'via'. */
bool route_leads_on(struct graph *, const struct graph_node *node,
                    const struct graph_port *port, struct graph_node *via,
                    struct graph_node *dst);

/* Load in a unit that compares links of any speed. */
static inline uint64_t
route_load(uint64_t kbps, uint64_t mbps)
{
    return kbps * 1000000 / MAX(mbps, 1);
}

#endif /* fabric/route.h */
