/*
 * What the chunk files say of their stripes, for when the database cannot. A find is one chunk
 * file.
 *
 * All of these wait for the disks, take no lock and write nothing. Each disk needs its `id` and
 * `pool_seed`; one that is NULL or not online is passed over. Headers prove neither the rows,
 * nor that the chunks of a stripe were written together.
 */
#ifndef MENDFS_STRIPE_FINDS_H
#define MENDFS_STRIPE_FINDS_H

#include "meta/stripes.h"
#include "stripe/chunk.h"

struct found_stripe {
    /*
     * `live` and `is_short` are 0, and `size` includes any summary. A chunk is absent, with disk
     * and checksum 0, if it has no file with a sound header, or has two that differ.
     */
    struct stripe_row row;
    struct geometry geometry; /* that most of the headers give; k and r are in its code */
};

/* -ENOENT if no chunk of it has a sound header. Fails too if an online disk cannot be listed. */
int finds_get_stripe(struct disk *const disks[], size_t count, uint64_t id,
                     struct found_stripe *stripe);
/*
 * Reads the chunks, and makes absent those that disagree with the others, as one from a copy of the
 * pool would; or all, if it cannot tell which. It takes more than k flawless ones to tell anything.
 */
void finds_cross_check(struct disk *const disks[], size_t count, struct found_stripe *stripe);

#endif
