# Tests of the layers below the mount, on disks in memory.
if HAVE_CRITERION
check_PROGRAMS += tests/unit/below
TESTS += tests/unit/below
SOAKS += soak-snapshots
endif

soak-snapshots: tests/unit/below
	SOAK=40 tests/unit/below --filter '@(snapshots|mend_snapshots|mend_upgrade)/*'

tests_unit_below_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS) $(XXHASH_CFLAGS) $(SQLITE_CFLAGS)
tests_unit_below_LDADD = libtreecopy.a $(FAULTS_LIBS) $(CRITERION_LIBS)
tests_unit_below_LDFLAGS = $(FAULTS_LINK) -Wl,--wrap=latch_set,--wrap=memory_limit,--wrap=meta_yield,--wrap=meta_end_and_unlock
tests_unit_below_SOURCES = \
	tests/unit/budget.c \
	tests/unit/clay.c \
	tests/unit/dealing.c \
	tests/unit/extract.c \
	tests/unit/finds.c \
	tests/unit/fallback.c \
	tests/unit/fixture.h \
	tests/unit/forks.c \
	tests/unit/fs.c \
	tests/unit/geometry.c \
	tests/unit/judging.c \
	tests/unit/label.c \
	tests/unit/lock.c \
	tests/unit/members.c \
	tests/unit/mend.c \
	tests/unit/meta_disks.c \
	tests/unit/mirror.c \
	tests/unit/order.c \
	tests/unit/pace.c \
	tests/unit/past.c \
	tests/unit/repair.c \
	tests/unit/reshape.c \
	tests/unit/room.c \
	tests/unit/scale.c \
	tests/unit/scavenge.c \
	tests/unit/scavenging.h \
	tests/unit/sectors.c \
	tests/unit/setbacks.c \
	tests/unit/sleep.c \
	tests/unit/snapshots.c \
	tests/unit/summary.c \
	tests/unit/util.c \
	tests/unit/waits.c
