#include "fs/commit.h"

#include "fs/node.h"
#include "mirror/journal.h"
#include "store/reaper.h"
#include "store/writer.h"

#define IDS_RESERVED ((uint64_t)1 << 18)
#define IDS_FOR_CALLS_IN_FLIGHT 4096

struct commits {
    /* Under the metadata lock. No id is handed out until a commit has reserved it. */
    uint64_t next_id;
    uint64_t reserved_id;
    bool tail_in_doubt; /* the database may lack some of what the writer gave it */

    struct lock lock; /* held during a commit */
    _Atomic uint64_t begun;
    uint64_t covered; /* under `lock`: the last begun that succeeded */
    _Atomic uint64_t count;
};

struct commits *commits_new(void)
{
    struct commits *commits = NEW(struct commits);

    lock_init(&commits->lock, RANK_COMMIT);
    return commits;
}

void commits_format(struct meta *meta)
{
    meta_set_number(meta, NEXT_ID, FS_FIRST_INODE);
}

uint64_t new_id(struct fs *fs)
{
    meta_assert_locked(fs->meta);
    assert(fs->commits->next_id < fs->commits->reserved_id);
    return fs->commits->next_id++;
}

bool fs_is_dirty(struct fs *fs)
{
    meta_lock(fs->meta);
    bool dirty = nodes_gathered(fs) > 0 || pager_backlog(fs->pager) > 0;
    meta_end_and_unlock(fs->meta, 0);
    return dirty || reaper_is_waiting(fs->store);
}

uint64_t fs_commit_count(struct fs *fs)
{
    return fs->commits->count;
}

bool change_is_unblocked(struct fs *fs, uint64_t mends)
{
    if (meta_is_blocked(fs->meta))
        fs->unblock(fs->unblock_context);
    return meta_mends(fs->meta) != mends;
}

void fs_note_mend(struct fs *fs)
{
    struct commits *commits = fs->commits;

    commits->tail_in_doubt = true;
    /* Beyond what even a commit that is under way reserves, so the next must reserve afresh. */
    if (commits->next_id > 0) {
        commits->next_id = MAX(meta_number(fs->meta, NEXT_ID), commits->next_id + IDS_RESERVED);
        meta_set_number(fs->meta, NEXT_ID, commits->next_id);
    }
}

/* After a drain, all that the writer still holds is the tail: the most that it lets us see. */
static int rewrite_tail(struct fs *fs)
{
    uint64_t stripe = mend_next_unwritten(fs->meta, 0);
    struct slice tail = {0};
    struct slice longer;
    size_t length = 0;

    for (size_t step = SIZE_MAX / 2 + 1; step > 0; step /= 2) {
        if (writer_peek(fs->store, stripe, 0, length + step, &longer) == 0) {
            buffer_drop(tail.buffer);
            tail = longer;
            length += step;
        }
    }
    if (length > 0)
        mend_replace_tail(fs->meta, stripe, tail.data, length);
    buffer_drop(tail.buffer);
    int rc = meta_end(fs->meta, 0);
    fs->commits->tail_in_doubt = rc < 0;
    return rc;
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
    uint64_t number = ++fs->commits->begun;
    if (rc == 0)
        rc = nodes_flush(fs);
    if (rc == 0)
        rc = writer_drain(store);
    if (rc == 0 && fs->commits->tail_in_doubt)
        rc = rewrite_tail(fs);

    uint64_t reserved = fs->commits->reserved_id;
    if (fs->commits->next_id > 0 && (last || fs->commits->next_id + IDS_RESERVED / 2 > reserved)) {
        reserved = fs->commits->next_id + (last ? 0 : IDS_RESERVED);
        meta_set_number(fs->meta, NEXT_ID, reserved);
    }
    rc = meta_end(fs->meta, rc);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    fs->commits->count += pager_backlog(fs->pager) > 0;
    bool large = pager_backlog(fs->pager) > space_backlog_limit(store) / 2;
    pager_freeze(fs->pager);
    uint64_t ticket = reaper_take_ticket(store);
    meta_end_and_unlock(fs->meta, 0);

    rc = journal_flush(store->mirrors);
    if (rc < 0)
        return rc;
    fs->commits->covered = number;
    if (large)
        space_expire(store);
    reaper_release(store, ticket);
    if (reserved != fs->commits->reserved_id) {
        meta_lock(fs->meta);
        fs->commits->reserved_id = reserved;
        meta_end_and_unlock(fs->meta, 0);
    }
    return 0;
}

