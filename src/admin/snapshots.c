/* The commands that change snapshots. */
#include "admin/admin.h"

#include "fs/snapshot.h"
#include "jobs/cleaner.h"
#include "pool/health.h"

int pool_create_snapshot(struct pool *pool, const char *name, struct reason *why)
{
    int rc = fs_snapshot_create(pool->fs, name, why);

    health_count_snapshots(pool);
    return rc;
}

int pool_delete_snapshot(struct pool *pool, const char *name, struct reason *why)
{
    int rc = fs_snapshot_delete(pool->fs, name, why);

    health_count_snapshots(pool);
    cleaner_wake(pool);
    return rc;
}

void pool_purge_snapshots(struct pool *pool)
{
    if (!pool->started)
        return;
    while (fs_purge_snapshots(pool->fs))
        ;
    fs_count_shares(pool->fs);
}

int pool_roll_back(struct pool *pool, const char *name, const char *keeping, struct reason *why)
{
    /* It deletes orphans, which would be a change to the present. */
    cleaner_stop(pool);
    /* A lost page that was met halfway would leave the present with what the snapshot lacks. */
    int rc = pool_mend(pool, why);
    if (rc == 0)
        rc = fs_snapshot_roll_back(pool->fs, name, keeping, why);
    if (rc == 0)
        fs_count_shares(pool->fs);
    health_count_snapshots(pool);
    return rc;
}
