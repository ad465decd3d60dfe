/* Waiting, before a mount, for disks that are slow to appear. */
#ifndef MENDFS_CLI_DISK_WAIT_H
#define MENDFS_CLI_DISK_WAIT_H

#include "fuse/mount_options.h"

/*
 * Returns once all the pool's disks are there, or options->disk_wait_ms is over, or waiting cannot
 * help; whether the pool can be mounted is for the mount to say. It writes nothing to the disks.
 * `caller` is the writing end of a pipe, or -1: the result is false if its reader has gone.
 */
bool await_disks(const char *dirs, const struct mount_options *options, int caller);

#endif
