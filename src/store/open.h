/* Putting a store and its parts together, and taking them apart. */
#ifndef MENDFS_STORE_OPEN_H
#define MENDFS_STORE_OPEN_H

#include "store/store.h"

/* The mirrors and the database must outlive the store. Writes nothing. Close it even on failure. */
int store_open(struct mirrors *mirrors, struct meta *meta, struct store **store,
               struct reason *why);
/* Accepts NULL. */
void store_close(struct store *store);

#endif
