/*
 * Waking a thread takes longer than answering most requests, and a program that goes through many
 * files sends one after another. So the worker that answers a brief request wakes no other, and
 * polls a moment for the next. In case a brief request turns out to wait for something, one more
 * thread watches, and then calls in another worker.
 */
#include "fuse/workers.h"

#include "fuse/backport.h"
#include "fuse/raw.h"

#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <time.h>
#include <unistd.h>

/* So many that those waiting on a dead disk leave some for the status. */
#define MAX_WORKERS 256
#define BRIEF_WRITE_BYTES (64 * KIB)
#define BRIEF_READ_BYTES (32 * KIB)
/* Reads are brief once so many in a row have come from one thread, with none waiting. */
#define LONE_READS 8
#define POLL_US 100
/* Polling stops after this many misses more than hits, but for a rare try. */
#define MAX_MISSES 4
#define RETRY_EVERY 64
#define WATCH_MS 1
#define IDLE_MS 1000
/* Ends a worker's wait for a request. Nobody else sends it, and by default it is ignored. */
#define WAKE_SIGNAL SIGURG
#define WAKE_AGAIN_MS 1

struct worker {
    struct workers *workers;
    pthread_t thread;
    bool listens; /* locked; only then may it be sent the signal */
};

struct workers {
    struct fuse_session *fuse;
    struct adapter *adapter;
    bool may_poll; /* on one processor, that would only hold up the sender */
    sem_t *ended;
    pthread_t watcher;
    sem_t wake_watcher;
    atomic_int result;
    atomic_uint last_reader;
    atomic_uint lone_reads;

    struct lock lock;
    pthread_cond_t call;
    unsigned listening; /* or on their way to */
    unsigned resting;
    unsigned calls; /* on resting workers, not yet taken up */
    uint64_t taken; /* counts the requests that left nobody listening */
    bool watched;
    atomic_bool stopping;
    unsigned count;
    struct worker all[MAX_WORKERS];
};

static bool has_request(struct workers *workers)
{
    struct pollfd device = {fuse_session_fd(workers->fuse), POLLIN, 0};

    return poll(&device, 1, 0) != 0;
}

/* Several readers must each have a worker, or the disks would serve them one at a time. */
static bool is_lone_read(struct workers *workers, const struct fuse_in_header *header)
{
    const struct fuse_read_in *read = (const struct fuse_read_in *)(header + 1);
    bool is_lone = atomic_exchange(&workers->last_reader, header->pid) == header->pid &&
                   read->size <= BRIEF_READ_BYTES && !has_request(workers);

    workers->lone_reads = is_lone ? MIN(workers->lone_reads + 1, LONE_READS) : 0;
    return workers->lone_reads == LONE_READS;
}

static bool is_brief(struct workers *workers, const struct fuse_buf *request)
{
    switch (raw_opcode(request)) {
    case FUSE_READ:
        return is_lone_read(workers, request->mem);
    case FUSE_FSYNC:
    case FUSE_FSYNCDIR:
    case FUSE_SYNCFS:
    case FUSE_FALLOCATE:
    case FUSE_COPY_FILE_RANGE:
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
    if (++*misses > MAX_MISSES && *misses % RETRY_EVERY != 0)
        return;
    for (uint64_t end = clock_us() + POLL_US; clock_us() < end; sched_yield()) {
        if (has_request(workers)) {
            *misses = (unsigned)excess(MIN(*misses, MAX_MISSES), 2);
            return;
        }
    }
}

static void mask_wake_signal(int how)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, WAKE_SIGNAL);
    pthread_sigmask(how, &signals, NULL);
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
    } else if (workers->count < MAX_WORKERS) {
        struct worker *worker = &workers->all[workers->count];

        *worker = (struct worker){.workers = workers, .listens = true};
        if (thread_start(&worker->thread, "mendfs", work, worker) == 0) {
            workers->count++;
            workers->listening++;
        }
    }
}

/* Sees to it that the next request does not wait long behind this one. */
static void stop_listening(struct worker *worker, bool brief)
{
    struct workers *workers = worker->workers;

    GUARD(&workers->lock);
    worker->listens = false;
    /* A signal that is already on its way must not interrupt the work. */
    if (workers->stopping)
        mask_wake_signal(SIG_BLOCK);
    if (--workers->listening > 0)
        return;
    if (!brief) {
        call_listener(workers);
        return;
    }
    workers->taken++;
    if (!workers->watched)
        sem_post(&workers->wake_watcher);
    workers->watched = true;
}

