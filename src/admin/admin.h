/*
 * A pool as a whole: making one, opening one, and telling it what to do. This header, status.h and
 * fs/fs.h are all that the mount and the commands need. Any thread may call anything.
 *
 * Paths may be relative or pass through symbolic links; they are resolved at once. Threads started
 * here block every signal. Open a pool after forking, not before.
 */
#ifndef MENDFS_ADMIN_ADMIN_H
#define MENDFS_ADMIN_ADMIN_H

#include "disk/options.h"
#include "fs/fs.h"
#include "util/log.h"

struct pool;

/*
 * Makes the directories if need be, and fills in what the shape leaves to the media: sizes of 0.
 * A refusal changes nothing. Warnings are logged.
 */
int pool_create(struct pool_shape *shape, const struct disk_spec *disks, size_t count,
                struct reason *why);

/* Reads the pool's id, as hex, from one backing directory, without locking it. */
#define POOL_ID_TEXT 33
int pool_identify(const char *path, char id[POOL_ID_TEXT]);

/*
 * Opens the pool that the directories belong to; one that is present is enough to find the rest.
 * A refusal changes nothing. -EBUSY: another process has it. -ENXIO: too many disks are missing.
 */
int pool_open(const char *const paths[], size_t count, const struct pool_options *options,
              struct pool **pool, struct reason *why);
/* Stops jobs, commits and frees the pool, after the last other call. Fails if the commit did. */
int pool_close(struct pool *pool);

struct fs *pool_fs(struct pool *pool);
/* Whether it was opened for salvage from metadata that may lack the latest changes. */
bool pool_is_outdated(struct pool *pool);

/*
 * Commands. Each returns once its job shows in the status, or fails with the reason. A disk is
 * named by its path. Jobs resume when the pool is next opened.
 */
int pool_rebuild(struct pool *pool, struct reason *why);
/* The new disk inherits the old one's domain unless it has its own. The paths may be equal. */
int pool_replace(struct pool *pool, const char *old_path, const struct disk_spec *new_disk,
                 struct reason *why);
int pool_add(struct pool *pool, const struct disk_spec *disk, struct reason *why);
int pool_remove(struct pool *pool, const char *path, struct reason *why);
/* Changes a member's domain, unless that is NULL, and sets whether it may hold a mirror. */
int pool_set_disk(struct pool *pool, const struct disk_spec *disk, struct reason *why);
/* It takes the place of one that is under way. With no change, it takes up one that failed. */
int pool_reshape(struct pool *pool, const struct shape_change *change, struct reason *why);
int pool_rebalance(struct pool *pool, struct reason *why);
int pool_scrub(struct pool *pool, struct reason *why);
int pool_clean(struct pool *pool, struct reason *why);
void pool_pause(struct pool *pool, bool paused);
void pool_set_rebuild_rate(struct pool *pool, uint64_t bytes_per_second);

/* As in fs/snapshot.h, and the status shows it at once. */
int pool_create_snapshot(struct pool *pool, const char *name, struct reason *why);
int pool_delete_snapshot(struct pool *pool, const char *name, struct reason *why);
/* Does now what would be done in the background: frees the room of those that were deleted. */
void pool_purge_snapshots(struct pool *pool);
/* The pool must not be mounted. It cleans no more until it is next opened. */
int pool_roll_back(struct pool *pool, const char *name, const char *keeping, struct reason *why);

/*
 * Returns once the disks have been looked at afresh and no job has anything left that it can do.
 * In a stepped pool this does that work, with every delay but DELAY_NEVER taken as over.
 */
void pool_settle(struct pool *pool);

/*
 * Reads all of the metadata, and does without the pages that have no good copy; in a pool that is
 * read-only, only in memory. The status then names what was lost with them.
 */
int pool_mend(struct pool *pool, struct reason *why);
/*
 * Takes those losses off the record, and tells `report` of each. A file that has lost bytes moves
 * to /lost+found, with zeros for them. The pool must not be mounted.
 */
int pool_acknowledge_losses(struct pool *pool,
                            void (*report)(void *context, const char *path, const char *what),
                            void *context, struct reason *why);

struct check_result {
    uint64_t repairable; /* missing or damaged chunks, labels and metadata copies */
    uint64_t lost;       /* unreadable ranges, and faults in the database itself */
    bool needs_mending;  /* current metadata has lost pages, or their cost is on record */
};

/*
 * Reads and verifies all of a pool opened read-only, and calls `report` with a line for each
 * fault. The status then names the damaged files. A scrub mends what is repairable.
 */
int pool_check(struct pool *pool, void (*report)(void *context, const char *line), void *context,
               struct check_result *result);

#endif
