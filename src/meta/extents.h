/* Queries on extents: where the bytes of files lie in stripes. See meta.h for the rules. */
#ifndef MENDFS_META_EXTENTS_H
#define MENDFS_META_EXTENTS_H

#include "meta/meta.h"

/* The epoch in which an extent of the present has died. */
#define ALIVE 0x4000000000000000

/*
 * A file's extents never overlap, and what they leave out is a hole. Several may point at the same
 * bytes, if their stripe is marked as shared.
 */
struct extent {
    uint64_t inode;
    uint64_t start;
    uint64_t length;
    uint64_t stripe;
    uint64_t position;
    uint64_t born;
    uint64_t died;
};

static inline uint64_t extent_end(const struct extent *extent)
{
    return extent->start + extent->length;
}

static inline uint64_t extent_end_position(const struct extent *extent)
{
    return extent->position + extent->length;
}

/* The part of an extent between two offsets of its file. They must overlap it. */
struct extent extent_clip(const struct extent *extent, uint64_t start, uint64_t end);
/* The same, between two positions of its stripe. */
struct extent extent_clip_positions(const struct extent *extent, uint64_t first, uint64_t last);

/* Each list returns how many it found, up to `capacity`. */

/* Those that overlap a range of a file, which may be in a snapshot; in order, and not clipped. */
size_t extent_list(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end,
                   struct extent extents[], size_t capacity);
/*
 * Those of a stripe, with those in the archive, by position. It goes on from `after`, which at
 * first is all zeros but for the stripe.
 */
size_t extent_list_in_stripe(struct meta *meta, struct extent after, struct extent extents[],
                             size_t capacity);
/* The same, of those that overlap a range's bytes. Some that begin before `from` are missed. */
size_t extent_list_over(struct meta *meta, const struct extent *range, uint64_t from,
                        struct extent extents[], size_t capacity);
/* The parts of files that lie in damaged ranges: the present first, and in order of inode. */
size_t extent_list_damaged(struct meta *meta, struct extent extents[], size_t capacity);
/* The sum of the lengths of a file's extents. */
uint64_t extent_sum(struct meta *meta, uint64_t inode);
/* The next inode that has any, or 0. */
uint64_t extent_next_inode(struct meta *meta, uint64_t after);
/* The start of the extent that is `count` back from the file's last, or 0 if it has too few. */
uint64_t extent_from_end(struct meta *meta, uint64_t inode, size_t count);

/* Makes a range of a file a hole, keeping what a snapshot sees. Returns the bytes that it held. */
uint64_t extent_remove(struct meta *meta, uint64_t inode, uint64_t start, uint64_t end);
/* Fills part of a hole as of now, lengthening the extent before it where it follows on. */
void extent_add(struct meta *meta, const struct extent *extent);
/*
 * Points part of an extent, as it was listed in this transaction, at other bytes. Every snapshot
 * that saw the old ones sees those.
 */
void extent_repoint(struct meta *meta, const struct extent *extent, const struct extent *part,
                    uint64_t stripe, uint64_t position);

#endif
