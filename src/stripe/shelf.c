#include "stripe/shelf.h"

#include "stripe/budget.h"
#include "stripe/cache.h"
#include "stripe/degraded.h"
#include "stripe/redundancy.h"
#include "stripe/segment.h"
#include "util/limit.h"
#include "util/text.h"

int shelf_open(struct roster *roster, struct meta *meta, struct shelf **shelf, struct reason *why)
{
    /* A pool that was not laid out for hard disks has large stripes only if it was told to. */
    struct pool_shape shape = roster->shape.unit_size > 0
                                  ? budget_fit_shape(roster->shape, memory_limit())
                                  : roster->shape;
    struct geometry full;
    int rc = geometry_full(&shape, &full);

    *shelf = NULL;
    if (rc == -EOVERFLOW)
        return fail(why, rc, "the pool's stripes are too large for a 32-bit machine");
    if (rc < 0)
        return fail(why, rc, "the label describes a code that is not supported");
    if (geometry_memory(&full) > ROOMY_STRIPE_MEMORY)
        log_line(LOG_WARNING, "with stripes this large, a 32-bit machine may run out of memory");
    if (shape.stripe_size < roster->shape.stripe_size && !roster->options.read_only)
        log_line(LOG_INFO, "memory is short, so new stripes hold %s",
                 size_format(geometry_data_size(&full)).text);
    *shelf = NEW(struct shelf);
    **shelf = (struct shelf){
        .roster = roster,
        .options = &roster->options,
        .meta = meta,
        .shape = shape,
        .full = full,
        .budget = budget_new(&full),
        .cache = cache_new(&full),
        .segments = segments_new(roster->options.cache_size, &full),
        .recipes = recipes_new(),
        .redundancy = redundancy_new(),
    };
    buffer_set_ceiling(2 * geometry_memory(&full) + roster->options.cache_size + 32 * MIB);
    return 0;
}

void shelf_close(struct shelf *shelf)
{
    if (!shelf)
        return;
    recipes_free(shelf->recipes);
    cache_free(shelf->cache);
    free(shelf->budget);
    free(shelf->segments);
    free(shelf->redundancy);
    free(shelf);
}
