/* A clock for deadlines, which must not run out while the process is stopped or suspended. */
#ifndef MENDFS_UTIL_AWAKE_H
#define MENDFS_UTIL_AWAKE_H

#include "util/base.h"

/* A longer time in which no thread reads the clock is taken for a stop, and does not count. */
#define AWAKE_GAP_MS 400

/* Whoever waits for a deadline must read this more often than AWAKE_GAP_MS. */
uint64_t awake_ms(void);

#endif
