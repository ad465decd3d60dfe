# libfaults takes the place of libsys, so that a pool lives in memory and can be made to suffer.
check_LIBRARIES += libfaults.a
libfaults_a_SOURCES = \
	tests/faults/random.h \
	tests/faults/memfs.c tests/faults/memfs.h tests/faults/outside.c \
	tests/faults/tree.c tests/faults/tree.h \
	tests/faults/model.c tests/faults/model.h tests/faults/perform.c tests/faults/history.c \
	tests/faults/rig.c tests/faults/rig.h tests/faults/disks.c \
	tests/faults/defences.c tests/faults/defences.h \
	tests/faults/sweep.c tests/faults/sweep.h tests/faults/scenes.c \
	tests/faults/snapshot_scenes.c tests/faults/snapshot_scenes.h \
	tests/faults/trial.c tests/faults/trial.h tests/faults/aftermath.c
FAULTS_LIBS = libfaults.a libcore.a $(CORE_LIBS)
FAULTS_LINK = -Wl,--wrap=getrandom,--wrap=pager_accepts,--wrap=election_hold \
	-Wl,--wrap=reaper_set_aside,--wrap=evidence_gather,--wrap=mirror_suspect \
	-Wl,--wrap=space_backlog_limit \
	-Wl,-u,defence_take_out,-u,memfs_reset

check_PROGRAMS += tests/faults/sweep tests/faults/chaos
TESTS += tests/faults/chaos
tests_faults_sweep_SOURCES = tests/faults/sweep_main.c tests/faults/plain_heap.c
tests_faults_sweep_LDADD = $(FAULTS_LIBS)
tests_faults_sweep_LDFLAGS = $(FAULTS_LINK)
tests_faults_chaos_SOURCES = tests/faults/chaos.c
tests_faults_chaos_LDADD = $(FAULTS_LIBS)
tests_faults_chaos_LDFLAGS = $(FAULTS_LINK)

SOAKS += soak-faults soak-chaos
soak-faults: tests/faults/sweep tests/format/small
	tests/faults/sweep 1 1
soak-chaos: tests/faults/chaos
	tests/faults/chaos 200 0 14

if HAVE_CRITERION
check_PROGRAMS += tests/faults/sweeps
TESTS += tests/faults/sweeps
endif
tests_faults_sweeps_CPPFLAGS = $(AM_CPPFLAGS) $(CRITERION_CFLAGS)
tests_faults_sweeps_SOURCES = tests/faults/test_memfs.c tests/faults/test_sweep.c \
	tests/faults/plain_heap.c
tests_faults_sweeps_LDADD = $(FAULTS_LIBS) $(CRITERION_LIBS)
tests_faults_sweeps_LDFLAGS = $(FAULTS_LINK)

EXTRA_DIST += tests/faults/tsan.sh
