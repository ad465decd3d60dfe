#include "meta/stripes.h"

#include "meta/sql.h"

#define STRIPES_PER_SUM 256

/* Word for word the condition of the index, or SQLite will not use it. */
#define SLACK                                   \
    " FROM stripe INDEXED BY stripe_with_slack" \
    " WHERE size > 0 AND (short OR used < size - size / 64)"
#define UNDAMAGED " AND id NOT IN (SELECT stripe FROM damage)"

/* The column `code` holds all of these above the kind of code, each from this bit on. */
enum {
    AT_ROUNDS = 16,
    AT_DATA = 32,
    AT_PARITY = 40,
    AT_SERIAL = 48,
};

static uint64_t pack_code(const struct stripe_row *stripe)
{
    return (uint64_t)stripe->kind | (uint64_t)stripe->rounds << AT_ROUNDS |
           (uint64_t)stripe->data << AT_DATA | (uint64_t)stripe->parity << AT_PARITY |
           (uint64_t)stripe->serial << AT_SERIAL;
}

/* A k or r that no code has is left at 0, so that no loop runs off the chunks. */
static void unpack_code(const struct roster *roster, uint64_t code, struct stripe_row *stripe)
{
    unsigned data = (uint8_t)(code >> AT_DATA);
    unsigned parity = (uint8_t)(code >> AT_PARITY);

    stripe->kind = (enum mendcode_kind)(uint16_t)code;
    stripe->rounds = (uint16_t)(code >> AT_ROUNDS);
    stripe->serial = (uint16_t)(code >> AT_SERIAL);
    if (stripe->size > 0 && data <= MENDCODE_MAX_DATA && parity <= MENDCODE_MAX_PARITY) {
        stripe->data = data ? data : roster->first_data;
        stripe->parity = parity ? parity : roster->first_parity;
    }
}

int stripe_row_get(struct meta *meta, uint64_t id, struct stripe_row *stripe)
{
    bool found = false;

    *stripe = (struct stripe_row){.id = id};
    EACH_ROW (row, meta,
              "SELECT live, size, short, code, digits, row_size, used FROM stripe WHERE id = ?",
              INT(id)) {
        stripe->live = column(row, 0);
        stripe->size = column(row, 1);
        stripe->is_short = column(row, 2);
        unpack_code(sql_roster(meta), column(row, 3), stripe);
        stripe->digits = (unsigned)column(row, 4);
        stripe->row_size = column(row, 5);
        stripe->used = column(row, 6);
        found = true;
    }
    EACH_ROW (row, meta, "SELECT position, disk, state, checksum FROM chunk WHERE stripe = ?",
              INT(id)) {
        if (column(row, 0) < MENDCODE_MAX_CHUNKS)
            stripe->chunks[column(row, 0)] = (struct chunk_row){
                (uint32_t)column(row, 1), (enum chunk_state)column(row, 2), column(row, 3)};
    }
    return sql_stop(meta, NULL, found);
}

void stripe_row_put(struct meta *meta, const struct stripe_row *stripe)
{
    CHANGE(meta,
           "INSERT INTO stripe (id, size, short, code, digits, row_size)"
           " VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO UPDATE SET size = ?2, short = ?3,"
           " code = ?4, digits = ?5, row_size = ?6, sharing = iif(sharing, 2, 0)",
           INT(stripe->id), INT(stripe->size), INT(stripe->is_short), INT(pack_code(stripe)),
           INT(stripe->digits), INT(stripe->row_size));
    for (unsigned i = 0; i < stripe_row_width(stripe); i++)
        chunk_row_update(meta, stripe->id, i, &stripe->chunks[i]);
    CHANGE(meta, "DELETE FROM tail WHERE stripe = ?", INT(stripe->id));
}

void stripe_row_delete(struct meta *meta, uint64_t id)
{
    CHANGE(meta, "DELETE FROM stripe WHERE id = ?", INT(id));
    CHANGE(meta, "DELETE FROM chunk WHERE stripe = ?", INT(id));
    CHANGE(meta, "DELETE FROM tail WHERE stripe = ?", INT(id));
    damage_clear(meta, id);
}

void chunk_row_update(struct meta *meta, uint64_t stripe, unsigned index,
                      const struct chunk_row *chunk)
{
    CHANGE(meta, "REPLACE INTO chunk VALUES (?, ?, ?, ?, ?)", INT(stripe), INT(index),
           INT(chunk->disk), INT(chunk->state), INT(chunk->checksum));
    sql_note_placing(meta);
}

