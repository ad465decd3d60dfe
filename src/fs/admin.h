/* What the pool and its jobs need of the filesystem, beyond what applications see. */
#ifndef MENDFS_FS_ADMIN_H
#define MENDFS_FS_ADMIN_H

#include "fs/fs.h"
#include "meta/mend.h"
#include "store/store.h"

/* Puts the root directory in an empty database. */
int fs_format(struct meta *meta);
/*
 * The store must outlive the filesystem. Writes nothing. `unblock` is called, without the metadata
 * lock, when a lost page is in the way; it may mend the database.
 */
struct fs *fs_attach(struct store *store, void (*unblock)(void *context), void *context) NEVER_NULL;
/* Once the store can be written: reserves inode numbers, and commits. */
int fs_start(struct fs *fs);
/* Deletes the inodes that have no name and no reference. Returns whether there were any. */
bool fs_delete_orphans(struct fs *fs);
/* Drops every reference, and makes the last commit. */
int fs_finish(struct fs *fs);
void fs_detach(struct fs *fs);

/* Whether a commit would have anything to do. */
bool fs_is_dirty(struct fs *fs);
uint64_t fs_commit_count(struct fs *fs);

/* Cleaning */

/*
 * Copies the stripes' live data to the open stripe, so that the next commit drops them. Ranges on
 * record as damaged stay where they are. Adds the bytes copied to `moved`.
 */
int fs_evacuate(struct fs *fs, const uint64_t stripes[], size_t count, uint64_t *moved);

enum clean_effort {
    CLEAN_ROUTINE,  /* only what is well worth it; more, the less space is left */
    CLEAN_THOROUGH, /* all that would gain anything */
};

/* Evacuates a few stripes older than `before` and frees them. Returns how many, or an error. */
int fs_clean(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved);

/* Starts as all zeros. */
struct file_place {
    uint64_t ino;
    uint64_t offset;
};

/* These take one short step towards putting files in order, and return whether there are more. */
bool fs_defragment_all(struct fs *fs, struct file_place *place, uint64_t *moved);
/* Only those that were written, and have since been left alone for `quiet_ms`. */
bool fs_defragment_quiet(struct fs *fs);

/* Counts the shared stripes that have changed. */
void fs_count_shares(struct fs *fs);

/* Snapshots */

/* Takes one short step in purging those that were deleted. Returns whether there are more. */
bool fs_purge_snapshots(struct fs *fs);
/* Before anything else uses the filesystem, ends a rollback that was cut off; if need be in memory.
 */
int fs_finish_rollback(struct fs *fs);

/* Damage */

/*
 * Calls `visit`, under the metadata lock, for each unreadable range of each name. A range that the
 * present no longer has is named in each snapshot that has it.
 */
int fs_list_damage(struct fs *fs, size_t limit,
                   void (*visit)(void *context, const char *path, uint64_t offset, uint64_t length),
                   void *context);

/* Lost pages */

/* Locked. Lists the inodes that have references. Free the list. */
size_t fs_list_held(struct fs *fs, struct held_inode **held);
/* Locked. Call after a mend, or after ids were taken from the database. */
void fs_note_mend(struct fs *fs);

/* A walk through the tree, to find what cannot be read for want of a page. */
struct fs_walk;

struct fs_walk *fs_walk_new(void) NEVER_NULL;
/* Accepts NULL. */
void fs_walk_free(struct fs_walk *walk);
/* Takes one short step, and may give `visit` a path. Returns whether there are more. */
bool fs_walk_step(struct fs *fs, struct fs_walk *walk,
                  void (*visit)(void *context, const char *path), void *context);

#endif
