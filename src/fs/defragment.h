/*
 * Putting files in order. A file is judged a window at a time, each as long as a stripe, and a
 * window whose bytes lie in many short runs is copied to the open stripe.
 *
 * In the background only files that were written and have gone quiet are looked at, and no more is
 * copied than a few times what was written, so that a few changes to a large file cost little.
 */
#ifndef MENDFS_FS_DEFRAGMENT_H
#define MENDFS_FS_DEFRAGMENT_H

#include "fs/context.h"

/* These two need no lock. */
struct written *written_new(void) NEVER_NULL;
void written_free(struct written *written);
/* Notes a write, so that the file is looked at once it is quiet. */
void written_note(struct fs *fs, uint64_t ino, uint64_t offset, size_t length);

#endif
