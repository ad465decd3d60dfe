/* Opening and closing a pool, and its threads. */
#include "jobs/internal.h"

#include "store/reaper.h"
#include "store/space.h"
#include "store/writer.h"
#include "util/text.h"

#include <stdio.h>
#include <unistd.h>

#define MONITOR_MS 250
#define RUNNER_MS 250
#define CLEANER_MS 1000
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
    int rc = roster_identify(path, bytes);

    if (rc == 0)
        text_hex(bytes, POOL_ID_BYTES, id);
    return rc;
}

static void monitor(void *context)
{
    struct pool *pool = context;

    if (pool->store->started)
        space_want_ballast(pool->store);
    roster_watch(pool->roster);
    roster_find_slow(pool->roster);
}

static void run_jobs(void *context)
{
    runner_run(context, false);
}

static void run_cleaner(void *context)
{
    struct pool *pool = context;

    while (cleaner_run(pool) && !pool->stopping)
        ;
}

void pool_settle(struct pool *pool)
{
    roster_refresh(pool->roster);
    for (bool busy = true; busy;) {
        pool_take_stock(pool);
        busy = runner_run(pool, true);
        (void)fs_sync(pool->fs);
        busy |= cleaner_run(pool);
    }
    keeper_survey(pool, true);
}

int pool_start_writing(struct pool *pool)
{
    int rc = 0;

    /* Another try leaves alone the parts that are running. */
    if (!pool->mirrors->started && (rc = roster_claim(pool->roster)) == 0)
        rc = mirrors_start(pool->mirrors);
    if (rc == 0 && !pool->store->started)
        rc = writer_start(pool->store);
    if (rc == 0) {
        roster_find_shared(pool->roster);
        pool_take_ballast(pool);
        rc = fs_start(pool->fs);
    }
    pool->started = rc == 0;
    drain_begin_if_needed(pool);
    return rc;
}

static int too_many_missing(struct pool *pool, struct reason *why)
{
    char absent[DISK_PATH_MAX / 2];
    unsigned count = roster_list_absent(pool->roster, absent, sizeof(absent));

    return fail(why, -ENXIO,
                "too many disks are missing (%u, and the pool tolerates %u): %s; bring them back, "
                "or save what is left with mendfs extract",
                count, pool->roster->shape.parity, absent);
}

static int open_layers(struct pool *pool, struct reason *why)
{
    bool salvage = pool->roster->options.salvage;

    if (roster_margin(pool->roster, NULL) < 0 && !salvage)
        return too_many_missing(pool, why);
    int rc = mirrors_open(pool->roster, &pool->mirrors, why);
    if (rc == 0)
        rc = meta_open(pool->mirrors, &pool->meta, why);
    if (rc == 0)
        rc = store_open(pool->mirrors, pool->meta, &pool->store, why);
    if (rc < 0)
        return rc;
    pool->fs = fs_attach(pool->store);
    jobs_load(pool);
    retired_watch(pool);
    rc = redundancy_standstill(pool->store);
    if (rc == -EIO && !salvage)
        return too_many_missing(pool, why);
    if (pool->roster->options.read_only)
        return 0;
    if (rc < 0)
        log_line(LOG_WARNING, "too few disks are left to write safely: read-only until a rebuild");
    else if ((rc = pool_start_writing(pool)) < 0)
        return fail(why, rc, "cannot write to the pool: %s; try it read-only", strerror(-rc));
    return 0;
}

static void announce_absent(struct pool *pool)
{
    struct roster_view view;
    char trouble[96];

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count && !pool->roster->options.salvage; i++) {
        struct disk *disk = view.members[i].disk;

        disk_trouble(disk, trouble, sizeof(trouble));
        if (!view.members[i].online)
            announce(&pool->roster->options, EVENT_DISK_LOST, disk->path, "%s is missing: %s",
                     disk->path, trouble);
    }
}

static void mend_mirrors_briefly(struct pool *pool)
{
    uint64_t deadline = clock_ms() + COURTESY_MS;

    while (mirrors_upkeep(pool->mirrors) &&
           (pool->roster->options.stepped || clock_ms() < deadline))
        ;
}

static bool inventories_are_taken(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (view.members[i].online && view.members[i].disk->inventoried == 0)
            return false;
    }
    return true;
}

static int start_threads(struct pool *pool)
{
    int rc = ticker_start(&pool->monitor, "mendfs-monitor", MONITOR_MS, monitor, pool);

    if (rc == 0)
        rc = ticker_start(&pool->keeper, "mendfs-keeper", KEEPER_MS, keeper_run, pool);
    if (rc == 0)
        rc = ticker_start(&pool->cleaner, "mendfs-cleaner", CLEANER_MS, run_cleaner, pool);
    if (rc == 0)
        rc = ticker_start(&pool->runner, "mendfs-runner", RUNNER_MS, run_jobs, pool);
    ticker_wake(&pool->runner);
    for (uint64_t deadline = clock_ms() + COURTESY_MS;
         rc == 0 && !inventories_are_taken(pool) && clock_ms() < deadline;)
        usleep(2000);
    return rc;
}

static void stop_threads(struct pool *pool)
{
    pool->stopping = true;
    ticker_stop(&pool->runner);
    ticker_stop(&pool->cleaner);
    ticker_stop(&pool->keeper);
    ticker_stop(&pool->monitor);
}

static void pool_free(struct pool *pool)
{
    stop_threads(pool);
    fs_detach(pool->fs);
    store_close(pool->store);
    meta_close(pool->meta);
    mirrors_close(pool->mirrors);
    roster_close(pool->roster);
    damaged_ranges_free(pool->damaged, pool->damaged_count);
    free(pool);
}

int pool_open(const char *const paths[], size_t count, const struct pool_options *options,
              struct pool **opened, struct reason *why)
{
    struct pool *pool = NEW(struct pool);
    int rc = check_code(why);

    assert(options->read_only || !options->salvage);
    pool->rate = options->rebuild_rate;
    pool->committed_ms = clock_ms();
    if (rc == 0)
        rc = roster_open(paths, count, options, &pool->roster, why);
    if (rc == 0)
        rc = open_layers(pool, why);
    if (rc == 0) {
        announce_absent(pool);
        mend_mirrors_briefly(pool);
        if (options->stepped)
            runner_take_inventories(pool);
        else if ((rc = start_threads(pool)) < 0)
            reason_set(why, "cannot start a thread: %s", strerror(-rc));
    }
    if (rc == 0 && options->read_only)
        roster_look_for_former_members(pool->roster);
    if (rc == 0)
        keeper_survey(pool, true);
    else
        pool_free(pool);
    *opened = rc == 0 ? pool : NULL;
    return rc;
}

int pool_close(struct pool *pool)
{
    int rc = 0;

    stop_threads(pool);
    if (pool->store->started) {
        if (store_check_writable(pool->store) < 0)
            roster_refresh(pool->roster);
        rc = fs_finish(pool->fs);
    }
    /* All is durable by now. What follows only leaves the disks tidy. */
    if (pool->started && rc == 0 && store_check_writable(pool->store) == 0) {
        reaper_run(pool->store);
        mend_mirrors_briefly(pool);
        (void)mirrors_finish(pool->mirrors);
    }
    if (rc < 0)
        log_line(LOG_ERR, "the last changes could not be committed: %s", strerror(-rc));
    pool_free(pool);
    return rc;
}
