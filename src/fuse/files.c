/* Requests about open files. */
#include "fuse/control_dir.h"
#include "fuse/operations.h"

#include <fcntl.h>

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
    if (is_control_inode(ino)) {
        size_t start = MIN((uint64_t)offset, opened->length);

        fuse_reply_buf(request, opened->text + start, MIN(size, opened->length - start));
    } else {
        rc = fs_read_parts(opened->file, (uint64_t)offset, size, reply_parts, request);
    }
    open_file_put(adapter, opened);
    if (rc < 0)
        reply_status(request, rc);
}

static void on_write(fuse_req_t request, fuse_ino_t ino, const char *data, size_t size,
                     off_t offset, struct fuse_file_info *info)
{
    struct open_file *opened = open_file_of(info);
    ssize_t written = is_control_inode(ino)
                          ? control_dir_write(adapter_of(request), opened, data, size)
                          : fs_write(opened->file, data, size, (uint64_t)offset);

    if (written < 0)
        reply_status(request, written);
    else
        fuse_reply_write(request, (size_t)written);
}

static void on_fsync(fuse_req_t request, fuse_ino_t ino, int data_only, struct fuse_file_info *info)
{
    struct adapter *adapter = adapter_of(request);
    /* One commit follows the writeback of all the files. */
    bool skip = is_control_inode(ino) ||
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
        rc = fs_allocate(open_file_of(info)->file, mode, (uint64_t)offset, (uint64_t)length);
    reply_status(request, adapter_changed_inode(adapter_of(request), ino, rc));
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
    operations->lseek = on_lseek;
}
