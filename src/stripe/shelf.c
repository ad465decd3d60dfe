#include "stripe/shelf.h"

#include "stripe/cache.h"
#include "stripe/degraded.h"
#include "stripe/redundancy.h"
#include "stripe/segment.h"

int shelf_open(struct roster *roster, struct meta *meta, struct shelf **shelf, struct reason *why)
{
    struct geometry full;
    int rc = geometry_full(&roster->shape, &full);

    *shelf = NULL;
    if (rc == -EOVERFLOW)
        return fail(why, rc, "the pool's stripes are too large for a 32-bit machine");
    if (rc < 0)
        return fail(why, rc, "the label describes a code that is not supported");
    if (geometry_memory(&full) > ROOMY_STRIPE_MEMORY)
        log_line(LOG_WARNING, "with stripes this large, a 32-bit machine may run out of memory");
    *shelf = NEW(struct shelf);
    **shelf = (struct shelf){
        .roster = roster,
        .options = &roster->options,
        .meta = meta,
        .full = full,
        .cache = cache_new(&full),
        .segments = segments_new(roster->options.cache_size),
        .recipes = recipes_new(),
        .redundancy = redundancy_new(),
    };
    return 0;
}

void shelf_close(struct shelf *shelf)
{
    if (!shelf)
        return;
    recipes_free(shelf->recipes);
    cache_free(shelf->cache);
    free(shelf->segments);
    free(shelf->redundancy);
    free(shelf);
}
