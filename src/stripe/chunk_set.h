/* Whole chunks of one stripe in memory: reading them, and decoding some from the others. */
#ifndef MENDFS_STRIPE_CHUNK_SET_H
#define MENDFS_STRIPE_CHUNK_SET_H

#include "stripe/stripe.h"

/*
 * Start with `stripe` set and the rest zero. A set of chunks is a bit mask of their indexes. Giving
 * it more buffers may wait for the budget, and the same thread must free it.
 */
struct chunk_set {
    struct stripe *stripe;
    struct budget *budget; /* once something is claimed, since `stripe` may change */
    struct buffer *rows[MENDCODE_MAX_CHUNKS];
    uint64_t held;   /* the chunks whose rows are here and right */
    uint64_t failed; /* those that could not be read */
    uint64_t bytes_read[MENDCODE_MAX_CHUNKS];
    uint64_t claimed; /* of the budget */
};

static inline unsigned chunk_set_width(const struct chunk_set *set)
{
    return geometry_chunks(&set->stripe->geometry);
}

static inline size_t chunk_set_chunk_size(const struct chunk_set *set)
{
    return geometry_chunk_size(&set->stripe->geometry);
}

static inline uint64_t chunk_set_data(const struct chunk_set *set)
{
    return BIT(set->stripe->geometry.code.data) - 1;
}

/* Lets go of all but these chunks, and keeps the claim. */
void chunk_set_drop_others(struct chunk_set *set, uint64_t kept);
/* The same, but gives back what is claimed for the others. */
void chunk_set_keep(struct chunk_set *set, uint64_t kept);
void chunk_set_free(struct chunk_set *set);
/* Makes sure that this much is claimed for the set. */
void chunk_set_claim(struct chunk_set *set, uint64_t bytes);
/* Makes sure that `needed` have buffers, and lists all that do. */
void chunk_set_lay_out(struct chunk_set *set, uint64_t needed,
                       uint8_t *chunks[MENDCODE_MAX_CHUNKS]);
/*
 * Prepares a read that opens the file afresh, so that what is checked is what the disk holds now.
 */
struct chunk_op *chunk_set_read_new(const struct chunk_set *set, unsigned index) NEVER_NULL;
/* Takes over the reads, and runs them side by side. Returns those that succeeded. */
uint64_t chunk_set_run_reads(struct chunk_set *set, struct chunk_op *reads[MENDCODE_MAX_CHUNKS]);

/* Reads and verifies those of `wanted` that have a file. Bad ones are marked for repair. */
void chunk_set_load(struct chunk_set *set, uint64_t wanted);
/* Reads any k good chunks and decodes `wanted`. -EIO if there are not that many. */
int chunk_set_decode(struct chunk_set *set, uint64_t wanted);
/* With all chunks held: returns the parity chunks that disagree with the data, made right. */
uint64_t chunk_set_check_parity(struct chunk_set *set);

#endif
