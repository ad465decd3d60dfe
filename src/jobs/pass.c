#include "jobs/pass.h"

#include "members/quorum.h"
#include "stripe/cache.h"
#include "stripe/redundancy.h"

#include <unistd.h>

#define BATCH 256
#define MAX_WORKERS 12
/* So many keep the disks busy. With large stripes it is the budget that holds them back. */
#define LEAST_WORKERS 6
#define WORKER_MEMORY (144 * MIB)
#define SAVE_EVERY_MS 500
#define NAP_MS 20
/* Applications count as active for this long after a read or write. */
#define ACTIVE_MS 200

static bool must_give_way(struct pass *pass)
{
    struct pool *pool = pass->turn->pool;

    if (pass->turn->is_outranked && pass->turn->is_outranked(pass->turn))
        return true;
    if (pool->stopping || jobs_are_paused(pool))
        return true;
    if (roster_epoch(pool->roster) == pass->roster_epoch)
        return false;
    uint64_t until_ms = pass->steadfast_until_ms;
    return !pass->steadfast || (until_ms > 0 && clock_ms() >= until_ms) ||
           quorum_check(pool->roster) < 0;
}

/* Nothing is booked ahead, so a new rate holds at once for those who are waiting. */
static bool keeps_pace(struct pass *pass, uint64_t bytes, uint64_t asked_us)
{
    uint64_t rate = jobs_rate(pass->turn->pool);
    uint64_t last_us = pass->paced_until_us;
    uint64_t now_us = clock_ms() * 1000;

    if (rate == 0)
        return true;
    uint64_t due_us = MAX(last_us, asked_us) + (uint64_t)(1e6 * (double)bytes / (double)rate);
    /* Oversleeping is made up for, but not a long wait at a lower rate. */
    return now_us >= due_us &&
           atomic_compare_exchange_strong(&pass->paced_until_us, &last_us,
                                          MAX(due_us, now_us - 2 * NAP_MS * 1000));
}

int pass_pace(struct pass *pass, uint64_t bytes)
{
    uint64_t asked_ms = clock_ms();
    uint64_t asked_us = asked_ms * 1000;

    /* A stepped pool must not depend on the clock. */
    if (pass->steadfast_until_ms == 0)
        pass->steadfast_until_ms =
            asked_ms +
            (pass->turn->pool->options->stepped ? 0 : 2 * (asked_ms - pass->turn->began_ms));
    while (!pass->turn->pool->options->stepped && !keeps_pace(pass, bytes, asked_us)) {
        if (must_give_way(pass))
            return -EAGAIN;
        usleep(NAP_MS * 1000);
    }
    return 0;
}

size_t pass_list_all(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity)
{
    return stripe_list_written(pass->turn->pool->meta, after, ids, capacity);
}

struct crew {
    struct pass *pass;
    struct lock lock; /* for the rest */
    uint64_t ids[BATCH];
    size_t count;
    size_t next;
    uint64_t in_hand[MAX_WORKERS]; /* each worker's unfinished stripe, or 0 */
    uint64_t saved_ms;
    atomic_bool exhausted;
    int result;
};

struct worker {
    struct crew *crew;
    unsigned index;
    pthread_t thread;
};

/* NULL when there are no more. */
static struct stripe *next_stripe(struct crew *crew)
{
    struct pass *pass = crew->pass;
    struct pool *pool = pass->turn->pool;
    struct stripe *stripe = NULL;

    lock_assert_held(&crew->lock);
    while (!stripe && crew->result == 0 && !crew->exhausted) {
        meta_lock(pool->meta);
        if (crew->next == crew->count) {
            crew->count =
                PAST_SLOW_PAGES(pool->meta, pass->list(pass, pass->after, crew->ids, BATCH));
            crew->next = 0;
            crew->result = meta_end_and_unlock(pool->meta, 0);
            crew->exhausted = crew->count == 0;
            continue;
        }
        pass->after = crew->ids[crew->next++];
        int rc = PAST_SLOW_PAGES(pool->meta, stripe_get(pool->shelf, pass->after, &stripe));
        rc = meta_end_and_unlock(pool->meta, rc);
        if (rc < 0 && rc != -ENOENT && !pass->planning)
            job_count(pool, pass->turn->kind, &(struct job_status){.failed = 1});
    }
    return stripe;
}

static uint64_t done_up_to(const struct crew *crew)
{
    uint64_t done = crew->pass->after;

    for (unsigned i = 0; i < MAX_WORKERS; i++)
        done = crew->in_hand[i] > 0 ? MIN(done, crew->in_hand[i] - 1) : done;
    return done;
}

