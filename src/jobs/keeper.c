/* The keeper's round: timely commits, the mirrors, and the facts that the status shows. */
#include "jobs/internal.h"

#include "store/space.h"
#include "stripe/segment.h"

#define MAX_DAMAGED_RANGES 10000

struct damage_list {
    struct damaged_range *ranges;
    size_t count;
};

static void note_damage(void *context, const char *path, uint64_t offset, uint64_t length)
{
    struct damage_list *list = context;

    APPEND(list->ranges, list->count, ((struct damaged_range){must_strdup(path), offset, length}));
}

/* Damage needs more than r bad chunks; with fewer, whatever caused it has passed. */
static void forget_mended_damage(struct pool *pool)
{
    struct stripe *stripe;

    meta_lock(pool->meta);
    for (uint64_t id = 0; (id = damage_next_stripe(pool->meta, id)) != 0;) {
        if (stripe_get(pool->store, id, &stripe) == 0 &&
            count_bits(stripe_unsound(stripe)) <= pool->roster->shape.parity)
            damage_clear(pool->meta, id);
        stripe_drop(stripe);
    }
    meta_end_and_unlock(pool->meta, 0);
}

static void list_damage(struct pool *pool)
{
    struct damage_list list = {0};

    forget_mended_damage(pool);
    int rc = fs_list_damage(pool->fs, MAX_DAMAGED_RANGES, note_damage, &list);

    GUARD(&pool->lock);
    if (rc == 0) {
        struct damage_list old = {pool->damaged, pool->damaged_count};

        if (list.count > old.count)
            announce(&pool->roster->options, EVENT_DAMAGE, list.ranges[0].path,
                     "%zu ranges of files are past repair, the first in %s", list.count,
                     list.ranges[0].path);
        pool->damaged = list.ranges;
        pool->damaged_count = list.count;
        list = old;
    }
    damaged_ranges_free(list.ranges, list.count);
}

/* Asks the database only if something has changed, so that an idle pool wakes no disk. */
void keeper_survey(struct pool *pool, bool now)
{
    GUARD(&pool->survey_lock);
    uint64_t as_of = meta_transactions(pool->meta) + roster_epoch(pool->roster) + 1;
    redundancy_update(pool->store, now);
    if (pool->surveyed_as_of != as_of)
        list_damage(pool);
    pool->surveyed_as_of = as_of;
    meta_lock(pool->meta);
    space_update_usage(pool->store);
    meta_end_and_unlock(pool->meta, 0);
}

static void commit_if_due(struct pool *pool)
{
    uint64_t now = clock_ms();

    if (pool->started && fs_is_dirty(pool->fs)) {
        if (now - pool->committed_ms + KEEPER_MS < pool->roster->options.commit_ms)
            return;
        (void)fs_sync(pool->fs);
        ticker_wake(&pool->cleaner);
    }
    pool->committed_ms = now;
}

void pool_take_ballast(struct pool *pool)
{
    if (!pool->store->started)
        return;
    space_want_ballast(pool->store);
    roster_measure_space(pool->roster, MEASURE_THOROUGHLY);
    space_expire(pool->store);
}

void pool_take_stock(struct pool *pool)
{
    while (mirrors_upkeep(pool->mirrors) && !pool->stopping)
        ;
    keeper_survey(pool, true);
}

void keeper_run(void *context)
{
    struct pool *pool = context;

    do {
        commit_if_due(pool);
        keeper_survey(pool, false);
    } while (mirrors_upkeep(pool->mirrors) && !pool->stopping);
    segments_expire(pool->store);
    buffer_trim();
}
