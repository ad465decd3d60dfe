/*
 * The metadata database: one connection, behind the lock that also orders the whole filesystem.
 *
 * Every query needs the lock. The first change opens a transaction, which meta_end or
 * meta_end_and_unlock closes; that only hands pages to the mirrors' memory, and they become durable
 * with their flush.
 *
 * A failure sticks: later statements do nothing, reads give -EIO, and closing rolls back and
 * reports it. So functions that only make changes return nothing.
 *
 * A page that is not in memory is read with the lock held, unless the caller has allowed a miss.
 * Then the query fails with -ERESTART, which sticks until the lock is given up. The page is fetched
 * after that, and the caller starts again.
 */
#ifndef MENDFS_META_META_H
#define MENDFS_META_META_H

#include "mirror/mirrors.h"

struct meta;

/*
 * Makes the schema if the mirrors are empty, or upgrades it, as a change like any other. They must
 * outlive the database. If it fails, the database can still be mended, and must be closed.
 */
int meta_open(struct mirrors *mirrors, struct meta **meta, struct reason *why);
void meta_close(struct meta *meta);
/* The SQL that makes an empty database of format 1, and that which brings one up to date. */
const char *meta_first_schema(void);
const char *meta_upgrade(void);

void meta_lock(struct meta *meta);
/* The same, for a caller that can do without a lost page: meeting one blocks nothing. */
void meta_lock_to_look(struct meta *meta);
void meta_assert_locked(const struct meta *meta);
/* Keeps the changes unless `rc` is negative or a statement failed. Returns `rc` or that failure. */
int meta_end(struct meta *meta, int rc);
/* After a miss, also fetches the page, and returns -ERESTART. */
int meta_end_and_unlock(struct meta *meta, int rc);
/* These two give up the lock for a while, so no transaction may be open. */
void meta_wait(struct meta *meta, pthread_cond_t *cond, uint64_t ms);
void meta_yield(struct meta *meta);

/*
 * Allows a miss until the next transaction ends or the lock is given up. Until then the caller must
 * do nothing, outside the database, that cannot be done twice. `tries` counts its misses so far.
 * Does nothing after too many, or within a transaction.
 */
void meta_allow_miss(struct meta *meta, unsigned tries);
/* Allows no more. If there was one, rolls back, fetches the page unlocked, and returns true. */
bool meta_fetch_missed(struct meta *meta);
/*
 * Locked, with no query under way. Makes a call, and makes it again after each miss; so the lock
 * may have been given up before the try that counts. The call must not give it up itself.
 */
#define PAST_SLOW_PAGES(meta, call)           \
    ({                                        \
        __typeof__(call) result_;             \
        unsigned misses_ = 0;                 \
        do {                                  \
            meta_allow_miss(meta, misses_++); \
            result_ = (call);                 \
        } while (meta_fetch_missed(meta));    \
        result_;                              \
    })

/*
 * With no transaction open. If at least this much of the database is unused, makes it a little
 * shorter and returns true. The mirrors' files shrink at their next checkpoint.
 */
bool meta_shrink(struct meta *meta, uint64_t least_bytes);

/* Need no lock. */
uint64_t meta_statements(struct meta *meta);
uint64_t meta_transactions(struct meta *meta);
uint64_t meta_mends(struct meta *meta);
/* Whether work has failed for want of a page that is proved lost, since the last draft. */
bool meta_is_blocked(struct meta *meta);

/* With no transaction open. Saves the lost pages that happen to be cached, at the next commit. */
void meta_rescue_cached(struct meta *meta);
/*
 * Turns every query to a draft: an empty database in memory, where triggers do not fire. The lock
 * must be held until the draft ends.
 */
void meta_begin_draft(struct meta *meta);
/* As meta_end. A draft that is kept takes the place of the database, as one transaction. */
int meta_end_draft(struct meta *meta, int rc);

/* Named numbers and texts. One that was never set reads as 0 or "". */
uint64_t meta_number(struct meta *meta, const char *name);
void meta_set_number(struct meta *meta, const char *name, uint64_t value);
void meta_text(struct meta *meta, const char *name, char *text, size_t capacity);
void meta_set_text(struct meta *meta, const char *name, const char *text);

/* Checks the database's structure and its tables against each other. Returns the fault count. */
uint64_t meta_check(struct meta *meta, void (*report)(void *context, const char *line),
                    void *context);

#endif
