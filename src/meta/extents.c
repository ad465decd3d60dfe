#include "meta/extents.h"

#include "meta/sql.h"

#define REMOVAL_BATCH 64

struct extent extent_clip(const struct extent *extent, uint64_t start, uint64_t end)
{
    struct extent part = *extent;

    part.start = MAX(start, extent->start);
    part.length = MIN(end, extent_end(extent)) - part.start;
    part.position += part.start - extent->start;
    return part;
}

static size_t collect(struct meta *meta, sqlite3_stmt *row, struct extent extents[],
                      size_t capacity)
{
    size_t count = 0;

    while (count < capacity && sql_next(meta, row)) {
        extents[count++] = (struct extent){column(row, 0), column(row, 1), column(row, 2),
                                           column(row, 3), column(row, 4)};
    }
    return sql_stop(meta, row, true) < 0 ? 0 : count;
}

size_t extent_list(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end,
                   struct extent extents[], size_t capacity)
{
    sqlite3_stmt *row =
        QUERY(meta,
              "SELECT * FROM extent WHERE inode = ?1 AND start < ?3 AND start >="
              " ifnull((SELECT max(start) FROM extent WHERE inode = ?1 AND start <= ?2), 0)"
              " AND length > max(?2 - start, 0) ORDER BY start",
              INT(inode), INT(start), INT(end));

    return collect(meta, row, extents, capacity);
}

size_t extent_list_in_stripe(struct meta *meta, uint64_t stripe, uint64_t position,
                             struct extent extents[], size_t capacity)
{
    sqlite3_stmt *row =
        QUERY(meta, "SELECT * FROM extent WHERE stripe = ? AND position >= ? ORDER BY position",
              INT(stripe), INT(position));

    return collect(meta, row, extents, capacity);
}

size_t extent_list_damaged(struct meta *meta, struct extent extents[], size_t capacity)
{
    sqlite3_stmt *row = QUERY(
        meta,
        "SELECT inode, start + first - position, last - first, stripe, first FROM"
        " (SELECT inode, start, e.stripe, e.position, max(e.position, d.position) AS first,"
        "   min(e.position + e.length, d.position + d.length) AS last"
        "  FROM damage d CROSS JOIN extent e ON e.stripe = d.stripe"
        "   AND e.position < d.position + d.length AND e.position + e.length > d.position LIMIT ?)"
        " ORDER BY 1, 2",
        INT(capacity));

    return collect(meta, row, extents, capacity);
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

static void insert(struct meta *meta, const struct extent *extent)
{
    CHANGE(meta, "INSERT INTO extent VALUES (?, ?, ?, ?, ?)", INT(extent->inode),
           INT(extent->start), INT(extent->length), INT(extent->stripe), INT(extent->position));
}

static void cut(struct meta *meta, const struct extent *extent, uint64_t start, uint64_t end)
{
    if (extent->start < start)
        CHANGE(meta, "UPDATE extent SET length = ? WHERE inode = ? AND start = ?",
               INT(start - extent->start), INT(extent->inode), INT(extent->start));
    else
        CHANGE(meta, "DELETE FROM extent WHERE inode = ? AND start = ?", INT(extent->inode),
               INT(extent->start));
    if (extent_end(extent) > end) {
        struct extent rest = extent_clip(extent, end, UINT64_MAX);
        insert(meta, &rest);
    }
}

uint64_t extent_remove(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end)
{
    struct extent extents[REMOVAL_BATCH];
    uint64_t removed = 0;

    for (size_t count = REMOVAL_BATCH; count == REMOVAL_BATCH && start < end;) {
        count = extent_list(meta, inode, start, end, extents, REMOVAL_BATCH);
        for (size_t i = 0; i < count; i++) {
            cut(meta, &extents[i], start, end);
            removed += extent_clip(&extents[i], start, end).length;
        }
    }
    return removed;
}

void extent_add(struct meta *meta, const struct extent *extent)
{
    if (extent->start == 0 ||
        !CHANGE(meta,
                "UPDATE extent SET length = length + ?3 WHERE inode = ?1"
                " AND start = (SELECT max(start) FROM extent WHERE inode = ?1 AND start < ?2)"
                " AND start + length = ?2 AND stripe = ?4 AND position + length = ?5",
                INT(extent->inode), INT(extent->start), INT(extent->length), INT(extent->stripe),
                INT(extent->position)))
        insert(meta, extent);
}
