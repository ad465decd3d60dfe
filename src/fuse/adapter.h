/* A pool as the kernel's requests find it: the files that are open, and a copy of the root. */
#ifndef MENDFS_FUSE_ADAPTER_H
#define MENDFS_FUSE_ADAPTER_H

#include "admin/admin.h"
#include "control/control_line.h"
#include "fuse/library.h"
#include "fuse/listings.h"
#include "fuse/sync_flags.h"
#include "fuse/writeback.h"
#include "util/memory.h"
#include "util/thread.h"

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
    struct diff_file *_Atomic diff; /* .mendfs/diff, once it knows what to compare */
    bool syncs;                     /* it was opened with O_DSYNC */
    struct writeback_file mappable; /* set if it is open for both reading and writing */
    atomic_bool is_draining;        /* its mappings may still hold stores from before a chattr */
    bool mid_line;                  /* the control file: a refused line has not ended yet */
    enum control_encoding encoding; /* of what is written to the control file */
    LIST_ENTRY(open_file) link;
};

struct adapter {
    struct pool *pool;
    struct fs *fs;
    struct fuse_session *fuse;
    const char *mountpoint;
    unsigned max_read;
    unsigned kernel_protocol; /* the minor version */
    bool can_skip_opendir;
    /* An umount that waits for the pool to close, or 0. Read it once the workers have stopped. */
    uint64_t destroy_request;
    struct timespec mounted;
    struct sync_flags *sync_flags;
    struct writeback *writeback;
    struct listings *listings;
    struct adapter_state *state; /* private to adapter.c */
};

/* `adapter` is the session's user data, and is attached before the first request. */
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
/* Sets `is_draining` in the handles through which a file may be mapped. Returns if there are any.
 */
bool adapter_set_draining(struct adapter *adapter, fuse_ino_t ino, bool draining);
/* The kernel's cache of the file holds bytes that were refused. It is dropped at the next open. */
void adapter_distrust_cache(struct adapter *adapter, fuse_ino_t ino);
/* Call after changing attributes, if the reply will not carry them. No page is touched. */
int adapter_expire_attributes(struct adapter *adapter, fuse_ino_t ino);
/* The way to .mendfs leads through the root, so these two answer even when the pool is stuck. */
struct fs_description adapter_root(struct adapter *adapter);
bool adapter_root_lacks_acl(struct adapter *adapter);
/* Why the last write to the control file failed, or ""; and when it ended. */
struct reason adapter_last_error(struct adapter *adapter);
struct timespec adapter_last_command_time(struct adapter *adapter);
/* Call after each such write. */
void adapter_note_command(struct adapter *adapter, const char *error);

/* The first reference is the kernel's. */
struct open_file *open_file_new(struct adapter *adapter, struct fuse_file_info *info);
int open_regular_file(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info);
void open_file_put(struct adapter *adapter, struct open_file *opened);
/* These take 0 or a negative errno. */
int errno_for_kernel(ssize_t rc);
void reply_status(fuse_req_t request, ssize_t rc);

static inline struct adapter *adapter_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct open_file *open_file_of(const struct fuse_file_info *info)
{
    return (struct open_file *)(uintptr_t)info->fh; // NOLINT(performance-no-int-to-ptr)
}

#endif
