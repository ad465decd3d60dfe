/*
 * Mending the extents, the tail and the stripes.
 *
 * An extent is vague if it is known only from the index by stripe, which lacks its length. That is
 * at least 1, and at most the distance to its neighbour, in the file and, unless its bytes may be
 * shared, in the stripe. The lengths
 * of a file's extents add up to its `stored`, and those of a stripe's to its `live`. So the bounds
 * of all the others in such a sum narrow its own, which is repeated until they meet.
 */
#include "meta/extents.h"
#include "meta/losses.h"
#include "meta/mend.h"
#include "meta/sharing.h"
#include "meta/snapshots.h"
#include "meta/sql.h"
#include "meta/stripes.h"

#define LOST LITERAL(LOST_STRIPE)
#define FOR_EVER "0x7fffffffffffffff"
#define MAX_ROUNDS 64
#define THIS_EPOCH "ifnull((SELECT value FROM setting WHERE name = '" EPOCH "'), 0)"
#define WIDTH DATA_OR("?1") " + " PARITY_OR("?2")

/* Then some extents may be missing altogether, and a sum proves nothing of the others. */
#define LOST_EXTENTS BOTH_HAVE_GAPS("extent", "extent_of_stripe")

/* `owner` is the column that a sum goes by. */
#define NARROW(owner)                                                                          \
    "UPDATE vague SET least = max(least, most - spare), most = min(most, least + wanted) FROM" \
    " (SELECT id, sum(most) - rest AS spare, rest - sum(least) AS wanted"                      \
    "  FROM vague JOIN " owner "_sum ON id = " owner " GROUP BY id)"                           \
    " WHERE id = " owner " AND min(spare, wanted) BETWEEN 0 AND most - least - 1"

size_t mend_list_stripes(struct meta *meta, uint64_t **ids)
{
    size_t count = 0;

    *ids = NULL;
    CHANGE(meta,
           "INSERT OR IGNORE INTO stripe (id, live, sharing)"
           " SELECT DISTINCT stripe, NULL, ? FROM " ALL_EXTENTS,
           INT(SHARING_UNCOUNTED));
    EACH_ROW (row, meta,
              "SELECT id FROM stripe WHERE id != " LOST
              " AND (live IS NULL AND id NOT IN (SELECT stripe FROM tail)"
              "  OR size > 0 AND (SELECT count(checksum) FROM chunk WHERE stripe = id) < " WIDTH
              ")",
              INT(sql_roster(meta)->first_data), INT(sql_roster(meta)->first_parity))
        APPEND(*ids, count, column(row, 0));
    return count;
}

static void bound_vague_extents(struct meta *meta, uint64_t stripe_bytes)
{
    sql_script(meta, "CREATE TEMP TABLE vague (inode INT, start INT, stripe INT, least INT,"
                     "  most INT);"
                     "CREATE TEMP TABLE inode_sum (id INTEGER PRIMARY KEY, rest INT);"
                     "CREATE TEMP TABLE stripe_sum (id INTEGER PRIMARY KEY, rest INT)");
    CHANGE(meta,
           "INSERT INTO vague SELECT inode, start, stripe, 1, min("
           " coalesce((SELECT min(start) FROM extent WHERE inode = e.inode AND start > e.start),"
           "  (SELECT size FROM inode WHERE id = e.inode), start + ?1) - start,"
           " iif(stripe = " LOST ", " FOR_EVER ", coalesce("
           "  (SELECT min(position) FROM (SELECT min(position) AS position FROM extent"
           "    WHERE stripe = e.stripe AND position > e.position UNION ALL SELECT min(position)"
           "    FROM old_extent WHERE stripe = e.stripe AND position > e.position)"
           "   WHERE NOT (SELECT sharing FROM stripe WHERE id = e.stripe)),"
           "  (SELECT nullif(size, 0) FROM stripe WHERE id = e.stripe), ?1) - position))"
           " FROM extent e WHERE length IS NULL",
           INT(stripe_bytes));
    /* A file that is being deleted does not keep its sum. */
    sql_script(meta, "INSERT INTO inode_sum SELECT id,"
                     "  stored - (SELECT ifnull(sum(length), 0) FROM extent WHERE inode = id)"
                     " FROM inode WHERE id IN (SELECT inode FROM vague) AND links > 0;"
                     "INSERT INTO stripe_sum SELECT id,"
                     "  live - " SUM_OF_STRIPE
                     " FROM stripe WHERE id IN (SELECT stripe FROM vague) AND id != " LOST
                     " AND NOT " LOST_OLD_EXTENTS);
    bool narrowing = !sql_number(meta, "SELECT " LOST_EXTENTS, NULL, 0);
    for (unsigned round = 0; round < MAX_ROUNDS && narrowing; round++) {
        narrowing = sql_change(meta, NARROW("inode"), NULL, 0) > 0;
        narrowing |= sql_change(meta, NARROW("stripe"), NULL, 0) > 0;
    }
}

