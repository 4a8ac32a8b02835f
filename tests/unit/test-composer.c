/* SPDX-License-Identifier: Apache-2.0 */

/* The semantics of composition, case by case, on a fake clock. */

#include <config.h>

#include "byte-order.h"
#include "compose-rig.h"
#include "compose/history.h"
#include "compose/installed.h"
#include "compose/replay.h"
#include "openvswitch/vlog.h"
#include "util.h"
#include "unit.h"

#define A_AND_B "<Module id='a'/><Module id='b'/>"
#define A_THEN_B "<ModuleCall module='a'/><ModuleCall module='b'/>"
#define PARALLEL(POLICY, A, B)                                                \
    "<ParallelCall resolutionPolicy='" POLICY "'><ModuleCall module='a' " A   \
    "/><ModuleCall module='b' " B "/></ParallelCall>"
#define B_FIRST(POLICY) PARALLEL(POLICY, "priority='1'", "priority='2'")

#define HOSTS                                                                 \
    "in_port=1,dl_src=2:0:0:0:0:1,dl_dst=2:0:0:0:0:2,nw_src=10.0.0.1,"        \
    "nw_dst=10.0.0.2"
#define WEB "tcp," HOSTS ",tcp_src=1000,tcp_dst=80"
#define WEB2 "tcp," HOSTS ",tcp_src=1001,tcp_dst=80"
#define SSH "tcp," HOSTS ",tcp_src=1000,tcp_dst=22"
#define ARP "arp,in_port=1,dl_dst=ff:ff:ff:ff:ff:ff,arp_op=1"

#define NEW_DST "mod_nw_dst:10.0.0.9"
#define NEW_SRC "mod_nw_src:10.0.0.8"

#define expect_sent(TEXT) assert_string_equal(rig_sent(rig), TEXT)
#define expect_fate(FLOW, TEXT)                                               \
    assert_string_equal(rig_forward(rig, FLOW), TEXT)

static struct rig *rig;
static struct rig_module *a, *b;

static int
stop(void **state OVS_UNUSED)
{
    if (rig) {
        rig_destroy(rig);
        rig = NULL;
    }
    return 0;
}

static void
start(const char *modules, const char *composition)
{
    stop(NULL);
    rig = rig_create(modules, composition, false);
    a = &rig->modules[0];
    b = &rig->modules[1];
}

static void
add(struct rig_module *module, const char *rule)
{
    assert_int_equal(rig_flow_mod(module, rule), 0);
}

static void
test_two_verdicts(void **state OVS_UNUSED)
{
    static const struct {
        const char *composition, *a, *b, *fate;
    } cases[] = {
        {A_THEN_B, NEW_DST, NEW_SRC ",3",
         "3[ip_src=10.0.0.8,ip_dst=10.0.0.9]"},
        {A_THEN_B, "2", "3", "3"},
        {A_THEN_B, "2", NEW_DST, "2[ip_dst=10.0.0.9]"},
        {A_THEN_B, "2", NULL, "2"},
        {A_THEN_B, NULL, "3", "3"},
        {A_THEN_B, "2", "drop", "drop"},
        {A_THEN_B, "drop", "3", "drop"},
        {A_THEN_B, "dec_ttl", "dec_ttl,3", "3[nw_ttl=62]"},
        {"<ModuleCall module='a' emptyResultAction='drop'/>"
         "<ModuleCall module='b'/>",
         NULL, "3", "drop"},

        {B_FIRST("priority"), "2", "3", "3"},
        {B_FIRST("priority"), "drop", "3", "3"},
        {B_FIRST("priority"), "2", "drop", "drop"},
        {B_FIRST("priority"), "2", NULL, "2"},
        {B_FIRST("priority"), NEW_DST, "3", "3[ip_dst=10.0.0.9]"},
        {B_FIRST("priority"), NEW_DST ",2", "3", "3"},
        {B_FIRST("auto"), NEW_DST ",2", "3", "3[ip_dst=10.0.0.9]"},
        {B_FIRST("auto"), NEW_DST ",3", "mod_nw_dst:10.0.0.7,3",
         "3[ip_dst=10.0.0.7]"},
        {PARALLEL("auto", "", ""), "2", "drop", "drop"},
        {PARALLEL("auto", "", ""), "2", "3", "2"},
        {B_FIRST("pass"), "2", "3", "2 3"},
        {B_FIRST("pass"), "3", "3", "3"},
        {B_FIRST("pass"), "flood", "3", "FLOOD"},
        {B_FIRST("pass"), "mod_nw_dst:10.0.0.2,3", "3", "3"},
        {B_FIRST("pass"), "2", "drop", "2"},
        {B_FIRST("pass"), NEW_DST ",2", NEW_SRC ",3",
         "2[ip_dst=10.0.0.9] 3[ip_src=10.0.0.8]"},
        {B_FIRST("discard"), "2", "3", "drop"},
        {B_FIRST("ignore"), "2", "3", "drop"},
        {B_FIRST("discard"), "3", "3", "3"},
        {PARALLEL("pass", "allowVetoResult='true'", ""), "drop", "3", "drop"},
        {PARALLEL("priority", "allowVetoResult='1'", "priority='9'"), "drop",
         "3", "drop"},
    };

    for (size_t i = 0; i < 2 * ARRAY_SIZE(cases); i++) {
        const char *answers[] = {cases[i / 2].a, cases[i / 2].b};
        const char *fate = cases[i / 2].fate;
        bool by_rule = i % 2;

        start(A_AND_B, cases[i / 2].composition);
        rig_packet_in(rig, WEB, 1);
        for (int m = 0; m < 2 && rig->modules[m].n_asks; m++) {
            if (by_rule && answers[m]) {
                /* The loser's rule has the higher priority of its own. */
                char *rule =
                    xasprintf("priority=%d,tcp,actions=%s", 9 - m, answers[m]);

                add(&rig->modules[m], rule);
                free(rule);
            }
            rig_answer(&rig->modules[m], by_rule ? NULL : answers[m]);
        }

        char *line = xasprintf("1: %s", fate);
        expect_sent(strcmp(fate, "drop") ? line : "");
        expect_fate(WEB, fate);
        free(line);
    }
}

