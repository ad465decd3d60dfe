#include "jobs/cleaner.h"

#include "members/sleep.h"
#include "pool/mend.h"
#include "store/reaper.h"
#include "store/space.h"
#include "store/writer.h"
#include "util/text.h"

#define TICK_MS 1000
/* Sleeping disks are woken only to add this part to the free room... */
#define WORTH_WAKING_PART 16
/* ...or to delete this much, which df cannot count as free until then. */
#define WORTH_DELETING_BYTES GIB

struct cleaner {
    struct ticker ticker;

    struct lock lock;       /* held for a round, which pool_settle also does */
    uint64_t cleaned_as_of; /* a count of commits */
    uint64_t clean_before;  /* the first stripe that `clean` wrote after defragmenting */
    bool defragmenting;     /* `clean` does that first */
    struct file_place place;
    bool orphans_deleted;
    bool has_purged;        /* since it last committed */
    uint64_t counted_as_of; /* a count of transactions */
};

struct cleaner *cleaner_new(void)
{
    struct cleaner *cleaner = NEW(struct cleaner);

    lock_init(&cleaner->lock, RANK_CLEANER);
    return cleaner;
}

/* Returns whether there is more to do, or an error. */
static int clean_step(struct pool *pool, uint64_t *moved)
{
    struct cleaner *cleaner = pool->cleaner;

    if (!cleaner->defragmenting)
        return fs_clean(pool->fs, CLEAN_THOROUGH, cleaner->clean_before, moved);
    cleaner->defragmenting = fs_defragment_all(pool->fs, &cleaner->place, moved);
    if (!cleaner->defragmenting) {
        (void)fs_sync(pool->fs);
        cleaner->clean_before = writer_first_unwritten(pool->store);
    }
    return 1;
}

static void clean_job_round(struct pool *pool)
{
    struct cleaner *cleaner = pool->cleaner;
    struct job_status progress = {0};

    if (job_resume(pool, JOB_CLEAN) || (cleaner->clean_before == 0 && !cleaner->defragmenting)) {
        (void)fs_sync(pool->fs);
        cleaner->defragmenting = true;
        cleaner->place = (struct file_place){0};
    }
    reaper_run(pool->store);
    /* A copy would have less parity than the original has once the disk is back. */
    bool may_copy = space_has_full_width(pool->store);
    int rc = may_copy ? clean_step(pool, &progress.bytes_done) : 0;
    progress.bytes_read = progress.bytes_done;
    job_count(pool, JOB_CLEAN, &progress);
    job_suspend(pool, JOB_CLEAN);
    if (rc < 0)
        job_end(pool, JOB_CLEAN, false, "%s", strerror(-rc));
    else if (rc == 0)
        job_end(pool, JOB_CLEAN, true, "rewrote %s%s",
                size_format(job_snapshot(pool, JOB_CLEAN).bytes_done).text,
                may_copy ? "" : "; the rest must wait until the pool has all its disks");
}

/* Stripes written while a disk is away would lack a chunk, and a rebuild needs the disks more. */
static bool is_a_good_time(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    return view_count(&view, is_absent) == 0 && !job_is_running(pool, JOB_REBUILD);
}

/* Otherwise the work waits until the disks are awake for another reason. */
static bool is_worth_waking(struct pool *pool, uint64_t gain)
{
    return gain >= space_usage(pool->store).free / WORTH_WAKING_PART ||
           !sleep_would_be_broken(pool->roster, 0);
}

static void delete_chunks(struct pool *pool)
{
    uint64_t gain = reaper_dropped_bytes(pool->store);

    if (gain >= WORTH_DELETING_BYTES || is_worth_waking(pool, gain))
        reaper_run(pool->store);
}

static bool clean_routinely(struct pool *pool)
{
    struct usage usage = space_usage(pool->store);
    uint64_t moved = 0;

    if (pool->cleaner->cleaned_as_of == fs_commit_count(pool->fs) ||
        !is_worth_waking(pool, excess(usage.available, usage.free)))
        return false;
    pool->cleaner->cleaned_as_of = fs_commit_count(pool->fs);
    return !mend_has_losses(pool) &&
           fs_clean(pool->fs, CLEAN_ROUTINE, writer_first_unwritten(pool->store), &moved) > 0;
}

/* A file's own writing was that long ago, and disks are seldom set to sleep so soon. */
static bool defragment_quietly(struct pool *pool)
{
    return !sleep_would_be_broken(pool->roster,
                                  pool->options->quiet_ms + pool->options->commit_ms) &&
           fs_defragment_quiet(pool->fs);
}

/* Returns whether it has committed, so that the room of deleted snapshots comes free at once. */
static bool count_shares(struct pool *pool)
{
    struct cleaner *cleaner = pool->cleaner;
    uint64_t as_of = meta_transactions(pool->meta);
    bool commits = cleaner->has_purged;

    if (cleaner->counted_as_of != as_of)
        fs_count_shares(pool->fs);
    cleaner->counted_as_of = as_of;
    cleaner->has_purged = false;
    return commits && fs_sync(pool->fs) == 0;
}

bool cleaner_run(struct pool *pool)
{
    GUARD(&pool->cleaner->lock);
    if (!pool->started || store_check_writable(pool->store) < 0)
        return false;
    delete_chunks(pool);
    if (reaper_is_behind(pool->store))
        return fs_sync(pool->fs) == 0;
    if (!pool->cleaner->orphans_deleted) {
        pool->cleaner->orphans_deleted = true;
        if (fs_delete_orphans(pool->fs))
            return true;
    }
    if (fs_purge_snapshots(pool->fs)) {
        pool->cleaner->has_purged = true;
        return true;
    }
    if (count_shares(pool) || mend_next_checksums(pool))
        return true;
    if (jobs_are_paused(pool))
        return false;
    if (job_is_running(pool, JOB_CLEAN)) {
        clean_job_round(pool);
        return true;
    }
    return is_a_good_time(pool) && (clean_routinely(pool) || defragment_quietly(pool));
}

static void tick(void *context)
{
    struct pool *pool = context;

    while (cleaner_run(pool) && !pool->stopping)
        ;
}

int cleaner_start(struct pool *pool)
{
    return ticker_start(&pool->cleaner->ticker, "mendfs-cleaner", TICK_MS, tick, pool);
}

void cleaner_wake(struct pool *pool)
{
    ticker_wake(&pool->cleaner->ticker);
}

void cleaner_stop(struct pool *pool)
{
    ticker_stop(&pool->cleaner->ticker);
}
