AGENT_FILES += \
	agent/openflow/carrier.c \
	agent/openflow/carrier.h \
	agent/openflow/channel.c \
	agent/openflow/channel.h \
	agent/openflow/datapath.c \
	agent/openflow/datapath.h \
	agent/openflow/decode.c \
	agent/openflow/decode.h \
	agent/openflow/dialer.c \
	agent/openflow/dialer.h \
	agent/openflow/driver.c \
	agent/openflow/driver.h \
	agent/openflow/encode.c \
	agent/openflow/encode.h \
	agent/openflow/flow-queries.c \
	agent/openflow/flow-queries.h \
	agent/openflow/flow-rescue.c \
	agent/openflow/flow-rescue.h \
	agent/openflow/flow-sweep.c \
	agent/openflow/flow-sweep.h \
	agent/openflow/seat.c \
	agent/openflow/seat.h \
	agent/openflow/switchboard.c \
	agent/openflow/switchboard.h \
	agent/openflow/tuned-path.c \
	agent/openflow/tuned-path.h
