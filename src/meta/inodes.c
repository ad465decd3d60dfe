#include "meta/inodes.h"

#include "meta/sql.h"

#define MAX_NAMES 64

#define INODE_COLUMNS                                                  \
    "mode, uid, gid, links, device, size, stored, parent, has_xattrs," \
    " atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns"
#define INODE_MARKS "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?"
#define TIME(time) INT((time).tv_sec), INT((time).tv_nsec)
#define INODE_VALUES(inode)                                                                   \
    INT((inode)->mode), INT((inode)->uid), INT((inode)->gid), INT((inode)->links),            \
        INT((inode)->device), INT((inode)->size), INT((inode)->stored), INT((inode)->parent), \
        INT((inode)->has_xattrs), TIME((inode)->atime), TIME((inode)->mtime), TIME((inode)->ctime)

static struct timespec column_time(sqlite3_stmt *row, int index)
{
    int64_t seconds = (int64_t)column(row, index);

    /* Where time_t has 32 bits, a time beyond it shows as the nearest that fits. */
    if ((time_t)seconds != seconds)
        seconds = seconds < 0 ? INT32_MIN : INT32_MAX;
    return (struct timespec){(time_t)seconds, (long)(column(row, index + 1) % 1000000000)};
}

int inode_get(struct meta *meta, uint64_t id, struct inode *inode)
{
    sqlite3_stmt *row = QUERY(meta, "SELECT " INODE_COLUMNS " FROM inode WHERE id = ?", INT(id));
    bool found = sql_next(meta, row);

    *inode = (struct inode){.id = id};
    if (found) {
        inode->mode = (uint32_t)column(row, 0);
        inode->uid = (uint32_t)column(row, 1);
        inode->gid = (uint32_t)column(row, 2);
        inode->links = (uint32_t)column(row, 3);
        inode->device = column(row, 4);
        inode->size = MIN(column(row, 5), INT64_MAX);
        inode->stored = column(row, 6);
        inode->parent = column(row, 7);
        inode->has_xattrs = column(row, 8);
        inode->atime = column_time(row, 9);
        inode->mtime = column_time(row, 11);
        inode->ctime = column_time(row, 13);
    }
    return sql_stop(meta, row, found);
}

void inode_insert(struct meta *meta, const struct inode *inode, const char *target)
{
    CHANGE(meta, "INSERT INTO inode (" INODE_COLUMNS ", id, target) VALUES (" INODE_MARKS ", ?, ?)",
           INODE_VALUES(inode), INT(inode->id), NAME(target));
}

void inode_update(struct meta *meta, const struct inode *inode)
{
    CHANGE(meta, "UPDATE inode SET (" INODE_COLUMNS ") = (" INODE_MARKS ") WHERE id = ?",
           INODE_VALUES(inode), INT(inode->id));
}

void inode_delete(struct meta *meta, uint64_t id)
{
    CHANGE(meta, "DELETE FROM xattr WHERE inode = ?", INT(id));
    CHANGE(meta, "DELETE FROM inode WHERE id = ?", INT(id));
}

int inode_target(struct meta *meta, uint64_t id, char *target, size_t capacity)
{
    sqlite3_stmt *row = QUERY(meta, "SELECT target FROM inode WHERE id = ?", INT(id));
    bool found = sql_next(meta, row);

    if (found)
        column_string(row, 0, target, capacity);
    return sql_stop(meta, row, found);
}

uint64_t inode_next_orphan(struct meta *meta, uint64_t after)
{
    return NUMBER(meta,
                  "SELECT id FROM inode INDEXED BY inode_orphans WHERE links = 0 AND id > ?"
                  " ORDER BY id LIMIT 1",
                  INT(after));
}

uint64_t inode_take_id(struct meta *meta)
{
    uint64_t id = meta_number(meta, NEXT_ID);

    meta_set_number(meta, NEXT_ID, id + 1);
    return id;
}

int entry_get(struct meta *meta, uint64_t parent, const char *name, struct entry *entry)
{
    sqlite3_stmt *row = QUERY(meta, "SELECT inode, cookie FROM entry WHERE parent = ? AND name = ?",
                              INT(parent), NAME(name));
    bool found = sql_next(meta, row);

    *entry = found ? (struct entry){column(row, 0), column(row, 1)} : (struct entry){0};
    return sql_stop(meta, row, found);
}

