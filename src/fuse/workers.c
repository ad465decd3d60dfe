/*
 * Waking a thread takes longer than answering most requests, and a program that goes through many
 * files sends one after another. So the worker that answers a brief request wakes no other, and
 * polls a moment for the next. In case a brief request turns out to wait for something, the main
 * thread watches, and then calls in another worker.
 */
#include "fuse/workers.h"

#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <semaphore.h>
#include <time.h>

/* So many that those waiting on a dead disk leave some for the status. */
#define MAX_WORKERS 256
#define BRIEF_WRITE_BYTES (64 * KIB)
#define POLL_US 100
/* Polling stops after this many misses more than hits, but for a rare try. */
#define MAX_MISSES 4
#define RETRY_EVERY 64
#define WATCH_MS 1
#define IDLE_MS 1000

struct workers {
    struct fuse_session *fuse;
    bool may_poll; /* on one processor, that would only hold up the sender */
    sem_t watcher; /* posted to end its idle wait; unlike a condition, a signal ends it too */
    atomic_int result;

    pthread_mutex_t lock;
    pthread_cond_t call;
    unsigned listening; /* or on their way to */
    unsigned resting;
    unsigned calls; /* on resting workers, not yet taken up */
    uint64_t taken; /* counts the requests that left nobody listening */
    bool watched;
    bool stopping;
    unsigned count;
    pthread_t threads[MAX_WORKERS];
};

static bool is_brief(const struct fuse_buf *request)
{
    if (request->flags & FUSE_BUF_IS_FD)
        return false;
    switch (((const struct fuse_in_header *)request->mem)->opcode) {
    case FUSE_READ:
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_FALLOCATE:
    case FUSE_BATCH_FORGET:
        return false;
    default:
        return request->size <= BRIEF_WRITE_BYTES;
    }
}

static uint64_t clock_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

static void poll_a_moment(struct workers *workers, unsigned *misses)
{
    struct pollfd device = {fuse_session_fd(workers->fuse), POLLIN, 0};

    if (++*misses > MAX_MISSES && *misses % RETRY_EVERY != 0)
        return;
    for (uint64_t end = clock_us() + POLL_US; clock_us() < end; sched_yield()) {
        if (poll(&device, 1, 0) != 0) {
            *misses = (unsigned)excess(MIN(*misses, MAX_MISSES), 2);
            return;
        }
    }
}

static void *work(void *argument);

/* Locked. */
static void call_listener(struct workers *workers)
{
    if (workers->stopping)
        return;
    if (workers->resting > workers->calls) {
        workers->calls++;
        workers->listening++;
        pthread_cond_signal(&workers->call);
    } else if (workers->count < MAX_WORKERS &&
               thread_start(&workers->threads[workers->count], "mendfs", work, workers) == 0) {
        workers->count++;
        workers->listening++;
    }
}

/* Sees to it that the next request does not wait long behind this one. */
static void stop_listening(struct workers *workers, bool brief)
{
    GUARD(&workers->lock);
    if (--workers->listening > 0)
        return;
    if (!brief) {
        call_listener(workers);
        return;
    }
    workers->taken++;
    if (!workers->watched)
        sem_post(&workers->watcher);
    workers->watched = true;
}

/* Returns whether this worker may poll. After a brief request it rests if another listens. */
static bool resume_listening(struct workers *workers, bool brief)
{
    GUARD(&workers->lock);
    if (!brief || workers->listening == 0) {
        workers->listening++;
        return brief && workers->may_poll;
    }
    workers->resting++;
    while (workers->calls == 0 && !workers->stopping)
        pthread_cond_wait(&workers->call, &workers->lock);
    workers->calls -= workers->calls > 0;
    workers->resting--;
    return false;
}

static void free_request(void *request)
{
    free(((struct fuse_buf *)request)->mem);
}

/* The only place where a worker can be cancelled. */
static int receive(struct workers *workers, struct fuse_buf *request)
{
    pthread_setcancelstate(PTHREAD_CANCEL_ENABLE, NULL);
    int rc = fuse_session_receive_buf(workers->fuse, request);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, NULL);
    return rc;
}

static int answer_requests(struct workers *workers, struct fuse_buf *request)
{
    for (unsigned misses = 0;;) {
        int rc = receive(workers, request);

        if (rc == -EINTR)
            continue;
        /* An unmount looks like this to a worker that was just taking a request. */
        if (rc == -ECONNABORTED)
            return 0;
        if (rc <= 0)
            return rc;
        bool brief = is_brief(request);
        stop_listening(workers, brief);
        fuse_session_process_buf(workers->fuse, request);
        if (resume_listening(workers, brief))
            poll_a_moment(workers, &misses);
    }
}

static void *work(void *argument)
{
    struct workers *workers = argument;
    struct fuse_buf request = {0};

    pthread_cleanup_push(free_request, &request);
    int rc = answer_requests(workers, &request);
    if (rc < 0)
        workers->result = rc;
    pthread_cleanup_pop(true);
    fuse_session_exit(workers->fuse);
    sem_post(&workers->watcher);
    return NULL;
}

/* Returns how long until the next look. `seen` is the count of requests at the last. */
static uint64_t look(struct workers *workers, uint64_t *seen)
{
    GUARD(&workers->lock);
    if (workers->taken == *seen && workers->listening == 0)
        call_listener(workers);
    workers->watched = workers->taken != *seen || workers->listening == 0;
    *seen = workers->taken;
    return workers->watched ? WATCH_MS : IDLE_MS;
}

int workers_serve(struct fuse_session *fuse)
{
    struct workers *workers = NEW(struct workers);
    cpu_set_t processors;

    workers->fuse = fuse;
    workers->may_poll =
        sched_getaffinity(0, sizeof(processors), &processors) < 0 || CPU_COUNT(&processors) > 1;
    sem_init(&workers->watcher, 0, 0);
    for (uint64_t seen = 0; !fuse_session_exited(fuse);) {
        uint64_t end_us = clock_us() + 1000 * look(workers, &seen);
        struct timespec deadline = {(time_t)(end_us / 1000000), (long)(end_us % 1000000 * 1000)};

        (void)sem_clockwait(&workers->watcher, CLOCK_MONOTONIC, &deadline);
    }

    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->call);
    pthread_mutex_unlock(&workers->lock);
    for (unsigned i = 0; i < workers->count; i++)
        pthread_cancel(workers->threads[i]);
    for (unsigned i = 0; i < workers->count; i++)
        pthread_join(workers->threads[i], NULL);
    int rc = workers->result;
    sem_destroy(&workers->watcher);
    free(workers);
    return rc;
}
