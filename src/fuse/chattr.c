#include "fuse/chattr.h"

#include <linux/fs.h>
#include <linux/fuse.h>

/* Linux 5.13 began to check who sets flags, and 5.14 is the first to say so by its version. */
#define CHECKING_PROTOCOL 34

/* The numbers that a 64-bit kernel uses, whatever this program's word size. */
#define GET_FLAGS_64 _IOR('f', 1, uint64_t)
#define SET_FLAGS_64 _IOW('f', 2, uint64_t)

/* Each flag has a second number, in struct fsxattr. */
static const struct {
    uint32_t own;
    uint32_t extended;
} FLAGS[] = {
    {FS_IMMUTABLE, FS_XFLAG_IMMUTABLE},
    {FS_APPEND_ONLY, FS_XFLAG_APPEND},
    {FS_NO_DUMP, FS_XFLAG_NODUMP},
    {FS_NO_ATIME, FS_XFLAG_NOATIME},
};

static void get_flags(fuse_req_t request, fuse_ino_t ino, bool extended)
{
    struct fs_description found;
    struct fsxattr reply = {0};
    int rc = fs_describe(adapter_of(request)->fs, ino, &found);

    for (size_t i = 0; i < COUNT_OF(FLAGS); i++)
        reply.fsx_xflags |= found.flags & FLAGS[i].own ? FLAGS[i].extended : 0;
    if (rc < 0)
        reply_status(request, rc);
    else if (extended)
        fuse_reply_ioctl(request, 0, &reply, sizeof(reply));
    else
        fuse_reply_ioctl(request, 0, &found.flags, sizeof(found.flags));
}

static int parse_flags(const void *data, size_t size, bool extended, uint32_t *flags)
{
    struct fsxattr asked = {0};

    if (size < (extended ? sizeof(asked) : sizeof(*flags)))
        return -EINVAL;
    if (!extended) {
        memcpy(flags, data, sizeof(*flags));
        return 0;
    }
    memcpy(&asked, data, sizeof(asked));
    for (size_t i = 0; i < COUNT_OF(FLAGS); i++) {
        *flags |= asked.fsx_xflags & FLAGS[i].extended ? FLAGS[i].own : 0;
        asked.fsx_xflags &= ~FLAGS[i].extended;
    }
    return asked.fsx_xflags || asked.fsx_extsize || asked.fsx_projid || asked.fsx_cowextsize
               ? -EOPNOTSUPP
               : 0;
}

/*
 * Earlier stores to a mapping must not be lost. The kernel cannot be made to hand them over until
 * it has the reply, since it holds the inode's lock; so they are still accepted for that moment.
 */
static void set_flags(fuse_req_t request, fuse_ino_t ino, const void *data, size_t size,
                      bool extended)
{
    struct adapter *adapter = adapter_of(request);
    struct fs_description before = {0};
    uint32_t flags = 0;
    int rc = parse_flags(data, size, extended, &flags);

    if (adapter->kernel_protocol < CHECKING_PROTOCOL && fuse_req_ctx(request)->uid != 0)
        rc = -EPERM;
    if (rc == 0)
        rc = fs_describe(adapter->fs, ino, &before);
    bool drains = rc == 0 && flags & FS_PROTECTING && !(before.flags & FS_PROTECTING) &&
                  adapter_set_draining(adapter, ino, true);
    if (rc == 0)
        rc = adapter_changed_inode(adapter, ino, fs_set_flags(adapter->fs, ino, flags));
    if (rc == 0)
        rc = adapter_expire_attributes(adapter, ino);
    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_ioctl(request, 0, NULL, 0);
    if (drains) {
        rc = adapter_write_back(adapter);
        if (rc < 0)
            log_line(LOG_ERR, "cannot save the pages of a mapped file: %s", strerror(-rc));
        adapter_set_draining(adapter, ino, false);
    }
}

/* The kernel checks only the command of its own word size, and passes the other on from anyone. */
void chattr_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command, unsigned flags,
                  const void *data, size_t size)
{
    bool narrow = flags & FUSE_IOCTL_32BIT;

    if (command == FS_IOC_FSGETXATTR || command == (narrow ? FS_IOC32_GETFLAGS : GET_FLAGS_64))
        get_flags(request, ino, command == FS_IOC_FSGETXATTR);
    else if (command == FS_IOC_FSSETXATTR || command == (narrow ? FS_IOC32_SETFLAGS : SET_FLAGS_64))
        set_flags(request, ino, data, size, command == FS_IOC_FSSETXATTR);
    else
        reply_status(request, -ENOTTY);
}

ssize_t chattr_write_mapped(struct adapter *adapter, fuse_ino_t ino, struct open_file *opened,
                            const void *data, size_t size, uint64_t offset)
{
    ssize_t written = fs_write(opened->file, data, size, offset);

    if (written == -EPERM && opened->is_draining)
        return fs_write_late(opened->file, data, size, offset);
    if (written == -EPERM)
        adapter_distrust_cache(adapter, ino);
    return written;
}
