/*
 * Terms:
 *   track   what passes under the head in one turn
 *   cached  of a write: answered, but still queued; of a read: within one of the last few
 *
 * The head keeps a clock of its own, which only the commands' arrivals tie to the real one. So an
 * arm that wakes late delays one answer, and does not make the disk slower.
 */
#include "drive.h"

#include <err.h>
#include <math.h>
#include <pthread.h>
#include <sys/queue.h>
#include <time.h>

/* In bytes and seconds. The rate is that of mid-platter, and the mean seek comes to 7.3 ms. */
#define RATE 200e6
#define TURN (60.0 / 7200)
#define TRACK (RATE * TURN)
#define SETTLE 0.4e-3
#define STROKE 13e-3
#define LOOK_AHEAD 2e6
#define WRITE_CACHE 64000000
#define PATIENCE 1.0

#define QUEUE_DEPTH 32
#define CACHED_READS 32

struct queued {
    struct command command; /* with no request once it is answered */
    double arrival;
    TAILQ_ENTRY(queued) link;
};

struct drive {
    uint64_t size;
    drive_answer answer;
    void *context;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t arrived;
    bool modelled;
    TAILQ_HEAD(, queued) queue; /* oldest first */
    uint64_t cached_bytes;
    struct command last_reads[CACHED_READS];
    unsigned read_count;
    struct {
        double offset, time; /* where and when the last transfer ended */
        bool reading;
    } head;
    struct drive_work work;
};

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void sleep_until(double seconds)
{
    struct timespec time = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};

    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
        continue;
}

static uint64_t end_of(const struct command *command)
{
    return command->offset + command->length;
}

/* The head */

struct approach {
    double start; /* when the first byte passes under the head; with look-ahead, maybe long ago */
    bool seeks;
};

static struct approach approach(const struct drive *drive, const struct queued *queued)
{
    double gap = (double)queued->command.offset - drive->head.offset;
    double begin = fmax(drive->head.time, queued->arrival);
    double passes = drive->head.time + gap / RATE;
    bool reads_on = drive->head.reading && queued->command.kind == COMMAND_READ;

    if (reads_on && gap >= 0 && gap <= LOOK_AHEAD &&
        gap < TRACK + (begin - drive->head.time) * RATE)
        return (struct approach){fmax(passes, begin - (LOOK_AHEAD - gap) / RATE), false};
    if (gap >= 0 && gap < TRACK && passes >= begin)
        return (struct approach){passes, false};
    double settled = begin + SETTLE + STROKE * sqrt(fabs(gap) / (double)drive->size);
    return (struct approach){passes + ceil((settled - passes) / TURN) * TURN, true};
}

static bool is_cached_read(const struct drive *drive, const struct command *command)
{
    for (size_t i = 0; i < CACHED_READS && command->kind == COMMAND_READ; i++) {
        const struct command *read = &drive->last_reads[i];

        if (read->offset <= command->offset && end_of(command) <= end_of(read))
            return true;
    }
    return false;
}

static void move_head(struct drive *drive, const struct queued *queued)
{
    const struct command *command = &queued->command;

    if (command->kind == COMMAND_FLUSH || is_cached_read(drive, command))
        return;
    if (command->kind == COMMAND_READ)
        drive->last_reads[drive->read_count++ % CACHED_READS] = *command;

    struct approach way = approach(drive, queued);
    double end = way.start + (double)command->length / RATE;
    drive->work.busy_seconds += way.seeks ? end - fmax(drive->head.time, queued->arrival)
                                          : ((double)end_of(command) - drive->head.offset) / RATE;
    drive->work.seeks += way.seeks;
    drive->head.offset = (double)end_of(command);
    drive->head.time = end;
    drive->head.reading = command->kind == COMMAND_READ;
}

/* The queue */

/* False at the end of the queue, and at a flush, which nothing overtakes. */
static bool is_transfer(const struct queued *queued)
{
    return queued && queued->command.kind != COMMAND_FLUSH;
}

