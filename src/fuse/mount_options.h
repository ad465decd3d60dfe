/* What follows -o. */
#ifndef MENDFS_FUSE_MOUNT_OPTIONS_H
#define MENDFS_FUSE_MOUNT_OPTIONS_H

#include "admin/admin.h"

#include <limits.h>

struct mount_options {
    struct pool_options pool;
    bool remount;
    uint32_t disk_wait_ms;
    unsigned long flags_set; /* of mount(2); see mount_options_flags */
    unsigned long flags_cleared;
    unsigned max_read;        /* or 0 */
    char on_event[PATH_MAX];  /* resolved, or "" */
    char for_fuse[4096];      /* the options that are not ours, each after a comma */
    char fixed_at_mount[256]; /* likewise, those that a remount cannot apply; may be cut short */
};

/*
 * Adds a comma-separated list to `options`. A backslash makes the next character ordinary, and an
 * SELinux context may have commas between double quotes.
 */
int mount_options_parse(const char *list, struct mount_options *options, struct reason *why);
/* The flags for mount(2), but for MS_RDONLY. As in all FUSE, nosuid and nodev are the default. */
unsigned long mount_options_flags(const struct mount_options *options);

#endif
