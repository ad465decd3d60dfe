#include "fs/recopy.h"

#include "fs/commit.h"
#include "fs/node.h"
#include "store/reader.h"
#include "store/writer.h"
#include "stripe/budget.h"

/* Padding shorter runs could leave the new stripe dead enough to be chosen again. */
#define ALIGNED_BYTES (128 * BLOCK_BYTES)
#define STREAM_BYTES (128 * KIB)
#define PARCELS_PER_TURN 512

struct parcel {
    struct extent extent;
    size_t offset; /* of its bytes in the load */
    bool aligned;
};

struct parcels {
    struct parcel *items;
    size_t count;
};

struct load {
    struct fs *fs;
    enum claimant claimant;
    struct buffer *bytes;
    size_t length;
    struct parcels wanted;
    struct parcels read;
    int read_error;
    uint64_t moved;
};

static int compare_in_files(const void *left, const void *right)
{
    const struct extent *a = left;
    const struct extent *b = right;

    return a->inode != b->inode ? compare_u64(&a->inode, &b->inode)
                                : compare_u64(&a->start, &b->start);
}

static int compare_on_disk(const void *left, const void *right)
{
    const struct extent *a = &((const struct parcel *)left)->extent;
    const struct extent *b = &((const struct parcel *)right)->extent;

    return a->stripe != b->stripe ? compare_u64(&a->stripe, &b->stripe)
                                  : compare_u64(&a->position, &b->position);
}

static int compare_in_load(const void *left, const void *right)
{
    const struct parcel *a = left;
    const struct parcel *b = right;

    return (a->offset > b->offset) - (a->offset < b->offset);
}

/* Reading */

/* Locked. Shortens `length` to what one piece holds; -ENODATA if that much is to be passed over. */
static int locate(struct fs *fs, const struct extent *extent, uint64_t *length, struct piece *piece)
{
    struct stripe_row row;
    uint64_t damage_start;
    uint64_t damage_end;

    damage_next(fs->meta, extent->stripe, extent->position, &damage_start, &damage_end);
    bool damaged = damage_start <= extent->position;
    *length = MIN(extent->length, (damaged ? damage_end : damage_start) - extent->position);
    if (damaged)
        return -ENODATA;
    int rc = piece_locate(fs->store, extent->stripe, extent->position, *length,
                          *length >= STREAM_BYTES, piece);
    if (rc == 0)
        *length = piece->length;
    /* The stripe may have died since its extents were listed. */
    return rc < 0 && stripe_row_get(fs->meta, extent->stripe, &row) == -ENOENT ? -ENODATA : rc;
}

static void read_parcel(struct load *load, struct parcel rest)
{
    while (rest.extent.length > 0) {
        struct parcel part = rest;
        struct piece piece = {0};

        meta_lock(load->fs->meta);
        int rc = meta_end_and_unlock(load->fs->meta,
                                     locate(load->fs, &rest.extent, &part.extent.length, &piece));
        if (rc == 0) {
            piece_start(&piece);
            rc = piece_finish(&piece);
        }
        if (rc == 0) {
            memcpy(load->bytes->data + part.offset, piece.slice.data, piece.length);
            APPEND(load->read.items, load->read.count, part);
        } else if (rc != -ENODATA && load->read_error != -EIO) {
            load->read_error = rc;
        }
        piece_release(&piece);
        rest.extent = extent_clip(&rest.extent, extent_end(&part.extent), UINT64_MAX);
        rest.offset += part.extent.length;
    }
}

/* Appending */

/*
 * Locked. Points those parts of the parcel that the file still uses at a new copy of their bytes.
 */
static int repoint(struct load *load, const struct parcel *parcel)
{
    struct fs *fs = load->fs;
    const struct extent *old = &parcel->extent;
    struct extent now;

    writer_introduce(fs->store, old->inode);
    for (uint64_t at = old->start;
         at < extent_end(old) && extent_list(fs->meta, old->inode, at, extent_end(old), &now, 1);
         at = extent_end(&now)) {
        now = extent_clip(&now, at, extent_end(old));
        uint64_t skip = now.start - old->start;
        if (now.stripe == old->stripe && now.position == old->position + skip)
            data_put(fs, now.inode, now.start, load->bytes->data + parcel->offset + skip,
                     now.length, parcel->aligned);
    }
    int rc = meta_end(fs->meta, 0);
    load->moved += rc == 0 ? old->length : 0;
    return rc;
}

