#include "control/client.h"

#include "control/report.h"

#include <fcntl.h>
#include <unistd.h>

/* umount(8) does not wait for the daemon's last commit, so whoever comes next must. */
#define LOCK_WAIT_MS 30000

static bool has_pool_id(const struct mount_entry *entry, const char *id)
{
    struct reason ignored;
    json_t *report;

    if (client_read_status(entry->mountpoint, &report, &ignored) < 0)
        return false;
    bool same = strcmp(report_string(report, "id"), id) == 0;
    json_decref(report);
    return same;
}

static bool find_mount_of_pool(const struct dir_list *dirs, struct mount_entry *mount)
{
    char id[POOL_ID_TEXT];

    for (size_t i = 0; i < dirs->count; i++) {
        if (pool_identify(dirs->paths[i], id) == 0)
            return mount_table_search(0, has_pool_id, id, mount);
    }
    return false;
}

int client_open_pool(const char *dirs, struct pool_options options, struct pool **pool,
                     struct mount_entry *mount, struct reason *why)
{
    struct dir_list list;
    int rc = dir_list_split(dirs, &list, why);

    mount->mountpoint[0] = '\0';
    if (rc < 0)
        return rc;
    /* The lock comes first: a copy of a mounted pool has the same id, but is not mounted. */
    options.lock_wait_ms = 0;
    rc = pool_open(list.paths, list.count, &options, pool, why);
    if (rc == -EBUSY && find_mount_of_pool(&list, mount)) {
        reason_set(why, "the pool is in use: it is already mounted on %s; unmount it first",
                   mount->mountpoint);
    } else if (rc == -EBUSY) {
        options.lock_wait_ms = LOCK_WAIT_MS;
        rc = pool_open(list.paths, list.count, &options, pool, why);
    }
    dir_list_free(&list);
    return rc;
}

static int open_control_file(const char *mountpoint, const char *name, int flags,
                             struct reason *why)
{
    char path[PATH_MAX + 32];

    snprintf(path, sizeof(path), "%s/" CONTROL_DIR_NAME "/%s", mountpoint, name);
    int fd = open(path, flags | O_CLOEXEC);
    if (fd >= 0)
        return fd;

    int rc = -errno;
    if (rc == -ENOTCONN || rc == -ECONNABORTED)
        return fail(why, -ENOTCONN, "the daemon of %s has died; run 'mendfs unmount', then mount",
                    mountpoint);
    if (rc == -EROFS)
        return fail(why, rc, "%s is mounted read-only; mount it without 'ro'", mountpoint);
    if (rc == -EACCES)
        return fail(why, rc, "permission denied; run this as the user who mounted %s", mountpoint);
    return fail(why, rc, "cannot open %s: %s", path, strerror(-rc));
}

static int open_to_read(const char *mountpoint, const char *name, FILE **file, struct reason *why)
{
    int fd = open_control_file(mountpoint, name, O_RDONLY, why);

    if (fd < 0)
        return fd;
    *file = fdopen(fd, "r");
    if (*file)
        return 0;
    close(fd);
    return fail(why, -ENOMEM, "out of memory");
}

/* json_loadfd would make a request of each byte. */
static int read_json(const char *mountpoint, const char *name, json_t **json, struct reason *why)
{
    json_error_t error;
    FILE *file;
    int rc = open_to_read(mountpoint, name, &file, why);

    if (rc < 0)
        return rc;
    *json = json_loadf(file, 0, &error);
    fclose(file);
    return *json ? 0
                 : fail(why, -EIO, "cannot read the %s of %s: %s", name, mountpoint, error.text);
}

int client_read_status(const char *mountpoint, json_t **report, struct reason *why)
{
    return read_json(mountpoint, "status.json", report, why);
}

int client_read_snapshots(const char *mountpoint, json_t **list, struct reason *why)
{
    return read_json(mountpoint, "snapshots.json", list, why);
}

static int read_diff(FILE *file, fs_diff_visitor visit, void *context)
{
    char *record = NULL;
    size_t capacity = 0;

    errno = 0;
    for (ssize_t length;
         (length = getdelim(&record, &capacity, '\0', file)) > 1 && !record[length - 1];)
        visit(context, record[0], record + 1);
    int rc = feof(file) ? 0 : errno ? -errno : -EIO;
    free(record);
    return rc;
}

int client_diff(const char *mountpoint, const char *first, const char *second,
                fs_diff_visitor visit, void *context, struct reason *why)
{
    struct diff_request request = {.has_second = second != NULL};
    FILE *file;
    int rc = open_to_read(mountpoint, "diff", &file, why);

    if (rc < 0)
        return rc;
    snprintf(request.first, sizeof(request.first), "%s", first);
    snprintf(request.second, sizeof(request.second), "%s", second ? second : "");
    rc = ioctl(fileno(file), DIFF_IOCTL, &request) < 0 ? -errno : 0;
    if (rc == 0 && request.error == 0)
        rc = read_diff(file, visit, context);
    fclose(file);
    if (request.error < 0)
        return fail(why, request.error, "%s", request.why.text);
    return rc < 0 ? fail(why, rc, "cannot compare: %s", strerror(-rc)) : 0;
}

int client_send(const char *mountpoint, const char *line, struct reason *why)
{
    int fd = open_control_file(mountpoint, "control", O_WRONLY, why);
    json_t *report = NULL;

    if (fd < 0)
        return fd;
    int rc = write(fd, line, strlen(line)) < 0 ? -errno : 0;
    close(fd);
    if (rc < 0 && client_read_status(mountpoint, &report, why) == 0) {
        const char *error = report_string(report, "last_error");

        reason_set(why, "%s", error[0] ? error : strerror(-rc));
        json_decref(report);
    }
    return rc;
}
