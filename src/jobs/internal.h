/*
 * What the files of this layer share. An open pool has four threads, so that none waits on another:
 *
 *   monitor  watches the disks, and never blocks
 *   keeper   commits on time, keeps the mirrors, and keeps the status current
 *   runner   does the most urgent job, with helpers; only it moves chunks
 *   cleaner  deletes and rewrites stripes
 */
#ifndef MENDFS_JOBS_INTERNAL_H
#define MENDFS_JOBS_INTERNAL_H

#include "admin/status.h"
#include "fs/admin.h"
#include "stripe/redundancy.h"
#include "stripe/repair.h"

#define KEEPER_MS 250
/* This many disks that were retired in their absence are looked out for. */
#define MAX_RETIRED 16

struct job {
    struct job_status status;
    uint64_t resumed_ms; /* when it last began to work, or 0 if it is not working */
    uint64_t ended_ms;
    bool asked;     /* by a command, since it last began to work */
    bool cut_short; /* it lost its target, so the next run counts on from this one */
};

/* What the last rebuild faced. Another is due when this changes. */
struct circumstances {
    uint64_t roster_epoch;
    unsigned given_up;
    unsigned spares;
    unsigned chunks_marked;
};

struct pool {
    struct roster *roster;
    struct mirrors *mirrors;
    struct meta *meta;
    struct store *store;
    struct fs *fs;

    struct ticker monitor, keeper, runner, cleaner;
    /* Each held for a round of that thread's work, which pool_settle also does. */
    pthread_mutex_t survey_lock, runner_lock, cleaner_lock;
    atomic_bool started; /* writing has begun */
    atomic_bool stopping;
    atomic_bool paused;
    _Atomic uint64_t rate;

    uint64_t committed_ms;   /* the keeper's */
    uint64_t surveyed_as_of; /* under `survey_lock`: a count of changes */
    uint64_t cleaned_as_of;  /* the cleaner's: a count of commits */
    uint64_t clean_before;   /* the cleaner's: the first stripe that `clean` itself wrote */
    bool orphans_deleted;
    uint64_t round_began_ms; /* the runner's: when it last began to take stock and choose a job */

    /* Never held during I/O, or while taking another lock but the roster's. */
    pthread_mutex_t lock;
    struct job jobs[JOB_KINDS];
    struct circumstances faced;
    uint64_t faced_ms;
    uint64_t changed_ms;   /* when the circumstances were first seen to differ, or 0 */
    uint64_t last_turn_us; /* under rebuild_rate */
    struct damaged_range *damaged;
    size_t damaged_count;
};

/* pool.c */

/* Claims the pool and begins to write. Needs a quorum, and `runner_lock` once threads run. */
int pool_start_writing(struct pool *pool);

/* create.c */

int check_code(struct reason *why);
int check_mirror_count(const struct pool_shape *shape, unsigned holders, struct reason *why);

/* status.c */

void damaged_ranges_free(struct damaged_range *ranges, size_t count);

/* keeper.c */

void keeper_run(void *context);
/* Updates what the status shows. Unless `now`, costly counts may be put off. */
void keeper_survey(struct pool *pool, bool now);
/* Sees that each disk in service holds its ballast, before anything is accepted for it. */
void pool_take_ballast(struct pool *pool);
/* Brings the mirrors and all that the status shows up to date. */
void pool_take_stock(struct pool *pool);

/* job.c */

