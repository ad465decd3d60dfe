/*
 * The stripe store: bytes go in at the end of an open stripe, and come back out by stripe and
 * position, verified, from whichever disks are left. This file has what its parts share.
 *
 * "Locked" below means that the caller holds the metadata lock. Other functions may take it.
 */
#ifndef MENDFS_STORE_STORE_H
#define MENDFS_STORE_STORE_H

#include "meta/stripes.h"
#include "stripe/chunk.h"
#include "stripe/placement.h"

struct segment;

/* A written stripe as the database had it at one moment, and what has been read of it since. */
struct stripe {
    struct store *store;
    struct stripe_row row;
    struct geometry geometry;
    const struct mendcode *code;
    struct disk *disks[MENDCODE_MAX_CHUNKS]; /* NULL where there is none */
    atomic_uint references;
    pthread_mutex_t decode_lock; /* so that two readers do not both decode it whole */

    /* Under the store's `cache_lock`. */
    TAILQ_ENTRY(stripe) link;
    bool cached;
    struct open_chunk {
        struct handle *file;
        struct buffer *header;
        bool hopeless; /* its header is damaged, and cannot be restored */
        unsigned arrival;
    } open[MENDCODE_MAX_CHUNKS];
    struct segment **segments;
    uint64_t read_end;
    unsigned close_reads; /* in a row, each beginning near the end of the last */
};

struct store {
    struct roster *roster;
    struct mirrors *mirrors;
    struct meta *meta;
    struct geometry full;
    struct writer *writer;
    struct recipes *recipes;
    struct census *census;
    struct space *space;
    struct reaper *reaper;

    /* Under the metadata lock. */
    struct placer *placer;
    struct map codes;

    /* Taken after the metadata lock, and never held during I/O. */
    pthread_mutex_t cache_lock;
    struct map stripes;
    TAILQ_HEAD(, stripe) stripe_order; /* least recently used first */
    size_t stripe_limit;
    TAILQ_HEAD(, segment) segment_order;
    uint64_t segment_bytes;

    atomic_bool started;       /* the mirrors and the writer are ready for commits */
    atomic_uint chunks_marked; /* counts chunks found to need repair */
    _Atomic uint64_t used_ms;  /* when an application last read or wrote */
};

/* The roster, mirrors and database must outlive the store. Writes nothing. */
int store_open(struct mirrors *mirrors, struct meta *meta, struct store **store,
               struct reason *why);
void store_close(struct store *store);
/* 0, or why nothing may be written now: -EROFS, or -EIO while too many disks are away. */
int store_check_writable(struct store *store);

/* Locked. The code lives as long as the store. */
int store_code(struct store *store, const struct geometry *geometry, const struct mendcode **code);
/* Locked. Gives a reference. -ENOENT if there is no such stripe or it is not yet written. */
int stripe_get(struct store *store, uint64_t id, struct stripe **stripe);
struct stripe *stripe_hold(struct stripe *stripe) NEVER_NULL;
/* Accepts NULL. */
void stripe_drop(struct stripe *stripe);
/* Locked. Call after changing a stripe's rows in the database. */
void stripe_invalidate(struct store *store, uint64_t id);

struct chunk_id stripe_chunk_id(const struct stripe *stripe, unsigned index);
/* The chunks that have no file on an online disk. */
uint64_t stripe_unreadable(const struct stripe *stripe);
/* Those, and the ones known to be damaged. */
uint64_t stripe_unsound(const struct stripe *stripe);
/* The unreadable ones, and those on slow disks if the stripe can do without them too. */
uint64_t stripe_avoided(const struct stripe *stripe);

/* Prepares a read of a chunk, reusing its open file and verified header if it has them. */
struct chunk_op *stripe_read_new(struct stripe *stripe, unsigned index) NEVER_NULL;
/*
 * Waits for a read, or if `wary` until the chunk is one to avoid. If the chunk proves to be at
 * fault, marks it for repair. The caller still owns the operation.
 */
int stripe_read_wait(struct stripe *stripe, struct chunk_op *op, bool wary);
/* Locked, and ends the transaction. Changes a chunk's row, unless it has moved meanwhile. */
int store_update_chunk(struct store *store, uint64_t stripe, unsigned index, uint32_t was_on,
                       const struct chunk_row *chunk);

#endif
