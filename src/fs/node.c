/*
 * Terms:
 *   put          to give bytes to the writer, and point the file at them
 *   interrupted  of a file: it goes on from its last put, but another has been put since
 *
 * A file that is written alone lies in order anyway, so its long writes are put at once, and its
 * small ones a buffer at a time. Only an interrupted file gathers more than that.
 *
 * Invariants:
 *  1. A run has no gaps, and all its buffers but the last are full.
 *  2. The buffers, in runs or idle, take no more than the store has set ballast aside for.
 */
#include "fs/node.h"

#include "meta/snapshots.h"
#include "store/space.h"
#include "store/writer.h"

#define PREFERRED_IO_BYTES (128 * KIB)
/* A write this long is worth a query of its own, and is aligned. */
#define LONG_WRITE_BYTES (128 * KIB)
#define BUFFER_BYTES (256 * KIB)
/* A run is flushed under the lock, so one may have only this part of the memory. */
#define LONGEST_RUN_DIVISOR 4

struct buffers {
    struct buffer **items;
    size_t count;
};

struct run {
    struct buffers buffers;
    uint64_t start;
    size_t length; /* 0 if there is none */
    struct timespec mtime;
    struct timespec ctime; /* later than mtime if the inode has been changed since */
};

/* A regular file that is open, or still has a run. */
struct node {
    uint64_t ino;
    unsigned handles;
    bool lacks_capability;
    uint64_t put_end; /* of its last write that was put, or 0 */
    struct run run;
    TAILQ_ENTRY(node) run_link;
};

struct nodes {
    struct map by_inode;
    TAILQ_HEAD(, node) runs; /* oldest first */
    uint64_t run_bytes;
    size_t run_buffers;
    /* So many at once would push the stripes out of the buffers that are recycled for all. */
    struct buffers idle;
    uint64_t last_put; /* an inode */
};

static void drop_buffers(struct buffers *buffers)
{
    for (size_t i = 0; i < buffers->count; i++)
        buffer_drop(buffers->items[i]);
    free(buffers->items);
    *buffers = (struct buffers){0};
}

struct nodes *nodes_new(void)
{
    struct nodes *nodes = NEW(struct nodes);

    TAILQ_INIT(&nodes->runs);
    return nodes;
}

void nodes_free(struct nodes *nodes)
{
    MAP_EACH (slot, &nodes->by_inode) {
        struct node *node = slot->pointer;

        drop_buffers(&node->run.buffers);
        free(node);
    }
    drop_buffers(&nodes->idle);
    map_clear(&nodes->by_inode);
    free(nodes);
}

static struct node *find_node(const struct fs *fs, uint64_t ino)
{
    meta_assert_locked(fs->meta);
    return map_pointer(&fs->nodes->by_inode, ino);
}

/* Attributes */

struct timespec time_now(void)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    return now;
}

void inode_stat(const struct fs *fs, const struct inode *inode, struct stat *attr)
{
    const struct node *node = find_node(fs, inode->id);
    struct inode seen = *inode;

    if (node && node->run.length > 0) {
        seen.size = MAX(seen.size, node->run.start + node->run.length);
        seen.stored = MIN(seen.size, seen.stored + node->run.length);
        seen.mtime = node->run.mtime;
        seen.ctime = node->run.ctime;
    }
    *attr = (struct stat){
        .st_ino = seen.id,
        .st_mode = seen.mode,
        .st_nlink = seen.links,
        .st_uid = seen.uid,
        .st_gid = seen.gid,
        .st_rdev = seen.device,
        .st_size = (off_t)(S_ISDIR(seen.mode) ? BLOCK_BYTES : seen.size),
        .st_blksize = PREFERRED_IO_BYTES,
        .st_blocks = (blkcnt_t)div_up(seen.stored, 512),
        .st_atim = seen.atime,
        .st_mtim = seen.mtime,
        .st_ctim = seen.ctime,
    };
}

void inode_note_change(struct fs *fs, struct inode *inode)
{
    struct node *node = find_node(fs, inode->id);

    inode->ctime = time_now();
    if (node)
        node->run.ctime = inode->ctime;
}

bool node_lacks_capability(const struct fs *fs, uint64_t ino)
{
    const struct node *node = find_node(fs, ino);

    return node && node->lacks_capability;
}

void node_set_lacks_capability(struct fs *fs, uint64_t ino, bool lacks)
{
    struct node *node = find_node(fs, ino);

    if (node)
        node->lacks_capability = lacks;
}

