/* Extended attributes. */
#include "fs/acl.h"
#include "fs/change.h"
#include "fs/flags.h"
#include "fs/node.h"
#include "fs/room.h"

#include <limits.h>
#include <sys/xattr.h>

#define CAPABILITY "security.capability"

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS) == 0 || strcmp(name, ACL_DEFAULT) == 0;
}

static int check_name(const char *name)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};

    if (strlen(name) > XATTR_NAME_MAX)
        return -ERANGE;
    for (size_t i = 0; i < COUNT_OF(spaces); i++) {
        if (strncmp(name, spaces[i], strlen(spaces[i])) == 0)
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    }
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

static int check_room(struct fs *fs, uint64_t ino, const char *name, int flags)
{
    bool exists = xattr_get(fs->meta, ino, name, NULL, 0) >= 0;

    if (exists)
        return flags & XATTR_CREATE ? -EEXIST : 0;
    if (flags & XATTR_REPLACE)
        return -ENODATA;
    /* Beyond this, the names could never be listed. */
    return xattr_list(fs->meta, ino, NULL, 0) + (ssize_t)strlen(name) < XATTR_LIST_MAX ? 0
                                                                                       : -ENOSPC;
}

/* Returns whether the mode says all that the attribute does. */
static int apply_acl(struct inode *inode, const char *name, const void *value, size_t size,
                     int flags)
{
    if (strcmp(name, ACL_DEFAULT) == 0)
        return S_ISDIR(inode->mode) ? acl_check(value, size, NULL) : -EACCES;
    if (flags & FS_XATTR_CLEAR_SETGID)
        inode->mode &= ~(uint32_t)S_ISGID;
    return acl_check(value, size, &inode->mode);
}

static int get_changeable(struct fs *fs, uint64_t ino, struct inode *inode)
{
    int rc = inode_get(fs->meta, ino, inode);

    return rc < 0 ? rc : flags_check_changing(inode);
}

static int set_xattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t size,
                     int flags)
{
    struct inode inode;
    int rc = get_changeable(fs, ino, &inode);

    if (rc == 0)
        rc = check_room(fs, ino, name, flags);
    if (rc == 0 && is_acl(name))
        rc = apply_acl(&inode, name, value, size, flags);
    if (rc < 0)
        return meta_end_and_unlock(fs->meta, rc);

    if (rc == 0)
        xattr_put(fs->meta, ino, name, value, size);
    else
        xattr_delete(fs->meta, ino, name);
    inode.has_xattrs |= rc == 0;
    inode_note_change(fs, &inode);
    inode_update(fs->meta, &inode);
    node_set_lacks_capability(fs, ino, false);
    return meta_end_and_unlock(fs->meta, 0);
}

int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t size,
                int flags)
{
    int rc = size > XATTR_SIZE_MAX ? -E2BIG : check_name(name);

    if (rc < 0)
        return rc;
    if (slot_of(ino) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin_with_room(fs, CLAIM_NAMES, 0),
                             set_xattr(fs, ino, name, value, size, flags));
}

/* Unlocks, and answers as the system calls do. */
static ssize_t reply_size(struct fs *fs, ssize_t size, size_t capacity)
{
    int rc = meta_end_and_unlock(fs->meta, (int)MIN(size, 0));

    if (rc < 0)
        return rc == -ENOENT ? -ENODATA : rc;
    return capacity > 0 && (size_t)size > capacity ? -ERANGE : size;
}

ssize_t fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t capacity)
{
    bool is_capability = strcmp(name, CAPABILITY) == 0;

    meta_lock_to_look(fs->meta);
    ssize_t size = is_capability && node_lacks_capability(fs, ino)
                       ? -ENOENT
                       : PAST_SLOW_PAGES(fs->meta, xattr_get(fs->meta, ino, name, value, capacity));
    if (is_capability)
        node_set_lacks_capability(fs, ino, size == -ENOENT);
    return reply_size(fs, size, capacity);
}

ssize_t fs_listxattr(struct fs *fs, uint64_t ino, char *names, size_t capacity)
{
    meta_lock_to_look(fs->meta);
    ssize_t size = PAST_SLOW_PAGES(fs->meta, xattr_list(fs->meta, ino, names, capacity));
    return reply_size(fs, size, capacity);
}

static int remove_xattr(struct fs *fs, uint64_t ino, const char *name)
{
    struct inode inode;
    int rc = get_changeable(fs, ino, &inode);

    if (rc == 0 && xattr_delete(fs->meta, ino, name)) {
        inode_note_change(fs, &inode);
        inode_update(fs->meta, &inode);
    } else if (rc == 0 && !is_acl(name)) {
        rc = -ENODATA;
    }
    return meta_end_and_unlock(fs->meta, rc);
}

int fs_removexattr(struct fs *fs, uint64_t ino, const char *name)
{
    if (slot_of(ino) != 0)
        return -EROFS;
    return CHANGE_PAST_PAGES(fs, change_begin(fs), remove_xattr(fs, ino, name));
}
