/* Reading bytes of a stripe, wherever they are: in memory, in the cache, on disk, or lost. */
#ifndef MENDFS_STORE_READER_H
#define MENDFS_STORE_READER_H

#include "store/store.h"
#include "stripe/segment.h"

/* A run of bytes that lies within one segment. Many can be under way at once. */
struct piece {
    struct stripe *stripe; /* NULL if the bytes were in memory */
    unsigned index;        /* of the chunk */
    size_t offset;         /* in the chunk */
    size_t length;
    bool stream;   /* the bytes that follow are likely to be read next */
    bool is_alone; /* set by a caller that has no other to start */
    struct chunk_op *read;
    struct slice slice; /* the result */
};

/* How far ahead of a sequential reader to prefetch. */
uint64_t reader_window(const struct store *store);

/* Locked. Sets up a piece for as much of the range as one can hold; see its `length`. */
int piece_locate(struct store *store, uint64_t stripe, uint64_t position, uint64_t length,
                 bool stream, struct piece *piece);
/* Begins to read; unless it is alone, without waiting. */
void piece_start(struct piece *piece);
/* Sets `slice`. -ESTALE: the stripe has changed, so locate it again. -EIO: it is past repair. */
int piece_finish(struct piece *piece);
/* Instead of starting: has the cache read it in the background. */
void piece_prefetch(const struct piece *piece);
void piece_release(struct piece *piece);

#endif
