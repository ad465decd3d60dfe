/* The threads that take the kernel's requests. */
#ifndef MENDFS_FUSE_WORKERS_H
#define MENDFS_FUSE_WORKERS_H

#include "fuse/adapter.h"

/*
 * Serves until the unmount, or a signal that libfuse handles, and lets the requests in hand finish.
 * Call it on the thread that gets the signals.
 */
int workers_serve(struct fuse_session *fuse);

#endif