/* Returns whether this worker may poll. After a brief request it rests if another listens. */
static bool resume_listening(struct worker *worker, bool brief)
{
    struct workers *workers = worker->workers;

    GUARD(&workers->lock);
    worker->listens = true;
    if (!brief || workers->listening == 0) {
        workers->listening++;
        return brief && workers->may_poll;
    }
    workers->resting++;
    while (workers->calls == 0 && !workers->stopping)
        lock_wait(&workers->lock, &workers->call);
    workers->calls -= workers->calls > 0;
    workers->resting--;
    return false;
}

/* Only a fuseblk mount gets the first two. libfuse would let an umount go on at once. */
static void answer(struct workers *workers, struct fuse_buf *request)
{
    const struct fuse_in_header *header = request->mem;
    uint32_t opcode = raw_opcode(request);

    if (opcode == FUSE_SYNCFS) {
        raw_reply_synced(fuse_session_fd(workers->fuse), header->unique,
                         fs_sync(workers->adapter->fs));
    } else if (opcode == FUSE_DESTROY) {
        workers->adapter->destroy_request = header->unique;
        sem_post(workers->ended);
    } else {
        backport_process(workers->adapter, request);
        listings_follow_mends(workers->adapter->listings);
    }
}

static int answer_requests(struct worker *worker, struct fuse_buf *request)
{
    struct workers *workers = worker->workers;

    for (unsigned misses = 0; !workers->stopping;) {
        int rc = fuse_session_receive_buf(workers->fuse, request);

        if (rc == -EINTR)
            continue;
        /* An unmount looks like this to a worker that was just taking a request. */
        if (rc == -ECONNABORTED)
            return 0;
        if (rc <= 0)
            return rc;
        bool brief = is_brief(workers, request);
        stop_listening(worker, brief);
        answer(workers, request);
        if (resume_listening(worker, brief))
            poll_a_moment(workers, &misses);
    }
    return 0;
}

static void *work(void *argument)
{
    struct worker *worker = argument;
    struct fuse_buf request = {0};

    mask_wake_signal(SIG_UNBLOCK);
    int rc = answer_requests(worker, &request);
    free(request.mem);
    if (rc < 0)
        worker->workers->result = rc;
    sem_post(worker->workers->ended);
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

static struct timespec after_ms(uint64_t ms)
{
    uint64_t end_us = clock_us() + 1000 * ms;

    return (struct timespec){(time_t)(end_us / 1000000), (long)(end_us % 1000000 * 1000)};
}

static void *watch(void *argument)
{
    struct workers *workers = argument;

    for (uint64_t seen = 0; !workers->stopping;) {
        struct timespec deadline = after_ms(look(workers, &seen));

        (void)sem_clockwait(&workers->wake_watcher, CLOCK_MONOTONIC, &deadline);
    }
    return NULL;
}

static void on_wake_signal(int number)
{
    (void)number;
}

int workers_start(struct fuse_session *fuse, struct adapter *adapter, sem_t *ended,
                  struct workers **result)
{
    cpu_set_t processors;

    if (sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = on_wake_signal}, NULL) < 0)
        return -errno;

    struct workers *workers = NEW(struct workers);
    lock_init(&workers->lock, RANK_STATE);
    workers->fuse = fuse;
    workers->adapter = adapter;
    workers->ended = ended;
    workers->may_poll =
        sched_getaffinity(0, sizeof(processors), &processors) < 0 || CPU_COUNT(&processors) > 1;
    sem_init(&workers->wake_watcher, 0, 0);
    int rc = thread_start(&workers->watcher, "watcher", watch, workers);
    if (rc < 0)
        free(workers);
    else
        *result = workers;
    return rc;
}

/*
 * Cancelling the thread would load libgcc_s, which may be missing. The signal is sent again and
 * again, since one that comes just before the worker begins to wait has no effect.
 */
static void end_worker(struct worker *worker)
{
    while (pthread_tryjoin_np(worker->thread, NULL) == EBUSY) {
        lock_take(&worker->workers->lock);
        if (worker->listens)
            pthread_kill(worker->thread, WAKE_SIGNAL);
        lock_release(&worker->workers->lock);
        usleep(WAKE_AGAIN_MS * 1000);
    }
}

int workers_stop(struct workers *workers)
{
    lock_take(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->call);
    lock_release(&workers->lock);
    sem_post(&workers->wake_watcher);
    pthread_join(workers->watcher, NULL);
    for (unsigned i = 0; i < workers->count; i++)
        end_worker(&workers->all[i]);
    int rc = workers->result;
    sem_destroy(&workers->wake_watcher);
    free(workers);
    return rc;
}
