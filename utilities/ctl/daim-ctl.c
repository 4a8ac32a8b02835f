#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "client.h"
#include "dot.h"
#include "text.h"

#define EXIT_USAGE 2
#define DEFAULT_TIMEOUT 60

enum format {
    FORMAT_TEXT,
    FORMAT_JSON,
    FORMAT_DOT
};

struct command {
    const char *name;
    const char *arguments;
    int min_args, max_args;
    const char *help;

    /* Without 'print', the result goes to text_print() with these. */
    const char *order;
    bool sort;
    void (*print)(const struct command *, struct json_object *result);

    void (*draw)(struct json_object *result); /* For --dot, or NULL. */
};

static void
print_metrics(const struct command *command, struct json_object *result)
{
    const char *text =
        json_object_get_string(json_object_object_get(result, command->name));

    fputs(text ? text : "", stdout);
}

static void
print_hosts(const struct command *command, struct json_object *result)
{
    struct json_object *hosts = json_object_object_get(result, "hosts");
    size_t total =
        json_object_get_uint64(json_object_object_get(result, "total"));
    size_t n = json_object_is_type(hosts, json_type_array)
                   ? json_object_array_length(hosts)
                   : 0;

    json_object_object_del(result, "total");
    text_print(result, command->order, command->sort);
    if (n < total) {
        warnx("these are %zu of %zu hosts; \"hosts %zu\" lists them all", n,
              total, total);
    }
}

static const struct command commands[] = {
    {"show", "", 0, 0, "the agent, its switches and its database",
     .order = "name dpid state version pid uptime area area_id match remote "
              "view stale_seconds hosts listen ovsdb database rooter switches "
              "target adopted ports packet_ins",
     .sort = true},
    {"hosts", "[LIMIT]", 0, 1, "known hosts, 10000 at most by default",
     .order = "mac vlan dpid port age addresses", .sort = true,
     .print = print_hosts},
    {"links", "", 0, 0, "links between switches, and their load",
     .order = "links dpid port name peer peer_port lan kind state floods "
              "mbps flows kbps",
     .sort = true},
    {"areas", "[PREFIX]", 0, 1, "neighbouring areas and the ports to them",
     .order = "area area_id dpid port peer peer_port lan kind state floods "
              "mbps flows kbps"},
    {"topology", "[PREFIX]", 0, 1, "switches, links and areas",
     .order = "switches links dpid area agent port peer peer_port lan kind "
              "state floods loaded mbps flows kbps hosts attended reachable",
     .draw = dot_print_topology},
    {"rooter", "[PREFIX | SRC DST]", 0, 2,
     "the Rooter's areas, or those between two hosts",
     .order = "src dst areas edges label area dpid port kind peer_label "
              "peer_area peer_dpid peer_port lan",
     .draw = dot_print_rooter},
    {"trace", "SRC DST|DPID FLOW", 2, 2,
     "a packet's path, and what each module did to it",
     .order = "src dst dpid in_port out_port module given by verdict"},
    {"pool", "", 0, 0, "agents' loads, owners and recent decisions",
     .order = "leader balancing view agents switches decisions name dpid "
              "state owner standbys owns rate capacity load cpu memory_kb "
              "io_kbps advertise epoch pinned method moving_to reason time"},
    {"modules", "[reload]", 0, 1, "the composition's modules",
     .order = "file id state target switches rules events latency_us "
              "slowest_us timeouts failures conflicts refused error"},
    {"migrate", "DPID AGENT", 2, 2, "move a switch; AGENT may be \"auto\"",
     .order = "dpid from to method pin"},
    {"drain", "AGENT [undo]", 1, 2, "move all of an agent's switches away",
     .order = "agent state moved"},
    {"metrics", "", 0, 0, "counters, as Prometheus text",
     .print = print_metrics},
    {.name = NULL},
};

