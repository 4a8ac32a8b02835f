#ifndef DAIM_OVS_COMPAT_H
#define DAIM_OVS_COMPAT_H 1

/* The differences between the supported versions of Open vSwitch.  Each
 * compat_*() takes the arguments that the function has in 3.1.
 *
 * The build defines OVS_MINOR_VERSION, because Open vSwitch's headers give
 * the version only as a string. */

#ifndef OVS_MINOR_VERSION
#error "OVS_MINOR_VERSION must be defined, as 5 for Open vSwitch 3.5"
#endif

#if OVS_MINOR_VERSION >= 3
#define compat_classifier_lookup(...) classifier_lookup(__VA_ARGS__, NULL)
#define compat_daemonize_start(...) daemonize_start(__VA_ARGS__, false)
#define compat_flow_compose(...) flow_compose(__VA_ARGS__, false)
#else
#define compat_classifier_lookup classifier_lookup
#define compat_daemonize_start daemonize_start
#define compat_flow_compose flow_compose
#endif

#endif /* ovs-compat.h */
