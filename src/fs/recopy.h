/*
 * Copying bytes that are in the pool to the open stripe, and pointing their extents at the copy.
 *
 * Terms:
 *   span    bytes of a stripe, given as an extent of the first file that has them
 *   load    as many of the spans as fill a stripe
 *   parcel  a piece of a load that has been read
 *
 * Invariants:
 *  1. Bytes are read with no lock held. Their copy goes to whatever points at them afterwards, in
 *     the present or in a snapshot. So no write is undone, and what was shared stays shared.
 *  2. A load is read from all its disks at once, each in its own order, and appended in the
 *     order of the files.
 *  3. A load is appended in as few turns at the lock as can be, since a commit between two turns
 *     would cut the stripe short, and so make more work for the cleaner.
 *  4. Ranges that are on record as damaged stay where they are.
 *  5. Bytes that were in a stripe never move to the tail, where a scavenger could not find them.
 */
#ifndef MENDFS_FS_RECOPY_H
#define MENDFS_FS_RECOPY_H

#include "fs/context.h"
#include "store/space.h"

/* The most spans that a caller should gather for one call, to bound its memory. */
#define RECOPY_SPANS 32768

/*
 * Not locked. No extent may reach into a span from before it, unless its stripe is not shared.
 * Reorders them, and adds the bytes copied to `moved`. It stops for want of room or at an error in
 * writing. What cannot be read is passed over, and its error returned at the end.
 */
int recopy_spans(struct fs *fs, enum claimant claimant, struct extent spans[], size_t count,
                 uint64_t *moved);

#endif
