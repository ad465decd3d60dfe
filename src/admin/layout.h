/* Whether a layout can work on this machine and these disks. Each check says why not. */
#ifndef MENDFS_ADMIN_LAYOUT_H
#define MENDFS_ADMIN_LAYOUT_H

#include "disk/options.h"
#include "util/log.h"

/* Runs the erasure code's self-test, and logs each back end that it passes over. */
int check_code(struct reason *why);
/* `holders` is the number of active disks that may hold a mirror. */
int check_mirror_count(unsigned parity, unsigned holders, struct reason *why);
/* Whether this machine has such a code, and can hold such stripes. */
int check_shape(const struct pool_shape *shape, struct reason *why);
/* All of that, for a new pool. */
int check_layout(const struct pool_shape *shape, const struct disk_spec *disks, size_t count,
                 struct reason *why);
/* Refuses wishes that contradict each other. */
int check_disk_spec(const struct disk_spec *disk, struct reason *why);

#endif
