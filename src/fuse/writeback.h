/*
 * Makes the kernel hand over the pages that were changed through shared mappings. It does so of its
 * own accord only after half a minute, or when the mapping ends.
 */
#ifndef MENDFS_FUSE_WRITEBACK_H
#define MENDFS_FUSE_WRITEBACK_H

#include "util/base.h"

/* The name in .mendfs under which a file is opened to be written back. */
#define WRITEBACK_NAME "writeback"

struct writeback;

/* A file that may be mapped. */
struct writeback_file {
    uint64_t ino;
    pid_t opener; /* its namespace may have the mount when ours has not */
};

/* Both strings are as in the mount table, and are not copied. */
int writeback_start(const char *mountpoint, const char *device, struct writeback **result);
/* Call after the unmount, which ends any wait for the mount. Accepts NULL. */
void writeback_stop(struct writeback *writeback);

/*
 * Returns once the files' changed pages have been written, which takes workers to answer. Gives up
 * with -ETIMEDOUT when one file takes too long. Takes over `files`, an allocated array of one or
 * more.
 */
int writeback_run(struct writeback *writeback, struct writeback_file *files, size_t count);

/* Whether a request from this thread is the writeback's own. */
bool writeback_is_caller(const struct writeback *writeback, pid_t caller);
/* The inode that WRITEBACK_NAME stands for when this thread looks it up, or 0. */
uint64_t writeback_target(const struct writeback *writeback, pid_t caller);

#endif
