/* Changes of the pool's members that meet failures or mistakes. */
#include "fixture.h"
#include "members/enlist.h"
#include "members/quorum.h"

TestSuite(members, .fini = stop);

Test(members, a_disk_whose_removal_was_called_off_is_not_retired)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 7});
    unsigned disk = (unsigned)__builtin_ctz(~rig_health(&rig).mirrors);
    struct disk *member = roster_disk_at(rig.pool->roster, disk_path(disk));

    MUST(pool_remove(rig.pool, disk_path(disk), &rig.why) == 0);
    MUST(pool_add(rig.pool, &(struct disk_spec){.path = disk_path(disk)}, &rig.why) == 0);
    /* As a job would that had found it leaving and empty just before. */
    cr_expect_eq(enlist_retire(rig.pool->roster, member), -EBUSY);
    cr_expect(disk_is_online(member));
}

Test(members, a_disk_is_kept_while_its_replacement_is_away)
{
    const struct disk_spec heir = {.path = disk_path(6)};

    start_filled(SIX_DISKS);
    MUST(pool_replace(rig.pool, disk_path(5), &heir, &rig.why) == 0);
    disks_unplug(DISK(6));
    pool_settle(rig.pool);
    cr_assert_not_null(roster_disk_at(rig.pool->roster, disk_path(5)));
    MUST(rig_close(&rig) && rig_survives(&rig, DISK(0)) && rig_open(&rig) == 0);

    pool_settle(rig.pool);
    disks_plug(DISK(6));
    MUST(rig_heal(&rig));
    cr_expect_null(roster_disk_at(rig.pool->roster, disk_path(5)));
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(members, no_command_takes_away_the_quorum)
{
    const struct disk_spec spare = {.path = disk_path(5)};

    start_filled((struct layout){.data = 3, .parity = 2, .disks = 5, .spares = 1});
    disks_unplug(DISK(0) | DISK(1) | DISK(5));
    cr_expect_eq(pool_add(rig.pool, &spare, &rig.why), -ENXIO);
    cr_expect_eq(pool_replace(rig.pool, disk_path(2), &spare, &rig.why), -ENXIO);
    reopen();
    MUST(rig_is_intact(&rig));
}

Test(members, a_path_that_two_disks_claim_names_the_lost_one)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    /* As when the mounts shift after a disk has died. */
    memfs_move(disk_path(1), disk_path(0));
    MUST(rig_open(&rig) == 0);
    cr_expect(!disk_is_online(roster_disk_at(rig.pool->roster, disk_path(0))));
}

Test(members, a_replacement_may_not_leave_too_few_disks_for_mirrors)
{
    const struct disk_spec heir = {.path = disk_path(3), .no_mirror = true};

    start_filled((struct layout){.data = 1, .parity = 2, .disks = 3});
    cr_expect_lt(pool_replace(rig.pool, disk_path(0), &heir, &rig.why), 0);
    cr_expect(!memfs_exists(disk_path(3)));
}

Test(members, a_spare_that_may_hold_a_mirror_succeeds_a_disk_that_did)
{
    start_filled((struct layout){.data = 1, .parity = 2, .disks = 3, .spares = 2});
    MUST(pool_set_disk(rig.pool, &(struct disk_spec){.path = disk_path(3), .no_mirror = true},
                       &rig.why) == 0);
    disks_unplug(DISK(0));
    MUST(rig_heal(&rig));
    cr_expect_eq(rig_health(&rig).mirrors, DISK(1) | DISK(2) | DISK(4));
}

Test(members, a_disk_of_a_copy_of_the_pool_is_not_taken_over)
{
    const struct disk_spec extra = {.path = disk_path(6)};

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    disks_back_up(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && pool_add(rig.pool, &extra, &rig.why) == 0 && rig_close(&rig));
    disks_unplug(DISK(6));
    disks_roll_back(ALL_DISKS & ~DISK(6));
    MUST(rig_open(&rig) == 0);
    disks_plug(DISK(6));
    cr_expect_eq(pool_add(rig.pool, &extra, &rig.why), -ENOTEMPTY);
}
