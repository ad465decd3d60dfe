/* The code and dimensions of one stripe. Data fills chunk 0 first, then chunk 1, and so on. */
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
};

/*
 * -EINVAL unless the values describe a stripe that this program could have written, and -EOVERFLOW
 * if only a 64-bit build could. So any size or offset within a stripe and its parity fits ssize_t.
 */
int geometry_make(const struct pool_shape *shape, enum mendcode_kind kind, unsigned digits,
                  uint64_t row_size, struct geometry *geometry);
/* A full stripe of this pool. Fails as geometry_make does. */
int geometry_full(const struct pool_shape *shape, struct geometry *geometry);
/*
 * For `length` bytes: the most digits that need little padding, or with `tight` almost none. It is
 * larger than a full stripe only if `length` is.
 */
struct geometry geometry_fit(const struct pool_shape *shape, uint64_t length, bool tight);

static inline unsigned geometry_chunks(const struct geometry *geometry)
{
    return geometry->code.data + geometry->code.parity;
}

static inline bool geometry_equal(const struct geometry *a, const struct geometry *b)
{
    return a->code.kind == b->code.kind && a->code.data == b->code.data &&
           a->code.parity == b->code.parity && a->code.digits == b->code.digits &&
           a->row_size == b->row_size;
}

/* These sizes fit size_t, but sums and multiples of them might not. */
static inline uint64_t geometry_chunk_size(const struct geometry *geometry)
{
    return (uint64_t)geometry->rows * geometry->row_size;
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
