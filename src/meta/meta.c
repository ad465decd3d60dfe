#include "meta/database.h"
#include "meta/snapshots.h"
#include "meta/sql.h"

#include <sched.h>
#include <stdio.h>

#define COMPLAIN_EVERY_MS 10000
#define MAX_MISSES 64
/* Making more changes than this again, for each page, would cost more than a read from flash. */
#define MAX_CHANGES_TO_REPEAT 24

struct meta {
    struct mirrors *mirrors;
    struct database *database;
    struct database *original; /* while the other is a draft */
    int failure;
    bool only_looking; /* the holder of the lock is */
    unsigned changes;  /* since it allowed a miss */
    atomic_bool blocked;
    uint64_t complained_ms;
    bool knows_epochs;
    struct epochs epochs;

    struct lock lock;
    atomic_uint waiters;
    _Atomic uint64_t turns;
    _Atomic uint64_t statement_count;
    _Atomic uint64_t transaction_count;
    _Atomic uint64_t mend_count;
};

int meta_open(struct mirrors *mirrors, struct meta **meta, struct reason *why)
{
    *meta = NEW(struct meta);
    (*meta)->mirrors = mirrors;
    lock_init(&(*meta)->lock, RANK_META);
    int rc = database_open(mirrors, &(*meta)->database);
    if (rc == SQLITE_OK)
        return 0;
    (*meta)->blocked = (*meta)->database->vfs.met_lost_page;
    return fail(why, -EIO, "cannot open the metadata: %s", sqlite3_errstr(rc));
}

void meta_close(struct meta *meta)
{
    if (!meta)
        return;
    database_close(meta->database);
    free(meta);
}

uint64_t meta_statements(struct meta *meta)
{
    return meta->statement_count;
}

uint64_t meta_transactions(struct meta *meta)
{
    return meta->transaction_count;
}

/* Statements */

static void note_failure(struct meta *meta)
{
    /* SQLite may have rolled back by itself. */
    sql_forget_epochs(meta);
    if (meta->database->vfs.missed_page != 0) {
        meta->failure = -ERESTART;
        return;
    }
    if (meta->complained_ms == 0 || clock_ms() - meta->complained_ms > COMPLAIN_EVERY_MS) {
        log_line(LOG_ERR, "cannot use the metadata: %s", sqlite3_errmsg(meta->database->sqlite));
        meta->complained_ms = clock_ms();
    }
    meta->failure = -EIO;
    if (meta->database->vfs.met_lost_page && !meta->only_looking)
        meta->blocked = true;
    meta->database->vfs.met_lost_page = false;
}

static int bind_value(sqlite3_stmt *statement, int index, const struct value *value)
{
    if (!value->bytes)
        return sqlite3_bind_int64(statement, index, value->number);
    if (value->text)
        return sqlite3_bind_text(statement, index, value->bytes, (int)value->length, SQLITE_STATIC);
    return sqlite3_bind_blob64(statement, index, value->bytes, value->length, SQLITE_STATIC);
}

sqlite3_stmt *sql_start(struct meta *meta, const char *sql, const struct value *values,
                        size_t count)
{
    meta_assert_locked(meta);
    sqlite3_stmt *statement = map_pointer(&meta->database->statements, (uintptr_t)sql);
    int rc = SQLITE_OK;
    if (meta->failure < 0)
        return NULL;
    if (!statement) {
        rc = sqlite3_prepare_v3(meta->database->sqlite, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                &statement, NULL);
        map_insert(&meta->database->statements, (uintptr_t)sql)->pointer = statement;
    }
    for (size_t i = 0; i < count && rc == SQLITE_OK; i++)
        rc = bind_value(statement, (int)i + 1, &values[i]);
    meta->statement_count++;
    if (rc == SQLITE_OK)
        return statement;
    note_failure(meta);
    return NULL;
}

sqlite3_stmt *sql_prepare(struct meta *meta, const char *sql)
{
    sqlite3_stmt *statement = NULL;

    meta_assert_locked(meta);
    if (meta->failure == 0 &&
        sqlite3_prepare_v2(meta->database->sqlite, sql, -1, &statement, NULL) != SQLITE_OK)
        note_failure(meta);
    return statement;
}

void sql_script(struct meta *meta, const char *sql)
{
    if (sqlite3_get_autocommit(meta->database->sqlite))
        sql_number(meta, "BEGIN", NULL, 0);
    if (meta->failure == 0 &&
        sqlite3_exec(meta->database->sqlite, sql, NULL, NULL, NULL) != SQLITE_OK)
        note_failure(meta);
}

