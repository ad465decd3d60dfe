#include "fixture.h"

#define METAS(count) ((struct layout){.data = 4, .parity = 2, .disks = 6, .metas = (count)})
#define THREE_METAS (DISK(6) | DISK(7) | DISK(8))

TestSuite(meta_disks, .fini = stop, .timeout = TEST_SECONDS);

static unsigned mirrors_once_settled(void)
{
    pool_settle(rig.pool);
    return rig_health(&rig).mirrors;
}

static int add_meta(unsigned disk, const char *domain)
{
    return pool_add(rig.pool, &(struct disk_spec){disk_path(disk), domain, .meta_only = true},
                    &rig.why);
}

Test(meta_disks, hold_the_mirrors_and_no_chunk_and_add_no_room)
{
    start_filled((struct layout){.data = 4, .parity = 2, .disks = 6, .spares = 1});
    uint64_t total = status_now()->total_bytes;
    for (unsigned disk = 6; disk < 9; disk++)
        MUST(add_meta(disk, NULL) == 0);
    MUST(rig_write(&rig, "more", 0, 8 * RIG_STRIPE) == 0);
    MUST(pool_rebalance(rig.pool, &rig.why) == 0);
    reopen();
    cr_assert_eq(mirrors_once_settled(), THREE_METAS);
    cr_assert_eq(status_now()->total_bytes, total);
    for (unsigned disk = 0; disk < 9; disk++) {
        cr_assert_eq(disk_now(disk)->meta_only, disk >= 6);
        cr_assert_eq(count_chunks(disk) == 0, disk >= 6);
    }
    cr_assert_eq(pool_remove(rig.pool, disk_path(0), &rig.why), -ENOSPC);
    MUST(rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives_any(&rig));
}

Test(meta_disks, have_no_vote)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4, .metas = 3});
    MUST(rig_close(&rig));
    disks_unplug(DISK(0) | DISK(1));
    MUST(rig_open(&rig) == 0);
    cr_assert(status_now()->read_only, "half of the disks with chunks are written");
    MUST(rig_close(&rig));
    disks_plug(ALL_DISKS);
    disks_unplug(DISK(0) | DISK(4) | DISK(5));
    MUST(rig_open(&rig) == 0);
    MUST(rig_write(&rig, "new", 0, 100) == 0 && rig_sync(&rig) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(rig_health(&rig).tolerates, 1);
}

Test(meta_disks, one_that_is_lost_calls_no_spare_and_keeps_its_place)
{
    start_filled((struct layout){.data = 4, .parity = 2, .disks = 6, .spares = 1, .metas = 1});
    disks_unplug(DISK(7));
    MUST(rig_heal(&rig));
    cr_assert_eq(disk_now(6)->state, DISK_STATUS_SPARE);
    cr_assert_eq(disk_now(7)->state, DISK_STATUS_MISSING);
    cr_assert_neq(status_now()->jobs[JOB_REBUILD].state, JOB_FAILED);
    cr_assert(strstr(status_now()->advice, disk_path(7)));
    disks_plug(DISK(7));
    cr_assert(mirrors_once_settled() & DISK(7));

    disks_unplug(DISK(7));
    MUST(pool_replace(rig.pool, disk_path(7), &(struct disk_spec){.path = disk_path(8)},
                      &rig.why) == 0);
    cr_assert(mirrors_once_settled() & DISK(8));
    cr_assert(disk_now(8)->meta_only);
    cr_assert_null(disk_now(7));
}

Test(meta_disks, take_the_mirror_of_their_domain_but_no_second)
{
    static const char *const domains[] = {"a", "b", "c"};

    start_filled(SIX_DISKS);
    for (unsigned disk = 0; disk < 6; disk++)
        MUST(pool_set_disk(rig.pool,
                           &(struct disk_spec){disk_path(disk), .domain = domains[disk / 2]},
                           &rig.why) == 0);
    pool_settle(rig.pool);
    MUST(add_meta(6, "a") == 0 && add_meta(7, "a") == 0);
    unsigned mirrors = mirrors_once_settled();
    cr_assert_eq(count_bits(mirrors & (DISK(6) | DISK(7))), 1);
    cr_assert_eq(mirrors & (DISK(0) | DISK(1)), 0);
}

Test(meta_disks, contradictions_are_refused)
{
    struct disk_spec barred = {.path = disk_path(6), .no_mirror = true};

    start(METAS(1));
    cr_assert_eq(pool_set_disk(rig.pool, &barred, &rig.why), -EINVAL);
    barred.path = disk_path(7);
    cr_assert_eq(pool_replace(rig.pool, disk_path(6), &barred, &rig.why), -EINVAL);
    barred.meta_only = true;
    cr_assert_eq(pool_add(rig.pool, &barred, &rig.why), -EINVAL);
    MUST(pool_replace(rig.pool, disk_path(0), &(struct disk_spec){.path = disk_path(7)},
                      &rig.why) == 0);
    cr_assert_eq(add_meta(0, NULL), -EBUSY);
}

Test(meta_disks, a_closed_pool_can_lose_them_all)
{
    start_filled(METAS(3));
    MUST(rig_close(&rig));
    disks_unplug(THREE_METAS);
    MUST(rig_open(&rig) == 0);
    MUST(rig_is_intact(&rig));
    MUST(rig_heal(&rig));
}

Test(meta_disks, an_open_pool_that_loses_them_all_has_the_fallback)
{
    start_filled(METAS(3));
    pool_settle(rig.pool);
    size_t in_fallback = rig.history.count;
    MUST(rig_write(&rig, "small", 100, 100) == 0 && rig_sync(&rig) == 0);
    disks_unplug(THREE_METAS);
    pool_settle(rig.pool);
    cr_assert_eq(rig_health(&rig).state, POOL_FAILED);
    rig_kill(&rig, memfs_capture());

    cr_assert_eq(rig_open(&rig), -ENXIO);
    cr_assert(strstr(rig.why.text, "--accept"), "%s", rig.why.text);
    rig.options.accept_outdated = true;
    MUST(rig_open(&rig) == 0);
    MUST(rig_holds(&rig, in_fallback, in_fallback, NULL));
    MUST(rig_heal(&rig));
}
