/* Requests about an inode's attributes, extended or not. */
#include "fuse/control_dir.h"
#include "fuse/operations.h"
#include "fuse/setid.h"

#include <limits.h>
#include <sys/sysmacros.h>

#define TRUSTED_PREFIX "trusted."

double attributes_timeout(fuse_ino_t ino)
{
    return is_control_inode(ino) ? 0 : CACHE_SECONDS;
}

static void reply_attr(fuse_req_t request, int rc, const struct stat *attr)
{
    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_attr(request, attr, attributes_timeout(attr->st_ino));
}

static int describe(struct adapter *adapter, fuse_ino_t ino, struct fs_description *description)
{
    if (ino == FS_ROOT)
        *description = adapter_root(adapter);
    else if (is_control_inode(ino))
        *description = (struct fs_description){.attr = control_dir_attributes(adapter, ino)};
    else
        return fs_describe(adapter->fs, ino, description);
    return 0;
}

static void on_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct fs_description found;

    (void)info;
    reply_attr(request, describe(adapter_of(request), ino, &found), &found.attr);
}

static struct statx_timestamp timestamp(struct timespec time)
{
    return (struct statx_timestamp){.tv_sec = time.tv_sec, .tv_nsec = (uint32_t)time.tv_nsec};
}

int attributes_statx(struct adapter *adapter, fuse_ino_t ino, struct statx *status)
{
    struct fs_description found;
    const struct stat *attr = &found.attr;
    int rc = describe(adapter, ino, &found);

    *status = (struct statx){
        .stx_mask = STATX_BASIC_STATS | (found.btime.tv_sec != 0 ? STATX_BTIME : 0),
        .stx_blksize = (uint32_t)attr->st_blksize,
        .stx_nlink = (uint32_t)attr->st_nlink,
        .stx_uid = attr->st_uid,
        .stx_gid = attr->st_gid,
        .stx_mode = (uint16_t)attr->st_mode,
        .stx_ino = attr->st_ino,
        .stx_size = (uint64_t)attr->st_size,
        .stx_blocks = (uint64_t)attr->st_blocks,
        .stx_atime = timestamp(attr->st_atim),
        .stx_btime = timestamp(found.btime),
        .stx_ctime = timestamp(attr->st_ctim),
        .stx_mtime = timestamp(attr->st_mtim),
        .stx_rdev_major = major(attr->st_rdev),
        .stx_rdev_minor = minor(attr->st_rdev),
    };
    return rc;
}

#if LIBRARY_HAS_STATX
static void on_statx(fuse_req_t request, fuse_ino_t ino, int flags, int mask,
                     struct fuse_file_info *info)
{
    struct statx status;
    int rc = attributes_statx(adapter_of(request), ino, &status);

    (void)flags, (void)mask, (void)info;
    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_statx(request, 0, &status, attributes_timeout(ino));
}
#endif

static void on_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *attr, int to_set,
                       struct fuse_file_info *info)
{
    static const struct {
        int fuse;
        unsigned fs;
    } FIELDS[] = {
        {FUSE_SET_ATTR_MODE, FS_SET_MODE},
        {FUSE_SET_ATTR_UID, FS_SET_UID},
        {FUSE_SET_ATTR_GID, FS_SET_GID},
        {FUSE_SET_ATTR_SIZE, FS_SET_SIZE},
        {FUSE_SET_ATTR_ATIME | FUSE_SET_ATTR_ATIME_NOW, FS_SET_ATIME},
        {FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW, FS_SET_MTIME},
    };
    struct adapter *adapter = adapter_of(request);
    unsigned fields = 0;

    (void)info;
    if (is_control_inode(ino)) {
        *attr = control_dir_attributes(adapter, ino);
        reply_attr(request, control_dir_check_setattr(ino, to_set), attr);
        return;
    }
    for (size_t i = 0; i < COUNT_OF(FIELDS); i++)
        fields |= to_set & FIELDS[i].fuse ? FIELDS[i].fs : 0;
    if (to_set & FUSE_SET_ATTR_ATIME_NOW)
        attr->st_atim.tv_nsec = UTIME_NOW;
    if (to_set & FUSE_SET_ATTR_MTIME_NOW)
        attr->st_mtim.tv_nsec = UTIME_NOW;
    int rc = setid_add_to_setattr(request, ino, &fields);
    if (rc == 0)
        rc = fs_setattr(adapter->fs, ino, fields, attr);
    reply_attr(request, adapter_changed_inode(adapter, ino, rc), attr);
}

