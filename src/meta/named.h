/* What a summary says of an inode, in one query: it is asked for every file that is written. */
#ifndef MENDFS_META_NAMED_H
#define MENDFS_META_NAMED_H

#include "meta/meta.h"

#include <limits.h>

struct named_inode {
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint32_t mtime_ns;
    int64_t mtime;
    uint64_t size;
    uint64_t stored;
    uint64_t directory;      /* 0 if it has no name */
    char name[NAME_MAX + 1]; /* the first, if it has several */
};

/* See meta.h for the rules. If it fails, all is 0. */
int named_inode_get(struct meta *meta, uint64_t id, struct named_inode *inode);

#endif
