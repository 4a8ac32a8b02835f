/* SPDX-License-Identifier: Apache-2.0 */

/* Records, rows, rules and news that are out of date do no harm. */

#include <config.h>

#include "scene.h"

#include "openvswitch/vlog.h"

static struct net_device *
add_lone_switch(struct net *net, int n_hosts)
{
    return scene_add_switch(net_add_area(net, false), n_hosts);
}

static void
restart(struct net_agent *agent)
{
    net_kill_agent(agent);
    net_start_agent(agent);
    net_run(agent->area->net, 1000);
}

static void
move_host(struct net_device *host, struct net_device *to)
{
    scene_mute(host->ports[1]->cable, true);
    net_connect(host, to);
    net_run(host->net, 300);
}

static void
old_record_keeps_no_switch_out(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_device *a = add_lone_switch(net, 1);
        struct net_device *b = add_lone_switch(net, 1);
        struct net_device *c = add_lone_switch(net, 0);
        struct net_cable *direct = net_connect(a, b);

        net_connect(b, c);
        net_connect(c, a);
        scene_start(net);
        net_set_carrier(direct, false);
        net_run(net, 100);
        net_set_power(c, false);
        net_run(net, 100);
        net_kill_agent(b->agent);
        net_set_carrier(direct, true);
        net_start_agent(b->agent);
        net_run(net, 2000);
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

static void
dead_agents_record_calls_no_live_one_dead(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *a = scene_add_switch(area, 0);
        struct net_device *b = scene_add_switch(area, 1);
        struct net_device *c = scene_add_switch(area, 1);

        net_connect(a, b);
        net_connect(a, c);
        net_connect(b, c);
        scene_start(net);
        net_kill_agent(b->agent);
        net_run(net, 3000);
        net_kill_agent(a->agent);
        net_start_agent(b->agent);
        net_add_host(b);
        net_run(net, 6000);
        net->dead_rules_fit = false;
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

static void
switch_without_an_agent_is_no_host(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_device *a = add_lone_switch(net, 1);
        struct net_device *b = add_lone_switch(net, 1);
        const struct net_port *towards_b = net_connect(a, b)->ends[0];

        scene_start(net);
        scene_stream(net, 1, 100);
        net_kill_agent(b->agent);
        net_kill_agent(a->agent);
        net_start_agent(a->agent);
        assert_int_equal(scene_stream(net, 1, 3000), 0);
        net_run(net, 3000);

        uint64_t n_sent = towards_b->n_data_frames;
        net_send(net->hosts.at[0], NULL, 100);
        net_run(net, 100);
        assert_int_equal(towards_b->n_data_frames, n_sent);
    }
}

static void
silent_host_is_asked_for_and_not_flooded_to(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_device *a = add_lone_switch(net, 1);

        net_connect(a, add_lone_switch(net, 1));
        scene_start(net);
        net_run(net, 3000);
        restart(a->agent);

        uint64_t n_floods = scene_count(net, FABRIC_FLOODS);
        assert_int_equal(scene_stream(net, 1, 100), 0);
        assert_int_equal(scene_count(net, FABRIC_FLOODS), n_floods);
    }
}

/* In a ring, the tree takes two neighbours the long way round.  The flood and
 * the host's page meet on the way, or just miss each other. */
static void
flood_finds_a_host_that_becomes_known(void **state OVS_UNUSED)
{
    enum {
        N = 6
    };
    struct net *net = net_create(1);
    struct net_area *area = net_add_area(net, false);

    for (int i = 0; i < N; i++) {
        scene_add_switch(area, 1);
    }
    for (int i = 0; i < N; i++) {
        net_connect(net->switches.at[i], net->switches.at[(i + 1) % N]);
    }
    scene_start(net);
    net_run(net, 6000);
    for (int i = 0; i < N * 40; i++) {
        struct net_device *dst = net_add_host(net->switches.at[(i + 1) % N]);
        net_run(net, 400);

        const struct net_frame *frame =
            net_send(net->hosts.at[i % N], dst, 100);
        net_run(net, i / N * 2);
        net_introduce(dst);
        net_run(net, 200);
        assert_int_equal(frame->n_received, 1);
    }
    net_destroy(net);
}

static void
news_of_a_move_outlasts_a_silent_link(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_device *a = add_lone_switch(net, 1);
        struct net_device *b = add_lone_switch(net, 0);
        struct net_device *c = add_lone_switch(net, 1);
        struct net_cable *cable = net_connect(b, c);

        net_connect(a, c);
        scene_start(net);
        net_run(net, 3000);
        move_host(net->hosts.at[1], b);
        scene_mute(cable, true);
        net_introduce(net->hosts.at[1]);
        net_run(net, 200);
        scene_mute(cable, false);
        net_run(net, 1000);
        assert_int_equal(scene_stream(net, 1, 100), 0);
    }
}

static void
old_row_does_not_undo_a_move(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        net_build_torus(net, 3, 3, 1);
        scene_start(net);
        net_set_database(net->areas.at[0], false);
        move_host(net->hosts.at[8], net->switches.at[4]);
        net_introduce(net->hosts.at[8]);
        net_run(net, 3000);
        net_set_database(net->areas.at[0], true);
        assert_int_equal(scene_stream(net, 1, 500), 0);
        assert_int_equal(scene_count(net, FABRIC_HOST_MOVES), 1);
    }
}

