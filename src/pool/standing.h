/*
 * What the pool has in mind for each disk, beyond what the label says. Any thread may call these.
 */
#ifndef MENDFS_POOL_STANDING_H
#define MENDFS_POOL_STANDING_H

#include "pool/pool.h"

struct standings *standings_new(void) NEVER_NULL;
void standings_free(struct standings *standings);

/* Stops waiting for a disk that is away now. That holds until it comes back. */
void standing_give_up(struct pool *pool, const struct disk *disk);
/* Whether we have stopped waiting for an absent member, when told to or after rebuild_delay. */
bool is_given_up(struct pool *pool, const struct member_view *member);

/* Counts a time that it gets its place back from a spare, unless it has had too many. */
bool standing_allow_reinstatement(struct pool *pool, const struct disk *disk);

#endif
