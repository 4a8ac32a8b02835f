#ifndef DAIM_OVS_COMPAT_H
#define DAIM_OVS_COMPAT_H 1

/* The differences between the supported versions of Open vSwitch. */

#include "openvswitch/version.h"

/* The library's major number tells 3.1 (1) from 3.3 and later. */
#define compat_classifier_lookup(CLS, VERSION, FLOW, WC) classifier_lookup(CLS, VERSION, FLOW, WC)
#define compat_flow_compose flow_compose

#endif /* ovs-compat.h */
