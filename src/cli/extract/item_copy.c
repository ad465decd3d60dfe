#include "cli/extract/item_copy.h"

#include "cli/extract/destination.h"
#include "util/memory.h"

#include <limits.h>
#include <linux/fs.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>
#include <unistd.h>

#define READ_BYTES MIB
#define ACL_PREFIX "system.posix_acl_"

static void print_path(FILE *out, const struct item *item)
{
    if (item->parent && item->parent->parent)
        print_path(out, item->parent);
    fprintf(out, "/%s", item->name);
}

void item_remark(const struct item *item, const char *what)
{
    char *path = NULL;
    size_t length;
    FILE *out = open_memstream(&path, &length);

    if (out) {
        print_path(out, item);
        fclose(out);
    }
    item->copy->report(item->copy->context, path ? path : item->name, what);
    free(path);
}

void item_lost(const struct item *item, int error, const char *format, ...)
{
    struct reason what;
    va_list args;

    va_start(args, format);
    vsnprintf(what.text, sizeof(what.text), format, args);
    va_end(args);
    size_t length = strlen(what.text);
    if (error)
        snprintf(what.text + length, sizeof(what.text) - length, ": %s", strerror(error));
    item->copy->losses++;
    item_remark(item, what.text);
}

void item_lost_range(const struct item *item, int error, uint64_t start, uint64_t end)
{
    if (end > start)
        item_lost(item, error, "lost %" PRIu64 " bytes at offset %" PRIu64, end - start, start);
}

/* The copying of one file's bytes. Adjacent unreadable blocks are reported as one range. */
struct transfer {
    const struct item *item;
    struct fs_file *file;
    char *buffer;
    uint64_t lost_start;
    uint64_t lost_end;
};

/* Copies in steps, and where a step is unreadable, block by block. Fails only if a write does. */
static int copy_range(struct transfer *transfer, uint64_t offset, uint64_t end, size_t step)
{
    int rc = 0;

    for (size_t length; offset < end && rc == 0; offset += length) {
        length = MIN(step - offset % step, end - offset);
        if (fs_read(transfer->file, transfer->buffer, length, offset) == (ssize_t)length) {
            rc = write_all(transfer->item->fd, transfer->buffer, length, offset);
            transfer->item->copy->bytes += rc == 0 ? length : 0;
        } else if (step > BLOCK_BYTES) {
            rc = copy_range(transfer, offset, offset + length, BLOCK_BYTES);
        } else {
            if (offset != transfer->lost_end) {
                item_lost_range(transfer->item, 0, transfer->lost_start, transfer->lost_end);
                transfer->lost_start = offset;
            }
            transfer->lost_end = offset + length;
        }
    }
    return rc;
}

/* Where the pool cannot say what is a hole, all is taken for data. */
static int copy_extents(struct transfer *transfer, uint64_t size)
{
    int rc = 0;

    for (uint64_t offset = 0; offset < size && rc == 0;) {
        int64_t data = fs_seek(transfer->file, offset, SEEK_DATA);

        if (data == -ENXIO)
            break;
        uint64_t start = data > (int64_t)offset ? (uint64_t)data : offset;
        int64_t hole = fs_seek(transfer->file, start, SEEK_HOLE);
        offset = hole > (int64_t)start ? MIN((uint64_t)hole, size) : size;
        rc = copy_range(transfer, start, offset, READ_BYTES);
    }
    item_lost_range(transfer->item, 0, transfer->lost_start, transfer->lost_end);
    return rc;
}

static void copy_data(const struct item *item)
{
    struct transfer transfer = {.item = item, .buffer = must_alloc(READ_BYTES)};
    int rc = fs_open(item->copy->fs, item->attr.st_ino, &transfer.file);

    if (rc == 0) {
        rc = ftruncate(item->fd, item->attr.st_size) < 0
                 ? -errno
                 : copy_extents(&transfer, (uint64_t)item->attr.st_size);
        fs_release(transfer.file);
    }
    if (rc < 0)
        item_lost(item, -rc, "cannot copy the data");
    free(transfer.buffer);
}

static int set_xattr(const struct item *item, const char *name, const void *value, size_t size)
{
    char path[32 + FS_NAME_MAX];

    if (item->fd >= 0)
        return fsetxattr(item->fd, name, value, size, 0);
    snprintf(path, sizeof(path), "/proc/self/fd/%d/%s", item->parent->fd, item->name);
    return lsetxattr(path, name, value, size, 0);
}

static void copy_xattr(const struct item *item, const char *name)
{
    char value[XATTR_SIZE_MAX];
    ssize_t size = fs_getxattr(item->copy->fs, item->attr.st_ino, name, value, XATTR_SIZE_MAX);

    if (size < 0 || set_xattr(item, name, value, (size_t)size) < 0)
        item_lost(item, size < 0 ? (int)-size : errno, "cannot copy the attribute %s", name);
}

