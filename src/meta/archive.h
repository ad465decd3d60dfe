/*
 * The archive: the rows that only snapshots still see. See meta.h for the rules.
 *
 * Terms:
 *   epoch       the time from one snapshot to the next; a snapshot's id is the epoch that it begins
 *   born, died  the epochs in which a row was written, and was replaced or deleted
 *   keep        to copy a row from the present to the archive, just before it dies
 *   purge       to delete the old rows that only deleted snapshots saw
 *
 * Invariants:
 *  1. Snapshot s sees the rows with born < s <= died. A row of the present has not died.
 *  2. Each row of the archive is seen by some snapshot, if only by one that is being purged.
 *  3. Whatever changes an inode's names, extents or extended attributes changes its row too.
 *  4. Inode numbers and cookies only rise, so those from a snapshot's first_id on are not in it.
 *  5. An inode that a rollback brings back has a row with no links for the time that it was gone.
 *     So any change since a snapshot to an inode below its first_id ends a row that it sees.
 */
#ifndef MENDFS_META_ARCHIVE_H
#define MENDFS_META_ARCHIVE_H

#include "meta/snapshots.h"

/*
 * Deletes a few rows of a snapshot that is being purged, and in the end its own. `*epoch` says how
 * far it has got, and is 0 at first. Returns whether there is more to do.
 */
bool archive_purge(struct meta *meta, uint64_t snapshot, uint64_t *epoch);

/* Goes through the inodes that were made, changed or deleted between two snapshots. */
struct changes {
    uint64_t older;
    uint64_t newer;
    uint64_t end_id;
    /* Where it goes on: in the archive, and then among the new inodes. */
    uint64_t died;
    uint64_t born;
    uint64_t id;
    uint64_t new_id;
};

/* `newer` may be NULL, for the present. */
struct changes changes_between(const struct snapshot *older, const struct snapshot *newer);
/* Takes a short step, which gives an inode's number in the present, or 0. False at the end. */
bool changes_next(struct meta *meta, struct changes *changes, uint64_t *inode);

/*
 * The two halves of making an inode as a snapshot saw it, but for its extents. The first removes
 * what is younger. The second puts back what is older, once the first is done for every inode.
 */
void archive_undo(struct meta *meta, const struct snapshot *snapshot, uint64_t inode);
void archive_restore(struct meta *meta, const struct snapshot *snapshot, uint64_t inode);

#endif
