/* SPDX-License-Identifier: Apache-2.0 */

#ifndef DAIM_OVS_COMPAT_H
#define DAIM_OVS_COMPAT_H 1

/* The differences between the supported versions of Open vSwitch.  Each
 * compat_*() takes the arguments that the function has in 3.1.
 *
 * Its internal functions change in point releases and in distributions'
 * backports too, so version numbers do not tell.  "prepare-ovs features" reads
 * the headers instead, and the build defines each OVS_HAS_* as 0 or 1. */

#ifndef OVS_HAS_CONJ_FLOWS
#error "compile with the flags that \"prepare-ovs features\" prints"
#endif

#if OVS_HAS_HARDWARE_PORTS /* From 3.2. */
#define compat_daemonize_start(...) daemonize_start(__VA_ARGS__, false)
#else
#define compat_daemonize_start daemonize_start
#endif

#if OVS_HAS_BAD_CSUM /* From 3.2.3. */
#define compat_flow_compose(...) flow_compose(__VA_ARGS__, false)
#else
#define compat_flow_compose flow_compose
#endif

#if OVS_HAS_CONJ_FLOWS /* From 3.3. */
#define compat_classifier_lookup(...) classifier_lookup(__VA_ARGS__, NULL)
#else
#define compat_classifier_lookup classifier_lookup
#endif

#if OVS_HAS_JSON_REPLIES /* From 3.4. */
#define compat_wants_json(CONN)                                               \
    (unixctl_command_get_output_format(CONN) == UNIXCTL_OUTPUT_FMT_JSON)
#define compat_reply_json unixctl_command_reply_json
#else
#define compat_wants_json(CONN) false
#define compat_reply_json(CONN, JSON) json_destroy(JSON)
#endif

#if !OVS_HAS_JSON_ARRAY_AT /* From 3.6, which has no json_array(). */
#define json_array_size(JSON) (json_array(JSON)->n)
#define json_array_at(JSON, I)                                                \
    ((const struct json *) json_array(JSON)->elems[I])
#endif

#if OVS_HAS_LAST_NORMAL /* From 4.0.  This one takes 4.0's arguments. */
#define compat_output_normal output_normal
#else
#define compat_output_normal(CTX, BUNDLE, VLAN, IS_LAST)                      \
    output_normal(CTX, BUNDLE, VLAN)
#endif

#if OVS_HAS_UNICAST_NS /* From 4.0. */
#define compat_compose_nd_ns(PACKET, ETH_SRC, ...)                            \
    compose_nd_ns(PACKET, true, ETH_SRC, eth_addr_zero, __VA_ARGS__)
#else
#define compat_compose_nd_ns compose_nd_ns
#endif

#endif /* ovs-compat.h */
