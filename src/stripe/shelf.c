#include "stripe/shelf.h"

#include "stripe/budget.h"
#include "stripe/cache.h"
#include "stripe/degraded.h"
#include "stripe/redundancy.h"
#include "stripe/segment.h"
#include "util/limit.h"
#include "util/text.h"

int mould_make(const struct pool_shape *shape, struct mould *mould)
{
    /* A pool that was not laid out for hard disks has large stripes only if it was told to. */
    *mould = (struct mould){.shape = shape->unit_size > 0 ? budget_fit_shape(*shape, memory_limit())
                                                          : *shape};
    return geometry_full(&mould->shape, &mould->full);
}

bool shelf_is_behind_label(const struct shelf *shelf)
{
    return shelf->mould->shape.serial != roster_shape(shelf->roster).serial;
}

int shelf_follow_label(struct shelf *shelf)
{
    struct pool_shape shape = roster_shape(shelf->roster);
    struct mould *mould = NEW(struct mould);
    const struct geometry *full = &mould->full;
    int rc = mould_make(&shape, mould);

    if (rc < 0) {
        free(mould);
        return rc;
    }
    if (geometry_memory(full) > ROOMY_STRIPE_MEMORY)
        log_line(LOG_WARNING, "with stripes this large, a 32-bit machine may run out of memory");
    if (mould->shape.stripe_size < shape.stripe_size && !shelf->options->read_only)
        log_line(LOG_INFO, "memory is short, so new stripes hold %s",
                 size_format(geometry_data_size(full)).text);
    mould->former = shelf->mould;
    shelf->mould = mould;
    budget_provide_for(shelf->budget, full);
    segments_provide_for(shelf->segments, full);
    buffer_set_ceiling(2 * geometry_memory(full) + shelf->options->cache_size + 32 * MIB);
    return 0;
}

int shelf_open(struct roster *roster, struct meta *meta, struct shelf **shelf, struct reason *why)
{
    *shelf = NEW(struct shelf);
    **shelf = (struct shelf){
        .roster = roster,
        .options = &roster->options,
        .meta = meta,
        .budget = budget_new(),
        .cache = cache_new(),
        .segments = segments_new(roster->options.cache_size),
        .recipes = recipes_new(),
        .redundancy = redundancy_new(),
    };
    int rc = shelf_follow_label(*shelf);
    if (rc == 0)
        return 0;
    shelf_close(*shelf);
    *shelf = NULL;
    if (rc == -EOVERFLOW)
        return fail(why, rc, "the pool's stripes are too large for a 32-bit machine");
    return fail(why, rc, "the label describes a code that is not supported");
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
    for (const struct mould *mould = shelf->mould, *former; mould; mould = former) {
        former = mould->former;
        free((void *)mould);
    }
    free(shelf);
}
