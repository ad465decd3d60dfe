/*
 * Looking for each disk's newest chunk now and then. A directory that is put back from a backup
 * while in use can keep its label and lose its newer chunks, which nothing else would notice.
 */
#ifndef MENDFS_JOBS_SPOT_CHECK_H
#define MENDFS_JOBS_SPOT_CHECK_H

#include "jobs/job.h"

struct spot_check;

/* Free it with free(). One thread at a time may use it. */
struct spot_check *spot_check_new(void) NEVER_NULL;
/* Has a disk listed again if the chunk is gone twice in a row. It reads no file of an idle pool. */
void spot_check_run(struct spot_check *check, struct pool *pool);

#endif
