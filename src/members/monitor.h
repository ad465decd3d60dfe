/*
 * Watching the disks. Each has at most one look in flight, whose answer is acted on in a later
 * round, so a hung disk delays no other.
 *
 *   online:  glance; survey only if a label file changed; relabel if a copy is bad
 *   offline: survey; if our label is there, relabel (a test that it can be written), then online
 */
#ifndef MENDFS_MEMBERS_MONITOR_H
#define MENDFS_MEMBERS_MONITOR_H

#include "members/roster.h"

struct monitor *monitor_new(void) NEVER_NULL;
void monitor_free(struct monitor *monitor);

/* Notices disks that have gone or come back, and mends labels. Never waits for a disk. */
void monitor_watch(struct roster *roster);
/* Looks at every disk now, failed ones too, and waits for the answers unless a disk is slow. */
void monitor_refresh(struct roster *roster);
/* While the monitor leaves a disk alone, it does not hold its lock. */
void monitor_leave_alone(struct roster *roster, struct disk *disk, bool alone);
/* Reads every label again. Returns the number of bad copies, which are mended unless read-only. */
unsigned monitor_verify_labels(struct roster *roster);
/* Waits for the answers, unless a disk is slow. */
void monitor_measure_space(struct roster *roster, enum measuring how);

#endif
