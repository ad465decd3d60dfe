# A pool of each released format.
TESTS += tests/format/format.sh
EXTRA_DIST += tests/format/format.sh tests/format/version-1.tar.xz \
	tests/format/version-1-small.tar.xz tests/format/version-2.tar.xz

# Pools for the sweeps to migrate. scenes.c says how the release made them.
check_DATA = tests/format/small
tests/format/small: tests/format/version-1-small.tar.xz
	$(AM_V_GEN)rm -rf $@ && $(MKDIR_P) $@ && tar -C $@ --no-same-owner -xmf $<
clean-local:
	rm -rf tests/format/small
