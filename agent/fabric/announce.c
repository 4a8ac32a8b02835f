#include <config.h>

#include "fabric/announce.h"

#include "fabric/flood.h"
#include "fabric/hold.h"
#include "fabric/hosts.h"
#include "fabric/lan.h"
#include "fabric/port.h"
#include "fabric/repeats.h"
#include "fabric/way.h"
#include "hash.h"

/* In milliseconds. */
#define NEWS_INTERVAL 10
#define REMINDER_INTERVAL 500
#define REMINDER_TIME 2000 /* Outlasts a silent failure in the tree. */
#define SEEK_INTERVAL 1000 /* For one pair of hosts. */
#define SEEK_GAP 10        /* For one switch, on average. */

static void
relay(struct fabric_switch *sw, const struct fabric_port *in,
      struct message *msg)
{
    struct fabric *fabric = sw->fabric;
    struct fabric_port *port;

    repeats_put(fabric->repeats, msg->hosts.id ^ sw->salt, 0, fabric->now);
    HMAP_FOR_EACH (port, hmap_node, &sw->ports) {
        if (port != in && flood_uses_link(port)) {
            port_send(port, msg);
        } else if (msg->hosts.purpose == HOSTS_TEACH) {
            lan_teach(port, msg->hosts.hosts, msg->hosts.n_hosts);
        }
    }
}

static void
send_hosts(struct fabric_switch *sw, enum hosts_purpose purpose,
           const struct message_host *hosts, size_t n)
{
    struct message msg = {
        .type = MESSAGE_HOSTS,
        .hosts = {.relay = true,
                  .purpose = purpose,
                  .id = fabric_random(sw->fabric),
                  .n_hosts = n},
    };

    memcpy(msg.hosts.hosts, hosts, n * sizeof *hosts);
    relay(sw, NULL, &msg);
}

void
announce_teach(struct fabric_switch *sw, const struct message_host *hosts,
               size_t n)
{
    send_hosts(sw, HOSTS_TEACH, hosts, n);
}

/* Does nothing if 'list' is full. */
static void
enlist(struct announcement list[MESSAGE_MAX_HOSTS], const struct host *host,
       long long int until)
{
    uint64_t key = host->key & ~HOST_FLAGS;
    struct announcement *place = NULL;

    for (size_t i = 0; i < MESSAGE_MAX_HOSTS; i++) {
        if (list[i].until ? list[i].key == key : !place) {
            place = &list[i];
        }
    }
    if (place) {
        *place = (struct announcement){key, until};
    }
}

static struct fabric_switch *
find_announcer(const struct fabric *fabric, const struct host *host)
{
    const struct fabric_port *port = fabric->sites[host->site].port;

    return fabric->has_remote && port && port_is_edge(port) ? port->sw : NULL;
}

void
announce_host(struct fabric *fabric, const struct host *host)
{
    struct fabric_switch *sw = find_announcer(fabric, host);

    if (sw) {
        enlist(sw->news, host, fabric->now);
        fabric_schedule(fabric, &sw->next_news, sw->last_news + NEWS_INTERVAL);
    }
}

void
announce_arrival(struct fabric *fabric, const struct host *host)
{
    struct fabric_switch *sw = find_announcer(fabric, host);

    if (sw) {
        announce_host(fabric, host);
        enlist(sw->reminders, host, fabric->now + REMINDER_TIME);
        fabric_schedule(fabric, &sw->next_reminder,
                        fabric->now + REMINDER_INTERVAL);
    }
}

/* Sends those on 'list' that are still here.  Returns true if any stay on it
 * for another time. */
static bool
send_list(struct fabric_switch *sw, enum hosts_purpose purpose,
          struct announcement list[MESSAGE_MAX_HOSTS])
{
    struct fabric *fabric = sw->fabric;
    struct message_host hosts[MESSAGE_MAX_HOSTS];
    bool more = false;
    size_t n = 0;

    for (size_t i = 0; i < MESSAGE_MAX_HOSTS; i++) {
        const struct host *host =
            list[i].until ? hosts_find_at(fabric, sw->node, list[i].key)
                          : NULL;

        if (host) {
            hosts[n++] = hosts_describe(fabric, host);
        }
        if (host && list[i].until > fabric->now) {
            more = true;
        } else {
            list[i].until = 0;
        }
    }
    if (n) {
        send_hosts(sw, purpose, hosts, n);
    }
    return more;
}

