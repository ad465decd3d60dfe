#include "jobs/reshape.h"

#include "fs/commit.h"
#include "members/quorum.h"
#include "mirror/resilver.h"
#include "pool/mend.h"
#include "store/remnant.h"
#include "store/writer.h"
#include "util/text.h"

#define MOST_IN_A_GROUP 64
/* With room for fewer new stripes than this, the order matters. */
#define ROOMY_STRIPES 3
/* Files come and go, so the survey is made afresh: this often, and for at most this part of it. */
#define SURVEY_EVERY_MS 60000
#define REST_FACTOR 50

/* Old stripes that are evacuated together, and so read side by side and put in file order. */
struct group {
    struct stripe_row rows[MOST_IN_A_GROUP];
    size_t count;
    uint64_t bytes;
};

struct reshape {
    struct pool *pool;
    struct pass pass;
    struct remnant remnant;
    struct group group;
    uint64_t after;               /* the last stripe that was looked at, in the order of age */
    uint64_t after_on[MAX_DISKS]; /* the same for each disk of the view; UINT64_MAX at its end */
    uint64_t moved;
    int error; /* the last that left a stripe behind */
};

void reshape_begin_if_needed(struct pool *pool)
{
    if (roster_is_reshaping(pool->roster))
        job_begin(pool, JOB_RESHAPE);
}

bool reshape_lacks_disks(struct pool *pool)
{
    struct pool_shape shape = roster_shape(pool->roster);
    struct roster_view view;

    roster_view(pool->roster, &view);
    return view_count(&view, is_in_service) < shape.data + shape.parity;
}

/* Choosing */

static uint64_t stripe_size(const struct reshape *reshape)
{
    return geometry_data_size(&reshape->remnant.mould->full);
}

/* Without borrowing, but in the room that is kept from new data. */
static bool has_room(struct reshape *reshape, uint64_t bytes)
{
    meta_lock(reshape->pool->meta);
    bool room = space_has_room(reshape->pool->store, CLAIM_NAMES, bytes);
    meta_end_and_unlock(reshape->pool->meta, 0);
    return room;
}

static bool is_roomy(struct reshape *reshape)
{
    return has_room(reshape, ROOMY_STRIPES * stripe_size(reshape) + reshape->remnant.most_bytes);
}

/* The next stripe with a chunk on the disk, or with NULL on any. -ENOENT if there is none. */
static int next_row(struct meta *meta, const struct disk *disk, uint64_t after,
                    struct stripe_row *row)
{
    uint64_t id;
    size_t count = disk ? stripe_list_on_disk(meta, disk->id, after, &id, 1)
                        : stripe_list_written(meta, after, &id, 1);

    return count == 0 ? -ENOENT : stripe_row_get(meta, id, row);
}

/* None is freed before the group's end, so only the first may take the last of the room. */
static bool fits_in_group(struct reshape *reshape, uint64_t bytes)
{
    uint64_t all = reshape->group.bytes + bytes;

    return reshape->group.count == 0 || (all <= stripe_size(reshape) && has_room(reshape, all));
}

/* Fills the group from `after` on, and moves that past it. */
static int gather(struct reshape *reshape, const struct disk *disk, uint64_t *after)
{
    struct meta *meta = reshape->pool->meta;
    struct group *group = &reshape->group;

    while (group->count < MOST_IN_A_GROUP) {
        struct stripe_row *row = &group->rows[group->count];

        meta_lock(meta);
        int rc = PAST_SLOW_PAGES(meta, next_row(meta, disk, *after, row));
        rc = meta_end_and_unlock(meta, rc == -ENOENT ? 1 : rc);
        if (rc != 0)
            return MIN(rc, 0);
        if (row->live > 0 && remnant_includes(reshape->remnant.mould, row)) {
            if (!fits_in_group(reshape, remnant_bytes_of(row)))
                break;
            group->bytes += remnant_bytes_of(row);
            group->count++;
        }
        *after = row->id;
    }
    return 0;
}

/* Its place in the view, of those that may still have old stripes; or -1. */
static int fullest_disk(struct reshape *reshape)
{
    const struct roster_view *view = &reshape->remnant.view;
    struct place places[MAX_DISKS];
    int fullest = -1;

    space_places(reshape->pool->store, view, places);
    for (unsigned i = 0; i < view->count; i++) {
        if (is_in_service(&view->members[i]) && reshape->after_on[i] != UINT64_MAX &&
            (fullest < 0 || places[i].free < places[fullest].free))
            fullest = (int)i;
    }
    return fullest;
}

