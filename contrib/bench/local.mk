# `make bench [SECTIONS=...]`; contrib/bench/run lists the sections and the other settings.
EXTRA_PROGRAMS += contrib/bench/files contrib/bench/large
CLEANFILES += contrib/bench/files contrib/bench/large

contrib_bench_large_CPPFLAGS = $(AM_CPPFLAGS) $(SQLITE_CFLAGS)
contrib_bench_large_SOURCES = contrib/bench/large.c
contrib_bench_large_LDADD = libcore.a libsys.a $(CORE_LIBS)

EXTRA_PROGRAMS += contrib/bench/spindle/spindle
CLEANFILES += contrib/bench/spindle/spindle
contrib_bench_spindle_spindle_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS)
contrib_bench_spindle_spindle_SOURCES = contrib/bench/spindle/main.c \
	contrib/bench/spindle/drive.c contrib/bench/spindle/drive.h \
	contrib/bench/spindle/medium.c contrib/bench/spindle/medium.h
contrib_bench_spindle_spindle_LDADD = $(FUSE_LIBS) -lm

EXTRA_PROGRAMS += contrib/bench/waits
CLEANFILES += contrib/bench/waits
contrib_bench_waits_CPPFLAGS = $(AM_CPPFLAGS) $(SQLITE_CFLAGS)
contrib_bench_waits_SOURCES = contrib/bench/waits.c
contrib_bench_waits_LDADD = libcore.a libsys.a $(CORE_LIBS)

EXTRA_DIST += contrib/bench/run contrib/bench/measure.sh contrib/bench/filesystems.sh \
	contrib/bench/mount.sh contrib/bench/rebuild.sh contrib/bench/scale.sh \
	contrib/bench/programs.sh contrib/bench/waits.sh contrib/bench/snapshots.sh \
	contrib/bench/standalone.sh \
	contrib/bench/drives.sh contrib/bench/spindles.sh \
	contrib/bench/measures.tsv contrib/bench/targets.tsv \
	contrib/bench/medians.awk contrib/bench/report.awk contrib/bench/chart.awk

PHONY += bench
bench: contrib/bench/spindle/spindle contrib/bench/waits
bench: mendfs contrib/bench/files contrib/bench/large contrib/bench/code
	$(srcdir)/contrib/bench/run $(SECTIONS)
