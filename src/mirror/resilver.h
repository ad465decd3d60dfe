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
/*
 * For a pool that is closing. If meta disks have every mirror, lists one more on another disk, so
 * that the closed pool can do without them all. No step may follow.
 */
void resilver_finish(struct resilver *resilver);

#endif
