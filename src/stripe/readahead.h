/* Reading chunks by the segment, ahead of their use. */
#ifndef MENDFS_STRIPE_READAHEAD_H
#define MENDFS_STRIPE_READAHEAD_H

#include "stripe/segment.h"
#include "stripe/stripe.h"

/* Starts reading the segment around `offset` of a readable chunk, if there is room for it. */
void readahead_start(struct stripe *stripe, unsigned index, size_t offset);
/*
 * Gives verified bytes from `offset` to the end of its segment, reading it if `fetch`; else
 * -ENOENT if it is not in memory. The caller is done with `used` of them.
 */
int readahead_get(struct stripe *stripe, unsigned index, size_t offset, size_t used, bool fetch,
                  struct slice *slice);

#endif
