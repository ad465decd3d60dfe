/* NOLINTBEGIN(clang-analyzer-unix.Malloc): the analyzer cannot follow reference counts */
#include "disk/disk.h"

#include "disk/conduct.h"
#include "disk/sys.h"
#include "util/awake.h"
#include "util/log.h"

#include <stdio.h>

#define MAX_WORKERS 4
#define WORKER_IDLE_MS 30000
#define POLL_MS 100
#define AVOID_MS 20000
/* The largest drives are specified to be ready within this. */
#define SPIN_UP_MS 30000
#define ROOMY_BYTES (32 * MIB)

const char *const LABEL_NAMES[LABEL_COPIES] = {"label", "label.copy"};

struct disk *disk_new(const char *path, const struct pool_options *options)
{
    struct disk *disk = NEW(struct disk);

    disk->options = *options;
    disk->path = must_strdup(path);
    disk->since_ms = clock_ms();
    disk->references = 1;
    lock_init(&disk->lock, RANK_DISK);
    lock_init(&disk->label_lock, RANK_LABEL);
    room_init(&disk->room);
    TAILQ_INIT(&disk->queued);
    TAILQ_INIT(&disk->running);
    return disk;
}

static void disk_drop(struct disk *disk)
{
    if (--disk->references == 0) {
        free(disk->path);
        free(disk);
    }
}

void disk_trouble(struct disk *disk, char *text, size_t capacity)
{
    GUARD(&disk->lock);
    snprintf(text, capacity, "%s", disk->trouble);
}

void disk_set_sharers(struct disk *disk, struct disk *const sharers[], unsigned count)
{
    struct disk **list = count > 0 ? must_alloc(count * sizeof(void *)) : NULL;

    for (unsigned i = 0; i < count; i++) {
        list[i] = sharers[i];
        list[i]->references++;
    }
    lock_take(&disk->lock);
    struct disk **old = disk->sharers;
    unsigned old_count = disk->sharer_count;
    disk->sharers = list;
    disk->sharer_count = count;
    lock_release(&disk->lock);
    while (old_count > 0)
        disk_drop(old[--old_count]);
    free(old);
}

void disk_set_online(struct disk *disk, struct handle *root)
{
    GUARD(&disk->lock);
    assert(!disk->root);
    disk->root = root;
    disk->trouble[0] = '\0';
    disk->avoided_until_ms = 0;
    disk->since_ms = clock_ms();
    disk->arrivals++;
    disk->health = DISK_ONLINE;
}

static void complete(struct disk_op *op, int result)
{
    if (op_is_done(op))
        return;
    op->result = result;
    latch_set(&op->done);
}

static void fail_ops(struct op_list *ops)
{
    struct disk_op *op;

    TAILQ_FOREACH (op, ops, link)
        complete(op, -ENODEV);
}

/* Submits an operation that nobody will wait for. */
static void op_launch(struct disk_op *op, struct disk *disk)
{
    op_submit(op, disk);
    op_drop(op);
}

static int run_unlock(struct disk_op *op)
{
    int lock_fd = atomic_exchange(&op->root->lock_fd, -1);

    room_leave(&op->disk->room, op->root->fd);
    if (lock_fd >= 0)
        sys_close(lock_fd);
    return sys_lock(op->root->fd, SYS_UNLOCK);
}

void disk_set_offline(struct disk *disk, enum disk_health health, const char *trouble)
{
    lock_take(&disk->lock);
    struct handle *root = disk->root;
    disk->root = NULL;
    if (root)
        disk->since_ms = clock_ms();
    disk->health = health;
    snprintf(disk->trouble, sizeof(disk->trouble), "%s", trouble ? trouble : "");
    if (root && trouble && !disk->closing)
        announce(&disk->options.listener, EVENT_DISK_LOST, disk->path, "%s %s: %s", disk->path,
                 health == DISK_MISSING ? "is missing" : "has failed", trouble);
    /* Last, since their waiters take no lock, and must not find the disk still online. */
    if (root) {
        fail_ops(&disk->queued);
        fail_ops(&disk->running);
    }
    lock_release(&disk->lock);

    /* Others may hold the descriptor for a while yet, and the lock would bar its return. */
    if (root) {
        struct disk_op *op = op_new(sizeof(*op), OP_PROBE, run_unlock, NULL);
        op->root = root;
        op_launch(op, disk);
    }
}

bool disk_check_hung(struct disk *disk)
{
    lock_take(&disk->lock);
    uint64_t timeout_ms = disk->options.disk_timeout_ms;
    bool hung = conduct_has_op_older_than(disk, timeout_ms) &&
                !conduct_may_be_spinning_up(disk, SPIN_UP_MS + timeout_ms);
    if (hung && !disk->root) {
        fail_ops(&disk->queued);
        fail_ops(&disk->running);
    }
    lock_release(&disk->lock);
    if (hung)
        disk_set_offline(disk, DISK_FAILED, "no answer within disk_timeout");
    return hung;
}

