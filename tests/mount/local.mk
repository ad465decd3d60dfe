# Tests through a real mount. They need root.
check_PROGRAMS += tests/mount/probe/probe tests/mount/shim

tests_mount_probe_probe_SOURCES = \
	tests/mount/probe/probe.c tests/mount/probe/probe.h \
	tests/mount/probe/attributes.c \
	tests/mount/probe/crash.c \
	tests/mount/probe/data.c \
	tests/mount/probe/durability.c \
	tests/mount/probe/flags.c \
	tests/mount/probe/model.c \
	tests/mount/probe/names.c

tests_mount_shim_CPPFLAGS = $(AM_CPPFLAGS) $(FUSE_CFLAGS)
tests_mount_shim_LDADD = $(FUSE_LIBS)

mount_tests = \
	tests/mount/space.sh \
	tests/mount/filesystems.sh \
	tests/mount/outage.sh \
	tests/mount/programs.sh \
	tests/mount/loss.sh \
	tests/mount/traffic.sh \
	tests/mount/media.sh \
	tests/mount/grow.sh tests/mount/reshape.sh \
	tests/mount/damage.sh \
	tests/mount/pages.sh tests/mount/past.sh \
	tests/mount/posix.sh \
	tests/mount/powercut.sh \
	tests/mount/durability.sh \
	tests/mount/snapshots.sh tests/mount/samba.sh \
	tests/mount/crowd.sh \
	tests/mount/remote.sh

TESTS += $(mount_tests)
EXTRA_DIST += $(mount_tests) tests/lib.sh tests/loopdisks tests/mount/helpers.sh \
	tests/mount/memory.sh tests/smbserver

SOAKS += soak-powercut soak-scale soak-pages soak-losses
PHONY += soak-powercut soak-scale soak-pages soak-losses
mount_soak = TEST_TIMEOUT=3600 $(srcdir)/tests/mount

soak-powercut: mendfs tests/mount/probe/probe
	CUTS=100 $(mount_soak)/powercut.sh

soak-scale: mendfs tests/mount/probe/probe
	FILES=100000 $(mount_soak)/crowd.sh
	DISK_MIB=4096 LEAST_SHARE=0.95 SMALL_FILES=100000 $(mount_soak)/space.sh
	$(mount_soak)/memory.sh

soak-pages: mendfs
	PAGES=all $(mount_soak)/pages.sh

soak-losses: mendfs tests/mount/probe/probe tests/mount/shim
	for name in loss damage outage grow space traffic; do EVERY_LOSS=1 $(mount_soak)/$$name.sh || exit; done
