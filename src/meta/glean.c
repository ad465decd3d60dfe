/* Copying the rows that survive into a draft, whose own schema says what there is to look for. */
#include "meta/mend.h"
#include "meta/sql.h"

#define TREE_NAME_BYTES 64

/* The columns of sqlite_schema, and of the tail. */
enum {
    SCHEMA_NAME = 1,
    SCHEMA_ROOT = 3,
    SCHEMA_FIELDS = 5,
    TAIL_STRIPE = 1,
    TAIL_DATA = 2,
};

/* A table or an index. */
struct tree {
    char name[TREE_NAME_BYTES];
    char table[TREE_NAME_BYTES];
    uint32_t root;
    bool is_listed; /* in what is left of the schema */
};

struct trees {
    struct tree *items;
    size_t count;
    bool has_gap; /* in the schema */
};

struct gleaning {
    struct meta *meta;
    const struct tree *tree;
    sqlite3_stmt *insert;
    bool has_rowid; /* which is then the first column */
    unsigned key_fields;
    unsigned least_fields; /* a row of format 1 lacks the later columns, which are then 0 */
    int64_t last_key;
};

/* Each table comes before its indexes. A partial index would add too little to be worth reading. */
static struct trees list_trees(struct meta *meta)
{
    struct trees trees = {0};

    for (sqlite3_stmt *row = sql_start(meta,
                                       "SELECT name, tbl_name, rootpage FROM sqlite_schema"
                                       " WHERE rootpage > 0 AND sql NOT LIKE '%WHERE%'"
                                       " ORDER BY rowid",
                                       NULL, 0);
         sql_next(meta, row);) {
        struct tree tree = {.root = (uint32_t)column(row, 2)};

        column_string(row, 0, tree.name, sizeof(tree.name));
        column_string(row, 1, tree.table, sizeof(tree.table));
        APPEND(trees.items, trees.count, tree);
    }
    return trees;
}

/* Where its row of the schema is lost, a tree's root is where the draft has it. */
static void note_root(void *context, const struct btree_row *row)
{
    const struct trees *trees = context;
    const struct field *name = &row->fields[SCHEMA_NAME];

    for (size_t i = 0; i < trees->count && row->count == SCHEMA_FIELDS; i++) {
        if (name->length == strlen(trees->items[i].name) &&
            memcmp(name->bytes, trees->items[i].name, name->length) == 0) {
            trees->items[i].root = (uint32_t)row->fields[SCHEMA_ROOT].number;
            trees->items[i].is_listed = true;
        }
    }
}

static void note_schema_gap(void *trees)
{
    ((struct trees *)trees)->has_gap = true;
}

/* Then the column must be left NULL, like the others that an index lacks, and not at its default.
 */
static bool lacks_birth(const struct tree *tree)
{
    return strcmp(tree->name, tree->table) != 0 &&
           (strcmp(tree->table, "extent") == 0 || strcmp(tree->table, "entry") == 0);
}

/* The statement takes the columns in the order in which the tree stores them. */
static void prepare_insert(struct gleaning *gleaning)
{
    struct meta *meta = gleaning->meta;
    const struct tree *tree = gleaning->tree;
    char sql[1024] = "";

    gleaning->key_fields =
        (unsigned)NUMBER(meta, "SELECT sum(key) FROM pragma_index_xinfo(?)", TEXT(tree->name));
    gleaning->has_rowid = gleaning->key_fields == 0;
    gleaning->least_fields = (unsigned)NUMBER(
        meta,
        "SELECT ifnull((SELECT max(cid) + 1 FROM pragma_table_info(?1) WHERE dflt_value IS NULL),"
        " (SELECT count(*) FROM pragma_index_xinfo(?1)))",
        TEXT(tree->name));
    EACH_ROW (
        row, meta,
        "SELECT printf('INSERT OR IGNORE INTO %s (%s%s) VALUES (%s%s)', ?2, group_concat(name),"
        "  iif(?4, ', born', ''), group_concat('?'), iif(?4, ', NULL', ''))"
        " FROM (SELECT name FROM pragma_index_xinfo(?1)"
        "  UNION ALL SELECT name FROM pragma_table_info(?1) WHERE ?3)",
        TEXT(tree->name), TEXT(tree->table), INT(gleaning->has_rowid), INT(lacks_birth(tree)))
        column_string(row, 0, sql, sizeof(sql));
    gleaning->insert = sql_prepare(meta, sql);
}

