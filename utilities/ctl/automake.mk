# json-c and libopenvswitch cannot share a program, nor an include path.
bin_PROGRAMS += utilities/daim-ctl
TOOLS += utilities/daim-ctl
utilities_daim_ctl_SOURCES = \
	utilities/ctl/client.c \
	utilities/ctl/client.h \
	utilities/ctl/daim-ctl.c \
	utilities/ctl/dot.c \
	utilities/ctl/dot.h \
	utilities/ctl/text.c \
	utilities/ctl/text.h
utilities_daim_ctl_CPPFLAGS = -D_GNU_SOURCE $(JSONC_CFLAGS)
utilities_daim_ctl_LDADD = $(JSONC_LIBS)
