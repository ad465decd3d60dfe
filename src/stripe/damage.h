/* Putting on record what reading a stripe has found to be wrong with it, or put right. */
#ifndef MENDFS_STRIPE_DAMAGE_H
#define MENDFS_STRIPE_DAMAGE_H

#include "stripe/stripe.h"

/*
 * Waits for a read, or if `wary` until the chunk is one to avoid. If the chunk proves to be at
 * fault, marks it for repair. The caller still owns the operation.
 */
int stripe_read_wait(struct stripe *stripe, struct chunk_op *op, bool wary);
/* Locked, and ends the transaction. Changes a chunk's row, unless it has moved meanwhile. */
int stripe_update_chunk(struct shelf *shelf, uint64_t stripe, unsigned index, uint32_t was_on,
                        const struct chunk_row *chunk);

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
