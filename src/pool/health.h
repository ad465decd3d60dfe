/* Keeping current the facts that the status shows, so that asking for them waits for no disk. */
#ifndef MENDFS_POOL_HEALTH_H
#define MENDFS_POOL_HEALTH_H

#include "pool/pool.h"

struct damaged_range {
    char *path; /* raw bytes, from the root of the mount, starting with '/' */
    uint64_t offset;
    uint64_t length;
    const char *loss; /* NULL, or what lost pages have cost it; the range is then empty */
};

struct damage_list {
    struct damaged_range *ranges; /* those of one file are adjacent; at most 10,000 in all */
    size_t count;
    bool has_losses; /* which mendfs fsck --repair has yet to acknowledge */
};

struct health *health_new(void) NEVER_NULL;
void health_free(struct health *health);

/*
 * Mends the database if work is blocked. Counts redundancy, damage and room again. Unless `now`,
 * costly counts may be put off.
 */
void health_update(struct pool *pool, bool now);
/* Brings the mirrors up to date, and then all of that. */
void pool_take_stock(struct pool *pool);

struct snapshot_totals {
    uint64_t count;
    uint64_t bytes; /* that only snapshots hold */
};

/* Part of each update, for a caller who cannot wait for the next. */
void health_count_snapshots(struct pool *pool);
/* As last counted. Never waits. */
struct snapshot_totals health_snapshots(struct pool *pool);

/* A copy, as of the last update. Never waits. */
struct damage_list health_damage(struct pool *pool);
void damage_list_free(struct damage_list *list);

#endif
