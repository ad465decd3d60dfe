/* The life of one mount, in the process that serves it. */
#ifndef MENDFS_FUSE_SESSION_H
#define MENDFS_FUSE_SESSION_H

#include "fuse/mount_options.h"

struct session;

/*
 * Opens the pool and mounts it. On success `why` is a warning about the pool's health, or "". The
 * options must outlive the session, and a process can have only one.
 */
int session_start(const char *dirs, const char *mountpoint, const struct mount_options *options,
                  struct session **result, struct reason *why);
/* Serves until unmounted or signalled; then commits, unmounts and frees. Logs any failure. */
int session_serve(struct session *session);

#endif
