/*
 * Every system call that mendfs makes on a backing directory. Tests link a stand-in for sys.c that
 * injects faults and power cuts, which so reach chunks, labels and metadata alike.
 *
 * All return a negative errno on failure. `dir` is a descriptor from sys_open, or AT_FDCWD.
 * A new file or directory is private to its owner.
 */
#ifndef MENDFS_DISK_SYS_H
#define MENDFS_DISK_SYS_H

#include "util/base.h"

#include <fcntl.h>
#include <sys/stat.h>

/* A count of inodes where the filesystem sets no limit. It can be added to without wrapping. */
#define SYS_UNLIMITED ((uint64_t)INT64_MAX)

struct sys_space {
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t total_files;
    uint64_t free_files;
};

struct sys_filesystem {
    /*
     * No other filesystem ever has it. If this one keeps no lasting id, it holds only until the
     * filesystem is next mounted.
     */
    uint64_t identity;
    uint64_t device;   /* the same for directories that are known to share their room */
    bool reports_late; /* statfs counts a write only after sys_settle_space */
    bool is_remote;    /* it may be reached by other mounts and hosts, and our locks may not */
    uint64_t spindle;  /* the same for directories on one rotational device; 0 if it is not one */
};

enum sys_lock {
    SYS_UNLOCK,
    SYS_LOCK_SHARED,
    SYS_LOCK_EXCLUSIVE,
};

/* Returns a descriptor. O_DIRECT is a wish: without it the kernel is told not to read ahead. */
int sys_open(int dir, const char *name, int flags);
void sys_close(int fd);
/* Reads all of `length` bytes, or fails with -ENODATA at the end of the file. */
int sys_read(int fd, void *data, size_t length, uint64_t offset);
/*
 * The same for at most SYS_QUICK_READ_BYTES, but gives up with -ETIMEDOUT, and then never touches
 * `data`. -EAGAIN if the kernel has no means to, or too many threads are at it.
 */
#define SYS_QUICK_READ_BYTES (64 * KIB)
int sys_read_within(int fd, void *data, size_t length, uint64_t offset, unsigned ms);
/*
 * Whether sys_read_within can keep its word for a file that no longer changes. Most filesystems
 * read their own metadata first, and wait for that in the caller's thread. This may wait too.
 */
bool sys_can_give_up_on(int fd);
/* Writes all of `length` bytes. */
int sys_write(int fd, const void *data, size_t length, uint64_t offset);
int sys_truncate(int fd, uint64_t length);
/* Takes room for a range without writing it. After a failure it may hold part of the range. */
int sys_allocate(int fd, uint64_t offset, uint64_t length);
/* Asks that overwriting a file need no room. Returns false if only an empty one could have that. */
bool sys_overwrite_in_place(int fd);
/* Makes a file's bytes and length durable, but not its name. */
int sys_sync(int fd);
/* Makes the names in directory `name` durable. */
int sys_sync_dir(int dir, const char *name);
int sys_mkdir(int dir, const char *name);
int sys_rename(int dir, const char *from, const char *to);
/* Removes a file or an empty directory. */
int sys_remove(int dir, const char *name);
/* Follows symbolic links. An empty name means `dir` itself, which may then be any descriptor. */
int sys_stat(int dir, const char *name, struct stat *status);
int sys_identify(int fd, struct sys_filesystem *filesystem);
int sys_space(int fd, struct sys_space *space);
/* For a filesystem that reports late: brings its free space up to date. */
int sys_settle_space(int fd);
/* Calls `visit` for each name but "." and "..", until it returns non-zero, which is passed on. */
int sys_list(int dir, const char *name, int (*visit)(void *context, const char *name),
             void *context);
/* Takes or drops a lock. -EWOULDBLOCK if another holds it. */
int sys_lock(int fd, enum sys_lock lock);

#endif
