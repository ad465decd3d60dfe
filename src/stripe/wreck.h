/*
 * A wreck: the chunk files that bear one stripe's id, when no database says which belong together.
 * They may be damaged, too few, or from several histories of the pool.
 *
 * Invariants:
 *  1. A header only says which blocks are not worth trying. A summary is believed for its own
 *     checksum, and a block of data only if a digest in that summary proves it.
 *  2. So a wrong guess at which files belong together costs time, and never a wrong byte.
 */
#ifndef MENDFS_STRIPE_WRECK_H
#define MENDFS_STRIPE_WRECK_H

#include "stripe/summary.h"

struct wreck_file {
    struct handle *root; /* from a survey */
    struct file_name name;
    unsigned index;
    int error; /* set if it could not be opened */
};

/* One stripe, as far as it could be had. */
struct yield {
    uint64_t stripe;
    const struct geometry *geometry;
    const struct summary *summary;
    const uint8_t *data;
    const bool *proven; /* by block of the data; the others hold anything */
};

/*
 * Visits each different summary that the files yield, and returns how many there were. Of those
 * with the same index, put the likeliest first: only a few are read. Writes nothing.
 */
unsigned wreck_search(uint64_t pool_seed, uint64_t stripe, struct wreck_file files[], size_t count,
                      void (*visit)(void *context, const struct yield *yield), void *context);

#endif
