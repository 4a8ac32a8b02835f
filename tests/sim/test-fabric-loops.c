/* SPDX-License-Identifier: Apache-2.0 */

/* Loops that close where no agent expects one carry no frame round.
 * FOR_EACH_SEED fails a test in which one does. */

#include <config.h>

#include "scene.h"

#include "openvswitch/vlog.h"

/* Every host broadcasts each millisecond, and none gets a frame twice. */
static void
run_with_floods(struct net *net, int ms)
{
    size_t first = net->frames.n;

    while (ms--) {
        for (size_t i = 0; i < net->hosts.n; i++) {
            net_send(net->hosts.at[i], NULL, 100);
        }
        net_run(net, 1);
    }
    net_run(net, 500);
    for (size_t i = first; i < net->frames.n; i++) {
        assert_int_equal(net->frames.at[i]->n_doubled, 0);
    }
}

static void
settle(struct net *net)
{
    net_run(net, 6000);
    run_with_floods(net, 1);
}

static void
cable_that_starts_to_work_one_way(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, false);
        struct net_device *a = scene_add_switch(area, 2);
        struct net_cable *cable = net_connect(a, a);

        scene_mute(cable, true);
        scene_start(net);
        settle(net);
        cable->ends[0]->mute = false;
        run_with_floods(net, 200);
        net_run(net, 3000);
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

static void
link_between_islands_on_one_lan(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *lan = net_add_bridge(net);
        struct net_device *row[4];

        for (size_t i = 0; i < ARRAY_SIZE(row); i++) {
            row[i] = scene_add_switch(area, 1);
        }
        net_connect(row[0], row[1]);
        net_connect(row[2], row[3]);
        net_connect(row[0], lan);
        net_connect(row[3], lan);
        net_add_host(lan);
        row[3]->channel_delay = 10 * NET_MS;
        scene_start(net);
        settle(net);

        net_connect(row[1], row[2]);
        run_with_floods(net, 200);
        net_run(net, 3000);
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

static void
rebooted_switch_whose_row_has_it_forward_to_a_lan(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *lan = net_add_bridge(net);
        struct net_device *a = scene_add_switch(area, 0);
        struct net_device *b = scene_add_switch(area, 1);
        struct net_device *c = scene_add_switch(area, 0);

        net_connect(a, b);
        net_connect(a, lan);
        net_connect(b, lan);
        net_add_host(lan);
        net_connect(c, b);
        net_connect(c, lan);
        scene_start(net);
        settle(net);

        net_kill_agent(a->agent);
        net_set_power(a, false);
        net_set_power(c, false);
        net_start_agent(a->agent);
        settle(net);
        net_set_power(a, true);
        run_with_floods(net, 400);
        net_run(net, 3000);
        assert_ok(net_check_broadcast(net, SIZE_MAX));
    }
}

static void
switch_without_an_agent_on_a_port_that_was_down(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, true);
        struct net_device *dead = scene_add_switch(area, 0);
        struct net_device *a = scene_add_switch(area, 1);
        struct net_device *b = scene_add_switch(area, 1);
        struct net_cable *cable = net_connect(a, dead);

        net_connect(b, dead);
        net_connect(a, b);
        scene_start(net);
        settle(net);

        net_kill_agent(dead->agent);
        net_set_carrier(cable, false);
        settle(net);
        net_kill_agent(a->agent);
        net_set_carrier(cable, true);
        net_start_agent(a->agent);
        settle(net);

        uint64_t n_heard = cable->ends[0]->n_data_frames;
        net->dead_rules_fit = false;
        assert_ok(net_check_broadcast(net, SIZE_MAX));
        assert_int_equal(cable->ends[0]->n_data_frames, n_heard);
    }
}

static void
one_way_cable_whose_sender_loses_its_agent(void **state OVS_UNUSED)
{
    FOR_EACH_SEED (net) {
        struct net_area *area = net_add_area(net, false);
        struct net_device *deaf = scene_add_switch(area, 1);
        struct net_device *a = scene_add_switch(area, 0);
        struct net_cable *cable = net_connect(a, deaf);

        net_connect(a, deaf);
        net_connect(a, scene_add_switch(area, 1));
        cable->ends[0]->mute = true;
        scene_start(net);
        settle(net);
        net_kill_agent(deaf->agent);
        settle(net);
        run_with_floods(net, 200);
        assert_int_equal(
            fabric_get_counter(a->agent->fabric, FABRIC_HOST_MOVES), 0);
    }
}

static void
mend_silent_cable_to_a_lan(enum fabric_forwarding forwarding, bool has_agent)
{
    FOR_EACH_SEED (net) {
        net->forwarding = forwarding;

        struct net_area *area = net_add_area(net, false);
        struct net_device *lan = net_add_bridge(net);
        struct net_device *a = scene_add_switch(area, 1);

        net_connect(a, lan);
        net_add_host(lan);

        struct net_cable *second = net_connect(a, lan);
        scene_start(net);
        settle(net);
        scene_mute(second, true);
        settle(net);

        /* It may yet lead to a host. */
        uint64_t n_sent = second->ends[0]->tx.packets;
        run_with_floods(net, 20);
        assert_true(second->ends[0]->tx.packets >= n_sent + 40);

        if (!has_agent) {
            net_kill_agent(a->agent);
        }
        scene_mute(second, false);
        run_with_floods(net, 200);
    }
}

static void
silent_cable_to_a_lan_is_mended(void **state OVS_UNUSED)
{
    mend_silent_cable_to_a_lan(FORWARDING_TABLES, true);
    mend_silent_cable_to_a_lan(FORWARDING_TABLES, false);
    mend_silent_cable_to_a_lan(FORWARDING_FLOWS, true);
}

int
main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(cable_that_starts_to_work_one_way),
        cmocka_unit_test(link_between_islands_on_one_lan),
        cmocka_unit_test(rebooted_switch_whose_row_has_it_forward_to_a_lan),
        cmocka_unit_test(switch_without_an_agent_on_a_port_that_was_down),
        cmocka_unit_test(one_way_cable_whose_sender_loses_its_agent),
        cmocka_unit_test(silent_cable_to_a_lan_is_mended),
    };

    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
