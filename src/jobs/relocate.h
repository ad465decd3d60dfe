/* What the jobs that move chunks have in common: where to, and the move. */
#ifndef MENDFS_JOBS_RELOCATE_H
#define MENDFS_JOBS_RELOCATE_H

#include "jobs/pass.h"
#include "stripe/chunk_set.h"

/* Chooses where each of `wanted` should go. Returns those that have somewhere. */
uint64_t choose_targets(struct pool *pool, const struct stripe *stripe, uint64_t wanted,
                        bool planning, struct disk *targets[MENDCODE_MAX_CHUNKS]);
/*
 * Puts a good copy of each chunk on its target, and adds what it read and wrote to `progress`. Of a
 * stripe past repair it moves what is readable to new stripes. Returns whether all is well.
 */
bool relocate(struct pool *pool, struct chunk_set *set, struct disk *const targets[],
              uint64_t corrected, struct job_status *progress);

#endif
