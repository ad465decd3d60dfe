/* Reading file data. Extents are looked up under the lock; the disks are waited for outside it. */
#include "disk/wake.h"
#include "fs/node.h"
#include "members/sleep.h"
#include "store/reader.h"

#include <unistd.h>

#define MAX_PARTS 512
#define EXTENT_BATCH 64
#define STALE_RETRIES 16

/* The kernel's own read-ahead sends the requests of one stream out of order, by many MiB. */
#define STREAM_SLOP (32 * MIB)
#define STREAM_AFTER_BYTES (256 * KIB)
/* Shorter extents are not worth a whole segment. */
#define STREAM_EXTENT_BYTES (64 * KIB)
/* A reader has the disks of this many stripes of its file woken, and kept awake. */
#define WAKE_STRIPES 4
#define WAKE_EVERY_MS 10000

/* A piece, and where it belongs in the file. */
struct part {
    uint64_t start;
    struct piece piece;
};

struct parts {
    struct part *items;
    size_t count;
};

static void parts_free(struct parts *parts)
{
    for (size_t i = 0; i < parts->count; i++)
        piece_release(&parts->items[i].piece);
    free(parts->items);
    *parts = (struct parts){0};
}

static size_t parts_length(const struct parts *parts)
{
    size_t length = 0;

    for (size_t i = 0; i < parts->count; i++)
        length += parts->items[i].piece.length;
    return length;
}

static int add_extent(struct fs *fs, struct extent extent, bool stream, struct parts *parts)
{
    while (extent.length > 0) {
        struct part part = {.start = extent.start};
        int rc = piece_locate(fs->store, extent.stripe, extent.position, extent.length, stream,
                              &part.piece);

        APPEND(parts->items, parts->count, part);
        if (rc < 0)
            return rc;
        extent = extent_clip(&extent, extent.start + part.piece.length, UINT64_MAX);
    }
    return 0;
}

static int locate(struct fs_file *file, uint64_t start, uint64_t end, bool ahead,
                  struct parts *parts)
{
    struct extent extents[EXTENT_BATCH];
    int rc = 0;

    while (start < end && rc == 0) {
        size_t count = extent_list(file->fs->meta, file->ino, start, end, extents, EXTENT_BATCH);

        for (size_t i = 0; i < count && rc == 0; i++) {
            bool stream =
                file->streamed >= STREAM_AFTER_BYTES && extents[i].length >= STREAM_EXTENT_BYTES;

            if (extent_end(&extents[i]) <= start)
                rc = -EIO;
            else if (stream || !ahead)
                rc = add_extent(file->fs, extent_clip(&extents[i], start, end), stream, parts);
            start = extent_end(&extents[i]);
        }
        if (count < EXTENT_BATCH || ahead)
            break;
    }
    return meta_end(file->fs->meta, rc);
}

/* Notes a read, and if it continues a stream, locates what should be read ahead of it. */
static void plan_ahead(struct fs_file *file, uint64_t start, uint64_t end, uint64_t size,
                       struct parts *ahead)
{
    uint64_t slop = end - start > STREAM_EXTENT_BYTES / 2 ? MIN(file->streamed, STREAM_SLOP) : 0;

    if (start + slop >= file->read_end && start <= file->read_end + slop) {
        file->streamed += end - start;
        file->read_end = MAX(file->read_end, end);
    } else {
        file->streamed = file->prefetched = 0;
        file->read_end = end;
    }
    uint64_t window = reader_window(file->fs->store);
    uint64_t from = MAX(file->prefetched, file->read_end);
    uint64_t to = MIN(size, file->read_end + MIN(window, 2 * file->streamed));
    if (file->streamed < STREAM_AFTER_BYTES || to <= from || (to < from + MIB && to < size))
        return;
    file->prefetched = to;
    if (locate(file, from, to, true, ahead) < 0)
        parts_free(ahead);
}

