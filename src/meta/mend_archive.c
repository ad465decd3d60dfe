/* Mending the snapshots and of the archive. */
#include "meta/inodes.h"
#include "meta/losses.h"
#include "meta/mend.h"
#include "meta/sql.h"

#include <sys/stat.h>
#include <unistd.h>

#define ROOT LITERAL(ROOT_INODE)
#define LOST_OLD_ENTRIES BOTH_HAVE_GAPS("old_entry", "old_entry_order")
#define LOST_SNAPSHOTS BOTH_HAVE_GAPS("snapshot", "snapshot_by_name")
#define MAY_LACK_EXTENTS \
    "(EXISTS (SELECT 1 FROM gap WHERE tree = 'extent') OR " LOST_OLD_EXTENTS ")"
#define LIFETIMES                                                              \
    "(SELECT born, died FROM old_inode UNION SELECT born, died FROM old_entry" \
    " UNION SELECT born, died FROM old_xattr UNION SELECT born, died FROM old_extent)"
/* A row changes with its inode, so it is no younger. */
#define BIRTH_OF(inode) "ifnull((SELECT born FROM inode WHERE id = " inode "), ?1)"
/* Some snapshot may have seen the row, and now does not. */
#define MAY_HIDE(table, birth)                                                     \
    "INSERT INTO doubt SELECT 1 FROM " table " t WHERE born IS NULL AND t.inode <" \
    " (SELECT first_id FROM snapshot WHERE id <= " birth " ORDER BY id DESC) LIMIT 1"
#define EXTENT_BIRTH BIRTH_OF("t.inode")
#define ENTRY_BIRTH "min(" BIRTH_OF("t.inode") ", " BIRTH_OF("t.parent") ")"

/* What is left of these rows, from an index that has only part of each, is of no use. */
static void drop_fragments(struct meta *meta)
{
    sql_script(meta,
               "INSERT INTO doubt SELECT 1 FROM gap"
               " WHERE tree IN ('inode', 'xattr', 'old_inode', 'old_xattr')"
               "  OR " LOST_OLD_ENTRIES " OR " LOST_OLD_EXTENTS " OR " LOST_SNAPSHOTS " LIMIT 1;"
               "DELETE FROM snapshot WHERE state IS NULL OR name IS NULL;"
               "DELETE FROM old_entry WHERE cookie IS NULL;"
               "DELETE FROM old_xattr WHERE value IS NULL;"
               "DELETE FROM old_extent WHERE length IS NULL");
}

/*
 * As in the present. The sum of a file's extents is given as one that none can match. Where some
 * may be missing too, one unreadable byte stands for all that may have followed.
 */
static void make_old_placeholders(struct meta *meta)
{
    CHANGE(meta,
           "REPLACE INTO old_inode SELECT id, iif(is_directory, ?1, ?2), ?3, ?4, 1 + is_directory,"
           "  0, size + (NOT is_directory AND " MAY_LACK_EXTENTS "), -(NOT is_directory), " ROOT
           ", 1, ?5, 0, ?5, 0, ?5, 0, x'', 0, 0, 0, born, died"
           " FROM (SELECT id, born, died, id = " ROOT
           "   OR EXISTS (SELECT 1 FROM entry WHERE parent = o.id)"
           "   OR EXISTS (SELECT 1 FROM old_entry WHERE parent = o.id) AS is_directory,"
           "  max((SELECT ifnull(max(start + ifnull(length, 1)), 0) FROM extent"
           "    WHERE inode = o.id AND born < o.died),"
           "   (SELECT ifnull(max(start + length), 0) FROM old_extent"
           "    WHERE inode = o.id AND born < o.died AND died >= o.died)) AS size"
           "  FROM old_inode o WHERE mode IS NULL) WHERE is_directory OR size > 0",
           INT(S_IFDIR | S_IRWXU), INT(S_IFREG | S_IRUSR | S_IWUSR), INT(geteuid()), INT(getegid()),
           INT(time(NULL)));
    sql_script(meta, "DELETE FROM old_inode WHERE mode IS NULL OR target IS NULL");
}

/* Old rows that no snapshot sees get one, by which they can be read, and in the end deleted. */
static void recover_snapshots(struct meta *meta)
{
    for (uint64_t died = 0;
         (died = NUMBER(meta,
                        "SELECT min(died) FROM " LIFETIMES " WHERE died > ? AND NOT EXISTS"
                        " (SELECT 1 FROM snapshot WHERE id > born AND id <= died)",
                        INT(died))) != 0;) {
        CHANGE(meta,
               "INSERT OR IGNORE INTO snapshot SELECT ?1, CAST('recovered-' || ?1 AS BLOB), ?2,"
               " ?1 % ?3, 1 + max(id), 0, 1 FROM (SELECT id FROM inode"
               "  UNION ALL SELECT id FROM old_inode UNION ALL SELECT cookie FROM entry"
               "  UNION ALL SELECT cookie FROM old_entry)",
               INT(died), INT(time(NULL)), INT(SLOTS));
    }
}

/* The setting may be lost. No epoch may come twice. */
static uint64_t mend_epoch(struct meta *meta)
{
    uint64_t now = meta_number(meta, EPOCH);

    if (now == 0)
        now = sql_number(meta,
                         "SELECT max(born) FROM (SELECT born FROM inode UNION ALL SELECT born FROM"
                         " entry UNION ALL SELECT born FROM xattr UNION ALL SELECT born FROM extent"
                         " UNION ALL SELECT died FROM " LIFETIMES
                         " UNION ALL SELECT id FROM snapshot)",
                         NULL, 0);
    if (now != 0)
        meta_set_number(meta, EPOCH, now);
    return now;
}

void mend_archive(struct meta *meta)
{
    sql_script(meta, "CREATE TEMP TABLE doubt (any INT)");
    drop_fragments(meta);
    uint64_t now = mend_epoch(meta);
    recover_snapshots(meta);
    CHANGE(meta, MAY_HIDE("extent", EXTENT_BIRTH), INT(now));
    CHANGE(meta, MAY_HIDE("entry", ENTRY_BIRTH), INT(now));
    CHANGE(meta, "UPDATE extent AS t SET born = " EXTENT_BIRTH " WHERE born IS NULL", INT(now));
    CHANGE(meta, "UPDATE entry AS t SET born = " ENTRY_BIRTH " WHERE born IS NULL", INT(now));
    make_old_placeholders(meta);
    sql_forget_epochs(meta);
}

void mend_snapshots(struct meta *meta)
{
    bool may_have_had_any =
        snapshot_any(meta) ||
        (sql_epochs(meta)->now != 0 && sql_number(meta, "SELECT " LOST_SNAPSHOTS, NULL, 0));

    if (may_have_had_any && (loss_any(meta) || sql_number(meta, "SELECT 1 FROM doubt", NULL, 0)))
        loss_add_for_snapshots(meta);
}
