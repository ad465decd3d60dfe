/*
 * The log of stripes: bytes go in at the end of an open stripe, and come back out by stripe and
 * position, verified, from whichever disks are left.
 *
 * "Locked" in this layer means that the caller holds the metadata lock. Other functions may take
 * it.
 */
#ifndef MENDFS_STORE_STORE_H
#define MENDFS_STORE_STORE_H

#include "stripe/placement.h"
#include "stripe/stripe.h"

/* The pointers are fixed while the pool is open. Each part is private to the file of its name. */
struct store {
    struct roster *roster;
    const struct pool_options *options;
    struct mirrors *mirrors;
    struct meta *meta;
    struct shelf *shelf;

    struct placer *placer;
    struct space *space;
    struct reaper *reaper;
    struct writer *writer;

    /* Called, under the metadata lock, when a stripe has filled. Set it under that lock. */
    void (*on_filled)(void *context, uint64_t took_ms);
    void *filled_context;

    atomic_bool started;      /* the mirrors and the writer are ready for commits */
    _Atomic uint64_t used_ms; /* when an application last read or wrote */
};

/* 0, or why nothing may be written now: -EROFS, or -EIO while too many disks are away. */
int store_check_writable(struct store *store);

#endif
