#include "fs/shares.h"

#include "fs/commit.h"
#include "meta/sharing.h"

#define EXTENT_BATCH 256

/* What the extents so far say of the bytes from `position` on. */
struct front {
    uint64_t position;
    uint64_t owner; /* whose extents reach the furthest */
    uint64_t end;
    uint64_t others_end;
};

static void advance(struct front *front, uint64_t to, const struct apportioning *apportioning)
{
    uint64_t used = excess(MIN(to, front->end), front->position);
    uint64_t shared = excess(MIN(to, front->others_end), front->position);

    if (shared > 0)
        apportioning->credit(apportioning->context, OWNER_SEVERAL, shared);
    if (used > shared)
        apportioning->credit(apportioning->context, front->owner, used - shared);
    front->position = to;
}

static void take_extent(struct front *front, uint64_t owner, uint64_t end)
{
    if (owner != front->owner)
        front->others_end = MAX(front->others_end, MIN(front->end, end));
    if (end > front->end) {
        front->owner = owner;
        front->end = end;
    }
}

int shares_apportion(struct fs *fs, uint64_t stripe, const struct apportioning *apportioning)
{
    struct extent extents[EXTENT_BATCH];
    struct extent after = {.stripe = stripe};
    struct front front = {0};

    for (size_t count = EXTENT_BATCH; count == EXTENT_BATCH; meta_yield(fs->meta)) {
        count = PAST_SLOW_PAGES(fs->meta,
                                extent_list_in_stripe(fs->meta, after, extents, EXTENT_BATCH));
        int rc = meta_end(fs->meta, 0);
        if (rc < 0)
            return rc;
        for (size_t i = 0; i < count; i++) {
            uint64_t owner = apportioning->owner_of(apportioning->context, &extents[i]);

            after = extents[i];
            advance(&front, after.position, apportioning);
            if (owner != OWNER_NONE)
                take_extent(&front, owner, extent_end_position(&after));
        }
    }
    advance(&front, UINT64_MAX, apportioning);
    return 0;
}

/* Counting */

enum {
    THE_PRESENT,
    THE_ARCHIVE,
};

struct count {
    uint64_t covered;
    uint64_t archive_sum;
    uint64_t archive_alone;
};

static uint64_t time_of(void *context, const struct extent *extent)
{
    if (extent->died == ALIVE)
        return THE_PRESENT;
    ((struct count *)context)->archive_sum += extent->length;
    return THE_ARCHIVE;
}

static void count_bytes(void *context, uint64_t owner, uint64_t bytes)
{
    struct count *count = context;

    count->covered += bytes;
    count->archive_alone += owner == THE_ARCHIVE ? bytes : 0;
}

static int count_stripe(struct fs *fs, uint64_t stripe)
{
    struct count count = {0};

    sharing_start_count(fs->meta, stripe);
    int rc = meta_end(fs->meta, 0);
    if (rc == 0)
        rc = shares_apportion(fs, stripe, &(struct apportioning){time_of, count_bytes, &count});
    if (rc == 0)
        sharing_end_count(fs->meta, stripe, count.covered, count.archive_sum - count.archive_alone);
    return meta_end(fs->meta, rc);
}

void shares_count_all(struct fs *fs)
{
    lock_assert_held(&fs->clean_lock);
    meta_lock(fs->meta);
    for (uint64_t stripe = 0;
         (stripe = PAST_SLOW_PAGES(fs->meta, sharing_next_uncounted(fs->meta, stripe))) != 0;
         change_pause(fs))
        (void)count_stripe(fs, stripe);
    meta_end_and_unlock(fs->meta, 0);
}

void fs_count_shares(struct fs *fs)
{
    GUARD(&fs->clean_lock);
    shares_count_all(fs);
}
