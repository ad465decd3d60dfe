/*
 * Copying bytes that are in the pool to the open stripe, and pointing their extents at the copy.
 *
 * Terms:
 *   load    as many of the extents as fill a stripe
 *   parcel  a piece of a load that has been read
 *
 * Invariants:
 *  1. Bytes are read with no lock held, so an extent is pointed at their copy only as far as it
 *     still points at the original. A write that came between is never undone.
 *  2. A load is read in the order of the disks, and appended in the order of the files.
 *  3. A load is appended in as few turns at the lock as can be, since a commit between two turns
 *     would cut the stripe short, and so make more work for the cleaner.
 *  4. Ranges that are on record as damaged stay where they are.
 *  5. Bytes that were in a stripe never move to the tail, where a scavenger could not find them.
 */
#ifndef MENDFS_FS_RECOPY_H
#define MENDFS_FS_RECOPY_H

#include "fs/context.h"
#include "store/space.h"

/* The most extents that a caller should gather for one call, to bound its memory. */
#define RECOPY_EXTENTS 32768

/*
 * Not locked. Reorders the extents, and adds the bytes copied to `moved`. It stops for want of room
 * or at an error in writing. What cannot be read is passed over, and its error returned at the end.
 */
int recopy_extents(struct fs *fs, enum claimant claimant, struct extent extents[], size_t count,
                   uint64_t *moved);

#endif
