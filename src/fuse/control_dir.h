/* MOUNTPOINT/.mendfs and the files in it. Only the control file and what concerns snapshots can
 * wait for a disk. */
#ifndef MENDFS_FUSE_CONTROL_DIR_H
#define MENDFS_FUSE_CONTROL_DIR_H

#include "fuse/adapter.h"

static inline bool is_control_inode(fuse_ino_t ino)
{
    return ino > FS_ROOT && ino < FS_FIRST_INODE;
}

bool is_snapshot_root(fuse_ino_t ino);
/* Whether the name is .mendfs, lies in it, or leads back to it from a snapshot. */
bool is_control_name(fuse_ino_t parent, const char *name);
void control_dir_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void control_dir_read(fuse_req_t request, struct open_file *opened, size_t size, uint64_t offset);
void control_dir_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command,
                       struct fuse_file_info *info, const void *data, size_t size);
/* These leave the reply to the caller. */
struct stat control_dir_attributes(struct adapter *adapter, fuse_ino_t ino);
int control_dir_check_setattr(fuse_ino_t ino, int fields);
int control_dir_list(struct adapter *adapter, fuse_ino_t ino, uint64_t offset, fs_dir_visitor visit,
                     void *context);
int control_dir_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info);
ssize_t control_dir_write(struct adapter *adapter, struct open_file *opened, const char *data,
                          size_t size);

#endif
