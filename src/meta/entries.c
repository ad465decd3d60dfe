/* The queries on directory entries. */
#include "meta/inodes.h"
#include "meta/sql.h"

#define MAX_NAMES 64

static struct entry entry_in(uint64_t parent, sqlite3_stmt *row)
{
    return (struct entry){in_slot(slot_of(parent), column(row, 0)), column(row, 1)};
}

int entry_get(struct meta *meta, uint64_t parent, const char *name, struct entry *entry)
{
    sqlite3_stmt *row =
        QUERY_OF(meta, parent, "inode, cookie", "entry", "parent = ?2 AND name = ?3", NAME(name));
    bool found = sql_next(meta, row);

    *entry = found ? entry_in(parent, row) : (struct entry){0};
    return sql_stop(meta, row, found);
}

static void keep(struct meta *meta, uint64_t parent, const char *name)
{
    KEEP(meta, parent, "entry", "parent = ?3 AND name = ?4", INT(parent), NAME(name));
}

void entry_put(struct meta *meta, uint64_t parent, const char *name, const struct entry *entry)
{
    keep(meta, parent, name);
    CHANGE(meta, "REPLACE INTO entry VALUES (?, ?, ?, ?, ?)", INT(parent), NAME(name),
           INT(entry->inode), INT(entry->cookie), NOW(meta));
}

void entry_delete(struct meta *meta, uint64_t parent, const char *name)
{
    keep(meta, parent, name);
    CHANGE(meta, "DELETE FROM entry WHERE parent = ? AND name = ?", INT(parent), NAME(name));
}

void entry_delete_all(struct meta *meta, uint64_t inode)
{
    KEEP(meta, inode, "entry", "inode = ?3", INT(inode));
    CHANGE(meta, "DELETE FROM entry WHERE inode = ?", INT(inode));
}

bool entry_any(struct meta *meta, uint64_t parent)
{
    return NUMBER(meta, "SELECT 1 FROM entry WHERE parent = ? LIMIT 1", INT(parent));
}

/*
 * The last column says whether the row is seen. If the query left out the others, each listing
 * would look through all of them for the next row of the table that has the fewer.
 */
static sqlite3_stmt *start_listing(struct meta *meta, uint64_t parent, uint64_t cookie)
{
    struct snapshot snapshot;

    if (slot_of(parent) == 0)
        return QUERY(meta,
                     "SELECT inode, cookie, name, 1 FROM entry WHERE parent = ? AND cookie > ?"
                     " ORDER BY cookie",
                     INT(parent), INT(cookie));
    (void)snapshot_of(meta, parent, &snapshot);
    return QUERY(meta,
                 "SELECT inode, cookie, name, born < ?1 FROM entry"
                 " WHERE parent = ?2 AND cookie > ?3 AND cookie < ?4"
                 " UNION ALL SELECT inode, cookie, name, born < ?1 AND died >= ?1 FROM old_entry"
                 " WHERE parent = ?2 AND cookie > ?3 AND cookie < ?4 ORDER BY cookie",
                 INT(snapshot.id), INT(in_slot(0, parent)), INT(cookie), INT(snapshot.first_id));
}

void entry_list(struct meta *meta, uint64_t parent, uint64_t cookie,
                bool (*visit)(void *context, const char *name, const struct entry *entry),
                void *context)
{
    char name[NAME_MAX + 1];

    for (sqlite3_stmt *row = start_listing(meta, parent, cookie); sql_next(meta, row);) {
        struct entry entry = entry_in(parent, row);

        column_string(row, 2, name, sizeof(name));
        if (column(row, 3) && !visit(context, name, &entry)) {
            sql_stop(meta, row, true);
            break;
        }
    }
}

int entry_of_inode(struct meta *meta, uint64_t inode, unsigned index, uint64_t *parent,
                   char name[NAME_MAX + 1])
{
    sqlite3_stmt *row = QUERY_OF(meta, inode, "parent, name", "entry", "inode = ?2");
    bool found = sql_next(meta, row);

    for (; found && index > 0; index--)
        found = sql_next(meta, row);
    if (found) {
        *parent = in_slot(slot_of(inode), column(row, 0));
        column_string(row, 1, name, NAME_MAX + 1);
    }
    return sql_stop(meta, row, found);
}

const char *inode_path(struct meta *meta, uint64_t inode, unsigned index, char path[PATH_MAX])
{
    static const char too_long[] = {'/', '.', '.', '.'};
    char name[NAME_MAX + 1];
    uint64_t root = in_slot(slot_of(inode), ROOT_INODE);
    char *start = path + PATH_MAX - 1;

    if (inode == root || index >= MAX_NAMES)
        return index == 0 ? "/" : NULL;
    *start = '\0';
    for (; inode != root; index = 0) {
        if (entry_of_inode(meta, inode, index, &inode, name) < 0)
            return NULL;
        size_t length = strlen(name);
        if ((size_t)(start - path) <= length + sizeof(too_long))
            return memcpy(start - sizeof(too_long), too_long, sizeof(too_long));
        start -= length + 1;
        *start = '/';
        memcpy(start + 1, name, length);
    }
    return start;
}