/* Tells bad sectors, however many, from a disk that has died. It reads past the page cache. */
static bool can_read_a_label(struct disk_op *op)
{
    struct buffer *block = buffer_new(BLOCK_BYTES);
    int rc = -EIO;

    for (size_t i = 0; i < LABEL_COPIES && error_is_unreadable(rc); i++) {
        op_made_progress(op);
        int fd = sys_open(op->root->fd, LABEL_NAMES[i], O_RDONLY | O_DIRECT);

        rc = fd < 0 ? fd : sys_read(fd, block->data, BLOCK_BYTES, 0);
        if (fd >= 0)
            sys_close(fd);
    }
    buffer_drop(block);
    return !error_is_unreadable(rc);
}

static bool is_root_of_its_disk(const struct handle *root)
{
    GUARD(&root->disk->lock);
    return root == root->disk->root;
}

static bool is_current(struct disk_op *op)
{
    return is_root_of_its_disk(op->root);
}

/* Draws conclusions about the disk from an operation's error. */
static void judge(struct disk_op *op, int rc)
{
    struct disk *disk = op->disk;
    bool failed = false;

    if (rc >= 0 || op->kind == OP_PROBE || error_is_ours(rc))
        return;
    if (error_is_gone(rc) || rc == -ETAKEN) {
        if (is_current(op))
            disk_set_offline(disk, DISK_MISSING,
                             error_is_gone(rc) ? "the directory is gone" : TROUBLE_TAKEN);
    } else if (is_out_of_room(rc)) {
        if (!atomic_exchange(&disk->full, true))
            log_line(LOG_WARNING, "%s is full: %s", disk->path, strerrordesc_np(-rc));
    } else if (op->kind == OP_WRITE) {
        disk->write_errors++;
        failed = true;
    } else if (rc == -EBADMSG || rc == -ENODATA) {
        disk->checksum_errors++;
    } else if (error_is_unreadable(rc)) {
        if (!op->met_bad_place)
            conduct_note_bad_place(op, 0, 0);
        failed = !can_read_a_label(op);
    }
    if (failed && is_current(op))
        disk_set_offline(disk, DISK_FAILED, strerrordesc_np(-rc));
}

/* An operation's directory, and those of the online disks that share its filesystem. */
struct sharing {
    struct room_group group;
    struct disk *leader;
    struct handle *roots[MAX_DISKS];
};

static int run_again(void *context)
{
    struct disk_op *op = context;

    op_made_progress(op);
    op->is_retry = true;
    return op->run(op);
}

static void renew_deadline(void *op)
{
    op_made_progress(op);
}

static void share_with(struct sharing *sharing, struct handle *root)
{
    sharing->roots[sharing->group.count] = handle_hold(root);
    sharing->group.sites[sharing->group.count++] = (struct room_site){&root->disk->room, root->fd};
}

static void sharing_begin(struct sharing *sharing, struct disk_op *op)
{
    struct disk *sharers[MAX_DISKS];

    lock_take(&op->disk->lock);
    unsigned count = op->disk->sharer_count;
    for (unsigned i = 0; i < count; i++) {
        sharers[i] = op->disk->sharers[i];
        sharers[i]->references++;
    }
    lock_release(&op->disk->lock);
    sharing->leader = count > 0 ? sharers[0] : op->disk;
    sharing->leader->references++;
    sharing->group = (struct room_group){
        .leader = &sharing->leader->room, .made_progress = renew_deadline, .context = op};
    share_with(sharing, op->root);
    for (unsigned i = 0; i < count; i++) {
        lock_take(&sharers[i]->lock);
        if (sharers[i] != op->disk && sharers[i]->root)
            share_with(sharing, sharers[i]->root);
        lock_release(&sharers[i]->lock);
        disk_drop(sharers[i]);
    }
}

static void sharing_end(struct sharing *sharing)
{
    for (unsigned i = 0; i < sharing->group.count; i++) {
        /* Ballast taken just now would keep the filesystem of an offline disk busy. */
        if (!is_root_of_its_disk(sharing->roots[i]))
            room_leave(sharing->group.sites[i].room, sharing->group.sites[i].dir);
        handle_drop(sharing->roots[i]);
    }
    disk_drop(sharing->leader);
}

