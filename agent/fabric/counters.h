/* What the fabric counts. */

#ifndef DAIM_FABRIC_COUNTERS_H
#define DAIM_FABRIC_COUNTERS_H 1

#include <stdint.h>

struct fabric;

/* clang-format off */
#define FABRIC_COUNTERS                                                       \
    COUNTER(MESSAGES_SENT, "messages_sent", "Edge messages sent.")            \
    COUNTER(MESSAGES_RECEIVED, "messages_received",                           \
            "Edge messages received and not refused.")                        \
    COUNTER(MALFORMED, "malformed",                                           \
            "Edge messages that were truncated or malformed.")                \
    COUNTER(FORGED, "forged", "Edge messages that failed authentication.")    \
    COUNTER(REPLAYED, "replayed", "Edge messages that were replays.")         \
    COUNTER(UNANSWERED, "unanswered",                                         \
            "Senders of hellos that never proved to hear ours.")              \
    COUNTER(OTHER_KEY, "other_key", "Edge messages under another key.")       \
    COUNTER(OTHER_VERSION, "other_version",                                   \
            "Edge messages of another version.")                              \
    COUNTER(ON_HOST_PORT, "on_host_port",                                     \
            "Edge messages on ports pinned as host-only.")                    \
    COUNTER(FLOODS, "floods", "Frames flooded.")                              \
    COUNTER(REPEATS, "repeats",                                               \
            "Flooded frames that came back on another port.")                 \
    COUNTER(TARGETED, "targeted",                                             \
            "ARP requests and solicitations sent to their target alone.")     \
    COUNTER(HOLD_OVERFLOWS, "hold_overflows",                                 \
            "Frames dropped because too many waited for a port.")             \
    COUNTER(HOST_MOVES, "host_moves", "Hosts seen in a new place.")           \
    COUNTER(FLOWS_MOVED, "flows_moved", "Heavy flows moved to idler links.")  \
    COUNTER(FLOWS_REPAIRED, "flows_repaired",                                 \
            "Flows rerouted because the topology changed.")                   \
    COUNTER(ROUTE_OVERFLOWS, "route_overflows",                               \
            "Frames flooded because the route table was full.")

enum fabric_counter {
#define COUNTER(ENUM, NAME, HELP) FABRIC_##ENUM,
    FABRIC_COUNTERS
#undef COUNTER
    FABRIC_N_COUNTERS
};
/* clang-format on */

const char *fabric_counter_name(enum fabric_counter);
uint64_t fabric_get_counter(const struct fabric *, enum fabric_counter);

#endif /* fabric/counters.h */