/* Shortens `*length` to the end of the file. After a miss, it is as if it had not been called. */
static int plan(struct fs_file *file, uint64_t offset, size_t *length, struct parts *parts,
                struct parts *ahead)
{
    struct fs_file before = *file;
    struct inode inode;
    int rc = inode_get(file->fs->meta, file->ino, &inode);

    if (rc == 0)
        rc = file_review_holes(file);
    if (rc < 0)
        return rc;
    *length = MIN(*length, excess(inode.size, offset));
    plan_ahead(file, offset, offset + *length, inode.size, ahead);
    rc = locate(file, offset, offset + *length, false, parts);
    if (rc == 0 && file->has_doubtful_holes && parts_length(parts) < *length)
        rc = -EIO;
    if (rc == -ERESTART) {
        parts_free(parts);
        parts_free(ahead);
        file->read_end = before.read_end;
        file->streamed = before.streamed;
        file->prefetched = before.prefetched;
    }
    return rc;
}

static void wake_for_extent(struct fs *fs, struct extent extent)
{
    unsigned data = 1; /* until the stripe is known */
    uint64_t seen = 0;

    for (bool more = true; more && extent.length > 0 && count_bits(seen) < data;) {
        struct piece piece;

        more = piece_locate(fs->store, extent.stripe, extent.position, extent.length, false,
                            &piece) == 0 &&
               piece.stripe;
        if (more) {
            bool decodes = stripe_avoided(piece.stripe) & BIT(piece.index);

            data = piece.stripe->geometry.code.data;
            seen |= BIT(piece.index);
            for (unsigned i = 0; i < geometry_chunks(&piece.stripe->geometry); i++)
                disk_wake(decodes || i == piece.index ? piece.stripe->disks[i] : NULL);
        }
        extent = extent_clip(&extent, extent.start + piece.length, UINT64_MAX);
        piece_release(&piece);
    }
}

/* Wakes the disks that hold what follows a read, lest each spin up only when its turn comes. */
static int wake_ahead(struct fs *fs, uint64_t ino, uint64_t start)
{
    uint64_t reach = WAKE_STRIPES * (uint64_t)geometry_data_size(shelf_full(fs->store->shelf));
    uint64_t end = MIN(start + reach, INT64_MAX);
    struct extent extents[EXTENT_BATCH];
    size_t count = start < end ? extent_list(fs->meta, ino, start, end, extents, EXTENT_BATCH) : 0;

    for (size_t i = 0; i < count; i++)
        wake_for_extent(fs, extent_clip(&extents[i], start, end));
    return meta_end(fs->meta, 0);
}

static bool is_time_to_wake(struct fs_file *file)
{
    if (clock_ms() < file->next_wake_ms)
        return false;
    file->next_wake_ms = clock_ms() + WAKE_EVERY_MS;
    return sleep_is_possible(file->fs->store->roster);
}

static int fetch(struct fs_file *file, uint64_t offset, size_t *length, struct parts *parts)
{
    struct fs *fs = file->fs;
    struct parts ahead = {0};

    meta_lock_to_look(fs->meta);
    int rc = node_flush(fs, file->ino);
    if (rc == 0)
        rc = PAST_SLOW_PAGES(fs->meta, plan(file, offset, length, parts, &ahead));
    /* The read itself may need none of what cannot be looked up. */
    if (rc == 0 && is_time_to_wake(file))
        (void)PAST_SLOW_PAGES(fs->meta, wake_ahead(fs, file->ino, offset + *length));
    rc = meta_end_and_unlock(fs->meta, rc);

    fs->store->used_ms = clock_ms();
    if (parts->count == 1 && ahead.count == 0)
        parts->items[0].piece.is_alone = true;
    for (size_t i = 0; i < parts->count && rc == 0; i++)
        piece_start(&parts->items[i].piece);
    for (size_t i = 0; i < ahead.count; i++)
        piece_prefetch(&ahead.items[i].piece);
    parts_free(&ahead);
    for (size_t i = 0; i < parts->count && rc == 0; i++)
        rc = piece_finish(&parts->items[i].piece);
    return rc;
}

