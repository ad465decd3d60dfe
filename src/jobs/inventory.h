/*
 * Comparing a disk's chunk files with the database, whenever it comes online. Files that are gone
 * are marked absent, so the status is true; files that the database does not know are set aside,
 * and strays that it does know are taken back.
 */
#ifndef MENDFS_JOBS_INVENTORY_H
#define MENDFS_JOBS_INVENTORY_H

#include "jobs/job.h"

/*
 * Returns whether it has left files alone that it can judge only once other disks have been listed,
 * or an error: -EAGAIN if the pool is stopping.
 */
int inventory_run(struct pool *pool, struct disk *disk);

#endif
