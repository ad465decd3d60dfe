#include "fuse/sync_watch.h"

#include "fuse/loop.h"
#include "fuse/raw.h"
#include "util/log.h"
#include "util/memory.h"
#include "util/thread.h"

#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

struct sync_watch {
    int device; /* /dev/fuse */
    int root;   /* all that keeps the filesystem alive */
    int stop;   /* an eventfd */
    pthread_t thread;
    struct lock lock; /* held during a commit, and from the hold to the stop */
    int (*commit)(void *context);
    void *context;
};

static int run_commit(struct sync_watch *watch)
{
    GUARD(&watch->lock);
    return watch->commit ? watch->commit(watch->context) : 0;
}

static void answer(struct sync_watch *watch, const struct fuse_in_header *request)
{
    static const struct fuse_init_out TERMS = {
        .major = FUSE_KERNEL_VERSION,
        .minor = FUSE_KERNEL_MINOR_VERSION,
    };
    /* fuser and lsof look at every descriptor, and complain of one that gives an error. */
    static const struct fuse_attr_out ROOT = {.attr = {.ino = 1, .mode = S_IFDIR, .nlink = 2}};

    switch (request->opcode) {
    case FUSE_INIT:
        raw_reply(watch->device, request->unique, 0, &TERMS, sizeof(TERMS));
        break;
    case FUSE_GETATTR:
        raw_reply(watch->device, request->unique, 0, &ROOT, sizeof(ROOT));
        break;
    case FUSE_SYNCFS:
        raw_reply_synced(watch->device, request->unique, run_commit(watch));
        break;
    default:
        raw_reply(watch->device, request->unique, -ENOSYS, NULL, 0);
    }
}

static void *serve(void *argument)
{
    struct sync_watch *watch = argument;
    struct pollfd waits[] = {{watch->device, POLLIN, 0}, {watch->stop, POLLIN, 0}};
    union {
        struct fuse_in_header header;
        char bytes[FUSE_MIN_READ_BUFFER];
    } request;

    while (!waits[1].revents && !(waits[0].revents & POLLERR)) {
        if (poll(waits, COUNT_OF(waits), -1) > 0 &&
            read(watch->device, &request, sizeof(request)) > 0)
            answer(watch, &request.header);
    }
    return NULL;
}

static int mount_nowhere(int device, const char *source)
{
    char number[16];
    const char *const settings[][2] = {
        {"source", source}, {"fd", number},    {"rootmode", "40000"},
        {"user_id", "0"},   {"group_id", "0"},
    };
    int context = fsopen("fuseblk", FSOPEN_CLOEXEC);
    bool works = context >= 0;
    int root = -1;

    snprintf(number, sizeof(number), "%d", device);
    for (size_t i = 0; i < COUNT_OF(settings) && works; i++)
        works = fsconfig(context, FSCONFIG_SET_STRING, settings[i][0], settings[i][1], 0) == 0;
    if (works && fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) == 0)
        root = fsmount(context, FSMOUNT_CLOEXEC, 0);
    int rc = root < 0 ? -errno : root;
    if (context >= 0)
        close(context);
    return rc;
}

static int start_on(struct sync_watch *watch, const char *source)
{
    watch->stop = eventfd(0, EFD_CLOEXEC);
    if (watch->stop < 0)
        return -errno;
    watch->device = open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (watch->device < 0)
        return -errno;
    watch->root = mount_nowhere(watch->device, source);
    return watch->root < 0 ? watch->root : thread_start(&watch->thread, "sync", serve, watch);
}

/* The device goes first, or closing the root would wait for an answer. */
static void free_watch(struct sync_watch *watch)
{
    const int descriptors[] = {watch->device, watch->root, watch->stop};

    for (size_t i = 0; i < COUNT_OF(descriptors); i++) {
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    }
    free(watch);
}

int sync_watch_start(int (*commit)(void *context), void *context, struct sync_watch **result)
{
    char source[LOOP_PATH_BYTES];
    int loop = loop_borrow(source);

    if (loop < 0)
        return loop;
    struct sync_watch *watch = NEW(struct sync_watch);
    lock_init(&watch->lock, RANK_SYNC_WATCH);
    watch->commit = commit;
    watch->context = context;
    watch->device = watch->root = watch->stop = -1;
    int rc = start_on(watch, source);
    close(loop);
    if (rc < 0)
        free_watch(watch);
    else
        *result = watch;
    return rc;
}

void sync_watch_hold(struct sync_watch *watch)
{
    if (!watch)
        return;
    lock_take(&watch->lock);
    watch->commit = NULL;
}

void sync_watch_stop(struct sync_watch *watch)
{
    if (!watch)
        return;
    lock_release(&watch->lock);
    if (eventfd_write(watch->stop, 1) < 0) {
        log_line(LOG_ERR, "cannot stop watching for sync: %s", strerror(errno));
        return;
    }
    pthread_join(watch->thread, NULL);
    free_watch(watch);
}
