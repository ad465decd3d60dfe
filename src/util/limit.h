/* How much memory the host allows. */
#ifndef MENDFS_UTIL_LIMIT_H
#define MENDFS_UTIL_LIMIT_H

#include "util/base.h"

/* What the process may use: the machine's memory, or the limit of its cgroup. */
uint64_t memory_limit(void);

#endif
