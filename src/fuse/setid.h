/* When a file loses its setuid and setgid bits, which the kernel leaves to us. The rules are
 * ext4's. */
#ifndef MENDFS_FUSE_SETID_H
#define MENDFS_FUSE_SETID_H

#include "fuse/adapter.h"

/* Adds to the `fields` of a SETATTR, which are fs_attr_fields, the bits that it must clear. */
int setid_add_to_setattr(fuse_req_t request, fuse_ino_t ino, unsigned *fields);
/* Call before changing a file's data, other than for a mapping. */
int setid_clear_for_write(fuse_req_t request, fuse_ino_t ino, const struct fs_file *file);
/* Whether the caller may set the inode's ACL and keep its setgid bit. */
bool setid_survives_acl(fuse_req_t request, fuse_ino_t ino);

#endif
