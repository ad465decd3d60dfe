#include "stripe/geometry.h"

/* A short stripe gives up a digit rather than be more than this fraction padding. */
#define PADDING_DIVISOR 8
#define TIGHT_PADDING_DIVISOR 256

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
    return geometry_make(shape, kind, digits, blocks * BLOCK_BYTES, geometry);
}

int geometry_full(const struct pool_shape *shape, struct geometry *geometry)
{
    return enclose(shape, shape->kind, shape->digits, shape->stripe_size, geometry);
}

struct geometry geometry_fit(const struct pool_shape *shape, uint64_t length, bool tight)
{
    struct geometry full;
    struct geometry fit;
    int rc = geometry_full(shape, &full);

    if (rc == 0 && length > geometry_data_size(&full))
        rc = enclose(shape, shape->kind, shape->digits, length, &full);
    assert(rc == 0 && length > 0);
    uint64_t padding = length / (tight ? TIGHT_PADDING_DIVISOR : PADDING_DIVISOR);
    uint64_t most = MIN(length + padding, geometry_data_size(&full));
    for (unsigned digits = shape->digits; digits > 0; digits--) {
        if (enclose(shape, shape->kind, digits, length, &fit) == 0 &&
            geometry_data_size(&fit) <= most)
            return fit;
    }
    return enclose(shape, MENDCODE_RS, 0, length, &fit) == 0 ? fit : full;
}
