/* SPDX-License-Identifier: Apache-2.0 */

/* Runs the fabric on random networks, through random faults.
 *
 * No frame may ever cross a cable twice.  Soon after the last fault, hosts
 * must reach each other exactly once, with no help: a host speaks first only
 * if it has moved, and an agent that died may stay dead.
 *
 * "test-fabric-random FIRST COUNT" runs other seeds.  With a COUNT of 1 it
 * also tells what it does. */

#include <config.h>

#include "network.h"

#include "openvswitch/vlog.h"
#include "tests/unit/unit.h"

#define N_ROUNDS 3
#define N_STREAMS 4
#define TICK 20          /* Milliseconds between frames of a stream. */
#define REPAIR_TIME 3000 /* After the last fault. */
#define MOVE_TIME 60 /* For each island to believe that a host has moved. */

static unsigned int first_seed = 1;
static unsigned int n_seeds = 100;

struct world {
    struct net *net;
    NET_ARRAY(struct net_device) bridges;
    NET_ARRAY(struct net_cable) trunks; /* All cables but those of hosts. */
    struct net_device *streams[N_STREAMS][2];
    NET_ARRAY(struct net_device) moved;
    bool has_vlans;
    bool is_steady; /* Since the last check, agents have at most died. */
};

#define PICK(WORLD, ARRAY) ((ARRAY).at[net_random((WORLD)->net, (ARRAY).n)])

static void OVS_PRINTF_FORMAT(2, 3)
    tell(const struct world *w, const char *format, ...)
{
    va_list args;

    if (n_seeds == 1) {
        printf("%8.4f ", (double) w->net->now / 1e6);
        va_start(args, format);
        vprintf(format, args);
        va_end(args);
        putchar('\n');
    }
}

static void
add_trunk(struct world *w, struct net_device *a, struct net_device *b)
{
    struct net_cable *cable = net_connect(a, b);

    tell(w, "cable %zu: %zu.%d - %zu.%d", w->trunks.n, a->index,
         cable->ends[0]->number, b->index, cable->ends[1]->number);
    if (w->has_vlans && !net_random(w->net, 3)) {
        uint8_t vlans = 1 + net_random(w->net, 7);

        tell(w, "  with VLAN bits %d", vlans);
        net_set_trunks(cable, vlans);
    }
    NET_PUSH(w->trunks, cable);
}

static bool
uses_tables(const struct net_device *sw)
{
    return sw->agent->forwarding != FORWARDING_FLOWS && !sw->one_table
           && !sw->max_rules;
}

static void
add_area(struct world *w, unsigned int n_switches, bool mixed)
{
    struct net *net = w->net;
    struct net_area *area = net_add_area(net, net_random(net, 4));
    struct net_agent *agent = NULL;
    size_t first = net->switches.n;

    for (unsigned int i = 0; i < n_switches; i++) {
        if (!agent || (area->has_db && net_random(net, 4))) {
            agent = net_add_agent(area);
            if (mixed && net_random(net, 2)) {
                agent->forwarding = FORWARDING_FLOWS;
            }
        }

        struct net_device *sw = net_add_switch(agent);
        sw->one_table = mixed && !net_random(net, 8);
        sw->max_rules =
            mixed && !net_random(net, 8) ? 40 + net_random(net, 120) : 0;
        tell(w, "switch %zu: DPID %" PRIu64 " of %s, agent %zu%s%s", sw->index,
             sw->dpid, area->label, agent->index,
             area->has_db ? "" : ", no db", uses_tables(sw) ? "" : ", flows");
        if (i && net_random(net, 10)) {
            add_trunk(w, sw, net->switches.at[first + net_random(net, i)]);
        }
    }

    /* These make loops, parallel cables, and cables from a switch to itself.
     */
    for (unsigned int n = net_random(net, n_switches + 1); n; n--) {
        struct net_device *a =
            net->switches.at[first + net_random(net, n_switches)];

        add_trunk(w, a, net->switches.at[first + net_random(net, n_switches)]);
    }
}

static struct net_device *
pick_place(struct world *w)
{
    return w->bridges.n && !net_random(w->net, 3) ? PICK(w, w->bridges)
                                                  : PICK(w, w->net->switches);
}