int fs_sync(struct fs *fs)
{
    /* Any commit that begins after this point covers the caller, so waiting callers share one. */
    uint64_t needed = fs->commits->begun + 1;

    GUARD(&fs->commits->lock);
    return fs->commits->covered >= needed ? 0 : PAST_LOST_PAGES(fs, commit(fs, false));
}

int commit_last(struct fs *fs)
{
    GUARD(&fs->commits->lock);
    return PAST_LOST_PAGES(fs, commit(fs, true));
}

int commit_and_reap(struct fs *fs)
{
    int rc;

    do {
        rc = fs_sync(fs);
        reaper_run(fs->store);
    } while (rc == 0 && reaper_is_behind(fs->store) && store_check_writable(fs->store) == 0);
    return rc;
}

int fs_start(struct fs *fs)
{
    meta_lock(fs->meta);
    if (fs->commits->next_id < FS_FIRST_INODE)
        fs->commits->next_id = meta_number(fs->meta, NEXT_ID);
    int rc = meta_end_and_unlock(fs->meta, fs->commits->next_id >= FS_FIRST_INODE ? 0 : -EIO);
    return rc < 0 ? rc : fs_sync(fs);
}

static bool is_behind(struct fs *fs)
{
    return pager_backlog(fs->pager) > space_backlog_limit(fs->store);
}

/* It commits early, so that short calls are not made to wait for that. */
void change_pause(struct fs *fs)
{
    meta_yield(fs->meta);
    if (pager_backlog(fs->pager) > space_backlog_limit(fs->store) / 2) {
        meta_end_and_unlock(fs->meta, 0);
        (void)fs_sync(fs);
        meta_lock(fs->meta);
    }
}

static int begin(struct fs *fs, bool needs_room)
{
    int rc = store_check_writable(fs->store);

    if (rc == 0 && meta_is_blocked(fs->meta))
        fs->unblock(fs->unblock_context);
    if (rc == 0 && is_behind(fs))
        rc = fs_sync(fs);
    /* Deleting is the way out of a commit that finds no room. */
    if (rc < 0 && (needs_room || rc != -ENOSPC))
        return rc;
    meta_lock(fs->meta);
    if (fs->commits->next_id + IDS_FOR_CALLS_IN_FLIGHT < fs->commits->reserved_id)
        return 0;
    bool started = fs->commits->next_id > 0;
    meta_end_and_unlock(fs->meta, 0);
    rc = started ? fs_sync(fs) : -EROFS;
    return rc < 0 ? rc : begin(fs, needs_room);
}

int change_begin_freeing(struct fs *fs)
{
    return begin(fs, false);
}

int change_begin(struct fs *fs)
{
    int rc = begin(fs, false);

    if (rc == 0 && snapshot_any(fs->meta) && !space_has_room_for_archive(fs->store))
        return meta_end_and_unlock(fs->meta, -ENOSPC);
    return rc;
}

int change_begin_if_room(struct fs *fs, enum claimant claimant, uint64_t length)
{
    int rc = begin(fs, true);

    if (rc < 0)
        return rc;
    if (length > 0)
        rc = writer_wait(fs->store, length);
    if (rc == 0 && space_has_room(fs->store, claimant, nodes_gathered(fs) + length))
        return 0;
    meta_end_and_unlock(fs->meta, 0);
    return rc < 0 ? rc : -EAGAIN;
}
