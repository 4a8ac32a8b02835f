/* SPDX-License-Identifier: Apache-2.0 */

/* A switch changes hands under traffic, and each packet is handled once. */

#include <config.h>

#include "pool-scene.h"

static void
moves_lose_and_double_nothing(void **state OVS_UNUSED)
{
    for (int model = 0; model < N_MODELS; model++) {
        struct world *w = three_agents(model, model);

        w->switches[0].n_frames = 3;
        world_set_traffic(&w->switches[0], BUSY);
        for (int i = 1; i <= 60; i++) {
            int to = (int) world_random(w, 3);
            struct world_agent *owner;

            start_migration(w, (int) world_random(w, 3), to);
            CHECK(!finish_request(w));
            world_run(w, WORLD_MS);
            CHECK(world_count_owners(&w->switches[0], &owner) == 1);
            CHECK(owner == &w->agents[to]);
        }
        CHECK(w->switches[0].n_packets < WORLD_MAX_PACKETS);
        check_exactly_once(w, 0);
        world_destroy(w);
    }
}

/* Each agent loses each subset of the first three markers, or all of them. */
static void
lost_markers_cost_nothing(void **state OVS_UNUSED)
{
    for (unsigned int a = 0; a <= 8; a++) {
        for (unsigned int b = 0; b <= 8; b++) {
            struct world *w = three_agents(a * 9 + b, MODEL_STOCK);

            w->agents[0].conns[0].markers_to_lose = a == 8 ? UINT32_MAX : a;
            w->agents[1].conns[0].markers_to_lose = b == 8 ? UINT32_MAX : b;
            world_set_traffic(&w->switches[0], BUSY);
            start_migration(w, 2, 1);
            CHECK(!finish_request(w));
            check_exactly_once(w, 0);
            CHECK(check_settled(w) == &w->agents[1]);
            world_destroy(w);
        }
    }
}

/* The target's connection to the switch is so slow that it reads in the row
 * that the owner has stopped, before it gets the events up to that point. */
static void
row_may_overtake_the_switch(void **state OVS_UNUSED)
{
    for (uint32_t seed = 0; seed < 10; seed++) {
        struct world *w = three_agents(seed, MODEL_STOCK);

        world_set_traffic(&w->switches[0], BUSY);
        start_migration(w, 2, 1);
        while (pool_tables_ownership(&w->database, 1).phase != MOVE_READY) {
            world_step(w, w->now + SECOND);
        }
        w->agents[1].conns[0].to_agent.last = w->now + 50 * WORLD_MS;
        CHECK(!finish_request(w));
        check_exactly_once(w, 0);
        world_destroy(w);
    }
}

/* The limit drops packets, and lets markers overtake the rest.  In a pause of
 * the traffic, packets of one move are still queued at the next. */
static void
rate_limit_doubles_nothing(void **state OVS_UNUSED)
{
    for (uint32_t seed = 0; seed < 60; seed++) {
        struct world *w = three_agents(seed, MODEL_STOCK + seed % 3);
        struct world_switch *sw = &w->switches[0];

        sw->token_gap = 10 * WORLD_MS;
        for (int i = 1; i <= 12; i++) {
            world_set_traffic(sw, 100 + (int) world_random(w, 3000));
            start_migration(w, 2, i % 2);
            world_run(w, world_random(w, 40 * WORLD_MS));
            world_set_traffic(sw, (int) world_random(w, 2) * 200);
            CHECK(!finish_request(w));
            world_run(w, world_random(w, 2) * world_random(w, SECOND / 2));
        }
        stop_traffic(w);
        world_run(w, SECOND);
        CHECK(count_packets(sw, 0, 1, 1) > WORLD_BURST);
        CHECK(count_packets(sw, 0, 2, 255) == 0);
        check_settled(w);
        world_destroy(w);
    }
}

/* Returns false if the move was over before that step. */
static bool
stall_at_step(enum world_model model, int victim, unsigned int step)
{
    struct world *w = three_agents(step, model);
    unsigned int last_step = w->n_steps + step;

    for (int i = 0; i < w->n_agents; i++) {
        w->agents[i].config.peer_timeout = 5000;
        pool_configure(w->agents[i].pool, &w->agents[i].config);
    }
    world_set_traffic(&w->switches[0], BUSY / 10);
    start_migration(w, 2, 1);
    while (w->n_steps < last_step && !w->request_over) {
        world_step(w, w->now + SECOND);
    }
    bool in_move = !w->request_over;

    world_freeze_agent(&w->agents[victim], true);
    world_run(w, 4 * SECOND);
    world_freeze_agent(&w->agents[victim], false);
    CHECK(!finish_request(w));
    world_run(w, SECOND / 10);
    check_exactly_once(w, 0);
    CHECK(check_settled(w) == &w->agents[1]);
    world_destroy(w);
    return in_move;
}

static void
stall_within_the_peer_timeout_costs_nothing(void **state OVS_UNUSED)
{
    for (int model = MODEL_STOCK; model <= MODEL_STOCK_10; model++) {
        for (int victim = 0; victim < 2; victim++) {
            unsigned int step = 0;

            while (stall_at_step(model, victim, step)) {
                step++;
            }
            CHECK(step >= 8);
        }
    }
}

static void
foreign_generation_ids_are_overtaken(void **state OVS_UNUSED)
{
    for (int model = MODEL_HOOK; model <= MODEL_STOCK; model += 2) {
        struct world *w = three_agents(1, model);

        w->switches[0].has_generation = true;
        w->switches[0].generation = 1ULL << 60;
        world_set_traffic(&w->switches[0], BUSY);
        start_migration(w, 0, 1);
        CHECK(!finish_request(w));
        check_exactly_once(w, 0);
        CHECK(check_settled(w) == &w->agents[1]);
        world_destroy(w);
    }
}

int
main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(moves_lose_and_double_nothing),
        cmocka_unit_test(lost_markers_cost_nothing),
        cmocka_unit_test(row_may_overtake_the_switch),
        cmocka_unit_test(rate_limit_doubles_nothing),
        cmocka_unit_test(stall_within_the_peer_timeout_costs_nothing),
        cmocka_unit_test(foreign_generation_ids_are_overtaken),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