void
announce_run(struct fabric_switch *sw)
{
    struct fabric *fabric = sw->fabric;

    if (fabric_is_due(fabric, sw->next_news)) {
        sw->next_news = LLONG_MAX;
        sw->last_news = fabric->now;
        send_list(sw, HOSTS_NEWS, sw->news);
    }
    if (fabric_is_due(fabric, sw->next_reminder)) {
        sw->next_reminder = LLONG_MAX;
        if (send_list(sw, HOSTS_REMINDER, sw->reminders)) {
            fabric_schedule(fabric, &sw->next_reminder,
                            fabric->now + REMINDER_INTERVAL);
        }
    }
}

static bool
has_flood_links(const struct fabric_switch *sw)
{
    for (size_t i = 0; i < sw->node->n_ports; i++) {
        if (sw->node->ports[i].in_tree && sw->node->ports[i].peer) {
            return true;
        }
    }
    return false;
}

bool
announce_seek(const struct frame *frame)
{
    const struct packet *packet = frame->packet;
    struct fabric_switch *sw = frame->port->sw;
    struct fabric *fabric = sw->fabric;
    if (sw->yielded || !has_flood_links(sw)) {
        return false;
    }

    uint64_t key =
        hash_mac(packet->src, frame->vlan, hash_mac(packet->dst, 0, 0))
        ^ ~sw->salt;
    const struct repeat *asked =
        repeats_find(fabric->repeats, key, SEEK_INTERVAL, fabric->now);
    if (asked) {
        return repeat_age(asked, fabric->now) < SEEK_WAIT;
    } else if (sw->next_seek > fabric->now + SEEK_INTERVAL) {
        return false;
    }

    struct message_host ends[] = {way_describe(sw, packet->src, frame->vlan),
                                  way_describe(sw, packet->dst, frame->vlan)};
    sw->next_seek = MAX(sw->next_seek, fabric->now) + SEEK_GAP;
    repeats_put(fabric->repeats, key, 0, fabric->now);
    fabric_sync(fabric, false);
    send_hosts(sw, HOSTS_SEEK, ends, ARRAY_SIZE(ends));
    return true;
}

static void
receive_seek(struct fabric_switch *sw, const struct message_host *src,
             const struct message_host *dst)
{
    const struct host *host =
        hosts_find_at(sw->fabric, sw->node, host_key(dst->mac, dst->vlan));
    struct rule_filter leftovers = {
        .match = {.fields = MATCH_ETH_SRC | MATCH_ETH_DST,
                  .src = src->mac,
                  .dst = dst->mac},
        .out_port = OFPP_ANY,
        .tag = TAG_FROM_LINK,
        .tag_mask = TAG_FROM_LINK,
    };

    sw->sink->remove_rules(sw->sink, &leftovers);
    hosts_hear(sw->fabric, src);
    if (host) {
        announce_host(sw->fabric, host);
    }
}

/* Such a host may have come here since the news that a reminder repeats. */
static bool
has_just_arrived(const struct fabric *fabric, const struct message_host *claim)
{
    uint64_t key = host_key(claim->mac, claim->vlan);
    const struct fabric_switch *sw;

    LIST_FOR_EACH (sw, list_node, &fabric->switches) {
        for (size_t i = 0; i < MESSAGE_MAX_HOSTS; i++) {
            if (sw->reminders[i].until && sw->reminders[i].key == key) {
                return hosts_find_at(fabric, sw->node, key) != NULL;
            }
        }
    }
    return false;
}

void
announce_receive(struct fabric_port *port, struct message *msg)
{
    const struct message_hosts *about = &msg->hosts;
    struct fabric_switch *sw = port->sw;
    struct fabric *fabric = sw->fabric;

    if (!about->relay) {
        flood_expect(sw, about->id);
    } else if (repeats_find(fabric->repeats, about->id ^ sw->salt,
                            REPEAT_WINDOW, fabric->now)) {
        return;
    } else {
        relay(sw, port, msg);
    }

    fabric_sync(fabric, false);
    if (about->purpose == HOSTS_SEEK) {
        receive_seek(sw, &about->hosts[0], &about->hosts[1]);
    } else if (about->purpose != HOSTS_TEACH) {
        for (size_t i = 0; i < about->n_hosts; i++) {
            if (about->purpose == HOSTS_NEWS
                || !has_just_arrived(fabric, &about->hosts[i])) {
                hosts_hear(fabric, &about->hosts[i]);
            }
        }
    }
}
