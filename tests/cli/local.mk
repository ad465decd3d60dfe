# Tests of the command line and the control files.
if HAVE_CRITERION
check_PROGRAMS += tests/cli/unit tests/cli/hostile
TESTS += tests/cli/unit tests/cli/hostile
endif

tests_cli_unit_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS) $(FUSE_CFLAGS) $(JANSSON_CFLAGS)
tests_cli_unit_LDADD = libmounting.a libcore.a libsys.a $(CORE_LIBS) $(FUSE_LIBS) $(MOUNT_LIBS) \
	$(CRITERION_LIBS)
tests_cli_unit_SOURCES = \
	tests/cli/control_line.c \
	tests/cli/mount_options.c \
	tests/cli/paths.c \
	tests/cli/report.c \
	tests/cli/workers.c

# This one has a filesystem of its own in place of libcore's.
tests_cli_hostile_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS)
tests_cli_hostile_LDADD = libtreecopy.a $(CRITERION_LIBS)
tests_cli_hostile_SOURCES = tests/cli/hostile.c \
	src/util/lock.c src/util/log.c src/util/map.c src/util/memory.c \
	src/util/text.c src/util/thread.c

cli_tests = \
	tests/cli/boot.sh \
	tests/cli/commands.sh \
	tests/cli/control.sh \
	tests/cli/offline.sh \
	tests/cli/scavenge.sh \
	tests/cli/watch.sh
TESTS += $(cli_tests)
EXTRA_DIST += $(cli_tests) tests/cli/alerts.yml
