/*
 * Deleting chunk files, or setting them aside, but only once the commit that stops using them is
 * durable.
 */
#ifndef MENDFS_STORE_REAPER_H
#define MENDFS_STORE_REAPER_H

#include "store/store.h"

struct reaper *reaper_new(void) NEVER_NULL;
void reaper_free(struct reaper *reaper);

/* Locked. The file goes after the next commit. */
void reaper_condemn(struct store *store, struct disk *disk, const struct chunk_id *id);
/* Locked. The same for a file that the database merely does not know: it becomes a stray. */
void reaper_set_aside(struct store *store, struct disk *disk, const struct chunk_id *id);
/* Call before writing a chunk where a condemned copy of it may lie. */
void reaper_reprieve(struct store *store, const struct disk *disk, const struct chunk_id *id);

/* Locked. Drops stripes that nothing points at, but only so many that a commit is not held up. */
int reaper_collect(struct store *store);
/* Whether that has left some for the next commit. */
bool reaper_is_behind(struct store *store);
/* Locked, as a commit is frozen. Returns a ticket for reaper_release once it is durable. */
uint64_t reaper_take_ticket(struct store *store);
void reaper_release(struct store *store, uint64_t ticket);
/* Whether any file is waiting for a commit. */
bool reaper_is_waiting(struct store *store);
/* The data of the stripes that were dropped since it last had no file waiting. */
uint64_t reaper_dropped_bytes(struct store *store);

/* Deletes the files that may go, and waits. What a failure leaves, an inventory finds. */
void reaper_run(struct store *store);

/* Deletes the strays that have been kept for a week. */
void reaper_expire_strays(struct store *store);
/* For when room is needed: deletes each disk's oldest strays. Returns whether there were any. */
bool reaper_sacrifice_strays(struct store *store);

#endif
