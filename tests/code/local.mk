# Tests of the erasure code. libcrypto makes the input of the known answers and hashes the output.
if HAVE_CRITERION
check_PROGRAMS += tests/code/unit tests/code/backends
TESTS += tests/code/unit tests/code/backends
endif

tests_code_unit_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS) \
	-DVECTORS='"$(abs_top_srcdir)/tests/vectors"'
tests_code_unit_LDADD = libcode.la $(CRITERION_LIBS) -lcrypto
tests_code_unit_SOURCES = $(CODE_GENERAL_SOURCES) \
	tests/code/decode.c \
	tests/code/field.c \
	tests/code/format.c \
	tests/code/general.c \
	tests/code/recipe.c \
	tests/code/repair.c \
	tests/code/stripe.c tests/code/stripe.h \
	tests/code/threads.c

# A program of its own, since it replaces parts of the back ends.
tests_code_backends_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS) $(ISAL_CFLAGS)
tests_code_backends_LDADD = libcore.a libsys.a $(CORE_LIBS) $(CRITERION_LIBS)
tests_code_backends_LDFLAGS = -Wl,--wrap=gf_init_easy,--wrap=mc_gfni_init \
	-Wl,--wrap=ec_init_tables,--wrap=ec_encode_data,--wrap=ec_encode_data_update
tests_code_backends_SOURCES = tests/code/backends.c

TESTS += tests/code/command.sh tests/code/library.sh
EXTRA_DIST += tests/code/command.sh tests/code/library.sh \
	tests/vectors/README.md tests/vectors/clay.tsv tests/vectors/code.tsv
