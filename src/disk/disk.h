/*
 * One backing directory: its health, its counters, and a queue of operations with threads of its
 * own, so that a disk that hangs holds up nobody beyond the deadline.
 *
 * An operation may outlive its caller, and even the pool. So it owns, or holds a reference to,
 * everything it touches, and a caller must not look at the results of one that failed.
 *
 * Nothing tells us whether a hard disk is turning, so one that is idle may be *asleep*. What it is
 * then asked has the time of a spin-up added to its deadline, and is not held against it.
 */
#ifndef MENDFS_DISK_DISK_H
#define MENDFS_DISK_DISK_H

#include "disk/options.h"
#include "disk/room.h"
#include "disk/sectors.h"
#include "disk/timing.h"
#include "util/memory.h"
#include "util/thread.h"

#include <sys/queue.h>

#define DISK_PATH_MAX 1024
#define LABEL_COPIES 2

extern const char *const LABEL_NAMES[LABEL_COPIES];

/* From an operation: the label is not the one that we left there. */
#define ETAKEN EOWNERDEAD
#define TROUBLE_TAKEN "another mendfs has written to it"

enum disk_health {
    DISK_MISSING,
    DISK_FAILED,
    DISK_ONLINE,
};

/* Descriptors that keep names in the kernel's cache, so that looking at them wakes no disk. */
struct pins {
    unsigned count;
    int fds[LABEL_COPIES + 1];
};

/* A counted descriptor. It is closed on the disk's own thread, as closing can hang too. */
struct handle {
    struct disk *disk;
    int fd;
    uint64_t name_hash;
    atomic_int lock_fd; /* of a backing directory: its locked lock file; else -1 */
    struct pins pins;   /* likewise */
    atomic_uint references;
};

enum op_kind {
    OP_READ,  /* an error fails the disk only if its labels cannot be read either */
    OP_WRITE, /* any error but a full disk fails the disk; after that one it is run again */
    OP_PROBE, /* runs whatever the disk's health, and its result is the caller's to judge */
};

/*
 * A hard disk runs the operations of a lane one at a time and in order, since side by side they
 * would have it seek between them. Those of no lane are short, and wait for neither.
 */
enum lane {
    LANE_NONE,
    LANE_READ_AHEAD,
    LANE_CHUNKS,
};

/* The first member of a larger structure that holds the arguments and results. */
struct disk_op {
    int (*run)(struct disk_op *op);
    void (*release)(struct disk_op *op); /* may be NULL */
    enum op_kind kind;
    enum lane lane;
    bool may_be_cached;       /* its reads do not show that the disk is awake */
    enum measuring measuring; /* of the disk's room, once it has succeeded */
    uint64_t name_hash;       /* of the file that it works on, or 0 */
    struct disk *disk;
    struct handle *root; /* the directory, if the disk was online at submission */
    unsigned arrival;    /* the disk's count of arrivals then */
    _Atomic uint64_t bytes_read;

    /* Private to disk.c, conduct.c and transfer.c. */
    TAILQ_ENTRY(disk_op) link;
    atomic_uint references;
    _Atomic uint64_t active_ms;
    uint64_t bytes_written;
    bool met_bad_place;
    bool gave_way;
    bool is_retry;
    struct latch done;
    int result;
};

TAILQ_HEAD(op_list, disk_op);

struct disk {
    uint32_t id;
    uint64_t pool_seed;
    struct pool_options options;
    /* Two members swap paths if they are found in each other's place. Operations take a copy. */
    _Atomic(char *) path;

    _Atomic(enum disk_health) health;
    atomic_uint arrivals;      /* times it has come online: anything opened before is stale */
    _Atomic uint64_t since_ms; /* when its health last changed */
    _Atomic uint64_t avoided_until_ms;
    _Atomic uint64_t idle_from_ms; /* by awake_ms: when it will be idle, unless it works again */
    atomic_bool is_being_woken;
    atomic_bool slow; /* far slower than its peers */
    atomic_bool full; /* a write found no room, and there has been little since */
    struct room room;

    /* As in struct sys_filesystem, when it was last online. */
    _Atomic uint64_t filesystem;
    _Atomic uint64_t device;
    _Atomic uint64_t spindle;
    atomic_bool is_remote;
    atomic_bool is_hdd;               /* it is treated as a hard disk */
    atomic_bool meta_only;            /* as the label says */
    unsigned compared_arrival;        /* the arrival in which `device` was last put to the test */
    atomic_uint generation;           /* in its label, as we found or wrote it */
    _Atomic uint64_t arrival_version; /* of the label that it had when it came online */
    uint64_t disowned_version; /* of a foreign label on it, which a quorum has since outvoted */

    _Atomic uint64_t bytes_read;
    _Atomic uint64_t bytes_written;
    _Atomic uint64_t read_errors;
    _Atomic uint64_t write_errors;
    _Atomic uint64_t checksum_errors;

    /* What is known of the chunk files on it. */
    atomic_bool refilling;      /* lost chunks are being put back, so a gap is no news */
    atomic_bool is_unproved;    /* some may be those of a copy of the pool, under our names */
    atomic_uint listed_arrival; /* the arrival in which they were last compared with the database */
    _Atomic uint64_t stray_bytes;
    _Atomic uint64_t oldest_stray; /* in seconds since 1970, or 0 if there are none */

