#include "jobs/job.h"

#include "pool/health.h"
#include "pool/standing.h"
#include "store/reaper.h"
#include "util/text.h"

#include <jansson.h>
#include <stdarg.h>
#include <stdio.h>
#include <time.h>

struct job {
    struct job_status status;
    uint64_t resumed_ms; /* when it last began to work, or 0 if it is not working */
    uint64_t ended_ms;
    bool asked;     /* by a command, since it last began to work */
    bool cut_short; /* it lost its target, so the next run counts on from this one */
};

struct jobs {
    atomic_bool paused;
    _Atomic uint64_t rate;

    struct lock lock;
    struct job list[JOB_KINDS];
    struct map rebuild_reads; /* bytes, by the id of the disk */
};

static const struct {
    const char *name;
    size_t offset;
} COUNTERS[] = {
    {"bytes_total", offsetof(struct job_status, bytes_total)},
    {"bytes_done", offsetof(struct job_status, bytes_done)},
    {"bytes_read", offsetof(struct job_status, bytes_read)},
    {"bytes_bound", offsetof(struct job_status, bytes_bound)},
    {"bytes_reed_solomon", offsetof(struct job_status, bytes_reed_solomon)},
    {"repaired", offsetof(struct job_status, repaired)},
    {"failed", offsetof(struct job_status, failed)},
    {"elapsed_ms", offsetof(struct job_status, elapsed_ms)},
};

static uint64_t *counter(const struct job_status *status, size_t index)
{
    return (uint64_t *)((char *)status + COUNTERS[index].offset);
}

const char *job_name(enum job_kind kind)
{
    static const char *const names[] = {"rebuild",   "drain", "reshape",
                                        "rebalance", "scrub", "clean"};

    return names[kind];
}

struct jobs *jobs_new(uint64_t rate)
{
    struct jobs *jobs = NEW(struct jobs);

    lock_init(&jobs->lock, RANK_STATE);
    jobs->rate = rate;
    return jobs;
}

void jobs_free(struct jobs *jobs)
{
    map_clear(&jobs->rebuild_reads);
    free(jobs);
}

void jobs_set_paused(struct pool *pool, bool paused)
{
    pool->jobs->paused = paused;
}

bool jobs_are_paused(struct pool *pool)
{
    return pool->jobs->paused;
}

void jobs_set_rate(struct pool *pool, uint64_t rate)
{
    pool->jobs->rate = rate;
}

uint64_t jobs_rate(struct pool *pool)
{
    return pool->jobs->rate;
}

void job_begin(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    if (pool->jobs->list[kind].status.state == JOB_RUNNING)
        return;
    if (pool->jobs->list[kind].cut_short) {
        struct job_status *status = &pool->jobs->list[kind].status;

        status->state = JOB_RUNNING;
        status->failed = 0;
        status->ended = 0;
        status->message[0] = '\0';
        pool->jobs->list[kind].cut_short = false;
        return;
    }
    pool->jobs->list[kind].status = (struct job_status){.state = JOB_RUNNING};
    if (kind == JOB_REBUILD)
        map_clear(&pool->jobs->rebuild_reads);
}

void job_ask(struct pool *pool, enum job_kind kind)
{
    lock_take(&pool->jobs->lock);
    pool->jobs->list[kind].asked = true;
    lock_release(&pool->jobs->lock);
    job_begin(pool, kind);
}

void job_note_cut_short(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    pool->jobs->list[kind].cut_short = true;
}

bool job_is_running(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    return pool->jobs->list[kind].status.state == JOB_RUNNING;
}

bool job_resume(struct pool *pool, enum job_kind kind)
{
    struct job *job = &pool->jobs->list[kind];

    GUARD(&pool->jobs->lock);
    bool asked = job->asked;
    job->asked = false;
    job->resumed_ms = clock_ms();
    return asked;
}

static uint64_t elapsed_ms(const struct job *job)
{
    bool working = job->resumed_ms > 0 && job->status.state == JOB_RUNNING;

    return job->status.elapsed_ms + (working ? clock_ms() - job->resumed_ms : 0);
}

void job_suspend(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    pool->jobs->list[kind].status.elapsed_ms = elapsed_ms(&pool->jobs->list[kind]);
    pool->jobs->list[kind].resumed_ms = 0;
}

void job_start_afresh(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    pool->jobs->list[kind].status = (struct job_status){.state = JOB_RUNNING};
}

void job_expect(struct pool *pool, enum job_kind kind, uint64_t bytes)
{
    GUARD(&pool->jobs->lock);
    pool->jobs->list[kind].status.bytes_total = pool->jobs->list[kind].status.bytes_done + bytes;
}

void job_count(struct pool *pool, enum job_kind kind, const struct job_status *progress)
{
    struct job_status *status = &pool->jobs->list[kind].status;

    GUARD(&pool->jobs->lock);
    for (size_t i = 0; i < COUNT_OF(COUNTERS); i++)
        *counter(status, i) += *counter(progress, i);
    status->bytes_total = MAX(status->bytes_total, status->bytes_done);
}

struct job_status job_snapshot(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    struct job_status status = pool->jobs->list[kind].status;
    status.elapsed_ms = elapsed_ms(&pool->jobs->list[kind]);
    return status;
}

uint64_t job_ended_ms(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    return pool->jobs->list[kind].ended_ms;
}

void job_count_rebuild_read(struct pool *pool, const struct disk *disk, uint64_t bytes)
{
    GUARD(&pool->jobs->lock);
    map_insert(&pool->jobs->rebuild_reads, disk->id)->number += bytes;
}