static void
usage(void)
{
    printf("daim-ctl: queries and controls a daim-agent\n"
           "usage: daim-ctl [OPTION]... COMMAND [ARG]...\n\nCommands:\n");
    for (const struct command *c = commands; c->name; c++) {
        printf("  %s %-*s %s\n", c->name, 24 - (int) strlen(c->name),
               c->arguments, c->help);
    }
    printf("\nOptions:\n"
           "  -t, --target=NAME|SOCKET  which agent, if several run\n"
           "  --json                    print JSON\n"
           "  --dot                     draw topology or rooter for Graphviz\n"
           "  --timeout=SECONDS         give up after this long (default: "
           "%d)\n"
           "  -h, --help                display this help message\n"
           "  -V, --version             display version information\n",
           DEFAULT_TIMEOUT);
}

struct options {
    const char *target;
    enum format format;
    int timeout;
};

static int
parse_timeout(const char *text)
{
    char *end;
    long seconds = strtol(text, &end, 10);

    if (*end || end == text || seconds < 0 || seconds > 86400) {
        errx(EXIT_USAGE, "--timeout=%s: expected 0 to 86400 seconds", text);
    }
    return (int) seconds;
}

static struct options
parse_options(int argc, char *argv[])
{
    static const struct option known[] = {
        {"target", required_argument, NULL, 't'},
        {"json", no_argument, NULL, 'j'},
        {"dot", no_argument, NULL, 'd'},
        {"timeout", required_argument, NULL, 'T'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL, 0, NULL, 0},
    };
    struct options options = {.timeout = DEFAULT_TIMEOUT};

    for (int c; (c = getopt_long(argc, argv, "t:hV", known, NULL)) != -1;) {
        switch (c) {
        case 't':
            options.target = optarg;
            break;
        case 'j':
            options.format = FORMAT_JSON;
            break;
        case 'd':
            options.format = FORMAT_DOT;
            break;
        case 'T':
            options.timeout = parse_timeout(optarg);
            break;
        case 'h':
            usage();
            exit(EXIT_SUCCESS);
        case 'V':
            puts("daim-ctl (DAIM) " DAIM_VERSION);
            exit(EXIT_SUCCESS);
        default:
            errx(EXIT_USAGE, "use --help for a list of options");
        }
    }
    return options;
}

static const struct command *
find_command(int argc, char *argv[])
{
    if (!argc) {
        errx(EXIT_USAGE, "missing command (use --help for help)");
    }
    for (const struct command *c = commands; c->name; c++) {
        if (!strcmp(c->name, argv[0])) {
            if (argc - 1 < c->min_args || argc - 1 > c->max_args) {
                errx(EXIT_USAGE, "usage: daim-ctl %s %s", c->name,
                     c->arguments);
            }
            return c;
        }
    }
    errx(EXIT_USAGE, "unknown command \"%s\" (use --help for help)", argv[0]);
}

int
main(int argc, char *argv[])
{
    struct options options = parse_options(argc, argv);
    const struct command *command = find_command(argc - optind, argv + optind);

    if (options.format == FORMAT_DOT && !command->draw) {
        errx(EXIT_USAGE, "--dot is only for topology and rooter");
    }

    char *socket = client_find_socket(options.target);
    struct json_object *result =
        client_call(socket, command->name, argc - optind - 1,
                    argv + optind + 1, options.timeout);

    if (options.format == FORMAT_JSON) {
        puts(json_object_to_json_string_ext(
            result, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED
                        | JSON_C_TO_STRING_NOSLASHESCAPE));
    } else if (options.format == FORMAT_DOT) {
        command->draw(result);
    } else if (command->print) {
        command->print(command, result);
    } else {
        text_print(result, command->order, command->sort);
    }
    json_object_put(result);
    free(socket);

    if (fflush(stdout) || ferror(stdout)) {
        err(EXIT_FAILURE, "cannot write the output");
    }
    return EXIT_SUCCESS;
}
