/* The flags of chattr and lsattr. The kernel checks who may set them, but enforces none. */
#ifndef MENDFS_FUSE_CHATTR_H
#define MENDFS_FUSE_CHATTR_H

#include "fuse/adapter.h"

/* Answers an ioctl on an inode of the pool. `flags` are the request's own. */
void chattr_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command, unsigned flags,
                  const void *data, size_t size);
/* As fs_write, for pages that were changed through a mapping. */
ssize_t chattr_write_mapped(struct adapter *adapter, fuse_ino_t ino, struct open_file *opened,
                            const void *data, size_t size, uint64_t offset);

#endif
