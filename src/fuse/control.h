/* Carries out control commands, for the control file and for commands on an unmounted pool. */
#ifndef MENDFS_FUSE_CONTROL_H
#define MENDFS_FUSE_CONTROL_H

#include "jobs/pool.h"

/* Runs each line of `text` until one fails. `mountpoint` is resolved, or NULL if there is none. */
int control_run(struct pool *pool, const char *mountpoint, const char *text, size_t length,
                struct reason *why);

#endif
