/*
 * When a rebuild is due. Its *inputs* are whatever decides how it goes: which disks are there,
 * which are given up on, the spares, and the chunks marked as bad. After one rebuild, another is
 * due only when those change, so that a hopeless one is not tried over and over.
 */
#ifndef MENDFS_JOBS_TRIGGER_H
#define MENDFS_JOBS_TRIGGER_H

#include "jobs/job.h"

struct rebuild_inputs {
    uint64_t roster_epoch;
    unsigned given_up;
    unsigned meta_given_up; /* meta disks count apart: they can be made again, but need not be */
    unsigned spares;
    unsigned chunks_marked;
};

/* Free it with free(). */
struct trigger *trigger_new(void) NEVER_NULL;

struct rebuild_inputs rebuild_inputs_now(struct pool *pool);
/* With `eager`, it does not wait for a burst of damage to end. */
bool trigger_is_due(struct pool *pool, bool eager);
/*
 * Notes that a rebuild begins, and wakes the disks if it has new work. Returns whether they have
 * changed since the last.
 */
bool trigger_note_attempt(struct pool *pool, struct rebuild_inputs inputs);
/* Notes that it gave way before it had got anywhere, so that another is due. */
void trigger_forget_attempt(struct pool *pool);

#endif
