#include "meta/extents.h"

#include "meta/snapshots.h"
#include "meta/sql.h"

#define REMOVAL_BATCH 64
/*
 * Extents of the archive overlap, so the one that covers an offset may start anywhere before it.
 * None crosses a multiple of this, which bounds the search.
 */
#define OLD_SPAN (64 * MIB)

#define PRESENT "SELECT *, " LITERAL(ALIVE) " AS died FROM extent"
#define ARCHIVE "SELECT * FROM old_extent"
/* Inode ?1, from ?2 to ?3. */
#define IN_RANGE " WHERE inode = ?1 AND start < ?3 AND length > max(?2 - start, 0)"
#define LAST_BEFORE_RANGE "(SELECT max(start) FROM extent WHERE inode = ?1 AND start <= ?2)"
#define PRESENT_IN_RANGE PRESENT IN_RANGE " AND start >= ifnull(" LAST_BEFORE_RANGE ", 0)"
#define EXTENT_VALUES(extent)                                                                 \
    INT((extent)->inode), INT((extent)->start), INT((extent)->length), INT((extent)->stripe), \
        INT((extent)->position), INT((extent)->born)

struct extent extent_clip(const struct extent *extent, uint64_t start, uint64_t end)
{
    struct extent part = *extent;

    part.start = MAX(start, extent->start);
    part.length = MIN(end, extent_end(extent)) - part.start;
    part.position += part.start - extent->start;
    return part;
}

struct extent extent_clip_positions(const struct extent *extent, uint64_t first, uint64_t last)
{
    return extent_clip(extent, extent->start + excess(first, extent->position),
                       extent->start + (last - extent->position));
}

/* Listing */

static struct extent extent_in(sqlite3_stmt *row)
{
    return (struct extent){column(row, 0), column(row, 1), column(row, 2), column(row, 3),
                           column(row, 4), column(row, 5), column(row, 6)};
}

static size_t collect(struct meta *meta, sqlite3_stmt *row, struct extent extents[],
                      size_t capacity)
{
    size_t count = 0;

    while (count < capacity && sql_next(meta, row))
        extents[count++] = extent_in(row);
    return sql_stop(meta, row, true) < 0 ? 0 : count;
}

/* The rows that it does not see are left out here, lest the query look far ahead in one table. */
static size_t list_seen(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end,
                        struct extent extents[], size_t capacity)
{
    uint64_t snapshot = snapshot_id_of(meta, inode);
    sqlite3_stmt *row = QUERY(
        meta,
        PRESENT_IN_RANGE
        " UNION ALL " ARCHIVE IN_RANGE " AND start >= ifnull((SELECT start FROM old_extent"
        "  WHERE inode = ?1 AND start BETWEEN ?5 AND ?2 AND born < ?4 AND died >= ?4"
        "  ORDER BY start DESC), ?2) ORDER BY start",
        INT(in_slot(0, inode)), INT(start), INT(end), INT(snapshot), INT(start - start % OLD_SPAN));
    size_t count = 0;

    while (count < capacity && sql_next(meta, row)) {
        extents[count] = extent_in(row);
        count += extents[count].born < snapshot && extents[count].died >= snapshot;
    }
    return sql_stop(meta, row, true) < 0 ? 0 : count;
}

size_t extent_list(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end,
                   struct extent extents[], size_t capacity)
{
    if (slot_of(inode) != 0)
        return list_seen(meta, inode, start, end, extents, capacity);
    return collect(
        meta, QUERY(meta, PRESENT_IN_RANGE " ORDER BY start", INT(inode), INT(start), INT(end)),
        extents, capacity);
}

size_t extent_list_in_stripe(struct meta *meta, struct extent after, struct extent extents[],
                             size_t capacity)
{
    /* SQLite steps through the ties of a strict comparison of rows, so neither is one. */
    sqlite3_stmt *row = QUERY(
        meta,
        PRESENT " WHERE stripe = ?1 AND (position, inode, start) >= (?2, ?3, ?4 + ?6)"
                " UNION ALL " ARCHIVE
                " WHERE stripe = ?1 AND (position, inode, start, died) >= (?2, ?3, ?4, ?5 + 1)"
                " ORDER BY position, inode, start, died",
        INT(after.stripe), INT(after.position), INT(after.inode), INT(after.start), INT(after.died),
        INT(after.died == ALIVE));

    return collect(meta, row, extents, capacity);
}

size_t extent_list_over(struct meta *meta, const struct extent *range, uint64_t from,
                        struct extent extents[], size_t capacity)
{
#define OVER " WHERE stripe = ?1 AND position < ?3 AND length > max(?2 - position, 0)"
    sqlite3_stmt *row =
        QUERY(meta,
              PRESENT OVER " AND position >= ifnull((SELECT max(position) FROM extent"
                           "  WHERE stripe = ?1 AND position <= ?4), 0)"
                           " UNION ALL " ARCHIVE OVER " AND position >= ?4 ORDER BY position",
              INT(range->stripe), INT(range->position), INT(extent_end_position(range)), INT(from));

    return collect(meta, row, extents, capacity);
}

size_t extent_list_damaged(struct meta *meta, struct extent extents[], size_t capacity)
{
#define DAMAGED(table, died)                                                             \
    "SELECT inode, start, e.stripe, e.position, max(e.position, d.position) AS first,"   \
    " min(e.position + e.length, d.position + d.length) AS last, born, " died " AS died" \
    " FROM damage d CROSS JOIN " table " e ON e.stripe = d.stripe"                       \
    " AND e.position < d.position + d.length AND e.position + e.length > d.position"
#define DAMAGED_NOW DAMAGED("extent", "?2")
#define DAMAGED_BEFORE DAMAGED("old_extent", "died")
    sqlite3_stmt *row = QUERY(
        meta,
        "SELECT inode, start + first - position, last - first, stripe, first, born, died FROM"
        " (" DAMAGED_NOW " UNION ALL " DAMAGED_BEFORE " LIMIT ?1) ORDER BY died = ?2 DESC, 1, 2",
        INT(capacity), INT(ALIVE));

    return collect(meta, row, extents, capacity);
}

