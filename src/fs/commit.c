/*
 * Commits, and the life of the filesystem object.
 *
 * A commit is a snapshot of one moment: under the lock it drains all file data to stripes or to the
 * database and seals the changed pages. The mirrors are then written outside the lock.
 */
#include "fs/internal.h"

#include "store/reaper.h"
#include "store/writer.h"

#include <unistd.h>

#define NEXT_ID "next_id"
#define IDS_RESERVED ((uint64_t)1 << 18)
#define IDS_FOR_CALLS_IN_FLIGHT 4096

int fs_format(struct meta *meta)
{
    struct timespec now = time_now();
    struct inode root = {
        .id = FS_ROOT,
        .mode = S_IFDIR | 0755,
        .uid = geteuid(),
        .gid = getegid(),
        .links = 2,
        .parent = FS_ROOT,
        .atime = now,
        .mtime = now,
        .ctime = now,
    };

    meta_lock(meta);
    inode_insert(meta, &root, "");
    meta_set_number(meta, NEXT_ID, FS_FIRST_INODE);
    return meta_end_and_unlock(meta, 0);
}

struct fs *fs_attach(struct store *store)
{
    struct fs *fs = NEW(struct fs);

    fs->store = store;
    fs->meta = store->meta;
    TAILQ_INIT(&fs->runs);
    return fs;
}

void fs_detach(struct fs *fs)
{
    if (!fs)
        return;
    MAP_EACH (slot, &fs->nodes) {
        struct node *node = slot->pointer;

        buffer_drop(node->run.buffer);
        free(node);
    }
    map_clear(&fs->nodes);
    map_clear(&fs->references);
    free(fs);
}

uint64_t new_id(struct fs *fs)
{
    assert(fs->next_id < fs->reserved_id);
    return fs->next_id++;
}

bool fs_is_dirty(struct fs *fs)
{
    meta_lock(fs->meta);
    bool dirty = fs->run_count > 0 || mirrors_backlog(fs->store->mirrors) > 0;
    meta_end_and_unlock(fs->meta, 0);
    return dirty || reaper_is_waiting(fs->store);
}

uint64_t fs_commit_count(struct fs *fs)
{
    return fs->commit_count;
}

/* With `last`, gives back the ids that were reserved and not used. */
static int commit(struct fs *fs, bool last)
{
    struct store *store = fs->store;

    /* No call has changed anything yet. */
    if (!store->started)
        return 0;
    int rc = store_check_writable(store);
    if (rc < 0)
        return fs_is_dirty(fs) ? rc : 0;
    meta_lock(fs->meta);
    rc = reaper_collect(store);
    uint64_t number = ++fs->commits_begun;
    while (rc == 0 && fs->run_count > 0)
        rc = run_flush(fs, TAILQ_FIRST(&fs->runs));
    if (rc == 0)
        rc = writer_drain(store);

    uint64_t reserved = fs->reserved_id;
    if (fs->next_id > 0 && (last || fs->next_id + IDS_RESERVED / 2 > reserved)) {
        reserved = fs->next_id + (last ? 0 : IDS_RESERVED);
        meta_set_number(fs->meta, NEXT_ID, reserved);
    }
    rc = meta_end(fs->meta, rc);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    fs->commit_count += mirrors_backlog(store->mirrors) > 0;
    bool large = mirrors_backlog(store->mirrors) > space_backlog_limit(store) / 2;
    mirrors_freeze(store->mirrors);
    uint64_t ticket = reaper_take_ticket(store);
    meta_end_and_unlock(fs->meta, 0);

    rc = mirrors_flush(store->mirrors);
    if (rc < 0)
        return rc;
    fs->commits_covered = number;
    if (large)
        space_expire(store);
    reaper_release(store, ticket);
    if (reserved != fs->reserved_id) {
        meta_lock(fs->meta);
        fs->reserved_id = reserved;
        meta_end_and_unlock(fs->meta, 0);
    }
    return 0;
}

int fs_sync(struct fs *fs)
{
    /* Any commit that begins after this point covers the caller, so waiting callers share one. */
    uint64_t needed = fs->commits_begun + 1;

    GUARD(&fs->commit_lock);
    return fs->commits_covered >= needed ? 0 : commit(fs, false);
}

int fs_start(struct fs *fs)
{
    meta_lock(fs->meta);
    if (fs->next_id < FS_FIRST_INODE)
        fs->next_id = meta_number(fs->meta, NEXT_ID);
    int rc = meta_end_and_unlock(fs->meta, fs->next_id >= FS_FIRST_INODE ? 0 : -EIO);
    return rc < 0 ? rc : fs_sync(fs);
}

int fs_finish(struct fs *fs)
{
    if (store_check_writable(fs->store) == 0) {
        meta_lock(fs->meta);
        map_clear(&fs->references);
        meta_end_and_unlock(fs->meta, 0);
        fs_delete_orphans(fs);
    }
    GUARD(&fs->commit_lock);
    return commit(fs, true);
}

static bool is_behind(struct fs *fs)
{
    return mirrors_backlog(fs->store->mirrors) > space_backlog_limit(fs->store);
}

/* It commits early, so that short calls are not made to wait for that. */
void change_pause(struct fs *fs)
{
    meta_yield(fs->meta);
    if (mirrors_backlog(fs->store->mirrors) > space_backlog_limit(fs->store) / 2) {
        meta_end_and_unlock(fs->meta, 0);
        (void)fs_sync(fs);
        meta_lock(fs->meta);
    }
}

static int begin(struct fs *fs, bool needs_room)
{
    int rc = store_check_writable(fs->store);

    if (rc == 0 && is_behind(fs))
        rc = fs_sync(fs);
    /* Deleting is the way out of a commit that finds no room. */
    if (rc < 0 && (needs_room || rc != -ENOSPC))
        return rc;
    meta_lock(fs->meta);
    if (fs->next_id + IDS_FOR_CALLS_IN_FLIGHT < fs->reserved_id)
        return 0;
    bool started = fs->next_id > 0;
    meta_end_and_unlock(fs->meta, 0);
    rc = started ? fs_sync(fs) : -EROFS;
    return rc < 0 ? rc : begin(fs, needs_room);
}

int change_begin(struct fs *fs)
{
    return begin(fs, false);
}

int change_begin_with_room(struct fs *fs, enum claimant claimant, uint64_t length)
{
    for (;;) {
        int rc = begin(fs, true);

        if (rc < 0)
            return rc;
        if (length > 0)
            rc = writer_wait(fs->store, length);
        if (rc == 0 && space_has_room(fs->store, claimant, fs->run_bytes + length))
            return 0;
        meta_end_and_unlock(fs->meta, 0);
        if (rc < 0)
            return rc;
        if (claimant >= CLAIM_MOVE || !reclaim_space(fs, claimant, length))
            return -ENOSPC;
    }
}

int fs_statfs(struct fs *fs, struct statvfs *space)
{
    /* Inodes take no fixed room; this is about what one with its name takes on a mirror. */
    const uint64_t inode_bytes = 256;

    meta_lock(fs->meta);
    space_update_usage(fs->store);
    uint64_t inodes = mirrors_size(fs->store->mirrors) / inode_bytes;
    meta_end_and_unlock(fs->meta, 0);

    struct usage usage = space_usage(fs->store);
    uint64_t free_inodes = usage.available / fs->store->full.code.data / inode_bytes;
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
