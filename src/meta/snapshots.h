/*
 * Queries on the list of snapshots. See meta.h for the rules, and archive.h for what they see.
 *
 * An inode as a snapshot sees it has a number of its own: that of the present, with the snapshot's
 * slot in the upper bits. Every query that only reads takes such numbers, and gives them.
 */
#ifndef MENDFS_META_SNAPSHOTS_H
#define MENDFS_META_SNAPSHOTS_H

#include "meta/meta.h"

#include <limits.h>

/* Where the mount shows them. */
#define SNAPSHOTS_PATH "/.mendfs/snapshots"
/* The setting that counts the epochs. */
#define EPOCH "epoch"

#define SLOT_SHIFT 49
/* Slot 0 is the present. */
#define SLOTS 16384

/* The values are stored on disk. */
enum snapshot_state {
    SNAPSHOT_LISTED = 0,
    SNAPSHOT_DELETED = 1, /* it has no name, but its open files can still be read */
    SNAPSHOT_PURGING = 2, /* it sees nothing, and its old rows are being deleted */
};

struct snapshot {
    uint64_t id; /* the epoch that it began */
    unsigned slot;
    int64_t created;
    uint64_t first_id; /* no inode number or cookie in it is this high */
    enum snapshot_state state;
    bool mended; /* it may have lost rows */
    char name[NAME_MAX + 1];
};

static inline unsigned slot_of(uint64_t inode)
{
    return (unsigned)(inode >> SLOT_SHIFT);
}

/* The number that an inode has in a slot. */
static inline uint64_t in_slot(unsigned slot, uint64_t inode)
{
    return (uint64_t)slot << SLOT_SHIFT | inode % BIT(SLOT_SHIFT);
}

/* Begins a new epoch, and fills in the id and the slot. -EBUSY if no slot is free. */
int snapshot_add(struct meta *meta, struct snapshot *snapshot);
void snapshot_set_state(struct meta *meta, uint64_t id, enum snapshot_state state);

/* Among those that are listed. */
int snapshot_named(struct meta *meta, const char *name, struct snapshot *snapshot);
/* The first listed one after an id. */
int snapshot_next(struct meta *meta, uint64_t after, struct snapshot *snapshot);
/* The one that an inode number belongs to, unless it is being purged. If not, all is 0. */
int snapshot_of(struct meta *meta, uint64_t inode, struct snapshot *snapshot);
/* Its id alone. Snapshot 0 sees nothing. */
uint64_t snapshot_id_of(struct meta *meta, uint64_t inode);
/* The first after an id that is in this state, or 0. */
uint64_t snapshot_next_in(struct meta *meta, enum snapshot_state state, uint64_t after);
uint64_t snapshot_count(struct meta *meta);
/* Whether any can be read, so that changes must keep what they replace. */
bool snapshot_any(struct meta *meta);
/* The bytes in stripes that only snapshots have, as of the last count of the shared stripes. */
uint64_t snapshot_bytes(struct meta *meta);

#endif