uint64_t job_rebuild_read(struct pool *pool, const struct disk *disk)
{
    GUARD(&pool->jobs->lock);
    return map_insert(&pool->jobs->rebuild_reads, disk->id)->number;
}

/* In the database */

/* What a rebuild has read from each member, and which of them it is not to wait for. */
static json_t *describe_members(struct pool *pool)
{
    json_t *members = json_array();
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct disk *disk = view.members[i].disk;

        json_array_append_new(members,
                              json_pack("{s:I, s:I, s:b}", "id", (json_int_t)disk->id, "bytes_read",
                                        (json_int_t)job_rebuild_read(pool, disk), "given_up",
                                        is_given_up(pool, &view.members[i])));
    }
    return members;
}

static void restore_members(struct pool *pool, const json_t *members, bool running)
{
    for (size_t i = 0; i < json_array_size(members); i++) {
        const json_t *member = json_array_get(members, i);
        struct disk *disk =
            roster_disk(pool->roster, (uint32_t)json_integer_value(json_object_get(member, "id")));

        if (!disk)
            continue;
        job_count_rebuild_read(pool, disk,
                               (uint64_t)json_integer_value(json_object_get(member, "bytes_read")));
        if (running && !disk_is_online(disk) && json_is_true(json_object_get(member, "given_up")))
            standing_give_up(pool, disk);
    }
}

static bool is_cut_short(struct pool *pool, enum job_kind kind)
{
    GUARD(&pool->jobs->lock);
    return pool->jobs->list[kind].cut_short;
}

static void save(struct pool *pool, enum job_kind kind, const struct job_status *status)
{
    char message[sizeof(status->message)];

    /* The commit would drop mirrors that may only be away, as in a badly ordered shutdown. */
    if (kind == JOB_REBUILD && status->bytes_done == 0 && mirrors_any_away(pool->mirrors))
        return;
    text_escape(status->message, message, sizeof(message)); /* JSON takes only UTF-8 */
    json_t *object = json_pack("{s:b, s:b, s:I, s:s}", "running", status->state == JOB_RUNNING,
                               "succeeded", status->state == JOB_DONE, "ended",
                               (json_int_t)status->ended, "message", message);
    for (size_t i = 0; i < COUNT_OF(COUNTERS); i++)
        json_object_set_new(object, COUNTERS[i].name,
                            json_integer((json_int_t)*counter(status, i)));
    json_object_set_new(object, "cut_short",
                        json_boolean(is_cut_short(pool, kind) && status->state == JOB_FAILED));
    if (kind == JOB_REBUILD)
        json_object_set_new(object, "members", describe_members(pool));
    char *text = json_dumps(object, JSON_COMPACT);
    json_decref(object);
    meta_lock(pool->meta);
    if (text)
        meta_set_text(pool->meta, job_name(kind), text);
    meta_end_and_unlock(pool->meta, 0);
    free(text);
}

void job_save(struct pool *pool, enum job_kind kind)
{
    struct job_status status = job_snapshot(pool, kind);

    save(pool, kind, &status);
}

void jobs_load(struct pool *pool)
{
    char text[4096 + 80 * MAX_DISKS];

    for (enum job_kind kind = 0; kind < JOB_KINDS; kind++) {
        struct job_status *status = &pool->jobs->list[kind].status;

        meta_lock(pool->meta);
        meta_text(pool->meta, job_name(kind), text, sizeof(text));
        meta_end_and_unlock(pool->meta, 0);
        json_t *object = json_loads(text, 0, NULL);
        const char *message = json_string_value(json_object_get(object, "message"));
        if (message) {
            status->state = json_is_true(json_object_get(object, "running"))     ? JOB_RUNNING
                            : json_is_true(json_object_get(object, "succeeded")) ? JOB_DONE
                                                                                 : JOB_FAILED;
            status->ended = json_integer_value(json_object_get(object, "ended"));
            snprintf(status->message, sizeof(status->message), "%s", message);
            for (size_t i = 0; i < COUNT_OF(COUNTERS); i++)
                *counter(status, i) =
                    (uint64_t)json_integer_value(json_object_get(object, COUNTERS[i].name));
            pool->jobs->list[kind].cut_short = json_is_true(json_object_get(object, "cut_short"));
            restore_members(pool, json_object_get(object, "members"), status->state == JOB_RUNNING);
        }
        json_decref(object);
    }
}

void job_end(struct pool *pool, enum job_kind kind, bool succeeded, const char *format, ...)
{
    struct job_status status = job_snapshot(pool, kind);
    va_list args;

    va_start(args, format);
    vsnprintf(status.message, sizeof(status.message), format, args);
    va_end(args);
    status.state = succeeded ? JOB_DONE : JOB_FAILED;
    status.ended = time(NULL);
    if (succeeded)
        status.bytes_total = status.bytes_done;
    if (pool->started)
        save(pool, kind, &status);
    int rc = fs_sync(pool->fs);
    if (rc < 0) {
        status.state = JOB_FAILED;
        snprintf(status.message, sizeof(status.message), "cannot commit: %s", strerror(-rc));
    }
    reaper_run(pool->store);
    pool_take_stock(pool);

    GUARD(&pool->jobs->lock);
    if (pool->jobs->list[kind].asked)
        return;
    pool->jobs->list[kind] =
        (struct job){.status = status,
                     .ended_ms = clock_ms(),
                     .cut_short = pool->jobs->list[kind].cut_short && status.state == JOB_FAILED};
    announce(&pool->options->listener, status.state == JOB_DONE ? EVENT_JOB_DONE : EVENT_JOB_FAILED,
             job_name(kind), "%s %s: %s", job_name(kind),
             status.state == JOB_DONE ? "done" : "failed", status.message);
}
