/*
 * A SQLite VFS whose one file is a `struct mirrors`, or a draft of a database that is only in
 * memory. It has no journal, locks or syncs to offer.
 */
#ifndef MENDFS_META_VFS_H
#define MENDFS_META_VFS_H

#include "mirror/mirrors.h"

#include <sqlite3.h>

struct mirror_vfs {
    sqlite3_vfs base;
    char name[32];
    struct mirrors *mirrors; /* NULL for a draft */
    struct map draft;        /* a set of pages */
    uint32_t draft_pages;
    bool refuses_reads;
    bool may_miss; /* a read fails rather than wait for a disk, and sets `missed_page` */
    /* For its user to clear. */
    bool met_lost_page;
    uint32_t missed_page;
};

/* Registers the VFS, which must be all zeros, under `vfs->name`. Returns a SQLite result code. */
int mirror_vfs_register(struct mirror_vfs *vfs, struct mirrors *mirrors);
void mirror_vfs_unregister(struct mirror_vfs *vfs);
uint64_t mirror_vfs_size(const struct mirror_vfs *vfs);
/* Empties a draft into a pager, in place of all that it held. */
void mirror_vfs_move_draft(struct mirror_vfs *vfs, struct pager *pager);

#endif
