#include "jobs/drain.h"

#include "jobs/relocate.h"
#include "members/monitor.h"
#include "pool/membership.h"
#include "store/reaper.h"
#include "store/space.h"
#include "util/text.h"

struct drain {
    const struct disk *disk;
    _Atomic uint64_t failed;
};

static size_t list_on_disk(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity)
{
    const struct drain *drain = pass->context;

    return stripe_list_on_disk(pass->turn->pool->meta, drain->disk->id, after, ids, capacity);
}

static int drain_stripe(struct pass *pass, struct stripe *stripe)
{
    struct drain *drain = pass->context;
    struct disk *targets[MENDCODE_MAX_CHUNKS];
    struct chunk_set set = {.stripe = stripe};
    struct job_status progress = {0};
    uint64_t wanted = 0;

    if (pass_pace(pass, geometry_chunk_size(&stripe->geometry)) < 0)
        return -EAGAIN;
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        wanted |= stripe->disks[i] == drain->disk ? BIT(i) : 0;
    if (choose_targets(pass->turn->pool, stripe, wanted, false, targets) == wanted)
        drain->failed += !relocate(pass->turn->pool, &set, targets, 0, &progress);
    else /* No disk outside the stripe has room, but a new stripe may use any. */
        drain->failed +=
            !space_has_full_width(pass->turn->pool->store) ||
            fs_evacuate(pass->turn->pool->fs, &stripe->row.id, 1, &progress.bytes_read) < 0;
    chunk_set_free(&set);
    job_count(pass->turn->pool, JOB_DRAIN, &progress);
    return 0;
}

static bool is_draining(const struct member_view *member)
{
    return member->role == ROLE_LEAVING && member->online;
}

void drain_begin_if_needed(struct pool *pool)
{
    struct roster_view view;

    roster_view(pool->roster, &view);
    if (view_count(&view, is_draining) > 0)
        job_begin(pool, JOB_DRAIN);
}

static uint64_t bytes_to_move(struct pool *pool, const struct roster_view *view)
{
    uint64_t bytes = 0;

    meta_lock(pool->meta);
    for (unsigned i = 0; i < view->count; i++) {
        if (is_draining(&view->members[i]))
            bytes += chunk_bytes_on_disk(pool->meta, view->members[i].disk->id);
    }
    meta_end_and_unlock(pool->meta, 0);
    return bytes;
}

int drain_run(const struct turn *turn)
{
    struct pool *pool = turn->pool;
    struct roster_view view;
    struct drain drain = {0};

    job_resume(pool, JOB_DRAIN);
    /* Lands the stripes that were placed before the disk began to leave. */
    int rc = fs_sync(pool->fs);
    roster_view(pool->roster, &view);
    job_expect(pool, JOB_DRAIN, bytes_to_move(pool, &view));
    for (unsigned i = 0; i < view.count && rc == 0; i++) {
        drain.disk = view.members[i].disk;
        if (is_draining(&view.members[i]))
            rc = pass_run(&(struct pass){turn, list_on_disk, drain_stripe, .context = &drain});
    }
    if (rc == -EAGAIN)
        return rc;
    (void)fs_sync(pool->fs);
    /* The spare that took this disk's chunks must now hand them back. */
    if (membership_reinstate_returned(pool))
        return -EAGAIN;
    /* Its mirror may need room that deleted files have yet to give back. */
    reaper_run(pool->store);
    monitor_measure_space(pool->roster, MEASURE);
    membership_retire_emptied(pool);
    job_count(pool, JOB_DRAIN, &(struct job_status){.failed = drain.failed});

    const struct disk *left = NULL;
    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        left = view.members[i].role == ROLE_LEAVING ? view.members[i].disk : left;
    if (left)
        job_end(pool, JOB_DRAIN, false,
                "%s could not be emptied; bring back or add a disk, or delete any damaged files, "
                "and try again; or keep it with mendfs add",
                left->path);
    else
        job_end(pool, JOB_DRAIN, true, "moved %s",
                size_format(job_snapshot(pool, JOB_DRAIN).bytes_done).text);
    return 0;
}
