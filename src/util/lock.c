#include "util/lock.h"

#include <stdio.h>
#include <time.h>

#ifdef MENDFS_DEBUG
#define CHECKING true
#else
#define CHECKING false
#endif

static _Thread_local struct held_locks held;

/* With `lock` held or about to be, no lock of its rank or a later one may be. */
static void check_order(const struct lock *lock, const struct lock *apart_from)
{
    assert(lock->rank > 0 && lock->rank < LOCK_RANKS);
    for (unsigned rank = lock->rank; rank < LOCK_RANKS; rank++) {
        if (held.locks[rank] && held.locks[rank] != apart_from) {
            fprintf(stderr, "mendfs: a lock of rank %u is taken after one of rank %u\n", lock->rank,
                    rank);
            abort();
        }
    }
}

void lock_init(struct lock *lock, enum lock_rank rank)
{
    *lock = (struct lock)LOCK_OF_RANK(rank);
}

void lock_take(struct lock *lock)
{
    if (CHECKING) {
        check_order(lock, NULL);
        held.locks[lock->rank] = lock;
    }
    pthread_mutex_lock(&lock->mutex);
}

void lock_assert_held(const struct lock *lock)
{
    if (CHECKING)
        assert(held.locks[lock->rank] == lock);
}

void lock_release(struct lock *lock)
{
    lock_assert_held(lock);
    if (CHECKING)
        held.locks[lock->rank] = NULL;
    pthread_mutex_unlock(&lock->mutex);
}

/* The end of a wait takes the lock again. */
static void check_wait(const struct lock *lock)
{
    lock_assert_held(lock);
    if (CHECKING)
        check_order(lock, lock);
}

void lock_wait(struct lock *lock, pthread_cond_t *cond)
{
    check_wait(lock);
    pthread_cond_wait(cond, &lock->mutex);
}

void lock_wait_ms(struct lock *lock, pthread_cond_t *cond, uint64_t ms)
{
    struct timespec deadline;

    check_wait(lock);
    clock_gettime(CLOCK_MONOTONIC, &deadline);
    uint64_t nanoseconds = (uint64_t)deadline.tv_nsec + (ms % 1000 + 1) * 1000000;
    deadline.tv_sec += (time_t)(ms / 1000 + nanoseconds / 1000000000);
    deadline.tv_nsec = (long)(nanoseconds % 1000000000);
    pthread_cond_clockwait(cond, &lock->mutex, CLOCK_MONOTONIC, &deadline);
}

struct held_locks locks_suspend(void)
{
    struct held_locks suspended = held;

    held = (struct held_locks){0};
    return suspended;
}

void locks_resume(const struct held_locks *suspended)
{
    held = *suspended;
}
