/* Moving chunks until each disk holds the share that placement would have given it. */
#ifndef MENDFS_JOBS_REBALANCE_H
#define MENDFS_JOBS_REBALANCE_H

#include "jobs/pass.h"

/* -EAGAIN if it gave way. */
int rebalance_run(const struct turn *turn);

#endif
