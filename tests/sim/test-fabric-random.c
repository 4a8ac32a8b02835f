/* Runs the fabric on random networks, through random faults.
 *
 * "test-fabric-random FIRST COUNT" runs other seeds.  With a COUNT of 1 it
 * also tells what it does. */

#include <config.h>

#include "network.h"

#include "fabric/message.h"
#include "openvswitch/vlog.h"
#include "tests/unit/unit.h"

#define N_ROUNDS 3
#define N_STREAMS 4
#define TICK 20          /* Milliseconds between frames of a stream. */
#define REPAIR_TIME 2000 /* After the last fault. */

static unsigned int first_seed = 1;
static unsigned int n_seeds = 100;

struct world {
    struct net *net;
    NET_ARRAY(struct net_device) bridges;
    NET_ARRAY(struct net_cable) trunks; /* All cables but those of hosts. */
    struct net_device *streams[N_STREAMS][2];
    bool hidden_loop; /* One may have closed with no carrier change. */

    /* No agent can see an attachment fall silent if it is its LAN's only one,
     * or if the agent that knew of the others restarts. */
    bool muted_lan, muted_only_attachment, restarted;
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
tell_path(struct net_port *port, const uint8_t *data, size_t size)
{
    static const char *const ops[] = {"",        "setup",  "try",
                                      "release", "accept", "refuse",
                                      "crowded", "broken", "gone"};
    struct message_key none = {0};
    struct message msg;

    if (message_decode(data, size, &none, &msg) == MESSAGE_OK
        && msg.type == MESSAGE_PATH) {
        printf("%8.4f %s (%d>%d): %zu.%d to %zu\n",
               (double) port->device->net->now / 1e6, ops[msg.path.op],
               msg.path.src.mac.ea[5], msg.path.dst.mac.ea[5],
               port->device->index, port->number, port->peer->device->index);
    }
}

static void
add_trunk(struct world *w, struct net_device *a, struct net_device *b)
{
    struct net_cable *cable = net_connect(a, b);

    tell(w, "cable %zu: %zu.%d - %zu.%d", w->trunks.n, a->index,
         cable->ends[0]->number, b->index, cable->ends[1]->number);
    NET_PUSH(w->trunks, cable);
}

static void
add_area(struct world *w, unsigned int n_switches)
{
    struct net *net = w->net;
    struct net_area *area = net_add_area(net, net_random(net, 4));
    struct net_agent *agent = NULL;
    size_t first = net->switches.n;

    for (unsigned int i = 0; i < n_switches; i++) {
        if (!agent || (area->has_db && net_random(net, 4))) {
            agent = net_add_agent(area);
        }

        struct net_device *sw = net_add_switch(agent);
        tell(w, "switch %zu: DPID %" PRIu64 " of %s, agent %zu%s", sw->index,
             sw->dpid, area->label, agent->index,
             area->has_db ? "" : ", no db");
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

    net->match_l4 = !net_random(net, 5);
    for (unsigned int i = 0; i < n_areas; i++) {
        add_area(w, 1 + net_random(net, 12 / n_areas));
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
        const struct net_device *host = net_add_host(at);

        tell(w, "host %zu: on %zu.%d", host->index, at->index, at->n_ports);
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

/* Those that work, of the bridge that has 'port'. */
static int
count_attachments(const struct net_port *port)
{
    int n = 0;

    for (int i = 1; i <= port->device->n_ports; i++) {
        const struct net_port *other = port->device->ports[i];

        n += other->peer->device->kind == NET_SWITCH && !other->mute
             && net_port_is_up(other);
    }
    return n;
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
        cable->ends[0]->mute = cable->ends[1]->mute = false;
        w->hidden_loop = true;
    } else if (!cable->carrier || choice < 2) {
        tell(w, "cable %zu: carrier %d", index, !cable->carrier);
        net_set_carrier(cable, !cable->carrier);
    } else if (choice == 2) {
        tell(w, "cable %zu flaps", index);
        for (int i = 0; i < 6; i++) {
            net_set_carrier(cable, i % 2);
            run_busily(w, 1 + net_random(w->net, 300), true);
        }
    } else {
        tell(w, "cable %zu falls silent%s", index,
             direct && choice == 3 ? " one way" : "");
        w->muted_lan |= !direct;
        w->muted_only_attachment |=
            !direct && count_attachments(cable->ends[1]) == 1;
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
}

static void
cause_fault(struct world *w)
{
    struct net *net = w->net;
    struct net_device *sw = PICK(w, net->switches);
    struct net_agent *agent = PICK(w, net->agents);
    unsigned int choice = net_random(net, 10);

    if (choice < 5 && w->trunks.n) {
        harm_cable(w);
    } else if (choice == 5) {
        tell(w, "switch %zu: power %d", sw->index, sw->off);
        net_set_power(sw, sw->off);
    } else if (choice == 6) {
        tell(w, "agent %zu dies", agent->index);
        net_kill_agent(agent);
        run_busily(w, net_random(net, 2000), true);
        tell(w, "agent %zu starts", agent->index);
        net_start_agent(agent);
        w->restarted = true;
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
}

/* An agent that restarts without its database is an area of its own, which
 * changes what the shortest paths are. */
static void
restore_databases(struct world *w)
{
    for (size_t i = 0; i < w->net->agents.n; i++) {
        struct net_agent *agent = w->net->agents.at[i];

        if (view_get_area(agent->fabric) != agent->area->id) {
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
    if (net->n_laps && !w->hidden_loop) {
        return xasprintf("frames crossed a cable again %" PRIu64 " times",
                         net->n_laps);
    }
    net->n_laps = 0;
    w->hidden_loop = false;

    /* A host that moved is reachable after its first frame.  A legacy bridge
     * hears of it only if that is a broadcast.  Hosts also move, in effect,
     * when LANs are joined anew or an attachment is lost unseen. */
    for (size_t i = 0; i < net->hosts.n; i++) {
        struct net_device *host = net->hosts.at[i];

        if (host->n_ports > 1 || w->bridges.n > 1 || w->muted_only_attachment
            || (w->muted_lan && w->restarted)) {
            net_send(host, w->bridges.n ? NULL : net->hosts.at[!i], 100);
        }
    }
    run_busily(w, 100, false);

    w->muted_lan = w->restarted = false;

    char *error = check_streams(w);
    error = error ? error : net_check_unicast(net, 12);
    error = error ? error : net_check_broadcast(net, SIZE_MAX);
    return error || !net->n_laps ? error : xstrdup("a frame circulated");
}

static char *
run_seed(unsigned int seed, unsigned int max_areas, unsigned int max_lans)
{
    struct world w = {.net = net_create(seed)};
    struct net *net = w.net;

    net->verbose = n_seeds == 1;
    net->watch_message = net->verbose ? tell_path : NULL;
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

int
main(int argc, char *argv[])
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_area),
        cmocka_unit_test(several_areas),
        cmocka_unit_test(areas_and_legacy_lans),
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
        vlog_set_levels(NULL, VLF_CONSOLE, VLL_INFO);
    }
    return cmocka_run_group_tests(tests, NULL, NULL);
}
