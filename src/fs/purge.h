/* Deleting what only deleted snapshots saw, once none of their files is open. */
#ifndef MENDFS_FS_PURGE_H
#define MENDFS_FS_PURGE_H

#include "fs/context.h"

/* These two need no lock. */
struct purging *purging_new(void) NEVER_NULL;
void purging_free(struct purging *purging);

/* An inode of a snapshot is being read, or no longer is. */
void purge_hold_off(struct fs *fs, uint64_t ino);
void purge_allow(struct fs *fs, uint64_t ino);
/* Call after a snapshot has been deleted. */
void purge_note_work(struct fs *fs);

#endif