/*
 * The oldest go first, which keeps files in order. But those may all lie on other disks than the
 * one that is running out, and which every new stripe may need.
 */
static int choose_group(struct reshape *reshape)
{
    int rc = is_roomy(reshape) ? 0 : commit_and_reap(reshape->pool->fs);

    reshape->group.count = 0;
    reshape->group.bytes = 0;
    for (int i; rc == 0 && !is_roomy(reshape) && (i = fullest_disk(reshape)) >= 0;) {
        rc = gather(reshape, reshape->remnant.view.members[i].disk, &reshape->after_on[i]);
        if (reshape->group.count > 0)
            return rc;
        reshape->after_on[i] = UINT64_MAX;
    }
    return rc < 0 ? rc : gather(reshape, NULL, &reshape->after);
}

/* Copying */

static void keep_room(struct store *store, const struct remnant *remnant)
{
    struct forecast forecast = remnant_forecast(store, remnant);
    uint64_t left = excess(forecast.room_then, remnant_needs(remnant));

    space_set_owed(store, excess(forecast.room_now, left));
}

void reshape_keep_room(struct pool *pool)
{
    struct remnant remnant;

    if (remnant_survey(pool->store, pool->shelf->mould, &remnant) == 0)
        keep_room(pool->store, &remnant);
}

/* Newer stripes may have dead bytes, or be short for having been written with little room. */
static bool clean_for_room(struct reshape *reshape)
{
    uint64_t before = writer_first_unwritten(reshape->pool->store);
    uint64_t moved = 0;
    bool any = false;

    while (!is_roomy(reshape) && pass_rest(&reshape->pass, 0) == 0 &&
           fs_clean(reshape->pool->fs, CLEAN_THOROUGH, before, &moved) > 0)
        any = true;
    return any;
}

/* What cannot be read leaves the other stripes worth trying. */
static int move_group(struct reshape *reshape)
{
    const struct group *group = &reshape->group;
    struct pool *pool = reshape->pool;
    uint64_t ids[MOST_IN_A_GROUP];
    uint64_t moved = 0;

    for (size_t i = 0; i < group->count; i++)
        ids[i] = group->rows[i].id;
    int rc = fs_evacuate(pool->fs, ids, group->count, &moved);
    reshape->error = rc < 0 ? rc : reshape->error;
    /* Then it lands while the next group is read, and no commit finds half a stripe to cut short.
     */
    meta_lock(pool->meta);
    writer_seal_if_ripe(pool->store);
    meta_end_and_unlock(pool->meta, 0);
    for (size_t i = 0; i < group->count && rc == 0; i++)
        remnant_remove(&reshape->remnant, &group->rows[i]);
    keep_room(pool->store, &reshape->remnant);
    reshape->moved += moved;
    job_count(pool, JOB_RESHAPE, &(struct job_status){.bytes_done = moved, .bytes_read = moved});
    job_save(pool, JOB_RESHAPE);
    return rc == -EIO || rc == -ESTALE ? 0 : rc;
}

static int move_all(struct reshape *reshape)
{
    const struct turn *turn = reshape->pass.turn;
    uint64_t until_ms =
        clock_ms() + MAX(SURVEY_EVERY_MS, REST_FACTOR * (clock_ms() - turn->began_ms));

    for (uint64_t worked_ms = 0;;) {
        int rc = pass_rest(&reshape->pass, worked_ms);

        if (rc == 0)
            rc = choose_group(reshape);
        if (rc < 0 || reshape->group.count == 0)
            return rc;
        rc = pass_pace(&reshape->pass, reshape->group.bytes);
        uint64_t start_ms = clock_ms();
        if (rc == 0)
            rc = move_group(reshape);
        if (rc == -ENOSPC && clean_for_room(reshape))
            rc = move_group(reshape);
        if (rc < 0)
            return rc;
        if (clock_ms() >= until_ms && reshape->moved > 0 && !turn->pool->options->stepped)
            return -EAGAIN;
        worked_ms = clock_ms() - start_ms;
    }
}

/* The beginning and the end */

/* The commit drops the stripes that were emptied, and has the writer follow the label. */
static int take_stock(struct reshape *reshape)
{
    struct pool *pool = reshape->pool;
    int rc = commit_and_reap(pool->fs);

    if (rc == 0)
        rc = remnant_survey(pool->store, pool->shelf->mould, &reshape->remnant);
    if (rc == 0) {
        job_expect(pool, JOB_RESHAPE, reshape->remnant.bytes);
        keep_room(pool->store, &reshape->remnant);
    }
    return rc;
}

