#include "control/client.h"

#include "control/report.h"

#include <fcntl.h>
#include <mntent.h>
#include <sys/mount.h>
#include <unistd.h>

/* umount(8) does not wait for the daemon's last commit, so whoever comes next must. */
#define LOCK_WAIT_MS 30000

/* The kernel writes a space, tab, newline or backslash as \ and three octal digits. */
static void unescape(char *text)
{
    char *out = text;

    for (; *text; out++) {
        if (text[0] == '\\' && strspn(text + 1, "01234567") >= 3) {
            *out = (char)((text[1] - '0') << 6 | (text[2] - '0') << 3 | (text[3] - '0'));
            text += 4;
        } else {
            *out = *text++;
        }
    }
    *out = '\0';
}

static bool is_pool(const char *line)
{
    return strstr(line, " - fuse." MOUNT_SUBTYPE " ") ||
           strstr(line, " - fuseblk." MOUNT_SUBTYPE " ");
}

/* The filesystem's own options are the last field of its line. */
static unsigned parse_sync_flags(char *line)
{
    line[strcspn(line, "\n")] = '\0';
    const struct mntent fields = {.mnt_opts = strrchr(line, ' ') + 1};

    return (hasmntopt(&fields, "sync") ? MS_SYNCHRONOUS : 0) |
           (hasmntopt(&fields, "dirsync") ? MS_DIRSYNC : 0);
}

/* Finds the last mount of a pool that `matches`, which no later mount covers. */
static bool search_mounts(pid_t process, bool (*matches)(const struct mount_entry *, const char *),
                          const char *wanted, struct mount_entry *found)
{
    char path[32] = "/proc/self/mountinfo";
    char *line = NULL;
    size_t capacity = 0;

    if (process)
        snprintf(path, sizeof(path), "/proc/%d/mountinfo", process);
    FILE *table = fopen(path, "re");
    found->mountpoint[0] = '\0';
    if (!table)
        return false;
    while (getline(&line, &capacity, table) > 0) {
        struct mount_entry entry;

        _Static_assert(PATH_MAX == 4096, "the width below");
        if (sscanf(line, "%*s %*s %23s %*s %4095s", entry.device, entry.mountpoint) != 2)
            continue;
        unescape(entry.mountpoint);
        entry.sync_flags = parse_sync_flags(line);
        if (is_pool(line) && matches(&entry, wanted))
            *found = entry;
        else if (strcmp(entry.mountpoint, found->mountpoint) == 0)
            found->mountpoint[0] = '\0';
    }
    free(line);
    fclose(table);
    return found->mountpoint[0] != '\0';
}

static bool has_mountpoint(const struct mount_entry *entry, const char *path)
{
    return strcmp(entry->mountpoint, path) == 0;
}

static bool has_device(const struct mount_entry *entry, const char *device)
{
    return strcmp(entry->device, device) == 0;
}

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

bool client_find_resolved_mount(const char *path, struct mount_entry *mount)
{
    return search_mounts(0, has_mountpoint, path, mount);
}

bool client_find_mount(const char *path, struct mount_entry *mount)
{
    char resolved[PATH_MAX];
    struct reason ignored;

    mount->mountpoint[0] = '\0';
    return path_locate(path, resolved, &ignored) == 0 &&
           client_find_resolved_mount(resolved, mount);
}

bool client_find_device(pid_t process, const char *device, struct mount_entry *mount)
{
    return search_mounts(process, has_device, device, mount);
}

static bool find_mount_of_pool(const struct dir_list *dirs, struct mount_entry *mount)
{
    char id[POOL_ID_TEXT];

    for (size_t i = 0; i < dirs->count; i++) {
        if (pool_identify(dirs->paths[i], id) == 0)
            return search_mounts(0, has_pool_id, id, mount);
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
