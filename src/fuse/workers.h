/* The threads that take the kernel's requests. */
#ifndef MENDFS_FUSE_WORKERS_H
#define MENDFS_FUSE_WORKERS_H

#include "fuse/adapter.h"

#include <semaphore.h>

struct workers;

/* Starts serving. `ended` is posted when the filesystem is unmounted or cannot be served. */
int workers_start(struct fuse_session *fuse, struct adapter *adapter, sem_t *ended,
                  struct workers **result);
/* Lets the requests in hand finish, and frees. Returns the error that ended serving, if one did. */
int workers_stop(struct workers *workers);

#endif
