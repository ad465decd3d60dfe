#include "meta/catalog.h"

#include "meta/sql.h"

#define ITEM_COLUMNS "folder, name, mode, uid, gid, mtime, mtime_ns"
#define FILE_COLUMNS ITEM_COLUMNS ", inode, history, size, holes, least_size"
#define ITEM_VALUES(item)                                                         \
    INT((item)->folder), NAME((item)->name), INT((item)->mode), INT((item)->uid), \
        INT((item)->gid), INT((item)->mtime), INT((item)->mtime_ns)
#define ASK(catalog, sql, ...) ask(catalog, sql, VALUES(__VA_ARGS__))
#define TELL(catalog, sql, ...) next_row(catalog, ASK(catalog, sql, __VA_ARGS__))

/* It is all one transaction, which is never committed. The first folder stands for the top. */
static const char SCHEMA[] =
    "PRAGMA journal_mode = OFF; PRAGMA temp_store = FILE; PRAGMA cache_size = -32768; BEGIN;"
    "CREATE TABLE chunk (stripe, position, is_stray, directory, name,"
    "  PRIMARY KEY (stripe, is_stray, position, directory, name)) WITHOUT ROWID;"
    "CREATE TABLE folder (id INTEGER PRIMARY KEY, " ITEM_COLUMNS ", UNIQUE (folder, name));"
    "CREATE INDEX folder_order ON folder (folder);"
    "INSERT INTO folder (id) VALUES (1);"
    "CREATE TABLE file (id INTEGER PRIMARY KEY, " FILE_COLUMNS ", UNIQUE (inode, history));"
    "CREATE INDEX file_order ON file (folder);"
    "CREATE TABLE favoured (history INTEGER PRIMARY KEY);"
    "CREATE TABLE piece (file, start, finish, error, PRIMARY KEY (file, start)) WITHOUT ROWID;";

struct catalog {
    sqlite3 *db;
    struct map statements; /* by the address of their text */
    int failure;           /* SQLite's code */
};

struct catalog *catalog_new(void)
{
    struct catalog *catalog = NEW(struct catalog);

    catalog->failure =
        sqlite3_open_v2("", &catalog->db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL);
    if (catalog->failure == SQLITE_OK)
        catalog->failure = sqlite3_exec(catalog->db, SCHEMA, NULL, NULL, NULL);
    return catalog;
}

int catalog_close(struct catalog *catalog, struct reason *why)
{
    int failure = catalog->failure;

    MAP_EACH (slot, &catalog->statements)
        sqlite3_finalize(slot->pointer);
    map_clear(&catalog->statements);
    sqlite3_close(catalog->db);
    free(catalog);
    if (failure == SQLITE_OK)
        return 0;
    return fail(why, -EIO, "cannot keep a temporary file: %s; set TMPDIR to a place with room",
                sqlite3_errstr(failure));
}

/* As sql_start. The statement need not be stopped. */
static sqlite3_stmt *ask(struct catalog *catalog, const char *sql, const struct value *values,
                         size_t count)
{
    sqlite3_stmt *statement = map_pointer(&catalog->statements, (uintptr_t)sql);

    if (!statement && catalog->failure == SQLITE_OK) {
        catalog->failure = sqlite3_prepare_v2(catalog->db, sql, -1, &statement, NULL);
        map_insert(&catalog->statements, (uintptr_t)sql)->pointer = statement;
    }
    sqlite3_reset(statement);
    for (size_t i = 0; i < count && catalog->failure == SQLITE_OK; i++) {
        catalog->failure = values[i].bytes
                               ? sqlite3_bind_blob64(statement, (int)i + 1, values[i].bytes,
                                                     values[i].length, SQLITE_STATIC)
                               : sqlite3_bind_int64(statement, (int)i + 1, values[i].number);
    }
    return statement;
}

static bool next_row(struct catalog *catalog, sqlite3_stmt *row)
{
    int rc = catalog->failure == SQLITE_OK ? sqlite3_step(row) : SQLITE_DONE;

    if (rc != SQLITE_ROW && rc != SQLITE_DONE)
        catalog->failure = rc;
    return rc == SQLITE_ROW;
}

static uint64_t last_added(const struct catalog *catalog)
{
    return catalog->failure == SQLITE_OK ? (uint64_t)sqlite3_last_insert_rowid(catalog->db) : 0;
}

/* Chunk files */

void catalog_add_chunk(struct catalog *catalog, const struct catalog_chunk *chunk)
{
    TELL(catalog, "REPLACE INTO chunk VALUES (?, ?, ?, ?, ?)", INT(chunk->stripe),
         INT(chunk->index), INT(chunk->is_stray), INT(chunk->directory), NAME(chunk->name.text));
}

