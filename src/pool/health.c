#include "pool/health.h"

#include "meta/snapshots.h"
#include "mirror/resilver.h"
#include "pool/mend.h"
#include "store/space.h"
#include "stripe/cache.h"
#include "stripe/redundancy.h"

#define MAX_DAMAGED_RANGES 10000
/* The share of each update that the walk through the tree may take. */
#define WALK_MS 100

struct health {
    struct lock update_lock;
    /* Under that. */
    uint64_t listed_as_of;        /* a count of changes */
    uint64_t walked_as_of;        /* one of lost pages and mends */
    struct fs_walk *walk;         /* NULL when none is under way */
    struct damage_list unreached; /* what it has found */

    struct lock lock;
    struct damage_list damage;
    struct snapshot_totals snapshots;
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
    damage_list_free(&health->unreached);
    fs_walk_free(health->walk);
    free(health);
}

static void add_range(struct damage_list *list, const char *path, struct damaged_range range)
{
    if (list->count >= MAX_DAMAGED_RANGES)
        return;
    range.path = must_strdup(path);
    APPEND(list->ranges, list->count, range);
}

static void add_all(struct damage_list *list, const struct damage_list *more)
{
    for (size_t i = 0; i < more->count; i++)
        add_range(list, more->ranges[i].path, more->ranges[i]);
    list->has_losses |= more->has_losses;
}

static void note_damage(void *list, const char *path, uint64_t offset, uint64_t length)
{
    add_range(list, path, (struct damaged_range){.offset = offset, .length = length});
}

static void note_loss(void *context, const char *path, const char *what)
{
    struct damage_list *list = context;

    add_range(list, path, (struct damaged_range){.loss = what});
    list->has_losses = true;
}

static void note_unreached(void *list, const char *path)
{
    note_loss(list, path, "it needs a page of the metadata that has no good copy");
}

static int compare_ranges(const void *left, const void *right)
{
    const struct damaged_range *a = left;
    const struct damaged_range *b = right;
    int order = strcmp(a->path, b->path);

    return order != 0 ? order : compare_u64(&a->offset, &b->offset);
}

/* Damage needs more than r bad chunks; with fewer, whatever caused it has passed. */
static void forget_mended_damage(struct pool *pool)
{
    struct stripe *stripe;

    meta_lock(pool->meta);
    for (uint64_t id = 0; (id = damage_next_stripe(pool->meta, id)) != 0;) {
        if (stripe_get(pool->shelf, id, &stripe) == 0 &&
            count_bits(stripe_unsound(stripe)) <= stripe->geometry.code.parity)
            damage_clear(pool->meta, id);
        stripe_drop(stripe);
    }
    meta_end_and_unlock(pool->meta, 0);
}

struct damage_list health_damage(struct pool *pool)
{
    struct damage_list copy = {0};

    GUARD(&pool->health->lock);
    add_all(&copy, &pool->health->damage);
    return copy;
}

static void list_damage(struct pool *pool)
{
    struct damage_list list = {0};

    forget_mended_damage(pool);
    meta_lock(pool->meta);
    loss_list(pool->meta, MAX_DAMAGED_RANGES, note_loss, &list);
    int rc = meta_end_and_unlock(pool->meta, 0);
    add_all(&list, &pool->health->unreached);
    if (rc == 0 && fs_list_damage(pool->fs, MAX_DAMAGED_RANGES, note_damage, &list) == 0) {
        if (list.count > 1)
            qsort(list.ranges, list.count, sizeof(*list.ranges), compare_ranges);
        GUARD(&pool->health->lock);
        struct damage_list old = pool->health->damage;
        if (list.count > old.count && list.has_losses)
            announce(&pool->options->listener, EVENT_DAMAGE, list.ranges[0].path,
                     "lost metadata pages have damaged some files; the first is %s",
                     list.ranges[0].path);
        else if (list.count > old.count)
            announce(&pool->options->listener, EVENT_DAMAGE, list.ranges[0].path,
                     "%zu ranges of files are past repair, the first in %s", list.count,
                     list.ranges[0].path);
        pool->health->damage = list;
        list = old;
    }
    damage_list_free(&list);
}

/* Starts afresh whenever the lost pages have changed. Returns whether what it has found has. */
static bool walk_on(struct pool *pool)
{
    struct health *health = pool->health;
    uint64_t lost = mirrors_lost_pages(pool->mirrors);
    uint64_t as_of = meta_mends(pool->meta) << 32 | lost;
    bool afresh = health->walked_as_of != as_of;

    if (afresh) {
        health->walked_as_of = as_of;
        damage_list_free(&health->unreached);
        fs_walk_free(health->walk);
        health->walk = lost > 0 ? fs_walk_new() : NULL;
    }
    /* The walk would push them out of the cache. */
    if (afresh && lost > 0 && pool->started) {
        meta_lock(pool->meta);
        meta_rescue_cached(pool->meta);
        meta_end_and_unlock(pool->meta, 0);
    }
    size_t found = health->unreached.count;
    for (uint64_t deadline = clock_ms() + WALK_MS;
         health->walk && (pool->options->stepped || clock_ms() < deadline);) {
        if (!fs_walk_step(pool->fs, health->walk, note_unreached, &health->unreached)) {
            fs_walk_free(health->walk);
            health->walk = NULL;
        }
    }
    return afresh || health->unreached.count > found;
}

void health_count_snapshots(struct pool *pool)
{
    meta_lock(pool->meta);
    struct snapshot_totals totals = {snapshot_count(pool->meta), snapshot_bytes(pool->meta)};

    if (meta_end(pool->meta, 0) == 0) {
        GUARD(&pool->health->lock);
        pool->health->snapshots = totals;
    }
    meta_end_and_unlock(pool->meta, 0);
}

struct snapshot_totals health_snapshots(struct pool *pool)
{
    GUARD(&pool->health->lock);
    return pool->health->snapshots;
}

/* Asks the database only if something has changed, so that an idle pool wakes no disk. */
void health_update(struct pool *pool, bool now)
{
    GUARD(&pool->health->update_lock);
    mend_if_blocked(pool);
    uint64_t as_of = meta_transactions(pool->meta) + roster_epoch(pool->roster);
    redundancy_update(pool->shelf, now);
    if (walk_on(pool) || pool->health->listed_as_of != as_of)
        list_damage(pool);
    if (pool->health->listed_as_of != as_of)
        health_count_snapshots(pool);
    pool->health->listed_as_of = as_of;
    meta_lock(pool->meta);
    space_recount(pool->store);
    meta_end_and_unlock(pool->meta, 0);
}

void pool_take_stock(struct pool *pool)
{
    while (resilver_step(pool->resilver) && !pool->stopping)
        ;
    health_update(pool, true);
}
