/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "controllers/composition.h"

#include "controllers/netide-socket.h"
#include "controllers/parking.h"
#include "openvswitch/ofp-msgs.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "lib/settings.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(composition);

/* Switches. */

static void
start_site(struct composition_site *site, long long int now)
{
    const struct ofp_header *oh;

    if (!site->sw && !datapath_is_held(site->dp, HOLD_STANDBY)) {
        site->sw =
            composed_switch_create(site->dp, &site->composition->set, now);
        while ((oh = parking_pop(&site->parked))) {
            composed_switch_take(site->sw, oh, now);
        }
    }
}

static void
stop_site(struct composition_site *site, long long int now)
{
    const struct module_set *set = &site->composition->set;

    if (site->sw) {
        const struct composer *composer = composed_switch_composer(site->sw);

        for (size_t i = 0; i < set->spec->n_modules; i++) {
            struct module_record *record = set->records[i];

            member_counters_add(
                &record->retired,
                member_counters(composer_member(composer, record->id)));
        }
        composed_switch_destroy(site->sw);
        site->sw = NULL;
        site->is_retiring = false;
        datapath_hold(site->dp, HOLD_FINISHING, false, now);
    }
}

static void
follow_owner(struct datapath_hook *hook, long long int now)
{
    struct composition_site *site =
        CONTAINER_OF(hook, struct composition_site, hook);

    if (datapath_is_held(site->dp, HOLD_STANDBY)) {
        ofpbuf_reinit(&site->parked, 0);
        if (site->sw && !site->is_retiring) {
            site->is_retiring = true;
            composed_switch_retire(site->sw, now);
            datapath_hold(site->dp, HOLD_FINISHING, true, now);
        }
    }
    poll_immediate_wake();
}

static bool
take_message(struct datapath_hook *hook, const struct ofp_header *oh,
             long long int now)
{
    struct composition_site *site =
        CONTAINER_OF(hook, struct composition_site, hook);
    enum ofptype type;

    if (site->is_retiring && !ofptype_decode(&type, oh)
        && type == OFPTYPE_PACKET_IN) {
        parking_add(&site->parked, oh);
        return true;
    }
    start_site(site, now);
    return site->sw && composed_switch_take(site->sw, oh, now);
}

static void
add_site(struct datapath_set_observer *observer, struct datapath *dp,
         long long int now)
{
    struct composition *composition =
        CONTAINER_OF(observer, struct composition, observer);
    struct composition_site *site, *later;

    if (!composition->set.spec) {
        return;
    }
    site = xmalloc(sizeof *site);
    *site = (struct composition_site){
        .hook.rank = RANK_UPSTREAM,
        .hook.message = take_message,
        .hook.hold_changed = follow_owner,
        .composition = composition,
        .dp = dp,
    };
    ofpbuf_init(&site->parked, 0);
    LIST_FOR_EACH (later, node, &composition->sites) {
        if (datapath_id(later->dp) > datapath_id(dp)) {
            break;
        }
    }
    ovs_list_insert(later ? &later->node : &composition->sites, &site->node);
    datapath_hold(dp, HOLD_UPSTREAM, true, now);
    datapath_add_hook(dp, &site->hook);
    poll_immediate_wake();
}

static void
destroy_site(struct composition_site *site, long long int now)
{
    stop_site(site, now);
    ofpbuf_uninit(&site->parked);
    datapath_remove_hook(&site->hook);
    ovs_list_remove(&site->node);
    free(site);
}

static void
remove_site(struct datapath_set_observer *observer, struct datapath *dp,
            long long int now)
{
    struct composition *composition =
        CONTAINER_OF(observer, struct composition, observer);
    struct composition_site *site;

    LIST_FOR_EACH_SAFE (site, node, &composition->sites) {
        if (site->dp == dp) {
            destroy_site(site, now);
        }
    }
}

/* Modules. */

/* Of several --module options for one id, the last counts. */
static const char *
find_target(const struct settings *settings, const char *id)
{
    size_t length = strlen(id);

    for (size_t i = settings->module.n; i-- > 0;) {
        const char *option = settings->module.names[i];

        if (!strncmp(option, id, length) && option[length] == '=') {
            return option + length + 1;
        }
    }
    return NULL;
}

/* Returns a message to free about the first module that cannot be reached, or
 * the first target that is for no module, or else NULL. */
static char *
check_targets(const struct settings *settings, const struct spec *spec,
              const char *file_name)
{
    for (size_t i = 0; i < settings->module.n; i++) {
        const char *option = settings->module.names[i];
        char *id = xmemdup0(option, strcspn(option, "="));
        bool known = spec_find_module(spec, id) != NULL;

        free(id);
        if (!known) {
            return xasprintf("--module=%s: %s has no such module", option,
                             file_name);
        }
    }
    for (size_t i = 0; i < spec->n_modules && !settings->netide; i++) {
        const struct spec_module *module = &spec->modules[i];

        if (module->is_called && strcmp(module->id, SPEC_FABRIC_ID) != 0
            && !find_target(settings, module->id)) {
            return xasprintf("%s:%d: module \"%s\" needs --module=%s=TARGET "
                             "or --netide",
                             file_name, module->line, module->id, module->id);
        }
    }
    return NULL;
}

char *
composition_check(const struct settings *settings)
{
    struct spec *spec;

    if (!settings->compose) {
        return xstrdup("--check needs --compose=FILE");
    }

    char *error = spec_read(settings->compose, &spec);
    if (!error && settings->module.n) {
        error = check_targets(settings, spec, settings->compose);
    }
    if (!error) {
        char *outline = spec_format(spec);

        fputs(outline, stdout);
        free(outline);
    }
    spec_destroy(spec);
    return error;
}

