/* A SQLite VFS whose one file is a `struct mirrors`. It has no journal, locks or syncs to offer. */
#ifndef MENDFS_META_VFS_H
#define MENDFS_META_VFS_H

#include "mirror/mirrors.h"

#include <sqlite3.h>

struct mirror_vfs {
    sqlite3_vfs base;
    char name[32];
};

/* Registers the VFS under `vfs->name`. Returns a SQLite result code. */
int mirror_vfs_register(struct mirror_vfs *vfs, struct mirrors *mirrors);

#endif
