#include "fuse/session.h"

#include "control/exit_status.h"
#include "control/hooks.h"
#include "control/report.h"
#include "fuse/connection.h"
#include "fuse/sync_watch.h"
#include "fuse/workers.h"

#include <signal.h>
#include <unistd.h>

struct session {
    char mountpoint[PATH_MAX];
    struct adapter adapter;
    struct hooks *hooks;
    struct connection connection;
    struct sync_watch *sync_watch; /* or NULL */
    int exit_status;
};

/* Posted by the workers at an unmount, and by a signal to stop. */
static sem_t ending;
static volatile sig_atomic_t signalled;

static int check_mountpoint(const char *given, char resolved[PATH_MAX], struct reason *why)
{
    struct mount_entry mount;
    struct stat status;
    int rc = path_locate(given, resolved, why);

    if (rc < 0)
        return rc;
    if (mount_table_find_resolved(resolved, &mount))
        return fail(why, -EBUSY,
                    "a pool is already mounted on %s; run 'mendfs unmount' on it first", resolved);
    if (stat(resolved, &status) < 0)
        rc = -errno;
    else if (!S_ISDIR(status.st_mode))
        rc = -ENOTDIR;
    if (rc < 0)
        return fail(why, rc, "cannot mount on %s: %s; the mount point must be a directory", given,
                    strerror(-rc));
    return 0;
}

static int open_pool(struct session *session, const char *dirs, const struct mount_options *options,
                     struct reason *why)
{
    struct pool_options pool_options = options->pool;
    struct mount_entry elsewhere;
    struct pool *pool;

    if (options->on_event[0]) {
        session->hooks = hooks_new(options->on_event, session->mountpoint);
        pool_options.listener.hear = hooks_post;
        pool_options.listener.context = session->hooks;
    }
    int rc = client_open_pool(dirs, pool_options, &pool, &elsewhere, why);
    if (rc < 0)
        return rc;
    session->adapter.mountpoint = session->mountpoint;
    session->adapter.max_read = options->max_read;
    rc = adapter_attach(&session->adapter, pool);
    if (rc < 0)
        return fail(why, rc, "cannot read the root directory: %s; run 'mendfs fsck'",
                    strerror(-rc));
    return path_check_outside(pool, session->mountpoint, "mount point", why);
}

static void on_stop_signal(int number)
{
    int error = errno;

    (void)number;
    signalled = true;
    sem_post(&ending);
    errno = error;
}

/*
 * libfuse's handlers would end the serving at once, and mapped pages are still to be written. These
 * stay to the end, so that no second SIGTERM cuts in. A signal that is ignored, as by nohup, stays
 * so.
 */
static int catch_signals(struct reason *why)
{
    static const int STOPS[] = {SIGHUP, SIGINT, SIGTERM};
    const struct sigaction stop = {.sa_handler = on_stop_signal, .sa_flags = SA_RESTART};
    bool works = sem_init(&ending, 0, 0) == 0 && signal(SIGPIPE, SIG_IGN) != SIG_ERR;

    for (size_t i = 0; i < COUNT_OF(STOPS) && works; i++) {
        struct sigaction before;

        works = sigaction(STOPS[i], NULL, &before) == 0 &&
                (before.sa_handler == SIG_IGN || sigaction(STOPS[i], &stop, NULL) == 0);
    }
    return works ? 0 : fail(why, -EIO, "cannot catch signals: %s", strerror(errno));
}

static int commit_for_sync(void *context)
{
    struct adapter *adapter = context;
    int written = adapter_write_back(adapter);
    int rc = fs_sync(adapter->fs);

    return rc < 0 ? rc : written;
}

/* Only root can, and a fuseblk mount hears of a sync by itself. */
static void watch_for_sync(struct session *session)
{
    if (geteuid() != 0 || session->connection.on_loop ||
        session->adapter.kernel_protocol < SYNC_WATCH_PROTOCOL)
        return;
    int rc = sync_watch_start(commit_for_sync, &session->adapter, &session->sync_watch);
    if (rc < 0)
        log_line(LOG_INFO, "cannot set up a loop device (%s), so a plain 'sync' will not commit",
                 strerror(-rc));
}