uint64_t stripe_last_written(struct meta *meta)
{
    return sql_number(
        meta, "SELECT id FROM stripe NOT INDEXED WHERE size > 0 ORDER BY id DESC LIMIT 1", NULL, 0);
}

static size_t collect(struct meta *meta, sqlite3_stmt *row, uint64_t ids[], size_t capacity)
{
    size_t count = 0;

    while (count < capacity && sql_next(meta, row))
        ids[count++] = column(row, 0);
    return sql_stop(meta, row, true) < 0 ? 0 : count;
}

uint64_t stripe_last_on_disk(struct meta *meta, uint32_t disk)
{
    return NUMBER(meta, "SELECT max(stripe) FROM chunk WHERE disk = ?", INT(disk));
}

size_t stripe_list_written(struct meta *meta, uint64_t after, uint64_t ids[], size_t capacity)
{
    return collect(
        meta,
        QUERY(meta, "SELECT id FROM stripe WHERE id > ? AND size > 0 ORDER BY id", INT(after)), ids,
        capacity);
}

size_t stripe_list_on_disk(struct meta *meta, uint32_t disk, uint64_t after, uint64_t ids[],
                           size_t capacity)
{
    sqlite3_stmt *row =
        QUERY(meta, "SELECT stripe FROM chunk WHERE disk = ? AND stripe > ? ORDER BY stripe",
              INT(disk), INT(after));

    return collect(meta, row, ids, capacity);
}

size_t stripe_list_unwell(struct meta *meta, uint64_t after, uint64_t ids[], size_t capacity)
{
    sqlite3_stmt *row = QUERY(meta,
                              "SELECT DISTINCT stripe FROM chunk INDEXED BY chunk_unwell"
                              " WHERE state != 0 AND stripe > ? ORDER BY stripe",
                              INT(after));

    return collect(meta, row, ids, capacity);
}

size_t stripe_list_dead(struct meta *meta, uint64_t ids[], size_t capacity)
{
    return collect(meta, sql_start(meta, "SELECT id" SLACK " AND used = 0 AND live = 0", NULL, 0),
                   ids, capacity);
}

size_t stripe_list_slack(struct meta *meta, struct slack_stripe after,
                         struct slack_stripe stripes[], size_t capacity)
{
    size_t count = 0;

    /* SQLite steps through the ties of a strict comparison of rows, so neither query has one. */
    EACH_ROW (row, meta,
              "SELECT id" SLACK UNDAMAGED " AND used = ? AND size = ? AND short = ? AND id > ?"
              " ORDER BY id LIMIT ?",
              INT(after.live), INT(after.size), INT(after.is_short), INT(after.id), INT(capacity)) {
        stripes[count] = after;
        stripes[count++].id = column(row, 0);
    }
    EACH_ROW (row, meta,
              "SELECT id, used, size, short" SLACK UNDAMAGED
              " AND (used, size, short) >= (?, ?, ? + 1)"
              " ORDER BY used, size, short, id LIMIT ?",
              INT(after.live), INT(after.size), INT(after.is_short), INT(capacity - count)) {
        stripes[count++] =
            (struct slack_stripe){column(row, 0), column(row, 1), column(row, 2), column(row, 3)};
    }
    return count;
}

/* Adds the sizes of a few stripes, and moves `after` past them. Returns whether there are more. */
static bool add_sizes(struct meta *meta, const char *query, uint32_t disk, uint64_t *after,
                      uint64_t *bytes)
{
    size_t count = 0;

    EACH_ROW (row, meta, query, INT(disk), INT(*after), INT(STRIPES_PER_SUM),
              INT(sql_roster(meta)->first_data)) {
        *after = column(row, 0);
        *bytes += column(row, 1);
        count++;
    }
    return sql_status(meta) == 0 && count == STRIPES_PER_SUM;
}

/* The query takes a disk, an id to go on from, a limit and the first k. It gives ids and sizes. */
static uint64_t sum_sizes(struct meta *meta, const char *query, uint32_t disk, uint64_t after)
{
    uint64_t bytes = 0;

    while (PAST_SLOW_PAGES(meta, add_sizes(meta, query, disk, &after, &bytes)))
        meta_yield(meta);
    return bytes;
}

uint64_t stripe_bytes_after(struct meta *meta, uint64_t after)
{
    return sum_sizes(meta, "SELECT id, size, ?4 FROM stripe WHERE id > ?2 ORDER BY id LIMIT ?3", 0,
                     after);
}

