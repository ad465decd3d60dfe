#include "fs/acl.h"

#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>

#define ACL_MAX_BYTES 4096
#define HEADER_BYTES sizeof(struct posix_acl_xattr_header)
#define ENTRY_BYTES sizeof(struct posix_acl_xattr_entry)

/* The offsets of the permissions that stand for the owner, group and other bits of the mode. */
struct classes {
    size_t at[3];
    bool has_mask;
};

static unsigned shift_of(unsigned class)
{
    return 6 - 3 * class;
}

static int find_classes(const uint8_t *acl, size_t size, struct classes *classes)
{
    *classes = (struct classes){0};
    if (size < HEADER_BYTES || size > ACL_MAX_BYTES || (size - HEADER_BYTES) % ENTRY_BYTES != 0 ||
        load32(acl) != POSIX_ACL_XATTR_VERSION)
        return -EINVAL;
    for (size_t at = HEADER_BYTES; at < size; at += ENTRY_BYTES) {
        unsigned tag = load32(acl + at) & 0xffff;
        size_t permissions = at + offsetof(struct posix_acl_xattr_entry, e_perm);

        if (tag == ACL_USER_OBJ)
            classes->at[0] = permissions;
        else if (tag == ACL_MASK || (tag == ACL_GROUP_OBJ && !classes->has_mask))
            classes->at[1] = permissions;
        else if (tag == ACL_OTHER)
            classes->at[2] = permissions;
        classes->has_mask |= tag == ACL_MASK;
    }
    return classes->at[0] && classes->at[1] && classes->at[2] ? 0 : -EINVAL;
}

int acl_check(const void *value, size_t size, uint32_t *mode)
{
    const uint8_t *acl = value;
    struct classes classes;
    int rc = find_classes(acl, size, &classes);

    if (rc < 0 || !mode)
        return rc;
    *mode &= ~(uint32_t)ACCESSPERMS;
    for (unsigned i = 0; i < 3; i++)
        *mode |= (acl[classes.at[i]] & 7U) << shift_of(i);
    return !classes.has_mask;
}

/* Returns its size, or 0 if the inode has none. */
static ssize_t load(struct fs *fs, const struct inode *inode, const char *name,
                    uint8_t acl[ACL_MAX_BYTES], struct classes *classes)
{
    ssize_t size =
        inode->has_xattrs ? xattr_get(fs->meta, inode->id, name, acl, ACL_MAX_BYTES) : -ENOENT;

    if (size < 0)
        return size == -ENOENT ? 0 : size;
    return find_classes(acl, (size_t)size, classes) < 0 ? -EIO : size;
}

int acl_inherit(struct fs *fs, const struct inode *parent, struct inode *inode, mode_t umask)
{
    uint8_t acl[ACL_MAX_BYTES];
    struct classes classes;
    ssize_t size = load(fs, parent, ACL_DEFAULT, acl, &classes);

    if (size <= 0) {
        inode->mode &= ~(umask & ACCESSPERMS);
        return (int)size;
    }
    inode->has_xattrs = S_ISDIR(inode->mode) || classes.has_mask;
    if (S_ISDIR(inode->mode))
        xattr_put(fs->meta, inode->id, ACL_DEFAULT, acl, (size_t)size);
    for (unsigned i = 0; i < 3; i++)
        acl[classes.at[i]] &= (inode->mode >> shift_of(i)) & 7;
    if (acl_check(acl, (size_t)size, &inode->mode) == 0)
        xattr_put(fs->meta, inode->id, ACL_ACCESS, acl, (size_t)size);
    return 0;
}

int acl_follow_mode(struct fs *fs, const struct inode *inode)
{
    uint8_t acl[ACL_MAX_BYTES];
    struct classes classes;
    ssize_t size = load(fs, inode, ACL_ACCESS, acl, &classes);

    if (size <= 0)
        return (int)size;
    for (unsigned i = 0; i < 3; i++)
        acl[classes.at[i]] = (inode->mode >> shift_of(i)) & 7;
    xattr_put(fs->meta, inode->id, ACL_ACCESS, acl, (size_t)size);
    return 0;
}
