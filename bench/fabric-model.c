/* SPDX-License-Identifier: Apache-2.0 */

/* Runs a torus of simulated switches, with hosts spread evenly, and
 * prints what it took as JSON.  bench/fabric-scale.py makes the table. */

#include <config.h>

#include <errno.h>
#include <malloc.h>

#include "openvswitch/vlog.h"
#include "tests/sim/network-tables.h"
#include "tests/sim/network.h"

#define STEP 5 /* Milliseconds between looks at the agents. */
#define PATIENCE 30000

static bool
knows_switches(const struct net *net, struct fabric *fabric)
{
    for (size_t i = 0; i < net->switches.n; i++) {
        if (!view_switch_is_alive(fabric, net->switches.at[i]->dpid)) {
            return false;
        }
    }
    return true;
}

static bool
knows_hosts(const struct net *net, struct fabric *fabric)
{
    return fabric_count_hosts(fabric) == net->hosts.n;
}

/* Returns the milliseconds until 'knows' is true of every agent. */
static int
converge(struct net *net, bool (*knows)(const struct net *, struct fabric *))
{
    int ms = 0;

    for (size_t i = 0; i < net->agents.n; i++) {
        for (; !knows(net, net->agents.at[i]->fabric); ms += STEP) {
            if (ms > PATIENCE) {
                ovs_fatal(0, "agent %zu never converged", i);
            }
            net_run(net, STEP);
        }
    }
    return ms;
}

static void
check(char *error)
{
    if (error) {
        ovs_fatal(0, "%s", error);
    }
}

/* Prints the messages for each switch since the last call, over 'seconds'. */
static void
put_messages(struct net *net, const char *name, double seconds)
{
    double share = seconds * (double) net->switches.n;

    printf("\"%s_messages\": %.1f, \"%s_kb\": %.2f, ", name,
           (double) net->n_messages / share, name,
           (double) net->n_message_bytes / share / 1000);
    net->n_messages = net->n_message_bytes = 0;
}

/* Returns the milliseconds for which a stream along the cable loses frames. */
static int
cut_under_traffic(struct net *net)
{
    struct net_device *src = net->hosts.at[0], *dst = net->hosts.at[1];
    struct net_cable *cable = src->ports[1]->peer->device->ports[1]->cable;
    size_t first = net->frames.n;
    int lost = 0;

    for (int ms = 0; ms < 900; ms++) {
        net_set_carrier(cable, ms < 50);
        net_send(src, dst, 100);
        net_run(net, 1);
    }
    net_run(net, 100);
    for (size_t i = first; i < net->frames.n; i++) {
        lost += !net->frames.at[i]->n_received;
    }
    return lost;
}

/* The heap that is in use, and what is mapped beside the heap. */
static double
memory_in_use(void)
{
    struct mallinfo2 heap = mallinfo2();
    FILE *file = fopen("/proc/self/statm", "r");
    char pages[32];

    if (!file || !fgets(pages, sizeof pages, file)) {
        ovs_fatal(errno, "cannot read /proc/self/statm");
    }
    fclose(file);
    return strtod(pages, NULL) * get_page_size() - (double) heap.fordblks;
}

static void
put_rules(const struct net *net)
{
    size_t most = 0;

    for (size_t i = 0; i < net->switches.n; i++) {
        most = MAX(most, tables_count_rules(net->switches.at[i]->tables));
    }
    printf("\"rules\": %zu, ", most);
}

/* The first two hosts are at the ends of the first cable. */
static struct net *
build(int width, int height, int n_hosts, int switches_each)
{
    struct net *net = net_create(1);
    size_t n = (size_t) width * height;

    net_build_torus(net, width, height, 0);
    for (size_t i = 0; i < n; i++) {
        net->switches.at[i]->agent = net->agents.at[i / switches_each];
    }
    while (net->agents.n > DIV_ROUND_UP(n, switches_each)) {
        free(net->agents.at[--net->agents.n]);
    }
    for (int i = 0; i < n_hosts; i++) {
        net_add_host(net->switches.at[i < 2 ? (size_t) i : i * n / n_hosts]);
    }
    return net;
}

static double
measure_memory_kb(struct net *net)
{
    double before = memory_in_use();

    for (size_t i = 0; i < net->agents.n; i++) {
        net_kill_agent(net->agents.at[i]);
    }
    return (before - memory_in_use()) / (double) net->agents.n / 1024;
}

int
main(int argc, char *argv[])
{
    int width, height, n_hosts, switches_each;

    if (argc != 5 || !str_to_int(argv[1], 10, &width) || width < 3
        || !str_to_int(argv[2], 10, &height) || height < 3
        || !str_to_int(argv[3], 10, &n_hosts) || n_hosts < 2
        || !str_to_int(argv[4], 10, &switches_each) || switches_each < 1) {
        ovs_fatal(0, "usage: %s WIDTH HEIGHT HOSTS SWITCHES-FOR-EACH-AGENT",
                  argv[0]);
    }
    vlog_set_levels(NULL, VLF_ANY_DESTINATION, VLL_OFF);

    struct net *net = build(width, height, n_hosts, switches_each);
    net_start_all(net);

    int ms = converge(net, knows_switches);
    printf("{\"switches_ms\": %d, ", ms);
    net_run(net, 1000);
    put_messages(net, "start", 1);

    for (size_t i = 0; i < net->hosts.n; i++) {
        net_introduce(net->hosts.at[i]);
    }
    printf("\"hosts_ms\": %d, ", converge(net, knows_hosts));

    net_run(net, 1000);
    put_rules(net);
    net->n_messages = net->n_message_bytes = 0;
    net_run(net, 2000);
    put_messages(net, "idle", 2);

    /* A large network writes its rows after up to 5 s without a change. */
    net_run(net, 1600);
    printf("\"rows\": %.0f, ",
           (double) net->n_rows_pushed / (double) net->agents.n);
    net->n_messages = net->n_message_bytes = 0;
    net->n_changes = 0;
    printf("\"cut_ms\": %d, ", cut_under_traffic(net));
    put_messages(net, "cut", 1);

    printf("\"cut_changes\": %.1f, ",
           (double) net->n_changes / (double) net->switches.n);

    const struct net_frame *broadcast = net_send(net->hosts.at[0], NULL, 100);
    net_run(net, 400);
    check(broadcast->n_received + 1 != net->hosts.n
              ? xstrdup("a broadcast was lost")
              : NULL);
    check(net->n_laps ? xstrdup("a frame circulated") : NULL);
    printf("\"memory_kb\": %.0f}\n", measure_memory_kb(net));
    net_destroy(net);
    return 0;
}
