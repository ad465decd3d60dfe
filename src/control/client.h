/* A mount as other processes reach it, through its control files. */
#ifndef MENDFS_CONTROL_CLIENT_H
#define MENDFS_CONTROL_CLIENT_H

#include "control/mount_table.h"

#include <jansson.h>

#define CONTROL_DIR_NAME ".mendfs"

/*
 * Opens the pool, waiting for a daemon that is still on its way out. If the pool is mounted it
 * fails at once with -EBUSY and fills in `mount`, whose mount point is otherwise "".
 */
int client_open_pool(const char *dirs, struct pool_options options, struct pool **pool,
                     struct mount_entry *mount, struct reason *why);

/* The caller owns the report. -ENOTCONN means that the daemon has died. */
int client_read_status(const char *mountpoint, json_t **report, struct reason *why);
int client_send(const char *mountpoint, const char *line, struct reason *why);

#endif
