/* Changing file data. Nothing is written in place: new bytes go to the store, and extents follow.
 */
#include "fs/internal.h"

#include "store/writer.h"

#include <fcntl.h>

#define RUN_BYTES (256 * KIB)
#define MAX_RUNS 64
/* A write this long skips the run, and is aligned. */
#define LONG_WRITE_BYTES (128 * KIB)
#define WRITE_STEP_BYTES MIB
#define EXTENTS_PER_STEP 1024
#define DISCARD_BATCH (128 * EXTENTS_PER_STEP)

/* Open files */

void node_discard(struct fs *fs, struct node *node)
{
    if (node->run.buffer) {
        TAILQ_REMOVE(&fs->runs, node, run_link);
        fs->run_count--;
        fs->run_bytes -= node->run.length;
        buffer_drop(node->run.buffer);
        node->run = (struct run){0};
    }
    if (node->handles == 0) {
        map_remove(&fs->nodes, node->ino);
        free(node);
    }
}

int fs_open(struct fs *fs, uint64_t ino, struct fs_file **file)
{
    struct inode inode;

    meta_lock(fs->meta);
    int rc = inode_get(fs->meta, ino, &inode);
    if (rc == 0 && !S_ISREG(inode.mode))
        rc = S_ISDIR(inode.mode) ? -EISDIR : -EINVAL;
    if (rc == 0 && inode.links == 0 && !map_find(&fs->references, ino))
        rc = -ENOENT;
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);

    struct map_slot *slot = map_insert(&fs->nodes, ino);
    struct node *node = slot->pointer ? slot->pointer : NEW(struct node);
    slot->pointer = node;
    node->ino = ino;
    node->handles++;
    node->lacks_capability |= !inode.has_xattrs;
    inode_hold(fs, ino);
    *file = NEW(struct fs_file);
    **file = (struct fs_file){.fs = fs, .node = node};
    return meta_end_and_unlock(fs->meta, 0);
}

void fs_release(struct fs_file *file)
{
    struct fs *fs = file->fs;
    uint64_t ino = file->node->ino;

    meta_lock(fs->meta);
    /* A run that cannot be flushed now stays, for the next commit. */
    if (--file->node->handles == 0)
        (void)run_flush(fs, file->node);
    inode_release(fs, ino, 1);
    meta_end_and_unlock(fs->meta, 0);
    free(file);
}

/* Writing */

uint64_t data_put(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data, size_t length,
                  bool align)
{
    uint64_t replaced = extent_remove(fs->meta, ino, offset, offset + length);

    for (size_t done = 0; done < length;) {
        struct appended put =
            writer_append(fs->store, data + done, length - done, align, offset + done);

        extent_add(fs->meta,
                   &(struct extent){ino, offset + done, put.length, put.stripe, put.position});
        done += put.length;
    }
    return length - replaced;
}

static int write_through(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data,
                         size_t length, struct timespec mtime, struct timespec ctime)
{
    struct inode inode;
    int rc = inode_get(fs->meta, ino, &inode);

    if (rc == 0) {
        inode.stored += data_put(fs, ino, offset, data, length, length >= LONG_WRITE_BYTES);
        inode.size = MAX(inode.size, offset + length);
        inode.mtime = mtime;
        inode.ctime = ctime;
        inode_update(fs->meta, &inode);
    }
    return meta_end(fs->meta, rc);
}

int run_flush(struct fs *fs, struct node *node)
{
    const struct run *run = &node->run;
    int rc = run->buffer ? write_through(fs, node->ino, run->start, run->buffer->data, run->length,
                                         run->mtime, run->ctime)
                         : 0;

    if (rc == 0)
        node_discard(fs, node);
    return rc;
}

int run_flush_inode(struct fs *fs, uint64_t ino)
{
    struct node *node = map_pointer(&fs->nodes, ino);

    return node ? run_flush(fs, node) : 0;
}

