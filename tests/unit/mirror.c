/* The metadata outlives damage to its mirrors. */
#include "fixture.h"

#include <stdio.h>

TestSuite(mirror, .fini = stop);

/* Damages every third block of a file on each mirror, so that only together are they whole. */
static void rot_in_turns(const char *pattern, size_t first_block)
{
    struct found_file *files;
    size_t count = memfs_find(pattern, &files);

    cr_assert_eq(count, 3);
    for (size_t i = 0; i < count; i++) {
        for (size_t block = first_block + i; block < files[i].size / BLOCK_BYTES; block += 3)
            MUST(memfs_rot(files[i].path, block * BLOCK_BYTES + 2000));
    }
    free(files);
}

Test(mirror, pages_are_pieced_together_from_all_mirrors_and_mended)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    rot_in_turns("*/meta.db", 0);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    MUST(pool_scrub(rig.pool, &rig.why) == 0 && rig_heal(&rig));
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(mirror, any_damaged_block_in_two_logs_loses_no_commit)
{
    struct found_file *logs;

    start_filled(SIX_DISKS);
    rig_kill(&rig, memfs_capture());
    struct image *sound = memfs_capture();
    cr_assert_eq(memfs_find("*/meta.log", &logs), 3);
    for (uint64_t at = 20; at < MIN(logs[0].size, 128 * KIB); at += BLOCK_BYTES) {
        size_t spared = at / BLOCK_BYTES % 3;

        memfs_restore(sound);
        for (size_t i = 0; i < 3; i++)
            MUST(i == spared || memfs_rot(logs[i].path, at));
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
        rig_kill(&rig, memfs_capture());
        MUST(rig_survives(&rig, disks_having("meta.db") & ~DISK(disk_of(logs[0].path))));
    }
    image_free(sound);
    free(logs);
}

Test(mirror, deleted_mirror_files_are_made_again)
{
    static const char *const names[] = {"meta.db", "meta.log"};

    start_filled(SIX_DISKS);
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        unsigned mirrors = rig_health(&rig).mirrors;

        MUST(rig_write(&rig, "small", 0, 50) == 0 && rig_sync(&rig) == 0);
        rig_kill(&rig, memfs_capture());
        memfs_delete(disk_file((unsigned)__builtin_ctz(mirrors), names[i]).text);
        memfs_delete(disk_file(31 - (unsigned)__builtin_clz(mirrors), names[i]).text);
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
    }
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(mirror, a_mirror_deleted_while_open_is_noticed)
{
    start_filled(SIX_DISKS);
    unsigned disk = (unsigned)__builtin_ctz(rig_health(&rig).mirrors);

    memfs_delete(disk_file(disk, "meta.db").text);
    memfs_delete(disk_file(disk, "meta.log").text);
    MUST(rig_write(&rig, "small", 0, 50) == 0 && rig_sync(&rig) == 0);
    MUST(rig_heal(&rig));
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives_any(&rig));
}

Test(mirror, a_lost_mirror_moves_without_waiting_for_the_rebuild)
{
    start_filled(SIX_DISKS);
    unsigned mirrors = rig_health(&rig).mirrors;
    unsigned lost = mirrors & -mirrors;

    disks_unplug(lost);
    pool_settle(rig.pool);
    struct health health = rig_health(&rig);
    cr_expect_eq(health.absent, lost);
    cr_expect_eq(count_bits(health.mirrors & ~lost), 3);
    cr_expect_eq(health.tolerates, 1);
}

/* A page that was written to two mirrors and silently not to the third has a sound checksum. */
Test(mirror, an_old_database_beside_a_current_log_is_not_believed)
{
    char path[16];

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    struct rig_path database =
        disk_file((unsigned)__builtin_ctz(disks_having("meta.db")), "meta.db");
    memfs_copy(database.text, "/memfs/old.db");
    MUST(rig_open(&rig) == 0);
    for (unsigned i = 0; i < 40; i++) {
        snprintf(path, sizeof(path), "file%u", i);
        MUST(rig_write(&rig, path, 0, 3000) == 0 && rig_sync(&rig) == 0);
    }
    rig_kill(&rig, memfs_capture());
    memfs_copy("/memfs/old.db", database.text);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(mirror, two_crashes_in_a_row_cost_no_mirror)
{
    struct trap second_log = {CALL_WRITE, "*/meta.log", .count = 2};
    struct trap copying = {CALL_CREATE, "*/meta.db.new", .count = 1};

    start_filled(SIX_DISKS);
    rig.options.log_size = MIB; /* no checkpoint is to come between */
    reopen();
    unsigned first = (unsigned)__builtin_ctz(disks_having("meta.log"));
    /* One mirror misses a commit, and then is the only one to get the recovery's record. */
    memfs_copy(disk_file(first, "meta.log").text, "/memfs/log");
    MUST(rig_write(&rig, "small", 0, 50) == 0 && rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    memfs_copy("/memfs/log", disk_file(first, "meta.log").text);
    memfs_set_hook(spring, &second_log);
    MUST(rig_open(&rig) == 0 && second_log.image);
    rig_kill(&rig, second_log.image);

    memfs_set_hook(spring, &copying);
    MUST(rig_open(&rig) == 0);
    rig_kill(&rig, copying.image ? copying.image : memfs_capture());
    MUST(rig_survives(&rig, DISK(first)));
}

Test(mirror, a_damaged_log_does_not_pass_for_a_shorter_one)
{
    start_filled(SIX_DISKS);
    rig.options.log_size = MIB;
    reopen();
    for (unsigned i = 0; i < 3; i++)
        MUST(rig_write(&rig, "big", i * RIG_STRIPE, RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    unsigned mirrors = disks_having("meta.log");

    MUST(memfs_rot(disk_file((unsigned)__builtin_ctz(mirrors), "meta.log").text, 5 * BLOCK_BYTES));
    disks_unplug(mirrors & (mirrors - 1));
    cr_assert_eq(rig_open(&rig), -ESTALE);
    disks_plug(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
}