static void
test_match_is_translated_back(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(a, "ip,nw_dst=10.0.0.2,actions=" NEW_DST);
    rig_packet_in(rig, WEB, 1);
    assert_int_equal(b->asks[0].flow.nw_dst, htonl(0x0a000009));

    add(b, "ip,nw_dst=10.0.0.9,actions=3");
    rig_answer(b, NULL);
    expect_fate(SSH, "3[ip_dst=10.0.0.9]");
    expect_fate("tcp,in_port=1,nw_dst=10.0.0.9", "miss");
}

static void
test_wide_rule_does_not_bypass_firewall(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    rig_answer(a, NULL);
    expect_fate(WEB, "2");
    expect_fate(WEB2, "miss");
    expect_fate(SSH, "miss");

    /* Its later rule takes effect on a connection that it had let by. */
    add(a, "tcp,tcp_dst=80,actions=drop");
    expect_fate(WEB, "miss");

    composer_set_asking(rig->composer, ASK_PACKET);
    rig_packet_in(rig, SSH, 2);
    rig_answer(a, NULL);
    expect_sent("1: 2\n2: 2");
    expect_fate(SSH, "miss");
}

static void
test_what_gets_no_lasting_rule(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(b, "arp,actions=2");
    rig_packet_in(rig, ARP, 1);
    rig_answer(a, NULL);
    expect_fate(ARP, "miss");

    /* A module that answers with a packet of its own has to see the next. */
    rig_packet_in(rig, WEB, 2);
    assert_int_equal(rig_send_own(a, "udp,in_port=CONTROLLER", 99, "1"), 0);
    rig_answer(a, "drop");
    expect_sent("1: 2\n99: 1");
    expect_fate(WEB, "miss");

    rig_packet_in(rig, SSH, 3);
    rig_answer(a, NULL);
    rig_answer(b, "flood");
    assert_int_equal(rig->sw.n_rules, 1);
    assert_int_equal(rig->sw.rules[0].hard_timeout, 1);
}

static void
test_results_keep_their_order(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(a, "tcp,tcp_dst=22,actions=4");
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    rig_packet_in(rig, SSH, 2);
    rig_packet_in(rig, WEB2, 3);
    assert_int_equal(a->n_asks, 2);
    expect_sent("");

    rig_answer(a, NULL);
    expect_sent("1: 2\n2: 2");
    rig_answer(a, NULL);
    expect_sent("3: 2");
}