/* The first of the commands that run on, without a gap, into this one. */
static struct queued *first_neighbour(struct drive *drive, struct queued *last)
{
    for (struct queued *each = TAILQ_FIRST(&drive->queue); is_transfer(each);
         each = TAILQ_NEXT(each, link)) {
        if (each->command.kind == last->command.kind &&
            end_of(&each->command) == last->command.offset)
            return first_neighbour(drive, each);
    }
    return last;
}

/* The nearest command, unless one needs no head or has waited too long. */
static struct queued *choose(struct drive *drive)
{
    struct queued *best = TAILQ_FIRST(&drive->queue);
    double overdue = now() - PATIENCE;
    unsigned unanswered = 0;

    for (struct queued *each = TAILQ_FIRST(&drive->queue); is_transfer(each);
         each = TAILQ_NEXT(each, link)) {
        bool waits = each->command.request != NULL;

        if (is_cached_read(drive, &each->command) || (waits && each->arrival < overdue))
            return each;
        if (approach(drive, each).start < approach(drive, best).start)
            best = each;
        if (waits && ++unanswered == QUEUE_DEPTH)
            break;
    }
    return approach(drive, best).seeks ? first_neighbour(drive, best) : best;
}

/* Answers the oldest writes that the cache has room for. */
static void cache_writes(struct drive *drive)
{
    struct queued *each;

    TAILQ_FOREACH (each, &drive->queue, link) {
        if (drive->cached_bytes >= WRITE_CACHE)
            break;
        if (each->command.kind == COMMAND_WRITE && each->command.request) {
            drive->answer(drive->context, &each->command);
            each->command.request = NULL;
            drive->cached_bytes += each->command.length;
        }
    }
}

/* Waits for a command and sends the head to it. `*end` is when it will be done. */
static struct queued *start_next(struct drive *drive, double *end)
{
    pthread_mutex_lock(&drive->lock);
    while (TAILQ_EMPTY(&drive->queue))
        pthread_cond_wait(&drive->arrived, &drive->lock);
    struct queued *next = choose(drive);
    TAILQ_REMOVE(&drive->queue, next, link);
    if (drive->modelled)
        move_head(drive, next);
    *end = drive->head.time;
    if (!next->command.request) {
        drive->cached_bytes -= next->command.length;
        cache_writes(drive);
    }
    pthread_mutex_unlock(&drive->lock);
    return next;
}

static void *work_arm(void *argument)
{
    struct drive *drive = argument;

    for (;;) {
        double end;
        struct queued *queued = start_next(drive, &end);

        sleep_until(end);
        if (queued->command.request)
            drive->answer(drive->context, &queued->command);
        free(queued);
    }
    return NULL;
}

struct drive *drive_new(uint64_t size, drive_answer answer, void *context)
{
    struct drive *drive = malloc(sizeof(*drive));
    pthread_t arm;

    if (!drive)
        err(1, "no memory for a drive");
    *drive = (struct drive){.size = size, .answer = answer, .context = context};
    pthread_mutex_init(&drive->lock, NULL);
    pthread_cond_init(&drive->arrived, NULL);
    TAILQ_INIT(&drive->queue);
    if (pthread_create(&arm, NULL, work_arm, drive) != 0)
        errx(1, "no thread for a drive");
    return drive;
}

static void enqueue(struct drive *drive, struct command command)
{
    struct queued *queued = malloc(sizeof(*queued));

    if (!queued)
        err(1, "no memory for a command");
    *queued = (struct queued){.command = command, .arrival = now()};
    TAILQ_INSERT_TAIL(&drive->queue, queued, link);
    cache_writes(drive);
    pthread_cond_signal(&drive->arrived);
}

void drive_submit(struct drive *drive, struct command command)
{
    pthread_mutex_lock(&drive->lock);
    if (drive->modelled)
        enqueue(drive, command);
    else
        drive->answer(drive->context, &command);
    pthread_mutex_unlock(&drive->lock);
}

void drive_switch(struct drive *drive, bool modelled)
{
    pthread_mutex_lock(&drive->lock);
    drive->modelled = modelled;
    pthread_mutex_unlock(&drive->lock);
}

struct drive_work drive_work(struct drive *drive)
{
    pthread_mutex_lock(&drive->lock);
    struct drive_work work = drive->work;
    pthread_mutex_unlock(&drive->lock);
    return work;
}
