/* Naming the files that damaged ranges of stripes belong to. */
#include "fs/context.h"

#include <stdio.h>

struct naming {
    struct meta *meta;
    size_t limit; /* of the visits that are left */
    void (*visit)(void *context, const char *path, uint64_t offset, uint64_t length);
    void *context;
};

/* In the archive, each range has snapshots of its own. */
static bool have_same_names(const struct extent *a, const struct extent *b)
{
    return a->inode == b->inode && a->died == b->died && (a->died == ALIVE || a->born == b->born);
}

/* Joins ranges that touch. Returns how many are left. */
static size_t join(struct extent ranges[], size_t count)
{
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        struct extent *last = kept > 0 ? &ranges[kept - 1] : NULL;

        if (last && have_same_names(last, &ranges[i]) && extent_end(last) == ranges[i].start)
            last->length += ranges[i].length;
        else
            ranges[kept++] = ranges[i];
    }
    return kept;
}

/* `snapshot` is NULL for the present. */
static void name_ranges(struct naming *naming, const struct snapshot *snapshot,
                        const struct extent ranges[], size_t count)
{
    uint64_t inode = in_slot(snapshot ? snapshot->slot : 0, ranges[0].inode);
    char whole[sizeof(SNAPSHOTS_PATH) + NAME_MAX + PATH_MAX + 1];
    char buffer[PATH_MAX];
    const char *path;

    for (unsigned name = 0; (path = inode_path(naming->meta, inode, name, buffer)); name++) {
        if (snapshot)
            snprintf(whole, sizeof(whole), SNAPSHOTS_PATH "/%s%s", snapshot->name, path);
        for (size_t i = 0; i < count && naming->limit > 0; i++, naming->limit--)
            naming->visit(naming->context, snapshot ? whole : path, ranges[i].start,
                          ranges[i].length);
    }
}

static void name_in_snapshots(struct naming *naming, const struct extent ranges[], size_t count)
{
    struct snapshot snapshot = {.id = ranges[0].born};

    while (naming->limit > 0 && snapshot_next(naming->meta, snapshot.id, &snapshot) == 0 &&
           snapshot.id <= ranges[0].died)
        name_ranges(naming, &snapshot, ranges, count);
}

int fs_list_damage(struct fs *fs, size_t limit,
                   void (*visit)(void *context, const char *path, uint64_t offset, uint64_t length),
                   void *context)
{
    struct naming naming = {fs->meta, limit, visit, context};

    meta_lock(fs->meta);
    if (damage_next_stripe(fs->meta, 0) == 0)
        return meta_end_and_unlock(fs->meta, 0);
    struct extent *ranges = must_alloc(limit * sizeof(*ranges));
    size_t count = join(ranges, extent_list_damaged(fs->meta, ranges, limit));
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && have_same_names(&ranges[end], &ranges[first]))
            end++;
        if (ranges[first].died == ALIVE)
            name_ranges(&naming, NULL, ranges + first, end - first);
        else
            name_in_snapshots(&naming, ranges + first, end - first);
    }
    free(ranges);
    return meta_end_and_unlock(fs->meta, 0);
}