void entry_put(struct meta *meta, uint64_t parent, const char *name, const struct entry *entry)
{
    CHANGE(meta, "REPLACE INTO entry VALUES (?, ?, ?, ?)", INT(parent), NAME(name),
           INT(entry->inode), INT(entry->cookie));
}

void entry_delete(struct meta *meta, uint64_t parent, const char *name)
{
    CHANGE(meta, "DELETE FROM entry WHERE parent = ? AND name = ?", INT(parent), NAME(name));
}

bool entry_any(struct meta *meta, uint64_t parent)
{
    return NUMBER(meta, "SELECT 1 FROM entry WHERE parent = ? LIMIT 1", INT(parent));
}

void entry_list(struct meta *meta, uint64_t parent, uint64_t cookie,
                bool (*visit)(void *context, const char *name, const struct entry *entry),
                void *context)
{
    char name[NAME_MAX + 1];

    EACH_ROW (row, meta,
              "SELECT name, inode, cookie FROM entry WHERE parent = ? AND cookie > ?"
              " ORDER BY cookie",
              INT(parent), INT(cookie)) {
        struct entry entry = {column(row, 1), column(row, 2)};

        column_string(row, 0, name, sizeof(name));
        if (!visit(context, name, &entry)) {
            sql_stop(meta, row, true);
            break;
        }
    }
}

static int entry_of_inode(struct meta *meta, uint64_t inode, unsigned index, uint64_t *parent,
                          char *name, size_t capacity)
{
    sqlite3_stmt *row =
        QUERY(meta, "SELECT parent, name FROM entry WHERE inode = ? LIMIT 1 OFFSET ?", INT(inode),
              INT(index));
    bool found = sql_next(meta, row);

    if (found) {
        *parent = column(row, 0);
        column_string(row, 1, name, capacity);
    }
    return sql_stop(meta, row, found);
}

const char *inode_path(struct meta *meta, uint64_t inode, unsigned index, char path[PATH_MAX])
{
    static const char too_long[] = {'/', '.', '.', '.'};
    char name[NAME_MAX + 1];
    char *start = path + PATH_MAX - 1;

    if (inode == ROOT_INODE || index >= MAX_NAMES)
        return index == 0 ? "/" : NULL;
    *start = '\0';
    for (; inode != ROOT_INODE; index = 0) {
        if (entry_of_inode(meta, inode, index, &inode, name, sizeof(name)) < 0)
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

ssize_t xattr_get(struct meta *meta, uint64_t inode, const char *name, void *value, size_t capacity)
{
    sqlite3_stmt *row =
        QUERY(meta, "SELECT value FROM xattr WHERE inode = ? AND name = ?", INT(inode), NAME(name));
    bool found = sql_next(meta, row);
    const void *bytes = found ? sqlite3_column_blob(row, 0) : NULL;
    size_t length = bytes ? (size_t)sqlite3_column_bytes(row, 0) : 0;

    if (length > 0 && length <= capacity)
        memcpy(value, bytes, length);
    int rc = sql_stop(meta, row, found);
    return rc < 0 ? rc : (ssize_t)length;
}

ssize_t xattr_list(struct meta *meta, uint64_t inode, char *names, size_t capacity)
{
    char name[XATTR_NAME_MAX + 1];
    size_t total = 0;

    EACH_ROW (row, meta, "SELECT name FROM xattr WHERE inode = ?", INT(inode)) {
        column_string(row, 0, name, sizeof(name));
        size_t length = strlen(name) + 1;
        if (total + length <= capacity)
            memcpy(names + total, name, length);
        total += length;
    }
    return sql_status(meta) < 0 ? sql_status(meta) : (ssize_t)total;
}

void xattr_put(struct meta *meta, uint64_t inode, const char *name, const void *value, size_t size)
{
    CHANGE(meta, "REPLACE INTO xattr VALUES (?, ?, ?)", INT(inode), NAME(name), BLOB(value, size));
}

bool xattr_delete(struct meta *meta, uint64_t inode, const char *name)
{
    return CHANGE(meta, "DELETE FROM xattr WHERE inode = ? AND name = ?", INT(inode), NAME(name));
}
