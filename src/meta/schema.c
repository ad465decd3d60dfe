/*
 * The tables. docs/format.md explains each column.
 *
 * A new database is made as one of format 1, and then upgraded. So every tree has its root on the
 * same page in all of them, and can be found when the list of trees is lost.
 */
#include "meta/meta.h"

static const char FIRST_SCHEMA[] =
    "PRAGMA auto_vacuum = INCREMENTAL;\n"

    "CREATE TABLE setting (name TEXT PRIMARY KEY, value) WITHOUT ROWID;\n"

    "CREATE TABLE inode (id INTEGER PRIMARY KEY, mode INT, uid INT, gid INT, links INT,\n"
    "  device INT, size INT, stored INT, parent INT, has_xattrs INT,\n"
    "  atime INT, atime_ns INT, mtime INT, mtime_ns INT, ctime INT, ctime_ns INT, target BLOB);\n"
    "CREATE INDEX inode_orphans ON inode (id) WHERE links = 0;\n"

    "CREATE TABLE entry (parent INT, name BLOB, inode INT, cookie INT,\n"
    "  PRIMARY KEY (parent, name)) WITHOUT ROWID;\n"
    "CREATE INDEX entry_order ON entry (parent, cookie, inode);\n"
    "CREATE INDEX entry_of_inode ON entry (inode);\n"

    "CREATE TABLE xattr (inode INT, name BLOB, value BLOB,\n"
    "  PRIMARY KEY (inode, name)) WITHOUT ROWID;\n"

    "CREATE TABLE extent (inode INT, start INT, length INT, stripe INT, position INT,\n"
    "  PRIMARY KEY (inode, start)) WITHOUT ROWID;\n"
    "CREATE INDEX extent_of_stripe ON extent (stripe, position);\n"

    "CREATE TABLE stripe (id INTEGER PRIMARY KEY, live INT DEFAULT 0, size INT DEFAULT 0,\n"
    "  short INT DEFAULT 0, code INT, digits INT, row_size INT);\n"
    "CREATE INDEX stripe_slack ON stripe (live, size, short)\n"
    "  WHERE size > 0 AND (short OR live < size - size / 64);\n"

    "CREATE TABLE chunk (stripe INT, position INT, disk INT, state INT, checksum INT,\n"
    "  PRIMARY KEY (stripe, position)) WITHOUT ROWID;\n"
    "CREATE INDEX chunk_of_disk ON chunk (disk, stripe);\n"
    "CREATE INDEX chunk_unwell ON chunk (stripe) WHERE state != 0;\n"

    "CREATE TABLE tail (position INTEGER PRIMARY KEY, stripe INT, data BLOB);\n"

    "CREATE TABLE damage (stripe INT, position INT, length INT,\n"
    "  PRIMARY KEY (stripe, position)) WITHOUT ROWID;\n";

// clang-format off
/* Triggers keep the accounts right whatever changes the extents. `also` is one more statement. */
#define COUNT_LENGTHS(table, also)                                                     \
    "DROP TRIGGER IF EXISTS " table "_added;\n"                                        \
    "DROP TRIGGER IF EXISTS " table "_resized;\n"                                      \
    "DROP TRIGGER IF EXISTS " table "_removed;\n"                                      \
    "CREATE TRIGGER " table "_added AFTER INSERT ON " table " BEGIN\n"                 \
    "  INSERT INTO stripe (id, live) VALUES (new.stripe, new.length)\n"                \
    "    ON CONFLICT DO UPDATE " ADD_LIVE("new.length") ";\n"                          \
    also("new.length")                                                                 \
    "END;\n"                                                                           \
    "CREATE TRIGGER " table "_resized AFTER UPDATE OF length ON " table " BEGIN\n"     \
    "  UPDATE stripe " ADD_LIVE("new.length - old.length") " WHERE id = new.stripe;\n" \
    also("new.length - old.length")                                                    \
    "END;\n"                                                                           \
    "CREATE TRIGGER " table "_removed AFTER DELETE ON " table " BEGIN\n"               \
    "  UPDATE stripe " ADD_LIVE("-old.length") " WHERE id = old.stripe;\n"             \
    also("-old.length")                                                                \
    "END;\n"
#define ADD_LIVE(bytes) "SET live = live + " bytes ", sharing = iif(sharing, 2, 0)"
#define ADD_SNAPSHOT_BYTES(bytes) \
    "  UPDATE setting SET value = value + " bytes " WHERE name = 'snapshot_bytes';\n"
#define NOTHING(bytes) ""

