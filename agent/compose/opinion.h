#ifndef DAIM_COMPOSE_OPINION_H
#define DAIM_COMPOSE_OPINION_H 1

/* What a module, or a part of a composition, wants done with one packet, and
 * the ways to combine two such opinions.  All zeros is no opinion.
 *
 * Edits are relative to the packet that the module or the part was given. */

#include "compose/edit.h"
#include "compose/spec.h"

#define OPINION_MAX_COPIES 4096

struct copy {
    struct edit edit;
    ofp_port_t port;
};

struct opinion {
    bool drop;           /* If so, the rest is empty. */
    struct edit rewrite; /* What a later stage sees. */
    struct copy *copies; /* The outputs.  No two are equal. */
    size_t n_copies;
};

/* Frees what 'opinion' holds, which leaves no opinion. */
void opinion_clear(struct opinion *opinion);
void opinion_set_drop(struct opinion *);
void opinion_assign(struct opinion *, const struct opinion *source);

bool opinion_is_empty(const struct opinion *);
bool opinion_floods(const struct opinion *);

void opinion_add_copy(struct opinion *, const struct edit *, ofp_port_t);

/* Adds the copies and the rewrite of 'other', or its drop if there is nothing
 * else. */
void opinion_unite(struct opinion *, const struct opinion *other);

/* Takes out the copies that 'sent' already covers. */
void opinion_subtract(struct opinion *, const struct opinion *sent);

/* Sequential composition: 'later' saw the packet as 'opinion' rewrote it. */
void opinion_append(struct opinion *opinion, const struct opinion *later);

/* Parallel composition. */

bool opinion_contradicts(const struct opinion *, const struct opinion *);

/* Merges 'other' into 'opinion', which has the higher priority.  The caller
 * deals with vetoes and with conflicts under POLICY_DISCARD. */
void opinion_merge(struct opinion *opinion, const struct opinion *other,
                   enum spec_policy);

/* Leaves one of any copies of 'flow' that would come out the same, and orders
 * them for opinion_put_actions().  Adds what it consults to 'wc'. */
void opinion_simplify(struct opinion *, const struct flow *flow,
                      struct flow_wildcards *wc);

/* Appends the actions that carry out 'opinion' on packets that agree with
 * 'flow' in 'wc', which this may add to. */
void opinion_put_actions(const struct opinion *opinion,
                         const struct flow *flow, bool of10,
                         struct flow_wildcards *wc, struct ofpbuf *ofpacts);

void opinion_format(const struct opinion *, struct ds *);

#endif /* compose/opinion.h */
