#include "fs/room.h"

#include "fs/clean.h"
#include "fs/node.h"
#include "fs/orphan.h"
#include "members/monitor.h"
#include "store/reaper.h"
#include "store/writer.h"

static bool has_room(struct fs *fs, enum claimant claimant, uint64_t length)
{
    meta_lock(fs->meta);
    bool room = space_has_room(fs->store, claimant, nodes_gathered(fs) + length);
    meta_end_and_unlock(fs->meta, 0);
    return room;
}

/* Commits and cleans until there is room. Returns whether there is. */
static bool reclaim_space(struct fs *fs, enum claimant claimant, uint64_t length)
{
    uint64_t moved = 0;

    GUARD(&fs->clean_lock);
    if (has_room(fs, claimant, length))
        return true;
    orphans_await_deletions(fs);
    while (fs_purge_snapshots(fs))
        ;
    if (commit_and_reap(fs) < 0)
        return false;
    clean_database(fs, CLEAN_THOROUGH);
    monitor_measure_space(fs->store->roster, MEASURE_THOROUGHLY);
    space_expire(fs->store);

    uint64_t before = writer_first_unwritten(fs->store);
    while (!has_room(fs, claimant, length)) {
        if (clean_stripes(fs, CLEAN_THOROUGH, before, &moved) <= 0 &&
            !reaper_sacrifice_strays(fs->store))
            return false;
    }
    return true;
}

int change_begin_with_room(struct fs *fs, enum claimant claimant, uint64_t length)
{
    int rc;

    while ((rc = change_begin_if_room(fs, claimant, length)) == -EAGAIN) {
        if (!reclaim_space(fs, claimant, length))
            return -ENOSPC;
    }
    return rc;
}

int fs_statfs(struct fs *fs, struct statvfs *space)
{
    /* Inodes take no fixed room; this is about what one with its name takes on a mirror. */
    const uint64_t inode_bytes = 256;

    meta_lock(fs->meta);
    space_update_usage(fs->store);
    uint64_t inodes = pager_size(fs->pager) / inode_bytes;
    meta_end_and_unlock(fs->meta, 0);

    struct usage usage = space_usage(fs->store);
    uint64_t free_inodes = usage.available / shelf_full(fs->store->shelf)->code.data / inode_bytes;
    *space = (struct statvfs){
        .f_bsize = BLOCK_BYTES,
        .f_frsize = BLOCK_BYTES,
        .f_blocks = usage.total / BLOCK_BYTES,
        .f_bfree = usage.available / BLOCK_BYTES,
        .f_bavail = usage.available / BLOCK_BYTES,
        .f_files = inodes + free_inodes,
        .f_ffree = free_inodes,
        .f_favail = free_inodes,
        .f_namemax = FS_NAME_MAX,
    };
    return 0;
}
