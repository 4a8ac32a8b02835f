#include <config.h>

#include "store/host-db.h"

#include "dirs.h"
#include "fabric/fabric.h"
#include "hash.h"
#include "openvswitch/poll-loop.h"
#include "openvswitch/vlog.h"
#include "timeval.h"
#include "vlan-bitmap.h"
#include "vswitch-idl.h"

VLOG_DEFINE_THIS_MODULE(host_db);

/* Ports are found by name, which is known before the switch announces the
 * port.  Its number reaches the database only afterwards, and until then the
 * port would be a trunk. */
struct port_config {
    struct hmap_node node;
    char name[OFP_MAX_PORT_NAME_LEN]; /* Cut short, as OpenFlow has it. */
    int64_t number;                   /* Tells such names apart. */
    struct port_vlans vlans;
    bool host_only;
};

struct host_db {
    char *remote;
    struct ovsdb_idl *idl;
    unsigned int seqno;
    struct hmap ports;
};

static const struct ovsdb_idl_column *const columns[] = {
    &ovsrec_open_vswitch_col_cur_cfg,
    &ovsrec_open_vswitch_col_external_ids,
    &ovsrec_open_vswitch_col_next_cfg,
    &ovsrec_bridge_col_controller,
    &ovsrec_bridge_col_datapath_id,
    &ovsrec_bridge_col_external_ids,
    &ovsrec_bridge_col_fail_mode,
    &ovsrec_bridge_col_name,
    &ovsrec_bridge_col_other_config,
    &ovsrec_controller_col_connection_mode,
    &ovsrec_controller_col_external_ids,
    &ovsrec_controller_col_max_backoff,
    &ovsrec_controller_col_target,
    &ovsrec_controller_col_type,
    &ovsrec_port_col_external_ids,
    &ovsrec_port_col_interfaces,
    &ovsrec_port_col_name,
    &ovsrec_port_col_tag,
    &ovsrec_port_col_trunks,
    &ovsrec_port_col_vlan_mode,
    &ovsrec_interface_col_external_ids,
    &ovsrec_interface_col_name,
    &ovsrec_interface_col_ofport,
};

struct host_db *
host_db_create(const char *remote)
{
    struct host_db *db = xzalloc(sizeof *db);

    db->remote =
        remote ? xstrdup(remote) : xasprintf("unix:%s/db.sock", ovs_rundir());
    db->idl = ovsdb_idl_create(db->remote, &ovsrec_idl_class, false, true);
    for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
        ovsdb_idl_add_column(db->idl, columns[i]);
    }
    db->seqno = ovsdb_idl_get_seqno(db->idl);
    hmap_init(&db->ports);
    return db;
}

static void
clear_ports(struct host_db *db)
{
    struct port_config *config;

    HMAP_FOR_EACH_POP (config, node, &db->ports) {
        bitmap_free(config->vlans.trunks);
        free(config);
    }
}

void
host_db_destroy(struct host_db *db)
{
    if (db) {
        clear_ports(db);
        hmap_destroy(&db->ports);
        ovsdb_idl_destroy(db->idl);
        free(db->remote);
        free(db);
    }
}

static enum port_vlan_mode
read_vlan_mode(const struct ovsrec_port *port)
{
    static struct vlog_rate_limit rl = VLOG_RATE_LIMIT_INIT(1, 5);
    const char *mode = port->vlan_mode;

    if (!mode) {
        return port->n_tag ? VLAN_MODE_ACCESS : VLAN_MODE_TRUNK;
    }
    if (!strcmp(mode, "dot1q-tunnel")) {
        VLOG_WARN_RL(&rl, "port %s: dot1q-tunnel counts as access",
                     port->name);
    }
    return !strcmp(mode, "trunk")             ? VLAN_MODE_TRUNK
           : !strcmp(mode, "native-tagged")   ? VLAN_MODE_NATIVE_TAGGED
           : !strcmp(mode, "native-untagged") ? VLAN_MODE_NATIVE_UNTAGGED
                                              : VLAN_MODE_ACCESS;
}

static void
add_port(struct host_db *db, const struct ovsrec_port *port,
         const struct ovsrec_interface *iface)
{
    struct port_config *config = xzalloc(sizeof *config);
    const char *pin = "daim-host-only";

    ovs_strlcpy(config->name, iface->name, sizeof config->name);
    config->number = iface->n_ofport ? iface->ofport[0] : -1;
    config->host_only = smap_get_bool(&port->external_ids, pin, false)
                        || smap_get_bool(&iface->external_ids, pin, false);
    config->vlans.mode = read_vlan_mode(port);
    if (config->vlans.mode != VLAN_MODE_TRUNK && port->n_tag) {
        config->vlans.tag = port->tag[0];
    }
    if (config->vlans.mode != VLAN_MODE_ACCESS) {
        config->vlans.trunks =
            vlan_bitmap_from_array(port->trunks, port->n_trunks);
    }
    hmap_insert(&db->ports, &config->node, hash_string(config->name, 0));
}

bool
host_db_run(struct host_db *db)
{
    ovsdb_idl_run(db->idl);
    if (db->seqno == ovsdb_idl_get_seqno(db->idl)) {
        return false;
    }
    db->seqno = ovsdb_idl_get_seqno(db->idl);

    clear_ports(db);
    for (const struct ovsrec_port *port = ovsrec_port_first(db->idl); port;
         port = ovsrec_port_next(port)) {
        for (size_t i = 0; i < port->n_interfaces; i++) {
            add_port(db, port, port->interfaces[i]);
        }
    }
    return true;
}

void
host_db_wait(struct host_db *db)
{
    ovsdb_idl_wait(db->idl);
}

void
host_db_await(struct host_db *db, int msec)
{
    long long int deadline = time_msec() + msec;

    for (host_db_run(db); !ovsdb_idl_has_ever_connected(db->idl);
         host_db_run(db)) {
        if (time_msec() >= deadline) {
            VLOG_WARN("no answer yet from Open vSwitch's database at %s; is "
                      "ovsdb-server running?",
                      db->remote);
            return;
        }
        host_db_wait(db);
        poll_timer_wait_until(deadline);
        poll_block();
    }
}

struct ovsdb_idl *
host_db_idl(const struct host_db *db)
{
    return db->idl;
}

const char *
host_db_remote(const struct host_db *db)
{
    return db->remote;
}

const struct smap *
host_db_external_ids(const struct host_db *db)
{
    const struct ovsrec_open_vswitch *row = ovsrec_open_vswitch_first(db->idl);

    return row ? &row->external_ids : NULL;
}

void
host_db_amend_port(const struct host_db *db, struct port_info *info)
{
    const struct port_config *config;

    HMAP_FOR_EACH_WITH_HASH (config, node, hash_string(info->name, 0),
                             &db->ports) {
        if (!strcmp(config->name, info->name)) {
            info->vlans = config->vlans;
            info->host_only = config->host_only;
            if (config->number == ofp_to_u16(info->number)) {
                return;
            }
        }
    }
}
