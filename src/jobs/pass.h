/* Taking a job through a list of stripes: in parallel, paced, and politely. */
#ifndef MENDFS_JOBS_PASS_H
#define MENDFS_JOBS_PASS_H

#include "jobs/job.h"

/* A job's turn at the disks, as the scheduler gives it. */
struct turn {
    struct pool *pool;
    enum job_kind kind;
    uint64_t began_ms; /* when the scheduler began to take stock and choose it */
    /* Whether a more urgent job is due. May be NULL. */
    bool (*is_outranked)(const struct turn *turn);
};

struct pass {
    const struct turn *turn;
    /* Under the metadata lock. As the lists in meta/stripes.h. */
    size_t (*list)(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity);
    /* Runs on several threads at once. Returns -EAGAIN if it stopped short; else 0. */
    int (*work)(struct pass *pass, struct stripe *stripe);
    /* May be NULL. Told every so often, before a commit, of the stripe that all is done up to. */
    void (*save_progress)(struct pass *pass, uint64_t done);
    void *context;
    uint64_t after;
    bool planning; /* it does no I/O, so one thread will do */
    /*
     * With this set, a change in the disks stops it only once it has done twice as much work as
     * it took to get started, so that disks that come and go cannot starve it.
     */
    bool steadfast;

    /* Set by pass.c. */
    uint64_t roster_epoch;
    _Atomic uint64_t steadfast_until_ms; /* 0 until it has found work */
    _Atomic uint64_t paced_until_us;     /* what has been done so far takes this long at the rate */
};

/* -EAGAIN if it gave way: to a pause, a more urgent job, or a change in the disks. */
int pass_run(struct pass *pass);
/* Waits until rebuild_rate allows `bytes` more. -EAGAIN if the pass must give way. */
int pass_pace(struct pass *pass, uint64_t bytes);
size_t pass_list_all(struct pass *pass, uint64_t after, uint64_t ids[], size_t capacity);

/* In place of pass_run, for a job that goes through the stripes by itself, on one thread. */

void pass_begin(struct pass *pass);
/* Call between steps. It defers to applications. -EAGAIN if the pass must give way. */
int pass_rest(struct pass *pass, uint64_t worked_ms);

#endif
