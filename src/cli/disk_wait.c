#include "cli/disk_wait.h"

#include "admin/status.h"
#include "cli/command.h"
#include "control/paths.h"
#include "disk/wake.h"
#include "util/thread.h"

#include <poll.h>

#define LEAST_PAUSE_MS 250

/* Whether an opening that failed in this way could succeed with more disks. */
static bool may_pass(int error)
{
    return error != -EBUSY && error != -EXDEV && error != -ENOTUNIQ && error != -EPROTONOSUPPORT;
}

static bool find_absent_disk(struct pool *pool, struct reason *what)
{
    struct pool_status status;
    size_t absent = 0;
    size_t first = 0;

    if (pool_status(pool, &status) < 0)
        return false;
    for (size_t i = 0; i < status.disk_count; i++) {
        enum disk_status_state state = status.disks[i].state;

        if ((state == DISK_STATUS_MISSING || state == DISK_STATUS_FAILED) && absent++ == 0)
            first = i;
    }
    if (absent == 1)
        reason_set(what, "%s", status.disks[first].path);
    else if (absent > 1)
        reason_set(what, "%s and %zu more", status.disks[first].path, absent - 1);
    pool_status_free(&status);
    return absent > 0;
}

/* Only an opening finds the members that were not named, and it gives up on a disk that hangs. */
static bool lacks_disks(const struct dir_list *dirs, struct pool_options options,
                        struct reason *what)
{
    struct reason ignored;
    struct pool *pool;

    options.read_only = true;
    options.salvage = false;
    reason_set(what, "the pool's disks");
    silence_pool();
    int rc = pool_open(dirs->paths, dirs->count, &options, &pool, &ignored);
    bool lacks = rc < 0 ? may_pass(rc) : find_absent_disk(pool, what);

    if (rc == 0)
        (void)pool_close(pool);
    log_set_threshold(LOG_INFO);
    return lacks;
}

/* Even to find out whether the colons are part of one name may take a spin-up. */
static void wake_named(const char *dirs)
{
    const char *paths[MAX_DISKS];
    char *copy = must_strdup(dirs);
    size_t count = 0;
    char *rest;

    for (char *path = strtok_r(copy, ":", &rest); path && count < MAX_DISKS;
         path = strtok_r(NULL, ":", &rest))
        paths[count++] = path;
    if (count > 1)
        wake_directories(paths, count);
    free(copy);
}

bool await_disks(const char *dirs, const struct mount_options *options, int caller)
{
    uint64_t deadline = clock_ms() + options->disk_wait_ms;
    struct pollfd hangup = {.fd = caller};
    bool announced = false;
    struct dir_list list;
    struct reason what;

    wake_named(dirs);
    if (options->disk_wait_ms == 0 || dir_list_split(dirs, &list, &what) < 0)
        return true;
    for (uint64_t began = clock_ms(); !hangup.revents && lacks_disks(&list, options->pool, &what);
         began = clock_ms()) {
        uint64_t now = clock_ms();

        if (now >= deadline) {
            log_line(LOG_WARNING, "gave up waiting for %s", what.text);
            break;
        }
        if (!announced)
            log_line(LOG_INFO, "waiting up to %g s for %s", options->disk_wait_ms / 1000.0,
                     what.text);
        announced = true;
        /* A large pool is slow to open, and must leave the disks time for the rest of the boot. */
        uint64_t pause = MIN(MAX(now - began, LEAST_PAUSE_MS), deadline - now);
        if (poll(&hangup, 1, (int)MIN(pause, INT_MAX)) < 0 && errno != EINTR)
            break;
    }
    dir_list_free(&list);
    return !hangup.revents;
}
