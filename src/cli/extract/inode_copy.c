#include "cli/extract/inode_copy.h"

#include "util/memory.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <sys/xattr.h>
#include <unistd.h>

#define READ_BYTES MIB
#define ACL_PREFIX "system.posix_acl_"

static void print_path(FILE *out, const struct node *node)
{
    if (node->parent && node->parent->parent)
        print_path(out, node->parent);
    fprintf(out, "/%s", node->name);
}

void node_lost(const struct node *node, int error, const char *format, ...)
{
    struct reason what;
    char *path = NULL;
    size_t length;
    va_list args;

    va_start(args, format);
    vsnprintf(what.text, sizeof(what.text), format, args);
    va_end(args);
    length = strlen(what.text);
    if (error)
        snprintf(what.text + length, sizeof(what.text) - length, ": %s", strerror(error));

    FILE *out = open_memstream(&path, &length);
    if (out) {
        print_path(out, node);
        fclose(out);
    }
    node->copy->losses++;
    node->copy->report(node->copy->context, path ? path : node->name, what.text);
    free(path);
}

/* The copying of one file's bytes. Adjacent unreadable blocks are reported as one range. */
struct transfer {
    const struct node *node;
    struct fs_file *file;
    char *buffer;
    uint64_t lost_start;
    uint64_t lost_end;
};

static void report_lost_range(struct transfer *transfer)
{
    if (transfer->lost_end > transfer->lost_start)
        node_lost(transfer->node, 0, "lost %" PRIu64 " bytes at offset %" PRIu64,
                  transfer->lost_end - transfer->lost_start, transfer->lost_start);
}

static int write_all(int fd, const char *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t written = pwrite(fd, data + done, length - done, (off_t)(offset + done));

        if (written <= 0)
            return written < 0 ? -errno : -EIO;
        done += (size_t)written;
    }
    return 0;
}

