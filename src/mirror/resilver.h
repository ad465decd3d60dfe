/* Keeping r + 1 sound mirrors in the right places. Work is cut into slices to let commits by. */
#ifndef MENDFS_MIRROR_RESILVER_H
#define MENDFS_MIRROR_RESILVER_H

#include "mirror/mirrors.h"

struct resilver;

/* Free it with free(), before the mirrors. Any thread may call what follows. */
struct resilver *resilver_new(struct mirrors *mirrors) NEVER_NULL;
/* Makes the first mirrors of a new pool from what has been frozen. */
int resilver_create(struct mirrors *mirrors);
/* Does a bounded piece of replacing, moving or mending mirrors. Returns whether there is more. */
bool resilver_step(struct resilver *resilver);

struct mirror_faults {
    uint64_t repairable; /* copies of pages; mended unless the pool is read-only */
    uint64_t lost;       /* pages with no good copy */
};

/* Compares every page of every mirror, as the disks themselves hold it. */
void resilver_verify(struct mirrors *mirrors, struct mirror_faults *faults);

#endif