static void on_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char target[PATH_MAX];
    int rc = fs_readlink(adapter_of(request)->fs, ino, target, sizeof(target));

    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_readlink(request, target);
}

static void on_statfs(fuse_req_t request, fuse_ino_t ino)
{
    struct statvfs space;
    int rc = fs_statfs(adapter_of(request)->fs, &space);

    (void)ino;
    if (rc < 0)
        reply_status(request, rc);
    else
        fuse_reply_statfs(request, &space);
}

static void on_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    struct adapter *adapter = adapter_of(request);

    if (is_control_inode(ino)) {
        reply_status(request, -EPERM);
        return;
    }
    if (strcmp(name, ACCESS_ACL) == 0 && !setid_survives_acl(request, ino))
        flags |= FS_XATTR_CLEAR_SETGID;
    int rc = fs_setxattr(adapter->fs, ino, name, value, size, flags);
    reply_status(request, adapter_changed_inode(adapter, ino, rc));
}

static void on_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    struct adapter *adapter = adapter_of(request);
    int rc = is_control_inode(ino) ? -EPERM : fs_removexattr(adapter->fs, ino, name);

    reply_status(request, adapter_changed_inode(adapter, ino, rc));
}

/* A capacity of 0 asks for the length alone. */
static void reply_xattr(fuse_req_t request, const char *data, ssize_t length, size_t capacity)
{
    if (length < 0)
        reply_status(request, length);
    else if (capacity == 0)
        fuse_reply_xattr(request, (size_t)length);
    else if ((size_t)length > capacity)
        reply_status(request, -ERANGE);
    else
        fuse_reply_buf(request, data, (size_t)length);
}

static bool known_absent(struct adapter *adapter, fuse_ino_t ino, const char *name)
{
    if (ino != FS_ROOT || strcmp(name, ACCESS_ACL) != 0)
        return is_control_inode(ino);
    return adapter_root_lacks_acl(adapter);
}

static void on_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t capacity)
{
    struct adapter *adapter = adapter_of(request);
    char value[XATTR_SIZE_MAX];
    ssize_t length = -ENODATA;

    if (!known_absent(adapter, ino, name))
        length = fs_getxattr(adapter->fs, ino, name, value, MIN(capacity, sizeof(value)));
    reply_xattr(request, value, length, capacity);
}

/* The kernel guards the values of trusted attributes, but leaves their names to us. */
static ssize_t hide_trusted(char *names, size_t length)
{
    size_t kept = 0;

    for (size_t at = 0, size; at < length; at += size) {
        size = strlen(names + at) + 1;
        if (strncmp(names + at, TRUSTED_PREFIX, strlen(TRUSTED_PREFIX)) != 0) {
            memmove(names + kept, names + at, size);
            kept += size;
        }
    }
    return (ssize_t)kept;
}

static void on_listxattr(fuse_req_t request, fuse_ino_t ino, size_t capacity)
{
    char names[XATTR_LIST_MAX];
    ssize_t length = 0;

    if (!is_control_inode(ino))
        length = fs_listxattr(adapter_of(request)->fs, ino, names, sizeof(names));
    if (length > 0 && fuse_req_ctx(request)->uid != 0)
        length = hide_trusted(names, (size_t)length);
    reply_xattr(request, names, length == -ERANGE ? -E2BIG : length, capacity);
}

void attribute_operations(struct fuse_lowlevel_ops *operations)
{
    operations->getattr = on_getattr;
#if LIBRARY_HAS_STATX
    operations->statx = on_statx;
#endif
    operations->setattr = on_setattr;
    operations->readlink = on_readlink;
    operations->statfs = on_statfs;
    operations->setxattr = on_setxattr;
    operations->removexattr = on_removexattr;
    operations->getxattr = on_getxattr;
    operations->listxattr = on_listxattr;
}
