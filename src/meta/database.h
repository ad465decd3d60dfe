/*
 * A database that SQLite has open with our settings, for the files of this layer only. Not locked.
 */
#ifndef MENDFS_META_DATABASE_H
#define MENDFS_META_DATABASE_H

#include "meta/vfs.h"

struct database {
    struct mirror_vfs vfs;
    sqlite3 *sqlite;
    struct map statements; /* by the address of their text */
};

/*
 * The one on the mirrors, or with NULL a new draft, where triggers do not fire. Makes the schema,
 * or upgrades it. Returns a SQLite result code; it must be closed even if it fails.
 */
int database_open(struct mirrors *mirrors, struct database **database);
/* Accepts NULL. */
void database_close(struct database *database);
/* Between transactions. Writes again each page that SQLite has cached and the mirrors have lost. */
void database_rescue_cached(struct database *database);

#endif
