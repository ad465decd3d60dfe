#include "meta/named.h"

#include "meta/sql.h"

int named_inode_get(struct meta *meta, uint64_t id, struct named_inode *inode)
{
    sqlite3_stmt *row =
        QUERY(meta,
              "SELECT mode, uid, gid, mtime_ns, mtime, size, stored, entry.parent, name"
              " FROM inode LEFT JOIN entry ON entry.inode = id WHERE id = ?",
              INT(id));
    bool found = sql_next(meta, row);

    *inode = (struct named_inode){0};
    if (found) {
        inode->mode = (uint32_t)column(row, 0);
        inode->uid = (uint32_t)column(row, 1);
        inode->gid = (uint32_t)column(row, 2);
        inode->mtime_ns = (uint32_t)(column(row, 3) % 1000000000);
        inode->mtime = (int64_t)column(row, 4);
        inode->size = MIN(column(row, 5), INT64_MAX);
        inode->stored = column(row, 6);
        inode->directory = column(row, 7);
        column_string(row, 8, inode->name, sizeof(inode->name));
    }
    return sql_stop(meta, row, found);
}