static int append_for_a_turn(struct load *load, size_t *done)
{
    struct fs *fs = load->fs;
    const struct parcel *parcels = load->read.items;
    size_t end = MIN(load->read.count, *done + PARCELS_PER_TURN);
    int rc = change_begin_if_room(fs, load->claimant, parcels[*done].extent.length);

    if (rc < 0)
        return rc == -EAGAIN ? -ENOSPC : rc;
    rc = writer_wait(fs->store, load->length - parcels[*done].offset);
    while (rc == 0 && *done < end &&
           space_has_room(fs->store, load->claimant,
                          nodes_gathered(fs) + parcels[*done].extent.length)) {
        /* Else a large load and its copy would be in memory together. */
        if (load->length > DEFAULT_STRIPE_SIZE)
            buffer_discard(load->bytes, parcels[*done].offset);
        rc = repoint(load, &parcels[(*done)++]);
        if (pager_backlog(fs->pager) > space_backlog_limit(fs->store))
            break;
    }
    writer_forbid_tail(fs->store);
    return meta_end_and_unlock(fs->meta, rc);
}

static int append_parcels(struct load *load)
{
    size_t reaped_at = SIZE_MAX;
    int rc = 0;

    for (size_t done = 0; done < load->read.count && rc == 0;) {
        rc = append_for_a_turn(load, &done);
        /* The stripes emptied so far will make room. */
        if (rc == -ENOSPC && reaped_at != done) {
            rc = commit_and_reap(load->fs);
            reaped_at = done;
        }
    }
    return rc;
}

/* Leaves the load empty. */
static int carry(struct load *load)
{
    int rc = 0;

    if (load->length == 0)
        return 0;
    budget_claim(load->fs->store->shelf->budget, load->length);
    load->bytes = buffer_new(load->length);
    qsort(load->wanted.items, load->wanted.count, sizeof(struct parcel), compare_on_disk);
    for (size_t i = 0; i < load->wanted.count; i++)
        read_parcel(load, load->wanted.items[i]);
    if (load->read.count > 0) {
        qsort(load->read.items, load->read.count, sizeof(struct parcel), compare_in_load);
        rc = append_parcels(load);
    }
    buffer_drop(load->bytes);
    budget_release(load->fs->store->shelf->budget, load->length);
    free(load->wanted.items);
    free(load->read.items);
    load->wanted = load->read = (struct parcels){0};
    load->length = 0;
    return rc;
}

static int add_extent(struct load *load, struct extent extent, bool aligned)
{
    size_t capacity = geometry_data_size(&load->fs->store->shelf->full);
    int rc = 0;

    while (extent.length > 0 && rc == 0) {
        struct extent part = extent_clip(&extent, 0, extent.start + (capacity - load->length));

        APPEND(load->wanted.items, load->wanted.count,
               ((struct parcel){part, load->length, aligned}));
        load->length += part.length;
        extent = extent_clip(&extent, extent_end(&part), UINT64_MAX);
        if (load->length == capacity)
            rc = carry(load);
    }
    return rc;
}

/* How many of the extents follow on from the first in its file. */
static size_t count_run(const struct extent extents[], size_t count)
{
    size_t run = 1;

    while (run < count && extents[run].inode == extents[0].inode &&
           extents[run].start == extent_end(&extents[run - 1]))
        run++;
    return run;
}

int recopy_extents(struct fs *fs, enum claimant claimant, struct extent extents[], size_t count,
                   uint64_t *moved)
{
    struct load load = {.fs = fs, .claimant = claimant};
    int rc = 0;

    if (count > 1)
        qsort(extents, count, sizeof(*extents), compare_in_files);
    for (size_t i = 0; i < count && rc == 0;) {
        size_t end = i + count_run(extents + i, count - i);
        bool aligned = extent_end(&extents[end - 1]) - extents[i].start >= ALIGNED_BYTES;

        while (i < end && rc == 0)
            rc = add_extent(&load, extents[i++], aligned);
    }
    if (rc == 0)
        rc = carry(&load);
    *moved += load.moved;
    return rc < 0 ? rc : load.read_error;
}
