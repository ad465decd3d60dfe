/*
 * The status of a job, from its beginning to its end and across mounts. Any thread may call these.
 */
#ifndef MENDFS_JOBS_JOB_H
#define MENDFS_JOBS_JOB_H

#include "pool/pool.h"

/* In order of urgency. */
enum job_kind {
    JOB_REBUILD, /* also `replace` of a lost disk, and the healing of damaged chunks */
    JOB_DRAIN,   /* `remove`, and `replace` of a live disk */
    JOB_RESHAPE,
    JOB_REBALANCE,
    JOB_SCRUB,
    JOB_CLEAN, /* only when asked for; routine cleaning does not show */
    JOB_KINDS,
};

enum job_state {
    JOB_IDLE,
    JOB_WAITING, /* for rebuild_delay, for a command, or for disks */
    JOB_RUNNING, /* or queued behind a more urgent job */
    JOB_PAUSED,
    JOB_DONE,
    JOB_FAILED,
};

/* The current run of a job, or else its last one. */
struct job_status {
    enum job_state state;
    uint64_t bytes_total;
    uint64_t bytes_done; /* for a rebuild, bytes rebuilt */
    uint64_t bytes_read;
    uint64_t bytes_bound;        /* rebuild: the least that any code could have read */
    uint64_t bytes_reed_solomon; /* rebuild: what Reed-Solomon would have read */
    uint64_t repaired;           /* chunks and metadata pages */
    uint64_t failed;             /* stripes that the job could not finish */
    uint64_t elapsed_ms;
    int64_t ended;     /* seconds since 1970, or 0 */
    char message[512]; /* a summary, or why it failed and what would help */
};

const char *job_name(enum job_kind kind);

struct jobs *jobs_new(uint64_t rate) NEVER_NULL;
void jobs_free(struct jobs *jobs);
/* Restores what job_save kept. */
void jobs_load(struct pool *pool);

void jobs_set_paused(struct pool *pool, bool paused);
bool jobs_are_paused(struct pool *pool);
/* In bytes each second, or 0 for no limit. */
void jobs_set_rate(struct pool *pool, uint64_t rate);
uint64_t jobs_rate(struct pool *pool);

/* Marks a job as running, with fresh counters unless it was running already. */
void job_begin(struct pool *pool, enum job_kind kind);
/* The same for a command, whose job must run again even if it is just about to end. */
void job_ask(struct pool *pool, enum job_kind kind);
bool job_is_running(struct pool *pool, enum job_kind kind);
/* Returns whether a command has asked for the job since it last began to work. */
bool job_resume(struct pool *pool, enum job_kind kind);
void job_suspend(struct pool *pool, enum job_kind kind);
/* Clears the counters of a job that is working. */
void job_start_afresh(struct pool *pool, enum job_kind kind);
/* Sets how much is left, beyond what is done. */
void job_expect(struct pool *pool, enum job_kind kind, uint64_t bytes);
/* Adds the counters of `progress` to the job's. */
void job_count(struct pool *pool, enum job_kind kind, const struct job_status *progress);
struct job_status job_snapshot(struct pool *pool, enum job_kind kind);
/* When it last ended since the pool was opened, by clock_ms; or 0. */
uint64_t job_ended_ms(struct pool *pool, enum job_kind kind);
/* Keeps the job's status in the database, so that it is resumed, or remembered. */
void job_save(struct pool *pool, enum job_kind kind);
/* Has the next run of a job that is about to fail count on from this one. */
void job_note_cut_short(struct pool *pool, enum job_kind kind);
/* Makes the job's work durable, and then ends it, unless it has been asked for again. */
void job_end(struct pool *pool, enum job_kind kind, bool succeeded, const char *format, ...)
    PRINTF_LIKE(4, 5);

/* What the current or last rebuild has read from each disk. */
void job_count_rebuild_read(struct pool *pool, const struct disk *disk, uint64_t bytes);
uint64_t job_rebuild_read(struct pool *pool, const struct disk *disk);

#endif
