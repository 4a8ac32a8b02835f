#include <config.h>

#include "compose/opinion.h"

#include "flow.h"
#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofp-port.h"
#include "util.h"

void
opinion_clear(struct opinion *opinion)
{
    free(opinion->copies);
    memset(opinion, 0, sizeof *opinion);
}

void
opinion_set_drop(struct opinion *opinion)
{
    opinion_clear(opinion);
    opinion->drop = true;
}

void
opinion_assign(struct opinion *opinion, const struct opinion *source)
{
    opinion_clear(opinion);
    opinion_unite(opinion, source);
}

bool
opinion_is_empty(const struct opinion *opinion)
{
    return !opinion->drop && !opinion->n_copies && !opinion->rewrite.fields;
}

static bool
has_port(const struct opinion *opinion, ofp_port_t port)
{
    for (size_t i = 0; i < opinion->n_copies; i++) {
        if (opinion->copies[i].port == port) {
            return true;
        }
    }
    return false;
}

bool
opinion_floods(const struct opinion *opinion)
{
    return has_port(opinion, OFPP_FLOOD) || has_port(opinion, OFPP_ALL);
}

/* True if an output to 'wide' includes one to 'narrow'. */
static bool
port_covers(ofp_port_t wide, ofp_port_t narrow)
{
    bool is_physical = ofp_to_u16(narrow) < ofp_to_u16(OFPP_MAX);

    return wide == narrow || (wide == OFPP_FLOOD && is_physical)
           || (wide == OFPP_ALL && (is_physical || narrow == OFPP_FLOOD));
}

static bool
has_copy_covering(const struct opinion *opinion, const struct edit *edit,
                  ofp_port_t port)
{
    for (size_t i = 0; i < opinion->n_copies; i++) {
        const struct copy *copy = &opinion->copies[i];

        if (port_covers(copy->port, port)
            && !memcmp(&copy->edit, edit, sizeof *edit)) {
            return true;
        }
    }
    return false;
}

void
opinion_add_copy(struct opinion *opinion, const struct edit *edit,
                 ofp_port_t port)
{
    size_t n = opinion->n_copies;

    if (n < OPINION_MAX_COPIES && !has_copy_covering(opinion, edit, port)) {
        if (!n || IS_POW2(n)) {
            opinion->copies =
                xrealloc(opinion->copies, MAX(2 * n, 1) * sizeof(struct copy));
        }
        opinion->copies[opinion->n_copies++] = (struct copy){*edit, port};
        opinion->drop = false;
    }
}

void
opinion_unite(struct opinion *opinion, const struct opinion *other)
{
    for (size_t i = 0; i < other->n_copies; i++) {
        opinion_add_copy(opinion, &other->copies[i].edit,
                         other->copies[i].port);
    }
    edit_complete(&opinion->rewrite, &other->rewrite);
    opinion->drop = (opinion->drop || other->drop) && !opinion->n_copies
                    && !opinion->rewrite.fields;
}

void
opinion_subtract(struct opinion *opinion, const struct opinion *sent)
{
    size_t n = 0;

    for (size_t i = 0; i < opinion->n_copies; i++) {
        const struct copy *copy = &opinion->copies[i];

        if (!has_copy_covering(sent, &copy->edit, copy->port)) {
            opinion->copies[n++] = *copy;
        }
    }
    opinion->n_copies = n;
}

void
opinion_append(struct opinion *opinion, const struct opinion *later)
{
    if (later->drop) {
        opinion_set_drop(opinion);
        return;
    }

    if (later->n_copies) {
        opinion->n_copies = 0;
        for (size_t i = 0; i < later->n_copies; i++) {
            struct edit edit = opinion->rewrite;

            edit_append(&edit, &later->copies[i].edit);
            opinion_add_copy(opinion, &edit, later->copies[i].port);
        }
    } else {
        for (size_t i = 0; i < opinion->n_copies; i++) {
            edit_append(&opinion->copies[i].edit, &later->rewrite);
        }
    }
    edit_append(&opinion->rewrite, &later->rewrite);
}

static bool
ports_within(const struct opinion *a, const struct opinion *b)
{
    for (size_t i = 0; i < a->n_copies; i++) {
        if (!has_port(b, a->copies[i].port)) {
            return false;
        }
    }
    return true;
}

/* The edit that 'opinion' wants for a copy that goes to 'port'. */
static const struct edit *
edit_for_port(const struct opinion *opinion, ofp_port_t port)
{
    for (size_t i = 0; i < opinion->n_copies; i++) {
        if (opinion->copies[i].port == port) {
            return &opinion->copies[i].edit;
        }
    }
    return &opinion->rewrite;
}

