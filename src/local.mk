# The layers below the mount. libcore leaves out disk/sys.c so that tests can replace it.
noinst_LIBRARIES += libcore.a libsys.a

CORE_LIBS = libcode.la $(SQLITE_LIBS) $(XXHASH_LIBS) $(JANSSON_LIBS)

libsys_a_CPPFLAGS = $(AM_CPPFLAGS) $(XXHASH_CFLAGS)
libsys_a_SOURCES = src/disk/sys.c src/disk/sys.h src/disk/sys_filesystem.c

libcore_a_CPPFLAGS = $(AM_CPPFLAGS) $(SQLITE_CFLAGS) $(XXHASH_CFLAGS) $(JANSSON_CFLAGS)
libcore_a_SOURCES = \
	src/util/awake.c src/util/awake.h \
	src/util/base.h \
	src/util/checksum.h \
	src/util/log.c src/util/log.h \
	src/util/map.c src/util/map.h \
	src/util/memory.c src/util/memory.h \
	src/util/text.c src/util/text.h \
	src/util/thread.c src/util/thread.h \
	src/disk/directory.c src/disk/directory.h \
	src/disk/disk.c src/disk/disk.h \
	src/disk/file.c src/disk/file.h \
	src/disk/label.c src/disk/label.h \
	src/disk/options.h \
	src/disk/room.c src/disk/room.h \
	src/disk/sectors.c src/disk/sectors.h \
	src/disk/timing.c src/disk/timing.h \
	src/members/discover.c \
	src/members/enlist.c \
	src/members/monitor.c \
	src/members/peers.c \
	src/members/roster.c src/members/roster.h \
	src/mirror/mirrors.c src/mirror/mirrors.h \
	src/mirror/record.c src/mirror/record.h \
	src/mirror/replay.c \
	src/mirror/resilver.c \
	src/meta/extents.c src/meta/extents.h \
	src/meta/inodes.c src/meta/inodes.h \
	src/meta/meta.c src/meta/meta.h \
	src/meta/schema.c \
	src/meta/sql.h \
	src/meta/stripes.c src/meta/stripes.h \
	src/meta/vfs.c src/meta/vfs.h \
	src/stripe/chunk.c src/stripe/chunk.h \
	src/stripe/degraded.c src/stripe/degraded.h \
	src/stripe/geometry.c src/stripe/geometry.h \
	src/stripe/placement.c src/stripe/placement.h \
	src/stripe/redundancy.c src/stripe/redundancy.h \
	src/stripe/repair.c src/stripe/repair.h \
	src/stripe/segment.c src/stripe/segment.h \
	src/store/reader.c src/store/reader.h \
	src/store/reaper.c src/store/reaper.h \
	src/store/space.c src/store/space.h \
	src/store/store.c src/store/store.h \
	src/store/writer.c src/store/writer.h \
	src/fs/acl.c \
	src/fs/admin.h \
	src/fs/clean.c \
	src/fs/commit.c \
	src/fs/damage.c \
	src/fs/fs.h \
	src/fs/inode.c \
	src/fs/internal.h \
	src/fs/names.c \
	src/fs/read.c \
	src/fs/write.c \
	src/fs/xattr.c \
	src/pool/returns.c \
	src/jobs/cleaner.c \
	src/jobs/drain.c \
	src/jobs/internal.h \
	src/jobs/inventory.c \
	src/jobs/job.c \
	src/jobs/keeper.c \
	src/jobs/rebalance.c \
	src/jobs/rebuild.c \
	src/jobs/relocate.c \
	src/jobs/scheduler.c \
	src/jobs/scrub.c \
	src/admin/admin.h \
	src/admin/commands.c \
	src/admin/create.c \
	src/admin/open.c \
	src/admin/status.c src/admin/status.h
