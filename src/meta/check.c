/* The rules that hold between the tables. */
#include "meta/losses.h"
#include "meta/sql.h"

/* The bytes of the stripe `id` that some of these extents point at. */
#define COVERED(extents)                                                               \
    "(SELECT ifnull(sum(max(finish - max(position, ifnull(reach, 0)), 0)), 0) FROM"    \
    " (SELECT position, position + length AS finish, max(position + length) OVER"      \
    "   (ORDER BY position ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach" \
    "  FROM " extents " WHERE stripe = id))"
#define UNSEEN(table, inode)                                                                     \
    "SELECT DISTINCT 'inode ' || " inode " || ' has old rows that no snapshot sees' FROM " table \
    " o WHERE NOT EXISTS (SELECT 1 FROM snapshot s WHERE s.id > o.born AND s.id <= o.died)"
/* Of the snapshots that are whole, the last that sees the row `o`. */
#define LAST_TO_SEE                                                            \
    "(SELECT max(s.id) FROM snapshot s WHERE s.id > o.born AND s.id <= o.died" \
    " AND +state < 2 AND NOT mended)"

// clang-format off
/* Each gives a line of text for each fault. */
static const char *const CHECKS[] = {
    "SELECT * FROM pragma_integrity_check WHERE integrity_check != 'ok'",

    "SELECT 'directory ' || parent || ' names inode ' || inode || ', which does not exist'"
    " FROM entry WHERE inode NOT IN (SELECT id FROM inode)",

    "SELECT 'inode ' || inode || ' is in directory ' || parent || ', which does not exist'"
    " FROM entry WHERE parent NOT IN (SELECT id FROM inode WHERE mode & 61440 = 16384)",

    "SELECT 'inode ' || id || ' has the wrong link count' FROM inode WHERE mode & 61440 != 16384"
    " AND links != (SELECT count(*) FROM entry WHERE entry.inode = id)",

    "SELECT 'directory ' || id || ' does not have exactly one name' FROM inode"
    " WHERE mode & 61440 = 16384 AND links > 0 AND id != 1"
    " AND 1 != (SELECT count(*) FROM entry WHERE entry.inode = id)",

    "SELECT 'inode ' || inode || ' has data beyond its end' FROM extent"
    " LEFT JOIN inode ON id = extent.inode WHERE start + length > ifnull(size, 0)",

    "SELECT 'inode ' || inode || ' has data outside stripe ' || stripe FROM"
    " (SELECT inode, stripe, position, length FROM extent"
    "  UNION ALL SELECT inode, stripe, position, length FROM old_extent) e"
    " LEFT JOIN stripe ON id = e.stripe WHERE position + length > CASE WHEN size > 0 THEN size"
    " ELSE (SELECT ifnull(max(tail.position + length(data)), 0) FROM tail WHERE stripe = id) END"
    " AND stripe != " LITERAL(LOST_STRIPE),

    "SELECT 'stripe ' || id || ' miscounts its live bytes' FROM stripe"
    " WHERE live != " SUM_OF_STRIPE,

    "SELECT 'inode ' || id || ' miscounts its bytes' FROM inode WHERE links > 0"
    " AND stored != (SELECT ifnull(sum(length), 0) FROM extent WHERE extent.inode = id)",

    "SELECT 'stripe ' || id || ' miscounts its shared bytes' FROM stripe"
    " WHERE sharing < 2 AND id != " LITERAL(LOST_STRIPE) " AND (" COVERED(ALL_EXTENTS) " !="
    "  iif(size > 0 OR NOT sharing, used, " COVERED(ALL_EXTENTS) ")"
    " OR overlap != iif(sharing, (SELECT total(length) FROM old_extent WHERE stripe = id) -"
    "  " COVERED(ALL_EXTENTS) " + " COVERED("extent") ", 0))",

    "SELECT 'the room that only snapshots hold is miscounted'"
    " WHERE (SELECT value FROM setting WHERE name = 'snapshot_bytes') IS NOT"
    " (SELECT ifnull(sum(length), 0) FROM old_extent) - (SELECT ifnull(sum(overlap), 0) FROM stripe)",

    UNSEEN("old_inode", "id"),
    UNSEEN("old_entry", "inode"),
    UNSEEN("old_xattr", "inode"),
    UNSEEN("old_extent", "inode"),

    "SELECT 'inode ' || id || ' miscounts its bytes in a snapshot' FROM"
    " (SELECT id, stored, " LAST_TO_SEE " AS s FROM old_inode o WHERE links > 0) o"
    " WHERE s AND stored != (SELECT total(length) FROM extent WHERE inode = o.id AND born < s) +"
    " (SELECT total(length) FROM old_extent WHERE inode = o.id AND born < s AND died >= s)",

    "SELECT 'a snapshot names inode ' || inode || ', which it does not have' FROM"
    " (SELECT inode, " LAST_TO_SEE " AS s FROM old_entry o) WHERE s"
    " AND NOT EXISTS (SELECT 1 FROM inode WHERE id = inode AND born < s)"
    " AND NOT EXISTS (SELECT 1 FROM old_inode WHERE id = inode AND born < s AND died >= s)",
};
// clang-format on

uint64_t meta_check(struct meta *meta, void (*report)(void *context, const char *line),
                    void *context)
{
    char line[256];
    uint64_t faults = 0;

    for (size_t i = 0; i < COUNT_OF(CHECKS); i++) {
        for (sqlite3_stmt *row = sql_start(meta, CHECKS[i], NULL, 0); sql_next(meta, row);) {
            column_string(row, 0, line, sizeof(line));
            report(context, line);
            faults++;
        }
    }
    if (meta_end(meta, 0) < 0) {
        report(context, "part of the metadata cannot be read");
        faults++;
    }
    return faults;
}
