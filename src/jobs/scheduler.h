/* Choosing the most urgent job, and running it. Only this thread and its helpers move chunks. */
#ifndef MENDFS_JOBS_SCHEDULER_H
#define MENDFS_JOBS_SCHEDULER_H

#include "jobs/job.h"

/* Free it with free(), once it has stopped. */
struct scheduler *scheduler_new(void) NEVER_NULL;
int scheduler_start(struct pool *pool);
void scheduler_wake(struct pool *pool);
void scheduler_stop(struct pool *pool);

/* Does jobs until none can go on. With `eager`, healing does not wait. Returns whether any ran. */
bool scheduler_run(struct pool *pool, bool eager);

/* For opening a pool, before the thread starts. */

/* Begins to write, and takes up the jobs that the label calls for. */
int scheduler_start_writing(struct pool *pool);
/* Lists the files of each disk that has come online. Returns whether there were any. */
bool scheduler_take_inventories(struct pool *pool);

#endif
