/* A loss is a setting whose name is "loss", its kind and its path, and whose value is the inode. */
#include "meta/losses.h"

#include "meta/inodes.h"
#include "meta/lost_found.h"
#include "meta/sql.h"
#include "meta/stripes.h"

#include <stdio.h>

#define LOSSES " FROM setting WHERE name > 'loss ' AND name < 'loss!'"
#define LOST LITERAL(LOST_STRIPE)
#define LOST_RANGES "user.mendfs.lost"

static const char *const WORDS[LOSS_KINDS] = {
    [LOSS_OF_DATA] = "some of its bytes are lost",
    [LOSS_OF_ATTRIBUTES] = "its owner, mode and times are lost, and any hole at its end",
    [LOSS_OF_XATTRS] = "it may have lost extended attributes or ACLs",
    [LOSS_OF_NAME] = "a name that it had is lost",
    [LOSS_OF_ENTRIES] = "names beneath it are lost",
    [LOSS_OF_ALL] = "it is lost; it was empty, or a link or a special file",
    [LOSS_IN_SNAPSHOTS] = "those taken so far may have lost names, attributes or bytes",
};

static void put(struct meta *meta, enum loss_kind kind, const char *path, uint64_t inode)
{
    CHANGE(meta, "REPLACE INTO setting VALUES ('loss ' || ? || ' ' || ?, ?)", INT(kind), TEXT(path),
           INT(inode));
}

void loss_add(struct meta *meta, uint64_t inode, enum loss_kind kind)
{
    char buffer[PATH_MAX];
    const char *path;

    for (unsigned name = 0; (path = inode_path(meta, inode, name, buffer)); name++)
        put(meta, kind, path, inode);
}

static void mark_snapshots(struct meta *meta)
{
    sql_change(meta, "UPDATE snapshot SET mended = 1", NULL, 0);
}

void loss_add_for_snapshots(struct meta *meta)
{
    mark_snapshots(meta);
    put(meta, LOSS_IN_SNAPSHOTS, SNAPSHOTS_PATH, 0);
}

bool loss_any(struct meta *meta)
{
    return sql_number(meta, "SELECT 1" LOSSES, NULL, 0);
}

void loss_list(struct meta *meta, size_t limit, loss_visitor visit, void *context)
{
    char name[PATH_MAX + sizeof("loss 0 ")];

    EACH_ROW (row, meta, "SELECT name" LOSSES " LIMIT ?", INT(MIN(limit, (size_t)INT32_MAX))) {
        char *path;

        column_string(row, 0, name, sizeof(name));
        unsigned long kind = strtoul(name + strlen("loss "), &path, 10);
        visit(context, path + (*path == ' '), kind < LOSS_KINDS ? WORDS[kind] : "it has a loss");
    }
}

/* The file itself keeps the start of the story, for whoever finds it later. */
static void note_ranges(struct meta *meta, uint64_t inode, const char *path)
{
    xattr_delete(meta, inode, LOST_RANGES);
    CHANGE(meta,
           "INSERT INTO xattr SELECT ?1, CAST('" LOST_RANGES "' AS BLOB),"
           "  CAST(group_concat(start || '+' || length, ' ') || ' of ' || ?2 AS BLOB), ?3"
           " FROM (SELECT start, length FROM extent WHERE inode = ?1 AND +stripe = " LOST
           "  ORDER BY start LIMIT 64)",
           INT(inode), TEXT(path), NOW(meta));
    CHANGE(meta, "UPDATE inode SET has_xattrs = 1 WHERE id = ?", INT(inode));
}

static void move_to_lost_found(struct meta *meta, uint64_t inode, loss_visitor visit, void *context)
{
    char old_buffer[PATH_MAX];
    char new_buffer[PATH_MAX];
    char what[PATH_MAX + 64];
    const char *old_path = inode_path(meta, inode, 0, old_buffer);

    if (!old_path)
        return;
    note_ranges(meta, inode, old_path);
    entry_delete_all(meta, inode);
    CHANGE(meta, "UPDATE inode SET links = 1 WHERE id = ?", INT(inode));
    lost_found_put(meta, inode, strrchr(old_path, '/') + 1);
    const char *new_path = inode_path(meta, inode, 0, new_buffer);
    if (new_path) {
        snprintf(what, sizeof(what), "moved to %s, with zeros for the lost bytes", new_path);
        visit(context, old_path, what);
    }
}

void loss_acknowledge(struct meta *meta, loss_visitor visit, void *context)
{
    loss_list(meta, SIZE_MAX, visit, context);
    sql_change(meta, "DELETE" LOSSES, NULL, 0);
    for (uint64_t inode;
         (inode = sql_number(meta, "SELECT inode FROM extent WHERE stripe = " LOST, NULL, 0));) {
        struct inode row;

        /* The snapshots keep the old sum, and so know that they lack these extents. */
        if (inode_get(meta, inode, &row) == 0)
            inode_update(meta, &row);
        move_to_lost_found(meta, inode, visit, context);
        CHANGE(meta,
               "UPDATE inode SET stored = stored - (SELECT sum(length) FROM extent"
               " WHERE inode = ?1 AND +stripe = " LOST ") WHERE id = ?1",
               INT(inode));
        CHANGE(meta, "DELETE FROM extent WHERE inode = ? AND +stripe = " LOST, INT(inode));
    }
    if (stripe_has_damage(meta, LOST_STRIPE))
        mark_snapshots(meta);
    sql_change(meta, "DELETE FROM old_extent WHERE stripe = " LOST, NULL, 0);
    stripe_row_delete(meta, LOST_STRIPE);
}
