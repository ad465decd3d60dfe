/*
 * A POSIX filesystem, addressed by inode number.
 *
 * Any thread may call anything. Each call is atomic, and a crash keeps some prefix of the calls
 * made; only a large write, hole or truncation may be kept in part. As in the kernel, the caller
 * checks permissions and lets one thread at a time change a given file's data or size.
 *
 * A call that fills a `struct fs_entry` takes a reference on the inode, which fs_forget gives
 * back. An inode with no name lives until its last reference is gone.
 *
 * The inodes of a snapshot have numbers of their own, and every change to one gives -EROFS.
 * A change that an inode's flags forbid gives -EPERM, whoever asks.
 */
#ifndef MENDFS_FS_FS_H
#define MENDFS_FS_FS_H

#include "util/base.h"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>

#define FS_ROOT 1
/* Inode numbers above the root and below this are never used: the mount may lend them out. */
#define FS_FIRST_INODE 16
#define FS_NAME_MAX 255

struct fs;
struct fs_file;

/* Who makes a new inode. The umask applies only where there is no default ACL. */
struct fs_caller {
    uid_t uid;
    gid_t gid;
    mode_t umask;
};

struct fs_entry {
    struct stat attr;
};

bool fs_is_in_snapshot(uint64_t ino);
/* The number that the same inode has, or had, outside snapshots. */
uint64_t fs_present_number(uint64_t ino);
/* Tells apart the inodes that have had one number. Only a snapshot's come again; others have 0. */
uint64_t fs_generation(struct fs *fs, uint64_t ino);
/* Counts the mends of lost pages, at which names change though nobody asked. Never waits. */
uint64_t fs_mend_count(struct fs *fs);

/* Names */

/* Also answers "." for any inode and ".." for a directory, as NFS needs. */
int fs_lookup(struct fs *fs, uint64_t parent, const char *name, struct fs_entry *entry);
void fs_forget(struct fs *fs, uint64_t ino, uint64_t count);
/* Makes a file, directory or special file, as the type bits of `mode` say. */
int fs_make(struct fs *fs, const struct fs_caller *caller, uint64_t parent, const char *name,
            mode_t mode, dev_t device, struct fs_entry *entry);
/* Makes a regular file as if in `parent`, but with no name. fs_link can give it one. */
int fs_make_nameless(struct fs *fs, const struct fs_caller *caller, uint64_t parent, mode_t mode,
                     struct fs_entry *entry);
int fs_symlink(struct fs *fs, const struct fs_caller *caller, uint64_t parent, const char *name,
               const char *target, struct fs_entry *entry);
int fs_link(struct fs *fs, uint64_t ino, uint64_t parent, const char *name, struct fs_entry *entry);
int fs_unlink(struct fs *fs, uint64_t parent, const char *name);
int fs_rmdir(struct fs *fs, uint64_t parent, const char *name);
/* `flags` is 0, RENAME_NOREPLACE or RENAME_EXCHANGE. */
int fs_rename(struct fs *fs, uint64_t parent, const char *name, uint64_t new_parent,
              const char *new_name, unsigned flags);
/* Leaves character device 0:0 under the old name. `flags` is 0 or RENAME_NOREPLACE. */
int fs_rename_with_whiteout(struct fs *fs, const struct fs_caller *caller, uint64_t parent,
                            const char *name, uint64_t new_parent, const char *new_name,
                            unsigned flags);

/*
 * Is given one directory entry and the offset that resumes after it. Returns whether it had room.
 * It runs under the filesystem's lock and must not call back into it.
 */
typedef bool (*fs_dir_visitor)(void *context, const char *name, const struct stat *attr,
                               uint64_t next_offset);

/* How much a listing says of each entry. */
enum fs_detail {
    FS_LIST_NAMES, /* only the inode number */
    FS_LIST_ATTRIBUTES,
    FS_LIST_ENTRIES, /* and each that is taken gains a reference, but for "." and ".." */
};

/*
 * Lists a directory, "." and ".." first, from `offset` (0 at first) until `visit` is full. Succeeds
 * if any entry was taken. An inode that cannot be read hides nothing: it comes with a mode of 0.
 */
int fs_readdir(struct fs *fs, uint64_t ino, uint64_t offset, enum fs_detail detail,
               fs_dir_visitor visit, void *context);

/* Attributes */

