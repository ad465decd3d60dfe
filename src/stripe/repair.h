/*
 * Getting whole chunks back by the cheapest means.
 *
 * Terms:
 *   past repair a block is so when more than r chunks are bad in its place
 *
 * The means, in the order in which they are tried:
 *  1. The chunk's own file, if it verifies.
 *  2. Its plan, if enough helpers answer: by preference none that is slow or known to be damaged.
 *  3. A decode of any k whole chunks.
 *  4. Block by block, which succeeds unless some are past repair.
 *
 * Invariants:
 *  1. Every byte that goes into a repair has been verified against its chunk's header.
 *  2. Nothing here writes to a disk. A result is written only if it has the lost chunk's checksum.
 */
#ifndef MENDFS_STRIPE_REPAIR_H
#define MENDFS_STRIPE_REPAIR_H

#include "stripe/chunk_set.h"

/* -EIO if some blocks are past repair: those are then on record. */
int repair_chunks(struct chunk_set *set, uint64_t wanted);

#endif
