# libFuzzer targets. They need a build with clang; see fuzz.sh.
EXTRA_PROGRAMS += tests/fuzz/label tests/fuzz/chunk tests/fuzz/log tests/fuzz/control
EXTRA_PROGRAMS += tests/fuzz/summary
FUZZ_COMMON = tests/fuzz/target.c tests/fuzz/target.h
FUZZ_LINK = $(FAULTS_LINK) -fsanitize=fuzzer

tests_fuzz_label_SOURCES = tests/fuzz/label.c $(FUZZ_COMMON)
tests_fuzz_label_LDADD = $(FAULTS_LIBS)
tests_fuzz_label_LDFLAGS = $(FUZZ_LINK)
tests_fuzz_chunk_SOURCES = tests/fuzz/chunk.c $(FUZZ_COMMON)
tests_fuzz_chunk_LDADD = $(FAULTS_LIBS)
tests_fuzz_chunk_LDFLAGS = $(FUZZ_LINK)
tests_fuzz_summary_SOURCES = tests/fuzz/summary.c $(FUZZ_COMMON)
tests_fuzz_summary_LDADD = $(FAULTS_LIBS)
tests_fuzz_summary_LDFLAGS = $(FUZZ_LINK)
tests_fuzz_log_SOURCES = tests/fuzz/log.c $(FUZZ_COMMON)
tests_fuzz_log_LDADD = $(FAULTS_LIBS)
tests_fuzz_log_LDFLAGS = $(FUZZ_LINK)
tests_fuzz_control_SOURCES = tests/fuzz/control.c $(FUZZ_COMMON) \
	src/control/control_line.c src/control/shape_words.c
tests_fuzz_control_CPPFLAGS = $(AM_CPPFLAGS)
tests_fuzz_control_LDADD = $(FAULTS_LIBS)
tests_fuzz_control_LDFLAGS = $(FUZZ_LINK)

EXTRA_PROGRAMS += tests/fuzz/btree
tests_fuzz_btree_SOURCES = tests/fuzz/btree.c $(FUZZ_COMMON)
tests_fuzz_btree_CPPFLAGS = $(AM_CPPFLAGS) $(XXHASH_CFLAGS)
tests_fuzz_btree_LDADD = $(FAULTS_LIBS)
tests_fuzz_btree_LDFLAGS = $(FUZZ_LINK)

EXTRA_DIST += tests/fuzz/fuzz.sh
