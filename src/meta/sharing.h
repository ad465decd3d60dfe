/*
 * The accounts of stripes whose bytes may belong to several extents. See meta.h for the rules.
 *
 * A stripe's `live` is the sum of its extents' lengths, which is exact but counts shared bytes
 * again and again. It alone decides whether the stripe is dead. The rest is counted some time after
 * each change, so an error in it costs room, and never data.
 */
#ifndef MENDFS_META_SHARING_H
#define MENDFS_META_SHARING_H

#include "meta/meta.h"

/* The values are stored on disk. At any change, triggers make a shared stripe uncounted. */
enum sharing {
    SHARING_NONE = 0,
    SHARING_COUNTED = 1,
    SHARING_UNCOUNTED = 2,
    SHARING_COUNTING = 3,
};

/* Call in the transaction that points a second extent at some of its bytes. */
void sharing_begin(struct meta *meta, uint64_t stripe);
bool stripe_is_shared(struct meta *meta, uint64_t stripe);
/* The next stripe whose count is not finished, or 0. */
uint64_t sharing_next_uncounted(struct meta *meta, uint64_t after);
/* The next stripe that the archive points at, or 0. */
uint64_t sharing_next_with_archive(struct meta *meta, uint64_t after);

/* A count goes between these two, and may give up the lock. A change meanwhile asks for another. */
void sharing_start_count(struct meta *meta, uint64_t stripe);
/*
 * `covered` is the bytes that any extent points at. `overlap` is the sum of the archive's lengths,
 * less the bytes that only the archive points at.
 */
void sharing_end_count(struct meta *meta, uint64_t stripe, uint64_t covered, uint64_t overlap);

#endif
