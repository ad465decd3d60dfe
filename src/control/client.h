/* A mount as other processes reach it, through its control files. */
#ifndef MENDFS_CONTROL_CLIENT_H
#define MENDFS_CONTROL_CLIENT_H

#include "control/mount_table.h"
#include "fs/snapshot.h"

#include <jansson.h>
#include <sys/ioctl.h>

#define CONTROL_DIR_NAME ".mendfs"

/*
 * Tells an open .mendfs/diff what to compare. It then reads as one record for each path: the sign,
 * the path, and a NUL. This is between the command and the daemon, and is not for scripts.
 */
struct diff_request {
    char first[FS_NAME_MAX + 2]; /* a name that is too long stays so */
    char second[FS_NAME_MAX + 2];
    int32_t has_second;
    int32_t error; /* the answer */
    struct reason why;
};

#define DIFF_IOCTL _IOWR('m', 1, struct diff_request)

/*
 * Opens the pool, waiting for a daemon that is still on its way out. If the pool is mounted it
 * fails at once with -EBUSY and fills in `mount`, whose mount point is otherwise "".
 */
int client_open_pool(const char *dirs, struct pool_options options, struct pool **pool,
                     struct mount_entry *mount, struct reason *why);

/* The caller owns the report. -ENOTCONN means that the daemon has died. */
int client_read_status(const char *mountpoint, json_t **report, struct reason *why);
int client_read_snapshots(const char *mountpoint, json_t **list, struct reason *why);
/* As fs_diff_start and its steps. */
int client_diff(const char *mountpoint, const char *first, const char *second,
                fs_diff_visitor visit, void *context, struct reason *why);
int client_send(const char *mountpoint, const char *line, struct reason *why);

#endif