void mend_extents(struct meta *meta, uint64_t stripe_bytes)
{
    bound_vague_extents(meta, stripe_bytes);
    sql_script(meta,
               /* The files whose holes may be extents that are missing. */
               "CREATE TEMP TABLE unsure AS SELECT inode AS id FROM extent WHERE " LOST_EXTENTS
               "  AND (length IS NULL OR inode NOT IN (SELECT id FROM inode))"
               " UNION SELECT id FROM inode WHERE " LOST_EXTENTS
               "  AND stored != (SELECT ifnull(sum(length), 0) FROM extent WHERE inode = id);"

               "UPDATE extent SET length = least FROM vague"
               " WHERE (extent.inode, extent.start) = (vague.inode, vague.start);"
               "INSERT OR IGNORE INTO extent"
               " SELECT inode, start + least, most - least, " LOST ", start + least, " THIS_EPOCH
               " FROM vague WHERE most > least;"

               /* Where the size is lost too, one byte stands for all that may have followed. */
               "INSERT OR IGNORE INTO extent SELECT inode, hole, start - hole, " LOST
               ", hole, " THIS_EPOCH " FROM (SELECT inode, start,"
               "   lag(start + length, 1, 0) OVER (PARTITION BY inode ORDER BY start) AS hole"
               "  FROM (SELECT inode, start, length FROM extent WHERE inode IN unsure"
               "   UNION ALL SELECT id, ifnull(size,"
               "    (SELECT max(start + length) + 1 FROM extent WHERE inode = id)), 0"
               "   FROM unsure LEFT JOIN inode USING (id)))"
               " WHERE start > hole");
}

uint64_t mend_next_unwritten(struct meta *meta, uint64_t after)
{
    return NUMBER(meta, "SELECT min(id) FROM stripe WHERE id > max(?, " LOST ") AND size = 0",
                  INT(after));
}

/* The ranges that no row of the tail covers, the last of which has no end. */
#define TAIL_GAPS                                                                            \
    "(SELECT * FROM (SELECT lag(position + length, 1, 0) OVER (ORDER BY position) AS first," \
    "  position AS last FROM (SELECT position, length(data) AS length FROM tail"             \
    "   WHERE stripe = ?1 UNION ALL SELECT " FOR_EVER ", 0)) WHERE last > first)"

static void lose_range(struct meta *meta, const struct extent *range)
{
    struct extent extent;

    while (extent_list_over(meta, range, 0, &extent, 1) == 1) {
        struct extent part =
            extent_clip_positions(&extent, range->position, extent_end_position(range));

        extent_repoint(meta, &extent, &part, LOST_STRIPE, part.start);
    }
}

void mend_tail(struct meta *meta, uint64_t stripe)
{
    EACH_ROW (row, meta, "SELECT first, min(last, 1 << 40) - first FROM " TAIL_GAPS, INT(stripe))
        lose_range(meta, &(struct extent){.length = column(row, 1),
                                          .stripe = stripe,
                                          .position = column(row, 0)});
    /* Nothing points at these zeros. They keep the bytes that follow in their places. */
    CHANGE(meta,
           "INSERT INTO tail SELECT first, ?1, zeroblob(last - first) FROM " TAIL_GAPS
           " WHERE last < " FOR_EVER,
           INT(stripe));
}

void mend_replace_tail(struct meta *meta, uint64_t stripe, const void *data, size_t length)
{
    sql_change(meta, "DELETE FROM tail", NULL, 0);
    tail_append(meta, stripe, 0, data, length);
}

void mend_stripes(struct meta *meta)
{
    sql_script(meta,
               "INSERT OR IGNORE INTO stripe (id) VALUES (" LOST ");"
               "DELETE FROM stripe WHERE (live IS NOT 0 OR size = 0)"
               " AND id NOT IN (SELECT stripe FROM " ALL_EXTENTS
               " UNION ALL SELECT stripe FROM tail);"
               "UPDATE stripe SET live = " SUM_OF_STRIPE ", sharing = iif(sharing, 2, 0),"
               " covered = 0, overlap = 0;"
               "REPLACE INTO setting"
               " SELECT 'snapshot_bytes', CAST(total(length) AS INT) FROM old_extent;"
               "DELETE FROM chunk WHERE stripe NOT IN (SELECT id FROM stripe WHERE size > 0);"
               "DELETE FROM damage WHERE stripe NOT IN (SELECT id FROM stripe WHERE size > 0);"
               /* This has the lost extents named, like any other range that is past repair. */
               "INSERT INTO damage SELECT id, 0, " FOR_EVER " FROM stripe WHERE id = " LOST);
}
