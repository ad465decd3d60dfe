/*
 * The listings of directories that the kernel keeps. It drops one whenever it changes a name in it,
 * and must be told of the few changes that it does not make. Any thread may call these.
 */
#ifndef MENDFS_FUSE_LISTINGS_H
#define MENDFS_FUSE_LISTINGS_H

#include "fs/fs.h"
#include "util/memory.h"

struct fuse_session;
struct listings;

struct listings *listings_new(struct fuse_session *fuse, struct fs *fs) NEVER_NULL;
void listings_free(struct listings *listings);
/* Call before a directory is listed, and when the kernel has forgotten any inode. */
void listings_note(struct listings *listings, uint64_t ino);
void listings_forget(struct listings *listings, uint64_t ino);
/* Has the kernel drop the listing of this inode, if it has one. Hold no lock. */
void listings_drop(struct listings *listings, uint64_t ino);
/* Drops them all if the metadata has been mended since the last call. Waits for no disk. */
void listings_follow_mends(struct listings *listings);

#endif
