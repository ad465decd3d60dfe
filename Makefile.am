ACLOCAL_AMFLAGS = -I .build-aux

AM_CPPFLAGS = -include config.h -I$(top_srcdir)/src
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes

# Each fragment below adds to these.
bin_PROGRAMS =
lib_LTLIBRARIES =
noinst_LTLIBRARIES =
check_PROGRAMS =
EXTRA_PROGRAMS =
TESTS =
CLEANFILES =
EXTRA_DIST = README.md

include src/code/local.mk
include tests/mount/local.mk
