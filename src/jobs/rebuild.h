/*
 * Restoring redundancy: the chunks of lost disks, those that a disk missed while it was away, and
 * those found damaged. The database says what is left to do, so a rebuild needs no cursor.
 */
#ifndef MENDFS_JOBS_REBUILD_H
#define MENDFS_JOBS_REBUILD_H

#include "jobs/pass.h"

/* -EAGAIN if it gave way. */
int rebuild_run(const struct turn *turn);

#endif
