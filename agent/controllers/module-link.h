/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_CONTROLLERS_MODULE_LINK_H
#define DAIM_CONTROLLERS_MODULE_LINK_H 1

/* What carries OpenFlow between one module and its virtual switch for one real
 * switch.  There are three kinds: a connection that the agent dials, NetIDE's
 * protocol, and function calls into the agent's own fabric.
 *
 * Here and in the files around it, time is in milliseconds. */

#include "compose/composer.h"
#include "controllers/role.h"
#include "openflow/openflow.h"
#include "openvswitch/list.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"

struct fabric;
struct netide_server;
struct table_backup;

/* What the links of one module share. */
struct module_record {
    char *id;
    char *target;        /* From --module, or NULL. */
    int rate;            /* Unprompted messages a second, for each switch. */
    uint32_t n_pending;  /* Events that await a fence. */
    uint64_t n_messages; /* From the module, apart from echo replies. */
    uint64_t n_refused;  /* Those that got an error. */
    uint64_t n_skipped;  /* Events that it had no room for. */
    bool was_warned;     /* That its silence lets packets pass. */
    struct member_counters retired; /* Of the switches that have gone. */
};

/* What the links of one switch share. */
struct link_host {
    struct datapath *dp;
    const struct spec *spec;
    struct composer *composer;
    struct composer_sink sink;
    struct table_backup *backup;
    struct fabric *fabric;
    struct netide_server *netide; /* May be NULL. */
    long long int max_finishing;  /* How long an old owner may take. */

    bool is_holding;  /* Packets wait, because a link is setting up. */
    bool has_retired; /* Another agent writes the switch's tables now. */

    /* A dump brings the counters of composed rules, groups and meters. */
    uint64_t n_dumps_begun;
    uint64_t n_dumps_done;
    bool wants_dump;
};

/* As succession.h describes. */
enum link_place {
    LINK_SERVING,
    LINK_INCOMING,
    LINK_LEAVING,
    N_LINK_PLACES
};

struct module_link {
    const struct module_link_class *class;
    struct link_host *host;
    struct module_record *record;
    const char *target; /* That it dials, or NULL. */
    enum link_place place;
    struct virtual_switch *vswitch; /* While the module is connected. */
    const char *error;              /* Otherwise why not, if that is known. */
    struct role role;               /* Its generation outlasts 'vswitch'. */
};

struct module_link_class {
    /* 'ask_id' is nonzero for an event that needs a fence. */
    void (*send)(struct module_link *, const struct ofp_header *,
                 uint32_t ask_id);
    bool (*is_congested)(const struct module_link *);

    /* Connects, and hands the module's messages to its virtual switch. */
    void (*run)(struct module_link *, long long int now);
    void (*wait)(struct module_link *);
    void (*destroy)(struct module_link *);

    /* Optional: sends what has been queued. */
    void (*flush)(struct module_link *);
};

/* These free the messages.  'ask_id' is as for 'send'. */
void module_send(struct module_link *, struct ofpbuf *);
void module_send_event(struct module_link *, struct ofpbuf *, uint32_t ask_id);
void module_send_list(struct module_link *, struct ovs_list *messages);

/* Sends an error and logs it.  'why' may be empty. */
void module_refuse(struct module_link *, const struct ofp_header *request,
                   enum ofperr, const char *why);

/* Gives 'port' the flags that the modules have set. */
void module_amend_port(const struct module_link *,
                       struct ofputil_phy_port *port);

static inline const struct spec_module *
module_link_spec(const struct module_link *link)
{
    return spec_find_module(link->host->spec, link->record->id);
}

#endif /* controllers/module-link.h */
