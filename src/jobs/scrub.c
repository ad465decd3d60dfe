#include "jobs/scrub.h"

#include "jobs/inventory.h"
#include "jobs/relocate.h"
#include "members/monitor.h"
#include "mirror/verify.h"
#include "stripe/cache.h"
#include "util/text.h"

#define SCRUB_CURSOR "scrub_cursor"

/* Unsound chunks that are not simply on a disk that is away. */
static uint64_t at_fault(const struct stripe *stripe)
{
    uint64_t mask = stripe_unsound(stripe);

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        if (stripe->disks[i] && !disk_is_online(stripe->disks[i]))
            mask &= ~BIT(i);
    }
    return mask;
}

uint64_t scrub_examine(struct pool *pool, struct chunk_set *set, uint64_t *wrong_parity)
{
    uint64_t data = chunk_set_data(set);
    uint64_t id = set->stripe->row.id;

    chunk_set_load(set, BIT(chunk_set_width(set)) - 1);
    *wrong_parity = (set->held & data) == data ? chunk_set_check_parity(set) : 0;
    meta_lock(pool->meta);
    meta_end_and_unlock(pool->meta, stripe_get(pool->shelf, id, &set->stripe));
    return *wrong_parity | (set->stripe ? at_fault(set->stripe) : 0);
}

static int scrub_stripe(struct pass *pass, struct stripe *listed)
{
    struct disk *targets[MENDCODE_MAX_CHUNKS] = {0};
    struct chunk_set set = {.stripe = listed};
    struct job_status progress = {0};

    if (pass_pace(pass, listed->row.size) < 0)
        return -EAGAIN;
    uint64_t wrong;
    uint64_t wanted = scrub_examine(pass->turn->pool, &set, &wrong);
    if (set.stripe) {
        uint64_t placed =
            wanted ? choose_targets(pass->turn->pool, set.stripe, wanted, false, targets) : 0;

        progress.failed =
            !relocate(pass->turn->pool, &set, targets, wrong, &progress) || placed != wanted;
    }
    progress.bytes_done = listed->row.size;
    job_count(pass->turn->pool, JOB_SCRUB, &progress);
    stripe_drop(set.stripe);
    chunk_set_free(&set);
    return 0;
}

static void save_cursor(struct pass *pass, uint64_t done)
{
    meta_lock(pass->turn->pool->meta);
    meta_set_number(pass->turn->pool->meta, SCRUB_CURSOR, done);
    meta_end_and_unlock(pass->turn->pool->meta, 0);
    job_save(pass->turn->pool, JOB_SCRUB);
}

/* Returns the number of metadata pages that have no good copy. */
static uint64_t scrub_the_rest(struct pool *pool)
{
    struct mirror_faults faults;
    struct roster_view view;

    verify_mirrors(pool->mirrors, &faults);
    faults.repairable += monitor_verify_labels(pool->roster);
    job_count(pool, JOB_SCRUB, &(struct job_status){.repaired = faults.repairable});
    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (view.members[i].online)
            (void)inventory_run(pool, view.members[i].disk);
    }
    return faults.lost;
}

int scrub_run(const struct turn *turn)
{
    struct pool *pool = turn->pool;
    struct pass pass = {turn, pass_list_all, scrub_stripe, .save_progress = save_cursor};

    job_resume(pool, JOB_SCRUB);
    bool fresh = job_snapshot(pool, JOB_SCRUB).bytes_done == 0;
    meta_lock(pool->meta);
    pass.after = fresh ? 0 : meta_number(pool->meta, SCRUB_CURSOR);
    uint64_t bytes_left = stripe_bytes_after(pool->meta, pass.after);
    meta_end_and_unlock(pool->meta, 0);
    job_expect(pool, JOB_SCRUB, bytes_left);

    int rc = pass_run(&pass);
    if (rc == -EAGAIN)
        return rc;
    uint64_t lost_pages = scrub_the_rest(pool);
    struct job_status status = job_snapshot(pool, JOB_SCRUB);
    if (rc < 0 || lost_pages > 0)
        job_end(pool, JOB_SCRUB, false,
                "part of the metadata has no good copy; unmount, and run mendfs fsck --repair");
    else if (status.failed > 0)
        job_end(pool, JOB_SCRUB, false,
                "repaired %" PRIu64 ", but %" PRIu64 " stripes could not be; see the status",
                status.repaired, status.failed);
    else
        job_end(pool, JOB_SCRUB, true, "verified %s and repaired %" PRIu64,
                size_format(status.bytes_done).text, status.repaired);
    return 0;
}
