#include "snapshot_scenes.h"

#include "fs/admin.h"

#define ACT(trial, ...) trial_do(trial, (struct action){__VA_ARGS__})

static int settle(struct pool *pool, struct reason *why)
{
    (void)pool;
    (void)why;
    return 0;
}

void make_snapshots(struct trial *trial)
{
    ACT(trial, DO_MKDIR, .path = "dir");
    trial_write(trial, "big", 0, RIG_STRIPE + 1000);
    trial_write(trial, "dir/sparse", 5 * KIB, 9 * KIB);
    ACT(trial, DO_LINK, .path = "big", .other = "dir/link");
    ACT(trial, DO_SETXATTR, .path = "big", .seed = 7);
    ACT(trial, DO_SNAPSHOT, .path = "first");

    ACT(trial, DO_CREATE, .path = "copy");
    ACT(trial, DO_CLONE, "copy", "big", .offset = 100, .length = 20 * KIB, .seed = 30 * KIB);
    ACT(trial, DO_PUNCH, .path = "big", .offset = 2000, .length = 50 * KIB);
    ACT(trial, DO_UNLINK, .path = "dir/sparse");
    ACT(trial, DO_SETXATTR, .path = "big", .seed = 8);
    trial_write(trial, "small", 0, 700);
    ACT(trial, DO_SNAPSHOT, .path = "second");

    ACT(trial, DO_RENAME, .path = "dir", .other = "moved");
    ACT(trial, DO_TRUNCATE, .path = "copy", .offset = 9000);
    trial_write(trial, "small", 500, 700);
}

/* The last write lands the tail, which by then has history and clones in it. */
void take_snapshots(struct trial *trial)
{
    trial_write(trial, "new", 0, 3000);
    ACT(trial, DO_CLONE, "new", "new", .offset = 4000, .length = 2000, .seed = 1);
    ACT(trial, DO_SNAPSHOT, .path = "third");
    ACT(trial, DO_CLONE, "new", "dir/sparse", .length = 12 * KIB, .snapshot = "first");
    ACT(trial, DO_DELETE_SNAPSHOT, .path = "second");
    trial_write(trial, "big", 3000, 9000);
    ACT(trial, DO_SNAPSHOT, .path = "second");
}

/* The present changes, and gains a snapshot, while a purge is under way. */
static int purge_a_little(struct pool *pool, struct reason *why)
{
    (void)why;
    (void)fs_purge_snapshots(pool_fs(pool));
    (void)fs_purge_snapshots(pool_fs(pool));
    return 0;
}

void purge_snapshots(struct trial *trial)
{
    ACT(trial, DO_DELETE_SNAPSHOT, .path = "second");
    trial_call(trial, purge_a_little);
    ACT(trial, DO_UNLINK, .path = "copy");
    ACT(trial, DO_SNAPSHOT, .path = "third");
    ACT(trial, DO_DELETE_SNAPSHOT, .path = "first");
    trial_command(trial, settle);
}

void roll_back_and_forth(struct trial *trial)
{
    ACT(trial, DO_ROLL_BACK, .path = "first", .other = "before");
    ACT(trial, DO_ROLL_BACK, .path = "before", .other = "between");
}

/* Most of the first stripe dies with the snapshot. The rest is shared, in the past and now. */
void clean_shared(struct trial *trial)
{
    ACT(trial, DO_DELETE_SNAPSHOT, .path = "first");
    trial_command(trial, pool_clean);
}

void fill_with_a_snapshot(struct trial *trial)
{
    trial_fill_up(trial);
    ACT(trial, DO_SNAPSHOT, .path = FILLER);
    ACT(trial, DO_UNLINK, .path = FILLER "0");
    ACT(trial, DO_UNLINK, .path = FILLER "1");
    ACT(trial, DO_DELETE_SNAPSHOT, .path = FILLER);
    trial_write(trial, "after", 0, RIG_STRIPE);
    trial_command(trial, settle);
}
