#include "fuse/session.h"

#include "fuse/adapter.h"
#include "fuse/client.h"
#include "fuse/events.h"
#include "fuse/farewell.h"
#include "fuse/report.h"
#include "fuse/workers.h"

#include <signal.h>
#include <unistd.h>

#define READ_AHEAD_KIB 2048

struct session {
    char mountpoint[PATH_MAX];
    struct adapter adapter;
    struct events *events;
    struct fuse_session *fuse;
    struct mount_entry mount;
    bool mounted;
    int farewell;
};

/* Posted by the workers at an unmount, and by a signal to stop. */
static sem_t ending;
static volatile sig_atomic_t signalled;

/* While starting, libfuse's complaints are gathered here, as the reason for the failure. */
static struct reason *fuse_complaint;

static void log_from_fuse(enum fuse_log_level level, const char *format, va_list args)
{
    bool gathering = fuse_complaint && level <= FUSE_LOG_ERR;
    struct reason own = {""};
    char *text = gathering ? fuse_complaint->text : own.text;
    size_t used = strlen(text);

    /* One line may come in several calls. */
    vsnprintf(text + used, sizeof(own.text) - used, format, args);
    text[strcspn(text, "\n")] = '\0';
    if (!gathering)
        log_line(MIN((int)level, LOG_INFO), "%s", text);
}

