# The layers below the mount. libcore leaves out disk/sys.c so that tests can replace it.
noinst_LIBRARIES += libcore.a libsys.a

CORE_LIBS = libcode.la $(SQLITE_LIBS) $(XXHASH_LIBS) $(JANSSON_LIBS) $(URING_LIBS)

libsys_a_CPPFLAGS = $(AM_CPPFLAGS) $(XXHASH_CFLAGS) $(URING_CFLAGS)
libsys_a_SOURCES = src/disk/sys.c src/disk/sys.h src/disk/sys_filesystem.c src/disk/sys_ring.c

libcore_a_CPPFLAGS = $(AM_CPPFLAGS) $(SQLITE_CFLAGS) $(XXHASH_CFLAGS) $(JANSSON_CFLAGS)
libcore_a_SOURCES = \
	src/util/awake.c src/util/awake.h \
	src/util/base.h \
	src/util/checksum.h \
	src/util/event.c src/util/event.h \
	src/util/limit.c src/util/limit.h \
	src/util/lock.c src/util/lock.h \
	src/util/log.c src/util/log.h \
	src/util/map.c src/util/map.h \
	src/util/memory.c src/util/memory.h \
	src/util/text.c src/util/text.h \
	src/util/thread.c src/util/thread.h \
	src/disk/conduct.c src/disk/conduct.h \
	src/disk/directory.c src/disk/directory.h \
	src/disk/disk.c src/disk/disk.h \
	src/disk/file.c src/disk/file.h \
	src/disk/label.c src/disk/label.h \
	src/disk/names.c src/disk/names.h \
	src/disk/options.h \
	src/disk/probe.c src/disk/probe.h \
	src/disk/room.c src/disk/room.h \
	src/disk/sectors.c src/disk/sectors.h \
	src/disk/strays.c src/disk/strays.h \
	src/disk/timing.c src/disk/timing.h \
	src/disk/transfer.c \
	src/disk/wake.c src/disk/wake.h \
	src/members/discover.c src/members/discover.h \
	src/members/election.c src/members/election.h \
	src/members/enlist.c src/members/enlist.h \
	src/members/former.c src/members/former.h \
	src/members/media.c src/members/media.h \
	src/members/members.c src/members/members.h \
	src/members/monitor.c src/members/monitor.h \
	src/members/peers.c src/members/peers.h \
	src/members/quorum.c src/members/quorum.h \
	src/members/roster.c src/members/roster.h \
	src/members/sleep.c src/members/sleep.h \
	src/mirror/journal.c src/mirror/journal.h \
	src/mirror/map_search.c src/mirror/map_search.h \
	src/mirror/mirrors.c src/mirror/mirrors.h \
	src/mirror/page_map.c src/mirror/page_map.h \
	src/mirror/pager.c src/mirror/pager.h \
	src/mirror/patch.c src/mirror/patch.h \
	src/mirror/record.c src/mirror/record.h \
	src/mirror/replay.c src/mirror/replay.h \
	src/mirror/resilver.c src/mirror/resilver.h \
	src/mirror/scan.c src/mirror/scan.h \
	src/mirror/siting.c src/mirror/siting.h \
	src/mirror/slice.c src/mirror/slice.h \
	src/mirror/verify.c src/mirror/verify.h \
	src/meta/archive.c src/meta/archive.h \
	src/meta/btree.c src/meta/btree.h \
	src/meta/catalog.c src/meta/catalog.h \
	src/meta/check.c \
	src/meta/database.c src/meta/database.h \
	src/meta/entries.c \
	src/meta/extents.c src/meta/extents.h \
	src/meta/glean.c \
	src/meta/inodes.c src/meta/inodes.h \
	src/meta/losses.c src/meta/losses.h \
	src/meta/lost_found.c src/meta/lost_found.h \
	src/meta/mend.h \
	src/meta/mend_archive.c \
	src/meta/mend_data.c \
	src/meta/mend_names.c \
	src/meta/meta.c src/meta/meta.h \
	src/meta/named.c src/meta/named.h \
	src/meta/probes.c src/meta/probes.h \
	src/meta/schema.c \
	src/meta/sharing.c src/meta/sharing.h \
	src/meta/snapshots.c src/meta/snapshots.h \
	src/meta/sql.h \
	src/meta/stripes.c src/meta/stripes.h \
	src/meta/vfs.c src/meta/vfs.h \
	src/meta/xattrs.c \
	src/stripe/budget.c src/stripe/budget.h \
	src/stripe/cache.c src/stripe/cache.h \
	src/stripe/chunk.c src/stripe/chunk.h \
	src/stripe/chunk_set.c src/stripe/chunk_set.h \
	src/stripe/damage.c src/stripe/damage.h \
	src/stripe/degraded.c src/stripe/degraded.h \
	src/stripe/finds.c src/stripe/finds.h \
	src/stripe/geometry.c src/stripe/geometry.h \
	src/stripe/placement.c src/stripe/placement.h \
	src/stripe/plan.c src/stripe/plan.h \
	src/stripe/readahead.c src/stripe/readahead.h \
	src/stripe/redundancy.c src/stripe/redundancy.h \
	src/stripe/repair.c src/stripe/repair.h \
	src/stripe/segment.c src/stripe/segment.h \
	src/stripe/shelf.c src/stripe/shelf.h \
	src/stripe/stripe.c src/stripe/stripe.h \
	src/stripe/summary.c src/stripe/summary.h \
	src/stripe/wreck.c src/stripe/wreck.h \
	src/store/landing.c src/store/landing.h \
	src/store/ledger.c src/store/ledger.h \
	src/store/open.c src/store/open.h \
	src/store/reader.c src/store/reader.h \
	src/store/reaper.c src/store/reaper.h \
	src/store/remnant.c src/store/remnant.h \
	src/store/rewrite.c src/store/rewrite.h \
	src/store/space.c src/store/space.h \
	src/store/store.c src/store/store.h \
	src/store/writer.c src/store/writer.h \
	src/fs/acl.c src/fs/acl.h \
	src/fs/admin.h \
	src/fs/change.h \
	src/fs/clean.c src/fs/clean.h \
	src/fs/clone.c \
	src/fs/commit.c src/fs/commit.h \
	src/fs/context.h \
	src/fs/damage.c \
	src/fs/defragment.c src/fs/defragment.h \
	src/fs/diff.c \
	src/fs/flags.h \
	src/fs/fs.c src/fs/fs.h \
	src/fs/inode.c \
	src/fs/names.c \
	src/fs/node.c src/fs/node.h \
	src/fs/orphan.c src/fs/orphan.h \
	src/fs/purge.c src/fs/purge.h \
	src/fs/read.c \
	src/fs/recopy.c src/fs/recopy.h \
	src/fs/rollback.c \
	src/fs/room.c src/fs/room.h \
	src/fs/shares.c src/fs/shares.h \
	src/fs/snapshot.c src/fs/snapshot.h \
	src/fs/snapshot_sizes.c \
	src/fs/truncate.c src/fs/truncate.h \
	src/fs/walk.c \
	src/fs/write.c \
	src/fs/xattr.c \
	src/pool/evidence.c src/pool/evidence.h \
	src/pool/health.c src/pool/health.h \
	src/pool/membership.c src/pool/membership.h \
	src/pool/mend.c src/pool/mend.h \
	src/pool/pool.c src/pool/pool.h \
	src/pool/retired.c src/pool/retired.h \
	src/pool/standing.c src/pool/standing.h \
	src/jobs/cleaner.c src/jobs/cleaner.h \
	src/jobs/drain.c src/jobs/drain.h \
	src/jobs/inventory.c src/jobs/inventory.h \
	src/jobs/job.c src/jobs/job.h \
	src/jobs/keeper.c src/jobs/keeper.h \
	src/jobs/pass.c src/jobs/pass.h \
	src/jobs/rebalance.c src/jobs/rebalance.h \
	src/jobs/rebuild.c src/jobs/rebuild.h \
	src/jobs/relocate.c src/jobs/relocate.h \
	src/jobs/reshape.c src/jobs/reshape.h \
	src/jobs/scheduler.c src/jobs/scheduler.h \
	src/jobs/scrub.c src/jobs/scrub.h \
	src/jobs/spot_check.c src/jobs/spot_check.h \
	src/jobs/trigger.c src/jobs/trigger.h \
	src/admin/admin.h \
	src/admin/check.c \
	src/admin/commands.c \
	src/admin/create.c \
	src/admin/layout.c src/admin/layout.h \
	src/admin/open.c \
	src/admin/reshaping.c src/admin/reshaping.h \
	src/admin/snapshots.c \
	src/admin/status.c src/admin/status.h

TESTS += tests/layers.sh
EXTRA_DIST += tests/layers.sh
