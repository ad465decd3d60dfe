#include "meta/database.h"

#include "meta/meta.h"

/* The journal only undoes a failed call; surviving a crash is the mirrors' work. */
static const char SETTINGS[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA journal_mode = MEMORY;"
                               "PRAGMA synchronous = OFF;"
                               "PRAGMA temp_store = MEMORY;"
                               "PRAGMA secure_delete = OFF;"
                               "PRAGMA trusted_schema = OFF;"
                               "PRAGMA cell_size_check = ON;"
                               "PRAGMA cache_size = -49152;"
                               "SELECT count(*) FROM setting WHERE 0";

/* Counting its memory would take a lock for every allocation. */
static void configure_sqlite(void)
{
    (void)sqlite3_config(SQLITE_CONFIG_MEMSTATUS, 0);
}

static int upgrade(sqlite3 *db)
{
    if (sqlite3_table_column_metadata(db, "main", "snapshot", NULL, NULL, NULL, NULL, NULL, NULL) ==
        SQLITE_OK)
        return SQLITE_OK;
    int rc = sqlite3_exec(db, meta_upgrade(), NULL, NULL, NULL);
    if (rc != SQLITE_OK)
        (void)sqlite3_exec(db, "ROLLBACK", NULL, NULL, NULL);
    return rc;
}

int database_open(struct mirrors *mirrors, struct database **opened)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct database *database = *opened = NEW(struct database);
    int reserved = PAGE_RESERVED_BYTES;

    pthread_once(&once, configure_sqlite);
    int rc = mirror_vfs_register(&database->vfs, mirrors);
    if (rc == SQLITE_OK)
        rc = sqlite3_open_v2(MIRROR_DATABASE, &database->sqlite,
                             SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, database->vfs.name);
    sqlite3 *db = database->sqlite;
    if (rc == SQLITE_OK && mirror_vfs_size(&database->vfs) == 0) {
        rc = sqlite3_exec(db, "PRAGMA page_size = 4096; PRAGMA journal_mode = MEMORY", NULL, NULL,
                          NULL);
        if (rc == SQLITE_OK)
            rc = sqlite3_file_control(db, "main", SQLITE_FCNTL_RESERVE_BYTES, &reserved);
        if (rc == SQLITE_OK)
            rc = sqlite3_exec(db, meta_first_schema(), NULL, NULL, NULL);
    }
    if (rc == SQLITE_OK)
        rc = sqlite3_exec(db, SETTINGS, NULL, NULL, NULL);
    if (rc == SQLITE_OK)
        rc = upgrade(db);
    if (rc == SQLITE_OK && !mirrors)
        rc = sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
    return rc;
}

void database_close(struct database *database)
{
    if (!database)
        return;
    MAP_EACH (slot, &database->statements)
        sqlite3_finalize(slot->pointer);
    map_clear(&database->statements);
    sqlite3_close(database->sqlite);
    mirror_vfs_unregister(&database->vfs);
    free(database);
}

/*
 * SQLite shows its cache only by serializing the database, which gives zeros for each page that it
 * cannot read. It refuses one of more than 2 GiB, and then nothing is rescued.
 */
void database_rescue_cached(struct database *database)
{
    static const uint8_t blank[PAGE_BYTES];
    struct mirrors *mirrors = database->vfs.mirrors;
    uint8_t page[PAGE_BYTES];
    sqlite3_int64 size;

    database->vfs.refuses_reads = true;
    uint8_t *pages = sqlite3_serialize(database->sqlite, "main", &size, 0);
    database->vfs.refuses_reads = false;
    for (uint32_t number = 1; pages && number <= size / (int64_t)PAGE_BYTES; number++) {
        const uint8_t *cached = pages + page_position(number);

        if (memcmp(cached, blank, PAGE_BYTES) != 0 && mirrors_read_page(mirrors, number, page) < 0)
            pager_write(mirrors->pager, number, cached);
    }
    sqlite3_free(pages);
}