uint64_t extent_sum(struct meta *meta, uint64_t inode)
{
    uint64_t sum = 0;

    for (sqlite3_stmt *row = QUERY_OF(meta, inode, "length", "extent", "inode = ?2");
         sql_next(meta, row);)
        sum += column(row, 0);
    return sum;
}

uint64_t extent_next_inode(struct meta *meta, uint64_t after)
{
    return NUMBER(meta, "SELECT min(inode) FROM extent WHERE inode > ?", INT(after));
}

uint64_t extent_from_end(struct meta *meta, uint64_t inode, size_t count)
{
    return NUMBER(meta,
                  "SELECT start FROM extent WHERE inode = ? ORDER BY start DESC LIMIT 1 OFFSET ?",
                  INT(inode), INT(count));
}

/* Changing. An extent's death says which table it is in. */

static void insert(struct meta *meta, const struct extent *extent)
{
    if (extent->died == ALIVE)
        CHANGE(meta, "INSERT INTO extent VALUES (?, ?, ?, ?, ?, ?)", EXTENT_VALUES(extent));
    else
        CHANGE(meta, "INSERT INTO old_extent VALUES (?, ?, ?, ?, ?, ?, ?)", EXTENT_VALUES(extent),
               INT(extent->died));
}

/* Returns whether the extent before it could be lengthened instead. */
static bool merge(struct meta *meta, const struct extent *extent)
{
#define FOLLOWS_ON \
    " AND start + length = ?2 AND stripe = ?4 AND position + length = ?5 AND born = ?6"
    if (extent->died == ALIVE)
        return extent->start > 0 &&
               CHANGE(
                   meta,
                   "UPDATE extent SET length = length + ?3 WHERE inode = ?1" FOLLOWS_ON
                   " AND start = (SELECT max(start) FROM extent WHERE inode = ?1 AND start < ?2)",
                   EXTENT_VALUES(extent));
    return extent->start % OLD_SPAN > 0 &&
           CHANGE(meta,
                  "UPDATE old_extent SET length = length + ?3 WHERE inode = ?1" FOLLOWS_ON
                  " AND died = ?7 AND start = ?2 - ?5 +"
                  " (SELECT max(position) FROM old_extent WHERE stripe = ?4 AND position < ?5)",
                  EXTENT_VALUES(extent), INT(extent->died));
}

static void put(struct meta *meta, const struct extent *extent)
{
    if (!merge(meta, extent))
        insert(meta, extent);
}

/* With a length of 0, deletes it. */
static void shorten(struct meta *meta, const struct extent *extent, uint64_t length)
{
#define THE_ROW " WHERE inode = ? AND start = ?"
#define ITS_KEY INT(extent->inode), INT(extent->start)
    if (extent->died == ALIVE && length > 0)
        CHANGE(meta, "UPDATE extent SET length = ?" THE_ROW, INT(length), ITS_KEY);
    else if (extent->died == ALIVE)
        CHANGE(meta, "DELETE FROM extent" THE_ROW, ITS_KEY);
    else if (length > 0)
        CHANGE(meta, "UPDATE old_extent SET length = ?" THE_ROW " AND died = ?", INT(length),
               ITS_KEY, INT(extent->died));
    else
        CHANGE(meta, "DELETE FROM old_extent" THE_ROW " AND died = ?", ITS_KEY, INT(extent->died));
}

static void cut(struct meta *meta, const struct extent *extent, const struct extent *part)
{
    shorten(meta, extent, part->start - extent->start);
    if (extent_end(extent) > extent_end(part)) {
        struct extent rest = extent_clip(extent, extent_end(part), UINT64_MAX);

        insert(meta, &rest);
    }
}

static void keep(struct meta *meta, struct extent part)
{
    part.died = sql_epochs(meta)->now;
    while (part.length > 0) {
        struct extent piece = extent_clip(&part, 0, round_up(part.start + 1, OLD_SPAN));

        put(meta, &piece);
        part = extent_clip(&part, extent_end(&piece), UINT64_MAX);
    }
}

uint64_t extent_remove(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end)
{
    struct extent extents[REMOVAL_BATCH];
    uint64_t removed = 0;

    for (size_t count = REMOVAL_BATCH; count == REMOVAL_BATCH && start < end;) {
        count = extent_list(meta, inode, start, end, extents, REMOVAL_BATCH);
        for (size_t i = 0; i < count; i++) {
            struct extent part = extent_clip(&extents[i], start, end);

            if (part.born < sql_epochs(meta)->newest)
                keep(meta, part);
            cut(meta, &extents[i], &part);
            removed += part.length;
        }
    }
    return removed;
}

void extent_add(struct meta *meta, const struct extent *extent)
{
    struct extent added = *extent;

    added.born = sql_epochs(meta)->now;
    added.died = ALIVE;
    put(meta, &added);
}

void extent_repoint(struct meta *meta, const struct extent *extent, const struct extent *part,
                    uint64_t stripe, uint64_t position)
{
    struct extent moved = *part;

    moved.stripe = stripe;
    moved.position = position;
    cut(meta, extent, part);
    put(meta, &moved);
}
