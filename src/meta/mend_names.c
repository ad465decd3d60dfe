/* Mending the inodes, their names and their extended attributes. */
#include "meta/inodes.h"
#include "meta/losses.h"
#include "meta/lost_found.h"
#include "meta/mend.h"
#include "meta/sql.h"

#include <sys/stat.h>
#include <unistd.h>

#define ROOT LITERAL(ROOT_INODE)
#define IS_DIRECTORY "mode & 61440 = 16384"
#define IS_SYMLINK "mode & 61440 = 40960"
#define NAME_COUNT "(SELECT count(*) FROM entry WHERE entry.inode = inode.id)"
/* Deleted files may have had higher numbers than any that is left, and none should come twice. */
#define IDS_SKIPPED (1 << 24)

/* Notes the loss for each inode that a query gives. The paths are looked up once all have one. */
#define NOTE_LOSS(meta, kind, query) \
    CHANGE(meta, "INSERT OR IGNORE INTO loser SELECT *, ? FROM (" query ")", INT(kind))

/* What nothing shows to be a file or a directory gets no links: it is gone. */
static void make_placeholders(struct meta *meta, const struct held_inode held[], size_t count)
{
    sql_script(meta, "DELETE FROM inode WHERE " IS_SYMLINK " AND target IS NULL;"
                     "CREATE TEMP TABLE missing (id INTEGER PRIMARY KEY, is_written INT)");
    for (size_t i = 0; i < count; i++) {
        CHANGE(meta, "INSERT INTO missing SELECT ?1, ?2 WHERE ?1 NOT IN (SELECT id FROM inode)",
               INT(held[i].id), INT(held[i].is_written));
    }
    sql_script(meta, "INSERT OR IGNORE INTO missing SELECT id, 0 FROM (SELECT " ROOT " AS id"
                     "  UNION ALL SELECT parent FROM entry UNION ALL SELECT inode FROM entry"
                     "  UNION ALL SELECT inode FROM extent UNION ALL SELECT inode FROM xattr)"
                     " WHERE id NOT IN (SELECT id FROM inode)");
    CHANGE(meta,
           "INSERT INTO inode SELECT id, iif(is_directory, ?1, ?2), ?3, ?4,"
           "  is_directory OR is_written OR size > 0, 0, size, 0, 0, 1, ?5, 0, ?5, 0, ?5, 0, x'',"
           "  0, 0, 0, (SELECT ifnull(max(died), 0) FROM old_inode WHERE old_inode.id = m.id)"
           " FROM (SELECT id, is_written,"
           "  id = " ROOT " OR EXISTS (SELECT 1 FROM entry WHERE parent = id) AS is_directory,"
           "  (SELECT ifnull(max(start + length), 0) FROM extent WHERE inode = id) AS size"
           "  FROM missing) m",
           INT(S_IFDIR | S_IRWXU), INT(S_IFREG | S_IRUSR | S_IWUSR), INT(geteuid()), INT(getegid()),
           INT(time(NULL)));
    NOTE_LOSS(meta, LOSS_OF_ATTRIBUTES,
              "SELECT id FROM inode WHERE id IN"
              " (SELECT id FROM missing) AND links > 0");
    NOTE_LOSS(meta, LOSS_OF_ALL,
              "SELECT id FROM inode WHERE id IN"
              " (SELECT id FROM missing) AND links = 0");
}

