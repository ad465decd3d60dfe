/*
 * Mending: making a sound database from what is left of one that has lost pages. These are its
 * steps, in order. All work on a draft, and follow the rules of meta.h.
 *
 * Terms:
 *   glean        to copy the rows that survive, from the tables and else from their indexes
 *   gap          a place in a table or an index where rows may be missing
 *   lost extent  a range of a file whose bytes are unknown, and which reads as EIO
 *   placeholder  an inode that stands in for a lost one
 *
 * Invariants:
 *  1. A byte is given to a file only where that is proved. A range becomes a hole only where that
 *     is proved too. All else is a lost extent.
 *  2. Whatever a file may have lost is on record as a loss.
 *  3. No snapshot comes to see a row that it did not. If one may have lost a row, all are marked as
 *     mended, and their holes are then believed only where the lengths of a file's extents add up.
 *  4. No stripe becomes dead. One that loses all its extents loses its rows, and keeps its files.
 */
#ifndef MENDFS_META_MEND_H
#define MENDFS_META_MEND_H

#include "meta/btree.h"
#include "meta/meta.h"

/*
 * Fills the draft. What an index does not hold is left NULL. The temporary table `gap` gets the
 * name of each tree with a gap, and the first column of the row that it follows.
 */
int mend_glean(struct meta *meta, const struct page_source *source);

/* Completes the rows of snapshots and of the archive, and dates those that have lost their epoch.
 */
void mend_archive(struct meta *meta);

/*
 * Gives a row, as of an unwritten stripe, to each stripe that has lost its own. Lists those, and
 * the ones that lack some of their chunks' rows, for the caller to complete. Free the list.
 */
size_t mend_list_stripes(struct meta *meta, uint64_t **ids);

/* Gives each extent a length, and accounts for every byte that a file is known to have had. */
void mend_extents(struct meta *meta, uint64_t stripe_bytes);
/* The next stripe that has no chunks, or 0. */
uint64_t mend_next_unwritten(struct meta *meta, uint64_t after);
/* For such a stripe, unless it is in memory. The bytes that the tail lacks are lost. */
void mend_tail(struct meta *meta, uint64_t stripe);
/* For one that is in memory, once the draft has ended. Puts these bytes in place of its tail. */
void mend_replace_tail(struct meta *meta, uint64_t stripe, const void *data, size_t length);
/* Makes the stripes' rows agree with the extents. */
void mend_stripes(struct meta *meta);

/* An inode that is in use, and must go on existing. */
struct held_inode {
    uint64_t id;
    bool is_written; /* it has bytes that are not yet in any extent */
};

/* Makes the tree of names whole, and puts the losses on record. */
void mend_names(struct meta *meta, const struct held_inode held[], size_t count);
/* Marks the snapshots, and puts that on record, if they may have lost anything. */
void mend_snapshots(struct meta *meta);

#endif
