/* Taking data away from a file, in steps. These end the transaction, and may give up the lock. */
#ifndef MENDFS_FS_TRUNCATE_H
#define MENDFS_FS_TRUNCATE_H

#include "fs/context.h"

/* Shrinks a file to `size` if it is longer. */
int data_truncate(struct fs *fs, uint64_t ino, uint64_t size);
/* Removes an orphan's extents, in any order, until one transaction can take the rest. */
int data_discard_most(struct fs *fs, uint64_t ino);

#endif
