/*
 * What lost pages have cost. A loss stays on record, under the path that its file had then, until
 * it is acknowledged. See meta.h for the rules.
 */
#ifndef MENDFS_META_LOSSES_H
#define MENDFS_META_LOSSES_H

#include "meta/meta.h"

/* Where lost extents point, at their own offsets. No generation is 0, so no stripe has this id. */
#define LOST_STRIPE 1

/* The values are stored on disk. */
enum loss_kind {
    LOSS_OF_DATA = 0,
    LOSS_OF_ATTRIBUTES = 1,
    LOSS_OF_XATTRS = 2,
    LOSS_OF_NAME = 3,
    LOSS_OF_ENTRIES = 4,
    LOSS_OF_ALL = 5,
    LOSS_IN_SNAPSHOTS = 6,
    LOSS_KINDS,
};

/* Is given a path from the root, and words that follow it well. Must not call back. */
typedef void (*loss_visitor)(void *context, const char *path, const char *what);

/* Under each of the inode's names. */
void loss_add(struct meta *meta, uint64_t inode, enum loss_kind kind);
/* Also marks them as mended. */
void loss_add_for_snapshots(struct meta *meta);
bool loss_any(struct meta *meta);
void loss_list(struct meta *meta, size_t limit, loss_visitor visit, void *context);
/*
 * Takes every loss off the record. A file with lost extents gives up its names for one in
 * /lost+found, and those ranges become holes. Visits each loss, and each such move.
 */
void loss_acknowledge(struct meta *meta, loss_visitor visit, void *context);

#endif