/* Runs */

uint64_t data_put(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data, size_t length,
                  bool align)
{
    uint64_t replaced = extent_remove(fs->meta, ino, offset, offset + length);

    fs->nodes->last_put = ino;
    for (size_t done = 0; done < length;) {
        struct extent put =
            writer_append(fs->store, ino, offset + done, data + done, length - done, align);

        extent_add(fs->meta, &put);
        done += put.length;
    }
    return length - replaced;
}

static int write_through(struct fs *fs, struct node *node, uint64_t offset, const uint8_t *data,
                         size_t length, struct timespec mtime, struct timespec ctime)
{
    struct inode inode;
    int rc = inode_get(fs->meta, node->ino, &inode);

    if (rc == 0) {
        writer_introduce(fs->store, node->ino);
        inode.stored += data_put(fs, node->ino, offset, data, length, length >= LONG_WRITE_BYTES);
        inode.size = MAX(inode.size, offset + length);
        inode.mtime = mtime;
        inode.ctime = ctime;
        inode_update(fs->meta, &inode);
        node->put_end = offset + length;
    }
    return meta_end(fs->meta, rc);
}

static void add_buffer(struct nodes *nodes, struct node *node)
{
    struct buffers *buffers = &node->run.buffers;
    struct buffer *buffer =
        nodes->idle.count > 0 ? nodes->idle.items[--nodes->idle.count] : buffer_new(BUFFER_BYTES);

    if (buffers->count == 0)
        TAILQ_INSERT_TAIL(&nodes->runs, node, run_link);
    APPEND(buffers->items, buffers->count, buffer);
    nodes->run_buffers++;
}

static void drop_first_buffer(struct nodes *nodes, struct node *node)
{
    struct run *run = &node->run;
    size_t length = MIN(run->length, BUFFER_BYTES);

    APPEND(nodes->idle.items, nodes->idle.count, run->buffers.items[0]);
    memmove(run->buffers.items, run->buffers.items + 1,
            --run->buffers.count * sizeof(struct buffer *));
    run->start += length;
    run->length -= length;
    nodes->run_bytes -= length;
    nodes->run_buffers--;
    if (run->length == 0)
        TAILQ_REMOVE(&nodes->runs, node, run_link);
}

/* The node goes too, unless it is open. */
static void drop_run(struct fs *fs, struct node *node)
{
    while (node->run.length > 0)
        drop_first_buffer(fs->nodes, node);
    drop_buffers(&node->run.buffers);
    if (node->handles == 0) {
        map_remove(&fs->nodes->by_inode, node->ino);
        free(node);
    }
}

/* A transaction for each buffer, so that one that fails leaves few dead bytes in the stripe. */
static int run_flush(struct fs *fs, struct node *node)
{
    const struct run *run = &node->run;

    while (run->length > 0) {
        int rc = write_through(fs, node, run->start, run->buffers.items[0]->data,
                               MIN(run->length, BUFFER_BYTES), run->mtime, run->ctime);

        if (rc < 0)
            return rc;
        drop_first_buffer(fs->nodes, node);
    }
    drop_run(fs, node);
    return 0;
}

/* Where the run begins, or would if this write began it. */
static uint64_t run_start(const struct run *run, uint64_t offset)
{
    return run->length > 0 ? run->start : offset;
}

static void write_to_run(struct nodes *nodes, struct node *node, uint64_t offset,
                         const uint8_t *data, size_t length, struct timespec now)
{
    struct run *run = &node->run;

    run->start = run_start(run, offset);
    for (size_t done = 0; done < length;) {
        size_t at = offset - run->start + done;
        size_t step = MIN(length - done, BUFFER_BYTES - at % BUFFER_BYTES);

        if (at / BUFFER_BYTES == run->buffers.count)
            add_buffer(nodes, node);
        memcpy(run->buffers.items[at / BUFFER_BYTES]->data + at % BUFFER_BYTES, data + done, step);
        done += step;
    }
    size_t growth = excess(offset + length, run->start + run->length);
    run->length += growth;
    run->mtime = run->ctime = now;
    nodes->run_bytes += growth;
}

/* On flash a whole segment lies well enough alone, and a second copy would slow the writers. */
static bool is_worth_gathering(const struct fs *fs, size_t length)
{
    return length < SEGMENT_BYTES || fs->store->shelf->mould->shape.unit_size > 0;
}

