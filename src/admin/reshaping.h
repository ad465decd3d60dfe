/* What a reshape would make of a pool, whether that can work, and when one is worth suggesting. */
#ifndef MENDFS_ADMIN_RESHAPING_H
#define MENDFS_ADMIN_RESHAPING_H

#include "pool/pool.h"

/*
 * Applies a change to `shape`, which must be the pool's, and gives it the next serial if its
 * stripes would differ. Says why not, with the figures, if the disks or their room will not do.
 */
int reshaping_plan(struct pool *pool, const struct shape_change *change, struct pool_shape *shape,
                   struct reason *why);
/* Gives the label that shape, with bounds that hold for the stripes that there are. */
int reshaping_enter(struct label *label, const struct pool_shape *shape, struct reason *why);
/* Leaves `advice` alone unless disks were added that allow a better layout. Never waits. */
void reshaping_suggest(struct roster *roster, struct reason *advice);

#endif