static int check_mountpoint(const char *given, char resolved[PATH_MAX], struct reason *why)
{
    struct mount_entry mount;
    struct stat status;
    int rc = path_locate(given, resolved, why);

    if (rc < 0)
        return rc;
    if (client_find_resolved_mount(resolved, &mount))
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

/* `mount -a` knows a mounted filesystem by its source, so one from fstab is kept as it is. */
static int add_source(char **list, const char *dirs)
{
    char resolved[PATH_MAX];
    char *option;

    if (dirs[0] != '/' && realpath(dirs, resolved))
        dirs = resolved;
    if (asprintf(&option, "fsname=%.*s", PATH_MAX - 1, dirs) < 0)
        return -1;
    int rc = fuse_opt_add_opt_escaped(list, option);
    free(option);
    return rc;
}

/* This comes before the pool is opened, so that a mistyped option changes nothing. */
static int make_fuse_session(struct session *session, const char *dirs,
                             const struct mount_options *options, struct reason *why)
{
    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    struct fuse_lowlevel_ops operations;
    struct reason complaint = {""};
    char *list = NULL;

    adapter_operations(&operations);
    fuse_complaint = &complaint;
    if (fuse_opt_add_opt(&list, "-odefault_permissions,subtype=" MOUNT_SUBTYPE) == 0 &&
        fuse_opt_add_opt(&list, options->pool.read_only ? "ro" : "rw") == 0 &&
        add_source(&list, dirs) == 0 &&
        (!options->for_fuse[0] || fuse_opt_add_opt(&list, options->for_fuse + 1) == 0) &&
        fuse_opt_add_arg(&args, MOUNT_SUBTYPE) == 0 && fuse_opt_add_arg(&args, list) == 0)
        session->fuse = fuse_session_new(&args, &operations, sizeof(operations), &session->adapter);
    fuse_complaint = NULL;
    fuse_opt_free_args(&args);
    free(list);
    return session->fuse ? 0 : fail(why, -EINVAL, "%s; see 'mendfs mount --help'", complaint.text);
}

static int open_pool(struct session *session, const char *dirs, const struct mount_options *options,
                     struct reason *why)
{
    struct pool_options pool_options = options->pool;
    struct mount_entry elsewhere;
    struct pool *pool;

    if (options->on_event[0]) {
        session->events = events_new(options->on_event, session->mountpoint);
        pool_options.on_event = events_post;
        pool_options.event_context = session->events;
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

/* Answers the kernel's first request here, since the mount works only once that has succeeded. */
static bool shake_hands(struct fuse_session *fuse)
{
    struct fuse_buf request = {0};
    int rc = fuse_session_receive_buf(fuse, &request);

    if (rc > 0)
        fuse_session_process_buf(fuse, &request);
    free(request.mem);
    return rc > 0 && !fuse_session_exited(fuse);
}

/* The handshake can only lower the kernel's 128 KiB. Root can raise it afterwards. */
static void raise_read_ahead(const struct mount_entry *mount)
{
    char path[64];

    snprintf(path, sizeof(path), "/sys/class/bdi/%s/read_ahead_kb", mount->device);
    FILE *setting = fopen(path, "we");
    if (setting) {
        fprintf(setting, "%d\n", READ_AHEAD_KIB);
        fclose(setting);
    }
}

static int mount_fuse(struct session *session, struct reason *why)
{
    struct reason complaint = {""};

    if (access("/dev/fuse", F_OK) < 0)
        return fail(why, -ENODEV,
                    "there is no /dev/fuse; run 'modprobe fuse', or give the container the device");
    fuse_complaint = &complaint;
    session->mounted = fuse_session_mount(session->fuse, session->mountpoint) == 0;
    bool works = session->mounted && shake_hands(session->fuse);
    fuse_complaint = NULL;
    if (!works)
        return fail(why, -EIO, "cannot mount on %s: %s", session->mountpoint,
                    complaint.text[0] ? complaint.text : "refused by fusermount3 or the kernel");
    return 0;
}

/* Sets up what needs the mount's line in the kernel's table. */
static int follow_mount(struct session *session, struct reason *why)
{
    struct adapter *adapter = &session->adapter;

    if (client_find_resolved_mount(session->mountpoint, &session->mount))
        raise_read_ahead(&session->mount);
    adapter->sync_flags = sync_flags_new(session->mount.device);
    int rc = writeback_start(session->mountpoint, session->mount.device, &adapter->writeback);
    return rc < 0 ? fail(why, rc, "cannot start: %s", strerror(-rc)) : 0;
}

static int announce(struct session *session, struct reason *why)
{
    struct pool_status status;
    int rc = pool_status(session->adapter.pool, &status);

    if (rc == 0) {
        why->text[0] = '\0';
        if (status.state != POOL_HEALTHY)
            reason_set(why, "the pool is %s: %s", POOL_STATE_NAMES[status.state], status.advice);
        log_line(LOG_INFO, "mounted pool %s on %s", status.id, session->mountpoint);
        if (session->events)
            rc = events_start(session->events, status.id);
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
    farewell_set(session->farewell, rc);
    if (session->mounted)
        fuse_session_unmount(session->fuse);
    events_free(session->events);
    if (session->fuse)
        fuse_session_destroy(session->fuse);
    writeback_stop(session->adapter.writeback);
    sync_flags_free(session->adapter.sync_flags);
    if (session->farewell >= 0)
        close(session->farewell);
    free(session);
    return rc;
}

int session_start(const char *dirs, const char *mountpoint, const struct mount_options *options,
                  struct session **result, struct reason *why)
{
    struct session *session = NEW(struct session);

    session->farewell = farewell_create();
    fuse_set_log_func(log_from_fuse);
    int rc = check_mountpoint(mountpoint, session->mountpoint, why);
    if (rc == 0)
        rc = make_fuse_session(session, dirs, options, why);
    if (rc == 0)
        rc = open_pool(session, dirs, options, why);
    if (rc == 0 && chdir("/") < 0)
        rc = fail(why, -EIO, "cannot change to /: %s", strerror(errno));
    if (rc == 0)
        rc = catch_signals(why);
    if (rc == 0)
        rc = mount_fuse(session, why);
    if (rc == 0)
        rc = follow_mount(session, why);
    if (rc == 0)
        rc = announce(session, why);
    if (rc < 0)
        session_end(session);
    else
        *result = session;
    return rc;
}

/* After a signal the mount is still there, and programs may have mappings of its files. */
static int await_end(struct session *session)
{
    TEMP_FAILURE_RETRY(sem_wait(&ending));
    farewell_set(session->farewell, FAREWELL_CLOSING);
    int rc = signalled ? adapter_write_back(&session->adapter) : 0;
    if (rc < 0)
        log_line(LOG_ERR, "cannot save the pages of a mapped file: %s", strerror(-rc));
    return rc;
}

int session_serve(struct session *session)
{
    struct workers *workers;
    int written = 0;
    int served = workers_start(session->fuse, &ending, &workers);

    if (served == 0) {
        written = await_end(session);
        served = workers_stop(workers);
    }
    if (served < 0)
        log_line(LOG_ERR, "cannot serve %s: %s", session->mountpoint, strerror(-served));
    else
        log_line(LOG_INFO, "unmounting %s", session->mountpoint);
    int closed = session_end(session);
    if (served < 0)
        return served;
    return closed < 0 ? closed : written;
}
