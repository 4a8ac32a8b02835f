/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/commands.h"

#include "compose/installed.h"
#include "controllers/composition.h"
#include "lib/control.h"
#include "lib/metrics.h"
#include "controllers/virtual-switch.h"
#include "openvswitch/json.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "lib/settings.h"
#include "unixctl.h"

VLOG_DEFINE_THIS_MODULE(composition_commands);

/* One module, over all switches. */
struct summary {
    struct member_counters counters;
    size_t n_links;
    size_t n_up;
    size_t n_stalled;
    size_t n_outdated; /* Not zero while an earlier target serves. */
    size_t n_rules;
    const char *error;
};

static struct summary
summarize(const struct composition *composition, size_t module)
{
    const struct module_record *record = composition->set.records[module];
    struct summary sum = {.counters = record->retired};
    const struct composition_site *site;

    LIST_FOR_EACH (site, node, &composition->sites) {
        if (!site->sw) {
            continue;
        }

        const struct module_link *link =
            composed_switch_link(site->sw, module, LINK_SERVING);
        const struct module_link *incoming =
            composed_switch_link(site->sw, module, LINK_INCOMING);
        const struct member *member =
            composer_member(composed_switch_composer(site->sw), record->id);

        member_counters_add(&sum.counters, member_counters(member));
        sum.n_rules += vtables_count(member_tables(member));
        sum.n_stalled += member_is_stalled(member);
        if (link) {
            sum.n_links++;
            sum.n_up += virtual_switch_is_up(link->vswitch);
            sum.error = link->error ? link->error : sum.error;
            sum.n_outdated +=
                link->target
                && !nullable_string_is_equal(link->target, record->target);
        }
        if (incoming) {
            sum.n_outdated++;
            sum.error = incoming->error ? incoming->error : sum.error;
        }
    }
    return sum;
}

static const char *
describe_target(const struct composition *composition,
                const struct module_record *record)
{
    if (!strcmp(record->id, SPEC_FABRIC_ID)) {
        return "built in";
    } else if (record->target) {
        return record->target;
    }
    return composition->netide ? "netide" : NULL;
}

static const char *
describe_state(const struct summary *sum)
{
    if (sum->n_outdated && sum->n_up) {
        return "changing";
    } else if (sum->error) {
        return "down";
    } else if (sum->n_stalled) {
        return "stalled";
    } else if (sum->n_up < sum->n_links) {
        return "connecting";
    }
    return sum->n_links ? "up" : "idle";
}

static struct json *
show_module(const struct composition *composition, size_t module)
{
    const struct module_record *record = composition->set.records[module];
    const char *target = describe_target(composition, record);
    struct summary sum = summarize(composition, module);
    const struct member_counters *c = &sum.counters;
    struct json *json = json_object_create();

    if (!target) {
        sum.error = "it has no --module, and there is no --netide";
    }
    json_put_text(json, "id", record->id);
    json_put_text(json, "state", describe_state(&sum));
    json_put_text(json, "target", target);
    json_put_integer(json, "switches", sum.n_up);
    json_put_integer(json, "rules", sum.n_rules);
    json_put_integer(json, "events", c->events);
    json_put_integer(json, "latency_us",
                     c->answers ? c->latency / c->answers : 0);
    json_put_integer(json, "slowest_us", c->slowest);
    json_put_integer(json, "timeouts", c->timeouts);
    json_put_integer(json, "failures", c->failures);
    json_put_integer(json, "replayed", c->replayed);
    json_put_integer(json, "conflicts", c->conflicts);
    json_put_integer(json, "unopposed", c->unopposed);
    json_put_integer(json, "refused", record->n_refused);
    if (sum.error) {
        json_put_text(json, "error", sum.error);
    }
    return json;
}