static void
test_equal_packets_get_their_own_answers(void **state OVS_UNUSED)
{
    start("<Module id='a'/>", "");
    rig_packet_in(rig, ARP, 1);
    rig_packet_in(rig, ARP, 1);
    rig_packet_out(a, "2");
    rig_answer(a, "3");
    rig_answer(a, "4");
    expect_sent("1: 2 3\n1: 4");
}

static void
test_late_packet_out_still_meets_the_firewall(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    rig_speak_of13(b);
    add(b, "tcp,tcp_dst=22,actions=drop");
    rig_packet_in(rig, SSH, 1);
    rig_packet_in(rig, WEB, 2);
    rig_answer(a, NULL);
    rig_answer(a, NULL);

    rig_run(rig, 500);
    rig_send_own(a, SSH, 1, "2");
    rig_send_own(a, WEB, 2, "2");
    rig_run(rig, 0);
    rig_send_own(a, WEB, 2, "3");
    rig_run(rig, 0);
    expect_sent("2: 2\n2: 3");
    expect_fate(WEB, "2 3");
}

static void
test_slow_module_fails_closed_or_open(void **state OVS_UNUSED)
{
    for (int open = 0; open < 2; open++) {
        start(open ? "<Module id='a' failMode='open'/><Module id='b'/>"
                   : A_AND_B,
              B_FIRST("priority"));
        add(b, "actions=2");
        rig_packet_in(rig, WEB, 1);
        rig_run(rig, 999);
        expect_sent("");
        rig_run(rig, 1);
        expect_sent(open ? "1: 2" : "");

        /* Nothing more waits for it, and its late answer is void. */
        rig_packet_in(rig, SSH, 2);
        assert_int_equal(a->n_asks, 1);
        rig_answer(a, "5");
        expect_sent(open ? "2: 2" : "");
        assert_int_equal(member_counters(a->member)->timeouts, 1);
        assert_int_equal(member_counters(a->member)->failures, 2);

        rig_packet_in(rig, WEB2, 3);
        rig_answer(a, NULL);
        expect_sent("3: 2");
    }
}

static void
test_absent_module_fails_closed(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    rig_speak_of13(a);
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    expect_fate(SSH, "2");

    member_set_up(a->member, false);
    rig_packet_in(rig, WEB, 2);
    expect_sent("1: 2");
    expect_fate(WEB, "miss");
}

static void
crash(struct rig_module *module)
{
    member_set_up(module->member, false);
    while (module->n_asks) {
        rig_fence(module);
    }
    rig_run(rig, 0);
}

static void
come_back(struct rig_module *module, int after_msec)
{
    rig_run(rig, after_msec);
    member_set_up(module->member, true);
    rig_run(rig, 0);
}

static void
test_module_that_returns_gets_what_it_missed(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    for (int i = 1; i <= 2; i++) {
        rig_packet_in(rig, ARP, i);
        rig_answer(a, NEW_DST);
    }
    rig_packet_out(b, "2");
    crash(b);
    rig_packet_in(rig, ARP, 3);
    rig_answer(a, NULL);
    expect_sent("1: 2");

    come_back(b, 14999);
    assert_int_equal(a->n_asks, 0);
    assert_int_equal(b->n_asks, 2);
    rig_answer(b, "3");
    expect_sent("2: 3");
    rig_answer(b, "4");
    expect_sent("3: 4");
    assert_int_equal(member_counters(b->member)->replayed, 2);
}

static void
test_packet_that_failed_open_is_not_sent_again(void **state OVS_UNUSED)
{
    start("<Module id='a' failMode='open'/><Module id='b'/>", A_THEN_B);
    add(b, "tcp,actions=2");
    rig_packet_in(rig, WEB, 1);
    rig_packet_in(rig, ARP, 2);
    crash(a);
    rig_answer(b, NULL);
    expect_sent("1: 2");

    come_back(a, 0);
    assert_int_equal(a->n_asks, 1);
    rig_answer(a, "3");
    expect_sent("2: 3");
}

static void
test_packet_that_kills_its_module_expires(void **state OVS_UNUSED)
{
    start("<Module id='a'/>", "");
    rig_packet_in(rig, ARP, 1);
    for (int i = 0; i < 3; i++) {
        assert_int_equal(a->n_asks, 1);
        crash(a);
        come_back(a, 5000);
    }
    assert_int_equal(a->n_asks, 0);
}

