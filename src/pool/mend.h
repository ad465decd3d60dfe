/*
 * Doing without metadata pages that have no good copy: see meta/mend.h for how.
 *
 * A pool that can be written gives up only pages that are proved lost, and the next commit makes
 * that durable. A read-only one gives up any that it cannot read, and only in memory. A mend holds
 * the metadata lock throughout, and needs about twice the database's size in memory.
 *
 * Any thread may call these, without that lock.
 */
#ifndef MENDFS_POOL_MEND_H
#define MENDFS_POOL_MEND_H

#include "meta/losses.h"
#include "pool/pool.h"

/* Free it with free(). */
struct mender *mender_new(void) NEVER_NULL;

/* Mends if a lost page has blocked some work. The store and the filesystem may still be NULL. */
void mend_if_blocked(struct pool *pool);
/* Reads every page, and mends if any is lost. */
int mend_if_needed(struct pool *pool, struct reason *why);
/* How many pages the mirrors are known to lack. Never waits. */
uint64_t mend_lost_pages(struct pool *pool);
/* If so, what looks dead may be bytes that were lost, and which could still be scavenged. */
bool mend_has_losses(struct pool *pool);
/*
 * Works out the checksums that one stripe's chunks lost with their rows, since a rebuild needs
 * them. Returns whether there may be more. One thread at a time.
 */
bool mend_next_checksums(struct pool *pool);
/* As loss_acknowledge; and commits. */
int mend_acknowledge(struct pool *pool, loss_visitor visit, void *context);

#endif
