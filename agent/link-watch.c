#include <config.h>

#include "link-watch.h"

#include <errno.h>
#include <netlink/cache.h>
#include <netlink/route/class.h>
#include <netlink/route/link.h>
#include <netlink/route/qdisc.h>
#include <netlink/route/qdisc/htb.h>
#include <netlink/route/qdisc/tbf.h>
#include <poll.h>

#include "fabric/fabric.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"

VLOG_DEFINE_THIS_MODULE(link_watch);

/* Shaping changes come in bursts, and each reload reads every qdisc. */
#define RELOAD_DELAY 250

/* The kernel's IFF_LOWER_UP, whose header clashes with <net/if.h>. */
#define FLAG_CARRIER 0x10000

struct link_watch {
    struct nl_cache_mngr *manager;
    struct nl_cache *links; /* The manager's. */
    bool changed;

    struct nl_sock *requests;
    struct nl_sock *tc_events;
    struct nl_cache *qdiscs;
    long long int next_reload;
};

static void
note_change(struct nl_cache *cache OVS_UNUSED,
            struct nl_object *object OVS_UNUSED, int action OVS_UNUSED,
            void *watch_)
{
    struct link_watch *watch = watch_;

    watch->changed = true;
}

static int
open_sockets(struct link_watch *watch)
{
    int error = nl_connect(watch->requests, NETLINK_ROUTE);

    if (!error) {
        error = nl_connect(watch->tc_events, NETLINK_ROUTE);
    }
    if (!error) {
        error = nl_socket_add_membership(watch->tc_events, RTNLGRP_TC);
    }
    if (!error) {
        error = rtnl_qdisc_alloc_cache(watch->requests, &watch->qdiscs);
    }
    if (!error) {
        error = nl_cache_mngr_alloc(NULL, NETLINK_ROUTE, 0, &watch->manager);
    }
    return error ? error
                 : nl_cache_mngr_add(watch->manager, "route/link", note_change,
                                     watch, &watch->links);
}

struct link_watch *
link_watch_create(void)
{
    struct link_watch *watch = xzalloc(sizeof *watch);

    watch->requests = nl_socket_alloc();
    watch->tc_events = nl_socket_alloc();
    watch->next_reload = LLONG_MAX;
    if (!watch->requests || !watch->tc_events) {
        out_of_memory();
    }

    int error = open_sockets(watch);
    if (error) {
        VLOG_WARN("relying on port status alone, since netlink fails: %s",
                  nl_geterror(error));
        link_watch_destroy(watch);
        return NULL;
    }
    return watch;
}

void
link_watch_destroy(struct link_watch *watch)
{
    if (watch) {
        nl_cache_mngr_free(watch->manager);
        nl_cache_free(watch->qdiscs);
        nl_socket_free(watch->requests);
        nl_socket_free(watch->tc_events);
        free(watch);
    }
}

static bool
drain(struct nl_sock *sock)
{
    bool any = false;
    char byte;

    while (recv(nl_socket_get_fd(sock), &byte, 1, MSG_DONTWAIT) >= 0
           || errno == ENOBUFS) {
        any = true;
    }
    return any;
}

bool
link_watch_run(struct link_watch *watch)
{
    watch->changed = false;

    /* An error means that events were lost.  Those still queued are older than
     * what a dump gives, so they go first. */
    if (nl_cache_mngr_data_ready(watch->manager) < 0) {
        nl_cache_mngr_data_ready(watch->manager);
        nl_cache_refill(watch->requests, watch->links);
        watch->changed = true;
    }

    if (drain(watch->tc_events)) {
        watch->next_reload =
            MIN(watch->next_reload, time_msec() + RELOAD_DELAY);
    }
    if (watch->next_reload != LLONG_MAX && time_msec() >= watch->next_reload) {
        watch->next_reload = LLONG_MAX;
        nl_cache_refill(watch->requests, watch->qdiscs);
        watch->changed = true;
    }
    return watch->changed;
}

void
link_watch_wait(struct link_watch *watch)
{
    poll_fd_wait(nl_cache_mngr_get_fd(watch->manager), POLLIN);
    poll_fd_wait(nl_socket_get_fd(watch->tc_events), POLLIN);
    poll_timer_wait_until(watch->next_reload);
}

/* Unclassified traffic is held to the ceiling of the default class. */
static uint64_t
htb_rate(struct link_watch *watch, int ifindex, struct rtnl_qdisc *qdisc)
{
    uint32_t handle = TC_H_MAKE(rtnl_tc_get_handle(TC_CAST(qdisc)),
                                rtnl_htb_get_defcls(qdisc));
    struct nl_cache *classes;
    uint64_t rate = 0;

    if (!rtnl_class_alloc_cache(watch->requests, ifindex, &classes)) {
        struct rtnl_class *class = rtnl_class_get(classes, ifindex, handle);

        if (class) {
            rtnl_htb_get_ceil64(class, &rate);
            rtnl_class_put(class);
        }
        nl_cache_free(classes);
    }
    return rate;
}

/* In bytes a second; 0 if the device is not shaped. */
static uint64_t
shaped_rate(struct link_watch *watch, int ifindex)
{
    struct rtnl_qdisc *qdisc =
        rtnl_qdisc_get_by_parent(watch->qdiscs, ifindex, TC_H_ROOT);
    const char *kind = qdisc ? rtnl_tc_get_kind(TC_CAST(qdisc)) : NULL;
    uint64_t rate = 0;

    if (nullable_string_is_equal(kind, "tbf")) {
        rate = MAX(rtnl_qdisc_tbf_get_rate(qdisc), 0);
    } else if (nullable_string_is_equal(kind, "htb")) {
        rate = htb_rate(watch, ifindex, qdisc);
    }
    rtnl_qdisc_put(qdisc);
    return rate;
}

void
link_watch_amend_port(struct link_watch *watch, struct port_info *info)
{
    struct rtnl_link *link = rtnl_link_get_by_name(watch->links, info->name);
    struct nl_addr *mac = link ? rtnl_link_get_addr(link) : NULL;

    /* A patch port, say, may share its name with an unrelated device. */
    if (mac && nl_addr_get_len(mac) == ETH_ADDR_LEN
        && !memcmp(nl_addr_get_binary_addr(mac), &info->mac, ETH_ADDR_LEN)) {
        uint64_t rate = shaped_rate(watch, rtnl_link_get_ifindex(link)) * 8;

        if (!(rtnl_link_get_flags(link) & FLAG_CARRIER)) {
            info->up = false;
        }
        if (rate && (!info->speed || rate < info->speed)) {
            info->speed = rate;
        }
    }
    rtnl_link_put(link);
}
