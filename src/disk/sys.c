#include "disk/sys.h"

#include <dirent.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/vfs.h>
#include <unistd.h>

#define EXT4_EXTENTS_IN_INODE 4

static int result(int returned)
{
    return returned < 0 ? -errno : returned;
}

/* Some filesystems take O_DIRECT at open and refuse it later. Returns whether to try again. */
static bool should_retry(int fd)
{
    int error = errno;
    int flags = error == EINVAL ? fcntl(fd, F_GETFL) : 0;
    bool retry = error == EINTR ||
                 (flags > 0 && (flags & O_DIRECT) && fcntl(fd, F_SETFL, flags & ~O_DIRECT) == 0);

    errno = error;
    return retry;
}

static bool is_of_kind(int fd, uint32_t magic)
{
    struct statfs kind;

    return fstatfs(fd, &kind) == 0 && (uint32_t)kind.f_type == magic;
}

int sys_open(int dir, const char *name, int flags)
{
    int plain = (flags & ~O_DIRECT) | O_CLOEXEC;
    int fd = result(TEMP_FAILURE_RETRY(openat(dir, name, plain, 0600)));

    if (fd < 0 || !(flags & O_DIRECT))
        return fd;
    /*
     * FUSE hands O_DIRECT to a server that may fail on it, in ways that look like a bad disk.
     * Without it, readahead would fetch the very rows that a repair skips.
     */
    if (is_of_kind(fd, FUSE_SUPER_MAGIC) || fcntl(fd, F_SETFL, O_DIRECT) < 0)
        (void)posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    return fd;
}

void sys_close(int fd)
{
    /* Whatever matters has been synced, so a failure here loses nothing. */
    (void)close(fd);
}

int sys_read(int fd, void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t count = pread(fd, (uint8_t *)data + done, length - done, (off_t)(offset + done));

        if (count == 0)
            return -ENODATA;
        if (count > 0)
            done += (size_t)count;
        else if (!should_retry(fd))
            return -errno;
    }
    return 0;
}

/* XFS leaves a read that needs metadata to another thread. ext4 needs none beyond a whole inode. */
bool sys_can_give_up_on(int fd)
{
    struct fiemap map = {.fm_length = FIEMAP_MAX_OFFSET};
    int flags = 0;

    if (!is_of_kind(fd, EXT4_SUPER_MAGIC))
        return is_of_kind(fd, XFS_SUPER_MAGIC);
    return ioctl(fd, FS_IOC_GETFLAGS, &flags) == 0 && (flags & FS_EXTENT_FL) &&
           ioctl(fd, FS_IOC_FIEMAP, &map) == 0 && map.fm_mapped_extents <= EXT4_EXTENTS_IN_INODE;
}

int sys_write(int fd, const void *data, size_t length, uint64_t offset)
{
    for (size_t done = 0; done < length;) {
        ssize_t count =
            pwrite(fd, (const uint8_t *)data + done, length - done, (off_t)(offset + done));

        if (count == 0)
            return -ENOSPC;
        if (count > 0)
            done += (size_t)count;
        else if (!should_retry(fd))
            return -errno;
    }
    return 0;
}

int sys_truncate(int fd, uint64_t length)
{
    return result(TEMP_FAILURE_RETRY(ftruncate(fd, (off_t)length)));
}

int sys_allocate(int fd, uint64_t offset, uint64_t length)
{
    return result(TEMP_FAILURE_RETRY(fallocate(fd, 0, (off_t)offset, (off_t)length)));
}

bool sys_overwrite_in_place(int fd)
{
    int flags = 0;

    if (!is_of_kind(fd, BTRFS_SUPER_MAGIC) || ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0 ||
        (flags & FS_NOCOW_FL))
        return true;
    /* For a file with data btrfs accepts the flag, and does not set it. */
    flags |= FS_NOCOW_FL;
    return ioctl(fd, FS_IOC_SETFLAGS, &flags) < 0 || ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0 ||
           (flags & FS_NOCOW_FL);
}

int sys_sync(int fd)
{
    return result(TEMP_FAILURE_RETRY(fdatasync(fd)));
}

int sys_sync_dir(int dir, const char *name)
{
    int fd = sys_open(dir, name, O_RDONLY | O_DIRECTORY);

    if (fd < 0)
        return fd;
    int rc = result(TEMP_FAILURE_RETRY(fsync(fd)));
    sys_close(fd);
    /* Network filesystems that cannot sync a directory make names durable as they go. */
    return rc == -EINVAL ? 0 : rc;
}

int sys_mkdir(int dir, const char *name)
{
    return result(mkdirat(dir, name, 0700));
}

int sys_rename(int dir, const char *from, const char *to)
{
    return result(renameat(dir, from, dir, to));
}

int sys_remove(int dir, const char *name)
{
    int rc = result(unlinkat(dir, name, 0));

    return rc == -EISDIR ? result(unlinkat(dir, name, AT_REMOVEDIR)) : rc;
}

int sys_stat(int dir, const char *name, struct stat *status)
{
    return result(fstatat(dir, name, status, AT_EMPTY_PATH));
}

int sys_list(int dir, const char *name, int (*visit)(void *context, const char *name),
             void *context)
{
    int fd = sys_open(dir, name, O_RDONLY | O_DIRECTORY);

    if (fd < 0)
        return fd;
    DIR *stream = fdopendir(fd);
    int rc = stream ? 0 : -errno;
    if (!stream) {
        sys_close(fd);
        return rc;
    }
    while (rc == 0) {
        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (!entry) {
            rc = -errno;
            break;
        }
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            rc = visit(context, entry->d_name);
    }
    (void)closedir(stream);
    return rc;
}

int sys_lock(int fd, enum sys_lock lock)
{
    static const int operations[] = {
        [SYS_UNLOCK] = LOCK_UN, [SYS_LOCK_SHARED] = LOCK_SH, [SYS_LOCK_EXCLUSIVE] = LOCK_EX};
    int rc = result(flock(fd, operations[lock] | LOCK_NB));

    /* A filesystem without locks cannot be guarded; the pool's other disks still are. */
    return rc == -EWOULDBLOCK ? rc : 0;
}
