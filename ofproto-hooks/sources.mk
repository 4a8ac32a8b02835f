# Included by Open vSwitch's Makefile.am, where this folder is ofproto/hooks.

ofproto_libofproto_la_SOURCES += \
	ofproto/hooks/role-bridge.c \
	ofproto/hooks/role-commands.c \
	ofproto/hooks/role-held.c \
	ofproto/hooks/role-held.h \
	ofproto/hooks/role-hooks.h \
	ofproto/hooks/role-policy.c \
	ofproto/hooks/role-private.h \
	ofproto/hooks/role-requests.c
