/* The tables. docs/format.md explains each column. */
#include "meta/meta.h"

static const char SCHEMA[] =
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
    "  PRIMARY KEY (stripe, position)) WITHOUT ROWID;\n"

    /* Triggers keep `live` right whatever changes the extents. */
    "CREATE TRIGGER extent_added AFTER INSERT ON extent BEGIN\n"
    "  INSERT INTO stripe (id, live) VALUES (new.stripe, new.length)\n"
    "    ON CONFLICT DO UPDATE SET live = live + new.length;\n"
    "END;\n"
    "CREATE TRIGGER extent_resized AFTER UPDATE OF length ON extent BEGIN\n"
    "  UPDATE stripe SET live = live + new.length - old.length WHERE id = new.stripe;\n"
    "END;\n"
    "CREATE TRIGGER extent_removed AFTER DELETE ON extent BEGIN\n"
    "  UPDATE stripe SET live = live - old.length WHERE id = old.stripe;\n"
    "END;\n";

const char *meta_schema(void)
{
    return SCHEMA;
}
