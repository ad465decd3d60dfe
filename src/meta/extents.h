/* Queries on extents: where the bytes of files lie in stripes. See meta.h for the rules. */
#ifndef MENDFS_META_EXTENTS_H
#define MENDFS_META_EXTENTS_H

#include "meta/meta.h"

/* A file's extents never overlap, and what they leave out is a hole. */
struct extent {
    uint64_t inode;
    uint64_t start;
    uint64_t length;
    uint64_t stripe;
    uint64_t position;
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->start + extent->length;
}

/* The part of an extent between two offsets of its file. They must overlap it. */
struct extent extent_clip(const struct extent *extent, uint64_t start, uint64_t end);

/* Each list returns how many it found, up to `capacity`. */

/* Those that overlap a range of a file, in order, and not clipped. */
size_t extent_list(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end,
                   struct extent extents[], size_t capacity);
/* Those of a stripe that start at `position` or later, in order. */
size_t extent_list_in_stripe(struct meta *meta, uint64_t stripe, uint64_t position,
                             struct extent extents[], size_t capacity);
/* The parts of files that lie in damaged ranges, in order of inode. */
size_t extent_list_damaged(struct meta *meta, struct extent extents[], size_t capacity);
/* The next inode that has any, or 0. */
uint64_t extent_next_inode(struct meta *meta, uint64_t after);
/* The start of the extent that is `count` back from the file's last, or 0 if it has too few. */
uint64_t extent_from_end(struct meta *meta, uint64_t inode, size_t count);

/* Makes a range of a file a hole. Returns the number of bytes that it held. */
uint64_t extent_remove(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end);
/* Fills part of a hole, lengthening the extent before it where it follows on. */
void extent_add(struct meta *meta, const struct extent *extent);

#endif
