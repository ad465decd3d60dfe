/* The rules that hold between the tables. */
#include "meta/losses.h"
#include "meta/sql.h"

/* Each gives a line of text for each fault. */
static const char *const CHECKS[] = {
    "SELECT * FROM pragma_integrity_check WHERE integrity_check != 'ok'",

    "SELECT 'directory ' || parent || ' names inode ' || inode || ', which does not exist'"
    " FROM entry WHERE inode NOT IN (SELECT id FROM inode)",

    "SELECT 'inode ' || inode || ' is in directory ' || parent || ', which does not exist'"
    " FROM entry WHERE parent NOT IN (SELECT id FROM inode WHERE mode & 61440 = 16384)",

    "SELECT 'inode ' || id || ' has the wrong link count' FROM inode WHERE mode & 61440 != 16384"
    " AND links != (SELECT count(*) FROM entry WHERE entry.inode = id)",

    "SELECT 'directory ' || id || ' does not have exactly one name' FROM inode"
    " WHERE mode & 61440 = 16384 AND links > 0 AND id != 1"
    " AND 1 != (SELECT count(*) FROM entry WHERE entry.inode = id)",

    "SELECT 'inode ' || inode || ' has data beyond its end' FROM extent"
    " LEFT JOIN inode ON id = extent.inode WHERE start + length > ifnull(size, 0)",

    "SELECT 'inode ' || inode || ' has data outside stripe ' || stripe FROM extent"
    " LEFT JOIN stripe ON id = extent.stripe WHERE position + length > CASE WHEN size > 0 THEN size"
    " ELSE (SELECT ifnull(max(tail.position + length(data)), 0) FROM tail WHERE stripe = id) END"
    " AND stripe != " LITERAL(LOST_STRIPE),

    "SELECT 'stripe ' || id || ' miscounts its live bytes' FROM stripe"
    " WHERE live != (SELECT ifnull(sum(length), 0) FROM extent WHERE extent.stripe = id)",
};

uint64_t meta_check(struct meta *meta, void (*report)(void *context, const char *line),
                    void *context)
{
    char line[256];
    uint64_t faults = 0;

    for (size_t i = 0; i < COUNT_OF(CHECKS); i++) {
        for (sqlite3_stmt *row = sql_start(meta, CHECKS[i], NULL, 0); sql_next(meta, row);) {
            column_string(row, 0, line, sizeof(line));
            report(context, line);
            faults++;
        }
    }
    if (meta_end(meta, 0) < 0) {
        report(context, "part of the metadata cannot be read");
        faults++;
    }
    return faults;
}
