/* The room that each snapshot alone holds. */
#include "fs/shares.h"
#include "fs/snapshot.h"
#include "meta/sharing.h"

struct sizes {
    struct fs_snapshot_size *items;
    size_t count;
};

static size_t count_up_to(const struct sizes *sizes, uint64_t epoch)
{
    size_t low = 0;

    for (size_t high = sizes->count; low < high;) {
        size_t middle = (low + high) / 2;

        if (sizes->items[middle].snapshot.id <= epoch)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* The one snapshot that sees it, by its place in the list. */
static uint64_t only_viewer(void *context, const struct extent *extent)
{
    size_t first = count_up_to(context, extent->born);
    size_t end = count_up_to(context, extent->died);

    if (extent->died == ALIVE || end > first + 1)
        return OWNER_SEVERAL;
    return end > first ? first : OWNER_NONE;
}

static void credit(void *context, uint64_t owner, uint64_t bytes)
{
    struct sizes *sizes = context;

    if (owner < sizes->count)
        sizes->items[owner].unique_bytes += bytes;
}

ssize_t fs_snapshot_sizes(struct fs *fs, struct fs_snapshot_size **listed)
{
    struct fs_snapshot_size next = {0};
    struct sizes sizes = {0};
    int rc;

    while ((rc = fs_snapshot_next(fs, next.snapshot.id, &next.snapshot)) == 0)
        APPEND(sizes.items, sizes.count, next);
    rc = rc == -ENOENT ? 0 : rc;
    meta_lock(fs->meta);
    for (uint64_t stripe = 0;
         rc == 0 &&
         (stripe = PAST_SLOW_PAGES(fs->meta, sharing_next_with_archive(fs->meta, stripe))) != 0;)
        rc = shares_apportion(fs, stripe, &(struct apportioning){only_viewer, credit, &sizes});
    rc = meta_end_and_unlock(fs->meta, rc);
    if (rc < 0)
        free(sizes.items);
    *listed = rc < 0 ? NULL : sizes.items;
    return rc < 0 ? rc : (ssize_t)sizes.count;
}
