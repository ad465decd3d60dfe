#include "jobs/rebalance.h"

#include "jobs/relocate.h"
#include "store/space.h"
#include "util/text.h"

struct rebalance {
    struct roster_view view;
    struct place places[MAX_DISKS];
    struct lock lock;
    int64_t surplus[MAX_DISKS]; /* bytes held beyond the disk's share */
};

/* Returns the bytes to be moved. */
static uint64_t measure_surplus(struct pool *pool, struct rebalance *rebalance)
{
    const struct geometry *full = shelf_full(pool->shelf);
    const struct roster_view *view = &rebalance->view;
    struct place sizes[MAX_DISKS];
    uint64_t used[MAX_DISKS] = {0};
    double all_used = 0;
    double all_shares = 0;
    uint64_t to_move = 0;

    space_places(pool->store, view, rebalance->places);
    meta_lock(pool->meta);
    for (unsigned i = 0; i < view->count; i++) {
        if (is_in_service(&view->members[i]))
            used[i] = chunk_bytes_on_disk(pool->meta, view->members[i].disk->id);
        sizes[i] = rebalance->places[i];
        sizes[i].free += used[i];
    }
    meta_end_and_unlock(pool->meta, 0);

    uint64_t level = placement_capacity(sizes, view->count, geometry_chunks(full));
    for (unsigned i = 0; i < view->count; i++) {
        all_used += (double)used[i];
        all_shares += (double)MIN(sizes[i].free, level);
    }
    for (unsigned i = 0; i < view->count && level > 0; i++) {
        double share = all_used * (double)MIN(sizes[i].free, level) / all_shares;

        rebalance->surplus[i] = (int64_t)used[i] - (int64_t)share;
        to_move += (uint64_t)MAX(rebalance->surplus[i], 0);
    }
    return to_move;
}

/* Where a stripe's chunks are, as indexes into the view, while moves are being chosen. */
struct arrangement {
    int holders[MENDCODE_MAX_CHUNKS]; /* -1 for a chunk that is not to be moved */
    bool taken[MAX_DISKS];
    unsigned crowds[MAX_DISKS];
};

/* Finds the move that does most good. Thinning out a domain comes before evening out the disks. */
static bool best_move(const struct rebalance *rebalance, const struct arrangement *now,
                      unsigned count, int64_t size, unsigned *chunk, unsigned *target)
{
    int64_t best = size;

    for (unsigned i = 0; i < count; i++) {
        int from = now->holders[i];

        for (unsigned to = 0; from >= 0 && to < rebalance->view.count; to++) {
            unsigned from_domain = rebalance->places[from].domain;
            unsigned to_domain = rebalance->places[to].domain;
            unsigned left = now->crowds[from_domain] - 1;
            unsigned joined = from_domain == to_domain ? left : now->crowds[to_domain];
            int64_t gain = rebalance->surplus[from] - rebalance->surplus[to];

            if (now->taken[to] || rebalance->places[to].free < (uint64_t)size || joined > left)
                continue;
            if (joined < left)
                gain += INT64_MAX / 2;
            else if (rebalance->surplus[from] <= 0 || rebalance->surplus[to] >= 0)
                continue;
            if (gain > best) {
                best = gain;
                *chunk = i;
                *target = to;
            }
        }
    }
    return best > size;
}

/* Returns the number of moves. */
static unsigned choose_moves(struct rebalance *rebalance, const struct stripe *stripe,
                             struct disk *targets[MENDCODE_MAX_CHUNKS])
{
    int64_t size = (int64_t)geometry_chunk_size(&stripe->geometry);
    unsigned count = geometry_chunks(&stripe->geometry);
    struct arrangement now = {0};
    unsigned moves = 0;
    unsigned chunk = 0;
    unsigned to = 0;

    for (unsigned i = 0; i < count; i++) {
        const struct member_view *member = view_find(&rebalance->view, stripe->row.chunks[i].disk);

        now.holders[i] =
            member && is_in_service(member) ? (int)(member - rebalance->view.members) : -1;
        if (member) {
            now.taken[member - rebalance->view.members] = true;
            now.crowds[member->domain]++;
        }
    }
    GUARD(&rebalance->lock);
    for (; best_move(rebalance, &now, count, size, &chunk, &to); moves++) {
        int from = now.holders[chunk];

        rebalance->surplus[from] -= size;
        rebalance->surplus[to] += size;
        rebalance->places[to].free -= (uint64_t)size;
        now.crowds[rebalance->places[from].domain]--;
        now.crowds[rebalance->places[to].domain]++;
        now.taken[to] = true;
        now.holders[chunk] = -1;
        targets[chunk] = rebalance->view.members[to].disk;
    }
    return moves;
}

static int rebalance_stripe(struct pass *pass, struct stripe *stripe)
{
    struct disk *targets[MENDCODE_MAX_CHUNKS] = {0};
    struct chunk_set set = {.stripe = stripe};
    struct job_status progress = {0};
    unsigned moves = choose_moves(pass->context, stripe, targets);

    if (moves == 0)
        return 0;
    if (pass_pace(pass, moves * geometry_chunk_size(&stripe->geometry)) < 0)
        return -EAGAIN;
    progress.failed = !relocate(pass->turn->pool, &set, targets, 0, &progress);
    chunk_set_free(&set);
    job_count(pass->turn->pool, JOB_REBALANCE, &progress);
    return 0;
}

int rebalance_run(const struct turn *turn)
{
    struct pool *pool = turn->pool;
    struct rebalance rebalance = {.lock = LOCK_OF_RANK(RANK_STATE)};

    job_resume(pool, JOB_REBALANCE);
    roster_view(pool->roster, &rebalance.view);
    job_expect(pool, JOB_REBALANCE, measure_surplus(pool, &rebalance));
    int rc = pass_run(&(struct pass){turn, pass_list_all, rebalance_stripe, .context = &rebalance});
    if (rc == -EAGAIN)
        return rc;
    struct job_status status = job_snapshot(pool, JOB_REBALANCE);
    if (rc < 0 || status.failed > 0)
        job_end(pool, JOB_REBALANCE, false, "some chunks could not be moved; run mendfs scrub");
    else
        job_end(pool, JOB_REBALANCE, true, "moved %s", size_format(status.bytes_done).text);
    return 0;
}
