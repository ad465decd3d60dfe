/*
 * The code and dimensions of one stripe.
 *
 * Its data is dealt to the data chunks in turn, a unit to each in every round, so that a reader who
 * looks a few units ahead keeps all their disks busy. If it is not dealt, a unit is a whole chunk.
 */
#ifndef MENDFS_STRIPE_GEOMETRY_H
#define MENDFS_STRIPE_GEOMETRY_H

#include "disk/options.h"

/* A stripe is coded in memory, and sizes read from disk are held to this. */
#define MAX_STRIPE_DATA (4 * GIB)
/* Of a stripe with its parity. Writing and rebuilding each hold several at once. */
#define ROOMY_STRIPE_MEMORY ((uint64_t)SIZE_MAX / 8 + 1)

struct geometry {
    struct mendcode_params code;
    unsigned rows;
    size_t row_size; /* a multiple of BLOCK_BYTES */
    unsigned rounds; /* or 0 if it is not dealt */
};

/* Where a byte of a stripe's data lies. */
struct location {
    unsigned index;
    size_t offset; /* in that chunk */
    size_t length; /* from there to the end of its unit */
};

/*
 * -EINVAL unless the values describe a stripe that this program could have written, and -EOVERFLOW
 * if only a 64-bit build could. So any size or offset within a stripe and its parity fits ssize_t.
 */
int geometry_make(const struct pool_shape *shape, enum mendcode_kind kind, unsigned digits,
                  uint64_t row_size, struct geometry *geometry);
/* -EINVAL unless a unit would be whole rows, or whole blocks that divide a row. Accepts 0. */
int geometry_deal(struct geometry *geometry, unsigned rounds);
/* A full stripe of this pool. Fails as geometry_make does. */
int geometry_full(const struct pool_shape *shape, struct geometry *geometry);
/*
 * For `length` bytes: the most digits, or helpers, that need little padding, or with `tight` almost
 * none. It is larger than a full stripe only if `length` is.
 */
struct geometry geometry_fit(const struct pool_shape *shape, uint64_t length, bool tight);

struct location geometry_locate(const struct geometry *geometry, uint64_t position);
/* The reverse, for an offset in a data chunk. */
uint64_t geometry_position(const struct geometry *geometry, unsigned index, size_t offset);
/* How much of the first `length` bytes of data lies in a data chunk. They are its first bytes. */
size_t geometry_share(const struct geometry *geometry, uint64_t length, unsigned index);

static inline unsigned geometry_chunks(const struct geometry *geometry)
{
    return geometry->code.data + geometry->code.parity;
}

static inline bool geometry_equal(const struct geometry *a, const struct geometry *b)
{
    return a->code.kind == b->code.kind && a->code.data == b->code.data &&
           a->code.parity == b->code.parity && a->code.digits == b->code.digits &&
           a->row_size == b->row_size && a->rounds == b->rounds;
}

/* These sizes fit size_t, but sums and multiples of them might not. */
static inline uint64_t geometry_chunk_size(const struct geometry *geometry)
{
    return (uint64_t)geometry->rows * geometry->row_size;
}

static inline size_t geometry_unit_size(const struct geometry *geometry)
{
    return (size_t)(geometry_chunk_size(geometry) / MAX(geometry->rounds, 1));
}

static inline uint64_t geometry_data_size(const struct geometry *geometry)
{
    return geometry->code.data * geometry_chunk_size(geometry);
}

static inline uint64_t geometry_memory(const struct geometry *geometry)
{
    return geometry_chunks(geometry) * geometry_chunk_size(geometry);
}

#endif
