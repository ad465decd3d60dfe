/*
 * A disk that misbehaves on demand: a FUSE view of a directory, with no cache of its own.
 *
 *   shim DIRECTORY FAULT-FILE MOUNTPOINT
 *
 * Every operation first reads the fault file, which holds nothing or one of these words:
 * hang, delay (reads take two seconds), fail (everything), fail-reads, fail-writes, fail-syncs.
 */
#define FUSE_USE_VERSION 312

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int backing;
static int fault_file;

static bool fault_is(const char *name)
{
    char text[32] = "";

    return pread(fault_file, text, sizeof(text) - 1, 0) > 0 && strcmp(text, name) == 0;
}

/* Whether the operation may go ahead, given the fault that would fail it. Sets errno if not. */
static bool allowed(const char *fault)
{
    while (fault_is("hang"))
        usleep(20000);
    bool failing = fault_is("fail") || fault_is(fault);
    errno = EIO;
    return !failing;
}

static int result(ssize_t rc)
{
    return rc < 0 ? -errno : (int)rc;
}

#define PASS(fault, call) result(allowed(fault) ? (call) : -1)

static const char *relative(const char *path)
{
    return path[1] ? path + 1 : ".";
}

static void *shim_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    (void)connection;
    config->entry_timeout = config->attr_timeout = config->negative_timeout = 0;
    config->use_ino = config->direct_io = config->hard_remove = config->nullpath_ok = 1;
    return NULL;
}

static int shim_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    if (file)
        return PASS("fail", fstat((int)file->fh, status));
    return PASS("fail", fstatat(backing, relative(path), status, 0));
}

static int shim_create(const char *path, mode_t mode, struct fuse_file_info *file)
{
    int fd = PASS(file->flags & O_CREAT ? "fail-writes" : "fail",
                  openat(backing, relative(path), file->flags & ~O_DIRECT, mode));

    file->fh = fd;
    return fd < 0 ? fd : 0;
}

static int shim_open(const char *path, struct fuse_file_info *file)
{
    return shim_create(path, 0, file);
}

static int shim_release(const char *path, struct fuse_file_info *file)
{
    (void)path;
    return result(close((int)file->fh));
}

static int shim_read(const char *path, char *data, size_t length, off_t offset,
                     struct fuse_file_info *file)
{
    (void)path;
    if (fault_is("delay"))
        sleep(2);
    return PASS("fail-reads", pread((int)file->fh, data, length, offset));
}

static int shim_write(const char *path, const char *data, size_t length, off_t offset,
                      struct fuse_file_info *file)
{
    (void)path;
    return PASS("fail-writes", pwrite((int)file->fh, data, length, offset));
}

static int shim_truncate(const char *path, off_t length, struct fuse_file_info *file)
{
    (void)path;
    return file ? PASS("fail-writes", ftruncate((int)file->fh, length)) : -ENOTSUP;
}

/* No test cuts this disk's power, so a sync has nothing to do but succeed or fail. */
static int shim_sync(const char *path, int data_only, struct fuse_file_info *file)
{
    (void)path, (void)data_only, (void)file;
    return PASS("fail-syncs", 0);
}

static int shim_readdir(const char *path, void *buffer, fuse_fill_dir_t fill, off_t offset,
                        struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    struct dirent **entries = NULL;
    int count = PASS("fail", scandirat((int)file->fh, ".", &entries, NULL, NULL));

    (void)path, (void)offset, (void)flags;
    for (int i = 0; entries && i < count; i++) {
        fill(buffer, entries[i]->d_name, &(struct stat){.st_ino = entries[i]->d_ino}, 0, 0);
        free(entries[i]);
    }
    free(entries);
    return count < 0 ? count : 0;
}

static int shim_mkdir(const char *path, mode_t mode)
{
    return PASS("fail-writes", mkdirat(backing, relative(path), mode));
}

static int shim_unlink(const char *path)
{
    return PASS("fail-writes", unlinkat(backing, relative(path), 0));
}

static int shim_rmdir(const char *path)
{
    return PASS("fail-writes", unlinkat(backing, relative(path), AT_REMOVEDIR));
}

static int shim_rename(const char *from, const char *to, unsigned flags)
{
    return PASS("fail-writes", renameat2(backing, relative(from), backing, relative(to), flags));
}

static int shim_statfs(const char *path, struct statvfs *space)
{
    (void)path;
    return PASS("fail", fstatvfs(backing, space));
}

static const struct fuse_operations operations = {
    .init = shim_init,
    .getattr = shim_getattr,
    .create = shim_create,
    .open = shim_open,
    .opendir = shim_open,
    .release = shim_release,
    .releasedir = shim_release,
    .read = shim_read,
    .write = shim_write,
    .truncate = shim_truncate,
    .fsync = shim_sync,
    .fsyncdir = shim_sync,
    .readdir = shim_readdir,
    .mkdir = shim_mkdir,
    .unlink = shim_unlink,
    .rmdir = shim_rmdir,
    .rename = shim_rename,
    .statfs = shim_statfs,
};

int main(int argc, char **argv)
{
    if (argc != 4 || (backing = open(argv[1], O_DIRECTORY)) < 0 ||
        (fault_file = open(argv[2], O_RDONLY | O_CREAT, 0600)) < 0) {
        fputs("usage: shim DIRECTORY FAULT-FILE MOUNTPOINT\n", stderr);
        return 2;
    }
    char *arguments[] = {argv[0], "-f", "-omax_threads=64", argv[3], NULL};
    return fuse_main(4, arguments, &operations, NULL);
}
