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
	src/disk/discover.c \
	src/disk/disk.c src/disk/disk.h \
	src/disk/enlist.c \
	src/disk/file.c src/disk/file.h \
	src/disk/label.c src/disk/label.h \
	src/disk/monitor.c \
	src/disk/options.h \
	src/disk/peers.c \
	src/disk/room.c src/disk/room.h \
	src/disk/roster.c src/disk/roster.h \
	src/disk/sectors.c src/disk/sectors.h \
	src/disk/timing.c src/disk/timing.h \
	src/meta/extents.c src/meta/extents.h \
	src/meta/inodes.c src/meta/inodes.h \
	src/meta/meta.c src/meta/meta.h \
	src/meta/mirrors.c src/meta/mirrors.h \
	src/meta/record.c src/meta/record.h \
	src/meta/recover.c \
	src/meta/schema.c \
	src/meta/sql.h \
	src/meta/stripes.c src/meta/stripes.h \
	src/meta/upkeep.c \
	src/meta/vfs.c src/meta/vfs.h \
	src/stripe/census.c src/stripe/census.h \
	src/stripe/chunk.c src/stripe/chunk.h \
	src/stripe/geometry.c src/stripe/geometry.h \
	src/stripe/placement.c src/stripe/placement.h \
	src/stripe/reader.c src/stripe/reader.h \
	src/stripe/reaper.c src/stripe/reaper.h \
	src/stripe/recover.c src/stripe/recover.h \
	src/stripe/repair.c src/stripe/repair.h \
	src/stripe/segment.c src/stripe/segment.h \
	src/stripe/space.c src/stripe/space.h \
	src/stripe/store.c src/stripe/store.h \
	src/stripe/writer.c src/stripe/writer.h \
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
	src/jobs/cleaner.c \
	src/jobs/commands.c \
	src/jobs/create.c \
	src/jobs/drain.c \
	src/jobs/internal.h \
	src/jobs/inventory.c \
	src/jobs/job.c \
	src/jobs/keeper.c \
	src/jobs/pool.c src/jobs/pool.h \
	src/jobs/rebalance.c \
	src/jobs/rebuild.c \
	src/jobs/relocate.c \
	src/jobs/returns.c \
	src/jobs/runner.c \
	src/jobs/scrub.c \
	src/jobs/status.c src/jobs/status.h
