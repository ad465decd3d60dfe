/* Landing one stripe: choosing its disks, encoding it, writing its chunks, and recording them. */
#ifndef MENDFS_STORE_LANDING_H
#define MENDFS_STORE_LANDING_H

#include "store/store.h"
#include "stripe/summary.h"

/* What a stripe is to hold. */
struct cargo {
    uint64_t id;
    struct buffer *data; /* what lies beyond `length` is overwritten */
    size_t length;
    uint64_t room; /* that the data and its summary need, or have been given */
    const struct notes *notes;
    struct origin origin;
};

/*
 * Locked, but gives up the lock during I/O. A stripe that nothing points at any more is dropped
 * instead. Returns whether it was written, or an error, after which it may be tried again.
 */
int land_stripe(struct store *store, const struct cargo *cargo);

#endif