static struct module_record *
find_record(const struct module_set *set, const char *id)
{
    const struct spec_module *module =
        set->spec ? spec_find_module(set->spec, id) : NULL;

    return module ? set->records[module - set->spec->modules] : NULL;
}

static void
open_records(struct module_set *set, const struct module_set *old,
             const struct settings *settings)
{
    for (size_t i = 0; set->spec && i < set->spec->n_modules; i++) {
        const char *id = set->spec->modules[i].id;
        const char *target = find_target(settings, id);
        struct module_record *record = find_record(old, id);

        if (!record) {
            record = xzalloc(sizeof *record);
            record->id = xstrdup(id);
        }
        free(record->target);
        record->target = nullable_xstrdup(target);
        record->rate = settings->module_rate;
        set->records[i] = record;
    }
}

/* Frees what 'old' has and 'set' does not. */
static void
release(const struct module_set *old, const struct module_set *set)
{
    for (size_t i = 0; old->spec && i < old->spec->n_modules; i++) {
        struct module_record *record = old->records[i];

        if (find_record(set, record->id) != record) {
            free(record->id);
            free(record->target);
            free(record);
        }
    }
    if (old->spec != set->spec) {
        spec_destroy(CONST_CAST(struct spec *, old->spec));
    }
}

static void
apply(struct composition *composition, const struct spec *spec)
{
    const struct settings *settings = composition->settings;
    const struct module_set old = composition->set;
    struct module_set set = old;
    struct composition_site *site;
    long long int now = time_msec();

    set.spec = spec;
    set.asking = !strcmp(settings->ask_modules, "auto")     ? ASK_AUTO
                 : !strcmp(settings->ask_modules, "packet") ? ASK_PACKET
                                                            : ASK_CONNECTION;
    set.peer_timeout = settings->peer_timeout;
    open_records(&set, &old, settings);
    LIST_FOR_EACH_SAFE (site, node, &composition->sites) {
        if (!spec) {
            struct datapath *dp = site->dp;

            if (site->sw) {
                composed_switch_withdraw(site->sw);
            }
            destroy_site(site, now);
            datapath_hold(dp, HOLD_UPSTREAM, false, now);
        } else if (site->sw) {
            composed_switch_configure(site->sw, &set, now);
        }
    }
    composition->set = set;

    if (spec && !old.spec) {
        size_t n;
        struct datapath **list = datapath_set_list(composition->datapaths, &n);

        for (size_t i = 0; i < n; i++) {
            add_site(&composition->observer, list[i], now);
        }
        free(list);
    }
    release(&old, &set);
    poll_immediate_wake();
}

const char *
composition_configure(struct composition *composition, bool reload)
{
    const char *file_name = composition->settings->compose;
    struct spec *spec = CONST_CAST(struct spec *, composition->set.spec);

    /* An error goes with the setting that named its file. */
    if (composition->wants_other) {
        free(composition->error);
        composition->error = NULL;
    }
    composition->wants_other =
        !nullable_string_is_equal(file_name, composition->file_name);
    if (reload || composition->wants_other) {
        free(composition->error);
        spec = NULL;
        composition->error = file_name ? spec_read(file_name, &spec) : NULL;
        if (composition->error) {
            return composition->error;
        }
        composition->wants_other = false;
        free(composition->file_name);
        composition->file_name = nullable_xstrdup(file_name);
        if (spec) {
            composition->n_loads++;
            VLOG_INFO("composing as in %s", file_name);
        }
    }
    apply(composition, spec);

    char *warning =
        spec ? check_targets(composition->settings, spec, file_name) : NULL;
    if (warning) {
        VLOG_WARN("%s", warning);
        free(warning);
    }
    return NULL;
}

struct composition *
composition_create(struct datapath_set *datapaths, struct fabric *fabric,
                   const struct settings *settings)
{
    struct composition *composition = xzalloc(sizeof *composition);

    composition->observer.up = add_site;
    composition->observer.down = remove_site;
    composition->datapaths = datapaths;
    composition->settings = settings;
    composition->set.fabric = fabric;
    ovs_list_init(&composition->sites);
    datapath_set_observe(datapaths, &composition->observer);

    if (settings->netide) {
        char *error =
            netide_socket_open(settings->netide, &composition->netide);

        if (error) {
            VLOG_FATAL("%s", error);
        }
        composition->set.netide = netide_socket_server(composition->netide);
    }
    return composition;
}

void
composition_destroy(struct composition *composition)
{
    release(&composition->set, &(struct module_set){.spec = NULL});
    netide_socket_close(composition->netide);
    free(composition->file_name);
    free(composition->error);
    free(composition);
}

void
composition_take_answers(struct composition *composition)
{
    struct netide_socket *unread = composition->netide;
    struct composition_site *site;

    LIST_FOR_EACH (site, node, &composition->sites) {
        if (site->sw
            && !composer_is_idle(composed_switch_composer(site->sw))) {
            if (unread) {
                netide_socket_run(unread);
                unread = NULL;
            }
            composed_switch_run(site->sw, time_msec());
        }
    }
}

void
composition_run(struct composition *composition)
{
    struct composition_site *site;

    if (composition->netide) {
        netide_socket_run(composition->netide);
    }
    LIST_FOR_EACH (site, node, &composition->sites) {
        long long int now = time_msec();

        start_site(site, now);
        if (site->sw) {
            composed_switch_run(site->sw, now);
            if (composed_switch_is_finished(site->sw, now)) {
                stop_site(site, now);
            }
        }
    }
}

void
composition_wait(struct composition *composition)
{
    struct composition_site *site;

    LIST_FOR_EACH (site, node, &composition->sites) {
        if (site->sw) {
            composed_switch_wait(site->sw);
        }
    }
    if (composition->netide) {
        netide_socket_wait(composition->netide);
    }
}