static int measure_room(struct disk_op *op)
{
    struct disk *disk = op->disk;
    int rc = room_measure(&disk->room, op->root->fd, op->measuring);

    if (rc > 0) {
        struct sharing sharing;

        sharing_begin(&sharing, op);
        rc = room_renew(&sharing.group);
        sharing_end(&sharing);
    }
    struct room_facts facts = room_read(&disk->room);
    uint64_t roomy = room_is_rationed(&facts) ? MIB : ROOMY_BYTES;
    if (rc == 0 && disk_free_bytes(disk) >= MIN(roomy, facts.reported.total_bytes / 8))
        disk->full = false;
    return rc;
}

static int retry_without_ballast(struct disk_op *op, int refusal)
{
    struct sharing sharing;

    sharing_begin(&sharing, op);
    int rc = room_retry(&sharing.group, refusal, run_again);
    sharing_end(&sharing);
    return rc;
}

static int perform(struct disk_op *op)
{
    uint64_t start_ms = op->active_ms;
    int rc = op->run(op);

    if (op->gave_way)
        return 0;
    if (rc == 0)
        conduct_note_success(op, start_ms);
    if (is_out_of_room(rc) && op->kind == OP_WRITE)
        rc = retry_without_ballast(op, rc);
    if (rc == 0 && op->measuring != MEASURE_NOT)
        rc = measure_room(op);
    judge(op, rc);
    return rc == -EDQUOT ? -ENOSPC : rc == -ETAKEN ? -ENODEV : rc;
}

/* Locked. NULL if none may run yet. One that has been given up on holds no lane. */
static struct disk_op *next_op(struct disk *disk)
{
    struct disk_op *op;
    uint64_t taken = 0;

    TAILQ_FOREACH (op, &disk->running, link) {
        if (disk->is_hdd && op->lane != LANE_NONE && !op_is_done(op))
            taken |= BIT(op->lane);
    }
    TAILQ_FOREACH (op, &disk->queued, link) {
        if (!(taken & BIT(op->lane)))
            break;
    }
    return op;
}

/* Runs a queued operation. The lock is held before and after, but not meanwhile. */
static void run_op(struct disk *disk, struct disk_op *op)
{
    bool wanted = !op_is_done(op) || op->kind == OP_PROBE;

    TAILQ_REMOVE(&disk->queued, op, link);
    disk->queue_length--;
    op_made_progress(op);
    TAILQ_INSERT_TAIL(&disk->running, op, link);
    lock_release(&disk->lock);
    /* In a stepped pool this is the caller's thread, standing in for the disk's. */
    struct held_locks callers = locks_suspend();
    int rc = wanted ? perform(op) : 0;
    locks_resume(&callers);
    lock_take(&disk->lock);
    TAILQ_REMOVE(&disk->running, op, link);
    if (op->gave_way) {
        op->gave_way = false;
        TAILQ_INSERT_TAIL(&disk->queued, op, link);
        disk->queue_length++;
        return;
    }
    complete(op, rc);
    lock_release(&disk->lock);
    op_drop(op);
    lock_take(&disk->lock);
}

static void *work(void *argument)
{
    struct disk *disk = argument;

    lock_take(&disk->lock);
    for (uint64_t busy_ms = clock_ms();;) {
        struct disk_op *op = next_op(disk);

        if (op) {
            run_op(disk, op);
            busy_ms = clock_ms();
            continue;
        }
        if (disk->closing || clock_ms() - busy_ms > WORKER_IDLE_MS)
            break;
        disk->idle_workers++;
        lock_wait_ms(&disk->lock, &disk->work, WORKER_IDLE_MS);
        disk->idle_workers--;
    }
    disk->workers--;
    pthread_cond_broadcast(&disk->work);
    lock_release(&disk->lock);
    disk_drop(disk);
    return NULL;
}

static void add_worker(struct disk *disk)
{
    pthread_t thread;

    disk->references++;
    if (thread_start(&thread, "mendfs-disk", work, disk) == 0) {
        pthread_detach(thread);
        disk->workers++;
    } else {
        disk->references--;
    }
}

void op_submit(struct disk_op *op, struct disk *disk)
{
    op->disk = disk;
    disk->references++;
    lock_take(&disk->lock);
    op->arrival = disk->arrivals;
    if (disk->root && !op->root)
        op->root = handle_hold(disk->root);
    if (op->root || op->kind == OP_PROBE) {
        op_hold(op);
        TAILQ_INSERT_TAIL(&disk->queued, op, link);
        disk->queue_length++;
        if (disk->queue_length > disk->idle_workers && disk->workers < MAX_WORKERS &&
            !disk->options.stepped)
            add_worker(disk);
        if (disk->workers == 0)
            run_op(disk, op);
    } else {
        complete(op, -ENODEV);
    }
    lock_release(&disk->lock);
    pthread_cond_signal(&disk->work);
}

