AGENT_FILES += \
	agent/pool/backlog.c \
	agent/pool/backlog.h \
	agent/pool/balancer.c \
	agent/pool/balancer.h \
	agent/pool/errand.c \
	agent/pool/errand.h \
	agent/pool/ledger.c \
	agent/pool/ledger.h \
	agent/pool/move.c \
	agent/pool/placement.c \
	agent/pool/placement.h \
	agent/pool/pledges.c \
	agent/pool/pledges.h \
	agent/pool/pool.c \
	agent/pool/pool.h \
	agent/pool/roster.c \
	agent/pool/roster.h \
	agent/pool/standbys.c \
	agent/pool/standbys.h \
	agent/pool/tenure-private.h \
	agent/pool/tenure.c \
	agent/pool/tenure.h