static void
build(struct world *w, unsigned int max_areas, unsigned int max_lans)
{
    struct net *net = w->net;
    unsigned int n_areas =
        max_areas > 1 ? 2 + net_random(net, max_areas - 1) : 1;
    unsigned int mode = net_random(net, 4);

    net->forwarding = mode == 2 ? FORWARDING_FLOWS : FORWARDING_AUTO;
    net->match_l4 = mode == 2 && !net_random(net, 3);
    net->dead_rules_fit = true;
    w->has_vlans = !max_lans && !net_random(net, 4);
    for (unsigned int i = 0; i < n_areas; i++) {
        add_area(w, 1 + net_random(net, 12 / n_areas), mode == 3);
    }
    for (unsigned int n = net_random(net, 3 * n_areas - 2); n; n--) {
        struct net_device *a = PICK(w, net->switches);

        add_trunk(w, a, PICK(w, net->switches));
    }
    for (unsigned int n = max_lans ? 1 + net_random(net, max_lans) : 0; n;
         n--) {
        struct net_device *bridge = net_add_bridge(net);

        NET_PUSH(w->bridges, bridge);
        for (unsigned int i = 1 + net_random(net, 4); i; i--) {
            add_trunk(w, PICK(w, net->switches), bridge);
        }
    }
    for (unsigned int n = 4 + net_random(net, 8); n; n--) {
        struct net_device *at = pick_place(w);
        struct net_device *host = net_add_host(at);

        net_set_vlan(host, w->has_vlans ? 1 + net_random(net, 2) : 0);
        tell(w, "host %zu: on %zu.%d, VLAN %d", host->index, at->index,
             at->n_ports, host->vlan);
    }
    for (size_t i = 0; i < N_STREAMS; i++) {
        w->streams[i][0] = net->hosts.at[i];
        w->streams[i][1] =
            net->hosts.at[(i + 1 + net_random(net, net->hosts.n - 1))
                          % net->hosts.n];
    }
}

/* Passes time under constant one-way traffic, and some broadcasts. */
static void
run_busily(struct world *w, int ms, bool broadcasts)
{
    for (; ms > 0; ms -= TICK) {
        for (size_t i = 0; i < N_STREAMS; i++) {
            net_send(w->streams[i][0], w->streams[i][1], 100 + i * i * 1000);
        }
        if (broadcasts && !net_random(w->net, 3)) {
            net_send(PICK(w, w->net->hosts), NULL, 100);
        }
        net_run(w->net, MIN(ms, TICK));
    }
}

/* Those that work and have an agent, of the bridge that has 'port'. */
static int
count_attachments(const struct net_port *port)
{
    int n = 0;

    for (int i = 1; i <= port->device->n_ports; i++) {
        const struct net_port *other = port->device->ports[i];

        n += other->peer->device->sw && !other->mute && net_port_is_up(other);
    }
    return n;
}

/* A loop that closes through a legacy bridge, with no sign at either end, has
 * to be found before it can be broken.  test-fabric-scenes.c times that. */
static void
mend_cable(struct world *w, struct net_cable *cable)
{
    if (cable->ends[1]->device->kind == NET_BRIDGE) {
        net_set_carrier(cable, false);
        run_busily(w, TICK, true);
    }
    cable->ends[0]->mute = cable->ends[1]->mute = false;
    net_set_carrier(cable, true);
}

static void
harm_cable(struct world *w)
{
    size_t index = net_random(w->net, w->trunks.n);
    struct net_cable *cable = w->trunks.at[index];
    bool direct = cable->ends[1]->device->kind == NET_SWITCH;
    unsigned int choice = net_random(w->net, 5);

    if (cable->ends[0]->mute || cable->ends[1]->mute) {
        tell(w, "cable %zu works again", index);
        mend_cable(w, cable);
    } else if (!cable->carrier || choice < 2) {
        tell(w, "cable %zu: carrier %d", index, !cable->carrier);
        net_set_carrier(cable, !cable->carrier);
    } else if (choice == 2) {
        tell(w, "cable %zu flaps", index);
        for (int i = 0; i < 6; i++) {
            net_set_carrier(cable, i % 2);
            run_busily(w, 1 + net_random(w->net, 300), true);
        }
    } else if (direct || count_attachments(cable->ends[1]) > 1) {
        tell(w, "cable %zu falls silent%s", index,
             direct && choice == 3 ? " one way" : "");
        cable->ends[0]->mute = true;
        cable->ends[1]->mute = !direct || choice == 4;
    }
}

