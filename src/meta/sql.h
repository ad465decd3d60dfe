/* Running statements, for the files of this layer only. */
#ifndef MENDFS_META_SQL_H
#define MENDFS_META_SQL_H

#include "meta/meta.h"

#include <sqlite3.h>

/* An argument: a number, unless it has bytes. */
struct value {
    int64_t number;
    const void *bytes;
    size_t length;
    bool text;
};

#define INT(value)                 \
    {                              \
        .number = (int64_t)(value) \
    }
#define BLOB(data, size)                                              \
    {                                                                 \
        .bytes = (size) ? (const void *)(data) : "", .length = (size) \
    }
#define NAME(string)                                \
    {                                               \
        .bytes = (string), .length = strlen(string) \
    }
#define TEXT(string)                                              \
    {                                                             \
        .bytes = (string), .length = strlen(string), .text = true \
    }
#define VALUES(...) \
    (const struct value[]){__VA_ARGS__}, COUNT_OF(((const struct value[]){__VA_ARGS__}))

/* `sql` must be a literal: its address finds the prepared statement. NULL after a failure. */
sqlite3_stmt *sql_start(struct meta *meta, const char *sql, const struct value *values,
                        size_t count);
/* For text that is made as we run. The caller finalizes it. NULL after a failure. */
sqlite3_stmt *sql_prepare(struct meta *meta, const char *sql);
/* Runs several statements that change something, and keeps none of them prepared. */
void sql_script(struct meta *meta, const char *sql);
/* Whether there is another row. A statement left before its end needs sql_stop. */
bool sql_next(struct meta *meta, sqlite3_stmt *row);
/* Returns 0 if `found`, else -ENOENT; or the failure, if there has been one. */
int sql_stop(struct meta *meta, sqlite3_stmt *row, bool found);
/* 0, or the failure that has stuck. */
int sql_status(const struct meta *meta);
/* What every change needs to know of the snapshots. See archive.h. */
struct epochs {
    uint64_t now;
    uint64_t newest;   /* the last snapshot that can be read, or 0 */
    uint64_t first_id; /* the first inode number that it cannot know, or 0 */
};

/* Kept in memory, until sql_forget_epochs or a rollback. */
const struct epochs *sql_epochs(struct meta *meta);
void sql_forget_epochs(struct meta *meta);
const struct roster *sql_roster(const struct meta *meta);
/* As pager_note_placing. */
void sql_note_placing(struct meta *meta);
/* Runs a statement that changes something. Returns the number of rows it changed. */
uint64_t sql_change(struct meta *meta, const char *sql, const struct value *values, size_t count);
/* The first column of the first row, or 0. */
uint64_t sql_number(struct meta *meta, const char *sql, const struct value *values, size_t count);

/* The text of a constant, to go in a statement. */
#define LITERAL(constant) LITERAL_OF(constant)
#define LITERAL_OF(text) #text

/* The k and r in a stripe's `code`, given those of the stripes that do not say. */
#define DATA_OR(first) "ifnull(nullif(code >> 32 & 255, 0), " first ")"
#define PARITY_OR(first) "ifnull(nullif(code >> 40 & 255, 0), " first ")"

#define QUERY(meta, sql, ...) sql_start(meta, sql, VALUES(__VA_ARGS__))
#define CHANGE(meta, sql, ...) sql_change(meta, sql, VALUES(__VA_ARGS__))
#define NUMBER(meta, sql, ...) sql_number(meta, sql, VALUES(__VA_ARGS__))
#define EACH_ROW(row, meta, sql, ...) \
    for (sqlite3_stmt * (row) = QUERY(meta, sql, __VA_ARGS__); sql_next(meta, row);)

/* The columns of an inode that come before its target, and those that come after it. */
#define INODE_ATTRIBUTES                                               \
    "mode, uid, gid, links, device, size, stored, parent, has_xattrs," \
    " atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns"
#define INODE_ADDITIONS "flags, btime, btime_ns"

/* Those of the present and of the archive, as one table. */
#define ALL_EXTENTS                                          \
    "(SELECT stripe, position, length FROM extent UNION ALL" \
    " SELECT stripe, position, length FROM old_extent)"

/* The sum of their lengths, in the stripe `id`. */
#define SUM_OF_STRIPE                                             \
    "CAST((SELECT total(length) FROM extent WHERE stripe = id) +" \
    " (SELECT total(length) FROM old_extent WHERE stripe = id) AS INT)"

/* In a draft: whether two trees that stand in for each other may both lack rows. */
#define BOTH_HAVE_GAPS(first, second) \
    "(SELECT count(DISTINCT tree) = 2 FROM gap WHERE tree IN ('" first "', '" second "'))"
#define LOST_OLD_EXTENTS BOTH_HAVE_GAPS("old_extent", "old_extent_of_stripe")

/* The rows that match, as snapshot ?1 sees them. */
#define SEEN(columns, table, where)                                   \
    "SELECT " columns " FROM " table " WHERE " where " AND born < ?1" \
    " UNION ALL SELECT " columns " FROM old_" table " WHERE " where   \
    " AND born < ?1 AND died >= ?1"

/*
 * Asks for the rows of an inode, in the present or in a snapshot, as its number says. That is ?2 in
 * `where`, and any other arguments follow.
 */
#define QUERY_OF(meta, inode, columns, table, where, ...)                                    \
    (slot_of(inode) == 0                                                                     \
         ? QUERY(meta, "SELECT " columns " FROM " table " WHERE " where, INT(0), INT(inode), \
                 ##__VA_ARGS__)                                                              \
         : QUERY(meta, SEEN(columns, table, where), INT(snapshot_id_of(meta, inode)),        \
                 INT(in_slot(0, inode)), ##__VA_ARGS__))

/*
 * Call before changing or deleting the rows that match, which belong to the inode `owner`. Copies
 * those that a snapshot sees to the archive. The arguments of `where` are numbered from ?3.
 */
#define KEEP(meta, owner, table, where, ...)                                                     \
    ((owner) < sql_epochs(meta)->first_id                                                        \
         ? CHANGE(meta,                                                                          \
                  "INSERT OR IGNORE INTO old_" table " SELECT *, ?2 FROM " table " WHERE " where \
                  " AND born < ?1",                                                              \
                  INT(sql_epochs(meta)->newest), NOW(meta), __VA_ARGS__)                         \
         : 0)
#define NOW(meta) INT(sql_epochs(meta)->now)

static inline uint64_t column(sqlite3_stmt *row, int index)
{
    return (uint64_t)sqlite3_column_int64(row, index);
}

/* Copies as much as fits, with a closing NUL. */
void column_string(sqlite3_stmt *row, int index, char *text, size_t capacity);

#endif
