#include "cli/remount.h"

#include "control/client.h"

#include <fcntl.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <unistd.h>

static unsigned long flags_of(const struct mount_options *options)
{
    return mount_options_flags(options) | (options->pool.read_only ? MS_RDONLY : 0);
}

static const char *explain(int error)
{
    return error == -EPERM ? "only root may" : strerror(-error);
}

/* The kernel would agree, and every write would then fail in the daemon. */
static int check_can_write(const char *mountpoint, int root, struct reason *why)
{
    struct statvfs mounted;
    json_t *report;

    if (fstatvfs(root, &mounted) < 0)
        return fail(why, -EIO, "cannot look at %s: %s", mountpoint, strerror(errno));
    if (!(mounted.f_flag & ST_RDONLY))
        return 0;
    int rc = client_read_status(mountpoint, &report, why);
    if (rc < 0)
        return rc;
    if (json_is_true(json_object_get(report, "read_only")))
        rc = fail(why, -EROFS,
                  "cannot remount %s for writing: the pool was first mounted read-only, or has too "
                  "few disks; unmount it and mount it again",
                  mountpoint);
    json_decref(report);
    return rc;
}

static int change_flags(const char *mountpoint, unsigned long flags, struct reason *why)
{
    if (mount(NULL, mountpoint, NULL, MS_REMOUNT | flags, NULL) == 0)
        return 0;

    int rc = -errno;
    if (rc == -EBUSY)
        return fail(why, rc,
                    "%s is busy: a file is open for writing, or open and deleted; 'fuser -vm' on "
                    "it shows who uses it",
                    mountpoint);
    return fail(why, rc, "cannot remount %s: %s", mountpoint, explain(rc));
}

int remount(const char *mountpoint, const struct mount_options *options, struct reason *why)
{
    struct mount_entry entry;

    if (!mount_table_find(mountpoint, &entry))
        return fail(why, -EINVAL, "cannot remount %s: no pool is mounted there", mountpoint);
    int root = open(entry.mountpoint, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root < 0)
        return fail(why, -EIO, "cannot remount %s: %s", mountpoint, strerror(errno));

    int rc = options->pool.read_only ? 0 : check_can_write(entry.mountpoint, root, why);
    if (rc == 0)
        rc = change_flags(entry.mountpoint, flags_of(options), why);
    /* No write can follow this commit. Any fsync makes one, whereas the control file is shut. */
    if (rc == 0 && options->pool.read_only && fsync(root) < 0)
        rc = fail(why, -EIO, "%s is read-only now, but recent changes could not be committed: %s",
                  mountpoint, strerror(errno));
    close(root);
    if (rc == 0 && options->fixed_at_mount[0])
        log_line(LOG_NOTICE, "a remount changes only flags such as ro; it passes over %s",
                 options->fixed_at_mount + 1);
    return rc;
}

/* Other namespaces get a mount's flags only when it arrives, so it must leave and arrive again. */
static int attach_afresh(const char *mountpoint)
{
    int copy = open_tree(AT_FDCWD, mountpoint, OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC);
    int rc = 0;

    if (copy < 0)
        return -errno;
    if (umount2(mountpoint, MNT_DETACH | UMOUNT_NOFOLLOW) < 0 ||
        move_mount(copy, "", AT_FDCWD, mountpoint, MOVE_MOUNT_F_EMPTY_PATH) < 0)
        rc = -errno;
    close(copy);
    return rc;
}

int remount_new(const char *resolved, const struct mount_options *options, struct reason *why)
{
    unsigned long flags = flags_of(options);

    if (!(flags & MS_NOSYMFOLLOW))
        return 0;
    int rc = mount(NULL, resolved, NULL, MS_REMOUNT | MS_BIND | flags, NULL) < 0
                 ? -errno
                 : attach_afresh(resolved);
    if (rc < 0)
        return fail(why, rc, "cannot mount with nosymfollow: %s", explain(rc));
    return 0;
}
