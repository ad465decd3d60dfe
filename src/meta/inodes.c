#include "meta/inodes.h"

#include "meta/sql.h"

#include <sys/stat.h>

#define INODE_COLUMNS INODE_ATTRIBUTES ", " INODE_ADDITIONS ", born"
#define INODE_MARKS "?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?"
#define TIME(time) INT((time).tv_sec), INT((time).tv_nsec)
#define INODE_VALUES(inode)                                                                   \
    INT((inode)->mode), INT((inode)->uid), INT((inode)->gid), INT((inode)->links),            \
        INT((inode)->device), INT((inode)->size), INT((inode)->stored), INT((inode)->parent), \
        INT((inode)->has_xattrs), TIME((inode)->atime), TIME((inode)->mtime),                 \
        TIME((inode)->ctime), INT((inode)->flags), TIME((inode)->btime), NOW(meta)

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
    sqlite3_stmt *row = QUERY_OF(meta, id, INODE_COLUMNS, "inode", "id = ?2");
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
        inode->parent = S_ISDIR(inode->mode) ? in_slot(slot_of(id), column(row, 7)) : 0;
        inode->has_xattrs = column(row, 8);
        inode->atime = column_time(row, 9);
        inode->mtime = column_time(row, 11);
        inode->ctime = column_time(row, 13);
        inode->flags = (uint32_t)column(row, 15);
        inode->btime = column_time(row, 16);
        inode->born = column(row, 18);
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
    if (inode->born < sql_epochs(meta)->newest)
        KEEP(meta, inode->id, "inode", "id = ?3", INT(inode->id));
    CHANGE(meta, "UPDATE inode SET (" INODE_COLUMNS ") = (" INODE_MARKS ") WHERE id = ?",
           INODE_VALUES(inode), INT(inode->id));
}

void inode_delete(struct meta *meta, uint64_t id)
{
    KEEP(meta, id, "xattr", "inode = ?3", INT(id));
    CHANGE(meta, "DELETE FROM xattr WHERE inode = ?", INT(id));
    KEEP(meta, id, "inode", "id = ?3", INT(id));
    CHANGE(meta, "DELETE FROM inode WHERE id = ?", INT(id));
}

int inode_target(struct meta *meta, uint64_t id, char *target, size_t capacity)
{
    sqlite3_stmt *row = QUERY_OF(meta, id, "target", "inode", "id = ?2");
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