static void
move_host(struct world *w)
{
    struct net_device *host = PICK(w, w->net->hosts);
    struct net_device *to = pick_place(w);

    tell(w, "host %zu moves to %zu", host->index, to->index);
    net_move_host(host, to);
    NET_PUSH(w->moved, host);
}

static void
kill_agent(struct world *w, struct net_agent *agent)
{
    struct net *net = w->net;

    for (size_t i = 0; i < net->switches.n; i++) {
        const struct net_device *sw = net->switches.at[i];

        net->dead_rules_fit &=
            sw->agent != agent || (w->is_steady && uses_tables(sw));
    }
    net_kill_agent(agent);
}

static void
cause_fault(struct world *w)
{
    struct net *net = w->net;
    struct net_device *sw = PICK(w, net->switches);
    struct net_agent *agent = PICK(w, net->agents);
    unsigned int choice = net_random(net, 11);

    net->dead_rules_fit &= choice == 10 || !net_has_dead_agent(net);
    if (choice < 5 && w->trunks.n) {
        harm_cable(w);
    } else if (choice == 5) {
        tell(w, "switch %zu: power %d", sw->index, sw->off);
        net_set_power(sw, sw->off);
    } else if (choice == 6) {
        tell(w, "agent %zu dies", agent->index);
        kill_agent(w, agent);
        run_busily(w, net_random(net, 2000), true);
        tell(w, "agent %zu starts", agent->index);
        net_start_agent(agent);
    } else if (choice == 10 && agent->fabric) {
        tell(w, "agent %zu dies for good", agent->index);
        kill_agent(w, agent);
    } else if (choice == 7 && agent->area->has_db) {
        tell(w, "%s: database %d", agent->area->label, !agent->area->db_up);
        net_set_database(agent->area, !agent->area->db_up);
    } else if (choice == 8 && agent->area == sw->agent->area
               && agent->connected && sw->agent->connected) {
        tell(w, "switch %zu goes to agent %zu", sw->index, agent->index);
        net_migrate(sw, agent);
    } else if (choice == 9) {
        move_host(w);
    }
    w->is_steady &= choice == 10;
}

/* An agent that restarts without its database is an area of its own, which
 * changes what the shortest paths are. */
static void
restore_databases(struct world *w)
{
    for (size_t i = 0; i < w->net->agents.n; i++) {
        struct net_agent *agent = w->net->agents.at[i];

        if (agent->fabric && view_get_area(agent->fabric) != agent->area->id) {
            net_set_database(agent->area, true);
        }
    }
}

static char *
check_streams(struct world *w)
{
    size_t first = w->net->frames.n;

    run_busily(w, TICK, false);
    net_run(w->net, 100);
    for (size_t i = 0; i < N_STREAMS; i++) {
        char *error = net_check_frame(w->net->frames.at[first + i], false);

        if (error) {
            return error;
        }
    }
    return NULL;
}

static char *
check(struct world *w)
{
    struct net *net = w->net;

    net->loss = net->reordering = 0;
    restore_databases(w);
    run_busily(w, REPAIR_TIME, false);
    tell(w, "checking");

    /* A legacy bridge hears of a move only by a broadcast.  A host speaks
     * again next time if nobody may have listened. */
    size_t n_unheard = 0;
    for (size_t i = 0; i < w->moved.n; i++) {
        struct net_device *host = w->moved.at[i];

        net_send(host,
                 w->bridges.n ? NULL : net->hosts.at[host == *net->hosts.at],
                 100);
        if (net_has_dead_agent(net)
            || !net_port_is_up(host->ports[host->n_ports])) {
            w->moved.at[n_unheard++] = host;
        }
    }
    w->moved.n = n_unheard;
    run_busily(w, 100 + MOVE_TIME * w->bridges.n, false);

    char *error = check_streams(w);
    error = error ? error : net_check_unicast(net, 12);
    error = error ? error : net_check_broadcast(net, SIZE_MAX);
    w->is_steady = true;
    net->dead_rules_fit |= !net_has_dead_agent(net);
    if (net->n_laps) {
        free(error);
        return xasprintf("frames crossed a cable again %" PRIu64 " times",
                         net->n_laps);
    }
    return error;
}

