#include "control/mount_table.h"

#include "util/memory.h"

#include <libmount.h>
#include <sys/sysmacros.h>

static struct mount_entry describe(struct libmnt_fs *mount)
{
    struct mount_entry entry = {
        .sync_flags = (mnt_fs_match_options(mount, "sync") ? MS_SYNCHRONOUS : 0) |
                      (mnt_fs_match_options(mount, "dirsync") ? MS_DIRSYNC : 0),
    };
    dev_t device = mnt_fs_get_devno(mount);

    snprintf(entry.mountpoint, sizeof(entry.mountpoint), "%s", mnt_fs_get_target(mount));
    snprintf(entry.device, sizeof(entry.device), "%u:%u", major(device), minor(device));
    return entry;
}

static bool is_pool(struct libmnt_fs *mount)
{
    return mnt_fs_match_fstype(mount, "fuse." MOUNT_SUBTYPE ",fuseblk." MOUNT_SUBTYPE);
}

bool mount_table_search(pid_t process, bool (*matches)(const struct mount_entry *, const char *),
                        const char *wanted, struct mount_entry *found)
{
    char path[32] = "/proc/self/mountinfo";
    struct libmnt_fs *mount;

    if (process)
        snprintf(path, sizeof(path), "/proc/%d/mountinfo", process);
    struct libmnt_table *table = mnt_new_table_from_file(path);
    struct libmnt_iter *at = mnt_new_iter(MNT_ITER_FORWARD);
    found->mountpoint[0] = '\0';
    while (table && at && mnt_table_next_fs(table, at, &mount) == 0) {
        struct mount_entry entry = describe(mount);

        if (is_pool(mount) && matches(&entry, wanted))
            *found = entry;
        else if (strcmp(entry.mountpoint, found->mountpoint) == 0)
            found->mountpoint[0] = '\0';
    }
    mnt_free_iter(at);
    mnt_unref_table(table);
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

bool mount_table_find_resolved(const char *path, struct mount_entry *mount)
{
    return mount_table_search(0, has_mountpoint, path, mount);
}

bool mount_table_find(const char *path, struct mount_entry *mount)
{
    char resolved[PATH_MAX];
    struct reason ignored;

    mount->mountpoint[0] = '\0';
    return path_locate(path, resolved, &ignored) == 0 && mount_table_find_resolved(resolved, mount);
}

bool mount_table_find_device(pid_t process, const char *device, struct mount_entry *mount)
{
    return mount_table_search(process, has_device, device, mount);
}

size_t mount_table_list(struct mount_entry **mounts)
{
    struct libmnt_table *table = mnt_new_table_from_file("/proc/self/mountinfo");
    struct libmnt_iter *at = mnt_new_iter(MNT_ITER_FORWARD);
    struct libmnt_fs *mount;
    size_t count = 0;

    *mounts = NULL;
    while (table && at && mnt_table_next_fs(table, at, &mount) == 0) {
        struct mount_entry entry = describe(mount);
        struct mount_entry seen;
        bool wanted = is_pool(mount) && strcmp(mnt_fs_get_root(mount), "/") == 0 &&
                      mount_table_find_resolved(entry.mountpoint, &seen) &&
                      has_device(&seen, entry.device);

        for (size_t i = 0; i < count; i++)
            wanted &= !has_device(&(*mounts)[i], entry.device);
        if (wanted)
            APPEND(*mounts, count, entry);
    }
    mnt_free_iter(at);
    mnt_unref_table(table);
    return count;
}
