#include "stripe/cache.h"

#include "stripe/segment.h"

#include <sys/resource.h>

#define HEADER_CACHE_BYTES (24 * MIB)
#define MAX_OPEN_CHUNKS 4096

struct cached {
    struct stripe *stripe;
    TAILQ_ENTRY(cached) link;
};

/* Under the metadata lock. */
struct cache {
    struct map stripes;
    TAILQ_HEAD(, cached) order; /* least recently used first */
    size_t limit;
    struct map codes;
};

static size_t stripe_limit(const struct geometry *full)
{
    struct rlimit files = {.rlim_cur = 1024};

    (void)getrlimit(RLIMIT_NOFILE, &files);
    size_t by_files = MIN(files.rlim_cur / 2, MAX_OPEN_CHUNKS) / geometry_chunks(full);
    size_t by_memory = HEADER_CACHE_BYTES / chunk_header_size(full) / full->code.data;
    return MAX(MIN(by_files, by_memory), 4);
}

struct cache *cache_new(const struct geometry *full)
{
    struct cache *cache = NEW(struct cache);

    cache->limit = stripe_limit(full);
    TAILQ_INIT(&cache->order);
    return cache;
}

static void cached_free(struct cached *cached)
{
    segments_forget(cached->stripe->shelf->segments, cached->stripe->segments);
    stripe_drop(cached->stripe);
    free(cached);
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    MAP_EACH (slot, &cache->stripes)
        cached_free(slot->pointer);
    map_clear(&cache->stripes);
    MAP_EACH (slot, &cache->codes)
        mendcode_free(slot->pointer);
    map_clear(&cache->codes);
    free(cache);
}

int cache_code(struct shelf *shelf, const struct geometry *geometry, const struct mendcode **code)
{
    uint64_t key = (uint64_t)(geometry->code.kind + 1) << 32 | geometry->code.digits;

    meta_assert_locked(shelf->meta);
    struct mendcode *found = map_pointer(&shelf->cache->codes, key);
    int rc = found ? 0 : mendcode_new(&geometry->code, &found);
    if (rc == 0)
        map_insert(&shelf->cache->codes, key)->pointer = found;
    *code = found;
    return rc;
}

static int load_stripe(struct shelf *shelf, uint64_t id, struct stripe **stripe)
{
    const struct mendcode *code;
    struct geometry geometry;
    struct stripe_row row;
    int rc = id == 0 ? -ENOENT : stripe_row_get(shelf->meta, id, &row);

    if (rc < 0 || row.size == 0)
        return rc < 0 ? rc : -ENOENT;
    if (geometry_make(&shelf->roster->shape, row.kind, row.digits, row.row_size, &geometry) < 0 ||
        geometry_deal(&geometry, row.rounds) < 0 || row.size > geometry_data_size(&geometry))
        return -EIO;
    rc = cache_code(shelf, &geometry, &code);
    if (rc == 0)
        *stripe = stripe_new(shelf, &row, &geometry, code);
    return rc;
}

int stripe_get(struct shelf *shelf, uint64_t id, struct stripe **stripe)
{
    struct cache *cache = shelf->cache;

    meta_assert_locked(shelf->meta);
    struct cached *cached = map_pointer(&cache->stripes, id);
    *stripe = NULL;
    if (cached) {
        TAILQ_REMOVE(&cache->order, cached, link);
    } else {
        int rc = load_stripe(shelf, id, stripe);

        if (rc < 0)
            return rc;
        if (cache->stripes.count >= cache->limit)
            stripe_invalidate(shelf, TAILQ_FIRST(&cache->order)->stripe->row.id);
        cached = NEW(struct cached);
        cached->stripe = *stripe;
        map_insert(&cache->stripes, id)->pointer = cached;
    }
    TAILQ_INSERT_TAIL(&cache->order, cached, link);
    *stripe = stripe_hold(cached->stripe);
    return 0;
}

void stripe_invalidate(struct shelf *shelf, uint64_t id)
{
    meta_assert_locked(shelf->meta);
    struct cached *cached = map_pointer(&shelf->cache->stripes, id);
    if (!cached)
        return;
    map_remove(&shelf->cache->stripes, id);
    TAILQ_REMOVE(&shelf->cache->order, cached, link);
    cached_free(cached);
}
