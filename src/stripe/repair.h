/* Whole chunks: getting them back by the cheapest means, checking them, and writing them anew. */
#ifndef MENDFS_STRIPE_REPAIR_H
#define MENDFS_STRIPE_REPAIR_H

#include "store/store.h"

/* Some chunks of one stripe, in memory. Start with `stripe` set and the rest zero. */
struct chunk_set {
    struct stripe *stripe;
    struct buffer *rows[MENDCODE_MAX_CHUNKS];
    uint64_t held;   /* the chunks whose rows are here and right */
    uint64_t failed; /* those that could not be read */
    uint64_t bytes_read[MENDCODE_MAX_CHUNKS];
};

void chunk_set_free(struct chunk_set *set);

/* Reads and verifies those of `wanted` that have a file. Bad ones are marked for repair. */
void chunk_set_load(struct chunk_set *set, uint64_t wanted);
/* Reads any k good chunks and decodes `wanted`. -EIO if there are not that many. */
int chunk_set_decode(struct chunk_set *set, uint64_t wanted);
/*
 * Gets `wanted` from their own files; or one of them from the planned rows of the others; or by
 * decoding; or block by block. -EIO if some blocks are past repair: those are then on record.
 */
int chunk_set_obtain(struct chunk_set *set, uint64_t wanted);
/* With all chunks held: returns the parity chunks that disagree with the data, made right. */
uint64_t chunk_set_check_parity(struct chunk_set *set);

/*
 * Writes each chunk that has a disk in `targets`, and makes it the copy in use. Each must match the
 * checksum of the chunk that it replaces, unless it is in `corrected`. Returns those written.
 */
uint64_t chunk_set_store(struct chunk_set *set, struct disk *const targets[], uint64_t corrected);

struct range {
    uint64_t start;
    uint64_t length;
};

/*
 * Puts ranges of a stripe's data on record as unreadable; with `complete`, in place of all others.
 * Records nothing if the stripe has since changed (-ESTALE) or too many disks are away (-EIO).
 */
int stripe_record_damage(struct stripe *stripe, const struct range *ranges, size_t count,
                         bool complete);

#endif
