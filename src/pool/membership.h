/* Changes of membership that the pool makes by itself. */
#ifndef MENDFS_POOL_MEMBERSHIP_H
#define MENDFS_POOL_MEMBERSHIP_H

#include "pool/pool.h"

/* As quorum_publish, but a pool that is down to too few disks may use it to recover. */
int membership_publish(struct pool *pool, struct label *label);
/* Has a spare take over from a lost member. Returns whether there was one. */
bool membership_call_up_spare(struct pool *pool, const struct disk *lost);
/* Gives lost members that are back their places again. Returns whether there were any. */
bool membership_reinstate_returned(struct pool *pool);
/* Drops the members that are leaving, or lost and not needed, once they hold nothing. */
void membership_retire_emptied(struct pool *pool);

#endif
