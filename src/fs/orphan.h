/* References to inodes. An orphan is an inode with no name; it goes with its last reference. */
#ifndef MENDFS_FS_ORPHAN_H
#define MENDFS_FS_ORPHAN_H

#include "fs/context.h"

/* These two need no lock. */
struct orphans *orphans_new(void) NEVER_NULL;
void orphans_free(struct orphans *orphans);

/* Does nothing for an inode of a snapshot, which cannot lose its names. */
void inode_hold(struct fs *fs, uint64_t ino);
/* Whether it has neither a name nor a reference, and so is being deleted. */
bool inode_is_gone(const struct fs *fs, const struct inode *inode);
/* With no transaction open. These two may give up the lock. */
void inode_release(struct fs *fs, uint64_t ino, uint64_t count);
/* Call after an inode has lost its last link. */
void inode_orphan(struct fs *fs, uint64_t ino);
/* Call for one that was made with no name, and then hold it. Only such an orphan can get one. */
void inode_await_name(struct fs *fs, uint64_t ino);
bool inode_awaits_name(const struct fs *fs, uint64_t ino);
/* Call after it has got one. */
void inode_adopt(struct fs *fs, uint64_t ino);

/* Not locked. For the close, when the kernel has let go of everything. */
void orphans_release_all(struct fs *fs);
/* Not locked. Waits for deletions in progress, and a little for those that are likely to come. */
void orphans_await_deletions(struct fs *fs);

#endif
