/* The stripes that were used lately, with their open files, and the codes that they need. */
#ifndef MENDFS_STRIPE_CACHE_H
#define MENDFS_STRIPE_CACHE_H

#include "stripe/stripe.h"

struct cache *cache_new(void) NEVER_NULL;
/* Accepts NULL. Call before the segments are freed. */
void cache_free(struct cache *cache);

/* Locked. The code lives as long as the shelf. */
int cache_code(struct shelf *shelf, const struct geometry *geometry, const struct mendcode **code);
/* Locked. Gives a reference. -ENOENT if there is no such stripe or it is not yet written. */
int stripe_get(struct shelf *shelf, uint64_t id, struct stripe **stripe);
/* Locked. Call after changing a stripe's rows in the database. */
void stripe_invalidate(struct shelf *shelf, uint64_t id);

#endif
