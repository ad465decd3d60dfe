ACLOCAL_AMFLAGS = -I .build-aux

AM_CPPFLAGS = -include config.h -I$(top_srcdir)/src
AM_CFLAGS = -std=gnu11 -pthread -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes
ARFLAGS = cr

# Libtool would compile each file twice. The one static library can use the shared one's objects.
AM_LIBTOOLFLAGS = --tag=disable-static
libmendcode_la_LIBTOOLFLAGS =

# Each fragment below adds to these.
bin_PROGRAMS =
lib_LTLIBRARIES =
noinst_LTLIBRARIES =
noinst_LIBRARIES =
check_LIBRARIES =
check_PROGRAMS =
EXTRA_PROGRAMS =
dist_man_MANS =
TESTS =
SOAKS =
PHONY = soak
CLEANFILES =
DISTCLEANFILES =
EXTRA_DIST = .ci/run .clang-format .clang-tidy .gitignore

# The pages keep their directory, so that the README's links work where they are installed.
dist_doc_DATA = README.md
pagesdir = $(docdir)/docs
dist_pages_DATA = $(wildcard $(srcdir)/docs/*.md $(srcdir)/docs/*.svg)

.PHONY: $(PHONY) $(SOAKS)

# Tests too long for `make check`.
soak: $(SOAKS)

include contrib/local.mk
include contrib/bench/local.mk
include src/code/local.mk
include src/local.mk
include src/cli/local.mk
include tests/mount/local.mk
include tests/install/local.mk
include tests/format/local.mk
include tests/arm/local.mk
include tests/faults/local.mk
include tests/unit/local.mk
include tests/fuzz/local.mk
include tests/model/local.mk
