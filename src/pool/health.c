#include "pool/health.h"

#include "mirror/resilver.h"
#include "store/space.h"
#include "stripe/cache.h"
#include "stripe/redundancy.h"

#define MAX_DAMAGED_RANGES 10000

struct health {
    struct lock update_lock;
    uint64_t listed_as_of; /* under that: a count of changes */

    struct lock lock;
    struct damage_list damage;
};

struct health *health_new(void)
{
    struct health *health = NEW(struct health);

    lock_init(&health->update_lock, RANK_STOCK);
    lock_init(&health->lock, RANK_STATE);
    health->listed_as_of = UINT64_MAX;
    return health;
}

void damage_list_free(struct damage_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->ranges[i].path);
    free(list->ranges);
    *list = (struct damage_list){0};
}

void health_free(struct health *health)
{
    damage_list_free(&health->damage);
    free(health);
}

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
        if (stripe_get(pool->shelf, id, &stripe) == 0 &&
            count_bits(stripe_unsound(stripe)) <= pool->roster->shape.parity)
            damage_clear(pool->meta, id);
        stripe_drop(stripe);
    }
    meta_end_and_unlock(pool->meta, 0);
}

struct damage_list health_damage(struct pool *pool)
{
    const struct damage_list *damage = &pool->health->damage;
    struct damage_list copy = {0};

    GUARD(&pool->health->lock);
    for (size_t i = 0; i < damage->count; i++)
        note_damage(&copy, damage->ranges[i].path, damage->ranges[i].offset,
                    damage->ranges[i].length);
    return copy;
}

static void list_damage(struct pool *pool)
{
    struct damage_list list = {0};

    forget_mended_damage(pool);
    if (fs_list_damage(pool->fs, MAX_DAMAGED_RANGES, note_damage, &list) == 0) {
        GUARD(&pool->health->lock);
        struct damage_list old = pool->health->damage;

        if (list.count > old.count)
            announce(&pool->options->listener, EVENT_DAMAGE, list.ranges[0].path,
                     "%zu ranges of files are past repair, the first in %s", list.count,
                     list.ranges[0].path);
        pool->health->damage = list;
        list = old;
    }
    damage_list_free(&list);
}

/* Asks the database only if something has changed, so that an idle pool wakes no disk. */
void health_update(struct pool *pool, bool now)
{
    GUARD(&pool->health->update_lock);
    uint64_t as_of = meta_transactions(pool->meta) + roster_epoch(pool->roster);
    redundancy_update(pool->shelf, now);
    if (pool->health->listed_as_of != as_of)
        list_damage(pool);
    pool->health->listed_as_of = as_of;
    meta_lock(pool->meta);
    space_update_usage(pool->store);
    meta_end_and_unlock(pool->meta, 0);
}

void pool_take_stock(struct pool *pool)
{
    while (resilver_step(pool->resilver) && !pool->stopping)
        ;
    health_update(pool, true);
}