void
composition_show(const struct composition *composition, struct json *object)
{
    const struct spec *spec = composition->set.spec;

    if (spec) {
        struct json *errors = json_array_create_empty();

        for (size_t i = 0; i < spec->n_modules; i++) {
            const char *error = summarize(composition, i).error;

            if (error) {
                char *text = xasprintf("%s: %s", spec->modules[i].id, error);

                json_array_add(errors,
                               json_string_create_nocopy(text_to_utf8(text)));
                free(text);
            }
        }
        json_object_put(object, "module_errors", errors);
    }
}

static void
show_modules(struct unixctl_conn *conn, int argc, const char *argv[],
             void *composition_)
{
    struct composition *composition = composition_;

    if (argc > 1 && strcmp(argv[1], "reload") != 0) {
        control_reply_error(conn, "usage: modules [reload]");
        return;
    } else if (argc > 1 && !composition->settings->compose) {
        control_reply_error(conn, "there is no --compose file to reload");
        return;
    } else if (argc > 1 && composition_configure(composition, true)) {
        VLOG_ERR("%s; nothing has changed", composition->error);
        control_reply_error(conn, "%s; nothing has changed",
                            composition->error);
        return;
    }

    const struct spec *spec = composition->set.spec;
    const struct composition_site *site;
    struct json *modules = json_array_create_empty();
    struct json *json = json_object_create();

    for (size_t i = 0; spec && i < spec->n_modules; i++) {
        json_array_add(modules, show_module(composition, i));
    }
    LIST_FOR_EACH (site, node, &composition->sites) {
        if (site->sw) {
            composed_switch_refresh(site->sw);
        }
    }
    json_put_text(json, "file", composition->file_name);
    if (composition->error) {
        json_put_text(json, "error", composition->error);
    }
    json_object_put(json, "modules", modules);
    control_reply(conn, json);
}

void
composition_commands_register(struct composition *composition)
{
    unixctl_command_register("daim/modules", "[reload]", 0, 1, show_modules,
                             composition);
}

static void
module_metrics(const struct composition *composition, size_t module,
               struct metrics *metrics)
{
    const struct module_record *record = composition->set.records[module];
    struct summary sum = summarize(composition, module);
    const struct member_counters *c = &sum.counters;
    const struct {
        const char *name;
        double value;
        const char *help;
    } samples[] = {
        {"module_switches", sum.n_up, "Switches on which the module is up."},
        {"module_rules", sum.n_rules, "Rules in the module's own tables."},
        {"module_events_total", c->events, "Packets sent to the module."},
        {"module_answers_total", c->answers, "Events finished in time."},
        {"module_answer_seconds_total", c->latency / 1e6,
         "Time that those events took."},
        {"module_timeouts_total", c->timeouts, "Events not finished in time."},
        {"module_failures_total", c->failures,
         "Packets that failed open or closed for lack of the module."},
        {"module_replayed_total", c->replayed,
         "Packets that had failed, and were decided again."},
        {"module_conflicts_total", c->conflicts,
         "Packets on which the module contradicted another."},
        {"module_unopposed_total", c->unopposed,
         "Packets that went on because a forwarding module was silent."},
        {"module_messages_total", record->n_messages,
         "Messages from the module."},
        {"module_refused_total", record->n_refused,
         "Messages from the module that got an error."},
        {"module_skipped_total", record->n_skipped,
         "Messages that the module had no room for."},
    };

    for (size_t i = 0; i < ARRAY_SIZE(samples); i++) {
        metrics_add(metrics, samples[i].name, samples[i].help,
                    samples[i].value, "module", record->id, NULL);
    }
}

void
composition_metrics(const struct composition *composition,
                    struct metrics *metrics)
{
    const struct spec *spec = composition->set.spec;
    const struct composition_site *site;

    if (!spec) {
        return;
    }
    metrics_add(metrics, "composition_loads_total",
                "Times that a composition file was loaded.",
                composition->n_loads, NULL);
    for (size_t i = 0; i < spec->n_modules; i++) {
        module_metrics(composition, i, metrics);
    }
    LIST_FOR_EACH (site, node, &composition->sites) {
        if (site->sw) {
            struct composer *composer = composed_switch_composer(site->sw);
            char *dpid = xasprintf(DPID_FMT, datapath_id(site->dp));

            metrics_add(metrics, "composed_rules",
                        "Composed rules in the switch.",
                        installed_count(composer_installed(composer)), "dpid",
                        dpid, NULL);
            metrics_add(metrics, "composition_overflows_total",
                        "Packets dropped because too many waited for modules.",
                        composer_overflows(composer), "dpid", dpid, NULL);
            free(dpid);
        }
    }
}

