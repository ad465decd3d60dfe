#include "meta/archive.h"

#include "meta/extents.h"
#include "meta/sql.h"

#define PURGE_BATCH 256

/* Purging */

/* One row at a time: SQLite would look for a list of keys by the index, and go through all of it.
 */
#define PURGE(table, key)                                                 \
    "DELETE FROM " table " WHERE (" key ") = (SELECT " key " FROM " table \
    " WHERE died = ? AND born >= ?)"
#define FIRST_DEATH(table) "SELECT min(died) AS died FROM " table " WHERE died >= ?1"
// clang-format off
#define FIRST_OF_ALL_DEATHS                                                                \
    "SELECT min(died) FROM (" FIRST_DEATH("old_extent") " UNION ALL " FIRST_DEATH("old_xattr") \
    " UNION ALL " FIRST_DEATH("old_entry") " UNION ALL " FIRST_DEATH("old_inode") ")"
// clang-format on

/* The extents come first, since they hold the room. */
static const char *const PURGES[] = {
    PURGE("old_extent", "inode, start, died"),
    PURGE("old_xattr", "inode, name, died"),
    PURGE("old_entry", "parent, name, died"),
    PURGE("old_inode", "id, died"),
};

/* What only it sees was born since the snapshot before it, and died before the one after it. */
bool archive_purge(struct meta *meta, uint64_t snapshot, uint64_t *epoch)
{
    uint64_t before =
        NUMBER(meta, "SELECT id FROM snapshot WHERE id < ? AND +state < ? ORDER BY id DESC",
               INT(snapshot), INT(SNAPSHOT_PURGING));
    uint64_t after = NUMBER(meta, "SELECT id FROM snapshot WHERE id > ? AND +state < ? ORDER BY id",
                            INT(snapshot), INT(SNAPSHOT_PURGING));
    uint64_t died = NUMBER(meta, FIRST_OF_ALL_DEATHS, INT(MAX(*epoch, snapshot)));

    after = after != 0 ? after : ALIVE;
    if (died == 0 || died >= after) {
        /* That has also seen to any that follow it and are being purged. */
        CHANGE(meta, "DELETE FROM snapshot WHERE id >= ? AND id < ? AND +state = ?", INT(snapshot),
               INT(after), INT(SNAPSHOT_PURGING));
        return false;
    }
    *epoch = died;
    for (size_t table = 0, deleted = 0; table < COUNT_OF(PURGES);) {
        if (!CHANGE(meta, PURGES[table], INT(died), INT(before)))
            table++;
        else if (++deleted == PURGE_BATCH)
            return true;
    }
    *epoch = died + 1;
    return true;
}

/* Changes */

struct changes changes_between(const struct snapshot *older, const struct snapshot *newer)
{
    return (struct changes){
        .older = older->id,
        .newer = newer ? newer->id : ALIVE,
        .end_id = newer ? newer->first_id : ALIVE,
        .died = older->id,
        .new_id = older->first_id,
    };
}

/* Each inode that the older one sees has at most one row that it sees. */
static uint64_t next_replaced(struct meta *meta, struct changes *changes)
{
    uint64_t inode = 0;

    EACH_ROW (row, meta,
              "SELECT born, id FROM old_inode INDEXED BY old_inode_by_death"
              " WHERE died = ? AND (born, id) >= (?, ?) AND born < ? ORDER BY born, id LIMIT 1",
              INT(changes->died), INT(changes->born), INT(changes->id), INT(changes->older)) {
        inode = column(row, 1);
        changes->born = column(row, 0);
        changes->id = inode + 1;
    }
    if (inode == 0) {
        uint64_t died = NUMBER(meta, FIRST_DEATH("old_inode"), INT(changes->died + 1));

        changes->died = died != 0 ? died : ALIVE;
        changes->born = changes->id = 0;
    }
    return inode;
}

bool changes_next(struct meta *meta, struct changes *changes, uint64_t *inode)
{
    if (changes->died < changes->newer) {
        *inode = next_replaced(meta, changes);
        return true;
    }
    *inode = NUMBER(meta,
                    "SELECT min(id) FROM (SELECT min(id) AS id FROM inode WHERE id >= ?1"
                    " UNION ALL SELECT min(id) FROM old_inode WHERE id >= ?1) WHERE id < ?2",
                    INT(changes->new_id), INT(changes->end_id));
    changes->new_id = *inode != 0 ? *inode + 1 : changes->end_id;
    return *inode != 0;
}

/* Rolling back */

#define UNDO(table, owner)                                                                  \
    (KEEP(meta, inode, table, owner " = ?3 AND born >= ?4", INT(inode), INT(snapshot->id)), \
     CHANGE(meta, "DELETE FROM " table " WHERE " owner " = ? AND born >= ?", INT(inode),    \
            INT(snapshot->id)))
#define RESTORE(table, owner, columns)                                                     \
    CHANGE(meta,                                                                           \
           "REPLACE INTO " table " SELECT " columns ", ?3 FROM old_" table " WHERE " owner \
           " = ?2 AND born < ?1 AND died >= ?1",                                           \
           INT(snapshot->id), INT(inode), NOW(meta))

void archive_undo(struct meta *meta, const struct snapshot *snapshot, uint64_t inode)
{
    UNDO("entry", "inode");
    UNDO("xattr", "inode");
    UNDO("inode", "id");
}

/* Invariant 5. If the present had the inode, it has just been kept, and so died in this epoch. */
static void keep_absence(struct meta *meta, uint64_t inode)
{
    CHANGE(meta,
           "INSERT INTO old_inode SELECT id, mode, uid, gid, 0, 0, 0, 0, parent, 0,"
           "  0, 0, 0, 0, 0, 0, x'', 0, 0, 0, died, ?2"
           " FROM (SELECT * FROM old_inode WHERE id = ?1 ORDER BY died DESC LIMIT 1)"
           " WHERE died < ?2",
           INT(inode), NOW(meta));
}

void archive_restore(struct meta *meta, const struct snapshot *snapshot, uint64_t inode)
{
    if (RESTORE("inode", "id", "id, " INODE_ATTRIBUTES ", target, " INODE_ADDITIONS))
        keep_absence(meta, inode);
    RESTORE("xattr", "inode", "inode, name, value");
    RESTORE("entry", "inode", "parent, name, inode, cookie");
}
