#include "fs/recopy.h"

#include "fs/commit.h"
#include "fs/node.h"
#include "meta/sharing.h"
#include "store/ledger.h"
#include "store/reader.h"
#include "store/writer.h"
#include "stripe/budget.h"

/* Padding shorter runs could leave the new stripe dead enough to be chosen again. */
#define ALIGNED_BYTES (128 * BLOCK_BYTES)
#define STREAM_BYTES (128 * KIB)
#define STEPS_PER_TURN 512
#define EXTENT_BATCH 64
#define MOST_READS 128

struct parcel {
    struct extent extent;
    uint64_t span_position;
    size_t offset; /* of its bytes in the load */
    bool aligned;
    uint64_t round; /* how many segments its disk has to read first */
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
    size_t capacity; /* taken once, since a reshape may make stripes shorter than `length` */
    struct parcels wanted;
    struct parcels read;
    int read_error;
    uint64_t moved;
};

static int compare_in_files(const void *left, const void *right)
{
    const struct extent *a = left;
    const struct extent *b = right;

    /* The present comes first, and apart, so that its files and its stripes stay whole. */
    if (a->died != b->died)
        return compare_u64(&b->died, &a->died);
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

static int compare_in_rounds(const void *left, const void *right)
{
    const struct parcel *a = left;
    const struct parcel *b = right;

    return a->round != b->round ? compare_u64(&a->round, &b->round) : compare_on_disk(a, b);
}

static int compare_in_load(const void *left, const void *right)
{
    const struct parcel *a = left;
    const struct parcel *b = right;

    return (a->offset > b->offset) - (a->offset < b->offset);
}

static void skip(struct parcel *parcel, uint64_t length)
{
    parcel->extent = extent_clip(&parcel->extent, parcel->extent.start + length, UINT64_MAX);
    parcel->offset += length;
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

/* As much of a parcel as one piece holds. */
struct read {
    struct parcel parcel;
    struct piece piece;
    int rc;
};

/* Takes it off `rest`. Release the piece. */
static struct read take_piece(struct fs *fs, struct parcel *rest)
{
    struct read read = {.parcel = *rest};

    meta_lock(fs->meta);
    read.rc = meta_end_and_unlock(
        fs->meta, locate(fs, &rest->extent, &read.parcel.extent.length, &read.piece));
    skip(rest, read.parcel.extent.length);
    return read;
}

/* Cuts the parcels to pieces, and has the disks take turns, so that a few reads keep all busy. */
static void order_reads(struct load *load)
{
    struct parcels whole = load->wanted;
    struct map queued = {0}; /* bytes, by the id of the disk plus 1 */

    load->wanted = (struct parcels){0};
    qsort(whole.items, whole.count, sizeof(struct parcel), compare_on_disk);
    for (size_t i = 0; i < whole.count; i += whole.items[i].extent.length == 0) {
        struct read read = take_piece(load->fs, &whole.items[i]);
        const struct stripe *stripe = read.piece.stripe;
        uint64_t disk = stripe ? stripe->row.chunks[read.piece.index].disk : 0;
        uint64_t *bytes = &map_insert(&queued, disk + 1)->number;

        read.parcel.round = *bytes / SEGMENT_BYTES;
        *bytes += read.parcel.extent.length;
        APPEND(load->wanted.items, load->wanted.count, read.parcel);
        piece_release(&read.piece);
    }
    map_clear(&queued);
    free(whole.items);
    if (load->wanted.count > 1)
        qsort(load->wanted.items, load->wanted.count, sizeof(struct parcel), compare_in_rounds);
}

static size_t memory_of(const struct read *read)
{
    return read->piece.length >= STREAM_BYTES ? SEGMENT_BYTES : read->piece.length;
}

static void finish_read(struct load *load, struct read *read)
{
    int rc = read->rc == 0 ? piece_finish(&read->piece) : read->rc;

    if (rc == 0) {
        memcpy(load->bytes->data + read->parcel.offset, read->piece.slice.data, read->piece.length);
        APPEND(load->read.items, load->read.count, read->parcel);
    } else if (rc != -ENODATA && load->read_error != -EIO) {
        load->read_error = rc;
    }
    piece_release(&read->piece);
}

/* It has up to half of the cache on its way. */
static void read_parcels(struct load *load)
{
    struct read *reads = must_alloc(MOST_READS * sizeof(*reads));
    size_t started = 0;
    size_t finished = 0;
    uint64_t memory = 0;

    for (size_t next = 0; next < load->wanted.count || finished < started;) {
        if (next < load->wanted.count && started - finished < MOST_READS &&
            memory <= excess(load->fs->options->cache_size / 2, SEGMENT_BYTES)) {
            struct read *read = &reads[started++ % MOST_READS];

            *read = take_piece(load->fs, &load->wanted.items[next]);
            next += load->wanted.items[next].extent.length == 0;
            memory += memory_of(read);
            if (read->rc == 0)
                piece_start(&read->piece);
        } else {
            struct read *read = &reads[finished++ % MOST_READS];

            memory -= memory_of(read);
            finish_read(load, read);
        }
    }
    free(reads);
}

/* Appending */

/* Of those that have the first byte which any has, one of the present, for the summary's sake. */
static struct extent first_owner(const struct extent *range, const struct extent extents[],
                                 size_t count)
{
    const struct extent *owner = &extents[0];
    uint64_t first = MAX(range->position, owner->position);

    for (size_t i = 1; i < count && extents[i].position <= first && owner->died != ALIVE; i++)
        owner = &extents[i];
    /* The archive's bytes get no note, so they end where the present's may begin. */
    for (size_t i = 1; i < count && owner->died != ALIVE; i++) {
        if (extents[i].position > first && (extents[i].died == ALIVE || i == EXTENT_BATCH - 1))
            return extent_clip_positions(owner, first, extents[i].position);
    }
    return extent_clip_positions(owner, first, extent_end_position(range));
}

static void repoint(struct meta *meta, const struct extent *original, const struct extent *copy,
                    const struct extent extents[], size_t count)
{
    uint64_t end = extent_end_position(original);

    for (size_t i = 0; i < count && extents[i].position < end; i++) {
        struct extent part = extent_clip_positions(&extents[i], original->position, end);

        extent_repoint(meta, &extents[i], &part, copy->stripe,
                       copy->position + (part.position - original->position));
        if (i == 1)
            sharing_begin(meta, copy->stripe);
    }
}

/* For bytes with more owners than a batch. It gives up the lock, so the copy may die meanwhile. */
static int repoint_rest(struct fs *fs, const struct extent *original, uint64_t span_position,
                        const struct extent *copy)
{
    struct extent extents[EXTENT_BATCH];
    struct stripe_row row;
    int rc = 0;

    writer_forbid_tail(fs->store);
    for (size_t count = EXTENT_BATCH; count == EXTENT_BATCH && rc == 0;) {
        change_pause(fs);
        count = stripe_row_get(fs->meta, copy->stripe, &row) == 0 && row.live > 0
                    ? extent_list_over(fs->meta, original, span_position, extents, EXTENT_BATCH)
                    : 0;
        repoint(fs->meta, original, copy, extents, count);
        if (count > 0)
            sharing_begin(fs->meta, copy->stripe);
        rc = meta_end(fs->meta, 0);
    }
    return rc;
}

/*
 * Locked. Copies the first bytes of the parcel that anything points at, and takes them off it.
 * Returns 1 if it has given up the lock meanwhile.
 */
static int copy_step(struct load *load, struct parcel *parcel)
{
    struct fs *fs = load->fs;
    struct extent extents[EXTENT_BATCH];
    size_t count =
        extent_list_over(fs->meta, &parcel->extent, parcel->span_position, extents, EXTENT_BATCH);

    if (count == 0) {
        skip(parcel, parcel->extent.length);
        return meta_end(fs->meta, 0);
    }
    struct extent original = first_owner(&parcel->extent, extents, count);
    uint64_t inode = original.died == ALIVE ? original.inode : NO_INODE;
    skip(parcel, original.position - parcel->extent.position);
    if (inode != NO_INODE)
        writer_introduce(fs->store, inode);
    struct extent copy =
        writer_append(fs->store, inode, original.start, load->bytes->data + parcel->offset,
                      original.length, parcel->aligned);
    original.length = copy.length;
    skip(parcel, copy.length);
    repoint(fs->meta, &original, &copy, extents, count);
    int rc = meta_end(fs->meta, 0);
    if (rc < 0)
        return rc;
    load->moved += copy.length;
    if (count < EXTENT_BATCH || extents[count - 1].position >= extent_end_position(&original))
        return 0;
    rc = repoint_rest(fs, &original, parcel->span_position, &copy);
    return rc < 0 ? rc : 1;
}

static int append_for_a_turn(struct load *load, size_t *done)
{
    struct fs *fs = load->fs;
    struct parcel *parcel = &load->read.items[*done];
    int rc = change_begin_if_room(fs, load->claimant, parcel->extent.length);

    if (rc < 0)
        return rc == -EAGAIN ? -ENOSPC : rc;
    rc = writer_wait(fs->store, load->length - parcel->offset);
    for (unsigned steps = 0; rc == 0 && *done < load->read.count && steps < STEPS_PER_TURN;
         steps++) {
        parcel = &load->read.items[*done];
        if (!space_has_room(fs->store, load->claimant, nodes_gathered(fs) + parcel->extent.length))
            break;
        rc = copy_step(load, parcel);
        *done += parcel->extent.length == 0;
        if (pager_backlog(fs->pager) > space_backlog_limit(fs->store))
            break;
    }
    writer_forbid_tail(fs->store);
    return meta_end_and_unlock(fs->meta, MIN(rc, 0));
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
    order_reads(load);
    read_parcels(load);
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

static int add_span(struct load *load, struct extent extent, bool aligned)
{
    uint64_t span_position = extent.position;
    int rc = 0;

    while (extent.length > 0 && rc == 0) {
        struct extent part =
            extent_clip(&extent, 0, extent.start + (load->capacity - load->length));

        APPEND(load->wanted.items, load->wanted.count,
               ((struct parcel){part, span_position, load->length, .aligned = aligned}));
        load->length += part.length;
        extent = extent_clip(&extent, extent_end(&part), UINT64_MAX);
        if (load->length == load->capacity)
            rc = carry(load);
    }
    return rc;
}

/* How many of the spans follow on from the first in its file. */
static size_t count_run(const struct extent spans[], size_t count)
{
    size_t run = 1;

    while (run < count && spans[run].inode == spans[0].inode &&
           spans[run].start == extent_end(&spans[run - 1]))
        run++;
    return run;
}

int recopy_spans(struct fs *fs, enum claimant claimant, struct extent spans[], size_t count,
                 uint64_t *moved)
{
    struct load load = {
        .fs = fs,
        .claimant = claimant,
        .capacity = geometry_data_size(shelf_full(fs->store->shelf)),
    };
    int rc = 0;

    if (count > 1)
        qsort(spans, count, sizeof(*spans), compare_in_files);
    for (size_t i = 0; i < count && rc == 0;) {
        size_t end = i + count_run(spans + i, count - i);
        bool aligned = extent_end(&spans[end - 1]) - spans[i].start >= ALIGNED_BYTES;

        while (i < end && rc == 0)
            rc = add_span(&load, spans[i++], aligned);
    }
    if (rc == 0)
        rc = carry(&load);
    *moved += load.moved;
    return rc < 0 ? rc : load.read_error;
}
