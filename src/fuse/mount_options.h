/* What follows -o. */
#ifndef MENDFS_FUSE_MOUNT_OPTIONS_H
#define MENDFS_FUSE_MOUNT_OPTIONS_H

#include "jobs/pool.h"

#include <limits.h>

struct mount_options {
    struct pool_options pool;
    unsigned max_read;       /* or 0 */
    char on_event[PATH_MAX]; /* resolved, or "" */
    char for_fuse[4096];     /* the options that are not ours, each after a comma */
};

/* Adds a comma-separated list to `options`. A backslash makes the next character ordinary. */
int mount_options_parse(const char *list, struct mount_options *options, struct reason *why);

#endif
