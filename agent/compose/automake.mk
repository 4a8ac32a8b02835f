AGENT_CFLAGS += $(EXPAT_CFLAGS) $(ZMQ_CFLAGS)
AGENT_LIBS += $(EXPAT_LIBS) $(ZMQ_LIBS)
AGENT_FILES += \
	agent/compose/allowance.c \
	agent/compose/allowance.h \
	agent/compose/composer-private.h \
	agent/compose/composer-trace.c \
	agent/compose/composer.c \
	agent/compose/composer.h \
	agent/compose/condition.c \
	agent/compose/condition.h \
	agent/compose/coverage.c \
	agent/compose/coverage.h \
	agent/compose/derive.c \
	agent/compose/echo-fence.c \
	agent/compose/echo-fence.h \
	agent/compose/edit.c \
	agent/compose/edit.h \
	agent/compose/footprint.c \
	agent/compose/footprint.h \
	agent/compose/installed.c \
	agent/compose/installed.h \
	agent/compose/member-answers.c \
	agent/compose/member-asks.c \
	agent/compose/member.c \
	agent/compose/opinion.c \
	agent/compose/opinion.h \
	agent/compose/pipeline.c \
	agent/compose/pipeline.h \
	agent/compose/protocol-names.c \
	agent/compose/protocol-names.h \
	agent/compose/rulebook.c \
	agent/compose/rulebook.h \
	agent/compose/spec-reader.c \
	agent/compose/spec.c \
	agent/compose/spec.h \
	agent/compose/walk.c \
	agent/compose/walk.h
