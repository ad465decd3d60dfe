/* Opening and closing a pool, and its threads. */
#include "admin/admin.h"

#include "admin/layout.h"
#include "jobs/cleaner.h"
#include "jobs/job.h"
#include "jobs/keeper.h"
#include "jobs/scheduler.h"
#include "jobs/trigger.h"
#include "members/discover.h"
#include "members/former.h"
#include "members/monitor.h"
#include "members/peers.h"
#include "members/sleep.h"
#include "mirror/journal.h"
#include "mirror/resilver.h"
#include "pool/health.h"
#include "pool/retired.h"
#include "store/reaper.h"
#include "store/space.h"
#include "stripe/redundancy.h"
#include "util/text.h"

#include <stdio.h>
#include <unistd.h>

#define MONITOR_MS 250
/* Opening and closing wait this long for the mirrors and the inventory; the rest is done later. */
#define COURTESY_MS 2000

struct fs *pool_fs(struct pool *pool)
{
    return pool->fs;
}

bool pool_is_outdated(struct pool *pool)
{
    return pool->mirrors->outdated;
}

int pool_identify(const char *path, char id[POOL_ID_TEXT])
{
    uint8_t bytes[POOL_ID_BYTES];
    int rc = discover_id(path, bytes);

    if (rc == 0)
        text_hex(bytes, POOL_ID_BYTES, id);
    return rc;
}

static void monitor(void *context)
{
    struct pool *pool = context;

    if (pool->store->started)
        space_want_ballast(pool->store);
    monitor_watch(pool->roster);
    peers_find_slow(pool->roster);
}

void pool_settle(struct pool *pool)
{
    monitor_refresh(pool->roster);
    for (bool busy = true; busy;) {
        pool_take_stock(pool);
        pool_renew_generation(pool);
        busy = scheduler_run(pool, true);
        (void)fs_sync(pool->fs);
        busy |= cleaner_run(pool);
    }
    health_update(pool, true);
}

static int open_parts(struct pool *pool, struct reason *why)
{
    sleep_wake_all(pool->roster);
    int rc = pool_open_layers(pool, why);
    if (rc < 0)
        return rc;
    jobs_load(pool);
    retired_watch(pool);
    if (pool->options->read_only)
        return 0;
    if (redundancy_standstill(pool->shelf) < 0)
        log_line(LOG_WARNING, "too few disks are left to write safely: read-only until a rebuild");
    else if ((rc = scheduler_start_writing(pool)) < 0)
        return fail(why, rc, "cannot write to the pool: %s; try it read-only", strerror(-rc));
    return 0;
}

/* The snapshots are whole meanwhile, so a pool that is opened for salvage can do without. */
static int finish_rollback(struct pool *pool, struct reason *why)
{
    int rc = fs_finish_rollback(pool->fs);

    if (rc == 0 || pool->options->salvage)
        return 0;
    return fail(why, rc, "cannot finish a rollback: %s; run mendfs fsck", strerror(-rc));
}

static void announce_absent(struct pool *pool)
{
    struct roster_view view;
    char trouble[96];

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count && !pool->options->salvage; i++) {
        struct disk *disk = view.members[i].disk;

        disk_trouble(disk, trouble, sizeof(trouble));
        if (!view.members[i].online)
            announce(&pool->options->listener, EVENT_DISK_LOST, disk->path, "%s is missing: %s",
                     disk->path, trouble);
    }
}

static void mend_mirrors_briefly(struct pool *pool)
{
    uint64_t deadline = clock_ms() + COURTESY_MS;

    while (resilver_step(pool->resilver) && (pool->options->stepped || clock_ms() < deadline))
        ;
}

static bool inventories_are_taken(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (view.members[i].online && view.members[i].disk->listed_arrival == 0)
            return false;
    }
    return true;
}

