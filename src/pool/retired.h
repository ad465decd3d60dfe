/* Remembering the disks that were retired in their absence, in case they turn up. */
#ifndef MENDFS_POOL_RETIRED_H
#define MENDFS_POOL_RETIRED_H

#include "pool/pool.h"

#define MAX_RETIRED 16

/* Notes a disk that is about to be retired. */
void retired_remember(struct pool *pool, const struct disk *disk);
/* Has the monitor look out for those. Call after the members have changed. */
void retired_watch(struct pool *pool);

#endif
