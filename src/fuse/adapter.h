/* What the files that answer the kernel's requests share. */
#ifndef MENDFS_FUSE_ADAPTER_H
#define MENDFS_FUSE_ADAPTER_H

#define FUSE_USE_VERSION 312

#include "admin/admin.h"
#include "fuse/sync_flags.h"
#include "fuse/writeback.h"
#include "util/memory.h"
#include "util/thread.h"

#include <fuse_lowlevel.h>
#include <sys/queue.h>

/* Every change comes through the kernel, so what it has cached stays true. */
#define CACHE_SECONDS 86400.0

#define ACCESS_ACL "system.posix_acl_access"

/* An open file. */
struct open_file {
    atomic_uint references;
    struct fs_file *file; /* NULL under .mendfs */
    char *text;           /* a status file, as it was when opened */
    size_t length;
    struct writeback_file mappable; /* set if it is open for both reading and writing; locked */
    bool mid_line;                  /* the control file: a refused line has not ended yet */
    LIST_ENTRY(open_file) link;
};

struct adapter {
    struct pool *pool;
    struct fs *fs;
    const char *mountpoint;
    unsigned max_read;
    unsigned kernel_protocol; /* the minor version */
    /* An umount that waits for the pool to close, or 0. Read it once the workers have stopped. */
    uint64_t destroy_request;
    struct timespec mounted;
    struct sync_flags *sync_flags;
    struct writeback *writeback;

    pthread_mutex_t lock; /* for the rest; never held across a call into the pool */
    /* The kernel drops the releases that are queued at unmount. */
    LIST_HEAD(, open_file) open_files;
    /* The way to .mendfs leads through the root, and must stay open when the pool is stuck. */
    struct stat root;
    bool root_lacks_acl;
    struct reason last_error;
};

/* adapter.c */

/* `adapter` is the session's user data, and is attached before the first request. */
void adapter_operations(struct fuse_lowlevel_ops *operations);
int adapter_attach(struct adapter *adapter, struct pool *pool);
/* Closes the files that are still open. */
void adapter_detach(struct adapter *adapter);
/*
 * Call one of these after trying to change an inode, or the names in a directory. They commit if
 * the mount's flags ask for that, and turn the result of the change into the one to reply with.
 */
int adapter_changed_inode(struct adapter *adapter, fuse_ino_t ino, int rc);
int adapter_changed_names(struct adapter *adapter, fuse_ino_t directory, int rc);
/* Has the kernel write what was changed through shared mappings. Hold no lock. */
int adapter_write_back(struct adapter *adapter);
struct stat adapter_root(struct adapter *adapter);

/* The first reference is the kernel's. */
struct open_file *open_file_new(struct adapter *adapter, struct fuse_file_info *info);
void open_file_put(struct adapter *adapter, struct open_file *opened);
/* Takes 0 or a negative errno. */
void reply_status(fuse_req_t request, ssize_t rc);

static inline struct adapter *adapter_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct open_file *open_file_of(const struct fuse_file_info *info)
{
    return (struct open_file *)(uintptr_t)info->fh; // NOLINT(performance-no-int-to-ptr)
}

/* names.c, attributes.c and files.c each fill in their part of the table. */

void name_operations(struct fuse_lowlevel_ops *operations);
void attribute_operations(struct fuse_lowlevel_ops *operations);
void file_operations(struct fuse_lowlevel_ops *operations);
/* Makes the handle for a regular file. */
int open_regular_file(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info);

/* control_dir.c answers for .mendfs. Only a write to the control file can wait for a disk. */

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
