/* Emptying live disks that are leaving. Each chunk is copied before its old file is let go. */
#ifndef MENDFS_JOBS_DRAIN_H
#define MENDFS_JOBS_DRAIN_H

#include "jobs/pass.h"

/* -EAGAIN if it gave way. */
int drain_run(const struct turn *turn);
/* Starts the job if a leaving disk is online. */
void drain_begin_if_needed(struct pool *pool);

#endif
