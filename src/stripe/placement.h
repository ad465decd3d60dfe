/*
 * Choosing the disks of a stripe. It does no I/O, and any thread may call anything.
 *
 * A disk can take only one chunk of each stripe. So if S bytes of chunks can still be placed at
 * each of a stripe's n positions, a disk is good for min(free, S) of the n * S. Choosing each disk
 * with probability min(free, S) / S makes all fill together and wastes nothing that could be used.
 */
#ifndef MENDFS_STRIPE_PLACEMENT_H
#define MENDFS_STRIPE_PLACEMENT_H

#include "disk/options.h"
#include "util/memory.h"

struct place {
    uint64_t free;   /* 0 if the disk may not be used */
    unsigned domain; /* below MAX_DISKS */
    bool reluctant;  /* chosen only where the rest would be too few, or in too few domains */
};

/* Remembers which disks have shared stripes, so that any disk's rebuild loads the rest evenly. */
struct placer;

/* Free it with free(). */
struct placer *placer_new(uint64_t seed) NEVER_NULL;

/* S above, for stripes `width` disks wide. */
uint64_t placement_capacity(const struct place *places, unsigned count, unsigned width);

/*
 * Chooses up to `width` different disks with `needed` bytes free, in random order, and as few to a
 * domain as can be. Returns how many: fewer only if no more have room.
 */
unsigned placement_choose(struct placer *placer, const struct place *places, unsigned count,
                          unsigned width, uint64_t needed, unsigned chosen[]);

/*
 * Chooses one more disk for a stripe that has `crowds[d]` chunks in domain d. -ENOSPC if there is
 * none. With no placer it gives any that would do, and leaves the turns as they are.
 */
int placement_choose_one(struct placer *placer, const struct place *places, unsigned count,
                         uint64_t needed, const unsigned crowds[MAX_DISKS]);

#endif
