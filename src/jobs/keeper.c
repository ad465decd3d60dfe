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
    uint64_t committed_ms; /* or when there was last nothing to commit */
};

struct keeper *keeper_new(void)
{
    struct keeper *keeper = NEW(struct keeper);

    keeper->committed_ms = clock_ms();
    return keeper;
}

static void commit_if_due(void *context)
{
    struct pool *pool = context;
    uint64_t now = clock_ms();

    if (pool->started && fs_is_dirty(pool->fs)) {
        /* They spin up while the commit falls due, or while its stripes land. */
        sleep_wake_mirrors(pool->roster);
        if (now - pool->keeper->committed_ms + TICK_MS < pool->options->commit_ms)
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
