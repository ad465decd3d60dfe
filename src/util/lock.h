/*
 * Locks that know their rank. A thread may take a lock only if each that it holds has an earlier
 * rank, so no two threads can wait for each other. A build with --enable-debug asserts that, and
 * that a function which needs a lock has it. docs/design.md says what each lock guards.
 */
#ifndef MENDFS_UTIL_LOCK_H
#define MENDFS_UTIL_LOCK_H

#include "util/base.h"

#include <pthread.h>

enum lock_rank {
    /* These may be held while waiting for disks. */
    RANK_SYNC_WATCH = 1,
    RANK_WRITEBACK,
    RANK_SCHEDULER,
    RANK_CLEANER,
    RANK_CREW,
    RANK_STOCK,
    RANK_CLEAN,
    RANK_COMMIT,
    RANK_DECODE,
    RANK_RECOUNT,
    RANK_META,
    RANK_DELETION,
    RANK_MIRRORS,
    RANK_EDIT,
    RANK_MONITOR,
    RANK_FILESYSTEM,
    RANK_BALLAST,
    RANK_LABEL,

    /* These never are, so the status may take them. */
    RANK_ADMISSION,
    RANK_STATE, /* guards a few fields of one structure */
    RANK_ROSTER,
    RANK_DISK,
    RANK_LEAF, /* nothing is taken while it is held */
    LOCK_RANKS,
};

struct lock {
    pthread_mutex_t mutex;
    enum lock_rank rank;
};

#define LOCK_OF_RANK(rank)              \
    {                                   \
        PTHREAD_MUTEX_INITIALIZER, rank \
    }

/* A lock needs no destroying. */
void lock_init(struct lock *lock, enum lock_rank rank);
void lock_take(struct lock *lock);
void lock_release(struct lock *lock);
/* These give the lock up while they wait, and may return early. */
void lock_wait(struct lock *lock, pthread_cond_t *cond);
void lock_wait_ms(struct lock *lock, pthread_cond_t *cond, uint64_t ms);
void lock_assert_held(const struct lock *lock);

/* What one thread holds, by rank. */
struct held_locks {
    const struct lock *locks[LOCK_RANKS];
};

/*
 * For a thread that stands in for another, as when it runs a disk's operation itself. It goes on
 * as if it held nothing, until it gives the result to locks_resume.
 */
struct held_locks locks_suspend(void);
void locks_resume(const struct held_locks *suspended);

static inline struct lock *guard_enter(struct lock *lock)
{
    lock_take(lock);
    return lock;
}

static inline void guard_leave(struct lock **lock)
{
    lock_release(*lock);
}

/* Holds the lock until the end of the enclosing block. */
/* NOLINTBEGIN(bugprone-macro-parentheses): it is a declaration */
#define GUARD(held) \
    struct lock *guard_ __attribute__((cleanup(guard_leave), unused)) = guard_enter(held)
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
