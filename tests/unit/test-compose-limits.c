/* SPDX-License-Identifier: Apache-2.0 */

/* The limits on a composition's tables and queues, on a fake clock. */

#include <config.h>

#include "compose-rig.h"
#include "compose/ahead.h"
#include "compose/groups.h"
#include "compose/installed.h"
#include "compose/meters.h"
#include "compose/pipeline.h"
#include "compose/virtual-tables.h"
#include "openvswitch/ofp-actions.h"
#include "openvswitch/ofp-packet.h"
#include "openvswitch/vlog.h"
#include "packets.h"
#include "unit.h"
#include "util.h"

#define FULL OFPERR_OFPFMFC_TABLE_FULL

static struct rig *rig;
static struct rig_module *a, *b;

static int
start(void **state OVS_UNUSED)
{
    rig = rig_create("<Module id='a'/><Module id='b'/>",
                     "<ModuleCall module='a'/>", false);
    a = rig_module(rig, "a");
    b = rig_module(rig, "b");
    return 0;
}

static int
stop(void **state OVS_UNUSED)
{
    rig_destroy(rig);
    return 0;
}

static size_t
count_rules(const struct rig_module *module)
{
    return vtables_count(member_tables(module->member));
}

/* A flow mod for the source address 'number', or for any if that is 0, with
 * at least 'size' bytes of actions.  This is faster than parsing text. */
static enum ofperr
flow_mod(struct rig_module *module, int command, uint32_t number, size_t size)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct ds why = DS_EMPTY_INITIALIZER;
    struct ofpbuf ofpacts;

    if (number) {
        match_set_dl_type(&match, htons(ETH_TYPE_IP));
        match_set_nw_src(&match, htonl(number));
    }
    ofpbuf_init(&ofpacts, size);
    while (ofpacts.size < size) {
        ofpact_put_OUTPUT(&ofpacts)->port = OFP_PORT_C(2);
    }

    struct ofputil_flow_mod fm = {
        .command = command,
        .new_cookie = command == OFPFC_ADD ? 0 : OVS_BE64_MAX,
        .buffer_id = UINT32_MAX,
        .out_port = OFPP_ANY,
        .out_group = OFPG_ANY,
        .ofpacts = ofpacts.data,
        .ofpacts_len = ofpacts.size,
    };
    minimatch_init(&fm.match, &match);
    enum ofperr error = member_flow_mod(module->member, &fm, rig->now, &why);
    minimatch_destroy(&fm.match);
    ofpbuf_uninit(&ofpacts);
    ds_destroy(&why);
    return error;
}

static void
test_rules_of_a_module(void **state OVS_UNUSED)
{
    for (int i = 1; i <= VTABLES_MAX_RULES; i++) {
        assert_int_equal(flow_mod(a, OFPFC_ADD, i, 0), 0);
    }
    assert_int_equal(rig_flow_mod(a, "arp,actions=2"), FULL);
    assert_int_equal(rig_flow_mod(a, "table=1,arp,actions=2"), FULL);
    assert_int_equal(rig_flow_mod(b, "arp,actions=2"), 0);

    /* A replacement needs no room. */
    assert_int_equal(flow_mod(a, OFPFC_ADD, 7, 1), 0);
    rig_packet_in(rig, "udp,in_port=1,nw_src=0.0.0.7", 1);
    assert_string_equal(rig_sent(rig), "1: 2");

    assert_int_equal(flow_mod(a, OFPFC_DELETE, 8, 0), 0);
    assert_int_equal(rig_flow_mod(a, "arp,actions=2"), 0);
    assert_int_equal(count_rules(a), VTABLES_MAX_RULES);
}

static void
test_actions_of_a_module(void **state OVS_UNUSED)
{
    const size_t size = 16384, n = VTABLES_MAX_ACTION_BYTES / size;

    for (size_t i = 1; i <= n; i++) {
        assert_int_equal(flow_mod(a, OFPFC_ADD, i, 0), 0);
    }
    assert_int_equal(flow_mod(a, OFPFC_MODIFY, 0, size + 1), FULL);
    assert_int_equal(flow_mod(a, OFPFC_MODIFY, 0, size), 0);
    assert_int_equal(flow_mod(a, OFPFC_ADD, n + 1, 1), FULL);
    assert_int_equal(flow_mod(b, OFPFC_ADD, 1, size), 0);

    /* The actions that a change replaces make room for it. */
    assert_int_equal(flow_mod(a, OFPFC_ADD, 1, size), 0);
    assert_int_equal(flow_mod(a, OFPFC_MODIFY, 0, size / 2), 0);
    assert_int_equal(flow_mod(a, OFPFC_ADD, n + 1, size), 0);
    assert_int_equal(count_rules(a), n + 1);
}