static void mend_ids(struct meta *meta)
{
    char name[NAME_MAX + 1];

    if (meta_number(meta, NEXT_ID) == 0) {
        meta_set_number(meta, NEXT_ID,
                        IDS_SKIPPED + sql_number(meta,
                                                 "SELECT max(id) FROM (SELECT id FROM inode"
                                                 " UNION ALL SELECT cookie FROM entry"
                                                 " UNION ALL SELECT id FROM old_inode"
                                                 " UNION ALL SELECT first_id FROM snapshot)",
                                                 NULL, 0));
    }
    sql_script(meta, "CREATE TEMP TABLE unordered AS"
                     " SELECT parent, name FROM entry WHERE cookie IS NULL");
    for (sqlite3_stmt *row = sql_start(meta, "SELECT * FROM unordered", NULL, 0);
         sql_next(meta, row);) {
        column_string(row, 1, name, sizeof(name));
        CHANGE(meta, "UPDATE entry SET cookie = ? WHERE parent = ? AND name = ?",
               INT(inode_take_id(meta)), INT(column(row, 0)), NAME(name));
    }
    /* A snapshot lists only the cookies below this. */
    sql_script(meta,
               "UPDATE snapshot SET first_id = (SELECT value FROM setting WHERE name = '" NEXT_ID
               "')"
               " WHERE EXISTS (SELECT 1 FROM unordered); INSERT INTO doubt SELECT 1 FROM unordered "
               "LIMIT 1");
    sql_forget_epochs(meta);
}

/* No index holds them, so all that is known is which inodes had their rows near a gap. */
static void mend_xattrs(struct meta *meta)
{
    NOTE_LOSS(meta, LOSS_OF_XATTRS,
              "SELECT inode FROM xattr WHERE value IS NULL"
              " UNION SELECT id FROM gap CROSS JOIN inode WHERE tree = 'xattr' AND has_xattrs"
              "  AND id BETWEEN follows AND ifnull((SELECT min(inode) FROM xattr"
              "   WHERE inode > follows), 0x7fffffffffffffff)");
    sql_script(meta, "DELETE FROM xattr WHERE value IS NULL");
}

static void house_nameless(struct meta *meta)
{
    NOTE_LOSS(meta, LOSS_OF_NAME,
              "SELECT id FROM inode WHERE id != " ROOT " AND links > 0"
              " AND iif(" IS_DIRECTORY ", 1, links) > " NAME_COUNT);
    NOTE_LOSS(meta, LOSS_OF_ENTRIES,
              "SELECT " ROOT " WHERE 3 = (SELECT count(DISTINCT tree) FROM gap"
              " WHERE tree IN ('entry', 'entry_order', 'entry_of_inode'))");
    EACH_ROW (row, meta,
              "SELECT id FROM loser WHERE kind = ? AND id NOT IN (SELECT inode FROM entry)",
              INT(LOSS_OF_NAME))
        lost_found_put(meta, column(row, 0), "");
}

static void count_again(struct meta *meta)
{
    sql_script(meta,
               "DELETE FROM entry WHERE inode IN (SELECT id FROM inode WHERE links = 0);"
               "UPDATE inode SET links = " NAME_COUNT ","
               "  stored = (SELECT ifnull(sum(length), 0) FROM extent WHERE extent.inode = id)"
               " WHERE links > 0 AND NOT " IS_DIRECTORY ";"
               "UPDATE inode AS d SET"
               "  parent = ifnull((SELECT parent FROM entry WHERE entry.inode = d.id), " ROOT "),"
               "  links = 2 + (SELECT count(*) FROM entry CROSS JOIN inode ON id = entry.inode"
               "   WHERE entry.parent = d.id AND " IS_DIRECTORY ")"
               " WHERE links > 0 AND " IS_DIRECTORY);
}

void mend_names(struct meta *meta, const struct held_inode held[], size_t count)
{
    sql_script(meta, "CREATE TEMP TABLE loser (id INT, kind INT, PRIMARY KEY (id, kind));"
                     "DELETE FROM setting WHERE value IS NULL");
    make_placeholders(meta, held, count);
    mend_ids(meta);
    mend_xattrs(meta);
    house_nameless(meta);
    NOTE_LOSS(meta, LOSS_OF_DATA, "SELECT inode FROM extent WHERE stripe = " LITERAL(LOST_STRIPE));
    for (sqlite3_stmt *row = sql_start(meta, "SELECT * FROM loser", NULL, 0); sql_next(meta, row);)
        loss_add(meta, column(row, 0), (enum loss_kind)column(row, 1));
    count_again(meta);
}
