/* The table of the kernel's requests. */
#ifndef MENDFS_FUSE_OPERATIONS_H
#define MENDFS_FUSE_OPERATIONS_H

#include "fuse/adapter.h"

void operations_fill(struct fuse_lowlevel_ops *operations);

/* names.c, attributes.c and files.c each fill in their part. */
void name_operations(struct fuse_lowlevel_ops *operations);
void attribute_operations(struct fuse_lowlevel_ops *operations);
void file_operations(struct fuse_lowlevel_ops *operations);

/* The name that the kernel gives to a file made with O_TMPFILE. */
#define NAMELESS "/"

/* The answer to a STATX, and the seconds for which the kernel may keep it. */
int attributes_statx(struct adapter *adapter, fuse_ino_t ino, struct statx *status);
double attributes_timeout(fuse_ino_t ino);

#endif
