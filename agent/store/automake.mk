AGENT_FILES += \
	agent/store/adoption.c \
	agent/store/adoption.h \
	agent/store/host-db.c \
	agent/store/host-db.h
