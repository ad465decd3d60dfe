/* Naming the files that damaged ranges of stripes belong to. */
#include "fs/context.h"

/* Joins ranges that touch. Returns how many are left. */
static size_t join(struct extent ranges[], size_t count)
{
    size_t kept = 0;

    for (size_t i = 0; i < count; i++) {
        struct extent *last = kept > 0 ? &ranges[kept - 1] : NULL;

        if (last && last->inode == ranges[i].inode && extent_end(last) == ranges[i].start)
            last->length += ranges[i].length;
        else
            ranges[kept++] = ranges[i];
    }
    return kept;
}

int fs_list_damage(struct fs *fs, size_t limit,
                   void (*visit)(void *context, const char *path, uint64_t offset, uint64_t length),
                   void *context)
{
    char buffer[PATH_MAX];
    const char *path;

    meta_lock(fs->meta);
    if (damage_next_stripe(fs->meta, 0) == 0)
        return meta_end_and_unlock(fs->meta, 0);
    struct extent *ranges = must_alloc(limit * sizeof(*ranges));
    size_t count = join(ranges, extent_list_damaged(fs->meta, ranges, limit));
    for (size_t first = 0, end = 0; first < count; first = end) {
        while (end < count && ranges[end].inode == ranges[first].inode)
            end++;
        for (unsigned name = 0; (path = inode_path(fs->meta, ranges[first].inode, name, buffer));
             name++) {
            for (size_t i = first; i < end && limit > 0; i++, limit--)
                visit(context, path, ranges[i].start, ranges[i].length);
        }
    }
    free(ranges);
    return meta_end_and_unlock(fs->meta, 0);
}
