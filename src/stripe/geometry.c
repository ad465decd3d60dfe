#include "stripe/geometry.h"

#include "code/params.h"

/* A short stripe gives up a digit rather than be more than this fraction padding. */
#define PADDING_DIVISOR 8
#define TIGHT_PADDING_DIVISOR 256
/* A summary takes a block at least, which must leave most of a full stripe to the files. */
#define LEAST_FULL_STRIPE (4 * BLOCK_BYTES)
#define MAX_ROUNDS UINT16_MAX

int geometry_make(const struct pool_shape *shape, enum mendcode_kind kind, unsigned digits,
                  uint64_t row_size, struct geometry *geometry)
{
    *geometry = (struct geometry){
        .code = {kind, shape->data, shape->parity, digits, MENDCODE_GRAY_ORDER},
    };
    geometry->rows = mendcode_count_rows(&geometry->code);
    if (geometry->rows == 0 || row_size == 0 || row_size % BLOCK_BYTES != 0)
        return -EINVAL;
    if (row_size > MAX_STRIPE_DATA / geometry->rows / shape->data)
        return -EINVAL;
    if (row_size > PTRDIFF_MAX / geometry->rows / geometry_chunks(geometry))
        return -EOVERFLOW;
    geometry->row_size = (size_t)row_size;
    return 0;
}

int geometry_deal(struct geometry *geometry, unsigned rounds)
{
    bool whole_rows = rounds > 1 && geometry->rows % rounds == 0;
    bool divides_a_row = rounds > geometry->rows && rounds % geometry->rows == 0 &&
                         geometry->row_size / BLOCK_BYTES % (rounds / geometry->rows) == 0;

    if (rounds > MAX_ROUNDS || (rounds > 0 && !whole_rows && !divides_a_row))
        return -EINVAL;
    geometry->rounds = rounds;
    return 0;
}

/* The most rounds for which a unit is still about as long as the pool asks, if rows are short. */
static unsigned rounds_of_whole_rows(const struct pool_shape *shape,
                                     const struct geometry *geometry)
{
    unsigned rounds = geometry->rows;

    while (rounds > 1 && (rounds > MAX_ROUNDS ||
                          geometry_chunk_size(geometry) / rounds < shape->unit_size / 3 * 2))
        rounds /= mc_base(&geometry->code);
    return rounds > 1 ? rounds : 0;
}

/* The smallest stripe of this code that holds `length` bytes. */
static int enclose(const struct pool_shape *shape, enum mendcode_kind kind, unsigned digits,
                   uint64_t length, struct geometry *geometry)
{
    int rc = geometry_make(shape, kind, digits, BLOCK_BYTES, geometry);

    if (length > MAX_STRIPE_DATA)
        return -EINVAL;
    if (rc < 0)
        return rc;
    uint64_t blocks = div_up(length, geometry_data_size(geometry));
    uint64_t parts = shape->unit_size ? blocks * BLOCK_BYTES / shape->unit_size : 0;
    parts = MAX(MIN(parts, MIN(blocks, MAX_ROUNDS / geometry->rows)), 1);
    rc = geometry_make(shape, kind, digits, div_up(blocks, parts) * parts * BLOCK_BYTES, geometry);
    if (rc < 0 || shape->unit_size == 0 || shape->data == 1)
        return rc;
    return geometry_deal(geometry, parts > 1 ? geometry->rows * (unsigned)parts
                                             : rounds_of_whole_rows(shape, geometry));
}

int geometry_full(const struct pool_shape *shape, struct geometry *geometry)
{
    return enclose(shape, shape->kind, shape->digits, MAX(shape->stripe_size, LEAST_FULL_STRIPE),
                   geometry);
}

/* Rows are rounded up to whole units, so even fewer bytes can come to more than a full stripe. */
static struct geometry enclose_within(const struct pool_shape *shape, enum mendcode_kind kind,
                                      unsigned digits, uint64_t length, const struct geometry *full)
{
    struct geometry fit;
    bool smaller = enclose(shape, kind, digits, length, &fit) == 0 &&
                   geometry_data_size(&fit) < geometry_data_size(full);

    return smaller ? fit : *full;
}

struct geometry geometry_fit(const struct pool_shape *shape, uint64_t length, bool tight)
{
    struct geometry full;
    int rc = geometry_full(shape, &full);

    if (rc == 0 && length > geometry_data_size(&full))
        rc = enclose(shape, shape->kind, shape->digits, length, &full);
    assert(rc == 0 && length > 0);
    uint64_t padding = length / (tight ? TIGHT_PADDING_DIVISOR : PADDING_DIVISOR);
    uint64_t most = MIN(length + padding, geometry_data_size(&full));
    for (unsigned digits = shape->digits; digits > 0; digits--) {
        struct geometry fit = enclose_within(shape, shape->kind, digits, length, &full);

        if (geometry_data_size(&fit) <= most)
            return fit;
    }
    return enclose_within(shape, MENDCODE_RS, 0, length, &full);
}

struct location geometry_locate(const struct geometry *geometry, uint64_t position)
{
    size_t unit_size = geometry_unit_size(geometry);
    uint64_t unit = position / unit_size;
    size_t within = (size_t)(position % unit_size);

    return (struct location){(unsigned)(unit % geometry->code.data),
                             (size_t)(unit / geometry->code.data) * unit_size + within,
                             unit_size - within};
}

uint64_t geometry_position(const struct geometry *geometry, unsigned index, size_t offset)
{
    uint64_t unit_size = geometry_unit_size(geometry);

    return (offset / unit_size * geometry->code.data + index) * unit_size + offset % unit_size;
}

size_t geometry_share(const struct geometry *geometry, uint64_t length, unsigned index)
{
    uint64_t unit_size = geometry_unit_size(geometry);
    uint64_t round_size = unit_size * geometry->code.data;

    return (size_t)(length / round_size * unit_size +
                    MIN(excess(length % round_size, index * unit_size), unit_size));
}
