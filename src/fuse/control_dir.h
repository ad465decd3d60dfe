/* MOUNTPOINT/.mendfs and the files in it. Only a write to the control file can wait for a disk. */
#ifndef MENDFS_FUSE_CONTROL_DIR_H
#define MENDFS_FUSE_CONTROL_DIR_H

#include "fuse/adapter.h"

static inline bool is_control_inode(fuse_ino_t ino)
{
    return ino > FS_ROOT && ino < FS_FIRST_INODE;
}

/* Whether the name is .mendfs or lies in it. */
bool is_control_name(fuse_ino_t parent, const char *name);
void control_dir_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void control_dir_getattr(fuse_req_t request, fuse_ino_t ino);
void control_dir_setattr(fuse_req_t request, fuse_ino_t ino, int fields);
void control_dir_list(struct adapter *adapter, uint64_t offset, fs_dir_visitor visit,
                      void *context);
/* These two leave the reply to the caller. */
int control_dir_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info);
ssize_t control_dir_write(struct adapter *adapter, struct open_file *opened, const char *data,
                          size_t size);

#endif