bool sql_next(struct meta *meta, sqlite3_stmt *row)
{
    int rc = row && meta->failure == 0 ? sqlite3_step(row) : SQLITE_DONE;

    if (rc == SQLITE_ROW)
        return true;
    if (rc != SQLITE_DONE)
        note_failure(meta);
    sqlite3_reset(row);
    return false;
}

int sql_stop(struct meta *meta, sqlite3_stmt *row, bool found)
{
    sqlite3_reset(row);
    return meta->failure < 0 ? meta->failure : found ? 0 : -ENOENT;
}

int sql_status(const struct meta *meta)
{
    return meta->failure;
}

uint64_t sql_number(struct meta *meta, const char *sql, const struct value *values, size_t count)
{
    sqlite3_stmt *row = sql_start(meta, sql, values, count);
    uint64_t number = sql_next(meta, row) ? column(row, 0) : 0;

    sqlite3_reset(row);
    return number;
}

uint64_t sql_change(struct meta *meta, const char *sql, const struct value *values, size_t count)
{
    if (sqlite3_get_autocommit(meta->database->sqlite))
        sql_number(meta, "BEGIN", NULL, 0);
    if (++meta->changes > MAX_CHANGES_TO_REPEAT)
        meta->database->vfs.may_miss = false;
    sql_number(meta, sql, values, count);
    return meta->failure < 0 ? 0 : (uint64_t)sqlite3_changes64(meta->database->sqlite);
}

const struct epochs *sql_epochs(struct meta *meta)
{
    if (meta->knows_epochs)
        return &meta->epochs;
    meta->epochs = (struct epochs){.now = meta_number(meta, EPOCH)};
    EACH_ROW (row, meta,
              "SELECT id, first_id FROM snapshot WHERE +state < ? ORDER BY id DESC LIMIT 1",
              INT(SNAPSHOT_PURGING)) {
        meta->epochs.newest = column(row, 0);
        meta->epochs.first_id = column(row, 1);
    }
    meta->knows_epochs = meta->failure == 0;
    return &meta->epochs;
}

void sql_forget_epochs(struct meta *meta)
{
    meta->knows_epochs = false;
}

const struct roster *sql_roster(const struct meta *meta)
{
    return meta->mirrors->roster;
}

void sql_note_placing(struct meta *meta)
{
    pager_note_placing(meta->mirrors->pager);
}

void column_string(sqlite3_stmt *row, int index, char *text, size_t capacity)
{
    const void *bytes = sqlite3_column_blob(row, index);
    size_t length = bytes ? MIN((size_t)sqlite3_column_bytes(row, index), capacity - 1) : 0;

    if (length > 0)
        memcpy(text, bytes, length);
    text[length] = '\0';
}

/* The lock and transactions */

void meta_lock(struct meta *meta)
{
    meta->waiters++;
    lock_take(&meta->lock);
    meta->waiters--;
    meta->turns++;
    meta->only_looking = false;
}

void meta_lock_to_look(struct meta *meta)
{
    meta_lock(meta);
    meta->only_looking = true;
}

void meta_assert_locked(const struct meta *meta)
{
    lock_assert_held(&meta->lock);
}

int meta_end(struct meta *meta, int rc)
{
    struct mirror_vfs *vfs = &meta->database->vfs;

    meta_assert_locked(meta);
    /* Nothing is kept after a miss, even if SQLite has made light of it. */
    if (vfs->missed_page != 0)
        meta->failure = -ERESTART;
    if (!sqlite3_get_autocommit(meta->database->sqlite)) {
        vfs->may_miss = false;
        if (rc >= 0 && meta->failure == 0) {
            sql_number(meta, "COMMIT", NULL, 0);
            meta->transaction_count++;
        }
    }
    if (meta->failure < 0)
        rc = meta->failure;
    meta->failure = 0;
    if (!sqlite3_get_autocommit(meta->database->sqlite)) {
        sql_number(meta, "ROLLBACK", NULL, 0);
        sql_forget_epochs(meta);
    }
    meta->failure = vfs->missed_page != 0 ? -ERESTART : 0;
    return rc;
}

static void fetch_page(struct mirrors *mirrors, uint32_t number)
{
    uint8_t page[PAGE_BYTES];

    pager_keep_fetched(mirrors->pager, number,
                       mirrors_try_page(mirrors, number, page) ? page : NULL);
}

