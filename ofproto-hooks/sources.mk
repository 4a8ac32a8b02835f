# Included by Open vSwitch's Makefile.am, where this folder is ofproto/hooks.
