/* Reading and verifying everything: as a job that repairs, and as a check that only reports. */
#include "jobs/internal.h"

#include "util/text.h"

#include <stdarg.h>
#include <stdio.h>

#define SCRUB_CURSOR "scrub_cursor"

/* Reads every chunk. Returns the parity chunks that are sound in themselves, and yet wrong. */
static uint64_t verify(struct chunk_set *set)
{
    const struct geometry *geometry = &set->stripe->geometry;
    uint64_t data = BIT(geometry->code.data) - 1;

    chunk_set_load(set, BIT(geometry_chunks(geometry)) - 1);
    return (set->held & data) == data ? chunk_set_check_parity(set) : 0;
}

/* The stripe as it is now that reading it has marked its bad chunks. NULL if it is gone. */
static struct stripe *reload(struct pool *pool, const struct stripe *old)
{
    struct stripe *stripe;

    meta_lock(pool->meta);
    meta_end_and_unlock(pool->meta, stripe_get(pool->store, old->row.id, &stripe));
    return stripe;
}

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

static int scrub_stripe(struct pass *pass, struct stripe *listed)
{
    struct disk *targets[MENDCODE_MAX_CHUNKS] = {0};
    struct chunk_set set = {.stripe = listed};
    struct job_status progress = {0};

    if (pass_pace(pass, listed->row.size) < 0)
        return -EAGAIN;
    uint64_t wrong = verify(&set);
    set.stripe = reload(pass->pool, listed);
    if (set.stripe) {
        uint64_t wanted = at_fault(set.stripe) | wrong;
        uint64_t placed =
            wanted ? choose_targets(pass->pool, set.stripe, wanted, false, targets) : 0;

        progress.failed =
            !relocate(pass->pool, &set, targets, wrong, &progress) || placed != wanted;
    }
    progress.bytes_done = listed->row.size;
    job_count(pass->pool, JOB_SCRUB, &progress);
    stripe_drop(set.stripe);
    chunk_set_free(&set);
    return 0;
}

static void save_cursor(struct pass *pass, uint64_t done)
{
    meta_lock(pass->pool->meta);
    meta_set_number(pass->pool->meta, SCRUB_CURSOR, done);
    meta_end_and_unlock(pass->pool->meta, 0);
    job_save(pass->pool, JOB_SCRUB);
}

/* Returns the number of metadata pages that have no good copy. */
static uint64_t scrub_the_rest(struct pool *pool)
{
    struct mirror_faults faults;
    struct roster_view view;

    mirrors_verify(pool->mirrors, &faults);
    faults.repairable += roster_verify_labels(pool->roster);
    job_count(pool, JOB_SCRUB, &(struct job_status){.repaired = faults.repairable});
    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (view.members[i].online)
            (void)inventory_run(pool, view.members[i].disk);
    }
    return faults.lost;
}

int scrub_run(struct pool *pool)
{
    struct pass pass = {pool, JOB_SCRUB, pass_list_all, scrub_stripe, .checkpoint = save_cursor};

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
                "part of the metadata has no good copy; save the files with mendfs extract");
    else if (status.failed > 0)
        job_end(pool, JOB_SCRUB, false,
                "repaired %" PRIu64 ", but %" PRIu64 " stripes could not be; see the status",
                status.repaired, status.failed);
    else
        job_end(pool, JOB_SCRUB, true, "verified %s and repaired %" PRIu64,
                size_format(status.bytes_done).text, status.repaired);
    return 0;
}

/* Checking */

struct check {
    void (*report)(void *context, const char *line);
    void *context;
    pthread_mutex_t lock;
    struct check_result *result;
};

PRINTF_LIKE(4, 5)
static void fault(struct check *check, uint64_t *counter, uint64_t count, const char *format, ...)
{
    char line[2 * DISK_PATH_MAX];
    va_list args;

    if (count == 0)
        return;
    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    GUARD(&check->lock);
    *counter += count;
    check->report(check->context, line);
}

static int check_stripe(struct pass *pass, struct stripe *listed)
{
    struct check *check = pass->context;
    struct chunk_set set = {.stripe = listed};
    uint64_t bad = verify(&set);

    set.stripe = reload(pass->pool, listed);
    if (set.stripe) {
        bad |= at_fault(set.stripe);
        /* If this fails it puts the damage on record, by which the files are named. */
        (void)chunk_set_obtain(&set, BIT(listed->geometry.code.data) - 1);
    }
    for (unsigned i = 0; i < geometry_chunks(&listed->geometry); i++) {
        struct chunk_id id = stripe_chunk_id(listed, i);

        fault(check, &check->result->repairable, (bad >> i) & 1, "%s/%s is damaged or missing",
              listed->disks[i] ? listed->disks[i]->path : "(no disk)", chunk_file_name(&id).text);
    }
    stripe_drop(set.stripe);
    chunk_set_free(&set);
    return 0;
}

static void check_disks(struct pool *pool, struct check *check)
{
    struct check_result *result = check->result;
    struct disk *holders[MAX_MIRRORS];
    struct mirror_faults pages;
    char absent[DISK_PATH_MAX];

    unsigned count = roster_list_absent(pool->roster, absent, sizeof(absent));
    fault(check, &result->repairable, count, "missing: %s", absent);
    count = roster_verify_labels(pool->roster);
    fault(check, &result->repairable, count, "%u copies of labels are damaged", count);
    mirrors_verify(pool->mirrors, &pages);
    fault(check, &result->repairable, pages.repairable,
          "%" PRIu64 " copies of metadata pages are damaged", pages.repairable);
    fault(check, &result->lost, pages.lost, "%" PRIu64 " metadata pages have no good copy",
          pages.lost);
    count = mirrors_holders(pool->mirrors, holders);
    fault(check, &result->repairable, excess(pool->roster->shape.parity + 1, count),
          "only %u copies of the metadata are sound", count);
    fault(check, &result->lost, pool->mirrors->outdated, "the metadata is older than the pool");
}

int pool_check(struct pool *pool, void (*report)(void *context, const char *line), void *context,
               struct check_result *result)
{
    struct check check = {.report = report, .context = context, .result = result};
    struct pass pass = {pool, JOB_SCRUB, pass_list_all, check_stripe, .context = &check};

    *result = (struct check_result){0};
    check_disks(pool, &check);
    meta_lock(pool->meta);
    result->lost += meta_check(pool->meta, report, context);
    meta_end_and_unlock(pool->meta, 0);
    int rc = pass_run(&pass);
    fault(&check, &result->lost, rc == -EIO, "the list of stripes cannot be read");
    pool_take_stock(pool);

    pthread_mutex_lock(&pool->lock);
    size_t damaged = pool->damaged_count;
    pthread_mutex_unlock(&pool->lock);
    fault(&check, &result->lost, damaged, "%zu ranges of files are past repair", damaged);
    return rc == -EIO ? 0 : rc;
}
