/*
 * The reason for this filesystem: one chunk from a fraction of each of the others.
 *
 *   helper  another chunk of the stripe, which a repair reads
 *   plan    the helpers of one chunk, and the rows that the code needs of each
 */
#ifndef MENDFS_STRIPE_PLAN_H
#define MENDFS_STRIPE_PLAN_H

#include "stripe/chunk_set.h"

/*
 * Repairs the chunks in `lacking` if each has a plan that does without `shunned`, and together they
 * read no more than a decode. A helper that fails is replaced where the code has a choice. Those
 * that were repaired are then held. It claims no more than the memory of a whole stripe.
 */
void plan_repair(struct chunk_set *set, uint64_t lacking, uint64_t shunned);

#endif
