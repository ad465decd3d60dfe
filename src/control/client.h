/* A mount as other processes see it: in the kernel's table, and through its control files. */
#ifndef MENDFS_CONTROL_CLIENT_H
#define MENDFS_CONTROL_CLIENT_H

#include "control/paths.h"

#include <jansson.h>

#define MOUNT_SUBTYPE "mendfs"
#define CONTROL_DIR_NAME ".mendfs"

struct mount_entry {
    char mountpoint[PATH_MAX];
    char device[24];     /* MAJOR:MINOR */
    unsigned sync_flags; /* MS_SYNCHRONOUS and MS_DIRSYNC */
};

/* Whether a pool is mounted at this path, even if its daemon has died. */
bool client_find_mount(const char *path, struct mount_entry *mount);
/* The same for a resolved path, which is not touched. */
bool client_find_resolved_mount(const char *path, struct mount_entry *mount);
/* Whether the filesystem has a mount in the namespace of `process`, or in ours if that is 0. */
bool client_find_device(pid_t process, const char *device, struct mount_entry *mount);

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
