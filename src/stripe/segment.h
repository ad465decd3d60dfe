/*
 * The memory for data that was read ahead. A segment is a piece of a chunk, on its way in from disk
 * or waiting to be used. Segments are named by their chunk's index and any offset within them.
 */
#ifndef MENDFS_STRIPE_SEGMENT_H
#define MENDFS_STRIPE_SEGMENT_H

#include "stripe/chunk.h"

#define SEGMENT_BYTES MIB

/* Bytes within a buffer, to which the holder has a reference. */
struct slice {
    struct buffer *buffer;
    const uint8_t *data;
};

/* All the segments of a pool, and those of one stripe. Free each with free(), once it is empty. */
struct segments *segments_new(uint64_t capacity) NEVER_NULL;
struct segment_table *segment_table_new(const struct geometry *geometry) NEVER_NULL;
/* Makes sure that there is room for the decoded chunks of such a stripe. */
void segments_provide_for(struct segments *segments, const struct geometry *geometry);

/* Whether the segment is absent, and there is room for it. If it is `needed`, room is made. */
bool segment_is_wanted(struct segments *segments, struct segment_table *table, unsigned index,
                       size_t offset, bool needed);
/* Takes over a fresh read of the chunk, and starts it, unless another has got there first. */
void segment_start(struct segments *segments, struct segment_table *table, size_t offset,
                   struct chunk_op *read, struct disk *disk);
/*
 * Whether this much could be added by segments_insert, without taking what another reader still
 * needs. Decoded chunks have room of their own, for the lost ones of more than one stripe.
 */
bool segments_can_insert(struct segments *segments, uint64_t bytes);
/* Copies a chunk that was decoded, from the segment around `offset` on. */
void segments_insert(struct segments *segments, struct segment_table *table, unsigned index,
                     size_t offset, const uint8_t *rows);
/*
 * Gives the bytes from `offset` on, and a reference to the read that must end first, or NULL. Once
 * `used` adds up to the whole segment, it is let go. Returns false if it is absent.
 */
bool segment_take(struct segments *segments, struct segment_table *table, unsigned index,
                  size_t offset, size_t used, struct slice *slice, struct chunk_op **read);
/* Empties the table for good. */
void segments_forget(struct segments *segments, struct segment_table *table);
/* Lets go of segments that have lain unused for a while. */
void segments_expire(struct segments *segments);

#endif
