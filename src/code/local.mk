# The erasure code. mendfs links libcode statically; libmendcode is the same code, installed.
noinst_LTLIBRARIES += libcode.la
lib_LTLIBRARIES += libmendcode.la

libcode_la_CPPFLAGS = $(AM_CPPFLAGS) $(ISAL_CFLAGS)
libcode_la_LIBADD = $(GF_LIBS) $(ISAL_LIBS)
libcode_la_SOURCES = \
	src/code/choice.c src/code/choice.h \
	src/code/clay.c src/code/clay.h \
	src/code/code.c src/code/code.h \
	src/code/decode.c src/code/dealt.h src/code/decode.h \
	src/code/equations.h \
	src/code/field.c src/code/field.h \
	src/code/gfni.c src/code/gfni.h \
	src/code/nodes.h \
	src/code/params.h \
	src/code/program.c src/code/program.h \
	src/code/recipe.c \
	src/code/repair.c \
	src/code/selftest.c src/code/selftest.h \
	src/code/sum.c src/code/sum.h

include_HEADERS = src/code/mendcode.h
libmendcode_la_SOURCES =
libmendcode_la_LIBADD = libcode.la
libmendcode_la_LDFLAGS = -version-info 1:0:1 -Wl,--version-script=$(srcdir)/src/code/mendcode.map
EXTRA_libmendcode_la_DEPENDENCIES = src/code/mendcode.map
EXTRA_DIST += src/code/mendcode.map src/code/mendcode.pc.in contrib/example/chunks.c

pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = mendcode.pc
CLEANFILES += mendcode.pc

mendcode.pc: src/code/mendcode.pc.in Makefile
	$(AM_V_GEN)$(SED) -e 's|@prefix[@]|$(prefix)|' -e 's|@libdir[@]|$(libdir)|' \
		-e 's|@includedir[@]|$(includedir)|' -e 's|@VERSION[@]|$(VERSION)|' \
		-e 's|@LIBS[@]|$(libcode_la_LIBADD)|' $< >$@

# The paper's constructions as plain matrices, for `mendfs code` and as the tests' oracle.
CODE_GENERAL_SOURCES = \
	src/code/general/clay.c src/code/general/clay.h \
	src/code/general/instances.c src/code/general/instances.h \
	src/code/general/linear.c src/code/general/linear.h \
	src/code/general/matrix.c src/code/general/matrix.h \
	src/code/general/tensor.c src/code/general/tensor.h \
	src/code/general/verify.c src/code/general/verify.h

# Built on request, since its peer is ISA-L: make contrib/bench/code
EXTRA_PROGRAMS += contrib/bench/code
CLEANFILES += contrib/bench/code
contrib_bench_code_CPPFLAGS = $(AM_CPPFLAGS) $(ISAL_CFLAGS)
contrib_bench_code_LDADD = libcode.la
contrib_bench_code_SOURCES = contrib/bench/code.c src/stripe/geometry.c

include tests/code/local.mk