static void
test_missed_packets_are_bounded_and_yield(void **state OVS_UNUSED)
{
    start("<Module id='a'/>", "");
    crash(a);
    for (int i = 0; i < REPLAY_MAX_EVENTS + 5; i++) {
        rig_packet_in(rig, ARP, i);
    }
    come_back(a, 0);
    rig_packet_in(rig, WEB, 0);
    assert_int_equal(a->asks[a->n_asks - 1].flow.nw_proto, IPPROTO_TCP);

    /* Together they take longer than fenceTimeOut. */
    rig_answer(a, "3");
    expect_sent("5: 3");
    while (a->n_asks) {
        rig_run(rig, 1);
        rig_answer(a, "3");
    }
    assert_int_equal(member_counters(a->member)->answers,
                     REPLAY_MAX_EVENTS + 1);
}

static void
test_copy_only_module_has_no_say(void **state OVS_UNUSED)
{
    start("<Module id='a' copyOnly='true'/><Module id='b'/>", B_FIRST("pass"));
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    expect_sent("1: 2");
    expect_fate(WEB, "2");
    expect_fate(SSH, "miss");

    rig_answer(a, "7");
    expect_sent("");
}

static void
test_window_and_queue_are_bounded(void **state OVS_UNUSED)
{
    start("<Module id='a'/>", "");
    for (int i = 0; i < COMPOSER_MAX_EVENTS_PER_PORT + 5; i++) {
        rig_packet_in(rig, ARP, i);
    }
    assert_int_equal(a->n_asks, MEMBER_WINDOW);
    assert_int_equal(composer_overflows(rig->composer), 5);

    rig_packet_in(rig, "arp,in_port=2", 0);
    assert_int_equal(composer_overflows(rig->composer), 5);
    while (a->n_asks) {
        rig_answer(a, "3");
    }
    assert_int_equal(member_counters(a->member)->answers,
                     COMPOSER_MAX_EVENTS_PER_PORT + 1);
}

static void
test_tables_and_action_sets(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    rig_speak_of13(a);
    add(a, "ip,actions=write_actions(" NEW_SRC "),goto_table:1");
    add(a, "table=1,tcp,tcp_dst=80,actions=write_actions(" NEW_DST ")");
    add(a, "table=1,tcp,tcp_dst=22,actions=clear_actions");
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    rig_packet_in(rig, SSH, 2);
    expect_fate(WEB2, "2[ip_src=10.0.0.8,ip_dst=10.0.0.9]");
    expect_fate(SSH, "drop");

    /* One module's "delete everything" leaves the other's rules. */
    add(a, "delete table=255");
    rig_packet_in(rig, SSH, 3);
    expect_fate(SSH, "2");
}

static void
test_timeouts_and_counters(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(a, "tcp,cookie=7,idle_timeout=5,send_flow_rem,actions=" NEW_DST);
    add(b, "hard_timeout=100,send_flow_rem,actions=2");
    rig_packet_in(rig, WEB, 1);
    assert_int_equal(rig->sw.rules[0].idle_timeout, 5);
    rig_forward(rig, WEB);
    rig_forward(rig, SSH);

    /* The switch, not the clock, tells when a rule in use is idle. */
    rig_run(rig, 50000);
    assert_int_equal(a->n_removed, 0);
    rig_expire_idle(rig);
    assert_int_equal(a->n_removed, 1);
    assert_int_equal(a->last_removed.reason, OFPRR_IDLE_TIMEOUT);
    assert_int_equal(a->last_removed.cookie, htonll(7));
    assert_int_equal(a->last_removed.packet_count, 3);
    assert_int_equal(b->n_removed, 0);

    add(a, "actions=" NEW_DST);
    rig_packet_in(rig, WEB, 2);
    rig_forward(rig, WEB);
    rig_run(rig, 50000);
    expect_fate(WEB, "miss");
    assert_int_equal(b->last_removed.reason, OFPRR_HARD_TIMEOUT);
    assert_int_equal(b->last_removed.packet_count, 5);
}

