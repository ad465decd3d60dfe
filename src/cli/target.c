#include "cli/target.h"

#include "cli/command.h"
#include "control/control.h"

int target_open(struct target *target, const char *name, enum target_access access,
                struct reason *why)
{
    struct pool_options options = POOL_OPTIONS_DEFAULT;
    struct pool *pool;

    target->pool = NULL;
    if (mount_table_find(name, &target->mount))
        return 0;
    options.read_only = options.salvage = access == TARGET_INSPECT;
    options.accept_outdated = access == TARGET_REPAIR;
    options.rebuild_delay_ms = DELAY_NEVER;
    silence_pool();
    int rc = client_open_pool(name, options, &pool, &target->mount, why);
    if (rc == 0)
        target->pool = pool;
    return target->mount.mountpoint[0] ? 0 : rc;
}

int target_open_unmounted(struct target *target, const char *name, enum target_access access,
                          struct reason *why)
{
    int rc = target_open(target, name, access, why);

    if (rc == 0 && !target->pool)
        return fail(why, -EBUSY, "the pool is mounted on %s; unmount it first",
                    target->mount.mountpoint);
    /* If this fails, whatever needs no lost page can still be had. */
    if (rc == 0 && access == TARGET_INSPECT && pool_mend(target->pool, why) < 0)
        complain("%s", why->text);
    return rc;
}

int target_close(struct target *target, struct reason *why)
{
    int rc = target->pool ? pool_close(target->pool) : 0;

    target->pool = NULL;
    return rc < 0 ? fail(why, rc, "the last commit failed: %s", strerror(-rc)) : 0;
}

int target_report(const struct target *target, json_t **report, struct reason *why)
{
    if (!target->pool)
        return client_read_status(target->mount.mountpoint, report, why);
    *report = report_take(target->pool, 0, "");
    return *report ? 0 : fail(why, -ENOMEM, "cannot take the pool's status: out of memory");
}

int target_send(const struct target *target, const char *line, struct reason *why)
{
    if (!target->pool)
        return client_send(target->mount.mountpoint, line, why);
    return control_run(target->pool, NULL, line, strlen(line), why);
}
