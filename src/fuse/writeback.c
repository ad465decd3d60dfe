/*
 * A thread opens each file through the mount and calls fsync, as any program might. syncfs would
 * not wait for the pages, and a notice to drop them would empty the cache as well.
 *
 * That thread waits for the daemon's own workers, where no signal reaches it. So it has a table of
 * descriptors to itself: if the daemon is killed, /dev/fuse still closes, which ends the wait. It
 * follows that the thread cannot log.
 */
#include "fuse/writeback.h"

#include "control/client.h"
#include "util/memory.h"
#include "util/thread.h"

#include <fcntl.h>
#include <sched.h>
#include <unistd.h>

/* Longer than a hung disk takes to be failed, unless disk_timeout was raised. */
#define FILE_LIMIT_MS 45000

struct writeback {
    const char *mountpoint;
    const char *device;
    pthread_t thread;
    _Atomic pid_t thread_id;
    _Atomic uint64_t target;

    struct lock turn; /* held by the one caller of writeback_run that is being served */
    struct lock lock; /* for the rest */
    pthread_cond_t changed;
    struct writeback_file *files; /* NULL when the thread is idle */
    size_t count;
    uint64_t deadline_ms;
    int result;
    size_t unreached; /* files that could not be opened */
    bool stopping;
};

/* Our own mount point comes first, since another mount may show only a part of the tree. */
static bool find_path(const struct writeback *writeback, pid_t opener, char *path, size_t size)
{
    struct mount_entry mount;
    char root[32] = "";

    if (!mount_table_find_resolved(writeback->mountpoint, &mount) ||
        strcmp(mount.device, writeback->device) != 0) {
        if (!mount_table_find_device(opener, writeback->device, &mount))
            return false;
        if (opener)
            snprintf(root, sizeof(root), "/proc/%d/root", opener);
    }
    snprintf(path, size, "%s%s/" CONTROL_DIR_NAME "/" WRITEBACK_NAME, root, mount.mountpoint);
    return true;
}

static int open_file(struct writeback *writeback, const struct writeback_file *file)
{
    char path[PATH_MAX + 64];

    if (!find_path(writeback, file->opener, path, sizeof(path)))
        return -1;
    writeback->target = file->ino;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    writeback->target = 0;
    /* This fails, and the kernel forgets the name, which would keep a deleted file alive. */
    (void)access(path, F_OK);
    return fd;
}

/* Locked, but not while it waits. */
static void write_file(struct writeback *writeback, const struct writeback_file *file)
{
    int rc = 0;

    writeback->deadline_ms = clock_ms() + FILE_LIMIT_MS;
    lock_release(&writeback->lock);
    int fd = open_file(writeback, file);
    if (fd >= 0) {
        rc = fsync(fd) < 0 ? -errno : 0;
        close(fd);
    }
    lock_take(&writeback->lock);
    writeback->unreached += fd < 0;
    if (rc < 0)
        writeback->result = rc;
}

/* Locked. */
static void write_files(struct writeback *writeback)
{
    for (size_t i = 0; i < writeback->count && !writeback->stopping; i++) {
        if (i == 0 || writeback->files[i].ino != writeback->files[i - 1].ino)
            write_file(writeback, &writeback->files[i]);
    }
}

/* Linux has the first way from 5.9. */
static int leave_descriptors(void)
{
    if (close_range(0, ~0U, CLOSE_RANGE_UNSHARE) == 0)
        return 0;
    if (unshare(CLONE_FILES) < 0)
        return -errno;
    closefrom(0);
    return 0;
}

static void *run(void *argument)
{
    struct writeback *writeback = argument;
    int apart = leave_descriptors();

    writeback->thread_id = gettid();
    GUARD(&writeback->lock);
    while (!writeback->stopping) {
        if (!writeback->files) {
            lock_wait(&writeback->lock, &writeback->changed);
            continue;
        }
        writeback->result = apart;
        writeback->unreached = 0;
        if (apart == 0)
            write_files(writeback);
        free(writeback->files);
        writeback->files = NULL;
        pthread_cond_broadcast(&writeback->changed);
    }
    return NULL;
}

int writeback_start(const char *mountpoint, const char *device, struct writeback **result)
{
    struct writeback *writeback = NEW(struct writeback);

    lock_init(&writeback->turn, RANK_WRITEBACK);
    lock_init(&writeback->lock, RANK_STATE);
    writeback->mountpoint = mountpoint;
    writeback->device = device;
    int rc = thread_start(&writeback->thread, "writeback", run, writeback);
    if (rc < 0)
        free(writeback);
    else
        *result = writeback;
    return rc;
}

void writeback_stop(struct writeback *writeback)
{
    if (!writeback)
        return;
    lock_take(&writeback->lock);
    writeback->stopping = true;
    pthread_cond_broadcast(&writeback->changed);
    lock_release(&writeback->lock);
    pthread_join(writeback->thread, NULL);
    free(writeback->files);
    free(writeback);
}

/* Locked. Returns false if the thread is stuck. */
static bool await_idle(struct writeback *writeback)
{
    while (writeback->files) {
        uint64_t left_ms = excess(writeback->deadline_ms, clock_ms());

        if (left_ms == 0)
            return false;
        lock_wait_ms(&writeback->lock, &writeback->changed, left_ms);
    }
    return true;
}

static int hand_over(struct writeback *writeback, struct writeback_file *files, size_t count)
{
    GUARD(&writeback->lock);
    if (!await_idle(writeback)) {
        free(files);
        return -ETIMEDOUT;
    }
    writeback->files = files;
    writeback->count = count;
    writeback->deadline_ms = clock_ms() + FILE_LIMIT_MS;
    pthread_cond_broadcast(&writeback->changed);
    if (!await_idle(writeback))
        return -ETIMEDOUT;
    /* This is no failure, since few files that are open are mapped. */
    if (writeback->unreached > 0)
        log_line(LOG_WARNING, "cannot reach %zu of the open files to save any mapped pages",
                 writeback->unreached);
    return writeback->result;
}

static int compare_inodes(const void *one, const void *other)
{
    const struct writeback_file *first = one;
    const struct writeback_file *second = other;

    return (first->ino > second->ino) - (first->ino < second->ino);
}

int writeback_run(struct writeback *writeback, struct writeback_file *files, size_t count)
{
    qsort(files, count, sizeof(*files), compare_inodes);
    GUARD(&writeback->turn);
    return hand_over(writeback, files, count);
}

bool writeback_is_caller(const struct writeback *writeback, pid_t caller)
{
    return caller != 0 && caller == writeback->thread_id;
}

uint64_t writeback_target(const struct writeback *writeback, pid_t caller)
{
    return writeback_is_caller(writeback, caller) ? writeback->target : 0;
}