static void
ignore_flow_mod(struct composer_sink *sink OVS_UNUSED,
                const struct ofputil_flow_mod *fm OVS_UNUSED)
{
}

/* The model switch is too slow to hold these.  Returns the last cookie. */
static uint64_t
fill_switch(struct installed *installed)
{
    struct composer_sink model = rig->sw.sink;
    struct match match = MATCH_CATCHALL_INITIALIZER;
    struct installed_request request = {
        .match = &match,
        .ofpacts = &(struct ofpbuf){.data = ""},
        .trace = &(struct trace){.n = 0},
    };
    uint64_t cookie = 0;

    rig->sw.sink.flow_mod = ignore_flow_mod;
    for (int i = 0; i < INSTALLED_MAX_RULES; i++) {
        match_set_metadata(&match, (OVS_FORCE ovs_be64) i);
        cookie = installed_add(installed, &request, rig->now);
        assert_true(cookie);
    }
    rig->sw.sink = model;
    return cookie;
}

static void
test_composed_rules(void **state OVS_UNUSED)
{
    struct installed *installed = composer_installed(rig->composer);

    assert_int_equal(rig_flow_mod(a, "udp,actions=2"), 0);
    uint64_t cookie = fill_switch(installed);
    rig_packet_in(rig, "udp,in_port=1", 1);
    rig_packet_in(rig, "udp,in_port=1", 2);
    assert_string_equal(rig_sent(rig), "1: 2\n2: 2");
    assert_string_equal(rig_forward(rig, "udp,in_port=1"), "miss");

    installed_forget(installed, cookie, true, 0, 0, rig->now);
    rig_packet_in(rig, "udp,in_port=1", 3);
    assert_string_equal(rig_forward(rig, "udp,in_port=1"), "2");
    assert_int_equal(installed_count(installed), INSTALLED_MAX_RULES);
}

static void
test_packets_of_all_ports(void **state OVS_UNUSED)
{
    static const char *const flows[] = {"arp,in_port=1", "arp,in_port=2",
                                        "arp,in_port=3"};

    for (int i = 0; i < COMPOSER_MAX_EVENTS + 5; i++) {
        rig_packet_in(rig, flows[i % ARRAY_SIZE(flows)], i);
    }
    assert_int_equal(composer_overflows(rig->composer), 5);

    /* Those beyond the module's window wait no longer than those in it. */
    rig_run(rig, 999);
    assert_int_equal(member_counters(a->member)->failures, 0);
    rig_run(rig, 1);
    assert_int_equal(a->n_asks, MEMBER_WINDOW);
    assert_int_equal(member_counters(a->member)->failures,
                     COMPOSER_MAX_EVENTS);
    rig_packet_in(rig, flows[0], 0);
    assert_int_equal(composer_overflows(rig->composer), 5);
}

static void
test_size_of_a_packet(void **state OVS_UNUSED)
{
    static uint8_t frame[COMPOSER_MAX_PACKET + 1];
    struct ofputil_packet_in pin = {.packet = frame,
                                    .packet_len = sizeof frame};

    match_set_in_port(&pin.flow_metadata, OFP_PORT_C(1));
    composer_packet_in(rig->composer, &pin, UINT32_MAX);
    pin.packet_len--;
    composer_packet_in(rig->composer, &pin, UINT32_MAX);
    rig_run(rig, 0);
    assert_int_equal(composer_overflows(rig->composer), 1);
    assert_int_equal(a->n_asks, 1);
}

static void
test_modules_in_a_file(void **state OVS_UNUSED)
{
    struct ds xml = DS_EMPTY_INITIALIZER;
    struct spec *spec;

    ds_put_cstr(&xml, "<CompositionSpecification><Modules>");
    for (int i = 0; i <= SPEC_MAX_MODULES; i++) {
        ds_put_format(&xml, "<Module id='m%d'/>\n", i);
    }

    char *error = spec_parse("f.xml", xml.string, xml.length, &spec);
    assert_string_equal(error, "f.xml:65: more than 64 modules");
    free(error);
    ds_destroy(&xml);
}