static bool
copies_contradict(const struct opinion *a, const struct opinion *b)
{
    for (size_t i = 0; i < a->n_copies; i++) {
        const struct copy *copy = &a->copies[i];

        if (!has_copy_covering(b, &copy->edit, copy->port)
            && edit_contradicts(&copy->edit, edit_for_port(b, copy->port))) {
            return true;
        }
    }
    return false;
}

bool
opinion_contradicts(const struct opinion *a, const struct opinion *b)
{
    if (opinion_is_empty(a) || opinion_is_empty(b)) {
        return false;
    } else if (a->drop || b->drop) {
        return a->drop != b->drop;
    } else if (a->n_copies && b->n_copies
               && !(ports_within(a, b) && ports_within(b, a))) {
        return true;
    }
    return edit_contradicts(&a->rewrite, &b->rewrite)
           || copies_contradict(a, b) || copies_contradict(b, a);
}

/* Keeps the outputs of 'opinion', if it has any, and every rewrite of either
 * that the other does not contradict. */
static void
blend(struct opinion *opinion, const struct opinion *other)
{
    if (opinion->n_copies) {
        for (size_t i = 0; i < opinion->n_copies; i++) {
            struct copy *copy = &opinion->copies[i];

            if (!has_copy_covering(other, &copy->edit, copy->port)) {
                edit_complete(&copy->edit, edit_for_port(other, copy->port));
            }
        }
    } else {
        for (size_t i = 0; i < other->n_copies; i++) {
            struct edit edit = opinion->rewrite;

            edit_complete(&edit, &other->copies[i].edit);
            opinion_add_copy(opinion, &edit, other->copies[i].port);
        }
    }
    edit_complete(&opinion->rewrite, &other->rewrite);
}

void
opinion_merge(struct opinion *opinion, const struct opinion *other,
              enum spec_policy policy)
{
    if (opinion_is_empty(opinion) || opinion_is_empty(other)) {
        opinion_unite(opinion, other);
    } else if (opinion->drop || other->drop) {
        if (policy == POLICY_PASS) {
            opinion_unite(opinion, other);
        }
    } else if (policy == POLICY_PASS && opinion->n_copies && other->n_copies) {
        opinion_unite(opinion, other);
    } else if (policy != POLICY_PRIORITY
               || !opinion_contradicts(opinion, other)) {
        blend(opinion, other);
    }
}

void
opinion_simplify(struct opinion *opinion, const struct flow *flow,
                 struct flow_wildcards *wc)
{
    struct copy *copies = opinion->copies;

    for (size_t i = opinion->n_copies; i-- > 0;) {
        for (size_t j = 0; j < opinion->n_copies; j++) {
            if (j != i && port_covers(copies[j].port, copies[i].port)
                && edit_has_same_effect(&copies[i].edit, &copies[j].edit, flow,
                                        wc)) {
                memmove(&copies[i], &copies[i + 1],
                        (--opinion->n_copies - i) * sizeof *copies);
                break;
            }
        }
    }

    /* An insertion sort, because it is stable. */
    for (size_t i = 1; i < opinion->n_copies; i++) {
        struct copy copy = copies[i];
        int rank = edit_rank(&copy.edit);
        size_t j = i;

        for (; j && edit_rank(&copies[j - 1].edit) > rank; j--) {
            copies[j] = copies[j - 1];
        }
        copies[j] = copy;
    }
}

void
opinion_put_actions(const struct opinion *opinion, const struct flow *flow,
                    bool of10, struct flow_wildcards *wc,
                    struct ofpbuf *ofpacts)
{
    static const struct edit unchanged;
    const struct edit *previous = &unchanged;

    for (size_t i = 0; i < opinion->n_copies; i++) {
        const struct copy *copy = &opinion->copies[i];

        edit_put_actions(previous, &copy->edit, copy->port, flow, of10, wc,
                         ofpacts);
        previous = &copy->edit;
    }
}

void
opinion_format(const struct opinion *opinion, struct ds *s)
{
    if (opinion->drop || opinion_is_empty(opinion)) {
        ds_put_cstr(s, opinion->drop ? "drop" : "no opinion");
    } else if (!opinion->n_copies) {
        edit_format(&opinion->rewrite, s);
        ds_put_cstr(s, "go on");
    }
    for (size_t i = 0; i < opinion->n_copies; i++) {
        ds_put_cstr(s, i ? "; " : "");
        edit_format(&opinion->copies[i].edit, s);
        ds_put_cstr(s, "output:");
        ofputil_format_port(opinion->copies[i].port, NULL, s);
    }
}