    struct lock label_lock;          /* lets one operation at a time write the label */
    _Atomic uint64_t label_ticket;   /* numbers the labels submitted... */
    uint64_t label_written;          /* ...so that none lands on top of a later one */
    _Atomic uint64_t durable_folder; /* a hash of the last folder known to be durable */

    /* Private to disk.c, conduct.c and transfer.c, under `lock`. */
    struct lock lock;
    pthread_cond_t work;
    struct op_list queued;
    struct op_list running;
    struct handle *root;
    char trouble[96];
    unsigned workers;
    unsigned idle_workers;
    unsigned queue_length;
    struct bad_places bad_places;
    struct disk **sharers; /* each held */
    unsigned sharer_count;
    struct timing timings[OP_PROBE]; /* by kind */
    bool closing;
    atomic_uint references;
};

/* The disk starts out missing. */
struct disk *disk_new(const char *path, const struct pool_options *options) NEVER_NULL;
/* Lets queued work finish, unless it hangs, and gives the disk up. */
void disk_close(struct disk *disk);

/* Takes over the caller's reference to `root`, an open and locked directory. */
void disk_set_online(struct disk *disk, struct handle *root);
/* Fails all that is queued or running. The loss of an online disk is logged and announced. */
void disk_set_offline(struct disk *disk, enum disk_health health, const char *trouble);
void disk_trouble(struct disk *disk, char *text, size_t capacity);
/* Fails the disk if an operation has passed the deadline. Returns whether one has. */
bool disk_check_hung(struct disk *disk);

static inline bool disk_is_online(const struct disk *disk)
{
    return disk && disk->health == DISK_ONLINE;
}

static inline bool disk_is_listed(const struct disk *disk)
{
    return disk->listed_arrival == disk->arrivals;
}

/* Has its files compared with the database again. Arrivals count from 1. */
static inline void disk_forget_listing(struct disk *disk)
{
    disk->listed_arrival = 0;
}

/* It kept someone waiting lately, so the others should be tried first. */
static inline bool disk_is_avoided(const struct disk *disk)
{
    uint64_t until_ms = disk->avoided_until_ms;

    return until_ms > 0 && until_ms > clock_ms();
}

/* Whether it has done no work for `extra_ms` beyond the option. A stepped one has no clock. */
bool disk_is_idle(const struct disk *disk, uint64_t extra_ms);

static inline bool disk_may_be_asleep(const struct disk *disk)
{
    return disk->is_hdd && disk_is_idle(disk, 0);
}

/* Returns whether that is a change. */
bool disk_set_slow(struct disk *disk, bool slow);
struct timing disk_timing(struct disk *disk, enum op_kind kind);
/* Has the places that stalled it tried again. */
void disk_forget_stalls(struct disk *disk);
/* Names the disks on its filesystem, itself among them, in the same order for each of them. */
void disk_set_sharers(struct disk *disk, struct disk *const sharers[], unsigned count);

/* As if it had its filesystem to itself. */
static inline uint64_t disk_free_bytes(struct disk *disk)
{
    struct room_facts facts = room_read(&disk->room);

    return room_free_files(&facts) > 0 ? room_free_bytes(&facts) : 0;
}

/* Returns a zeroed structure of `size` bytes that begins with a disk_op. */
void *op_new(size_t size, enum op_kind kind, int (*run)(struct disk_op *),
             void (*release)(struct disk_op *)) NEVER_NULL;
void op_submit(struct disk_op *op, struct disk *disk);
/*
 * For a short read from flash, where waking a thread would take as long as the read. If the disk is
 * beyond doubt and answers at once, and `check` returns 0, the operation is done without having
 * been submitted. Returns whether it is. Judging a failure is left to the disk's threads.
 */
bool op_read_at_once(struct disk_op *op, const struct handle *file, void *data, size_t length,
                     uint64_t offset, int (*check)(struct disk_op *op));
/* The result, or -ENODEV if the disk is or goes offline. Any number of threads may wait. */
int op_wait(struct disk_op *op);
/* The same, but if the disk keeps us waiting, has it avoided and returns -EAGAIN. */
int op_wait_briefly(struct disk_op *op);
bool op_is_done(struct disk_op *op);
void op_hold(struct disk_op *op);
/* Accepts NULL. An operation still runs after its caller has dropped it. */
void op_drop(struct disk_op *op);
/* Waits and drops. */
int op_finish(struct disk_op *op);

/* For use inside `run`. Transfers are counted, and progress renews the deadline. */
int op_read(struct disk_op *op, int fd, void *data, size_t length, uint64_t offset);
int op_write(struct disk_op *op, int fd, const void *data, size_t length, uint64_t offset);
void op_made_progress(struct disk_op *op);
/* Lets the next of its lane begin, once this one has no more use for the disk's arm. */
void op_leave_lane(struct disk_op *op);
/*
 * If others wait in its lane, returns true; `run` must then return 0, and is called again after
 * them.
 */
bool op_give_way(struct disk_op *op);
struct handle *op_wrap_fd(struct disk_op *op, int fd) NEVER_NULL;

struct handle *handle_hold(struct handle *handle) NEVER_NULL;
/* Accepts NULL. */
void handle_drop(struct handle *handle);
/* For use inside `run`, on a file that nobody else holds: closes it now. Accepts NULL. */
void handle_close(struct handle *handle);

#endif