static void
old_row_does_not_outlive_a_reboot(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *a = scene_add_switch(area, 2);

        scene_start(net);
        net_run(net, 3000);
        net_set_database(area, false);
        move_host(net->hosts.at[1], a);
        net_introduce(net->hosts.at[1]);
        net_kill_agent(a->agent);
        net_set_power(a, false);
        net_set_database(area, true);
        net_set_power(a, true);
        restart(a->agent);
        assert_int_equal(scene_stream(net, 1, 100), 0);
    }
}

static void
next_agent_does_not_flood_into_a_blocked_loop(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *a = scene_add_switch(area, 1);
        struct net_device *b = scene_add_switch(area, 1);

        net_connect(a, b);
        net_connect(a, a);
        scene_start(net);
        net_send(net->hosts.at[0], NULL, 100);
        net_migrate(a, b->agent);
        assert_ok(net_check_broadcast(net, SIZE_MAX));
        assert_int_equal(scene_count(net, FABRIC_REPEATS), 0);
    }
}

/* After the move 'a' has not heard the silent attachment, and the others have
 * yet to forget it. */
static void
lan_that_looks_like_two_wakes_no_spare(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *a = scene_add_switch(area, 1);
        struct net_device *b = scene_add_switch(area, 1);
        struct net_device *lans[] = {net_add_bridge(net), net_add_bridge(net)};
        struct net_cable *extras[2];

        for (int i = 0; i < 2; i++) {
            net_connect(a, lans[i]);
            net_connect(b, lans[i]);
            extras[i] = net_connect(b, lans[i]);
        }
        scene_start(net);

        int used = !lans[0]->ports[2]->peer->n_data_frames;
        scene_mute(extras[used], true);
        net_migrate(a, b->agent);
        for (int i = 0; i < 200; i++) {
            const struct net_frame *frame =
                net_send(net->hosts.at[0], NULL, 1);

            net_run(net, TICK);
            assert_int_equal(frame->n_doubled, 0);
        }
        assert_int_equal(scene_count(net, FABRIC_REPEATS), 0);
    }
}

/* The old rules lead from one LAN to the other, and so does the new tree. */
static void
dead_agents_rules_keep_no_flood_circling(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_device *a = add_lone_switch(net, 0);
        struct net_device *b = add_lone_switch(net, 0);
        struct net_device *lans[] = {net_add_bridge(net), net_add_bridge(net)};
        struct net_cable *cables[2];

        for (int i = 0; i < 2; i++) {
            net_add_host(lans[i]);
            net_connect(a, lans[i]);
            cables[i] = net_connect(b, lans[i]);
            net_set_carrier(cables[i], false);
        }
        scene_start(net);
        scene_stream(net, 1, 100);
        net_set_carrier(net->hosts.at[1]->ports[1]->cable, false);
        net_kill_agent(a->agent);
        for (int i = 0; i < 2; i++) {
            net_set_carrier(cables[i], true);
        }
        net_run(net, 1500);
        scene_stream(net, 1, TICK);
        net_run(net, 1000);
        net->n_laps = 0;
        net_run(net, 1000);
        assert_int_equal(net->n_laps, 0);
    }
}

/* The old agent had it active, and the new one finds it replaced. */
static void
old_reflector_blocks_no_lan(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        net->forwarding = FORWARDING_FLOWS;

        struct net_device *lan = net_add_bridge(net);
        struct net_device *a = add_lone_switch(net, 1);
        struct net_device *b = add_lone_switch(net, 1);
        struct net_cable *cables[] = {net_connect(a, lan),
                                      net_connect(b, lan)};

        net_connect(a, b);
        net_add_host(lan);
        net_set_carrier(cables[1], false);
        scene_start(net);
        net_kill_agent(a->agent);
        net_set_carrier(cables[0], false);
        net_set_carrier(cables[1], true);
        net_run(net, 3000);
        net_set_carrier(cables[0], true);
        net_start_agent(a->agent);
        net_run(net, 4000);

        for (int i = 0; i < 2; i++) {
            struct net_agent *agent = (i ? b : a)->agent;

            assert_ok(net_check_broadcast(net, SIZE_MAX));
            restart(agent);
            net_run(net, 3000);
        }
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

int
main(int argc, char *argv[])
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(old_reflector_blocks_no_lan),
        cmocka_unit_test(old_record_keeps_no_switch_out),
        cmocka_unit_test(dead_agents_record_calls_no_live_one_dead),
        cmocka_unit_test(switch_without_an_agent_is_no_host),
        cmocka_unit_test(silent_host_is_asked_for_and_not_flooded_to),
        cmocka_unit_test(flood_finds_a_host_that_becomes_known),
        cmocka_unit_test(news_of_a_move_outlasts_a_silent_link),
        cmocka_unit_test(old_row_does_not_undo_a_move),
        cmocka_unit_test(old_row_does_not_outlive_a_reboot),
        cmocka_unit_test(next_agent_does_not_flood_into_a_blocked_loop),
        cmocka_unit_test(lan_that_looks_like_two_wakes_no_spare),
        cmocka_unit_test(dead_agents_rules_keep_no_flood_circling),
    };

    if (argc > 1) {
        cmocka_set_test_filter(argv[1]);
    }
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