static void
test_refusals_name_their_cause(void **state OVS_UNUSED)
{
    start("<Module id='a'/>", "");
    assert_int_equal(rig_flow_mod(a, "ip,actions=ct(commit)"),
                     OFPERR_OFPBAC_BAD_TYPE);
    assert_string_equal(rig->text, "action ct cannot be composed");

    rig_destroy(rig);
    rig = rig_create("<Module id='a'/>", "", true);
    a = &rig->modules[0];
    assert_int_equal(rig_flow_mod(a, "ipv6,actions=set_field:::1->ipv6_dst"),
                     OFPERR_OFPBAC_BAD_SET_TYPE);
    assert_string_equal(
        rig->text, "setting ipv6_dst cannot be translated to OpenFlow 1.0");

    /* A match that the switch lacks is served by the agent. */
    add(a, "ipv6,ipv6_dst=::2,actions=2");
    rig_packet_in(rig, "tcp6,in_port=1,ipv6_dst=::2", 1);
    expect_sent("1: 2");
    assert_int_equal(rig->sw.n_rules, 0);
}

static void
test_conditions(void **state OVS_UNUSED)
{
    static const struct {
        const char *condition, *yes, *no;
    } cases[] = {
        {"inPort='1'", WEB, "in_port=2"},
        {"ethSrc='02:00:00:00:00:01'", WEB, ARP},
        {"ethDst='01:00:00:00:00:00/01:00:00:00:00:00'", ARP, WEB},
        {"ethType='ARP'", ARP, WEB},
        {"ethType='VLAN_FRAME'", "in_port=1,dl_vlan=4", WEB},
        {"ipv4Src='10.0.0.0/24'", WEB, "arp,in_port=1,arp_spa=10.0.0.1"},
        {"ipv4Dst='10.0.0.2'", WEB, "ip,in_port=1,nw_dst=10.0.0.3"},
        {"ipv6Src='fd00::/8'", "ipv6,in_port=1,ipv6_src=fd00::1", WEB},
        {"ipv6Dst='::1'", "ipv6,in_port=1,ipv6_dst=::1", "ipv6,in_port=1"},
        {"ipProto='ICMP'", "icmp,in_port=1", ARP},
        {"tcpSrc='1000'", WEB, WEB2},
        {"tcpDst='80'", "tcp6,in_port=1,tcp_dst=80", "udp,udp_dst=80"},
        {"udpSrc='53' udpDst='54'", "udp,in_port=1,udp_src=53,udp_dst=54",
         "udp,in_port=1,udp_src=53"},
        {"datapaths='7 1' events='packetIn'", WEB, NULL},
        {"datapaths='2'", NULL, WEB},
        {"events='flowMod portStatus'", NULL, WEB},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *branch = xasprintf("<Branch><BranchCondition %s/>"
                                 "<If><ModuleCall module='a'/></If>"
                                 "<Else><ModuleCall module='b'/></Else>"
                                 "</Branch>",
                                 cases[i].condition);
        const char *flows[] = {cases[i].yes, cases[i].no};

        start(A_AND_B, branch);
        add(a, "actions=8");
        add(b, "actions=9");
        for (int j = 0; j < 2; j++) {
            if (flows[j]) {
                rig_packet_in(rig, flows[j], 1);
                expect_sent(j ? "1: 9" : "1: 8");
                expect_fate(flows[j], j ? "9" : "8");
            }
        }
        free(branch);
    }
}

static void
test_flow_mod_event_applies_rules_without_asking(void **state OVS_UNUSED)
{
    start("<Module id='a'><CallCondition events='flowMod'/></Module>"
          "<Module id='b'/>",
          A_THEN_B);
    add(a, "tcp,tcp_dst=22,actions=drop");
    add(b, "actions=2");
    rig_packet_in(rig, WEB, 1);
    rig_packet_in(rig, SSH, 2);
    assert_int_equal(a->n_asks, 0);
    expect_sent("1: 2");
}

static void
test_reload_keeps_rules_and_waiting_packets(void **state OVS_UNUSED)
{
    start(A_AND_B, A_THEN_B);
    add(b, "actions=2");
    rig_packet_in(rig, SSH, 1);
    rig_answer(a, "drop");
    rig_packet_in(rig, WEB, 2);

    struct spec *spec = rig_parse("<Module id='b'/>", "");
    composer_set_spec(rig->composer, spec);
    spec_destroy(rig->spec);
    rig->spec = spec;
    rig_run(rig, 0);
    expect_sent("2: 2");
    expect_fate(SSH, "2");
}

static void
put_step(const struct composer_step *step, void *s)
{
    ds_put_format(s, "%s|%s|%s|%s|%d\n", step->module ? step->module : "",
                  step->input, step->source, step->verdict, step->conflict);
}

