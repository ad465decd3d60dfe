/*
 * The memory for whole stripes, which the writer shares with all who read chunks whole: the jobs,
 * the cleaner, and readers who must decode. Each side can always have one stripe in hand, so
 * neither waits for the other for long. With small stripes there is enough for all, and nobody
 * waits.
 */
#ifndef MENDFS_STRIPE_BUDGET_H
#define MENDFS_STRIPE_BUDGET_H

#include "stripe/geometry.h"
#include "util/memory.h"

/* Free it with free(). */
struct budget *budget_new(void) NEVER_NULL;
/* Call first, and when new stripes change. A claim for a larger, older one is granted alone. */
void budget_provide_for(struct budget *budget, const struct geometry *full);
/* Halves a shape's stripes until the budget for them is a small part of `memory`. */
struct pool_shape budget_fit_shape(struct pool_shape shape, uint64_t memory);

/*
 * Waits its turn, unless this thread has a claim already. The same thread releases it. Hold no lock
 * that a job could need.
 */
void budget_claim(struct budget *budget, uint64_t bytes);
void budget_release(struct budget *budget, uint64_t bytes);

/* How many stripes the writer may hold beside the claims. At least one. */
unsigned budget_for_writer(struct budget *budget);
void budget_note_writer(struct budget *budget, unsigned stripes);

#endif