/* Sets up what needs the mount's line in the kernel's table. */
static int follow_mount(struct session *session, struct reason *why)
{
    struct adapter *adapter = &session->adapter;
    const char *device = session->connection.mount.device;

    adapter->sync_flags = sync_flags_new(device);
    int rc = writeback_start(session->mountpoint, device, &adapter->writeback);
    return rc < 0 ? fail(why, rc, "cannot start: %s", strerror(-rc)) : 0;
}

static int tell_of_mount(struct session *session, struct reason *why)
{
    struct pool_status status;
    int rc = pool_status(session->adapter.pool, &status);

    if (rc == 0) {
        why->text[0] = '\0';
        if (status.state != POOL_HEALTHY)
            reason_set(why, "the pool is %s: %s", POOL_STATE_NAMES[status.state],
                       *status.advice ? status.advice : "mendfs status shows how far it has come");
        log_line(LOG_INFO, "mounted pool %s on %s", status.id, session->mountpoint);
        if (session->hooks)
            rc = hooks_start(session->hooks, status.id);
        pool_status_free(&status);
    }
    return rc < 0 ? fail(why, rc, "cannot start: %s", strerror(-rc)) : 0;
}

/* Commits before it unmounts. */
static int session_end(struct session *session)
{
    int rc = 0;

    if (session->adapter.pool) {
        adapter_detach(&session->adapter);
        rc = pool_close(session->adapter.pool);
    }
    exit_status_set(session->exit_status, rc);
    sync_watch_stop(session->sync_watch);
    connection_close(&session->connection, session->adapter.destroy_request);
    hooks_free(session->hooks);
    writeback_stop(session->adapter.writeback);
    sync_flags_free(session->adapter.sync_flags);
    if (session->exit_status >= 0)
        close(session->exit_status);
    free(session);
    return rc;
}

int session_start(const char *dirs, const char *mountpoint, const struct mount_options *options,
                  struct session **result, struct reason *why)
{
    struct session *session = NEW(struct session);

    session->exit_status = exit_status_create();
    int rc = check_mountpoint(mountpoint, session->mountpoint, why);
    /* This comes before the pool is opened, so that a mistyped option changes nothing. */
    if (rc == 0)
        rc = connection_prepare(&session->connection, dirs, options, &session->adapter, why);
    if (rc == 0)
        rc = open_pool(session, dirs, options, why);
    if (rc == 0)
        rc = catch_signals(why);
    if (rc == 0)
        rc = connection_mount(&session->connection, &session->adapter, session->mountpoint, why);
    if (rc == 0)
        rc = follow_mount(session, why);
    if (rc == 0)
        rc = tell_of_mount(session, why);
    if (rc < 0) {
        session_end(session);
        return rc;
    }
    if (!options->pool.read_only)
        watch_for_sync(session);
    *result = session;
    return 0;
}

static bool ends_within_a_second(void)
{
    struct timespec deadline;

    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec++;
    return sem_clockwait(&ending, CLOCK_MONOTONIC, &deadline) == 0;
}

/* After a signal the mount is still there, and programs may have mappings of its files. */
static int await_end(struct session *session)
{
    /* A job may mend the metadata while the kernel answers everything from its cache. */
    while (!ends_within_a_second())
        listings_follow_mends(session->adapter.listings);
    exit_status_set(session->exit_status, DAEMON_CLOSING);
    int rc = signalled ? adapter_write_back(&session->adapter) : 0;
    if (rc < 0)
        log_line(LOG_ERR, "cannot save the pages of a mapped file: %s", strerror(-rc));
    return rc;
}

int session_serve(struct session *session)
{
    struct workers *workers = NULL;
    int written = 0;
    int served = workers_start(session->connection.fuse, &session->adapter, &ending, &workers);

    if (served == 0)
        written = await_end(session);
    /* A sync that comes now waits for the last commit. */
    sync_watch_hold(session->sync_watch);
    if (served == 0)
        served = workers_stop(workers);
    if (served < 0)
        log_line(LOG_ERR, "cannot serve %s: %s", session->mountpoint, strerror(-served));
    else
        log_line(LOG_INFO, "unmounting %s", session->mountpoint);
    int closed = session_end(session);
    if (served < 0)
        return served;
    return closed < 0 ? closed : written;
}
