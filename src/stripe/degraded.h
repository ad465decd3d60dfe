/* Getting part of a data chunk that cannot be read, from the same columns of a few other rows. */
#ifndef MENDFS_STRIPE_DEGRADED_H
#define MENDFS_STRIPE_DEGRADED_H

#include "stripe/readahead.h"

/* A cache of the code's recipes. */
struct recipes *recipes_new(void) NEVER_NULL;
void recipes_free(struct recipes *recipes);

/* Whole blocks of one data chunk. */
struct blocks {
    struct stripe *stripe;
    unsigned index;
    size_t offset;
    size_t length;
};

enum degraded_flags {
    DEGRADED_WARY = 1,   /* do without slow disks, or else fail */
    DEGRADED_STREAM = 2, /* the rest of the stripe is likely to be read too */
};

/* Fills `out` without using the chunk itself. -EIO if too much else is bad. */
int degraded_read(const struct blocks *blocks, unsigned flags, uint8_t *out);
/* Starts reading what degraded_read would need. */
void degraded_prefetch(const struct blocks *blocks);
/*
 * Fills `out` by any means, waiting for slow disks and going block by block where need be. Calls
 * `lost` for each run of blocks that cannot be had, and stops if that returns an error.
 */
int degraded_insist(const struct blocks *blocks, uint8_t *out,
                    int (*lost)(void *context, const struct blocks *blocks), void *context);

#endif