static int write_to_run(struct fs *fs, struct node *node, uint64_t offset, const uint8_t *data,
                        size_t length, struct timespec now)
{
    struct run *run = &node->run;

    if (!run->buffer) {
        int rc = fs->run_count == MAX_RUNS ? run_flush(fs, TAILQ_FIRST(&fs->runs)) : 0;

        if (rc < 0)
            return rc;
        *run = (struct run){.buffer = buffer_new(RUN_BYTES), .start = offset};
        TAILQ_INSERT_TAIL(&fs->runs, node, run_link);
        fs->run_count++;
    }
    size_t growth = excess(offset + length, run->start + run->length);
    memcpy(run->buffer->data + (offset - run->start), data, length);
    run->length += growth;
    run->mtime = run->ctime = now;
    fs->run_bytes += growth;
    return 0;
}

static int write_step(struct fs_file *file, const uint8_t *data, size_t length, uint64_t offset)
{
    struct fs *fs = file->fs;
    struct node *node = file->node;
    const struct run *run = &node->run;
    int rc = change_begin_with_room(fs, CLAIM_DATA, length);

    if (rc < 0)
        return rc;
    fs->store->used_ms = clock_ms();
    struct timespec now = time_now();
    bool joins_run = length < LONG_WRITE_BYTES && offset >= run->start &&
                     offset <= run->start + run->length &&
                     offset + length <= run->start + RUN_BYTES;
    if (!joins_run)
        rc = run_flush_inode(fs, node->ino);
    if (rc == 0 && length < LONG_WRITE_BYTES)
        rc = write_to_run(fs, node, offset, data, length, now);
    else if (rc == 0)
        rc = write_through(fs, node->ino, offset, data, length, now, now);
    return meta_end_and_unlock(fs->meta, rc);
}

ssize_t fs_write(struct fs_file *file, const void *data, size_t length, uint64_t offset)
{
    size_t done = 0;

    if (offset > INT64_MAX || length > INT64_MAX - offset)
        return -EFBIG;
    while (done < length) {
        size_t step = MIN(length - done, WRITE_STEP_BYTES);
        int rc = write_step(file, (const uint8_t *)data + done, step, offset + done);

        if (rc < 0)
            return done > 0 ? (ssize_t)done : rc;
        done += step;
    }
    return (ssize_t)done;
}

/* Taking away */

int data_truncate(struct fs *fs, uint64_t ino, uint64_t size)
{
    for (struct inode inode;; change_pause(fs)) {
        int rc = inode_get(fs->meta, ino, &inode);

        if (rc < 0 || inode.size <= size)
            return meta_end(fs->meta, rc);
        uint64_t step = extent_from_end(fs->meta, ino, EXTENTS_PER_STEP);
        inode.size = MAX(size, step);
        inode.stored -= extent_remove(fs->meta, ino, inode.size, INT64_MAX);
        inode_update(fs->meta, &inode);
        rc = meta_end(fs->meta, 0);
        if (rc < 0 || inode.size == size)
            return rc;
    }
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

        found = extent_list(fs->meta, ino, from, INT64_MAX, extents + count, EXTENTS_PER_STEP);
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
int data_discard(struct fs *fs, uint64_t ino)
{
    int rc = 0;

    while (rc == 0 && extent_from_end(fs->meta, ino, EXTENTS_PER_STEP) > 0) {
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
    return rc < 0 ? rc : data_truncate(fs, ino, 0);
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
    return excess(length, inode->stored) > space_usage(fs->store).available ? -ENOSPC : 0;
}

int fs_allocate(struct fs_file *file, int mode, uint64_t offset, uint64_t length)
{
    struct fs *fs = file->fs;
    int action = mode & ~FALLOC_FL_KEEP_SIZE;
    struct inode inode;

    if (action != 0 && action != FALLOC_FL_ZERO_RANGE &&
        mode != (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE))
        return -EOPNOTSUPP;
    if (length == 0 || offset > INT64_MAX || length > INT64_MAX - offset)
        return length == 0 ? -EINVAL : -EFBIG;
    int rc = change_begin(fs);
    if (rc < 0)
        return rc;
    rc = run_flush_inode(fs, file->node->ino);
    for (uint64_t end = offset + length; rc == 0 && offset < end;) {
        rc = inode_get(fs->meta, file->node->ino, &inode);
        if (rc == 0 && action == 0)
            rc = check_allocation(fs, &inode, length);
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
