/*
 * What the parts of the filesystem have in common. In this layer a function needs the metadata
 * lock unless it says otherwise, or is one of those in fs.h and admin.h.
 */
#ifndef MENDFS_FS_CONTEXT_H
#define MENDFS_FS_CONTEXT_H

#include "fs/admin.h"
#include "meta/extents.h"
#include "meta/inodes.h"

/* Fixed once attached, but for the count. */
struct fs {
    struct store *store;
    const struct pool_options *options;
    struct meta *meta;
    struct pager *pager;

    struct nodes *nodes;     /* private to node.c */
    struct commits *commits; /* to commit.c */
    struct orphans *orphans; /* to orphan.c */
    struct merging *merging; /* to clean.c */
    struct purging *purging; /* to purge.c */
    struct written *written; /* to defragment.c */
    struct lock clean_lock;  /* lets one thread at a time clean */

    _Atomic uint64_t guardings; /* rises, under the lock, whenever a file may have become guarded */

    void (*unblock)(void *context);
    void *unblock_context;
};

#endif
