/* Requests about open files. */
#include "fuse/chattr.h"
#include "fuse/control_dir.h"
#include "fuse/operations.h"
#include "fuse/setid.h"

#include <fcntl.h>

/* The reply has 32 bits, and the caller may have only 31. */
#define MAX_CLONE_BYTES (2 * GIB - MIB)

static void on_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    int rc = is_control_inode(ino) ? control_dir_open(request, ino, info)
                                   : open_regular_file(request, ino, info);

    if (rc < 0)
        reply_status(request, rc);
    else if (fuse_reply_open(request, info) != 0)
        open_file_put(adapter, open_file_of(info));
}

static void on_release(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    open_file_put(adapter_of(request), open_file_of(info));
    reply_status(request, 0);
}

static void reply_parts(void *request, const struct iovec *parts, size_t count)
{
    fuse_reply_iov(request, parts, (int)count);
}

static void on_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    struct open_file *opened = open_file_of(info);
    int rc = 0;

    /* Once the kernel has the reply it may release the handle, while this thread still uses it. */
    opened->references++;
    if (is_control_inode(ino))
        control_dir_read(request, opened, size, (uint64_t)offset);
    else
        rc = fs_read_parts(opened->file, (uint64_t)offset, size, reply_parts, request);
    open_file_put(adapter, opened);
    if (rc < 0)
        reply_status(request, rc);
}

static ssize_t write_file(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                          uint64_t offset, const struct fuse_file_info *info)
{
    struct open_file *opened = open_file_of(info);

    if (is_control_inode(ino))
        return control_dir_write(adapter_of(request), opened, data, size);
    if (info->writepage)
        return chattr_write_mapped(adapter_of(request), ino, opened, data, size, offset);
    int rc = setid_clear_for_write(request, ino, opened->file);
    return rc < 0 ? rc : fs_write(opened->file, data, size, offset);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *info)
{
    ssize_t written = write_file(request, ino, data, size, (uint64_t)offset, info);

    if (written < 0)
        reply_status(request, written);
    else
        fuse_reply_write(request, (size_t)written);
}

static void on_fsync(fuse_req_t request, fuse_ino_t ino, int data_only, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    /* One commit follows the writeback of all the files. */
    bool skip = is_control_inode(ino) || fs_is_in_snapshot(ino) ||
                writeback_is_caller(adapter->writeback, fuse_req_ctx(request)->pid);

    (void)data_only;
    (void)info;
    reply_status(request, skip ? 0 : fs_sync(adapter->fs));
}

static void on_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    int rc = -EOPNOTSUPP;

    if (!is_control_inode(ino))
        rc = setid_clear_for_write(request, ino, open_file_of(info)->file);
    if (rc == 0)
        rc = fs_allocate(open_file_of(info)->file, mode, (uint64_t)offset, (uint64_t)length);
    reply_status(request, adapter_changed_inode(adapter_of(request), ino, rc));
}

/* The kernel follows this with no fsync, whatever the flags of the file or the mount. */
static void on_copy_file_range(fuse_req_t request, fuse_ino_t from_ino, off_t from_offset,
                               struct fuse_file_info *from, fuse_ino_t to_ino, off_t to_offset,
                               struct fuse_file_info *to, size_t length, int flags)
{
    struct adapter *adapter = adapter_of(request);
    ssize_t copied = flags ? -EINVAL : -EOPNOTSUPP;

    if (!flags && !is_control_inode(from_ino) && !is_control_inode(to_ino))
        copied = setid_clear_for_write(request, to_ino, open_file_of(to)->file);
    if (copied == 0)
        copied = fs_clone(open_file_of(from)->file, (uint64_t)from_offset, open_file_of(to)->file,
                          (uint64_t)to_offset, MIN(length, MAX_CLONE_BYTES));
    int rc = adapter_changed_inode(adapter, to_ino, (int)MIN(copied, 0));
    if (rc == 0 && open_file_of(to)->syncs)
        rc = fs_sync(adapter->fs);
    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_write(request, (size_t)copied);
}

static void on_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *data, size_t size,
                     size_t out_size)
{
    (void)argument, (void)out_size;
    if (is_control_inode(ino))
        control_dir_ioctl(request, ino, command, info, data, size);
    else
        chattr_ioctl(request, ino, command, flags, data, size);
}

static void on_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    int64_t found = -ENXIO;

    if (is_control_inode(ino))
        found = -EINVAL;
    else if (offset >= 0)
        found = fs_seek(open_file_of(info)->file, (uint64_t)offset, whence);
    if (found < 0)
        reply_status(request, (ssize_t)found);
    else
        fuse_reply_lseek(request, found);
}

void file_operations(struct fuse_lowlevel_ops *operations)
{
    operations->open = on_open;
    operations->release = on_release;
    operations->read = on_read;
    operations->write = on_write;
    operations->fsync = on_fsync;
    operations->fsyncdir = on_fsync;
    operations->fallocate = on_fallocate;
    operations->copy_file_range = on_copy_file_range;
    operations->ioctl = on_ioctl;
    operations->lseek = on_lseek;
}
