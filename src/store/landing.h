/* Landing one stripe: choosing its disks, encoding it, writing its chunks, and recording them. */
#ifndef MENDFS_STORE_LANDING_H
#define MENDFS_STORE_LANDING_H

#include "store/store.h"

/*
 * Locked, but gives up the lock during I/O. `data` has room for a full stripe, and what lies beyond
 * `length` is overwritten. A stripe that nothing points at any more is dropped instead. Returns
 * whether it was written, or an error, after which it may be tried again.
 */
int land_stripe(struct store *store, uint64_t id, struct buffer *data, size_t length);

#endif