void disk_close(struct disk *disk)
{
    disk_set_offline(disk, DISK_MISSING, NULL);
    disk_set_sharers(disk, NULL, 0);
    lock_take(&disk->lock);
    disk->closing = true;
    pthread_cond_broadcast(&disk->work);
    while (disk->workers > 0 && !conduct_has_op_older_than(disk, PATIENCE_MS))
        lock_wait_ms(&disk->lock, &disk->work, 50);
    lock_release(&disk->lock);
    disk_drop(disk);
}

void *op_new(size_t size, enum op_kind kind, int (*run)(struct disk_op *),
             void (*release)(struct disk_op *))
{
    struct disk_op *op = must_alloc(size);

    op->kind = kind;
    op->run = run;
    op->release = release;
    op->references = 1;
    return op;
}

static bool is_excused(struct disk *disk)
{
    GUARD(&disk->lock);
    return conduct_may_be_spinning_up(disk, SPIN_UP_MS);
}

static int wait_for(struct disk_op *op, bool briefly)
{
    struct disk *disk = op->disk;
    uint64_t start_ms = awake_ms();

    while (!op_is_done(op)) {
        uint64_t waited_ms = awake_ms() - start_ms;

        if (briefly && waited_ms >= PATIENCE_MS)
            disk->avoided_until_ms = clock_ms() + AVOID_MS;
        if (briefly && waited_ms >= POLL_MS && disk_is_avoided(disk))
            return -EAGAIN;
        if (latch_wait_ms(&op->done, POLL_MS))
            break;
        disk_check_hung(disk);
        /* To read around it would only wake the others, and take as long again. */
        if (briefly && !disk_is_avoided(disk) && is_excused(disk))
            start_ms = awake_ms();
    }
    return op->result;
}

int op_wait(struct disk_op *op)
{
    return wait_for(op, false);
}

int op_wait_briefly(struct disk_op *op)
{
    return wait_for(op, true);
}

bool op_is_done(struct disk_op *op)
{
    return latch_is_set(&op->done);
}

void op_hold(struct disk_op *op)
{
    op->references++;
}

void op_drop(struct disk_op *op)
{
    if (!op || --op->references > 0)
        return;
    if (op->release)
        op->release(op);
    handle_drop(op->root);
    if (op->disk)
        disk_drop(op->disk);
    free(op);
}

int op_finish(struct disk_op *op)
{
    int rc = op_wait(op);

    op_drop(op);
    return rc;
}

void op_made_progress(struct disk_op *op)
{
    op->active_ms = awake_ms();
}

void op_leave_lane(struct disk_op *op)
{
    if (op->lane == LANE_NONE || !op->disk->is_hdd)
        return;
    GUARD(&op->disk->lock);
    op->lane = LANE_NONE;
    pthread_cond_signal(&op->disk->work);
}

bool op_give_way(struct disk_op *op)
{
    const struct disk_op *other;

    GUARD(&op->disk->lock);
    if (op->lane == LANE_NONE || !op->disk->is_hdd || op->is_retry || op->disk->workers == 0)
        return false;
    TAILQ_FOREACH (other, &op->disk->queued, link)
        op->gave_way |= other->lane == op->lane;
    return op->gave_way;
}

struct handle *op_wrap_fd(struct disk_op *op, int fd)
{
    struct handle *handle = NEW(struct handle);

    *handle = (struct handle){op->disk, fd, op->name_hash, .lock_fd = -1, .references = 1};
    op->disk->references++;
    return handle;
}

struct handle *handle_hold(struct handle *handle)
{
    handle->references++;
    return handle;
}

struct close_op {
    struct disk_op op;
    int fd;
    int lock_fd;
    struct pins pins;
};

static int run_close(struct disk_op *op)
{
    const struct close_op *closing = (struct close_op *)op;

    if (closing->lock_fd >= 0)
        sys_close(closing->lock_fd);
    for (unsigned i = 0; i < closing->pins.count; i++)
        sys_close(closing->pins.fds[i]);
    sys_close(closing->fd);
    return 0;
}

void handle_drop(struct handle *handle)
{
    if (!handle || --handle->references > 0)
        return;
    struct close_op *closing = op_new(sizeof(*closing), OP_PROBE, run_close, NULL);
    closing->fd = handle->fd;
    closing->lock_fd = handle->lock_fd;
    closing->pins = handle->pins;
    op_launch(&closing->op, handle->disk);
    disk_drop(handle->disk);
    free(handle);
}

void handle_close(struct handle *handle)
{
    if (!handle)
        return;
    assert(handle->references == 1);
    sys_close(handle->fd);
    disk_drop(handle->disk);
    free(handle);
}
/* NOLINTEND(clang-analyzer-unix.Malloc) */
