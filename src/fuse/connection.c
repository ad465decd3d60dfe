#include "fuse/connection.h"

#include "fuse/backport.h"
#include "fuse/loop.h"
#include "fuse/operations.h"
#include "fuse/raw.h"

#include <poll.h>
#include <unistd.h>

#define READ_AHEAD_KIB 2048

/* The options that are settled here, before libfuse sees them. */
struct source {
    char *name;
    int wants_loop;
};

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

/* `mount -a` knows a mounted filesystem by its source, so one from fstab is kept as it is. */
static void name_source(const struct source *source, const char *dirs, char name[PATH_MAX])
{
    if (source->name || dirs[0] == '/' || !realpath(dirs, name))
        snprintf(name, PATH_MAX, "%s", source->name ? source->name : dirs);
}

/*
 * The kernel looks the source up, and must find the device. A colon before an absolute path makes
 * it a relative one that names the same directories. Without a device the mount is a plain one.
 */
static void take_loop(struct connection *connection, char name[PATH_MAX])
{
    char device[LOOP_PATH_BYTES];
    char alias[PATH_MAX];

    snprintf(alias, sizeof(alias), "%s%.*s", name[0] == '/' ? ":" : "", PATH_MAX - 2, name);
    for (size_t end = strlen(alias); end > 0 && alias[end - 1] == '/'; end--)
        alias[end - 1] = '\0';
    int loop = loop_borrow(device);
    int dir = loop < 0 ? loop : loop_alias(device, alias);
    if (dir < 0) {
        log_line(LOG_WARNING, "cannot set up a loop device (%s), so 'blkdev' has no effect",
                 strerror(-dir));
        if (loop >= 0)
            close(loop);
        return;
    }
    *connection = (struct connection){.on_loop = true, .loop = loop, .source_dir = dir};
    memcpy(name, alias, sizeof(alias));
}

static void release_loop(struct connection *connection)
{
    if (connection->on_loop && connection->loop >= 0) {
        close(connection->source_dir);
        close(connection->loop);
        connection->loop = -1;
    }
}

static int add_source(struct connection *connection, struct fuse_args *args, const char *dirs)
{
    static const struct fuse_opt OWN[] = {
        {"fsname=%s", offsetof(struct source, name), 0},
        {"blkdev", offsetof(struct source, wants_loop), 1},
        FUSE_OPT_END,
    };
    struct source source = {0};
    char name[PATH_MAX];
    char option[PATH_MAX + 16];
    char *list = NULL;
    int rc = fuse_opt_parse(args, &source, OWN, NULL);

    name_source(&source, dirs, name);
    if (rc == 0 && source.wants_loop)
        take_loop(connection, name);
    snprintf(option, sizeof(option), "-ofsname=%s", name);
    if (rc < 0 || fuse_opt_add_opt_escaped(&list, option) < 0 ||
        (connection->on_loop && fuse_opt_add_opt(&list, "blkdev") < 0) ||
        fuse_opt_add_arg(args, list) < 0)
        rc = -1;
    free(list);
    free(source.name);
    return rc;
}

int connection_prepare(struct connection *connection, const char *dirs,
                       const struct mount_options *options, struct adapter *adapter,
                       struct reason *why)
{
    struct fuse_args args = FUSE_ARGS_INIT(0, NULL);
    struct fuse_lowlevel_ops operations;
    struct reason complaint = {""};
    char *list = NULL;

    fuse_set_log_func(log_from_fuse);
    operations_fill(&operations);
    fuse_complaint = &complaint;
    if (fuse_opt_add_opt(&list, "-odefault_permissions,subtype=" MOUNT_SUBTYPE) == 0 &&
        fuse_opt_add_opt(&list, options->pool.read_only ? "ro" : "rw") == 0 &&
        (!options->for_fuse[0] || fuse_opt_add_opt(&list, options->for_fuse + 1) == 0) &&
        fuse_opt_add_arg(&args, MOUNT_SUBTYPE) == 0 && fuse_opt_add_arg(&args, list) == 0 &&
        add_source(connection, &args, dirs) == 0)
        connection->fuse = fuse_session_new(&args, &operations, sizeof(operations), adapter);
    adapter->fuse = connection->fuse;
    fuse_complaint = NULL;
    fuse_opt_free_args(&args);
    free(list);
    if (!connection->fuse)
        return fail(why, -EINVAL, "%s; see 'mendfs mount --help'", complaint.text);
    return 0;
}

/* Answers the kernel's first request here, since the mount works only once that has succeeded. */
static bool shake_hands(struct adapter *adapter)
{
    struct fuse_buf request = {0};
    bool works = fuse_session_receive_buf(adapter->fuse, &request) > 0 &&
                 backport_process_init(adapter, &request) == 0;

    free(request.mem);
    return works && !fuse_session_exited(adapter->fuse);
}

/* The handshake can only lower the kernel's 128 KiB. Root can raise it afterwards. */
static void raise_read_ahead(const struct connection *connection)
{
    char path[80];

    snprintf(path, sizeof(path), "/sys/class/bdi/%s%s/read_ahead_kb", connection->mount.device,
             connection->on_loop ? "-fuseblk" : "");
    FILE *setting = fopen(path, "we");
    if (setting) {
        fprintf(setting, "%d\n", READ_AHEAD_KIB);
        fclose(setting);
    }
}

static int mount_fuse(struct connection *connection, struct adapter *adapter,
                      const char *mountpoint, struct reason *why)
{
    struct reason complaint = {""};

    if (access("/dev/fuse", F_OK) < 0)
        return fail(why, -ENODEV,
                    "there is no /dev/fuse; run 'modprobe fuse', or give the container the device");
    if (connection->on_loop && fchdir(connection->source_dir) < 0)
        return fail(why, -EIO, "cannot mount on a loop device: %s", strerror(errno));
    fuse_complaint = &complaint;
    connection->mounted = fuse_session_mount(connection->fuse, mountpoint) == 0;
    bool works = connection->mounted && shake_hands(adapter);
    fuse_complaint = NULL;
    if (!works)
        return fail(why, -EIO, "cannot mount on %s: %s", mountpoint,
                    complaint.text[0] ? complaint.text : "refused by fusermount3 or the kernel");
    return 0;
}

int connection_mount(struct connection *connection, struct adapter *adapter, const char *mountpoint,
                     struct reason *why)
{
    int rc = mount_fuse(connection, adapter, mountpoint, why);

    release_loop(connection);
    if (rc == 0 && chdir("/") < 0)
        rc = fail(why, -EIO, "cannot change to /: %s", strerror(errno));
    if (rc == 0 && mount_table_find_resolved(mountpoint, &connection->mount))
        raise_read_ahead(connection);
    return rc;
}

void connection_close(struct connection *connection, uint64_t destroy_request)
{
    if (destroy_request) {
        struct pollfd device = {.fd = fuse_session_fd(connection->fuse)};

        raw_reply(device.fd, destroy_request, 0, NULL, 0);
        /* Until the kernel hangs up, libfuse would unmount whatever else is at the mount point. */
        if (TEMP_FAILURE_RETRY(poll(&device, 1, -1)) < 0)
            connection->mounted = false;
    }
    if (connection->mounted)
        fuse_session_unmount(connection->fuse);
    if (connection->fuse)
        fuse_session_destroy(connection->fuse);
    release_loop(connection);
}
