/* Reading and verifying everything, only to report on it. */
#include "admin/admin.h"

#include "jobs/scrub.h"
#include "members/monitor.h"
#include "mirror/verify.h"
#include "pool/health.h"
#include "pool/mend.h"
#include "stripe/repair.h"

#include <stdarg.h>
#include <stdio.h>

struct check {
    void (*report)(void *context, const char *line);
    void *context;
    struct lock lock;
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
    uint64_t wrong_parity;
    uint64_t bad = scrub_examine(pass->turn->pool, &set, &wrong_parity);

    /* If this fails it puts the damage on record, by which the files are named. */
    if (set.stripe)
        (void)repair_chunks(&set, chunk_set_data(&set));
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
    count = monitor_verify_labels(pool->roster);
    fault(check, &result->repairable, count, "%u copies of labels are damaged", count);
    verify_mirrors(pool->mirrors, &pages);
    fault(check, &result->repairable, pages.repairable,
          "%" PRIu64 " copies of metadata pages are damaged", pages.repairable);
    uint64_t lost = MAX(pages.lost, mend_lost_pages(pool));
    fault(check, &result->lost, lost, "%" PRIu64 " metadata pages have no good copy", lost);
    result->needs_mending = lost > 0;
    count = mirrors_holders(pool->mirrors, holders);
    fault(check, &result->repairable, excess(roster_bounds(pool->roster).least_parity + 1, count),
          "only %u copies of the metadata are sound", count);
    fault(check, &result->lost, pool->roster->in_doubt,
          "too few disks agree to tell whether some are from a copy of the pool");
    fault(check, &result->lost, pool->mirrors->outdated, "the metadata is older than the pool");
}

int pool_check(struct pool *pool, void (*report)(void *context, const char *line), void *context,
               struct check_result *result)
{
    struct check check = {report, context, LOCK_OF_RANK(RANK_STATE), result};
    struct turn turn = {.pool = pool, .kind = JOB_SCRUB};
    struct pass pass = {&turn, pass_list_all, check_stripe, .context = &check};

    *result = (struct check_result){0};
    check_disks(pool, &check);
    meta_lock(pool->meta);
    result->lost += meta_check(pool->meta, report, context);
    meta_end_and_unlock(pool->meta, 0);
    int rc = pass_run(&pass);
    fault(&check, &result->lost, rc == -EIO, "the list of stripes cannot be read");
    pool_take_stock(pool);

    struct damage_list damage = health_damage(pool);
    size_t ranges = 0;
    for (size_t i = 0; i < damage.count; i++) {
        const struct damaged_range *range = &damage.ranges[i];

        ranges += !range->loss;
        fault(&check, &result->lost, range->loss != NULL, "%s: %s", range->path, range->loss);
    }
    fault(&check, &result->lost, ranges, "%zu ranges of files are past repair", ranges);
    result->needs_mending = (result->needs_mending || damage.has_losses) &&
                            !pool->mirrors->outdated && !pool->roster->in_doubt;
    damage_list_free(&damage);
    return rc == -EIO ? 0 : rc;
}