/* Adding a column rewrites no row, so only the table of stripes is read. */
static const char UPGRADE[] =
    "BEGIN;\n"
    "ALTER TABLE inode ADD flags INT DEFAULT 0;\n"
    "ALTER TABLE inode ADD btime INT DEFAULT 0;\n"
    "ALTER TABLE inode ADD btime_ns INT DEFAULT 0;\n"
    "ALTER TABLE inode ADD born INT DEFAULT 0;\n"
    "ALTER TABLE entry ADD born INT DEFAULT 0;\n"
    "ALTER TABLE xattr ADD born INT DEFAULT 0;\n"
    "ALTER TABLE extent ADD born INT DEFAULT 0;\n"

    "ALTER TABLE stripe ADD sharing INT DEFAULT 0;\n"
    "ALTER TABLE stripe ADD covered INT DEFAULT 0;\n"
    "ALTER TABLE stripe ADD overlap INT DEFAULT 0;\n"
    "ALTER TABLE stripe ADD used INT AS (iif(covered, min(live, covered), live));\n"
    /* The new index takes over the root page of the old. */
    "CREATE INDEX stripe_with_slack ON stripe (used, size, short)\n"
    "  WHERE size > 0 AND (short OR used < size - size / 64);\n"
    "DROP INDEX stripe_slack;\n"
    "CREATE INDEX stripe_uncounted ON stripe (id) WHERE sharing >= 2;\n"

    /* The first index of this table, of old_entry and of old_extent is a whole second copy. */
    "CREATE TABLE snapshot (id INT PRIMARY KEY, name BLOB, created INT, slot INT, first_id INT,\n"
    "  state INT, mended INT) WITHOUT ROWID;\n"
    "CREATE INDEX snapshot_by_name ON snapshot (state, name, created, slot, first_id, mended);\n"
    "CREATE INDEX snapshot_by_slot ON snapshot (slot);\n"

    "CREATE TABLE old_inode (id INT, mode INT, uid INT, gid INT, links INT,\n"
    "  device INT, size INT, stored INT, parent INT, has_xattrs INT,\n"
    "  atime INT, atime_ns INT, mtime INT, mtime_ns INT, ctime INT, ctime_ns INT, target BLOB,\n"
    "  flags INT, btime INT, btime_ns INT, born INT, died INT,\n"
    "  PRIMARY KEY (id, died)) WITHOUT ROWID;\n"
    "CREATE INDEX old_inode_by_death ON old_inode (died, born);\n"

    "CREATE TABLE old_entry (parent INT, name BLOB, inode INT, cookie INT, born INT, died INT,\n"
    "  PRIMARY KEY (parent, name, died)) WITHOUT ROWID;\n"
    "CREATE INDEX old_entry_order ON old_entry (parent, cookie, inode, born);\n"
    "CREATE INDEX old_entry_of_inode ON old_entry (inode);\n"
    "CREATE INDEX old_entry_by_death ON old_entry (died, born);\n"

    "CREATE TABLE old_xattr (inode INT, name BLOB, value BLOB, born INT, died INT,\n"
    "  PRIMARY KEY (inode, name, died)) WITHOUT ROWID;\n"
    "CREATE INDEX old_xattr_by_death ON old_xattr (died, born);\n"

    "CREATE TABLE old_extent (inode INT, start INT, length INT, stripe INT, position INT,\n"
    "  born INT, died INT, PRIMARY KEY (inode, start, died)) WITHOUT ROWID;\n"
    "CREATE INDEX old_extent_of_stripe\n"
    "  ON old_extent (stripe, position, inode, start, died, length, born);\n"
    "CREATE INDEX old_extent_by_death ON old_extent (died, born);\n"

    "INSERT INTO setting VALUES ('snapshot_bytes', 0);\n"
    COUNT_LENGTHS("extent", NOTHING)
    COUNT_LENGTHS("old_extent", ADD_SNAPSHOT_BYTES)
    "CREATE TRIGGER stripe_recounted AFTER UPDATE OF overlap ON stripe BEGIN\n"
    ADD_SNAPSHOT_BYTES("old.overlap - new.overlap")
    "END;\n"
    "CREATE TRIGGER stripe_removed AFTER DELETE ON stripe WHEN old.overlap BEGIN\n"
    ADD_SNAPSHOT_BYTES("old.overlap")
    "END;\n"

    "COMMIT;\n";
// clang-format on

const char *meta_first_schema(void)
{
    return FIRST_SCHEMA;
}

const char *meta_upgrade(void)
{
    return UPGRADE;
}
