/* Choosing the snapshots to keep, by the times in their names. No I/O. */
#ifndef MENDFS_CLI_PRUNE_H
#define MENDFS_CLI_PRUNE_H

#include "util/base.h"

enum period {
    PERIOD_HOUR,
    PERIOD_DAY,
    PERIOD_MONTH,
    PERIODS,
};

/*
 * Keeps the newest of each of the last `keep` hours, days and months that have any, and all that
 * have no default name. Moves the others to the front, oldest first, and returns how many they are.
 */
size_t prune_choose(const char *names[], size_t count, const uint64_t keep[PERIODS]);

#endif
