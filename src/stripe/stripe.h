/*
 * A written stripe, and the shelf that holds all of a pool's. This layer reads, repairs and keeps
 * account of stripes one at a time; the store above it makes and drops them.
 *
 * "Locked" in this layer means that the caller holds the metadata lock. Other functions may take
 * it.
 */
#ifndef MENDFS_STRIPE_STRIPE_H
#define MENDFS_STRIPE_STRIPE_H

#include "meta/stripes.h"
#include "stripe/chunk.h"

/* What new stripes are like. It never changes, and lasts as long as the shelf. */
struct mould {
    struct pool_shape shape; /* the pool's, or smaller if memory is short */
    struct geometry full;
    const struct mould *former;
};

/* The pointers are fixed while the pool is open, but for the mould. Each part is private to the
 * file of its name. */
struct shelf {
    struct roster *roster;
    const struct pool_options *options;
    struct meta *meta;
    const struct mould *_Atomic mould; /* replaced under the metadata lock */

    struct budget *budget;
    struct cache *cache;
    struct segments *segments;
    struct recipes *recipes; /* degraded.c's */
    struct redundancy_count *redundancy;
    atomic_uint chunks_marked; /* counts chunks found to need repair */
};

/* A full new stripe. It says nothing of those that are written, which have their own geometry. */
static inline const struct geometry *shelf_full(const struct shelf *shelf)
{
    return &shelf->mould->full;
}

/* A stripe as the database had it at one moment. */
struct stripe {
    struct shelf *shelf;
    struct stripe_row row;
    struct geometry geometry;
    const struct mendcode *code;
    struct disk *disks[MENDCODE_MAX_CHUNKS]; /* NULL where there is none */
    struct segment_table *segments;
    struct lock decode_lock; /* so that two readers do not both decode it whole */

    /* Private to stripe.c. */
    atomic_uint references;
    struct lock lock;
    struct open_chunk {
        struct opening *opening; /* with its verified header */
        bool hopeless;           /* its header is damaged, and cannot be restored */
        unsigned arrival;
    } open[MENDCODE_MAX_CHUNKS];
    uint64_t read_end;
    unsigned close_reads; /* in a row, each beginning near the end of the last */
};

/* -EINVAL unless the row describes a written stripe. */
int stripe_row_geometry(const struct stripe_row *row, struct geometry *geometry);
void stripe_row_set_geometry(struct stripe_row *row, const struct geometry *geometry);

struct stripe *stripe_new(struct shelf *shelf, const struct stripe_row *row,
                          const struct geometry *geometry, const struct mendcode *code) NEVER_NULL;
struct stripe *stripe_hold(struct stripe *stripe) NEVER_NULL;
/* Accepts NULL. */
void stripe_drop(struct stripe *stripe);

struct chunk_id stripe_chunk_id(const struct stripe *stripe, unsigned index);
/* The chunks that have no file on an online disk. */
uint64_t stripe_unreadable(const struct stripe *stripe);
/* Those, and the ones known to be damaged. */
uint64_t stripe_unsound(const struct stripe *stripe);
/* The unreadable ones, and those on slow disks if the stripe can do without them too. */
uint64_t stripe_avoided(const struct stripe *stripe);

/* Prepares a short read of a chunk, which shares the open file and its header with the others. */
struct chunk_op *stripe_read_new(struct stripe *stripe, unsigned index) NEVER_NULL;
/* Spares later reads the attempt to restore this one's header, which takes the whole chunk. */
void stripe_note_lost_header(struct stripe *stripe, const struct chunk_op *op);
/* Notes a read of its data. Returns whether the last few have followed one another closely. */
bool stripe_note_read(struct stripe *stripe, uint64_t position, size_t length);

#endif