static void
test_rules_composed_ahead(void **state OVS_UNUSED)
{
    rig_speak_of13(a);
    composer_use_ahead_table(rig->composer, true);
    assert_int_equal(rig_flow_mod(a, "arp,actions=3"), 0);
    assert_int_equal(rig_flow_mod(a, "ip,actions=goto_table:1"), 0);
    assert_int_equal(rig_flow_mod(a, "table=1,ip,nw_dst=0.0.0.1,actions=2"),
                     0);
    rig_run(rig, 0);
    rig_run(rig, 1000);
    assert_string_equal(rig_forward(rig, "ip,nw_dst=0.0.0.1"), "2");

    /* The part that does not fit is left to the agent. */
    for (int i = 2; i <= AHEAD_MAX_RULES; i++) {
        char *rule = xasprintf("table=1,ip,nw_dst=0.0.%d.%d,actions=2",
                               i / 256, i % 256);

        assert_int_equal(rig_flow_mod(a, rule), 0);
        free(rule);
    }
    rig_run(rig, 0);
    rig_run(rig, 1000);
    assert_string_equal(rig_forward(rig, "ip,nw_dst=0.0.0.1"), "miss");
    assert_string_equal(rig_forward(rig, "arp"), "3");
    assert_int_equal(rig->sw.n_rules, 4);
}

static enum ofperr
add_group(struct rig_module *module, int id, int n_buckets)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "add group_id=%d,type=all", id);
    for (int i = 0; i < n_buckets; i++) {
        ds_put_cstr(&s, ",bucket=output:2");
    }

    enum ofperr error = rig_group_mod(module, ds_cstr(&s));
    ds_destroy(&s);
    return error;
}

static void
test_groups_of_a_module(void **state OVS_UNUSED)
{
    assert_int_equal(add_group(a, 0, GROUPS_MAX_BUCKETS + 1),
                     OFPERR_OFPGMFC_OUT_OF_BUCKETS);
    for (int id = 0; id < RESOURCES_MAX; id++) {
        assert_int_equal(add_group(a, id, id ? 1 : GROUPS_MAX_BUCKETS), 0);
    }
    assert_int_equal(add_group(a, RESOURCES_MAX, 1),
                     OFPERR_OFPGMFC_OUT_OF_GROUPS);
    assert_int_equal(add_group(b, RESOURCES_MAX, 1), 0);
    assert_int_equal(rig_group_mod(a, "delete group_id=7"), 0);
    assert_int_equal(add_group(a, RESOURCES_MAX, 1), 0);
}

static enum ofperr
add_meter(struct rig_module *module, int id, int n_bands)
{
    struct ds s = DS_EMPTY_INITIALIZER;

    ds_put_format(&s, "meter=%d,pktps,bands=", id);
    for (int i = 1; i <= n_bands; i++) {
        ds_put_format(&s, "type=drop,rate=%d ", i);
    }

    enum ofperr error = rig_meter_mod(module, OFPMC13_ADD, ds_cstr(&s));
    ds_destroy(&s);
    return error;
}

static void
test_meters_of_a_module(void **state OVS_UNUSED)
{
    assert_int_equal(add_meter(a, 1, METER_MAX_BANDS + 1),
                     OFPERR_OFPMMFC_OUT_OF_BANDS);
    for (int id = 1; id <= RESOURCES_MAX; id++) {
        assert_int_equal(add_meter(a, id, METER_MAX_BANDS), 0);
    }
    assert_int_equal(add_meter(a, RESOURCES_MAX + 1, 1),
                     OFPERR_OFPMMFC_OUT_OF_METERS);
    assert_int_equal(add_meter(b, RESOURCES_MAX + 1, 1), 0);
}

int
main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(test_rules_of_a_module, start, stop),
        cmocka_unit_test_setup_teardown(test_actions_of_a_module, start, stop),
        cmocka_unit_test_setup_teardown(test_groups_of_a_module, start, stop),
        cmocka_unit_test_setup_teardown(test_meters_of_a_module, start, stop),
        cmocka_unit_test_setup_teardown(test_composed_rules, start, stop),
        cmocka_unit_test_setup_teardown(test_packets_of_all_ports, start,
                                        stop),
        cmocka_unit_test_setup_teardown(test_size_of_a_packet, start, stop),
        cmocka_unit_test_setup_teardown(test_rules_composed_ahead, start,
                                        stop),
        cmocka_unit_test(test_modules_in_a_file),
    };

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_ERR);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
