/* Finding a pool's disks from one or more of them. Disks are known by label, not by path. */
#ifndef MENDFS_MEMBERS_DISCOVER_H
#define MENDFS_MEMBERS_DISCOVER_H

#include "members/roster.h"

/* Finds and locks the disks. Writes nothing. */
int discover_pool(const char *const paths[], size_t count, const struct pool_options *options,
                  struct roster **roster, struct reason *why);
/* Reads the pool's id from one directory, without locking it. */
int discover_id(const char *path, uint8_t pool_id[POOL_ID_BYTES]);

#endif
