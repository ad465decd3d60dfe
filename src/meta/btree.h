/*
 * Reads the rows of a SQLite database straight from its pages, and carries on past those that are
 * lost. It trusts nothing in them, reads each at most once, and takes no lock.
 */
#ifndef MENDFS_META_BTREE_H
#define MENDFS_META_BTREE_H

#include "mirror/record.h"

#define BTREE_MAX_FIELDS 32
/* The root of the tree that lists the others. */
#define BTREE_SCHEMA_ROOT 1

struct page_source {
    /* Returns 0; -EBADMSG for a page to do without; or another error, which ends the reading. */
    int (*read)(void *context, uint32_t number, uint8_t *page);
    void *context;
    uint32_t page_count;
};

enum field_type {
    FIELD_NULL, /* or a real number, which no table of ours holds */
    FIELD_INTEGER,
    FIELD_TEXT,
    FIELD_BLOB,
};

struct field {
    enum field_type type;
    int64_t number;
    const uint8_t *bytes;
    size_t length;
    /* NULL if the field is whole. Otherwise a byte for each of its own: 1 if that one is lost. */
    const uint8_t *lost;
};

struct btree_row {
    int64_t rowid; /* 0 in an index, or in a table without them */
    unsigned count;
    struct field fields[BTREE_MAX_FIELDS];
};

/* Rows come in the order of their keys, except that a gap may be followed by any later row. */
struct btree_visitor {
    /* The row is valid only during the call. */
    void (*row)(void *context, const struct btree_row *row);
    /* Rows may be missing after the last that was visited. */
    void (*gap)(void *context);
    void *context;
};

struct btrees;

/* Reads the pointer map, and keeps nine bytes for each page. Call btrees_close even if it fails. */
int btrees_open(const struct page_source *source, struct btrees **btrees);
void btrees_close(struct btrees *btrees);
/* Visits what is left of one tree. Fails only if the source does. */
int btree_walk(struct btrees *btrees, uint32_t root, const struct btree_visitor *visitor);

#endif