uint64_t chunk_bytes_on_disk(struct meta *meta, uint32_t disk)
{
    return sum_sizes(
        meta,
        "SELECT id, size / " DATA_OR(
            "?4") " FROM chunk"
                  " CROSS JOIN stripe ON id = chunk.stripe"
                  " WHERE disk = ?1 AND chunk.stripe > ?2 ORDER BY chunk.stripe LIMIT ?3",
        disk, 0);
}

void damage_add(struct meta *meta, uint64_t stripe, uint64_t position, uint64_t length)
{
    uint64_t end = position + length;
    uint64_t other_start;
    uint64_t other_end;

    /* Ranges that touch are kept as one. */
    while (damage_next(meta, stripe, excess(position, 1), &other_start, &other_end) == 0 &&
           other_start <= end) {
        CHANGE(meta, "DELETE FROM damage WHERE stripe = ? AND position = ?", INT(stripe),
               INT(other_start));
        position = MIN(position, other_start);
        end = MAX(end, other_end);
    }
    CHANGE(meta, "INSERT INTO damage SELECT id, ?, ? FROM stripe WHERE id = ?", INT(position),
           INT(end - position), INT(stripe));
}

void damage_clear(struct meta *meta, uint64_t stripe)
{
    CHANGE(meta, "DELETE FROM damage WHERE stripe = ?", INT(stripe));
}

int damage_next(struct meta *meta, uint64_t stripe, uint64_t position, uint64_t *start,
                uint64_t *end)
{
    sqlite3_stmt *row = QUERY(meta,
                              "SELECT position, position + length FROM damage"
                              " WHERE stripe = ? AND position + length > ? ORDER BY position",
                              INT(stripe), INT(position));
    bool found = sql_next(meta, row);

    *start = found ? column(row, 0) : UINT64_MAX;
    *end = found ? column(row, 1) : UINT64_MAX;
    return sql_stop(meta, row, found);
}

uint64_t damage_next_stripe(struct meta *meta, uint64_t after)
{
    return NUMBER(meta, "SELECT min(stripe) FROM damage WHERE stripe > ?", INT(after));
}

bool stripe_has_damage(struct meta *meta, uint64_t stripe)
{
    return damage_next_stripe(meta, stripe - 1) == stripe;
}

bool stripe_has_undamaged_data(struct meta *meta, uint64_t stripe)
{
    return NUMBER(meta,
                  "SELECT 1 FROM " ALL_EXTENTS " e WHERE stripe = ?1"
                  " AND NOT EXISTS (SELECT 1 FROM damage d"
                  " WHERE d.stripe = ?1 AND d.position <= e.position"
                  " AND d.position + d.length >= e.position + e.length) LIMIT 1",
                  INT(stripe));
}

void tail_append(struct meta *meta, uint64_t stripe, uint64_t position, const void *data,
                 size_t length)
{
    CHANGE(meta, "INSERT INTO tail VALUES (?, ?, ?)", INT(position), INT(stripe),
           BLOB(data, length));
}

uint64_t tail_stripe(struct meta *meta)
{
    return sql_number(meta, "SELECT stripe FROM tail LIMIT 1", NULL, 0);
}

uint64_t tail_length(struct meta *meta)
{
    return sql_number(
        meta, "SELECT position + length(data) FROM tail ORDER BY position DESC LIMIT 1", NULL, 0);
}

ssize_t tail_read(struct meta *meta, uint8_t *data, size_t capacity)
{
    sqlite3_stmt *row = sql_start(meta, "SELECT position, data FROM tail ORDER BY 1", NULL, 0);
    size_t total = 0;
    bool whole = true;

    while (whole && sql_next(meta, row)) {
        const void *bytes = sqlite3_column_blob(row, 1);
        size_t length = (size_t)sqlite3_column_bytes(row, 1);

        whole = bytes && column(row, 0) == total && length <= capacity - total;
        if (whole)
            memcpy(data + total, bytes, length);
        total += length;
    }
    return sql_stop(meta, row, whole) < 0 ? -EIO : (ssize_t)total;
}

void tail_renumber(struct meta *meta, uint64_t from, uint64_t to)
{
    CHANGE(meta, "UPDATE tail SET stripe = ?2 WHERE stripe = ?1", INT(from), INT(to));
    CHANGE(meta, "UPDATE extent SET stripe = ?2 WHERE stripe = ?1", INT(from), INT(to));
    CHANGE(meta, "UPDATE old_extent SET stripe = ?2 WHERE stripe = ?1", INT(from), INT(to));
    CHANGE(meta, "UPDATE stripe SET id = ?2 WHERE id = ?1", INT(from), INT(to));
}
