/* Meta disks that have every mirror, when they all fill up or are all lost. */
#include "fixture.h"

#include <stdio.h>

#define THREE_METAS (DISK(6) | DISK(7) | DISK(8))
#define WITH_METAS ((struct layout){.data = 4, .parity = 2, .disks = 6, .metas = 3})

TestSuite(fallback, .fini = stop, .timeout = TEST_SECONDS);

static struct rig_path xattr_name(unsigned number)
{
    struct rig_path name;

    snprintf(name.text, sizeof(name.text), "user.%u", number);
    return name;
}

static int add_xattr(unsigned number)
{
    static const uint8_t value[16 * KIB];

    return fs_setxattr(pool_fs(rig.pool), FS_ROOT, xattr_name(number).text, value, sizeof(value),
                       0);
}

Test(fallback, learns_where_the_chunks_went_though_the_disks_have_fallen_idle)
{
    start_filled(WITH_METAS);
    pool_settle(rig.pool);
    MUST(rig_close(&rig));
    rig.options.idle_ms = 0;
    MUST(rig_open(&rig) == 0);
    MUST(rig_write(&rig, "big", 0, 3 * RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    pool_settle(rig.pool);
    rig_kill(&rig, memfs_capture());

    disks_unplug(THREE_METAS);
    rig.options.accept_outdated = true;
    MUST(rig_open(&rig) == 0);
    MUST(rig_is_intact(&rig));
}

Test(fallback, disks_with_room_for_one_copy_keep_one_between_them)
{
    start(WITH_METAS);
    for (unsigned i = 0; i < 60; i++)
        MUST(add_xattr(i) == 0);
    MUST(rig_close(&rig));
    for (unsigned disk = 0; disk < 6; disk++)
        memfs_device(disk_device(disk).text, 2 * MIB);
    MUST(rig_open(&rig) == 0);
    for (unsigned round = 0; round < 7; round++) {
        MUST(rig_close(&rig));
        disks_unplug(THREE_METAS);
        rig.options.read_only = true;
        MUST(rig_open(&rig) == 0 && rig_close(&rig));
        rig.options.read_only = false;
        disks_plug(THREE_METAS);
        MUST(rig_open(&rig) == 0);
        cr_assert_eq(count_bits(disks_having(MIRROR_DATABASE) & ~THREE_METAS), 1);
    }
}

Test(fallback, is_offered_when_the_meta_disks_are_there_but_blank)
{
    start_filled(WITH_METAS);
    pool_settle(rig.pool);
    for (unsigned disk = 6; disk < 9; disk++)
        memfs_delete(disk_file(disk, MIRROR_DATABASE).text);
    pool_settle(rig.pool);
    cr_assert_eq(status_now()->state, POOL_FAILED);
    cr_assert(strstr(status_now()->advice, "extract"), "%s", status_now()->advice);
    rig_kill(&rig, memfs_capture());

    disks_unplug(DISK(8));
    cr_assert_eq(rig_open(&rig), -ENXIO);
    cr_assert(strstr(rig.why.text, "--accept"), "%s", rig.why.text);
    rig.options.accept_outdated = true;
    MUST(rig_open(&rig) == 0);
    MUST(rig_is_intact(&rig));
}

Test(fallback, the_tail_does_not_fill_small_meta_disks)
{
    MUST(rig_create(&rig, (struct layout){4, 2, 6, .metas = 3, .stripe_size = 2 * MIB}, 1));
    for (unsigned disk = 6; disk < 9; disk++)
        memfs_device(disk_device(disk).text, 768 * KIB);
    rig.options.tail_size = 64 * KIB;
    MUST(rig_open(&rig) == 0);
    for (unsigned i = 0; i < 30; i++)
        MUST(rig_write(&rig, "journal", i * 32 * KIB, 32 * KIB) == 0 && rig_sync(&rig) == 0);
    cr_assert_eq(rig_health(&rig).mirrors, THREE_METAS);
}

Test(fallback, mirrors_that_are_all_full_move_to_disks_with_room)
{
    unsigned count = 0;

    start(WITH_METAS);
    pool_settle(rig.pool);
    for (unsigned disk = 6; disk < 9; disk++)
        memfs_use_up(disk_device(disk).text);
    while (add_xattr(count) == 0 && rig_sync(&rig) == 0)
        cr_assert_lt(++count, 1000);
    pool_settle(rig.pool);
    MUST(rig_sync(&rig) == 0);
    cr_assert_eq(rig_health(&rig).tolerates, 2);
    cr_assert_neq(rig_health(&rig).mirrors, THREE_METAS);
    rig_kill(&rig, memfs_capture());
    disks_unplug(THREE_METAS);
    MUST(rig_open(&rig) == 0);
    cr_assert_gt(fs_getxattr(pool_fs(rig.pool), FS_ROOT, xattr_name(count - 1).text, NULL, 0), 0);
}
