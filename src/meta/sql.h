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
/* As pager_note_placing. */
void sql_note_placing(struct meta *meta);
/* Runs a statement that changes something. Returns the number of rows it changed. */
uint64_t sql_change(struct meta *meta, const char *sql, const struct value *values, size_t count);
/* The first column of the first row, or 0. */
uint64_t sql_number(struct meta *meta, const char *sql, const struct value *values, size_t count);

/* The text of a constant, to go in a statement. */
#define LITERAL(constant) LITERAL_OF(constant)
#define LITERAL_OF(text) #text

#define QUERY(meta, sql, ...) sql_start(meta, sql, VALUES(__VA_ARGS__))
#define CHANGE(meta, sql, ...) sql_change(meta, sql, VALUES(__VA_ARGS__))
#define NUMBER(meta, sql, ...) sql_number(meta, sql, VALUES(__VA_ARGS__))
#define EACH_ROW(row, meta, sql, ...) \
    for (sqlite3_stmt * (row) = QUERY(meta, sql, __VA_ARGS__); sql_next(meta, row);)

static inline uint64_t column(sqlite3_stmt *row, int index)
{
    return (uint64_t)sqlite3_column_int64(row, index);
}

/* Copies as much as fits, with a closing NUL. */
void column_string(sqlite3_stmt *row, int index, char *text, size_t capacity);

#endif
