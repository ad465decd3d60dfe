#include "jobs/keeper.h"

#include "jobs/cleaner.h"
#include "members/sleep.h"
#include "mirror/resilver.h"
#include "pool/health.h"
#include "stripe/segment.h"

#define TICK_MS 250

struct keeper {
    struct ticker ticker;
    /* A thread of its own, since counting the redundancy of a large pool takes many seconds. */
    struct ticker commit_ticker;
    uint64_t committed_ms;    /* or when there was last nothing to commit */
    _Atomic uint64_t fill_ms; /* how long it took to fill the stripe that has just been sealed */
};

struct keeper *keeper_new(void)
{
    struct keeper *keeper = NEW(struct keeper);

    keeper->committed_ms = clock_ms();
    return keeper;
}

static void note_filled(void *context, uint64_t took_ms)
{
    struct keeper *keeper = context;

    keeper->fill_ms = took_ms;
    ticker_wake(&keeper->commit_ticker);
}

/*
 * A commit cuts the open stripe short, and the cleaner copies short stripes. So it comes early,
 * just as one has filled, if the next would be far from full at the usual time.
 */
static void commit_if_due(void *context)
{
    struct pool *pool = context;
    uint64_t now = clock_ms();
    uint64_t early_ms = atomic_exchange(&pool->keeper->fill_ms, 0) / 4 * 3;

    if (pool->started && fs_is_dirty(pool->fs)) {
        /* They spin up while the commit falls due, or while its stripes land. */
        sleep_wake_mirrors(pool->roster);
        if (now - pool->keeper->committed_ms + TICK_MS + early_ms < pool->options->commit_ms)
            return;
        (void)fs_sync(pool->fs);
        cleaner_wake(pool);
    }
    pool->keeper->committed_ms = now;
}

static void tick(void *context)
{
    struct pool *pool = context;

    do
        health_update(pool, false);
    while (resilver_step(pool->resilver) && !pool->stopping);
    pool_renew_generation(pool);
    segments_expire(pool->shelf->segments);
    buffer_trim();
}

int keeper_start(struct pool *pool)
{
    meta_lock(pool->meta);
    pool->store->on_filled = note_filled;
    pool->store->filled_context = pool->keeper;
    meta_end_and_unlock(pool->meta, 0);
    int rc =
        ticker_start(&pool->keeper->commit_ticker, "mendfs-commit", TICK_MS, commit_if_due, pool);

    return rc < 0 ? rc : ticker_start(&pool->keeper->ticker, "mendfs-keeper", TICK_MS, tick, pool);
}

void keeper_wake(struct pool *pool)
{
    ticker_wake(&pool->keeper->ticker);
}

void keeper_stop(struct pool *pool)
{
    ticker_stop(&pool->keeper->ticker);
    ticker_stop(&pool->keeper->commit_ticker);
}