struct tracer {
    struct json *steps;
    uint64_t dpid;
    bool predicted;
};

static void
add_step(const struct composer_step *step, void *tracer_)
{
    const struct tracer *tracer = tracer_;
    struct json *json = json_object_create();

    json_put_dpid(json, "dpid", tracer->dpid);
    json_put_text(json, "module", step->module);
    json_put_text(json, "given", *step->input ? step->input : NULL);
    json_put_text(json, "by", step->source);
    json_put_text(json, "verdict", step->verdict);
    json_put_boolean(json, "conflict", step->conflict);
    if (tracer->predicted) {
        json_put_boolean(json, "predicted", true);
    }
    json_array_add(tracer->steps, json);
}

static bool
match_address(const char *text, bool is_source, struct match *match)
{
    struct eth_addr mac;
    struct in6_addr ipv6;
    ovs_be32 ipv4;

    if (eth_addr_from_string(text, &mac)) {
        (is_source ? match_set_dl_src : match_set_dl_dst)(match, mac);
    } else if (ip_parse(text, &ipv4)) {
        match_set_dl_type(match, htons(ETH_TYPE_IP));
        (is_source ? match_set_nw_src : match_set_nw_dst)(match, ipv4);
    } else if (ipv6_parse(text, &ipv6)) {
        match_set_dl_type(match, htons(ETH_TYPE_IPV6));
        (is_source ? match_set_ipv6_src : match_set_ipv6_dst)(match, &ipv6);
    } else {
        return false;
    }
    return true;
}

static struct json *
trace_hosts(const struct composition *composition, const char *argv[2])
{
    const struct composition_site *site;
    struct match match;
    bool found = false;

    match_init_catchall(&match);
    if (!composition->set.spec || !match_address(argv[0], true, &match)
        || !match_address(argv[1], false, &match)) {
        return NULL;
    }

    struct tracer tracer = {.steps = json_array_create_empty()};
    LIST_FOR_EACH (site, node, &composition->sites) {
        tracer.dpid = datapath_id(site->dp);
        found |= site->sw
                 && composer_recall(composed_switch_composer(site->sw), &match,
                                    add_step, &tracer);
    }
    if (!found) {
        json_destroy(tracer.steps);
        return NULL;
    }
    return tracer.steps;
}

static char *
trace_match(struct composer *composer, uint64_t dpid, const char *text,
            struct json **steps)
{
    struct ofputil_flow_stats_request request;
    enum ofputil_protocol protocols;
    char *error = parse_ofp_flow_stats_request_str(&request, false, text, NULL,
                                                   NULL, &protocols);
    if (error) {
        return error;
    }

    struct tracer tracer = {json_array_create_empty(), dpid, false};
    if (!composer_recall(composer, &request.match, add_step, &tracer)) {
        tracer.predicted = true;
        composer_predict(composer, &request.match.flow, add_step, &tracer);
    }
    *steps = tracer.steps;
    return NULL;
}

char *
composition_trace(const char *argv[2], struct json **steps, void *composition_)
{
    const struct composition *composition = composition_;
    const struct composition_site *site;
    uint64_t dpid;

    *steps = NULL;
    if (!composition->set.spec || !control_parse_dpid(argv[0], &dpid)) {
        *steps = trace_hosts(composition, argv);
        return NULL;
    }
    LIST_FOR_EACH (site, node, &composition->sites) {
        if (site->sw && datapath_id(site->dp) == dpid) {
            return trace_match(composed_switch_composer(site->sw), dpid,
                               argv[1], steps);
        }
    }
    return xasprintf("this agent does not own switch " DPID_FMT, dpid);
}