/* Commits the work so far, so that a crash does not undo it. Gives up the crew's lock meanwhile. */
static void save_progress(struct crew *crew)
{
    struct pass *pass = crew->pass;
    uint64_t done = done_up_to(crew);

    crew->saved_ms = clock_ms();
    lock_release(&crew->lock);
    if (pass->save_progress)
        pass->save_progress(pass, done);
    (void)fs_sync(pass->turn->pool->fs);
    lock_take(&crew->lock);
}

/*
 * While applications are busy, one worker goes on, and rests as long as it works. The others are
 * given UINT64_MAX, and rest until `exhausted`, which may be NULL.
 */
static void defer_to_applications(struct pass *pass, uint64_t until_ms,
                                  const atomic_bool *exhausted)
{
    struct store *store = pass->turn->pool->store;

    if (pass->planning || store->options->stepped ||
        (pass->turn->kind == JOB_REBUILD && redundancy_read(store->shelf).spare == 0))
        return;
    while (store->used_ms + ACTIVE_MS > clock_ms() && !(exhausted && *exhausted) &&
           clock_ms() < until_ms && !must_give_way(pass))
        usleep(NAP_MS * 1000 / 4);
}

/* A job that is throttled has its rests anyway. */
static uint64_t end_of_rest(const struct pass *pass, uint64_t worked_ms)
{
    return clock_ms() + (jobs_rate(pass->turn->pool) > 0 ? 0 : worked_ms);
}

void pass_begin(struct pass *pass)
{
    pass->roster_epoch = roster_epoch(pass->turn->pool->roster);
}

int pass_rest(struct pass *pass, uint64_t worked_ms)
{
    defer_to_applications(pass, end_of_rest(pass, worked_ms), NULL);
    return must_give_way(pass) ? -EAGAIN : 0;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct crew *crew = worker->crew;
    struct pass *pass = crew->pass;
    struct pool *pool = pass->turn->pool;

    for (uint64_t worked_ms = 0;;) {
        defer_to_applications(pass, worker->index > 0 ? UINT64_MAX : end_of_rest(pass, worked_ms),
                              &crew->exhausted);
        lock_take(&crew->lock);
        struct stripe *stripe = next_stripe(crew);
        crew->exhausted = crew->exhausted || !stripe;
        crew->in_hand[worker->index] = stripe ? stripe->row.id : 0;
        lock_release(&crew->lock);
        if (!stripe)
            return NULL;

        uint64_t start_ms = clock_ms();
        int rc = must_give_way(pass) ? -EAGAIN : pass->work(pass, stripe);
        worked_ms = clock_ms() - start_ms;
        stripe_drop(stripe);

        lock_take(&crew->lock);
        if (rc == 0)
            crew->in_hand[worker->index] = 0;
        if (rc == 0 && !pass->planning && !pool->options->stepped &&
            clock_ms() - crew->saved_ms >= SAVE_EVERY_MS)
            save_progress(crew);
        if (rc < 0) {
            crew->result = rc;
            crew->exhausted = true;
        }
        lock_release(&crew->lock);
        if (rc < 0)
            return NULL;
    }
}

static unsigned crew_size(const struct pass *pass)
{
    const struct geometry *full = shelf_full(pass->turn->pool->shelf);
    /* A repair holds 1/r of each helper and the result; a scrub holds all. */
    uint64_t chunks = pass->turn->kind == JOB_SCRUB
                          ? geometry_chunks(full)
                          : MAX(full->code.data, geometry_chunks(full) / 2 + 1);

    if (pass->planning || pass->turn->pool->options->stepped)
        return 1;
    return (unsigned)MAX(MIN(WORKER_MEMORY / chunks / geometry_chunk_size(full), MAX_WORKERS),
                         LEAST_WORKERS);
}

int pass_run(struct pass *pass)
{
    struct crew crew = {pass, LOCK_OF_RANK(RANK_CREW), .saved_ms = clock_ms()};
    struct worker workers[MAX_WORKERS] = {{.crew = &crew}};
    unsigned count = 1;

    pass_begin(pass);
    for (; count < crew_size(pass); count++) {
        workers[count] = (struct worker){.crew = &crew, .index = count};
        if (thread_start(&workers[count].thread, "mendfs-job", work, &workers[count]) < 0)
            break;
    }
    work(&workers[0]);
    while (--count > 0)
        pthread_join(workers[count].thread, NULL);
    if (pass->save_progress)
        pass->save_progress(pass, done_up_to(&crew));
    /* A stripe that failed because a disk went away deserves another try. */
    return crew.result == 0 && !pass->steadfast &&
                   roster_epoch(pass->turn->pool->roster) != pass->roster_epoch
               ? -EAGAIN
               : crew.result;
}
