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

int client_read_status(const char *mountpoint, json_t **report, struct reason *why)
{
    int fd = open_control_file(mountpoint, "status.json", O_RDONLY, why);
    json_error_t error;

    if (fd < 0)
        return fd;
    /* json_loadfd would make a request of each byte. */
    FILE *file = fdopen(fd, "r");
    if (!file) {
        close(fd);
        return fail(why, -ENOMEM, "out of memory");
    }
    *report = json_loadf(file, 0, &error);
    fclose(file);
    return *report ? 0
                   : fail(why, -EIO, "cannot read the status of %s: %s", mountpoint, error.text);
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
