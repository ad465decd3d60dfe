/* The default names of snapshots: the time in UTC, as 2026-01-31T23.59.59. */
#ifndef MENDFS_CONTROL_TIMED_NAME_H
#define MENDFS_CONTROL_TIMED_NAME_H

#include "util/log.h"

#define TIMED_NAME_BYTES 64

/*
 * Calls `take` with the prefix and the present time, which is left in `name`. If that gives
 * -EEXIST, tries the next second, a few times.
 */
int timed_name_take(const char *prefix, char name[TIMED_NAME_BYTES],
                    int (*take)(void *context, const char *name, struct reason *why), void *context,
                    struct reason *why);
/* Whether a name is exactly a default one. Those sort by their times. */
bool timed_name_is_default(const char *name);

#endif
