/* Finding pools in the kernel's table of mounts. */
#ifndef MENDFS_CONTROL_MOUNT_TABLE_H
#define MENDFS_CONTROL_MOUNT_TABLE_H

#include "control/paths.h"

#define MOUNT_SUBTYPE "mendfs"

struct mount_entry {
    char mountpoint[PATH_MAX];
    char device[24];     /* MAJOR:MINOR */
    unsigned sync_flags; /* MS_SYNCHRONOUS and MS_DIRSYNC */
};

/* Whether a pool is mounted at this path, even if its daemon has died. */
bool mount_table_find(const char *path, struct mount_entry *mount);
/* The same for a resolved path, which is not touched. */
bool mount_table_find_resolved(const char *path, struct mount_entry *mount);
/* Whether the filesystem has a mount in the namespace of `process`, or in ours if that is 0. */
bool mount_table_find_device(pid_t process, const char *device, struct mount_entry *mount);

/* Lists each mounted pool once, at a mount that shows its top directory. Free the list. */
size_t mount_table_list(struct mount_entry **mounts);

/* Finds the last mount of a pool that `matches`, which no later mount covers. */
bool mount_table_search(pid_t process, bool (*matches)(const struct mount_entry *, const char *),
                        const char *wanted, struct mount_entry *found);

#endif
