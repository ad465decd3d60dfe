/* Reading and verifying everything, and repairing what can be. */
#ifndef MENDFS_JOBS_SCRUB_H
#define MENDFS_JOBS_SCRUB_H

#include "jobs/pass.h"
#include "stripe/chunk_set.h"

/* -EAGAIN if it gave way. */
int scrub_run(const struct turn *turn);
/*
 * Reads every chunk, and returns those that need writing anew. Of them, `wrong_parity` are sound in
 * themselves and yet disagree with the data. `set->stripe` becomes a reference to the stripe as it
 * is now that its bad chunks are marked, or NULL if it is gone.
 */
uint64_t scrub_examine(struct pool *pool, struct chunk_set *set, uint64_t *wrong_parity);

#endif