/* Call when a survey has found no old stripe. -EAGAIN if the label has another shape by now. */
static int narrow_bounds(struct reshape *reshape)
{
    struct pool *pool = reshape->pool;
    /* The survey may have seen a commit that was not yet durable. */
    int rc = fs_sync(pool->fs);

    if (rc == 0)
        rc = quorum_settle(pool->roster);
    if (rc < 0)
        return rc;
    struct label *label = quorum_edit(pool->roster);
    bool is_replaced = label->shape.serial != reshape->remnant.mould->shape.serial;
    if (is_replaced || !label_is_reshaping(label)) {
        quorum_abandon(pool->roster, label);
        return is_replaced ? -EAGAIN : 0;
    }
    label->earlier = (struct shape_bounds){0};
    return quorum_publish(pool->roster, label);
}

static void succeed(struct reshape *reshape)
{
    const struct mould *mould = reshape->remnant.mould;

    job_end(reshape->pool, JOB_RESHAPE, true, "rewrote %s; the pool is %s %u+%u, in stripes of %s",
            size_format(job_snapshot(reshape->pool, JOB_RESHAPE).bytes_done).text,
            mendcode_kind_name(mould->shape.kind), mould->shape.data, mould->shape.parity,
            size_format(stripe_size(reshape)).text);
}

static void give_up(struct reshape *reshape, int rc)
{
    const struct remnant *remnant = &reshape->remnant;
    struct reason why;

    if (mend_has_losses(reshape->pool))
        reason_set(&why,
                   "part of the metadata had no good copy; unmount, run mendfs fsck --repair");
    else if (rc == -ENOSPC)
        reason_set(&why, "there is no room for the last %s; delete files or add a disk",
                   size_format(remnant->bytes).text);
    else if (remnant->damaged > 0)
        reason_set(&why, "%" PRIu64 " stripes are past repair; restore or delete the damaged files",
                   remnant->damaged);
    else
        reason_set(&why, "some stripes could not be rewritten: %s; run mendfs scrub",
                   strerror(rc < 0 ? -rc : EIO));
    job_count(reshape->pool, JOB_RESHAPE, &(struct job_status){.failed = remnant->count});
    job_end(reshape->pool, JOB_RESHAPE, false, "%s, and run mendfs reshape again", why.text);
}

/* Returns 0 only if no old stripe is left. */
static int rewrite(struct reshape *reshape)
{
    int rc = take_stock(reshape);

    if (rc < 0 || reshape->remnant.count == 0)
        return rc;
    if (mend_has_losses(reshape->pool))
        return -EIO;
    uint64_t count = reshape->remnant.count;
    int error = move_all(reshape);
    rc = error == -EAGAIN ? error : take_stock(reshape);
    if (rc < 0 || reshape->remnant.count == 0)
        return rc;
    if (reshape->moved > 0 || reshape->remnant.count < count || pass_rest(&reshape->pass, 0) < 0)
        return -EAGAIN;
    return error < 0 ? error : reshape->error < 0 ? reshape->error : -EIO;
}

int reshape_run(const struct turn *turn)
{
    struct pool *pool = turn->pool;
    struct reshape *reshape = NEW(struct reshape);

    reshape->pool = pool;
    reshape->pass.turn = turn;
    if (job_resume(pool, JOB_RESHAPE))
        job_start_afresh(pool, JOB_RESHAPE);
    /* A greater r has its mirrors first. */
    while (resilver_step(pool->resilver) && !pool->stopping)
        ;
    pass_begin(&reshape->pass);
    int rc = reshape_lacks_disks(pool) ? -EAGAIN : rewrite(reshape);
    if (rc == 0)
        rc = narrow_bounds(reshape);
    /* What failed because a disk came or went deserves another try. */
    if (rc < 0 && roster_epoch(pool->roster) != reshape->pass.roster_epoch)
        rc = -EAGAIN;
    if (rc != -EAGAIN) {
        space_set_owed(pool->store, 0);
        space_expire(pool->store);
    }
    if (rc == 0)
        succeed(reshape);
    else if (rc != -EAGAIN)
        give_up(reshape, rc);
    free(reshape);
    return rc == -EAGAIN ? rc : 0;
}
