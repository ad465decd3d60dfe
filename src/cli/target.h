/* The POOL of a command line: a mount, reached through its control files, or a pool opened here. */
#ifndef MENDFS_CLI_TARGET_H
#define MENDFS_CLI_TARGET_H

#include "control/client.h"
#include "control/report.h"

enum target_access {
    TARGET_INSPECT, /* read-only, however many disks are gone */
    TARGET_CHANGE,  /* no rebuild starts unless it is asked for */
    TARGET_REPAIR,  /* the same, and it goes on from the best metadata there is */
};

struct target {
    struct pool *pool; /* NULL for a mount */
    struct mount_entry mount;
};

/* `name` is a mount point, or the DIRS of a pool that may or may not be mounted. */
int target_open(struct target *target, const char *name, enum target_access access,
                struct reason *why);
/*
 * The same, but a mounted pool is refused. One to inspect does without the pages that it has lost.
 */
int target_open_unmounted(struct target *target, const char *name, enum target_access access,
                          struct reason *why);
/* Touches `why` only if it fails. */
int target_close(struct target *target, struct reason *why);

/* The caller owns the report. */
int target_report(const struct target *target, json_t **report, struct reason *why);
/* Takes a line of the control file. */
int target_send(const struct target *target, const char *line, struct reason *why);

#endif
