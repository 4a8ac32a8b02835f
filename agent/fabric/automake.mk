# SPDX-License-Identifier: Apache-2.0

AGENT_FILES += $(FABRIC_FILES)
FABRIC_FILES = \
	agent/fabric/action.c \
	agent/fabric/action.h \
	agent/fabric/balance.c \
	agent/fabric/balance.h \
	agent/fabric/census.c \
	agent/fabric/claims.c \
	agent/fabric/claims.h \
	agent/fabric/codec.c \
	agent/fabric/codec.h \
	agent/fabric/counters.h \
	agent/fabric/entry.c \
	agent/fabric/entry.h \
	agent/fabric/exchange.c \
	agent/fabric/exchange.h \
	agent/fabric/fabric.c \
	agent/fabric/fabric.h \
	agent/fabric/forward.c \
	agent/fabric/forward.h \
	agent/fabric/frame.h \
	agent/fabric/graph.c \
	agent/fabric/graph.h \
	agent/fabric/hold.c \
	agent/fabric/hold.h \
	agent/fabric/host-table.c \
	agent/fabric/host-table.h \
	agent/fabric/hosts.c \
	agent/fabric/hosts.h \
	agent/fabric/inquiry.c \
	agent/fabric/inquiry.h \
	agent/fabric/install.c \
	agent/fabric/install.h \
	agent/fabric/key-queue.c \
	agent/fabric/key-queue.h \
	agent/fabric/lan.c \
	agent/fabric/lan.h \
	agent/fabric/learn.c \
	agent/fabric/learn.h \
	agent/fabric/lsdb.c \
	agent/fabric/lsdb.h \
	agent/fabric/message.c \
	agent/fabric/message.h \
	agent/fabric/meter.c \
	agent/fabric/meter.h \
	agent/fabric/multicast.c \
	agent/fabric/multicast.h \
	agent/fabric/neighbors.c \
	agent/fabric/neighbors.h \
	agent/fabric/options.h \
	agent/fabric/packet.c \
	agent/fabric/packet.h \
	agent/fabric/pages.c \
	agent/fabric/pages.h \
	agent/fabric/paths.c \
	agent/fabric/paths.h \
	agent/fabric/pins.c \
	agent/fabric/pins.h \
	agent/fabric/pipeline-flood.c \
	agent/fabric/pipeline-flood.h \
	agent/fabric/pipeline-unicast.c \
	agent/fabric/pipeline-unicast.h \
	agent/fabric/pipeline.c \
	agent/fabric/pipeline.h \
	agent/fabric/port-vlans.h \
	agent/fabric/port.c \
	agent/fabric/port.h \
	agent/fabric/record.c \
	agent/fabric/record.h \
	agent/fabric/relearn.c \
	agent/fabric/relearn.h \
	agent/fabric/repeats.c \
	agent/fabric/repeats.h \
	agent/fabric/report.c \
	agent/fabric/report.h \
	agent/fabric/review.c \
	agent/fabric/review.h \
	agent/fabric/roles.c \
	agent/fabric/roles.h \
	agent/fabric/rules.h \
	agent/fabric/search.c \
	agent/fabric/search.h \
	agent/fabric/sets.h \
	agent/fabric/state.h \
	agent/fabric/table.c \
	agent/fabric/table.h \
	agent/fabric/trace.c \
	agent/fabric/view.c \
	agent/fabric/view.h \
	agent/fabric/writer.c \
	agent/fabric/writer.h

# The simulator without sanitizers, for its benchmark.
EXTRA_PROGRAMS += bench/fabric-model
CLEANFILES += bench/fabric-model
bench_fabric_model_SOURCES = \
	$(FABRIC_FILES) \
	agent/lib/control.c \
	bench/fabric-model.c \
	tests/sim/network-agent.c \
	tests/sim/network-channel.c \
	tests/sim/network-check.c \
	tests/sim/network-db.c \
	tests/sim/network-tables.c \
	tests/sim/network.c
bench_fabric_model_LDADD = $(LIBOVS) $(OVS_LIBS)
bench bench-fabric-scale: bench/fabric-model
