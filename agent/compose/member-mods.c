/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "compose/member-mods.h"

#include "compose/actions.h"
#include "compose/groups.h"
#include "compose/installed.h"
#include "compose/meters.h"
#include "openvswitch/ofp-actions.h"
#include "util.h"

static void
finish_change(struct member *member, long long int now)
{
    if (member->all) {
        installed_run(member->all->installed, now);
    }
}

enum ofperr
member_flow_mod(struct member *member, const struct ofputil_flow_mod *fm,
                long long int now, struct ds *why)
{
    bool deletes =
        fm->command == OFPFC_DELETE || fm->command == OFPFC_DELETE_STRICT;
    enum ofperr error =
        deletes ? 0
                : actions_check(fm->ofpacts, fm->ofpacts_len, IN_RULE,
                                &member->groups, &member->meters, why);

    if (!error) {
        error = vtables_modify(member->vtables, fm, now);
    } else if (vtables_modifies_nothing(member->vtables, fm)) {
        return 0;
    }
    member->forwards |=
        !error && !deletes && actions_forward(fm->ofpacts, fm->ofpacts_len);
    finish_change(member, now);
    return error;
}

/* A group or a meter may have been all that kept a rule from the switch. */
static void
finish_resource_change(struct member *member, long long int now)
{
    if (member->all) {
        installed_note_change(member->all->installed);
    }
    finish_change(member, now);
}

/* Returns the id of the one of 'all' that 'a' names, or else UINT32_MAX. */
static uint32_t
named_id(const struct ofpact *a, const struct resources *all)
{
    if (all->kind == RESOURCE_GROUP) {
        return a->type == OFPACT_GROUP ? ofpact_get_GROUP(a)->group_id
                                       : UINT32_MAX;
    }
    return a->type == OFPACT_METER ? ofpact_get_METER(a)->meter_id
                                   : UINT32_MAX;
}

static bool
names_a_missing_one(const struct module_rule *rule, void *all)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, rule->ofpacts, rule->ofpacts_len) {
        uint32_t id = named_id(a, all);

        if (id != UINT32_MAX && !resources_find(all, id)) {
            return true;
        }
    }
    return false;
}

enum ofperr
member_group_mod(struct member *member, const struct ofputil_group_mod *gm,
                 long long int now, struct ds *why)
{
    size_t n_before = hmap_count(&member->groups.by_id);
    const struct ofputil_bucket *bucket;
    enum ofperr error = 0;

    LIST_FOR_EACH (bucket, list_node, &gm->buckets) {
        if (!error && gm->command != OFPGC11_DELETE) {
            error =
                actions_check(bucket->ofpacts, bucket->ofpacts_len, IN_BUCKET,
                              &member->groups, &member->meters, why);
        }
    }
    error = error ? error : groups_modify(&member->groups, gm, now);
    if (hmap_count(&member->groups.by_id) < n_before) {
        vtables_remove_if(member->vtables, names_a_missing_one,
                          &member->groups, OFPRR_GROUP_DELETE, now);
    }
    finish_resource_change(member, now);
    return error;
}

enum ofperr
member_meter_mod(struct member *member, const struct ofputil_meter_mod *mm,
                 long long int now)
{
    size_t n_before = hmap_count(&member->meters.by_id);
    enum ofperr error = meters_modify(&member->meters, mm, now);

    if (hmap_count(&member->meters.by_id) < n_before) {
        vtables_remove_if(member->vtables, names_a_missing_one,
                          &member->meters, OFPRR_METER_DELETE, now);
    }
    finish_resource_change(member, now);
    return error;
}

enum ofperr
member_table_mod(struct member *member, const struct ofputil_table_mod *tm,
                 long long int now)
{
    if (tm->table_id >= VTABLES_TABLES && tm->table_id != OFPTT_ALL) {
        return OFPERR_OFPTMFC_BAD_TABLE;
    } else if (tm->eviction == OFPUTIL_TABLE_EVICTION_ON
               || tm->vacancy == OFPUTIL_TABLE_VACANCY_ON) {
        return OFPERR_OFPTMFC_BAD_CONFIG;
    } else if (tm->miss == OFPUTIL_TABLE_MISS_DEFAULT) {
        return 0;
    }

    for (int i = 0; i < VTABLES_TABLES; i++) {
        if (tm->table_id == i || tm->table_id == OFPTT_ALL) {
            vtables_set_miss(member->vtables, i, tm->miss);
        }
    }
    member_report_item(member, ITEM_MISSES, member->vtables, false);
    installed_invalidate_all(member->all->installed);
    finish_change(member, now);
    return 0;
}

/* Rehearsals. */

struct rehearsal {
    struct member member;
    struct real_switch real; /* Without a sink. */
};

static void
copy_rule(const struct module_rule *rule, void *vtables)
{
    struct ofputil_flow_mod fm = module_rule_flow_mod(rule);

    /* Rules that came later may overlap it. */
    fm.flags &= ~OFPUTIL_FF_CHECK_OVERLAP;
    vtables_modify(vtables, &fm, 0);
}

struct member *
member_rehearse(const struct member *member, bool with_rules)
{
    struct rehearsal *r = xzalloc(sizeof *r);
    struct member *copy = &r->member;
    const struct meter *meter;

    r->real.of10 = member->all->real->of10;
    copy->vtables = vtables_create(NULL, NULL, NULL);
    resources_init(&copy->groups, RESOURCE_GROUP, &r->real);
    resources_init(&copy->meters, RESOURCE_METER, &r->real);
    groups_copy(&copy->groups, &member->groups);
    HMAP_FOR_EACH (meter, up.id_node, &member->meters.by_id) {
        meters_modify(&copy->meters,
                      &(struct ofputil_meter_mod){OFPMC13_ADD, meter->config},
                      0);
    }
    if (with_rules) {
        vtables_visit(member->vtables, copy_rule, copy->vtables);
    }
    return copy;
}

void
member_end_rehearsal(struct member *copy)
{
    vtables_destroy(copy->vtables);
    groups_clear(&copy->groups);
    meters_clear(&copy->meters);
    resources_destroy(&copy->groups);
    resources_destroy(&copy->meters);
    free(CONTAINER_OF(copy, struct rehearsal, member));
}

static void
count_rule(const struct module_rule *rule, void *all)
{
    const struct ofpact *a;

    OFPACT_FOR_EACH_FLATTENED (a, rule->ofpacts, rule->ofpacts_len) {
        uint32_t id = named_id(a, all);

        if (id != UINT32_MAX) {
            resources_find(all, id)->n_rules++;
        }
    }
}

void
member_count_rules(struct member *member, struct resources *all)
{
    struct resource *resource;

    HMAP_FOR_EACH (resource, id_node, &all->by_id) {
        resource->n_rules = 0;
    }
    vtables_visit(member->vtables, count_rule, all);
}
