/* The thread that commits on time, keeps the mirrors, and keeps the status current. */
#ifndef MENDFS_JOBS_KEEPER_H
#define MENDFS_JOBS_KEEPER_H

#include "pool/pool.h"

/* Free it with free(), once it has stopped. */
struct keeper *keeper_new(void) NEVER_NULL;
int keeper_start(struct pool *pool);
void keeper_wake(struct pool *pool);
void keeper_stop(struct pool *pool);

#endif
