/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_COMPOSE_EXPLAIN_H
#define DAIM_COMPOSE_EXPLAIN_H 1

/* Tells what each module did to a packet, or would do. */

#include "compose/member.h"

struct composer_step {
    const char *module; /* NULL for the composition's result. */
    const char *source; /* Such as "rule" or "packet-out". */
    const char *input;  /* The rewrites that it was given; may be empty. */
    const char *verdict;
    bool conflict;
};

typedef void composer_visitor(const struct composer_step *, void *aux);

/* Fills in the texts of 'step', and visits it.  A null verdict is unknown. */
void explain_step(struct composer_step step, const struct edit *input,
                  const struct module_verdict *, composer_visitor *,
                  void *aux);

/* Goes by the modules' rules, without asking any module. */
void explain_flow(const struct members *, const struct flow *,
                  composer_visitor *, void *aux);

#endif /* compose/explain.h */
