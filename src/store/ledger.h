/*
 * A ledger: the notes of one stripe's summary, in the making.
 *
 * The open stripe has one that notes each write as it comes, and so knows how much room to keep. A
 * better one is drawn up from the database just before the stripe lands: it leaves out what has
 * died, and has the names, times and sizes that the files have been given since. The first stands
 * if the second cannot be had, or does not fit.
 *
 * Those that take `meta` need its lock, and no transaction may be open. A query that fails costs
 * only what it would have told.
 */
#ifndef MENDFS_STORE_LEDGER_H
#define MENDFS_STORE_LEDGER_H

#include "meta/extents.h"
#include "stripe/summary.h"

/* Stands for the inode of bytes that only snapshots have. They get no note. */
#define NO_INODE UINT64_MAX

struct ledger;

struct ledger *ledger_new(void) NEVER_NULL;
/* For the next stripe, when a write to `inode` runs on into it and no query can be risked. */
struct ledger *ledger_new_after(const struct ledger *full, uint64_t inode) NEVER_NULL;
/* Accepts NULL. */
void ledger_free(struct ledger *ledger);

/* Looks up an inode's attributes and path, unless it has them. */
void ledger_learn(struct ledger *ledger, struct meta *meta, uint64_t inode);
/* The extent's stripe is not looked at. An inode that has not been learned has no name. */
void ledger_add(struct ledger *ledger, const struct extent *extent);
/* Learns and adds all the extents of the present that point at a stripe. */
void ledger_add_stripe(struct ledger *ledger, struct meta *meta, uint64_t stripe);
/* The better ledger of a sealed stripe, or NULL if a query fails. Gives up the lock meanwhile. */
struct ledger *ledger_draw_up(struct meta *meta, uint64_t stripe);
/*
 * Adds what its files have at the start of the next stripe, while the notes stay within `room`.
 * That stripe may never land, and then an older copy of those bytes must not pass for them.
 */
void ledger_add_next(struct ledger *ledger, struct meta *meta, uint64_t next, uint64_t room);

const struct notes *ledger_notes(const struct ledger *ledger) NEVER_NULL;
/* The bytes to keep for notes. With an inode other than 0, enough for one more extent of it. */
uint64_t ledger_room(const struct ledger *ledger, uint64_t inode);

#endif
