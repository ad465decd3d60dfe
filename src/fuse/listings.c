#include "fuse/listings.h"

#include "fuse/library.h"
#include "util/map.h"
#include "util/thread.h"

struct listings {
    struct fuse_session *fuse;
    struct fs *fs;
    _Atomic uint64_t mends;
    struct lock lock;
    struct map listed; /* a set of inodes */
};

struct listings *listings_new(struct fuse_session *fuse, struct fs *fs)
{
    struct listings *listings = NEW(struct listings);

    listings->fuse = fuse;
    listings->fs = fs;
    listings->mends = fs_mend_count(fs);
    lock_init(&listings->lock, RANK_STATE);
    return listings;
}

void listings_free(struct listings *listings)
{
    map_clear(&listings->listed);
    free(listings);
}

void listings_note(struct listings *listings, uint64_t ino)
{
    GUARD(&listings->lock);
    map_insert(&listings->listed, ino);
}

void listings_forget(struct listings *listings, uint64_t ino)
{
    GUARD(&listings->lock);
    if (map_find(&listings->listed, ino))
        map_remove(&listings->listed, ino);
}

/* This fails only if the kernel no longer has the inode. */
static void tell_kernel(const struct listings *listings, uint64_t ino)
{
    (void)fuse_lowlevel_notify_inval_inode(listings->fuse, ino, 0, 0);
}

void listings_drop(struct listings *listings, uint64_t ino)
{
    lock_take(&listings->lock);
    bool listed = map_find(&listings->listed, ino);
    lock_release(&listings->lock);
    if (listed)
        tell_kernel(listings, ino);
}

void listings_follow_mends(struct listings *listings)
{
    uint64_t mends = fs_mend_count(listings->fs);

    if (listings->mends == mends || atomic_exchange(&listings->mends, mends) == mends)
        return;
    lock_take(&listings->lock);
    struct map stale = listings->listed;
    listings->listed = (struct map){0};
    lock_release(&listings->lock);
    MAP_EACH (slot, &stale)
        tell_kernel(listings, slot->key);
    map_clear(&stale);
}
