#include "jobs/rebuild.h"

#include "jobs/relocate.h"
#include "jobs/trigger.h"
#include "members/enlist.h"
#include "pool/health.h"
#include "pool/membership.h"
#include "pool/standing.h"
#include "store/reaper.h"
#include "stripe/redundancy.h"
#include "util/text.h"

struct rebuild {
    const struct turn *turn;
    struct pool *pool;
    struct roster_view view;
    bool awaited[MAX_DISKS]; /* absent, but it may yet come back */
    bool any_awaited;
    bool thorough; /* try again even stripes that were past repair */
    struct reason obstacle;

    uint64_t bytes_wanted;
    uint64_t bytes_placeable;
    uint64_t levels; /* a bit for each number of unsound chunks that some stripe has */
    unsigned level;
    _Atomic uint64_t homeless;
    atomic_bool cramped; /* a chunk had a disk to go to, but for the room */
    _Atomic uint64_t failed;
};

/* Finding lost disks a successor */

/* A spare; or the same path; or else nothing, and its chunks are spread over the rest. */
static void find_successors(struct rebuild *rebuild)
{
    struct pool *pool = rebuild->pool;
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;

        if (view.members[i].role != ROLE_ACTIVE || !is_given_up(pool, &view.members[i]))
            continue;
        if (membership_call_up_spare(pool, disk)) {
            job_begin(pool, JOB_REBUILD);
        } else if (disk->health == DISK_FAILED) {
            reason_set(&rebuild->obstacle, "%s has failed", disk->path);
        } else {
            disk->refilling = true;
            disk->refilling = enlist_again(pool->roster, disk, false, &rebuild->obstacle) == 0;
            if (disk->refilling) {
                job_begin(pool, JOB_REBUILD);
                pool_take_ballast(pool);
            }
        }
    }
}

/* Going through the stripes */

static size_t list_unsound(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity)
{
    return redundancy_list_unsound(pass->turn->pool->shelf, after, ids, capacity);
}

/*
 * How many chunks were unsound with the disks as they were when the rebuild began. A disk that
 * comes and goes must not move a stripe from one pass to another that is over.
 */
static unsigned level_of(const struct rebuild *rebuild, const struct stripe *stripe)
{
    unsigned level = 0;

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        const struct member_view *home = view_find(&rebuild->view, stripe->row.chunks[i].disk);

        level += !home || !home->online || stripe->row.chunks[i].state != CHUNK_SOUND;
    }
    return level;
}

/* Whether all that is left in it is on record as damaged. */
static bool is_past_repair(struct pool *pool, uint64_t id)
{
    meta_lock(pool->meta);
    bool damaged = stripe_has_damage(pool->meta, id) && !stripe_has_undamaged_data(pool->meta, id);
    meta_end_and_unlock(pool->meta, 0);
    return damaged;
}

/* Says which chunks should be rebuilt now, and returns those of them that have somewhere to go. */
static uint64_t decide(struct rebuild *rebuild, const struct stripe *stripe, bool planning,
                       uint64_t *wanted, struct disk *targets[MENDCODE_MAX_CHUNKS])
{
    uint64_t never_placed = 0;

    *wanted = stripe->row.live > 0 ? stripe_unsound(stripe) : 0;
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        const struct member_view *home = view_find(&rebuild->view, stripe->row.chunks[i].disk);

        if (!home)
            never_placed |= BIT(i);
        else if (rebuild->awaited[home - rebuild->view.members] ||
                 (home->online && !disk_is_online(home->disk)))
            *wanted &= ~BIT(i);
    }
    uint64_t placed = choose_targets(rebuild->pool, stripe, *wanted, planning, targets);
    if (rebuild->any_awaited)
        *wanted &= placed | ~never_placed;
    return placed;
}

