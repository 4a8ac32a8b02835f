/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/translator.h"

#include "controllers/composed-switch.h"
#include "controllers/upstreams.h"
#include "controllers/virtual-switch.h"
#include "lib/settings.h"
#include "openvswitch/poll-loop.h"

/* After a target has failed, before the next one is tried. */
#define RETRY_GAP 100

struct translator {
    const struct settings *settings;
    struct module_record records[2]; /* The controller's and the fabric's. */
    struct module_set set;
    struct composed_switch *sw;
    bool falls_back;

    const struct svec *targets;
    size_t next;
    long long int tried_at;
};

/* In both compositions the controller is module 0. */
static struct spec *
make_spec(bool falls_back, int echo_interval)
{
    static const char fabric[] = "<Module id='" SPEC_FABRIC_ID "'/>";
    static const char both[] =
        "<ParallelCall resolutionPolicy='priority'>"
        "<ModuleCall module='upstream' priority='1' emptyResultAction='drop'/>"
        "<ModuleCall module='" SPEC_FABRIC_ID "'/>"
        "</ParallelCall>";
    char *xml = xasprintf(
        "<CompositionSpecification><Modules>"
        "<Module id='upstream' failMode='%s' fenceTimeOut='60000' "
        "deadTimeOut='%d'/>"
        "%s</Modules><Composition>%s</Composition></CompositionSpecification>",
        falls_back ? "open" : "closed", DIV_ROUND_UP(2 * echo_interval, 1000),
        falls_back ? fabric : "", falls_back ? both : "");
    struct spec *spec;

    ovs_assert(!spec_parse("upstream", xml, strlen(xml), &spec));
    free(xml);
    return spec;
}

struct translator *
translator_create(struct datapath *dp, const char *target,
                  const struct svec *targets, struct fabric *fabric,
                  const struct settings *settings, long long int now)
{
    struct translator *t = xzalloc(sizeof *t);

    t->settings = settings;
    t->targets = targets;
    t->tried_at = now;
    for (size_t i = 0; i < ARRAY_SIZE(t->records); i++) {
        t->records[i].id = xstrdup(i ? SPEC_FABRIC_ID : "upstream");
        t->records[i].rate = settings->module_rate;
        t->set.records[i] = &t->records[i];
    }
    t->records[0].target = xstrdup(target);
    t->set.spec = make_spec(false, settings->echo_interval);
    t->set.fabric = fabric;
    t->set.peer_timeout = settings->peer_timeout;
    t->set.asking = ASK_PACKET;
    t->sw = composed_switch_create(dp, &t->set, now);
    return t;
}

void
translator_destroy(struct translator *t)
{
    if (t) {
        composed_switch_destroy(t->sw);
        spec_destroy(CONST_CAST(struct spec *, t->set.spec));
        for (size_t i = 0; i < ARRAY_SIZE(t->records); i++) {
            free(t->records[i].id);
            free(t->records[i].target);
        }
        free(t);
    }
}

bool
translator_take(struct translator *t, const struct ofp_header *oh,
                long long int now)
{
    return composed_switch_take(t->sw, oh, now);
}

bool
translator_is_up(const struct translator *t)
{
    return virtual_switch_is_up(
        composed_switch_link(t->sw, 0, LINK_SERVING)->vswitch);
}

const char *
translator_error(const struct translator *t)
{
    return composed_switch_link(t->sw, 0, LINK_SERVING)->error;
}

const char *
translator_target(const struct translator *t)
{
    return composed_switch_link(t->sw, 0, LINK_SERVING)->target;
}

static void
try_next(struct translator *t, long long int now)
{
    free(t->records[0].target);
    t->records[0].target =
        xstrdup(t->targets->names[t->next++ % t->targets->n]);
    t->tried_at = now;
    poll_immediate_wake();
}

void
translator_restart(struct translator *t, long long int now)
{
    t->next = 0;
    try_next(t, now);
}

/* Returns when to give up on the target that is being tried. */
static long long int
give_up_at(const struct translator *t)
{
    const struct module_link *link =
        composed_switch_link(t->sw, 0, LINK_INCOMING);

    link = link ? link : composed_switch_link(t->sw, 0, LINK_SERVING);
    return link->vswitch || t->targets->n == 1
               ? LLONG_MAX
               : t->tried_at
                     + (link->error
                            ? RETRY_GAP
                            : upstreams_patience(t->settings->echo_interval));
}

void
translator_withdraw(struct translator *t)
{
    composed_switch_withdraw(t->sw);
}

void
translator_retire(struct translator *t, long long int now)
{
    composed_switch_retire(t->sw, now);
}

bool
translator_is_finished(const struct translator *t, long long int now)
{
    return composed_switch_is_finished(t->sw, now);
}

void
translator_run(struct translator *t, long long int now)
{
    composed_switch_run(t->sw, now);
    if (now >= give_up_at(t)) {
        try_next(t, now);
    }

    bool falls_back =
        translator_error(t) && !strcmp(t->settings->fallback, "local");
    if (falls_back != t->falls_back) {
        const struct spec *old = t->set.spec;

        t->falls_back = falls_back;
        t->set.spec = make_spec(falls_back, t->settings->echo_interval);
        composed_switch_configure(t->sw, &t->set, now);
        spec_destroy(CONST_CAST(struct spec *, old));
    }
}

void
translator_wait(struct translator *t)
{
    composed_switch_wait(t->sw);
    poll_timer_wait_until(give_up_at(t));
}
