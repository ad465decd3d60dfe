/* What the pool and its jobs need of the filesystem, beyond what applications see. */
#ifndef MENDFS_FS_ADMIN_H
#define MENDFS_FS_ADMIN_H

#include "fs/fs.h"
#include "store/store.h"

/* Puts the root directory in an empty database. */
int fs_format(struct meta *meta);
/* The store must outlive the filesystem. Writes nothing. */
struct fs *fs_attach(struct store *store) NEVER_NULL;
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
 * Copies a stripe's live data to the open stripe, so that the next commit drops it. Ranges on
 * record as damaged stay where they are. Adds the bytes copied to `moved`.
 */
int fs_evacuate(struct fs *fs, uint64_t stripe, uint64_t *moved);

enum clean_effort {
    CLEAN_ROUTINE,  /* only what is well worth it; more, the less space is left */
    CLEAN_THOROUGH, /* all that would gain anything */
};

/* Evacuates a few stripes older than `before` and frees them. Returns how many, or an error. */
int fs_clean(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved);

/* Damage */

/* Calls `visit`, under the metadata lock, for each unreadable range of each name. */
int fs_list_damage(struct fs *fs, size_t limit,
                   void (*visit)(void *context, const char *path, uint64_t offset, uint64_t length),
                   void *context);

#endif