/* Copies in steps, and where a step is unreadable, block by block. Fails only if a write does. */
static int copy_range(struct transfer *transfer, uint64_t offset, uint64_t end, size_t step)
{
    int rc = 0;

    for (size_t length; offset < end && rc == 0; offset += length) {
        length = MIN(step - offset % step, end - offset);
        if (fs_read(transfer->file, transfer->buffer, length, offset) == (ssize_t)length) {
            rc = write_all(transfer->node->fd, transfer->buffer, length, offset);
            transfer->node->copy->bytes += rc == 0 ? length : 0;
        } else if (step > BLOCK_BYTES) {
            rc = copy_range(transfer, offset, offset + length, BLOCK_BYTES);
        } else {
            if (offset != transfer->lost_end) {
                report_lost_range(transfer);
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
    report_lost_range(transfer);
    return rc;
}

static void copy_data(const struct node *node)
{
    struct transfer transfer = {.node = node, .buffer = must_alloc(READ_BYTES)};
    int rc = fs_open(node->copy->fs, node->attr.st_ino, &transfer.file);

    if (rc == 0) {
        rc = ftruncate(node->fd, node->attr.st_size) < 0
                 ? -errno
                 : copy_extents(&transfer, (uint64_t)node->attr.st_size);
        fs_release(transfer.file);
    }
    if (rc < 0)
        node_lost(node, -rc, "cannot copy the data");
    free(transfer.buffer);
}

static int set_xattr(const struct node *node, const char *name, const void *value, size_t size)
{
    char path[32 + FS_NAME_MAX];

    if (node->fd >= 0)
        return fsetxattr(node->fd, name, value, size, 0);
    snprintf(path, sizeof(path), "/proc/self/fd/%d/%s", node->parent->fd, node->name);
    return lsetxattr(path, name, value, size, 0);
}

static void copy_xattr(const struct node *node, const char *name)
{
    char value[XATTR_SIZE_MAX];
    ssize_t size = fs_getxattr(node->copy->fs, node->attr.st_ino, name, value, XATTR_SIZE_MAX);

    if (size < 0 || set_xattr(node, name, value, (size_t)size) < 0)
        node_lost(node, size < 0 ? (int)-size : errno, "cannot copy the attribute %s", name);
}

static void copy_xattrs(const struct node *node)
{
    char names[XATTR_LIST_MAX];
    ssize_t length = fs_listxattr(node->copy->fs, node->attr.st_ino, names, XATTR_LIST_MAX);

    if (length < 0)
        node_lost(node, (int)-length, "cannot list the attributes");
    /* ACLs go last, since one may take away the right to set the others. */
    for (int acls = false; acls <= true; acls++) {
        for (ssize_t at = 0; at < length; at += (ssize_t)strlen(names + at) + 1) {
            if ((strncmp(names + at, ACL_PREFIX, strlen(ACL_PREFIX)) == 0) == acls)
                copy_xattr(node, names + at);
        }
    }
}

static int set_owner(const struct node *node)
{
    if (node->fd >= 0)
        return fchown(node->fd, node->attr.st_uid, node->attr.st_gid);
    return fchownat(node->parent->fd, node->name, node->attr.st_uid, node->attr.st_gid,
                    AT_SYMLINK_NOFOLLOW);
}

static int set_mode(const struct node *node, mode_t mode)
{
    if (node->fd >= 0)
        return fchmod(node->fd, mode);
    return fchmodat(node->parent->fd, node->name, mode, AT_SYMLINK_NOFOLLOW);
}

static int set_times(const struct node *node)
{
    const struct timespec times[] = {node->attr.st_atim, node->attr.st_mtim};

    if (node->fd >= 0)
        return futimens(node->fd, times);
    return utimensat(node->parent->fd, node->name, times, AT_SYMLINK_NOFOLLOW);
}

/* The order matters: a new owner clears setuid bits and file capabilities. */
void node_copy_attributes(const struct node *node)
{
    mode_t mode = node->attr.st_mode & ALLPERMS;
    struct stat made;

    if (geteuid() == 0 && set_owner(node) < 0)
        node_lost(node, errno, "cannot set the owner");
    copy_xattrs(node);
    /* A program must not come to run as whoever extracted it. */
    if (S_ISREG(node->attr.st_mode) && mode & (S_ISUID | S_ISGID) &&
        (fstat(node->fd, &made) < 0 || made.st_uid != node->attr.st_uid ||
         made.st_gid != node->attr.st_gid))
        mode &= ~(mode_t)(S_ISUID | S_ISGID);
    if (!S_ISLNK(node->attr.st_mode) && set_mode(node, mode) < 0)
        node_lost(node, errno, "cannot set the mode");
    if (set_times(node) < 0)
        node_lost(node, errno, "cannot set the times");
}

/* None of these calls follows or replaces a name that exists. */
static int make_name(struct node *node)
{
    const mode_t private = S_IRUSR | S_IWUSR;
    int dir = node->parent->fd;
    char target[PATH_MAX];
    int rc;

    switch (node->attr.st_mode & S_IFMT) {
    case S_IFREG:
        node->fd =
            openat(dir, node->name, O_WRONLY | O_CREAT | O_EXCL | O_NOFOLLOW | O_CLOEXEC, private);
        return node->fd < 0 ? -errno : 0;
    case S_IFLNK:
        rc = fs_readlink(node->copy->fs, node->attr.st_ino, target, sizeof(target));
        return rc < 0 ? rc : symlinkat(target, dir, node->name) < 0 ? -errno : 0;
    case S_IFIFO:
    case S_IFSOCK:
    case S_IFCHR:
    case S_IFBLK:
        rc = mknodat(dir, node->name, (node->attr.st_mode & S_IFMT) | private, node->attr.st_rdev);
        return rc < 0 ? -errno : 0;
    default:
        return -EUCLEAN;
    }
}

bool node_copy(struct node *node)
{
    int rc = make_name(node);

    if (rc < 0) {
        node_lost(node, -rc, "cannot make the copy");
        return false;
    }
    if (node->fd >= 0)
        copy_data(node);
    node_copy_attributes(node);
    if (node->fd >= 0 && close(node->fd) < 0)
        node_lost(node, errno, "cannot write the copy");
    node->fd = -1;
    return true;
}
