AGENT_FILES += \
	agent/fabric/action.c \
	agent/fabric/action.h \
	agent/fabric/address-table.c \
	agent/fabric/address-table.h \
	agent/fabric/fabric.c \
	agent/fabric/fabric.h \
	agent/fabric/host-table.c \
	agent/fabric/host-table.h \
	agent/fabric/packet.c \
	agent/fabric/packet.h \
	agent/fabric/port-vlans.h \
	agent/fabric/view.h