static int start_threads(struct pool *pool)
{
    int rc = ticker_start(&pool->monitor, "mendfs-monitor", MONITOR_MS, monitor, pool);

    if (rc == 0)
        rc = keeper_start(pool);
    if (rc == 0)
        rc = cleaner_start(pool);
    if (rc == 0)
        rc = scheduler_start(pool);
    for (uint64_t deadline = clock_ms() + COURTESY_MS;
         rc == 0 && !inventories_are_taken(pool) && clock_ms() < deadline;)
        usleep(2000);
    return rc;
}

static void stop_threads(struct pool *pool)
{
    pool->stopping = true;
    scheduler_stop(pool);
    cleaner_stop(pool);
    keeper_stop(pool);
    ticker_stop(&pool->monitor);
}

/* A long count of the redundancy is left to the keeper, unless the pool is opened to be looked at.
 */
static void update_health_briefly(struct pool *pool)
{
    bool patient = pool->options->read_only || pool->options->stepped;

    if (!patient)
        health_update(pool, false);
    if (patient || redundancy_read(pool->shelf).roster_epoch == roster_epoch(pool->roster))
        health_update(pool, true);
}

static struct pool *pool_new(const struct pool_options *options)
{
    struct pool *pool = NEW(struct pool);

    pool->jobs = jobs_new(options->rebuild_rate);
    pool->trigger = trigger_new();
    pool->scheduler = scheduler_new();
    pool->cleaner = cleaner_new();
    pool->keeper = keeper_new();
    return pool;
}

static void pool_free(struct pool *pool)
{
    stop_threads(pool);
    pool_close_layers(pool);
    free(pool->keeper);
    free(pool->cleaner);
    free(pool->scheduler);
    free(pool->trigger);
    jobs_free(pool->jobs);
    free(pool);
}

static int try_open(const char *const paths[], size_t count, const struct pool_options *options,
                    struct pool **opened, struct reason *why)
{
    struct pool *pool = pool_new(options);
    int rc = check_code(why);

    assert(options->read_only || !options->salvage);
    if (rc == 0)
        rc = discover_pool(paths, count, options, &pool->roster, why);
    if (rc == 0)
        rc = open_parts(pool, why);
    if (rc == 0)
        rc = finish_rollback(pool, why);
    if (rc == 0) {
        announce_absent(pool);
        mend_mirrors_briefly(pool);
        if (options->stepped)
            scheduler_take_inventories(pool);
        else if ((rc = start_threads(pool)) < 0)
            reason_set(why, "cannot start a thread: %s", strerror(-rc));
    }
    if (rc == 0 && options->read_only)
        former_look(pool->roster, true);
    if (rc == 0)
        update_health_briefly(pool);
    else
        pool_free(pool);
    *opened = rc == 0 ? pool : NULL;
    return rc;
}

int pool_open(const char *const paths[], size_t count, const struct pool_options *options,
              struct pool **pool, struct reason *why)
{
    int rc = try_open(paths, count, options, pool, why);

    /* The claim has stopped the other host, so the second try sees all that it wrote. */
    return rc == -EAGAIN ? try_open(paths, count, options, pool, why) : rc;
}

int pool_close(struct pool *pool)
{
    int rc = 0;

    if (pool->started)
        sleep_wake_all(pool->roster);
    stop_threads(pool);
    if (pool->store->started) {
        if (store_check_writable(pool->store) < 0)
            monitor_refresh(pool->roster);
        /* A commit that only tidies is not worth the mirrors that it would drop. */
        if (fs_is_dirty(pool->fs) || !mirrors_any_away(pool->mirrors))
            rc = fs_finish(pool->fs);
    }
    /* All is durable by now. What follows only leaves the disks tidy. */
    if (pool->started && rc == 0 && store_check_writable(pool->store) == 0) {
        reaper_run(pool->store);
        mend_mirrors_briefly(pool);
        resilver_finish(pool->resilver);
        (void)journal_finish(pool->mirrors);
    }
    if (rc < 0)
        log_line(LOG_ERR, "the last changes could not be committed: %s", strerror(-rc));
    pool_free(pool);
    return rc;
}
