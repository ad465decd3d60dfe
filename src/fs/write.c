/*
 * Opening and writing files. Nothing is written in place: bytes go to the store, and extents
 * follow.
 */
#include "fs/commit.h"
#include "fs/defragment.h"
#include "fs/flags.h"
#include "fs/node.h"
#include "fs/orphan.h"
#include "fs/purge.h"
#include "fs/room.h"

#define WRITE_STEP_BYTES MIB

static void note_if_plain(struct fs_file *file, const struct inode *inode)
{
    if (!inode_is_guarded(inode))
        file->plain_before = file->fs->guardings + 1;
}

bool fs_is_plain(const struct fs_file *file)
{
    return file->fs->guardings < file->plain_before;
}

int fs_open(struct fs *fs, uint64_t ino, struct fs_file **file)
{
    struct inode inode;

    meta_lock(fs->meta);
    int rc = PAST_SLOW_PAGES(fs->meta, inode_get(fs->meta, ino, &inode));
    if (rc == 0 && !S_ISREG(inode.mode))
        rc = S_ISDIR(inode.mode) ? -EISDIR : -EINVAL;
    if (rc == 0 && inode_is_gone(fs, &inode))
        rc = -ENOENT;
    rc = meta_end(fs->meta, rc);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);

    if (slot_of(ino) != 0)
        purge_hold_off(fs, ino);
    node_open(fs, &inode);
    inode_hold(fs, ino);
    *file = NEW(struct fs_file);
    **file = (struct fs_file){.fs = fs, .ino = ino};
    note_if_plain(*file, &inode);
    return meta_end_and_unlock(fs->meta, 0);
}

void fs_release(struct fs_file *file)
{
    struct fs *fs = file->fs;

    meta_lock(fs->meta);
    if (slot_of(file->ino) != 0)
        purge_allow(fs, file->ino);
    node_close(fs, file->ino);
    inode_release(fs, file->ino, 1);
    meta_end_and_unlock(fs->meta, 0);
    free(file);
}

int fs_check_writing(struct fs_file *file, bool appending)
{
    struct fs_description now = {0};
    int rc = fs_is_plain(file) ? 0 : fs_describe(file->fs, file->ino, &now);

    return now.flags & (appending ? FS_IMMUTABLE : FS_PROTECTING) ? -EPERM : rc;
}

static int check_flags(struct fs_file *file, uint64_t offset)
{
    struct inode inode;
    struct stat attr;
    int rc = inode_get(file->fs->meta, file->ino, &inode);

    if (rc < 0)
        return rc;
    note_if_plain(file, &inode);
    inode_stat(file->fs, &inode, &attr);
    inode.size = (uint64_t)attr.st_size;
    return flags_check_writing(&inode, offset);
}

static int write_step(struct fs_file *file, const uint8_t *data, size_t length, uint64_t offset,
                      bool late)
{
    struct fs *fs = file->fs;
    int rc = change_begin_with_room(fs, CLAIM_DATA, length);

    if (rc < 0)
        return rc;
    rc = late || fs_is_plain(file) ? 0 : check_flags(file, offset);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);
    fs->store->used_ms = clock_ms();
    written_note(fs, file->ino, offset, length);
    return meta_end_and_unlock(fs->meta, node_take_write(fs, file->ino, offset, data, length));
}

static ssize_t write_steps(struct fs_file *file, const uint8_t *data, size_t length,
                           uint64_t offset, bool late)
{
    size_t done = 0;

    if (slot_of(file->ino) != 0)
        return -EROFS;
    if (offset > INT64_MAX || length > INT64_MAX - offset)
        return -EFBIG;
    while (done < length) {
        size_t step = MIN(length - done, WRITE_STEP_BYTES);
        int rc =
            PAST_LOST_PAGES(file->fs, write_step(file, data + done, step, offset + done, late));

        if (rc < 0)
            return done > 0 ? (ssize_t)done : rc;
        done += step;
    }
    return (ssize_t)done;
}

ssize_t fs_write(struct fs_file *file, const void *data, size_t length, uint64_t offset)
{
    return write_steps(file, data, length, offset, false);
}

ssize_t fs_write_late(struct fs_file *file, const void *data, size_t length, uint64_t offset)
{
    return write_steps(file, data, length, offset, true);
}