static void copy_xattrs(const struct item *item)
{
    char names[XATTR_LIST_MAX];
    ssize_t length = fs_listxattr(item->copy->fs, item->attr.st_ino, names, XATTR_LIST_MAX);

    if (length < 0)
        item_lost(item, (int)-length, "cannot list the attributes");
    /* ACLs go last, since one may take away the right to set the others. */
    for (int acls = false; acls <= true; acls++) {
        for (ssize_t at = 0; at < length; at += (ssize_t)strlen(names + at) + 1) {
            if ((strncmp(names + at, ACL_PREFIX, strlen(ACL_PREFIX)) == 0) == acls)
                copy_xattr(item, names + at);
        }
    }
}

static int set_owner(const struct item *item)
{
    if (item->fd >= 0)
        return fchown(item->fd, item->attr.st_uid, item->attr.st_gid);
    return fchownat(item->parent->fd, item->name, item->attr.st_uid, item->attr.st_gid,
                    AT_SYMLINK_NOFOLLOW);
}

static int set_mode(const struct item *item, mode_t mode)
{
    if (item->fd >= 0)
        return fchmod(item->fd, mode);
    return fchmodat(item->parent->fd, item->name, mode, AT_SYMLINK_NOFOLLOW);
}

static int set_times(const struct item *item)
{
    const struct timespec times[] = {item->attr.st_atim, item->attr.st_mtim};

    if (item->fd >= 0)
        return futimens(item->fd, times);
    return utimensat(item->parent->fd, item->name, times, AT_SYMLINK_NOFOLLOW);
}

/* The copy may have flags of its own filesystem, which must stay. */
static int add_flags(int fd, uint32_t flags)
{
    uint32_t present;

    if (ioctl(fd, FS_IOC_GETFLAGS, &present) < 0)
        return -errno;
    flags |= present;
    return ioctl(fd, FS_IOC_SETFLAGS, &flags) < 0 ? -errno : 0;
}

/* Flags that cannot be set are no loss of data, and are named so that the user can set them. */
static void copy_flags(const struct item *item)
{
    struct fs_description found;
    struct reason what;

    if (fs_describe(item->copy->fs, item->attr.st_ino, &found) < 0 || found.flags == 0)
        return;
    bool too_soon = item->stays_in_use && found.flags & FS_PROTECTING;
    int rc = too_soon ? -EBUSY : add_flags(item->fd, found.flags);
    if (rc == 0)
        return;
    reason_set(&what, "copied without chattr +%s%s%s%s: %s", found.flags & FS_IMMUTABLE ? "i" : "",
               found.flags & FS_APPEND_ONLY ? "a" : "", found.flags & FS_NO_DUMP ? "d" : "",
               found.flags & FS_NO_ATIME ? "A" : "",
               !too_soon                     ? strerror(-rc)
               : S_ISDIR(item->attr.st_mode) ? "only a part of it was asked for"
                                             : "it has several names");
    item_remark(item, what.text);
}

/* The order matters: a new owner clears setuid bits and file capabilities. */
void item_copy_attributes(const struct item *item)
{
    mode_t mode = item->attr.st_mode & ALLPERMS;
    struct stat made;

    if (geteuid() == 0 && set_owner(item) < 0)
        item_lost(item, errno, "cannot set the owner");
    if (item->copy->fs)
        copy_xattrs(item);
    /* A program must not come to run as whoever extracted it. */
    if (S_ISREG(item->attr.st_mode) && mode & (S_ISUID | S_ISGID) &&
        (fstat(item->fd, &made) < 0 || made.st_uid != item->attr.st_uid ||
         made.st_gid != item->attr.st_gid))
        mode &= ~(mode_t)(S_ISUID | S_ISGID);
    if (!S_ISLNK(item->attr.st_mode) && set_mode(item, mode) < 0)
        item_lost(item, errno, "cannot set the mode");
    if (set_times(item) < 0)
        item_lost(item, errno, "cannot set the times");
    if (item->copy->fs && item->fd >= 0)
        copy_flags(item);
}

/* None of these calls follows or replaces a name that exists. */
static int make_name(struct item *item)
{
    const mode_t private = S_IRUSR | S_IWUSR;
    int dir = item->parent->fd;
    char target[PATH_MAX];
    int rc;

    switch (item->attr.st_mode & S_IFMT) {
    case S_IFREG:
        item->fd =
            openat(dir, item->name, O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, private);
        return item->fd < 0 ? -errno : 0;
    case S_IFLNK:
        rc = fs_readlink(item->copy->fs, item->attr.st_ino, target, sizeof(target));
        return rc < 0 ? rc : symlinkat(target, dir, item->name) < 0 ? -errno : 0;
    case S_IFIFO:
    case S_IFSOCK:
    case S_IFCHR:
    case S_IFBLK:
        rc = mknodat(dir, item->name, (item->attr.st_mode & S_IFMT) | private, item->attr.st_rdev);
        return rc < 0 ? -errno : 0;
    default:
        return -EUCLEAN;
    }
}

bool item_copy(struct item *item)
{
    int rc = make_name(item);

    if (rc < 0) {
        item_lost(item, -rc, "cannot make the copy");
        return false;
    }
    if (item->fd >= 0)
        copy_data(item);
    item_copy_attributes(item);
    if (item->fd >= 0 && close(item->fd) < 0)
        item_lost(item, errno, "cannot write the copy");
    item->fd = -1;
    return true;
}
