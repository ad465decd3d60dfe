#include "fs/node.h"

#include "store/writer.h"

#define PREFERRED_IO_BYTES (128 * KIB)
#define RUN_BYTES (256 * KIB)
#define MAX_RUNS 64

struct run {
    struct buffer *buffer; /* NULL if there is none */
    uint64_t start;
    size_t length;
    struct timespec mtime;
    struct timespec ctime; /* later than mtime if the inode has been changed since */
};

/* A regular file that is open, or still has a run. */
struct node {
    uint64_t ino;
    unsigned handles;
    bool lacks_capability;
    struct run run;
    TAILQ_ENTRY(node) run_link;
};

struct nodes {
    struct map by_inode;
    TAILQ_HEAD(, node) runs; /* oldest first */
    unsigned run_count;
    uint64_t run_bytes;
};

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

        buffer_drop(node->run.buffer);
        free(node);
    }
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

    if (node && node->run.buffer) {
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

    for (size_t done = 0; done < length;) {
        struct extent put =
            writer_append(fs->store, ino, offset + done, data + done, length - done, align);

        extent_add(fs->meta, &put);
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
        writer_introduce(fs->store, ino);
        inode.stored += data_put(fs, ino, offset, data, length, length >= LONG_WRITE_BYTES);
        inode.size = MAX(inode.size, offset + length);
        inode.mtime = mtime;
        inode.ctime = ctime;
        inode_update(fs->meta, &inode);
    }
    return meta_end(fs->meta, rc);
}

/* The node goes too, unless it is open. */
static void drop_run(struct fs *fs, struct node *node)
{
    if (node->run.buffer) {
        TAILQ_REMOVE(&fs->nodes->runs, node, run_link);
        fs->nodes->run_count--;
        fs->nodes->run_bytes -= node->run.length;
        buffer_drop(node->run.buffer);
        node->run = (struct run){0};
    }
    if (node->handles == 0) {
        map_remove(&fs->nodes->by_inode, node->ino);
        free(node);
    }
}

static int run_flush(struct fs *fs, struct node *node)
{
    const struct run *run = &node->run;
    int rc = run->buffer ? write_through(fs, node->ino, run->start, run->buffer->data, run->length,
                                         run->mtime, run->ctime)
                         : 0;

    if (rc == 0)
        drop_run(fs, node);
    return rc;
}

static int write_to_run(struct fs *fs, struct node *node, uint64_t offset, const uint8_t *data,
                        size_t length, struct timespec now)
{
    struct run *run = &node->run;

    if (!run->buffer) {
        int rc =
            fs->nodes->run_count == MAX_RUNS ? run_flush(fs, TAILQ_FIRST(&fs->nodes->runs)) : 0;

        if (rc < 0)
            return rc;
        *run = (struct run){.buffer = buffer_new(RUN_BYTES), .start = offset};
        TAILQ_INSERT_TAIL(&fs->nodes->runs, node, run_link);
        fs->nodes->run_count++;
    }
    size_t growth = excess(offset + length, run->start + run->length);
    memcpy(run->buffer->data + (offset - run->start), data, length);
    run->length += growth;
    run->mtime = run->ctime = now;
    fs->nodes->run_bytes += growth;
    return 0;
}

int node_take_write(struct fs *fs, uint64_t ino, uint64_t offset, const uint8_t *data,
                    size_t length)
{
    struct node *node = find_node(fs, ino);
    struct timespec now = time_now();

    assert(node && node->handles > 0);
    const struct run *run = &node->run;
    bool joins_run = length < LONG_WRITE_BYTES && offset >= run->start &&
                     offset <= run->start + run->length &&
                     offset + length <= run->start + RUN_BYTES;
    int rc = joins_run ? 0 : node_flush(fs, ino);
    if (rc < 0)
        return rc;
    return length < LONG_WRITE_BYTES ? write_to_run(fs, node, offset, data, length, now)
                                     : write_through(fs, ino, offset, data, length, now, now);
}

int node_flush(struct fs *fs, uint64_t ino)
{
    struct node *node = find_node(fs, ino);

    return node ? run_flush(fs, node) : 0;
}

int nodes_flush(struct fs *fs)
{
    int rc = 0;

    while (rc == 0 && fs->nodes->run_count > 0)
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