int meta_end_and_unlock(struct meta *meta, int rc)
{
    struct mirror_vfs *vfs = &meta->database->vfs;

    rc = meta_end(meta, rc);
    uint32_t missed = vfs->missed_page;
    vfs->may_miss = false;
    vfs->missed_page = 0;
    meta->failure = 0;
    lock_release(&meta->lock);
    if (missed != 0)
        fetch_page(meta->mirrors, missed);
    return rc;
}

void meta_allow_miss(struct meta *meta, unsigned tries)
{
    meta_assert_locked(meta);
    assert(meta->database->vfs.missed_page == 0);
    meta->changes = 0;
    meta->database->vfs.may_miss =
        tries < MAX_MISSES && sqlite3_get_autocommit(meta->database->sqlite);
}

bool meta_fetch_missed(struct meta *meta)
{
    bool only_looking = meta->only_looking;

    meta->database->vfs.may_miss = false;
    if (meta->database->vfs.missed_page == 0)
        return false;
    meta_end_and_unlock(meta, 0);
    meta_lock(meta);
    meta->only_looking = only_looking;
    return true;
}

void meta_wait(struct meta *meta, pthread_cond_t *cond, uint64_t ms)
{
    assert(sqlite3_get_autocommit(meta->database->sqlite) && meta->failure == 0);
    meta->database->vfs.may_miss = false;
    lock_wait_ms(&meta->lock, cond, ms);
    meta->only_looking = false;
}

void meta_yield(struct meta *meta)
{
    uint64_t turn = meta->turns;
    bool only_looking = meta->only_looking;

    assert(sqlite3_get_autocommit(meta->database->sqlite) && meta->failure == 0);
    meta->database->vfs.may_miss = false;
    if (meta->waiters == 0)
        return;
    /* A mutex is not fair: without this wait we would usually get it straight back. */
    lock_release(&meta->lock);
    while (meta->turns == turn)
        sched_yield();
    meta_lock(meta);
    meta->only_looking = only_looking;
}

bool meta_shrink(struct meta *meta, uint64_t least_bytes)
{
    if (sql_number(meta, "PRAGMA freelist_count", NULL, 0) * PAGE_BYTES < MAX(least_bytes, 1))
        return false;
    sql_number(meta, "BEGIN", NULL, 0);
    for (sqlite3_stmt *row = sql_start(meta, "PRAGMA incremental_vacuum(64)", NULL, 0);
         sql_next(meta, row);)
        ;
    return meta_end(meta, 0) == 0;
}

/* Lost pages */

bool meta_is_blocked(struct meta *meta)
{
    return meta->blocked;
}

uint64_t meta_mends(struct meta *meta)
{
    return meta->mend_count;
}

void meta_rescue_cached(struct meta *meta)
{
    meta_assert_locked(meta);
    database_rescue_cached(meta->database);
}

void meta_begin_draft(struct meta *meta)
{
    meta_assert_locked(meta);
    assert(!meta->original && meta->failure == 0);
    meta->original = meta->database;
    sql_forget_epochs(meta);
    if (database_open(NULL, &meta->database) != SQLITE_OK)
        note_failure(meta);
}

int meta_end_draft(struct meta *meta, int rc)
{
    rc = meta_end(meta, rc);
    if (rc == 0)
        mirror_vfs_move_draft(&meta->database->vfs, meta->mirrors->pager);
    database_close(meta->database);
    meta->database = meta->original;
    meta->original = NULL;
    sql_forget_epochs(meta);
    meta->blocked = false;
    if (rc < 0)
        return rc;
    database_close(meta->database);
    /* Every page is in memory now, so this can fail only for want of more. */
    if (database_open(meta->mirrors, &meta->database) != SQLITE_OK)
        abort();
    meta->mend_count++;
    return 0;
}

/* Settings */

uint64_t meta_number(struct meta *meta, const char *name)
{
    return NUMBER(meta, "SELECT value FROM setting WHERE name = ?", TEXT(name));
}

void meta_set_number(struct meta *meta, const char *name, uint64_t value)
{
    CHANGE(meta, "REPLACE INTO setting VALUES (?, ?)", TEXT(name), INT(value));
}

void meta_text(struct meta *meta, const char *name, char *text, size_t capacity)
{
    text[0] = '\0';
    EACH_ROW (row, meta, "SELECT value FROM setting WHERE name = ?", TEXT(name))
        column_string(row, 0, text, capacity);
}

void meta_set_text(struct meta *meta, const char *name, const char *text)
{
    CHANGE(meta, "REPLACE INTO setting VALUES (?, ?)", TEXT(name), TEXT(text));
}
