bin_PROGRAMS += agent/daim-agent
TOOLS += agent/daim-agent
agent_daim_agent_SOURCES = $(AGENT_FILES)
nodist_agent_daim_agent_SOURCES = $(IDL_FILES)
agent_daim_agent_CFLAGS = $(AM_CFLAGS) $(AGENT_CFLAGS)
agent_daim_agent_LDADD = $(LIBOVS) $(OVS_LIBS) $(AGENT_LIBS)

AGENT_CFLAGS = $(LIBNL_CFLAGS)
AGENT_LIBS = $(LIBNL_LIBS)
AGENT_FILES = \
	agent/agent.c \
	agent/agent.h \
	agent/composition-commands.c \
	agent/composition-commands.h \
	agent/composition.c \
	agent/composition.h \
	agent/control.c \
	agent/control.h \
	agent/daim-agent.c \
	agent/edge-key.c \
	agent/edge-key.h \
	agent/fabric-commands.c \
	agent/fabric-commands.h \
	agent/host-list.c \
	agent/host-list.h \
	agent/identity.c \
	agent/identity.h \
	agent/launcher.c \
	agent/launcher.h \
	agent/link-watch.c \
	agent/link-watch.h \
	agent/load-meter.c \
	agent/load-meter.h \
	agent/membership.c \
	agent/membership.h \
	agent/metrics.c \
	agent/metrics.h \
	agent/pool-commands.c \
	agent/pool-commands.h \
	agent/service.c \
	agent/service.h \
	agent/settings.c \
	agent/settings.h \
	agent/settings.def

include agent/compose/automake.mk
include agent/fabric/automake.mk
include agent/openflow/automake.mk
include agent/pool/automake.mk
include agent/store/automake.mk
