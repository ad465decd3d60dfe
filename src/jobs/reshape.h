/*
 * Rewriting the stripes of earlier shapes, by evacuating them as the cleaner does. The label says
 * whether there may be any, and each stripe's row whether it is one, so the job needs no cursor.
 *
 * Invariants:
 *  1. The label's bounds hold for every stripe that any commit has or will have. A command widens
 *     them before the writer learns of the new shape. This job narrows them, once a commit that has
 *     no older stripe is durable.
 *  2. Nothing is copied while a new stripe would lack a chunk, or while a loss is on record.
 *  3. If the new stripes take more room than the old, the difference is kept from new data.
 */
#ifndef MENDFS_JOBS_RESHAPE_H
#define MENDFS_JOBS_RESHAPE_H

#include "jobs/pass.h"

/* -EAGAIN if it gave way. */
int reshape_run(const struct turn *turn);
/* Starts the job if the label says that there are stripes left. */
void reshape_begin_if_needed(struct pool *pool);
/* Keeps from new data the room that the rest will take. Only the job gives it back. */
void reshape_keep_room(struct pool *pool);
/* Whether it has to wait, since fewer disks are in service than a new stripe has chunks. */
bool reshape_lacks_disks(struct pool *pool);

#endif
