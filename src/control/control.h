/* Carries out control commands, for the control file and for commands on an unmounted pool. */
#ifndef MENDFS_CONTROL_CONTROL_H
#define MENDFS_CONTROL_CONTROL_H

#include "admin/admin.h"

/* What the commands need of a pool's mount. */
struct control_mount {
    const char *mountpoint;           /* resolved */
    int (*write_back)(void *context); /* brings in the changes that only the kernel has */
    void *context;
};

/* Runs each line of `text` until one fails. `mount` is NULL if the pool is not mounted. */
int control_run(struct pool *pool, const struct control_mount *mount, const char *text,
                size_t length, struct reason *why);

#endif
