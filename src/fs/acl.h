/* POSIX ACLs. The kernel enforces them; we keep them, and keep the mode in step with them. */
#ifndef MENDFS_FS_ACL_H
#define MENDFS_FS_ACL_H

#include "fs/context.h"

#define ACL_ACCESS "system.posix_acl_access"
#define ACL_DEFAULT "system.posix_acl_default"

/* Gives a new inode its parent's default ACL, or else applies the umask. */
int acl_inherit(struct fs *fs, const struct inode *parent, struct inode *inode, mode_t umask);
/* Brings the access ACL into line with a changed mode. */
int acl_follow_mode(struct fs *fs, const struct inode *inode);
/* Checks an ACL. With `mode`, sets its permission bits; returns whether they say it all. */
int acl_check(const void *value, size_t size, uint32_t *mode);

#endif
