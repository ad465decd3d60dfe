#include "control/control.h"

#include "admin/status.h"
#include "control/control_line.h"
#include "control/paths.h"
#include "control/timed_name.h"

/* `set` leaves alone what it does not mention, whereas pool_set_disk always sets no_mirror. */
static int set_disk(struct pool *pool, struct disk_spec disk, unsigned flags, struct reason *why)
{
    struct pool_status status;
    char path[PATH_MAX];

    if (!(flags & (CONTROL_MIRROR | CONTROL_NO_MIRROR))) {
        int rc = path_locate(disk.path, path, why);
        if (rc < 0)
            return rc;
        rc = pool_status(pool, &status);
        if (rc < 0)
            return rc;
        for (size_t i = 0; i < status.disk_count; i++)
            disk.no_mirror |= status.disks[i].no_mirror && strcmp(status.disks[i].path, path) == 0;
        pool_status_free(&status);
    }
    return pool_set_disk(pool, &disk, why);
}

static int write_back(const struct control_mount *mount, struct reason *why)
{
    int rc = mount ? mount->write_back(mount->context) : 0;

    return rc < 0 ? fail(why, rc, "cannot save the pages of a mapped file: %s", strerror(-rc)) : 0;
}

static int sync_pool(struct pool *pool, const struct control_mount *mount, struct reason *why)
{
    int written = write_back(mount, why);
    int rc = fs_sync(pool_fs(pool));

    return rc < 0 ? fail(why, rc, "cannot commit: %s", strerror(-rc)) : written;
}

static int create_snapshot(void *pool, const char *name, struct reason *why)
{
    return pool_create_snapshot(pool, name, why);
}

static int change_snapshots(struct pool *pool, const struct control_mount *mount,
                            const struct control_command *command, struct reason *why)
{
    char name[TIMED_NAME_BYTES];

    if (command->snapshot_action == SNAPSHOT_DELETE)
        return pool_delete_snapshot(pool, command->snapshot_name, why);
    int rc = write_back(mount, why);
    if (rc < 0)
        return rc;
    if (command->snapshot_action == SNAPSHOT_CREATE)
        return pool_create_snapshot(pool, command->snapshot_name, why);
    return timed_name_take("", name, create_snapshot, pool, why);
}

static int run_command(struct pool *pool, const struct control_mount *mount,
                       const struct control_command *command, struct reason *why)
{
    struct disk_spec disk = {
        .path = command->paths[command->verb == CONTROL_REPLACE],
        .domain = command->flags & CONTROL_DOMAIN ? command->domain : NULL,
        .spare = command->flags & CONTROL_SPARE,
        .no_mirror = command->flags & CONTROL_NO_MIRROR,
        .meta_only = command->flags & CONTROL_META,
    };

    if (mount && (command->verb == CONTROL_ADD || command->verb == CONTROL_REPLACE)) {
        char path[PATH_MAX];
        int rc = path_locate(disk.path, path, why);

        if (rc == 0)
            rc = path_check_apart(path, mount->mountpoint, "mount point", why);
        if (rc < 0)
            return rc;
    }
    switch (command->verb) {
    case CONTROL_REBUILD:
        return pool_rebuild(pool, why);
    case CONTROL_REPLACE:
        return pool_replace(pool, command->paths[0], &disk, why);
    case CONTROL_ADD:
        return pool_add(pool, &disk, why);
    case CONTROL_REMOVE:
        return pool_remove(pool, disk.path, why);
    case CONTROL_SET:
        return set_disk(pool, disk, command->flags, why);
    case CONTROL_RESHAPE:
        return pool_reshape(pool, &command->change, why);
    case CONTROL_REBALANCE:
        return pool_rebalance(pool, why);
    case CONTROL_SCRUB:
        return pool_scrub(pool, why);
    case CONTROL_CLEAN:
        return pool_clean(pool, why);
    case CONTROL_PAUSE:
    case CONTROL_RESUME:
        pool_pause(pool, command->verb == CONTROL_PAUSE);
        return 0;
    case CONTROL_RATE:
        pool_set_rebuild_rate(pool, command->rate);
        return 0;
    case CONTROL_SYNC:
        return sync_pool(pool, mount, why);
    case CONTROL_SNAPSHOT:
        return change_snapshots(pool, mount, command, why);
    case CONTROL_NOTHING:
    case CONTROL_VERBS:
        break;
    }
    return 0;
}

int control_run(struct pool *pool, const struct control_mount *mount, const char *text,
                size_t length, struct reason *why)
{
    for (size_t done = 0; done < length;) {
        struct control_command command;
        ssize_t taken = control_parse(text + done, length - done, &command, why);

        if (taken < 0)
            return (int)taken;
        why->text[0] = '\0';
        int rc = run_command(pool, mount, &command, why);
        if (rc < 0)
            return why->text[0] ? rc : fail(why, rc, "%s", strerror(-rc));
        done += (size_t)taken;
    }
    return 0;
}
