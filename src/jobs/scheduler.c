/* Choosing the most urgent job, and taking it through the stripes: in parallel, paced, politely. */
#include "jobs/internal.h"

#include <unistd.h>

#define BATCH 256
#define MAX_WORKERS 12
#define WORKER_MEMORY (144 * MIB)
#define CHECKPOINT_MS 500
#define NAP_MS 20
/* Applications count as active for this long after a read or write. */
#define ACTIVE_MS 200

static int (*const JOBS[])(struct pool *) = {
    [JOB_REBUILD] = rebuild_run,
    [JOB_DRAIN] = drain_run,
    [JOB_REBALANCE] = rebalance_run,
    [JOB_SCRUB] = scrub_run,
};

static bool is_due(struct pool *pool, enum job_kind kind, bool eager)
{
    return job_is_running(pool, kind) || (kind == JOB_REBUILD && rebuild_is_due(pool, eager));
}

bool runner_take_inventories(struct pool *pool)
{
    struct roster_view view;
    bool any = false;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count && !pool->stopping; i++) {
        struct disk *disk = view.members[i].disk;

        if (view.members[i].online && disk->inventoried != disk->arrivals)
            any |= inventory_run(pool, disk) == 0;
    }
    if (any && pool->started) {
        roster_find_shared(pool->roster);
        reinstate_returned(pool);
        /* The disk that has come may be the one to empty, or the one that was to take its chunks.
         */
        drain_begin_if_needed(pool);
    }
    return any;
}

/* Returns whether a job ran. */
static bool run_most_urgent(struct pool *pool, bool eager)
{
    int standstill = redundancy_standstill(pool->store);

    if (standstill == 0 && !pool->started && pool_start_writing(pool) < 0)
        return false;
    if (standstill == -EIO || pool->paused)
        return false;
    /* With too few disks left to write, a rebuild can still bring in more. */
    for (enum job_kind kind = 0; kind < (standstill == 0 ? COUNT_OF(JOBS) : 1); kind++) {
        if (is_due(pool, kind, eager)) {
            int rc = JOBS[kind](pool);

            job_suspend(pool, kind);
            return rc == 0 || rc == -EAGAIN;
        }
    }
    if (standstill == 0)
        retire_emptied(pool);
    return false;
}

bool runner_run(struct pool *pool, bool eager)
{
    bool any = false;

    GUARD(&pool->runner_lock);
    while (!pool->stopping) {
        pool->round_began_ms = clock_ms();
        any |= runner_take_inventories(pool);
        if (pool->roster->options.read_only || !run_most_urgent(pool, eager))
            break;
        any = true;
    }
    return any;
}

/* Passes */

static bool must_give_way(struct pass *pass)
{
    struct pool *pool = pass->pool;

    for (enum job_kind kind = 0; kind < pass->kind && pool->started; kind++) {
        if (is_due(pool, kind, false))
            return true;
    }
    if (pool->stopping || pool->paused)
        return true;
    if (roster_epoch(pool->roster) == pass->roster_epoch)
        return false;
    uint64_t until_ms = pass->steadfast_until_ms;
    return !pass->steadfast || (until_ms > 0 && clock_ms() >= until_ms) ||
           roster_quorum(pool->roster) < 0;
}

/* Nothing is booked ahead, so a new rate holds at once for those who are waiting. */
static bool take_turn(struct pool *pool, uint64_t bytes, uint64_t asked_us)
{
    uint64_t rate = pool->rate;

    if (rate == 0)
        return true;
    GUARD(&pool->lock);
    uint64_t now_us = clock_ms() * 1000;
    uint64_t due_us =
        MAX(pool->last_turn_us, asked_us) + (uint64_t)(1e6 * (double)bytes / (double)rate);
    if (now_us < due_us)
        return false;
    /* Oversleeping is made up for, but not a long wait at a lower rate. */
    pool->last_turn_us = MAX(due_us, now_us - 2 * NAP_MS * 1000);
    return true;
}

int pass_pace(struct pass *pass, uint64_t bytes)
{
    uint64_t asked_ms = clock_ms();
    uint64_t asked_us = asked_ms * 1000;

    /* A stepped pool must not depend on the clock. */
    if (pass->steadfast_until_ms == 0)
        pass->steadfast_until_ms =
            asked_ms +
            (pass->pool->roster->options.stepped ? 0 : 2 * (asked_ms - pass->pool->round_began_ms));
    while (!pass->pool->roster->options.stepped && !take_turn(pass->pool, bytes, asked_us)) {
        if (must_give_way(pass))
            return -EAGAIN;
        usleep(NAP_MS * 1000);
    }
    return 0;
}

size_t pass_list_all(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity)
{
    return stripe_list_written(pass->pool->meta, after, ids, capacity);
}

struct crew {
    struct pass *pass;
    /* Under the metadata lock. */
    uint64_t ids[BATCH];
    size_t count;
    size_t next;
    uint64_t in_hand[MAX_WORKERS]; /* each worker's unfinished stripe, or 0 */
    uint64_t checkpoint_ms;
    atomic_bool exhausted;
    int result;
};

struct worker {
    struct crew *crew;
    unsigned index;
    pthread_t thread;
};

