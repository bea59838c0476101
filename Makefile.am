ACLOCAL_AMFLAGS = -I m4
AM_CPPFLAGS = -I$(srcdir)/include -D_DEFAULT_SOURCE
AM_CFLAGS = -std=c11 $(OPENMP_CFLAGS) $(WARNING_CFLAGS) $(WERROR)

include_HEADERS = include/zolo.h
pkgconfig_DATA = zolo.pc
noinst_LTLIBRARIES =
check_PROGRAMS =
EXTRA_PROGRAMS =
EXTRA_DIST = LICENSE README.md
CLEANFILES = $(EXTRA_PROGRAMS)
TESTS =

include lib/local.am
include tools/local.am
