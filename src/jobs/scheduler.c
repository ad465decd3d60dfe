#include "jobs/scheduler.h"

#include "jobs/drain.h"
#include "jobs/inventory.h"
#include "jobs/rebalance.h"
#include "jobs/rebuild.h"
#include "jobs/reshape.h"
#include "jobs/scrub.h"
#include "jobs/spot_check.h"
#include "jobs/trigger.h"
#include "members/peers.h"
#include "pool/membership.h"
#include "store/reaper.h"
#include "stripe/redundancy.h"

#define TICK_MS 250
#define SPOT_CHECK_MS 3000

struct scheduler {
    struct ticker ticker;
    struct lock lock;              /* held while jobs run, which pool_settle also has them do */
    struct spot_check *spot_check; /* while the thread runs */
    uint64_t spot_checked_ms;
};

static int (*const JOBS[])(const struct turn *) = {
    [JOB_REBUILD] = rebuild_run,     [JOB_DRAIN] = drain_run, [JOB_RESHAPE] = reshape_run,
    [JOB_REBALANCE] = rebalance_run, [JOB_SCRUB] = scrub_run,
};

static bool is_due(struct pool *pool, enum job_kind kind, bool eager)
{
    if (kind == JOB_RESHAPE)
        return job_is_running(pool, kind) && !reshape_lacks_disks(pool);
    return job_is_running(pool, kind) || (kind == JOB_REBUILD && trigger_is_due(pool, eager));
}

static bool is_outranked(const struct turn *turn)
{
    for (enum job_kind kind = 0; kind < turn->kind && turn->pool->started; kind++) {
        if (is_due(turn->pool, kind, false))
            return true;
    }
    return false;
}

int scheduler_start_writing(struct pool *pool)
{
    int rc = pool_start_writing(pool);

    if (rc == 0)
        membership_reinstate_returned(pool);
    drain_begin_if_needed(pool);
    reshape_begin_if_needed(pool);
    return rc;
}

bool scheduler_take_inventories(struct pool *pool)
{
    struct roster_view view;
    bool awaits_others[MAX_DISKS] = {0};
    bool any = false;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count && !pool->stopping; i++) {
        struct disk *disk = view.members[i].disk;

        if (!view.members[i].online || disk_is_listed(disk))
            continue;
        int rc = inventory_run(pool, disk);
        any |= rc >= 0;
        awaits_others[i] = rc > 0;
    }
    for (unsigned i = 0; i < view.count; i++) {
        if (awaits_others[i])
            (void)inventory_run(pool, view.members[i].disk);
    }
    if (any && pool->started) {
        peers_find_shared(pool->roster);
        membership_reinstate_returned(pool);
        /* The disk that has come may be one to empty, or one that was to take its chunks. */
        drain_begin_if_needed(pool);
        reshape_begin_if_needed(pool);
    }
    return any;
}

/* Returns whether a job ran. */
static bool run_most_urgent(struct pool *pool, bool eager, uint64_t began_ms)
{
    int standstill = redundancy_standstill(pool->shelf);

    if (standstill == 0 && !pool->started && scheduler_start_writing(pool) < 0)
        return false;
    if (standstill == -EIO || jobs_are_paused(pool))
        return false;
    /* With too few disks left to write, a rebuild can still bring in more. */
    for (enum job_kind kind = 0; kind < (standstill == 0 ? COUNT_OF(JOBS) : 1); kind++) {
        if (is_due(pool, kind, eager)) {
            int rc = JOBS[kind](&(struct turn){pool, kind, began_ms, is_outranked});

            job_suspend(pool, kind);
            return rc == 0 || rc == -EAGAIN;
        }
    }
    if (standstill == 0) {
        membership_retire_emptied(pool);
        reaper_expire_strays(pool->store);
    }
    return false;
}

bool scheduler_run(struct pool *pool, bool eager)
{
    bool any = false;

    GUARD(&pool->scheduler->lock);
    while (!pool->stopping) {
        uint64_t began_ms = clock_ms();

        any |= scheduler_take_inventories(pool);
        if (pool->options->read_only || !run_most_urgent(pool, eager, began_ms))
            break;
        any = true;
    }
    return any;
}

struct scheduler *scheduler_new(void)
{
    struct scheduler *scheduler = NEW(struct scheduler);

    lock_init(&scheduler->lock, RANK_SCHEDULER);
    return scheduler;
}

static void tick(void *context)
{
    struct pool *pool = context;
    struct scheduler *scheduler = pool->scheduler;

    if (clock_ms() - scheduler->spot_checked_ms >= SPOT_CHECK_MS) {
        spot_check_run(scheduler->spot_check, pool);
        scheduler->spot_checked_ms = clock_ms();
    }
    scheduler_run(pool, false);
}

int scheduler_start(struct pool *pool)
{
    pool->scheduler->spot_check = spot_check_new();
    int rc = ticker_start(&pool->scheduler->ticker, "mendfs-jobs", TICK_MS, tick, pool);
    scheduler_wake(pool);
    return rc;
}

void scheduler_wake(struct pool *pool)
{
    ticker_wake(&pool->scheduler->ticker);
}

void scheduler_stop(struct pool *pool)
{
    ticker_stop(&pool->scheduler->ticker);
    free(pool->scheduler->spot_check);
    pool->scheduler->spot_check = NULL;
}
