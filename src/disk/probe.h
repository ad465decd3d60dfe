/*
 * Reading from a directory that need not be a member of any pool, nor have a label. The work is
 * done on the disk's threads and under its deadline, but no error is held against the disk.
 */
#ifndef MENDFS_DISK_PROBE_H
#define MENDFS_DISK_PROBE_H

#include "disk/file.h"

struct probe {
    struct disk_op op;
    struct file_name name;
    size_t length;

    struct buffer *bytes;
    bool *unreadable; /* by block: on a bad sector, or beyond the end of the file */

    /* Private to probe.c. */
    struct file_name *names;
    size_t count;
};

/* Reads what it can of the first whole blocks of a file. `root` is from a survey. */
struct probe *probe_read_start(struct handle *root, const char *name, size_t length) NEVER_NULL;
/* Waits. Lists a folder, but for names too long to be ours. Free them. */
int probe_list(struct handle *root, const char *folder, struct file_name **names, size_t *count);

#endif
