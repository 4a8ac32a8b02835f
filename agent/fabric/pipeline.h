/* SPDX-License-Identifier: Apache-2.0 */

/* A switch's forwarding table as OpenFlow 1.3 rules, put in ahead of traffic.
 *
 *   PORT          admits a frame, and tags it with its VLAN unless that is 0
 *   SOURCE        from hosts: the source must be known on this port
 *                 (and messages go from here to the agent, or are reflected)
 *   SNOOP         copies to the agent ARP, ND, IGMP and MLD that hold news
 *   TARGET        addresses an ARP request or solicitation to its target
 *   ASKED         counts such requests for local hosts
 *   DESTINATION   delivers to a local host, or notes the host's home
 *   PAIR          counts and steers heavy flows
 *   HOME          maps the home to a set of next hops
 *   NEXT_HOP      refuses frames that go the wrong way, and sends the rest
 *
 * Floods go from DESTINATION to:
 *
 *   ORIGIN        from links: notes the source's home
 *   TREE          maps the home to the port that faces it
 *   REVERSE_PATH  drops the frame unless it came by that port or from a host,
 *                 and copies it to the agent while a port is unproven
 *   FLOOD         sends it on
 *
 * What a table does not know goes to the agent.  A host has rules only in the
 * tables that read addresses, so a change of topology touches a rule for each
 * switch and none for each host. */

#ifndef DAIM_FABRIC_PIPELINE_H
#define DAIM_FABRIC_PIPELINE_H 1

#include "fabric/state.h"

/* Each states one part to the switch's writer. */
void pipeline_state_switch(struct fabric_switch *);
void pipeline_state_host(struct fabric_switch *, uint64_t key);

/* In flows mode, has a frame that enters TABLE_PORT go to the agent. */
void pipeline_state_for_flows(struct fabric_switch *);

/* Returns a link-local ping, so that neighbours can tell a dead agent from a
 * dead link.  It works in table 0 too. */
struct fabric_rule pipeline_reflector(void);

/* Shows the other attachments to a LAN that this port forwards. */
struct fabric_rule pipeline_lan_reflector(const struct fabric_port *);

#endif /* fabric/pipeline.h */
