/* The queries on extended attributes. */
#include "meta/inodes.h"
#include "meta/sql.h"

ssize_t xattr_get(struct meta *meta, uint64_t inode, const char *name, void *value, size_t capacity)
{
    sqlite3_stmt *row =
        QUERY_OF(meta, inode, "value", "xattr", "inode = ?2 AND name = ?3", NAME(name));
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

    for (sqlite3_stmt *row = QUERY_OF(meta, inode, "name", "xattr", "inode = ?2");
         sql_next(meta, row);) {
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
    KEEP(meta, inode, "xattr", "inode = ?3 AND name = ?4", INT(inode), NAME(name));
    CHANGE(meta, "REPLACE INTO xattr VALUES (?, ?, ?, ?)", INT(inode), NAME(name),
           BLOB(value, size), NOW(meta));
}

bool xattr_delete(struct meta *meta, uint64_t inode, const char *name)
{
    KEEP(meta, inode, "xattr", "inode = ?3 AND name = ?4", INT(inode), NAME(name));
    return CHANGE(meta, "DELETE FROM xattr WHERE inode = ? AND name = ?", INT(inode), NAME(name));
}
