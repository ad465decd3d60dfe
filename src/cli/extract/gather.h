/*
 * The first half of scavenging: putting the bytes of stripes into files, which lie in the scratch
 * directory under their ids in the catalog. No name from the pool reaches a system call here.
 *
 * A history is a line of stripes each of which was written in knowledge of those before it. There
 * is one more for each crash that left stripes uncommitted, and for each copy of the pool that went
 * its own way. They share their older stripes, but may use the same inode for different files.
 *
 * Invariants:
 *  1. Stripes come newest first, so the first word on any range or attribute of a file is the last.
 *  2. A range that is lost is dealt with too: no older copy may take its place.
 *  3. A file takes bytes only from the stripes of its own history. It exists in a history only if
 *     that is the first to have one of its stripes.
 */
#ifndef MENDFS_CLI_EXTRACT_GATHER_H
#define MENDFS_CLI_EXTRACT_GATHER_H

#include "meta/catalog.h"
#include "stripe/wreck.h"

/* As the error of a piece: the pool could not give it. */
#define PIECE_LOST (-ENODATA)

struct gathering;

struct gathering *gathering_new(struct catalog *catalog, int scratch) NEVER_NULL;
void gathering_free(struct gathering *gathering);
/* What the pool made of a stripe, to judge by its files. */
enum stripe_use {
    STRIPE_SET_ASIDE, /* it had no use for it, so nothing that it did use may be changed by it */
    STRIPE_IN_PLACE,
    STRIPE_IN_USE, /* and whole, so the files of its history get their names first */
};

void gather_stripe(struct gathering *gathering, const struct yield *yield, enum stripe_use use);

#endif