/* Locked. NULL when there are no more. */
static struct stripe *next_stripe(struct crew *crew)
{
    struct pass *pass = crew->pass;
    struct stripe *stripe = NULL;

    while (!stripe && crew->result == 0 && !crew->exhausted) {
        if (crew->next == crew->count) {
            crew->count = pass->list(pass, pass->after, crew->ids, BATCH);
            crew->next = 0;
            crew->result = meta_end(pass->pool->meta, 0);
            crew->exhausted = crew->count == 0;
            continue;
        }
        pass->after = crew->ids[crew->next++];
        int rc = meta_end(pass->pool->meta, stripe_get(pass->pool->store, pass->after, &stripe));
        if (rc < 0 && rc != -ENOENT && !pass->planning)
            job_count(pass->pool, pass->kind, &(struct job_status){.failed = 1});
    }
    return stripe;
}

/* Locked. */
static uint64_t done_up_to(const struct crew *crew)
{
    uint64_t done = crew->pass->after;

    for (unsigned i = 0; i < MAX_WORKERS; i++)
        done = crew->in_hand[i] > 0 ? MIN(done, crew->in_hand[i] - 1) : done;
    return done;
}

/* Locked, but gives up the lock. Commits the work so far, so that a crash does not undo it. */
static void checkpoint(struct crew *crew)
{
    struct pass *pass = crew->pass;
    uint64_t done = done_up_to(crew);

    crew->checkpoint_ms = clock_ms();
    meta_end_and_unlock(pass->pool->meta, 0);
    if (pass->checkpoint)
        pass->checkpoint(pass, done);
    (void)fs_sync(pass->pool->fs);
    meta_lock(pass->pool->meta);
}

/* While applications are busy, one worker goes on, and rests as long as it works. */
static void defer_to_applications(const struct worker *worker, uint64_t worked_ms)
{
    struct pass *pass = worker->crew->pass;
    struct store *store = pass->pool->store;
    uint64_t rest_until = clock_ms() + worked_ms;

    if (pass->planning || store->roster->options.stepped ||
        (pass->kind == JOB_REBUILD &&
         redundancy_read(store).most_unsound >= store->full.code.parity))
        return;
    while (store->used_ms + ACTIVE_MS > clock_ms() && !worker->crew->exhausted &&
           (worker->index > 0 || clock_ms() < rest_until) && !must_give_way(pass))
        usleep(NAP_MS * 1000 / 4);
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct crew *crew = worker->crew;
    struct pass *pass = crew->pass;
    struct pool *pool = pass->pool;

    for (uint64_t worked_ms = 0;;) {
        defer_to_applications(worker, worked_ms);
        meta_lock(pool->meta);
        struct stripe *stripe = next_stripe(crew);
        crew->exhausted = crew->exhausted || !stripe;
        crew->in_hand[worker->index] = stripe ? stripe->row.id : 0;
        meta_end_and_unlock(pool->meta, 0);
        if (!stripe)
            return NULL;

        uint64_t start_ms = clock_ms();
        int rc = must_give_way(pass) ? -EAGAIN : pass->work(pass, stripe);
        worked_ms = pool->rate > 0 ? 0 : clock_ms() - start_ms;
        stripe_drop(stripe);

        meta_lock(pool->meta);
        if (rc == 0)
            crew->in_hand[worker->index] = 0;
        if (rc == 0 && !pass->planning && !pool->roster->options.stepped &&
            clock_ms() - crew->checkpoint_ms >= CHECKPOINT_MS)
            checkpoint(crew);
        if (rc < 0) {
            crew->result = rc;
            crew->exhausted = true;
        }
        meta_end_and_unlock(pool->meta, 0);
        if (rc < 0)
            return NULL;
    }
}

static unsigned crew_size(const struct pass *pass)
{
    const struct geometry *full = &pass->pool->store->full;
    /* A repair holds 1/r of each helper and the result; a scrub holds all, and parity twice. */
    uint64_t chunks = pass->kind == JOB_SCRUB ? geometry_chunks(full) + full->code.parity
                                              : MAX(full->code.data, geometry_chunks(full) / 2 + 1);

    if (pass->planning || pass->pool->roster->options.stepped)
        return 1;
    return (unsigned)MAX(MIN(WORKER_MEMORY / chunks / geometry_chunk_size(full), MAX_WORKERS), 1);
}

int pass_run(struct pass *pass)
{
    struct crew crew = {.pass = pass, .checkpoint_ms = clock_ms()};
    struct worker workers[MAX_WORKERS] = {{.crew = &crew}};
    unsigned count = 1;

    pass->roster_epoch = roster_epoch(pass->pool->roster);
    for (; count < crew_size(pass); count++) {
        workers[count] = (struct worker){.crew = &crew, .index = count};
        if (thread_start(&workers[count].thread, "mendfs-job", work, &workers[count]) < 0)
            break;
    }
    work(&workers[0]);
    while (--count > 0)
        pthread_join(workers[count].thread, NULL);
    if (pass->checkpoint)
        pass->checkpoint(pass, done_up_to(&crew));
    /* A stripe that failed because a disk went away deserves another try. */
    return crew.result == 0 && !pass->steadfast &&
                   roster_epoch(pass->pool->roster) != pass->roster_epoch
               ? -EAGAIN
               : crew.result;
}