enum fs_attr_field {
    FS_SET_MODE = 1 << 0,
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3,
    FS_SET_ATIME = 1 << 4, /* a tv_nsec of UTIME_NOW means now */
    FS_SET_MTIME = 1 << 5,
    FS_CLEAR_SETUID = 1 << 6, /* an append-only file allows these two */
    FS_CLEAR_SETGID = 1 << 7,
};

/* The flags of chattr, with Linux's numbers. The last two only pass to what a directory gains. */
enum fs_flag {
    FS_IMMUTABLE = 0x10,
    FS_APPEND_ONLY = 0x20,
    FS_NO_DUMP = 0x40,
    FS_NO_ATIME = 0x80,
    FS_PROTECTING = FS_IMMUTABLE | FS_APPEND_ONLY,
    FS_INHERITED = FS_NO_DUMP | FS_NO_ATIME,
};

struct fs_description {
    struct stat attr;
    struct timespec btime; /* 0 if it is not known */
    uint32_t flags;
};

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *attr);
int fs_describe(struct fs *fs, uint64_t ino, struct fs_description *description);
/* Replaces them all. Any that is no fs_flag gives -EOPNOTSUPP. */
int fs_set_flags(struct fs *fs, uint64_t ino, uint32_t flags);
/* Sets the `fields` named from `attr`, then fills it in. Setting the size sets mtime to now. */
int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *attr);
/* Gives the target with a closing NUL; PATH_MAX bytes are enough. */
int fs_readlink(struct fs *fs, uint64_t ino, char *target, size_t capacity);

/* Beside XATTR_CREATE and XATTR_REPLACE: the caller is outside the file's group, and not root. */
#define FS_XATTR_CLEAR_SETGID (1 << 16)

/* These follow the system calls. The two POSIX ACL attributes are kept in step with the mode. */
int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t size,
                int flags);
ssize_t fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t capacity);
ssize_t fs_listxattr(struct fs *fs, uint64_t ino, char *names, size_t capacity);
int fs_removexattr(struct fs *fs, uint64_t ino, const char *name);

/* File data */

/* A handle on a regular file, for reading and writing. It holds a reference of its own. */
int fs_open(struct fs *fs, uint64_t ino, struct fs_file **file);
void fs_release(struct fs_file *file);
/* Whether it is known to have no protecting flag, and no setuid or setgid bit. Never waits. */
bool fs_is_plain(const struct fs_file *file);
/* Whether its flags let it be opened for writing. */
int fs_check_writing(struct fs_file *file, bool appending);

/* Is given the bytes read, which are valid only during the call. No lock is held. */
typedef void (*fs_read_sink)(void *context, const struct iovec *parts, size_t count);

/*
 * Reads without copying: on success `sink` is called exactly once, with at most 512 parts. The
 * read is short only at the end of the file; if any of it is unreadable, all of it fails.
 */
int fs_read_parts(struct fs_file *file, uint64_t offset, size_t length, fs_read_sink sink,
                  void *context);
/* The same, into `data`. Returns the number of bytes read. */
ssize_t fs_read(struct fs_file *file, void *data, size_t length, uint64_t offset);
/* Returns the number of bytes written, which is short only if an error follows. */
ssize_t fs_write(struct fs_file *file, const void *data, size_t length, uint64_t offset);
/* The same whatever its flags, for bytes that were accepted before those were set. */
ssize_t fs_write_late(struct fs_file *file, const void *data, size_t length, uint64_t offset);
/*
 * Makes a range of one file share the bytes and holes of a range of another, which must not overlap
 * it. Returns the number of bytes, which is short only at the end of the source or before an error.
 */
ssize_t fs_clone(struct fs_file *from, uint64_t from_offset, struct fs_file *to, uint64_t to_offset,
                 size_t length);
/* As fallocate(2): mode 0, or KEEP_SIZE, PUNCH_HOLE and ZERO_RANGE. */
int fs_allocate(struct fs_file *file, int mode, uint64_t offset, uint64_t length);
/* SEEK_DATA or SEEK_HOLE. */
int64_t fs_seek(struct fs_file *file, uint64_t offset, int whence);

/* The whole filesystem */

/* Returns once every earlier call is durable. This is fsync and fsyncdir too. */
int fs_sync(struct fs *fs);
int fs_statfs(struct fs *fs, struct statvfs *space);

#endif
