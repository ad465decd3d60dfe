#include "util/thread.h"

#include <limits.h>
#include <linux/futex.h>
#include <linux/time_types.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

uint64_t clock_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int rc = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (rc == 0)
        pthread_setname_np(*thread, name);
    return -rc;
}

enum {
    LATCH_SET = 1,
    LATCH_AWAITED = 2
};

/*
 * The kernel's timespec is not the C library's: on 32-bit machines SYS_futex takes 32-bit fields,
 * whatever the size of time_t. A kernel for those may lack either of the two calls.
 */
static void futex(atomic_uint *word, int operation, int value, uint64_t timeout_ms)
{
    int seconds = (int)MIN(timeout_ms / 1000, INT_MAX);
    int nanoseconds = (int)(timeout_ms % 1000 * 1000000);

#ifdef SYS_futex_time64
    struct __kernel_timespec wide = {seconds, nanoseconds};

    /* An old seccomp filter answers a call that it does not know with EPERM. */
    if (syscall(SYS_futex_time64, word, operation, value, &wide) >= 0 ||
        (errno != ENOSYS && errno != EPERM))
        return;
#endif
#ifdef SYS_futex
    struct __kernel_old_timespec native = {seconds, nanoseconds};

    (void)syscall(SYS_futex, word, operation, value, &native);
#endif
}

void latch_set(struct latch *latch)
{
    if (atomic_fetch_or(&latch->state, LATCH_SET) == LATCH_AWAITED)
        futex(&latch->state, FUTEX_WAKE_PRIVATE, INT_MAX, 0);
}

bool latch_is_set(const struct latch *latch)
{
    return latch->state & LATCH_SET;
}

bool latch_wait_ms(struct latch *latch, uint64_t ms)
{
    if (!(atomic_fetch_or(&latch->state, LATCH_AWAITED) & LATCH_SET))
        futex(&latch->state, FUTEX_WAIT_PRIVATE, LATCH_AWAITED, ms);
    return latch_is_set(latch);
}

static bool await_tick(struct ticker *ticker)
{
    GUARD(&ticker->lock);
    if (!ticker->woken && !ticker->stopping)
        lock_wait_ms(&ticker->lock, &ticker->wake, ticker->interval_ms);
    ticker->woken = false;
    return !ticker->stopping;
}

static void *run_ticker(void *argument)
{
    struct ticker *ticker = argument;

    while (await_tick(ticker))
        ticker->tick(ticker->context);
    return NULL;
}

int ticker_start(struct ticker *ticker, const char *name, uint64_t interval_ms,
                 void (*tick)(void *context), void *context)
{
    ticker->tick = tick;
    ticker->context = context;
    ticker->interval_ms = interval_ms;
    lock_init(&ticker->lock, RANK_LEAF);
    int rc = thread_start(&ticker->thread, name, run_ticker, ticker);
    ticker->started = rc == 0;
    return rc;
}

void ticker_wake(struct ticker *ticker)
{
    if (!ticker->started)
        return;
    GUARD(&ticker->lock);
    ticker->woken = true;
    pthread_cond_signal(&ticker->wake);
}

void ticker_stop(struct ticker *ticker)
{
    ticker->stopping = true;
    ticker_wake(ticker);
    if (ticker->started)
        pthread_join(ticker->thread, NULL);
    ticker->started = false;
}
