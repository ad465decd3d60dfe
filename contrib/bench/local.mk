# `make bench [SECTIONS=...]`; contrib/bench/run lists the sections and the other settings.
bench_tools = contrib/bench/files
EXTRA_PROGRAMS += contrib/bench/files
CLEANFILES += contrib/bench/files

EXTRA_DIST += contrib/bench/run contrib/bench/measure.sh contrib/bench/filesystems.sh \
	contrib/bench/mount.sh contrib/bench/rebuild.sh contrib/bench/scale.sh \
	contrib/bench/measures.tsv contrib/bench/targets.tsv \
	contrib/bench/medians.awk contrib/bench/report.awk contrib/bench/chart.awk

PHONY += bench
bench: all $(bench_tools)
	$(srcdir)/contrib/bench/run $(SECTIONS)
