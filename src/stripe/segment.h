/* The read-ahead cache: pieces of chunks, on their way in from disk or waiting to be used. */
#ifndef MENDFS_STRIPE_SEGMENT_H
#define MENDFS_STRIPE_SEGMENT_H

#include "store/store.h"

#define SEGMENT_BYTES MIB

/* Bytes within a buffer, to which the holder has a reference. */
struct slice {
    struct buffer *buffer;
    const uint8_t *data;
};

/* Starts reading the segment around `offset` of a readable chunk, if the cache has room. */
void segment_prefetch(struct stripe *stripe, unsigned index, size_t offset);
/*
 * Gives verified bytes from `offset` to the end of its segment, reading it if `fetch`; else
 * -ENOENT if it is not cached. Once `used` adds up to the whole segment, the cache lets it go.
 */
int segment_get(struct stripe *stripe, unsigned index, size_t offset, size_t used, bool fetch,
                struct slice *slice);
/* Caches a whole chunk that was decoded. */
void segments_insert(struct stripe *stripe, unsigned index, struct buffer *rows);
/* Needs the store's `cache_lock`. */
void segments_forget(struct stripe *stripe);
/* Lets go of segments that have lain unused for a while. */
void segments_expire(struct store *store);

#endif
