/* Writing chunks of a stripe anew, in their place or on another disk. */
#ifndef MENDFS_STORE_REWRITE_H
#define MENDFS_STORE_REWRITE_H

#include "store/store.h"
#include "stripe/chunk_set.h"

/*
 * Writes each chunk that has a disk in `targets`, and makes it the copy in use. Each must match the
 * checksum of the chunk that it replaces, unless it is in `corrected`. Returns those written.
 */
uint64_t rewrite_chunks(struct store *store, struct chunk_set *set, struct disk *const targets[],
                        uint64_t corrected);

#endif
