/* An open pool: its layers, and the parts that look after them. */
#ifndef MENDFS_POOL_POOL_H
#define MENDFS_POOL_POOL_H

#include "fs/admin.h"

/* The pointers are fixed while it is open. Each part is private to the file of its name. */
struct pool {
    struct roster *roster;
    const struct pool_options *options;
    struct mirrors *mirrors;
    struct resilver *resilver;
    struct meta *meta;
    struct store *store;
    struct shelf *shelf;
    struct fs *fs;

    struct standings *standings;
    struct health *health;
    struct mender *mender;

    /* Those of the layer of jobs. */
    struct jobs *jobs;
    struct trigger *trigger;
    struct scheduler *scheduler;
    struct cleaner *cleaner;
    struct keeper *keeper;
    struct ticker monitor;

    uint32_t latest_generation; /* that any chunk had at the opening */
    bool overtaken;             /* another host has written since then */
    atomic_bool started;        /* writing has begun */
    atomic_bool stopping;
};

/* Opens each layer on `pool->roster`. Writes nothing. Call pool_close_layers even if it fails. */
int pool_open_layers(struct pool *pool, struct reason *why);
/* Closes the roster too. */
void pool_close_layers(struct pool *pool);
/*
 * Claims the pool and begins to write. Needs a quorum, and one thread at a time. -EAGAIN if
 * another host has written meanwhile: the pool must then be opened anew.
 */
int pool_start_writing(struct pool *pool);
/* Claims the next generation, long before the ids of stripes run into it. */
void pool_renew_generation(struct pool *pool);
/* Sees that each disk in service holds its ballast, before anything is accepted for it. */
void pool_take_ballast(struct pool *pool);

#endif