static char *
run_seed(unsigned int seed, unsigned int max_areas, unsigned int max_lans)
{
    struct world w = {.net = net_create(seed)};
    struct net *net = w.net;

    net->verbose = n_seeds == 1;
    build(&w, max_areas, max_lans);
    for (size_t i = 0; i < net->agents.n; i++) {
        net_start_agent(net->agents.at[i]);
        run_busily(&w, net_random(net, 2) * net_random(net, 400), true);
    }

    char *error = check(&w);
    for (int round = 0; round < N_ROUNDS && !error; round++) {
        net->loss = net_random(net, 3) ? 0 : 10;
        net->reordering = net_random(net, 2) ? 0 : 200;
        tell(&w, "loss %u, reordering %u", net->loss, net->reordering);
        for (unsigned int n = 1 + net_random(net, 4); n; n--) {
            cause_fault(&w);
            run_busily(&w, net_random(net, 2) * net_random(net, 600), true);
        }
        error = check(&w);
    }

    free(w.bridges.at);
    free(w.moved.at);
    free(w.trunks.at);
    net_destroy(net);
    return error;
}

static void
run_seeds(unsigned int max_areas, unsigned int max_lans)
{
    unsigned int n_failed = 0;

    for (unsigned int seed = first_seed; seed < first_seed + n_seeds; seed++) {
        char *error = run_seed(seed, max_areas, max_lans);

        if (error) {
            print_error("seed %u: %s\n", seed, error);
            free(error);
            n_failed++;
        }
    }
    assert_int_equal(n_failed, 0);
}

static void
one_area(void **state OVS_UNUSED)
{
    run_seeds(1, 0);
}

static void
several_areas(void **state OVS_UNUSED)
{
    run_seeds(4, 0);
}

static void
areas_and_legacy_lans(void **state OVS_UNUSED)
{
    run_seeds(4, 3);
}

/* Each needs more faults in step than a scene could set up plainly. */
static void
rare_coincidences(void **state OVS_UNUSED)
{
    static const struct {
        unsigned int seed, max_areas, max_lans;
        const char *what;
    } cases[] = {
        {1004858, 4, 0, "a search meets two switches that keep old rules"},
        {1004165, 4, 3, "a port falls silent while a flood waits for another"},
        {1004624, 4, 3, "old rules have a host that another agent has taken"},
        {1004712, 4, 3, "a host moves to a LAN that has lost an attachment"},
        {904379, 4, 3, "old rules forward to a LAN that a new link has taken"},
        {2005439, 4, 3,
         "a link returns, and the agent that must yield is dead"},
        {501994, 4, 3, "a switch returns by a record that one agent lacks"},
        {3002196, 1, 0,
         "a switch moves while a dead neighbour cannot hear it"},
        {3003211, 1, 0, "an old row has a host that the old rules lack"},
        {701213, 4, 3, "a cable goes one-way as the agent restarts"},
        {4000089, 4, 3, "an agent restarts beside a dead and deaf switch"},
        {4004230, 4, 3, "a host is heard on a port that a flood waits for"},
    };

    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        char *error =
            run_seed(cases[i].seed, cases[i].max_areas, cases[i].max_lans);

        if (error) {
            fail_msg("%s: %s", cases[i].what, error);
        }
    }
}

int
main(int argc, char *argv[])
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_area),
        cmocka_unit_test(several_areas),
        cmocka_unit_test(areas_and_legacy_lans),
        cmocka_unit_test(rare_coincidences),
    };

    if (argc > 2
        && !(str_to_uint(argv[1], 10, &first_seed)
             && str_to_uint(argv[2], 10, &n_seeds))) {
        ovs_fatal(0, "usage: %s [FIRST COUNT [TEST]]", argv[0]);
    }
    if (argc > 3) {
        cmocka_set_test_filter(argv[3]);
    }
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);
    if (n_seeds == 1) {
        setvbuf(stdout, NULL, _IOLBF, 0);
        vlog_set_pattern(VLF_CONSOLE, "         %m");
        vlog_set_levels(NULL, VLF_CONSOLE, VLL_DBG);
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
