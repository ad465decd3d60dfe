/* Backing filesystems that have less room than statfs says, or lose it. */
#include "fixture.h"

#include "members/monitor.h"
#include "pool/pool.h"
#include "stripe/stripe.h"
#include "util/limit.h"

#include <stdio.h>

TestSuite(room, .fini = stop);

#define STRIPE (512 * KIB)
#define SMALL(...) \
    ((struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = STRIPE, __VA_ARGS__})

/* Returns how many whole files fitted. */
static unsigned fill_up(const char *prefix, size_t length, bool sync_each)
{
    char path[MODEL_PATH_MAX];

    for (unsigned count = 0;; count++) {
        snprintf(path, sizeof(path), "%s%u", prefix, count);
        int rc = rig_write(&rig, path, 0, length);
        MUST(rc == 0 || rc == -ENOSPC);
        if (rc < 0 || sync_each)
            MUST(rig_sync(&rig) == 0);
        if (rc < 0)
            return count;
    }
}

static void delete_files(const char *prefix, unsigned count, unsigned stride)
{
    for (unsigned i = 0; i < count; i += stride) {
        struct action action = {.kind = DO_UNLINK};

        snprintf(action.path, sizeof(action.path), "%s%u", prefix, i);
        MUST(rig_do(&rig, action) == 0);
    }
    MUST(rig_sync(&rig) == 0);
}

static void expect_cause(const char *cause)
{
    pool_settle(rig.pool);
    const char *advice = status_now()->advice;
    cr_expect(strstr(advice, "/memfs/d") && strstr(advice, cause), "%s", advice);
}

/* Fills the pool, frees half of it in halves of stripes, and fills it again. */
static void expect_room_kept(struct layout layout, unsigned least_files, const char *cause)
{
    start(layout);
    unsigned count = fill_up("first", STRIPE / 2, false);
    cr_expect_geq(count, least_files, "%u files fitted", count);
    expect_cause(cause);
    reopen();
    delete_files("first", count, 2);
    cr_expect_geq(fill_up("second", STRIPE / 2, false), count / 4);
    MUST(rig_is_intact(&rig) && rig_heal(&rig) && rig_close(&rig));
    MUST(rig_survives(&rig, DISK(0) | DISK(5)));
}

Test(room, when_inodes_run_out)
{
    expect_room_kept(SMALL(.quirks.files = 40), 40, "out of inodes");
}

Test(room, when_a_quota_runs_out)
{
    expect_room_kept(SMALL(.quirks.quota = 12 * MIB), 40, "out of quota");
}

Test(room, when_the_quota_of_a_remote_disk_runs_out)
{
    expect_room_kept(SMALL(.quirks = {.quota = 12 * MIB, .is_remote = true}), 40, "out of quota");
}

Test(room, when_a_quota_that_all_directories_share_runs_out)
{
    expect_room_kept(SMALL(.one_device = true, .quirks.quota = 72 * MIB), 40, "out of quota");
}

Test(room, when_a_filesystem_that_all_directories_share_fills)
{
    expect_room_kept(SMALL(.one_device = true, .device_bytes = 60 * MIB), 60, "full");
}

Test(room, when_free_space_is_reported_late_and_overwriting_takes_some)
{
    expect_room_kept(
        SMALL(.device_bytes = 10 * MIB, .quirks = {.reports_late = true, .copies_on_write = true}),
        60, "full");
}

/* A chunk is then allocated, and none of it is written. */
static int measure_before_chunks(void *unused, const struct call *call)
{
    (void)unused;
    if (call->kind == CALL_WRITE && call->offset == 0 && strstr(call->path, "/chunks-"))
        monitor_measure_space(rig.pool->roster, MEASURE);
    return 0;
}

Test(room, a_hard_disks_own_allocations_are_not_taken_for_those_of_others)
{
    start(SMALL(.device_bytes = 10 * MIB, .quirks.rotates = true));
    memfs_set_hook(measure_before_chunks, NULL);
    unsigned count = fill_up("file", STRIPE / 2, false);
    memfs_set_hook(NULL, NULL);
    stop();
    start(SMALL(.device_bytes = 10 * MIB, .quirks.rotates = true));
    cr_expect_geq(count + 2, fill_up("file", STRIPE / 2, false), "%u files fitted", count);
}

static uint64_t memory = UINT64_MAX;

__typeof__(memory_limit) __wrap_memory_limit;

uint64_t __wrap_memory_limit(void)
{
    return memory;
}

Test(room, is_kept_for_cleaning_large_stripes_while_memory_is_short)
{
    struct statvfs roomy;
    struct statvfs cramped;

    start((struct layout){
        .data = 4, .parity = 2, .disks = 6, .stripe_size = 64 * MIB, .unit_size = MIB});
    MUST(fs_statfs(pool_fs(rig.pool), &roomy) == 0);
    memory = 256 * MIB;
    reopen();
    cr_assert_eq(geometry_data_size(shelf_full(rig.pool->shelf)), 32 * MIB);
    MUST(fs_statfs(pool_fs(rig.pool), &cramped) == 0);
    cr_expect_leq(cramped.f_blocks, roomy.f_blocks + MIB / BLOCK_BYTES);
}

Test(room, short_stripes_that_use_up_the_inodes_are_merged)
{
    start(SMALL(.quirks.files = 30));
    unsigned count = fill_up("file", STRIPE / 8, true);
    cr_expect_gt(count, 60, "%u files fitted", count);
    MUST(rig_is_intact(&rig) && rig_heal(&rig));
}

static void expect_accepted_kept(struct layout layout)
{
    start(layout);
    MUST(rig_write(&rig, "old0", 0, STRIPE) == 0 && rig_sync(&rig) == 0);
    MUST(rig_write(&rig, "accepted", 0, 2 * STRIPE) == 0);
    for (unsigned disk = 0; disk < 6; disk++)
        memfs_use_up(disk_path(disk));
    delete_files("old", 1, 1);
    rig_kill(&rig, memfs_capture());
    memfs_cut(1);
    MUST(rig_survives_any(&rig));
}

Test(room, what_was_accepted_is_written_after_others_have_filled_every_disk)
{
    expect_accepted_kept(SMALL(.device_bytes = 32 * MIB, .quirks.copies_on_write = true));
}

Test(room, what_was_accepted_is_written_after_others_have_filled_a_shared_filesystem)
{
    expect_accepted_kept(SMALL(.device_bytes = 40 * MIB, .one_device = true));
}

Test(room, a_closed_pool_holds_no_ballast)
{
    start(SMALL(.quirks.is_remote = true));
    cr_expect_eq(disks_having("ballast"), 0x3f);
    MUST(rig_close(&rig));
    cr_expect_eq(disks_having("ballast"), 0);
}
