/* Threads, latches and the monotonic clock. */
#ifndef MENDFS_UTIL_THREAD_H
#define MENDFS_UTIL_THREAD_H

#include "util/lock.h"

#include <stdatomic.h>

uint64_t clock_ms(void);
/* The new thread blocks every signal, so that they all reach the main one. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);

/* Set once, and waited for by any number of threads, with no lock. All zeros is one not yet set. */
struct latch {
    atomic_uint state;
};

/* It must outlive this call, although a waiter may return sooner. */
void latch_set(struct latch *latch);
bool latch_is_set(const struct latch *latch);
/* Returns whether it is set. May return early. */
bool latch_wait_ms(struct latch *latch, uint64_t ms);

/*
 * A thread that calls `tick` at intervals and when woken. All zeros is one that never started,
 * which may be woken and stopped all the same.
 */
struct ticker {
    void (*tick)(void *context);
    void *context;
    uint64_t interval_ms;
    pthread_t thread;
    struct lock lock;
    pthread_cond_t wake;
    atomic_bool started;
    bool woken;
    atomic_bool stopping;
};

int ticker_start(struct ticker *ticker, const char *name, uint64_t interval_ms,
                 void (*tick)(void *context), void *context);
void ticker_wake(struct ticker *ticker);
/* Waits for the tick in progress. */
void ticker_stop(struct ticker *ticker);

#endif
