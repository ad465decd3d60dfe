#include "fs/purge.h"

#include "fs/commit.h"
#include "meta/archive.h"

#define STATES_PER_STEP 256

/* Under the metadata lock. */
struct purging {
    struct map readers; /* counts, by slot */
    bool is_idle;       /* so that an idle pool makes no query */
    uint64_t snapshot;  /* that is being purged, or 0 */
    uint64_t epoch;     /* how far that has got */
};

struct purging *purging_new(void)
{
    return NEW(struct purging);
}

void purging_free(struct purging *purging)
{
    map_clear(&purging->readers);
    free(purging);
}

void purge_note_work(struct fs *fs)
{
    meta_assert_locked(fs->meta);
    fs->purging->is_idle = false;
}

void purge_hold_off(struct fs *fs, uint64_t ino)
{
    meta_assert_locked(fs->meta);
    map_insert(&fs->purging->readers, slot_of(ino))->number++;
}

void purge_allow(struct fs *fs, uint64_t ino)
{
    if (--map_insert(&fs->purging->readers, slot_of(ino))->number == 0) {
        map_remove(&fs->purging->readers, slot_of(ino));
        purge_note_work(fs);
    }
}

/* Returns whether there were any. */
static bool condemn_unread(struct fs *fs)
{
    unsigned count = 0;

    for (uint64_t id = 0;
         count < STATES_PER_STEP && (id = snapshot_next_in(fs->meta, SNAPSHOT_DELETED, id)) != 0;) {
        if (!map_find(&fs->purging->readers, id % SLOTS)) {
            snapshot_set_state(fs->meta, id, SNAPSHOT_PURGING);
            count++;
        }
    }
    return count > 0;
}

/* Returns whether it did anything. */
static int step(struct fs *fs)
{
    struct purging *purging = fs->purging;
    uint64_t snapshot = purging->snapshot;
    uint64_t epoch = purging->epoch;

    if (snapshot == 0 && condemn_unread(fs))
        return meta_end(fs->meta, 1);
    if (snapshot == 0)
        snapshot = snapshot_next_in(fs->meta, SNAPSHOT_PURGING, 0);
    bool more = snapshot != 0 && archive_purge(fs->meta, snapshot, &epoch);
    int rc = meta_end(fs->meta, snapshot != 0);
    if (rc >= 0) {
        purging->snapshot = more ? snapshot : 0;
        purging->epoch = more ? epoch : 0;
        purging->is_idle = rc == 0;
    }
    return rc;
}

bool fs_purge_snapshots(struct fs *fs)
{
    meta_lock(fs->meta);
    int rc = fs->purging->is_idle ? 0 : PAST_SLOW_PAGES(fs->meta, step(fs));

    if (rc > 0)
        change_pause(fs);
    meta_end_and_unlock(fs->meta, 0);
    return rc > 0;
}