size_t catalog_chunks_before(struct catalog *catalog, uint64_t stripe,
                             struct catalog_chunk chunks[], size_t capacity)
{
    sqlite3_stmt *row = ASK(catalog,
                            "SELECT stripe, position, is_stray, directory, name FROM chunk"
                            " WHERE stripe = (SELECT max(stripe) FROM chunk WHERE stripe < ?)"
                            " ORDER BY is_stray",
                            INT(stripe));
    size_t count = 0;

    for (; count < capacity && next_row(catalog, row); count++) {
        chunks[count] = (struct catalog_chunk){column(row, 0), (unsigned)column(row, 1),
                                               column(row, 2), .directory = (size_t)column(row, 3)};
        column_string(row, 4, chunks[count].name.text, sizeof(chunks[count].name.text));
    }
    return count;
}

/* Files and folders */

/* Returns whether there was another row. */
static bool next_item(struct catalog *catalog, sqlite3_stmt *row, bool is_file,
                      struct catalog_item *item)
{
    if (!next_row(catalog, row))
        return false;
    *item = (struct catalog_item){
        .id = column(row, 0),
        .folder = column(row, 1),
        .mode = (uint32_t)column(row, 3),
        .uid = (uint32_t)column(row, 4),
        .gid = (uint32_t)column(row, 5),
        .mtime = (int64_t)column(row, 6),
        .mtime_ns = (uint32_t)column(row, 7),
    };
    column_string(row, 2, item->name, sizeof(item->name));
    if (is_file) {
        item->inode = column(row, 8);
        item->history = (size_t)column(row, 9);
        item->size = column(row, 10);
        item->holes = column(row, 11);
        item->least_size = column(row, 12);
    }
    return true;
}

void catalog_add_folder(struct catalog *catalog, struct catalog_item *folder)
{
    sqlite3_stmt *row = ASK(catalog, "SELECT id FROM folder WHERE folder = ? AND name = ?",
                            INT(folder->folder), NAME(folder->name));

    if (next_row(catalog, row)) {
        folder->id = column(row, 0);
        return;
    }
    TELL(catalog, "INSERT INTO folder VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", ITEM_VALUES(folder));
    folder->id = last_added(catalog);
}

bool catalog_next_folder(struct catalog *catalog, uint64_t parent, uint64_t after,
                         struct catalog_item *folder)
{
    return next_item(catalog,
                     ASK(catalog, "SELECT * FROM folder WHERE folder = ? AND id > ? ORDER BY id",
                         INT(parent), INT(after)),
                     false, folder);
}

bool catalog_has_items_in(struct catalog *catalog, uint64_t folder)
{
    return next_row(catalog, ASK(catalog,
                                 "SELECT 1 FROM file WHERE folder = ?1"
                                 " UNION ALL SELECT 1 FROM folder WHERE folder = ?1",
                                 INT(folder)));
}

bool catalog_get_file(struct catalog *catalog, uint64_t inode, size_t history,
                      struct catalog_item *file)
{
    return next_item(catalog,
                     ASK(catalog, "SELECT * FROM file WHERE inode = ? AND history = ?", INT(inode),
                         INT(history)),
                     true, file);
}

void catalog_put_file(struct catalog *catalog, struct catalog_item *file)
{
    TELL(catalog, "REPLACE INTO file VALUES (nullif(?, 0), ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
         INT(file->id), ITEM_VALUES(file), INT(file->inode), INT(file->history), INT(file->size),
         INT(file->holes), INT(file->least_size));
    file->id = last_added(catalog);
}

void catalog_favour_history(struct catalog *catalog, size_t history)
{
    TELL(catalog, "REPLACE INTO favoured VALUES (?)", INT(history));
}

void catalog_list_files(struct catalog *catalog, uint64_t folder,
                        void (*visit)(void *context, const struct catalog_item *file),
                        void *context)
{
    sqlite3_stmt *row =
        ASK(catalog,
            "SELECT * FROM file WHERE folder = ? ORDER BY history NOT IN favoured, history, id",
            INT(folder));

    for (struct catalog_item file; next_item(catalog, row, true, &file);)
        visit(context, &file);
}

/* Pieces */

void catalog_add_piece(struct catalog *catalog, uint64_t file, const struct catalog_piece *piece)
{
    TELL(catalog, "INSERT INTO piece VALUES (?, ?, ?, ?)", INT(file), INT(piece->start),
         INT(piece->end), INT(piece->error));
}

struct catalog_piece catalog_next_piece(struct catalog *catalog, uint64_t file, uint64_t offset)
{
    sqlite3_stmt *row =
        ASK(catalog,
            "SELECT start, finish, error FROM piece WHERE file = ?1 AND finish > ?2 AND start >="
            " ifnull((SELECT max(start) FROM piece WHERE file = ?1 AND start <= ?2), 0)"
            " ORDER BY start",
            INT(file), INT(offset));

    if (!next_row(catalog, row))
        return (struct catalog_piece){UINT64_MAX, UINT64_MAX, 0};
    return (struct catalog_piece){column(row, 0), column(row, 1), (int)column(row, 2)};
}
