/* The cleaner's rounds: routine work as the pool changes, and the `clean` job. */
#ifndef MENDFS_JOBS_CLEANER_H
#define MENDFS_JOBS_CLEANER_H

#include "jobs/pass.h"

/* Free it with free(), once it has stopped. */
struct cleaner *cleaner_new(void) NEVER_NULL;
int cleaner_start(struct pool *pool);
void cleaner_wake(struct pool *pool);
void cleaner_stop(struct pool *pool);

/* A round of its work. Returns whether it did any. */
bool cleaner_run(struct pool *pool);

#endif