static int plan_stripe(struct pass *pass, struct stripe *stripe)
{
    struct rebuild *rebuild = pass->context;
    struct disk *targets[MENDCODE_MAX_CHUNKS];
    size_t chunk_size = geometry_chunk_size(&stripe->geometry);
    uint64_t wanted;
    uint64_t placed = decide(rebuild, stripe, true, &wanted, targets);

    rebuild->bytes_wanted += count_bits(wanted) * chunk_size;
    if (rebuild->thorough || !is_past_repair(pass->turn->pool, stripe->row.id))
        rebuild->bytes_placeable += count_bits(placed) * chunk_size;
    rebuild->levels |= wanted ? BIT(level_of(rebuild, stripe)) : 0;
    return 0;
}

/* Adds what the ideal code and Reed-Solomon would have read to rebuild `count` chunks at once. */
static void compare(const struct stripe *stripe, unsigned count, struct job_status *progress)
{
    const struct mendcode_params *code = &stripe->geometry.code;
    uint64_t chunk_size = geometry_chunk_size(&stripe->geometry);
    unsigned lost = MIN(MAX(count_bits(stripe_unsound(stripe)), count), code->parity);
    unsigned helpers = code->data + code->parity - lost;

    if (count == 0)
        return;
    count = MIN(count, lost);
    progress->bytes_reed_solomon += code->data * chunk_size;
    progress->bytes_bound += chunk_size * count * helpers / (helpers - code->data + count);
}

static int rebuild_stripe(struct pass *pass, struct stripe *stripe)
{
    struct rebuild *rebuild = pass->context;
    struct disk *targets[MENDCODE_MAX_CHUNKS];
    struct chunk_set set = {.stripe = stripe};
    struct job_status progress = {0};
    size_t chunk_size = geometry_chunk_size(&stripe->geometry);
    uint64_t wanted;

    if (level_of(rebuild, stripe) != rebuild->level)
        return 0;
    uint64_t placed = decide(rebuild, stripe, false, &wanted, targets);
    rebuild->homeless += placed != wanted;
    if (placed != wanted &&
        view_count(&rebuild->view, is_in_service) >= geometry_chunks(&stripe->geometry))
        rebuild->cramped = true;
    if (placed == 0)
        return 0;
    if (pass_pace(pass, count_bits(placed) * chunk_size) < 0)
        return -EAGAIN;
    if (rebuild->thorough || !is_past_repair(pass->turn->pool, stripe->row.id))
        rebuild->failed += !relocate(pass->turn->pool, &set, targets, 0, &progress);
    else
        rebuild->failed++;
    compare(stripe, (unsigned)(progress.bytes_done / chunk_size), &progress);
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        if (stripe->disks[i])
            job_count_rebuild_read(pass->turn->pool, stripe->disks[i], set.bytes_read[i]);
    }
    chunk_set_free(&set);
    job_count(pass->turn->pool, JOB_REBUILD, &progress);
    job_save(pass->turn->pool, JOB_REBUILD);
    return 0;
}

static int run_pass(struct rebuild *rebuild, bool planning)
{
    struct pass pass = {
        .turn = rebuild->turn,
        .list = list_unsound,
        .work = planning ? plan_stripe : rebuild_stripe,
        .context = rebuild,
        .planning = planning,
        .steadfast = true,
    };

    return pass_run(&pass);
}

