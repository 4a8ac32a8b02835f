#ifndef DAIM_COMPOSE_FOOTPRINT_H
#define DAIM_COMPOSE_FOOTPRINT_H 1

/* Finds the installed rules that a change to a module's table makes wrong.
 *
 * An installed rule leaves a footprint in each table that was looked up to
 * derive it: its match, as the packets looked in that table.  A new rule
 * spoils the footprints that it overlaps, unless they hit a higher priority.
 *
 * A module's rules mostly share a few masks, so an index hashes its footprints
 * under each of the first few that it meets.  Adding a rule then costs O(1)
 * for the footprints that are at least as narrow, and O(n) for the rest. */

#include "openvswitch/hmap.h"
#include "openvswitch/list.h"
#include "openvswitch/match.h"

#define FOOTPRINT_VIEWS 4

struct footprint_owner {
    struct ovs_list *spoiled_list; /* The owner joins this when spoiled. */
    struct ovs_list node;
    bool spoiled;
};

struct footprint {
    struct footprint_owner *owner;
    struct minimatch match;
    int priority; /* Of the rule that it hit, or -1. */

    struct footprint_index *index;
    struct ovs_list node;
    struct footprint_link {
        struct hmap_node node;
        struct footprint *footprint;
    } links[FOOTPRINT_VIEWS];
};

struct footprint_index {
    struct ovs_list all;
    struct footprint_view {
        struct flow_wildcards mask;
        struct hmap footprints;
    } * views[FOOTPRINT_VIEWS];
    size_t n_views;
};

void footprint_index_init(struct footprint_index *);

/* The index must be empty. */
void footprint_index_destroy(struct footprint_index *);

/* Spoils the owners that a new rule may take packets from. */
void footprint_index_spoil(struct footprint_index *, const struct minimatch *,
                           int priority);

void footprint_init(struct footprint *, struct footprint_index *,
                    struct footprint_owner *, const struct match *,
                    int priority);
void footprint_destroy(struct footprint *);

void footprint_owner_spoil(struct footprint_owner *);

#endif /* compose/footprint.h */
