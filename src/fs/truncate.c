#include "fs/truncate.h"

#include "fs/commit.h"
#include "fs/flags.h"
#include "fs/node.h"

#include <fcntl.h>

#define EXTENTS_PER_STEP 1024
#define DISCARD_BATCH (128 * EXTENTS_PER_STEP)

/* Returns 1 if the file is still too long. */
static int truncate_step(struct fs *fs, uint64_t ino, uint64_t size)
{
    struct inode inode;
    int rc = inode_get(fs->meta, ino, &inode);

    if (rc < 0 || inode.size <= size)
        return meta_end(fs->meta, rc);
    uint64_t step = extent_from_end(fs->meta, ino, EXTENTS_PER_STEP);
    inode.size = MAX(size, step);
    inode.stored -= extent_remove(fs->meta, ino, inode.size, INT64_MAX);
    inode_update(fs->meta, &inode);
    return meta_end(fs->meta, inode.size > size);
}

int data_truncate(struct fs *fs, uint64_t ino, uint64_t size)
{
    int rc;

    while ((rc = PAST_SLOW_PAGES(fs->meta, truncate_step(fs, ino, size))) > 0)
        change_pause(fs);
    return rc;
}

static int compare_places(const void *left, const void *right)
{
    const struct extent *a = left;
    const struct extent *b = right;

    if (a->stripe != b->stripe)
        return a->stripe < b->stripe ? -1 : 1;
    return (a->position > b->position) - (a->position < b->position);
}

/* Lists the first of a file's extents, in the order in which they lie in stripes. */
static size_t list_by_place(struct fs *fs, uint64_t ino, struct extent extents[DISCARD_BATCH])
{
    size_t count = 0;

    for (size_t found = EXTENTS_PER_STEP; found == EXTENTS_PER_STEP && count < DISCARD_BATCH;
         count += found) {
        uint64_t from = count > 0 ? extent_end(&extents[count - 1]) : 0;

        found = PAST_SLOW_PAGES(fs->meta, extent_list(fs->meta, ino, from, INT64_MAX,
                                                      extents + count, EXTENTS_PER_STEP));
        if (meta_end(fs->meta, 0) < 0)
            return 0;
        meta_yield(fs->meta);
    }
    qsort(extents, count, sizeof(*extents), compare_places);
    return count;
}

/*
 * The extents of a file that was overwritten at random are scattered over the index by stripe.
 * Removing them in the file's order would rewrite a page of that index for each one.
 */
int data_discard_most(struct fs *fs, uint64_t ino)
{
    int rc = 0;

    while (rc == 0 &&
           PAST_SLOW_PAGES(fs->meta, extent_from_end(fs->meta, ino, EXTENTS_PER_STEP)) > 0) {
        struct extent *extents = must_alloc(DISCARD_BATCH * sizeof(*extents));
        size_t count = list_by_place(fs, ino, extents);

        rc = count > 0 ? 0 : -EIO;
        for (size_t done = 0; done < count && rc == 0; change_pause(fs)) {
            for (size_t end = MIN(done + EXTENTS_PER_STEP, count); done < end; done++)
                extent_remove(fs->meta, ino, extents[done].start, extent_end(&extents[done]));
            rc = meta_end(fs->meta, 0);
        }
        free(extents);
    }
    return meta_end(fs->meta, rc);
}

/* Makes some of the range a hole, and returns where it stopped. */
static uint64_t punch_step(struct fs *fs, struct inode *inode, uint64_t start, uint64_t end)
{
    struct extent extents[EXTENTS_PER_STEP];

    if (extent_list(fs->meta, inode->id, start, end, extents, EXTENTS_PER_STEP) == EXTENTS_PER_STEP)
        end = extents[EXTENTS_PER_STEP - 1].start;
    inode->stored -= extent_remove(fs->meta, inode->id, start, end);
    return end;
}

/* Nothing can be reserved for a write that will go elsewhere, but a hopeless request can fail. */
static int check_allocation(struct fs *fs, const struct inode *inode, uint64_t length)
{
    space_update_usage(fs->store);
    if (excess(length, inode->stored) > space_usage(fs->store).available)
        return -ENOSPC;
    return flags_check_adding(inode);
}

static int allocate(struct fs_file *file, int mode, uint64_t offset, uint64_t length)
{
    struct fs *fs = file->fs;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    struct inode inode;

    if (slot_of(file->ino) != 0)
        return -EROFS;
    if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (length == 0 || offset > INT64_MAX || length > INT64_MAX - offset)
        return length == 0 ? -EINVAL : -EFBIG;
    int rc = change_begin(fs);
    if (rc < 0)
        return rc;
    rc = node_flush(fs, file->ino);
    for (uint64_t end = offset + length; rc == 0 && offset < end;) {
        rc = inode_get(fs->meta, file->ino, &inode);
        if (rc == 0)
            rc = action == 0 ? check_allocation(fs, &inode, length) : flags_check_changing(&inode);
        if (rc < 0)
            break;
        offset = action == 0 ? end : punch_step(fs, &inode, offset, end);
        if (offset == end && !(mode & FALLOC_FL_KEEP_SIZE))
            inode.size = MAX(inode.size, end);
        inode.mtime = inode.ctime = time_now();
        inode_update(fs->meta, &inode);
        rc = meta_end(fs->meta, rc);
        if (offset < end)
            change_pause(fs);
    }
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_allocate(struct fs_file *file, int mode, uint64_t offset, uint64_t length)
{
    return PAST_LOST_PAGES(file->fs, allocate(file, mode, offset, length));
}
