/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/explain.h"

#include "compose/walk.h"
#include "flow.h"
#include "openvswitch/dynamic-string.h"

struct tracer {
    struct walk walk;
    const struct members *members;
    composer_visitor *visit;
    void *aux;
};

static const struct edit unedited;

void
explain_step(struct composer_step step, const struct edit *input,
             const struct module_verdict *verdict, composer_visitor *visit,
             void *aux)
{
    struct ds input_text = DS_EMPTY_INITIALIZER;
    struct ds text = DS_EMPTY_INITIALIZER;

    edit_format(input, &input_text);
    ds_chomp(&input_text, ',');
    if (verdict) {
        verdict_format(verdict, &text);
    } else {
        ds_put_cstr(&text, "not known");
    }
    step.input = ds_cstr(&input_text);
    step.verdict = ds_cstr(&text);
    visit(&step, aux);
    ds_destroy(&input_text);
    ds_destroy(&text);
}

static enum walk_answer
predict_call(struct walk *walk, const struct spec_node *call,
             const struct edit *input, bool may_ask,
             struct module_verdict *verdict)
{
    struct tracer *tracer = CONTAINER_OF(walk, struct tracer, walk);
    const struct member *member = tracer->members->at[call->module];
    const struct spec_module *module = member->module;
    struct trace trace = {.n = 0};
    struct pipeline pipeline =
        member_pipeline(member, walk->flow, input, &walk->wc, &trace);
    struct composer_step step = {.module = module->id, .source = "rule"};
    enum walk_answer answer = WALK_ANSWERED;

    pipeline_run_tables(&pipeline);
    if (!member_must_be_asked(member, &pipeline, may_ask)) {
        verdict_assign(verdict, &pipeline.verdict);
        member_interpret(member, call, verdict);
    } else if (member->state != MEMBER_UP) {
        step.source = "failure";
        verdict->drop = !module->fails_open && !module->copy_only;
        answer = verdict->drop ? WALK_BLOCKED : WALK_ANSWERED;
    } else if (module->copy_only) {
        step.source = "copy";
    } else {
        step.source = "would be asked";
        answer = WALK_PENDING;
    }
    explain_step(step, input, answer == WALK_PENDING ? NULL : verdict,
                 tracer->visit, tracer->aux);
    verdict_clear(&pipeline.verdict);
    trace_destroy(&trace);
    return answer;
}

void
explain_flow(const struct members *members, const struct flow *flow,
             composer_visitor *visit, void *aux)
{
    struct tracer tracer = {
        .walk.spec = members->spec,
        .walk.dpid = members->real->dpid,
        .walk.flow = flow,
        .walk.call = predict_call,
        .members = members,
        .visit = visit,
        .aux = aux,
    };
    struct module_verdict result = {.drop = false};
    bool known = walk_run(&tracer.walk, &result);

    explain_step((struct composer_step){.source = "result"}, &unedited,
                 known ? &result : NULL, visit, aux);
    verdict_clear(&result);
}