static int fetch_fresh(struct fs_file *file, uint64_t offset, size_t *length, struct parts *parts)
{
    int rc = -ESTALE;

    for (unsigned tries = 0; tries < STALE_RETRIES && rc == -ESTALE; tries++) {
        parts_free(parts);
        rc = fetch(file, offset, length, parts);
    }
    return rc == -ESTALE ? -EIO : rc;
}

/* Copies the parts out, with zeros for the holes between them. */
static void flatten(const struct parts *parts, uint64_t offset, uint8_t *data, size_t length)
{
    size_t done = 0;

    for (size_t i = 0; i < parts->count; i++) {
        const struct part *part = &parts->items[i];
        size_t at = part->start - offset;

        memset(data + done, 0, at - done);
        memcpy(data + at, part->piece.slice.data, part->piece.length);
        done = at + part->piece.length;
    }
    if (length > done)
        memset(data + done, 0, length - done);
}

ssize_t fs_read(struct fs_file *file, void *data, size_t length, uint64_t offset)
{
    struct parts parts = {0};
    int rc = fetch_fresh(file, offset, &length, &parts);

    if (rc == 0)
        flatten(&parts, offset, data, length);
    parts_free(&parts);
    return rc < 0 ? rc : (ssize_t)length;
}

int fs_read_parts(struct fs_file *file, uint64_t offset, size_t length, fs_read_sink sink,
                  void *context)
{
    struct iovec vector[MAX_PARTS];
    struct parts parts = {0};
    size_t covered = 0;
    int rc = fetch_fresh(file, offset, &length, &parts);

    for (size_t i = 0; i < MIN(parts.count, MAX_PARTS) && rc == 0; i++) {
        const struct piece *piece = &parts.items[i].piece;

        vector[i] = (struct iovec){(void *)piece->slice.data, piece->length};
        covered += piece->length;
    }
    if (rc == 0 && covered == length) {
        sink(context, vector, parts.count);
    } else if (rc == 0) {
        struct buffer *flat = buffer_new(length);

        flatten(&parts, offset, flat->data, length);
        sink(context, &(struct iovec){flat->data, length}, 1);
        buffer_drop(flat);
    }
    parts_free(&parts);
    return rc;
}

/* The end of the data that runs on from `offset`. */
static uint64_t next_hole(struct fs *fs, uint64_t ino, uint64_t offset)
{
    struct extent extents[EXTENT_BATCH];

    for (;; meta_yield(fs->meta)) {
        size_t count = PAST_SLOW_PAGES(
            fs->meta, extent_list(fs->meta, ino, offset, INT64_MAX, extents, EXTENT_BATCH));
        size_t joined = 0;

        while (joined < count && extents[joined].start <= offset)
            offset = extent_end(&extents[joined++]);
        if (joined < EXTENT_BATCH)
            return offset;
    }
}

int64_t fs_seek(struct fs_file *file, uint64_t offset, int whence)
{
    struct fs *fs = file->fs;
    uint64_t ino = file->ino;
    struct extent next;
    struct inode inode;

    if (whence != SEEK_DATA && whence != SEEK_HOLE)
        return -EINVAL;
    meta_lock_to_look(fs->meta);
    int rc = node_flush(fs, ino);
    if (rc == 0)
        rc = file_review_holes(file);
    if (rc == 0)
        rc = inode_get(fs->meta, ino, &inode);
    if (rc == 0 && offset >= inode.size)
        rc = -ENXIO;
    if (rc == 0 && file->has_doubtful_holes)
        offset = whence == SEEK_HOLE ? inode.size : offset;
    else if (rc == 0 && whence == SEEK_HOLE)
        offset = next_hole(fs, ino, offset);
    else if (rc == 0 && extent_list(fs->meta, ino, offset, inode.size, &next, 1) == 1)
        offset = MAX(offset, next.start);
    else if (rc == 0)
        rc = -ENXIO;
    rc = meta_end_and_unlock(fs->meta, rc);
    return rc < 0 ? rc : (int64_t)offset;
}
