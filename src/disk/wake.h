/*
 * Waking disks ahead of need, so that several spin up in the time of one. A disk is woken by a read
 * of its label that no cache of the kernel can answer. Nobody waits for it, and its result counts
 * for nothing.
 */
#ifndef MENDFS_DISK_WAKE_H
#define MENDFS_DISK_WAKE_H

#include "disk/disk.h"

/* Does nothing unless it is online and may be asleep. Accepts NULL. */
void disk_wake(struct disk *disk);
/* For directories of which nothing is known yet. Waits for a second at most. */
void wake_directories(const char *const paths[], size_t count);

#endif