static bool joins_run(const struct fs *fs, const struct node *node, uint64_t offset, size_t length)
{
    uint64_t start = run_start(&node->run, offset);
    bool interrupted = start > 0 && start == node->put_end && fs->nodes->last_put != node->ino;

    if (offset < start || offset > start + node->run.length)
        return false;
    if (interrupted && is_worth_gathering(fs, length))
        return offset + length <= start + space_gathering_limit(fs->store) / LONGEST_RUN_DIVISOR;
    return length < LONG_WRITE_BYTES && offset + length <= start + BUFFER_BYTES;
}

/*
 * The one with most buffers, and of those the oldest. Files that grow at one pace then come to be
 * flushed in turn, each with twice its share of the memory.
 */
static struct node *longest_run(const struct nodes *nodes)
{
    struct node *longest = TAILQ_FIRST(&nodes->runs);
    struct node *node;

    TAILQ_FOREACH (node, &nodes->runs, run_link) {
        if (node->run.buffers.count > longest->run.buffers.count)
            longest = node;
    }
    return longest;
}

/* The node whose run must be flushed before this write, or NULL. */
static struct node *run_in_the_way(const struct fs *fs, struct node *node, uint64_t offset,
                                   size_t length)
{
    const struct run *run = &node->run;

    if (!joins_run(fs, node, offset, length))
        return run->length > 0 ? node : NULL;
    uint64_t more =
        excess(div_up(offset + length - run_start(run, offset), BUFFER_BYTES), run->buffers.count);
    return (fs->nodes->run_buffers + more) * BUFFER_BYTES > space_gathering_limit(fs->store)
               ? longest_run(fs->nodes)
               : NULL;
}

int node_take_write(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data,
                    size_t length)
{
    struct node *node = find_node(fs, ino);
    struct timespec now = time_now();

    assert(node && node->handles > 0);
    for (struct node *other; (other = run_in_the_way(fs, node, offset, length));) {
        int rc = run_flush(fs, other);

        if (rc < 0)
            return rc;
    }
    if (!joins_run(fs, node, offset, length))
        return write_through(fs, node, offset, data, length, now, now);
    write_to_run(fs->nodes, node, offset, data, length, now);
    return 0;
}

int node_flush(struct fs *fs, uint64_t ino)
{
    struct node *node = find_node(fs, ino);

    return node ? run_flush(fs, node) : 0;
}

int nodes_flush(struct fs *fs)
{
    int rc = 0;

    /* Writers that carry on have most of the buffers in their runs, so the rest can go. */
    drop_buffers(&fs->nodes->idle);
    while (rc == 0 && !TAILQ_EMPTY(&fs->nodes->runs))
        rc = node_flush(fs, TAILQ_FIRST(&fs->nodes->runs)->ino);
    return rc;
}

uint64_t nodes_gathered(const struct fs *fs)
{
    meta_assert_locked(fs->meta);
    return fs->nodes->run_bytes;
}

/* Opening and closing */

void node_open(struct fs *fs, const struct inode *inode)
{
    struct node *node = find_node(fs, inode->id);

    if (!node)
        map_insert(&fs->nodes->by_inode, inode->id)->pointer = node = NEW(struct node);
    node->ino = inode->id;
    node->handles++;
    node->lacks_capability |= !inode->has_xattrs;
}

int file_review_holes(struct fs_file *file)
{
    struct meta *meta = file->fs->meta;
    uint64_t as_of = meta_mends(meta) + 1;
    struct snapshot snapshot;
    struct inode inode;

    if (slot_of(file->ino) == 0 || file->reviewed_as_of == as_of)
        return 0;
    file->has_doubtful_holes = snapshot_of(meta, file->ino, &snapshot) == 0 && snapshot.mended &&
                               inode_get(meta, file->ino, &inode) == 0 &&
                               extent_sum(meta, file->ino) != inode.stored;
    int rc = meta_end(meta, 0);
    if (rc == 0)
        file->reviewed_as_of = as_of;
    return rc;
}

void node_close(struct fs *fs, uint64_t ino)
{
    struct node *node = find_node(fs, ino);

    assert(node && node->handles > 0);
    if (--node->handles == 0)
        (void)run_flush(fs, node);
}

void node_discard(struct fs *fs, uint64_t ino)
{
    struct node *node = find_node(fs, ino);

    if (node)
        drop_run(fs, node);
}
