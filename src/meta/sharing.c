#include "meta/sharing.h"

#include "meta/sql.h"

void sharing_begin(struct meta *meta, uint64_t stripe)
{
    CHANGE(meta, "UPDATE stripe SET sharing = ?2 WHERE id = ?1 AND sharing != ?2", INT(stripe),
           INT(SHARING_UNCOUNTED));
}

bool stripe_is_shared(struct meta *meta, uint64_t stripe)
{
    return NUMBER(meta, "SELECT sharing FROM stripe WHERE id = ?", INT(stripe)) != SHARING_NONE;
}

uint64_t sharing_next_uncounted(struct meta *meta, uint64_t after)
{
    return NUMBER(meta,
                  "SELECT id FROM stripe INDEXED BY stripe_uncounted WHERE sharing >= 2 AND id > ?"
                  " ORDER BY id",
                  INT(after));
}

uint64_t sharing_next_with_archive(struct meta *meta, uint64_t after)
{
    return NUMBER(meta, "SELECT min(stripe) FROM old_extent WHERE stripe > ?", INT(after));
}

void sharing_start_count(struct meta *meta, uint64_t stripe)
{
    CHANGE(meta, "UPDATE stripe SET sharing = ? WHERE id = ?", INT(SHARING_COUNTING), INT(stripe));
}

/* A stripe that has not landed may yet grow, and is marked as uncounted when it does land. */
void sharing_end_count(struct meta *meta, uint64_t stripe, uint64_t covered, uint64_t overlap)
{
    CHANGE(meta,
           "UPDATE stripe SET covered = iif(size > 0 AND live != ?2, ?2, 0), overlap = ?3,"
           " sharing = iif(sharing = ?4, live != ?2, sharing) WHERE id = ?1",
           INT(stripe), INT(covered), INT(overlap), INT(SHARING_COUNTING));
}