static void finish(struct rebuild *rebuild)
{
    struct pool *pool = rebuild->pool;
    const char *obstacle = rebuild->obstacle.text;

    membership_retire_emptied(pool);
    job_count(pool, JOB_REBUILD,
              &(struct job_status){.failed = rebuild->failed + rebuild->homeless});
    struct job_status status = job_snapshot(pool, JOB_REBUILD);
    double rebuilt = (double)status.bytes_done;
    unsigned lost = rebuild_inputs_now(pool).given_up;
    const struct disk *fallen = NULL;

    for (unsigned i = 0; i < rebuild->view.count; i++) {
        const struct disk *disk = rebuild->view.members[i].disk;

        fallen = disk->refilling && !disk_is_online(disk) ? disk : fallen;
    }
    if (fallen)
        job_note_cut_short(pool, JOB_REBUILD);
    if (fallen)
        job_end(pool, JOB_REBUILD, false, "%s was lost while being rebuilt; use mendfs replace",
                fallen->path);
    else if (rebuild->homeless > 0 || (lost > 0 && status.failed == 0))
        job_end(pool, JOB_REBUILD, false,
                "there is nowhere to rebuild%s%s; use mendfs replace or mendfs add",
                *obstacle ? ": " : "", obstacle);
    else if (status.failed > 0)
        job_end(pool, JOB_REBUILD, false,
                "%" PRIu64
                " stripes could not be rebuilt; see the disks and damaged files in the status",
                status.failed);
    else if (status.bytes_done == 0)
        job_end(pool, JOB_REBUILD, true, "no chunk needed rebuilding");
    else
        job_end(
            pool, JOB_REBUILD, true,
            "rebuilt %s and read %s: %.2fx, where the bound is %.2fx and Reed-Solomon reads %.2fx",
            size_format(status.bytes_done).text, size_format(status.bytes_read).text,
            (double)status.bytes_read / rebuilt, (double)status.bytes_bound / rebuilt,
            (double)status.bytes_reed_solomon / rebuilt);
    for (unsigned i = 0; i < rebuild->view.count; i++)
        rebuild->view.members[i].disk->refilling = false;
}

int rebuild_run(const struct turn *turn)
{
    struct pool *pool = turn->pool;
    struct rebuild *rebuild = &(struct rebuild){.turn = turn, .pool = pool};

    rebuild->thorough = job_resume(pool, JOB_REBUILD) || job_is_running(pool, JOB_REBUILD);
    /* Its commits will drop the mirrors that are away, so their successors come first. */
    if (mirrors_any_away(pool->mirrors))
        pool_take_stock(pool);
    uint64_t epoch = roster_epoch(pool->roster);
    find_successors(rebuild);
    if (roster_epoch(pool->roster) != epoch)
        return -EAGAIN;
    struct rebuild_inputs now = rebuild_inputs_now(pool);
    bool changed = trigger_note_attempt(pool, now);
    rebuild->thorough |= changed;
    roster_view(pool->roster, &rebuild->view);
    for (unsigned i = 0; i < rebuild->view.count; i++) {
        const struct member_view *member = &rebuild->view.members[i];

        rebuild->awaited[i] = is_absent(member) && !is_given_up(pool, member);
        rebuild->any_awaited |= rebuild->awaited[i];
    }

    bool writable = store_check_writable(pool->store) == 0;
    int rc = writable ? run_pass(rebuild, true) : 0;
    if (rc == -EAGAIN) {
        trigger_forget_attempt(pool);
        return rc;
    }
    bool news = rebuild->bytes_wanted > 0 && job_snapshot(pool, JOB_REBUILD).state != JOB_FAILED;
    if (rebuild->bytes_placeable > 0 || news || (changed && now.given_up > 0))
        job_begin(pool, JOB_REBUILD);
    if (!job_is_running(pool, JOB_REBUILD))
        return 0;

    job_expect(pool, JOB_REBUILD, rebuild->bytes_wanted);
    if (writable)
        job_save(pool, JOB_REBUILD);
    /* The stripes nearest to being lost go first. */
    for (rebuild->level = MENDCODE_MAX_CHUNKS; rebuild->level > 0 && rc == 0; rebuild->level--) {
        if (rebuild->levels & BIT(rebuild->level))
            rc = run_pass(rebuild, false);
    }
    /* A helper that proved bad, or a disk that came or went, may have left more to do. */
    if (rc == -EAGAIN || pool->shelf->chunks_marked != now.chunks_marked ||
        roster_epoch(pool->roster) != now.roster_epoch)
        return -EAGAIN;
    if (rebuild->cramped && reaper_sacrifice_strays(pool->store))
        return -EAGAIN;
    rebuild->failed += rc < 0;
    finish(rebuild);
    return 0;
}
