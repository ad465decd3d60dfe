/* Changing the flags of a pool that is mounted. Only root may. */
#ifndef MENDFS_CLI_REMOUNT_H
#define MENDFS_CLI_REMOUNT_H

#include "fuse/mount_options.h"

/* Gives the mount the flags that a new one with these options would have, and commits. */
int remount(const char *mountpoint, const struct mount_options *options, struct reason *why);
/* Sets the flags that libfuse does not know, on a mount that this process has yet to serve. */
int remount_new(const char *resolved, const struct mount_options *options, struct reason *why);

#endif