/* Marks a job as running, with fresh counters unless it was running already. */
void job_begin(struct pool *pool, enum job_kind kind);
bool job_is_running(struct pool *pool, enum job_kind kind);
/* Returns whether a command has asked for the job since it last began to work. */
bool job_resume(struct pool *pool, enum job_kind kind);
void job_suspend(struct pool *pool, enum job_kind kind);
/* Sets how much is left, beyond what is done. */
void job_expect(struct pool *pool, enum job_kind kind, uint64_t bytes);
/* Adds the counters of `progress` to the job's. */
void job_count(struct pool *pool, enum job_kind kind, const struct job_status *progress);
struct job_status job_snapshot(struct pool *pool, enum job_kind kind);
/* Makes the job's work durable, and then ends it, unless it has been asked for again. */
void job_end(struct pool *pool, enum job_kind kind, bool succeeded, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* These keep a job's status in the database, so that it is resumed, or remembered. */
void job_save(struct pool *pool, enum job_kind kind);
/* Has the next run of a job that is about to fail count on from this one. */
void job_note_cut_short(struct pool *pool, enum job_kind kind);
void jobs_load(struct pool *pool);

/* runner.c */

/* Does jobs until none can go on. With `eager`, healing does not wait. Returns whether any ran. */
bool runner_run(struct pool *pool, bool eager);

/* Returns whether any disk needed one. */
bool runner_take_inventories(struct pool *pool);

/* One pass over a list of stripes. */
struct pass {
    struct pool *pool;
    enum job_kind kind;
    /* Locked. As the lists in meta/stripes.h. */
    size_t (*list)(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity);
    /* Runs on several threads at once. Returns -EAGAIN if it stopped short; else 0. */
    int (*work)(struct pass *pass, struct stripe *stripe);
    /* May be NULL. Told every so often, before a commit, of the stripe that all is done up to. */
    void (*checkpoint)(struct pass *pass, uint64_t done);
    void *context;
    uint64_t after;
    bool planning; /* it does no I/O, so one thread will do */
    uint64_t roster_epoch;
    /*
     * With this set, a change in the disks stops it only once it has done twice as much work as
     * it took to get started, so that disks that come and go cannot starve it.
     */
    bool steadfast;
    _Atomic uint64_t steadfast_until_ms; /* 0 until it has found work */
};

/* -EAGAIN if it gave way: to a pause, a more urgent job, or a change in the disks. */
int pass_run(struct pass *pass);
/* Waits for the turn of `bytes` under rebuild_rate. -EAGAIN if the pass must give way. */
int pass_pace(struct pass *pass, uint64_t bytes);
size_t pass_list_all(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity);

/* relocate.c */

/* Chooses where each of `wanted` should go. Returns those that have somewhere. */
uint64_t choose_targets(struct pool *pool, const struct stripe *stripe, uint64_t wanted,
                        bool planning, struct disk *targets[MENDCODE_MAX_CHUNKS]);
/*
 * Puts a good copy of each chunk on its target, and adds what it read and wrote to `progress`. Of a
 * stripe past repair it moves what is readable to new stripes. Returns whether all is well.
 */
bool relocate(struct pool *pool, struct chunk_set *set, struct disk *const targets[],
              uint64_t corrected, struct job_status *progress);
/* Drops the members that are leaving, or lost and not needed, once they hold nothing. */
void retire_emptied(struct pool *pool);

/* returns.c */

/* Gives lost members that are back their places again. Returns whether there were any. */
bool reinstate_returned(struct pool *pool);
/* Notes a disk that is about to be retired in its absence. */
void retired_remember(struct pool *pool, const struct disk *disk);
/* Has the monitor look out for those. Call after the members have changed. */
void retired_watch(struct pool *pool);

/* The jobs. Each returns -EAGAIN if it gave way. */

int inventory_run(struct pool *pool, struct disk *disk);
/* Whether we have stopped waiting for an absent member to come back. */
bool is_given_up(struct pool *pool, const struct member_view *member);
bool rebuild_is_due(struct pool *pool, bool eager);
int rebuild_run(struct pool *pool);
/* Starts the job if a leaving disk is online. */
void drain_begin_if_needed(struct pool *pool);
int drain_run(struct pool *pool);
int rebalance_run(struct pool *pool);
int scrub_run(struct pool *pool);
/* A round of the cleaner's work. Returns whether it did any. */
bool cleaner_run(struct pool *pool);

/* commands.c */

/* Publishes a change of members, which a pool that is down to too few disks needs to recover. */
int publish_members(struct pool *pool, struct label *label);

#endif
