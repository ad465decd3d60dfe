/* What an inode's flags and mode ask of those who change it. Nothing here needs the lock. */
#ifndef MENDFS_FS_FLAGS_H
#define MENDFS_FS_FLAGS_H

#include "fs/context.h"

/* For adding a name to a directory, or bytes to the end of a file. */
static inline int flags_check_adding(const struct inode *inode)
{
    return inode->flags & FS_IMMUTABLE ? -EPERM : 0;
}

/* For any other change. */
static inline int flags_check_changing(const struct inode *inode)
{
    return inode->flags & FS_PROTECTING ? -EPERM : 0;
}

/* The size must count the file's run. */
static inline int flags_check_writing(const struct inode *inode, uint64_t offset)
{
    return offset < inode->size ? flags_check_changing(inode) : flags_check_adding(inode);
}

/* Whether each write to it calls for a look at the inode. A file that is not guarded is plain. */
static inline bool inode_is_guarded(const struct inode *inode)
{
    return S_ISREG(inode->mode) &&
           (inode->flags & FS_PROTECTING || inode->mode & (S_ISUID | S_ISGID));
}

#endif
