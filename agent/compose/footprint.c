#include <config.h>

#include "compose/footprint.h"

#include "flow.h"
#include "util.h"

/* The bucket for footprints that are too wide to hash under a view's mask. */
#define WIDE_HASH 0

void
footprint_index_init(struct footprint_index *index)
{
    ovs_list_init(&index->all);
    index->n_views = 0;
}

void
footprint_index_destroy(struct footprint_index *index)
{
    ovs_assert(ovs_list_is_empty(&index->all));
    for (size_t i = 0; i < index->n_views; i++) {
        hmap_destroy(&index->views[i]->footprints);
        free(index->views[i]);
    }
}

static uint32_t
view_hash(const struct footprint_view *view, const struct match *match)
{
    return flow_wildcards_has_extra(&match->wc, &view->mask)
               ? WIDE_HASH
               : flow_hash_in_wildcards(&match->flow, &view->mask, 0);
}

static void
link_into_view(struct footprint *footprint, size_t i,
               const struct match *match)
{
    struct footprint_view *view = footprint->index->views[i];

    footprint->links[i].footprint = footprint;
    hmap_insert(&view->footprints, &footprint->links[i].node,
                view_hash(view, match));
}

void
footprint_init(struct footprint *footprint, struct footprint_index *index,
               struct footprint_owner *owner, const struct match *match,
               int priority)
{
    footprint->owner = owner;
    footprint->priority = priority;
    footprint->index = index;
    minimatch_init(&footprint->match, match);
    ovs_list_push_back(&index->all, &footprint->node);
    for (size_t i = 0; i < index->n_views; i++) {
        link_into_view(footprint, i, match);
    }
}

void
footprint_destroy(struct footprint *footprint)
{
    struct footprint_index *index = footprint->index;

    for (size_t i = 0; i < index->n_views; i++) {
        hmap_remove(&index->views[i]->footprints, &footprint->links[i].node);
    }
    ovs_list_remove(&footprint->node);
    minimatch_destroy(&footprint->match);
}

void
footprint_owner_spoil(struct footprint_owner *owner)
{
    if (!owner->spoiled) {
        owner->spoiled = true;
        ovs_list_push_back(owner->spoiled_list, &owner->node);
    }
}

static struct footprint_view *
get_view(struct footprint_index *index, const struct flow_wildcards *mask)
{
    for (size_t i = 0; i < index->n_views; i++) {
        if (flow_wildcards_equal(&index->views[i]->mask, mask)) {
            return index->views[i];
        }
    }

    /* Rules added at start-up would use up the views for nothing. */
    if (index->n_views == FOOTPRINT_VIEWS || ovs_list_is_short(&index->all)) {
        return NULL;
    }

    struct footprint_view *view = xmalloc(sizeof *view);
    view->mask = *mask;
    hmap_init(&view->footprints);
    index->views[index->n_views++] = view;

    struct footprint *footprint;
    LIST_FOR_EACH (footprint, node, &index->all) {
        struct match match;

        minimatch_expand(&footprint->match, &match);
        link_into_view(footprint, index->n_views - 1, &match);
    }
    return view;
}

static void
spoil_if_overlapped(struct footprint *footprint, const struct match *rule,
                    int priority)
{
    if (priority < footprint->priority) {
        return;
    }

    const uint64_t *value = miniflow_get_values(footprint->match.flow);
    const uint64_t *mask = miniflow_get_values(&footprint->match.mask->masks);
    size_t i;

    FLOWMAP_FOR_EACH_INDEX (i, footprint->match.flow->map) {
        if ((*value++ ^ flow_u64_value(&rule->flow, i)) & *mask++
            & flow_u64_value(&rule->wc.masks, i)) {
            return;
        }
    }
    footprint_owner_spoil(footprint->owner);
}

void
footprint_index_spoil(struct footprint_index *index,
                      const struct minimatch *minimatch, int priority)
{
    struct match rule;
    minimatch_expand(minimatch, &rule);

    struct footprint_view *view = get_view(index, &rule.wc);
    if (view) {
        const uint32_t hashes[] = {view_hash(view, &rule), WIDE_HASH};
        struct footprint_link *link;

        for (size_t i = 0; i < ARRAY_SIZE(hashes); i++) {
            HMAP_FOR_EACH_WITH_HASH (link, node, hashes[i],
                                     &view->footprints) {
                spoil_if_overlapped(link->footprint, &rule, priority);
            }
        }
    } else {
        struct footprint *footprint;

        LIST_FOR_EACH (footprint, node, &index->all) {
            spoil_if_overlapped(footprint, &rule, priority);
        }
    }
}