static void
test_trace(void **state OVS_UNUSED)
{
    struct ds s = DS_EMPTY_INITIALIZER;
    struct match match = MATCH_CATCHALL_INITIALIZER;

    start(A_AND_B, A_THEN_B);
    add(a, "ip,actions=" NEW_DST);
    match_set_dl_type(&match, htons(0x800));
    assert_false(composer_recall(rig->composer, &match, put_step, &s));
    composer_predict(rig->composer, &match.flow, put_step, &s);

    rig_packet_in(rig, WEB, 1);
    rig_answer(b, "3");
    assert_true(composer_recall(rig->composer, &match, put_step, &s));
    assert_string_equal(ds_cstr(&s),
                        "a||rule|ip_dst=10.0.0.9,go on|0\n"
                        "b|ip_dst=10.0.0.9|would be asked|not known|0\n"
                        "||result|not known|0\n"
                        "a||rule|ip_dst=10.0.0.9,go on|0\n"
                        "b|ip_dst=10.0.0.9|packet-out|output:3|0\n"
                        "||result|ip_dst=10.0.0.9,output:3|0\n");
    ds_destroy(&s);
}

static bool
recalls_port(int port, struct ds *s)
{
    struct match match = MATCH_CATCHALL_INITIALIZER;

    match_set_tp_dst(&match, htons(port));
    ds_clear(s);
    return composer_recall(rig->composer, &match, put_step, s);
}

static void
test_trace_knows_the_latest_packets(void **state OVS_UNUSED)
{
    const int last = 3 * HISTORY_MAX_RECORDS;
    struct ds s = DS_EMPTY_INITIALIZER;

    start(A_AND_B, A_THEN_B);
    add(a, "ip,actions=" NEW_DST);
    add(b, "ip,actions=2,3");
    for (int port = 1; port <= last; port++) {
        ds_clear(&s);
        ds_put_format(&s, "in_port=1,tcp,tp_dst=%d", port);
        rig_packet_in(rig, ds_cstr(&s), 1);
        rig_sent(rig);
    }
    for (int port = 1; port <= last; port++) {
        assert_int_equal(recalls_port(port, &s),
                         port > last - HISTORY_MAX_RECORDS);
        if (s.length) {
            assert_non_null(
                strstr(ds_cstr(&s), "b|ip_dst=10.0.0.9|rule|output:2"));
        }
    }

    add(b, "ip,actions=3");
    rig_packet_in(rig, "in_port=1,tcp,tp_dst=700", 2);
    assert_true(recalls_port(700, &s));
    assert_string_equal(ds_cstr(&s), "a||rule|ip_dst=10.0.0.9,go on|0\n"
                                     "b|ip_dst=10.0.0.9|rule|output:3|0\n"
                                     "||result|ip_dst=10.0.0.9,output:3|0\n");
    ds_destroy(&s);
}

int
main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(test_two_verdicts),
        cmocka_unit_test(test_match_is_translated_back),
        cmocka_unit_test(test_wide_rule_does_not_bypass_firewall),
        cmocka_unit_test(test_what_gets_no_lasting_rule),
        cmocka_unit_test(test_results_keep_their_order),
        cmocka_unit_test(test_equal_packets_get_their_own_answers),
        cmocka_unit_test(test_late_packet_out_still_meets_the_firewall),
        cmocka_unit_test(test_slow_module_fails_closed_or_open),
        cmocka_unit_test(test_absent_module_fails_closed),
        cmocka_unit_test(test_module_that_returns_gets_what_it_missed),
        cmocka_unit_test(test_packet_that_failed_open_is_not_sent_again),
        cmocka_unit_test(test_packet_that_kills_its_module_expires),
        cmocka_unit_test(test_missed_packets_are_bounded_and_yield),
        cmocka_unit_test(test_copy_only_module_has_no_say),
        cmocka_unit_test(test_window_and_queue_are_bounded),
        cmocka_unit_test(test_tables_and_action_sets),
        cmocka_unit_test(test_timeouts_and_counters),
        cmocka_unit_test(test_refusals_name_their_cause),
        cmocka_unit_test(test_conditions),
        cmocka_unit_test(test_flow_mod_event_applies_rules_without_asking),
        cmocka_unit_test(test_reload_keeps_rules_and_waiting_packets),
        cmocka_unit_test(test_trace),
        cmocka_unit_test(test_trace_knows_the_latest_packets),
    };

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_ERR);
    return cmocka_run_group_tests(tests, NULL, stop);
}
