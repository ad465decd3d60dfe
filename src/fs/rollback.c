/*
 * Rolling back. One pass through the changed inodes removes what is younger than the snapshot, and
 * a second gives the present its own copies of the older rows. The snapshots stay as they are.
 *
 * It may take many commits. After a crash both passes are made again: the copies are younger too.
 */
#include "fs/commit.h"
#include "fs/snapshot.h"
#include "meta/archive.h"
#include "meta/sharing.h"

#define EXTENT_BATCH 256
/* The setting that holds the root of the snapshot, until the rollback is finished. */
#define ROLLBACK "rollback"

/* Returns whether the file may have more. */
static bool change_extents(struct fs *fs, const struct snapshot *target, bool restoring,
                           uint64_t ino, uint64_t *offset)
{
    struct extent extents[EXTENT_BATCH];
    size_t count = extent_list(fs->meta, in_slot(restoring ? target->slot : 0, ino), *offset,
                               INT64_MAX, extents, EXTENT_BATCH);

    for (size_t i = 0; i < count; i++) {
        const struct extent *extent = &extents[i];

        if (restoring && extent->died != ALIVE) {
            extent_add(fs->meta, extent);
            sharing_begin(fs->meta, extent->stripe);
        } else if (!restoring && extent->born >= target->id) {
            extent_remove(fs->meta, ino, extent->start, extent_end(extent));
        }
        *offset = extent_end(extent);
    }
    return count == EXTENT_BATCH;
}

static int change_inode(struct fs *fs, const struct snapshot *target, bool restoring, uint64_t ino)
{
    for (uint64_t offset = 0; change_extents(fs, target, restoring, ino, &offset);
         change_pause(fs)) {
        int rc = meta_end(fs->meta, 0);

        if (rc < 0)
            return rc;
    }
    (restoring ? archive_restore : archive_undo)(fs->meta, target, ino);
    return meta_end(fs->meta, 0);
}

static int make_pass(struct fs *fs, const struct snapshot *target, bool restoring)
{
    struct changes changes = changes_between(target, NULL);
    int rc = 0;

    for (uint64_t ino; rc == 0 && changes_next(fs->meta, &changes, &ino); change_pause(fs))
        rc = ino != 0 ? change_inode(fs, target, restoring, ino) : meta_end(fs->meta, 0);
    return meta_end(fs->meta, rc);
}

static int finish(struct fs *fs)
{
    struct snapshot target;

    meta_lock(fs->meta);
    uint64_t root = meta_number(fs->meta, ROLLBACK);
    if (root == 0)
        return meta_end_and_unlock(fs->meta, 0);
    int rc = snapshot_of(fs->meta, root, &target);
    if (rc == 0)
        rc = make_pass(fs, &target, false);
    if (rc == 0)
        rc = make_pass(fs, &target, true);
    if (rc == 0)
        meta_set_number(fs->meta, ROLLBACK, 0);
    return meta_end_and_unlock(fs->meta, rc);
}

/* It leaves the commit to the caller: a pool with no room for that must still open. */
int fs_finish_rollback(struct fs *fs)
{
    return PAST_LOST_PAGES(fs, finish(fs));
}

static bool is_mended(struct fs *fs, uint64_t root)
{
    struct snapshot snapshot;

    meta_lock(fs->meta);
    return meta_end_and_unlock(fs->meta, snapshot_of(fs->meta, root, &snapshot)) < 0 ||
           snapshot.mended;
}

int fs_snapshot_roll_back(struct fs *fs, const char *name, const char *keeping, struct reason *why)
{
    struct fs_snapshot target;
    int rc = fs_snapshot_find(fs, name, &target, why);

    if (rc == 0 && is_mended(fs, target.root))
        return fail(why, -EIO,
                    "snapshot '%s' may have lost some of its metadata; copy the files out of it",
                    name);
    if (rc == 0)
        rc = fs_snapshot_create(fs, keeping, why);
    if (rc < 0)
        return rc;
    meta_lock(fs->meta);
    meta_set_number(fs->meta, ROLLBACK, target.root);
    rc = meta_end_and_unlock(fs->meta, 0);
    if (rc == 0)
        rc = fs_finish_rollback(fs);
    if (rc == 0)
        rc = fs_sync(fs);
    return rc < 0 ? fail(why, rc, "cannot finish the rollback: %s", strerror(-rc)) : 0;
}
