/* The cleaner's rounds: routine work as the pool changes, and the `clean` job. */
#include "jobs/internal.h"

#include "store/reaper.h"
#include "store/writer.h"
#include "util/text.h"

static void clean_job_round(struct pool *pool)
{
    struct job_status progress = {0};

    if (job_resume(pool, JOB_CLEAN) || pool->clean_before == 0) {
        (void)fs_sync(pool->fs);
        pool->clean_before = writer_first_unwritten(pool->store);
    }
    int rc = fs_clean(pool->fs, CLEAN_THOROUGH, pool->clean_before, &progress.bytes_done);
    progress.bytes_read = progress.bytes_done;
    job_count(pool, JOB_CLEAN, &progress);
    job_suspend(pool, JOB_CLEAN);
    if (rc < 0)
        job_end(pool, JOB_CLEAN, false, "%s", strerror(-rc));
    else if (rc == 0)
        job_end(pool, JOB_CLEAN, true, "rewrote %s",
                size_format(job_snapshot(pool, JOB_CLEAN).bytes_done).text);
}

/* Stripes written while a disk is away would lack a chunk, and a rebuild needs the disks more. */
static bool is_a_good_time(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (!view.members[i].online && view.members[i].role != ROLE_SPARE)
            return false;
    }
    return !job_is_running(pool, JOB_REBUILD);
}

bool cleaner_run(struct pool *pool)
{
    uint64_t moved = 0;

    GUARD(&pool->cleaner_lock);
    if (!pool->started || store_check_writable(pool->store) < 0)
        return false;
    reaper_run(pool->store);
    if (!pool->orphans_deleted) {
        pool->orphans_deleted = true;
        if (fs_delete_orphans(pool->fs))
            return true;
    }
    if (pool->paused)
        return false;
    if (job_is_running(pool, JOB_CLEAN)) {
        clean_job_round(pool);
        return true;
    }
    if (pool->cleaned_as_of == fs_commit_count(pool->fs) || !is_a_good_time(pool))
        return false;
    pool->cleaned_as_of = fs_commit_count(pool->fs);
    return fs_clean(pool->fs, CLEAN_ROUTINE, writer_first_unwritten(pool->store), &moved) > 0;
}
