#include "stripe/cache.h"

#include "stripe/segment.h"

#include <sys/resource.h>

#define HEADER_CACHE_BYTES (24 * MIB)
#define MAX_OPEN_CHUNKS 4096
#define FEWEST_STRIPES 4

struct cached {
    struct stripe *stripe;
    TAILQ_ENTRY(cached) link;
};

/* Under the metadata lock. */
struct cache {
    struct map stripes;
    TAILQ_HEAD(, cached) order; /* least recently used first */
    size_t chunks;              /* of those stripes, each of which may be open */
    size_t most_chunks;
    uint64_t header_bytes; /* of their data chunks */
    struct map codes;
};

struct cache *cache_new(void)
{
    struct cache *cache = NEW(struct cache);
    struct rlimit files = {.rlim_cur = 1024};

    (void)getrlimit(RLIMIT_NOFILE, &files);
    cache->most_chunks = MIN(files.rlim_cur / 2, MAX_OPEN_CHUNKS);
    TAILQ_INIT(&cache->order);
    return cache;
}

static uint64_t header_bytes_of(const struct geometry *geometry)
{
    return geometry->code.data * (uint64_t)chunk_header_size(geometry);
}

static bool is_overfull(const struct cache *cache)
{
    return cache->stripes.count > FEWEST_STRIPES &&
           (cache->chunks > cache->most_chunks || cache->header_bytes > HEADER_CACHE_BYTES);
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
    const struct mendcode_params *params = &geometry->code;
    uint64_t key = (uint64_t)params->kind << 48 | (uint64_t)params->digits << 16 |
                   params->data << 8 | params->parity;

    meta_assert_locked(shelf->meta);
    struct mendcode *found = map_pointer(&shelf->cache->codes, key);
    int rc = found ? 0 : mendcode_new(params, &found);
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
    if (stripe_row_geometry(&row, &geometry) < 0)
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

        if (rc != 0)
            return rc;
        cached = NEW(struct cached);
        cached->stripe = *stripe;
        map_insert(&cache->stripes, id)->pointer = cached;
        cache->chunks += geometry_chunks(&cached->stripe->geometry);
        cache->header_bytes += header_bytes_of(&cached->stripe->geometry);
        while (is_overfull(cache))
            stripe_invalidate(shelf, TAILQ_FIRST(&cache->order)->stripe->row.id);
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
    shelf->cache->chunks -= geometry_chunks(&cached->stripe->geometry);
    shelf->cache->header_bytes -= header_bytes_of(&cached->stripe->geometry);
    cached_free(cached);
}