static void note_gap(void *context)
{
    const struct gleaning *gleaning = context;

    CHANGE(gleaning->meta, "INSERT OR IGNORE INTO gap VALUES (?, ?)", TEXT(gleaning->tree->name),
           INT(gleaning->last_key));
}

static int bind_field(sqlite3_stmt *insert, int index, const struct field *field)
{
    switch (field->lost ? FIELD_NULL : field->type) {
    case FIELD_INTEGER:
        return sqlite3_bind_int64(insert, index, field->number);
    case FIELD_TEXT:
        return sqlite3_bind_text(insert, index, (const char *)field->bytes, (int)field->length,
                                 SQLITE_STATIC);
    case FIELD_BLOB:
        return sqlite3_bind_blob64(insert, index, field->bytes, field->length, SQLITE_STATIC);
    default:
        return sqlite3_bind_null(insert, index);
    }
}

/* Each run of bytes that survives becomes a row of its own. */
static void keep_part_of_tail(struct meta *meta, const struct btree_row *row)
{
    const struct field *data = &row->fields[TAIL_DATA];

    for (size_t start = 0, end; start < data->length; start = end) {
        for (end = start; end < data->length && data->lost[end] == data->lost[start];)
            end++;
        if (!data->lost[start])
            CHANGE(meta, "INSERT OR IGNORE INTO tail VALUES (?, ?, ?)",
                   INT((uint64_t)row->rowid + start), INT(row->fields[TAIL_STRIPE].number),
                   BLOB(data->bytes + start, end - start));
    }
}

static void keep_row(void *context, const struct btree_row *row)
{
    struct gleaning *gleaning = context;
    int columns = sqlite3_bind_parameter_count(gleaning->insert);
    bool usable = row->count >= gleaning->least_fields && (int)row->count <= columns;

    for (int i = (int)row->count; i < columns && usable; i++)
        usable = sqlite3_bind_int(gleaning->insert, i + 1, 0) == SQLITE_OK;
    for (unsigned i = 0; i < row->count && usable; i++) {
        usable = bind_field(gleaning->insert, (int)i + 1, &row->fields[i]) == SQLITE_OK &&
                 !(i < gleaning->key_fields && row->fields[i].lost);
    }
    if (usable && gleaning->has_rowid)
        usable = sqlite3_bind_int64(gleaning->insert, 1, row->rowid) == SQLITE_OK;
    if (!usable || row->count == 0) {
        note_gap(gleaning);
        return;
    }
    gleaning->last_key = gleaning->has_rowid ? row->rowid : row->fields[0].number;
    if (strcmp(gleaning->tree->name, "tail") == 0 && row->fields[TAIL_DATA].lost)
        keep_part_of_tail(gleaning->meta, row);
    else
        (void)sql_next(gleaning->meta, gleaning->insert);
}

static int glean_tree(struct meta *meta, struct btrees *btrees, const struct tree *tree)
{
    struct gleaning gleaning = {.meta = meta, .tree = tree};

    if (strcmp(tree->name, tree->table) != 0 &&
        !NUMBER(meta, "SELECT 1 FROM gap WHERE tree = ?", TEXT(tree->table)))
        return sql_status(meta);
    prepare_insert(&gleaning);
    int rc = btree_walk(btrees, tree->root, &(struct btree_visitor){keep_row, note_gap, &gleaning});
    sqlite3_finalize(gleaning.insert);
    return rc < 0 ? rc : sql_status(meta);
}

int mend_glean(struct meta *meta, const struct page_source *source)
{
    struct trees trees = list_trees(meta);
    struct btrees *btrees;
    int rc = btrees_open(source, &btrees);

    sql_script(meta, "CREATE TEMP TABLE gap (tree TEXT, follows INT, PRIMARY KEY (tree, follows))");
    if (rc == 0)
        rc = btree_walk(btrees, BTREE_SCHEMA_ROOT,
                        &(struct btree_visitor){note_root, note_schema_gap, &trees});
    /* A database of format 1 lacks some. */
    for (size_t i = 0; i < trees.count && rc == 0; i++)
        rc = trees.items[i].is_listed || trees.has_gap ? glean_tree(meta, btrees, &trees.items[i])
                                                       : 0;
    sql_forget_epochs(meta);
    btrees_close(btrees);
    free(trees.items);
    return rc;
}
