/* Clones: extents of one file that point at the bytes of another. */
#include "fs/commit.h"
#include "fs/flags.h"
#include "fs/node.h"
#include "fs/room.h"
#include "meta/sharing.h"

#define EXTENTS_PER_STEP 256

struct range {
    struct fs_file *file;
    uint64_t offset;
};

/* Lists a range's first extents, and shortens it to those. */
static size_t list_step(const struct range *range, uint64_t *length, struct extent extents[])
{
    size_t count = extent_list(range->file->fs->meta, range->file->ino, range->offset,
                               range->offset + *length, extents, EXTENTS_PER_STEP);

    if (count == EXTENTS_PER_STEP)
        *length = extents[--count].start - range->offset;
    return count;
}

/* A copy of what is known to be unreadable must not seem to have worked. */
static bool is_damaged(struct meta *meta, const struct extent *extent)
{
    uint64_t start;
    uint64_t end;

    return damage_next(meta, extent->stripe, extent->position, &start, &end) == 0 &&
           start < extent_end_position(extent);
}

/* Gives the length of the step, which is 0 at the end of the source. */
static int share(const struct range *from, const struct range *to, uint64_t *length)
{
    struct meta *meta = to->file->fs->meta;
    struct extent extents[EXTENTS_PER_STEP];
    struct inode inode;
    uint64_t shared = 0;
    int rc = inode_get(meta, from->file->ino, &inode);

    *length = MIN(*length, excess(inode.size, from->offset));
    if (rc == 0)
        rc = inode_get(meta, to->file->ino, &inode);
    if (rc == 0)
        rc = flags_check_writing(&inode, to->offset);
    if (rc < 0 || *length == 0)
        return rc;
    list_step(to, length, extents);
    size_t count = list_step(from, length, extents);
    inode.stored -= extent_remove(meta, inode.id, to->offset, to->offset + *length);
    for (size_t i = 0; i < count; i++) {
        struct extent part = extent_clip(&extents[i], from->offset, from->offset + *length);

        if (is_damaged(meta, &part))
            return -EIO;
        part.inode = inode.id;
        part.start = part.start - from->offset + to->offset;
        extent_add(meta, &part);
        sharing_begin(meta, part.stripe);
        shared += part.length;
    }
    inode.stored += shared;
    inode.size = MAX(inode.size, to->offset + *length);
    inode.mtime = inode.ctime = time_now();
    inode_update(meta, &inode);
    return from->file->has_doubtful_holes && shared < *length ? -EIO : 0;
}

static int clone_step(const struct range *from, const struct range *to, uint64_t *length)
{
    struct fs *fs = to->file->fs;
    int rc = change_begin_with_room(fs, CLAIM_NAMES, 0);

    if (rc < 0)
        return rc;
    rc = node_flush(fs, from->file->ino);
    if (rc == 0)
        rc = node_flush(fs, to->file->ino);
    if (rc == 0)
        rc = file_review_holes(from->file);
    return meta_end_and_unlock(fs->meta, rc < 0 ? rc : share(from, to, length));
}

ssize_t fs_clone(struct fs_file *from, uint64_t from_offset, struct fs_file *to, uint64_t to_offset,
                 size_t length)
{
    size_t done = 0;

    if (slot_of(to->ino) != 0)
        return -EROFS;
    if (to_offset > INT64_MAX || length > INT64_MAX - to_offset)
        return -EFBIG;
    if (from->ino == to->ino && MAX(from_offset, to_offset) - MIN(from_offset, to_offset) < length)
        return -EINVAL;
    for (uint64_t step = 1; done < length && step > 0; done += step) {
        struct range source = {from, from_offset + done};
        struct range target = {to, to_offset + done};
        int rc =
            PAST_LOST_PAGES(to->fs, (step = length - done, clone_step(&source, &target, &step)));

        if (rc < 0)
            return done > 0 ? (ssize_t)done : rc;
    }
    return (ssize_t)done;
}
