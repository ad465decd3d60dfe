/* Copies of the pool whose members or age make them hard to tell from it. */
#include "fixture.h"
#include "jobs/spot_check.h"
#include "members/quorum.h"

TestSuite(forks, .fini = stop, .timeout = TEST_SECONDS);

#define THREE_DISKS ((struct layout){.data = 2, .parity = 1, .disks = 3})

static void replace(unsigned old, unsigned new)
{
    MUST(pool_replace(rig.pool, disk_path(old), &(struct disk_spec){.path = disk_path(new)},
                      &rig.why) == 0);
    pool_settle(rig.pool);
}

static void outlive_the_lineage(void)
{
    for (unsigned i = 0; i < LINEAGE_LENGTH; i++)
        MUST(quorum_publish(rig.pool->roster, quorum_edit(rig.pool->roster)) == 0);
}

static void expect_whole_after_restoring(unsigned disks)
{
    disks_restore(disks, FORK, RESTORE_WHOLE, 0);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives_any(&rig));
}

Test(forks, one_that_replaced_a_disk_does_not_outvote_the_pool)
{
    start_filled(THREE_DISKS);
    rig_kill(&rig, memfs_capture());
    disks_begin_fork();
    MUST(rig_open(&rig) == 0);
    replace(2, 3);
    MUST(fs_unlink(pool_fs(rig.pool), FS_ROOT, "big") == 0 && rig_close(&rig));
    disks_end_fork();
    expect_whole_after_restoring(DISK(0));
}

Test(forks, one_that_is_far_ahead_does_not_outvote_a_pool_that_replaced_a_disk)
{
    start_filled(THREE_DISKS);
    MUST(rig_close(&rig));
    disks_begin_fork();
    MUST(rig_open(&rig) == 0);
    outlive_the_lineage();
    outlive_the_lineage();
    MUST(rig_close(&rig));
    disks_end_fork();
    MUST(rig_open(&rig) == 0 && rig_write(&rig, "new", 0, RIG_STRIPE) == 0);
    replace(2, 3);
    MUST(rig_close(&rig));
    expect_whole_after_restoring(DISK(0));
}

/* Leaves the pool open, with stripes that have the ids of the fork's. */
static void fork_and_write(void)
{
    start(SIX_DISKS);
    MUST(rig_close(&rig) && rig_fork(&rig));
    for (unsigned mounts = 0; mounts < 3; mounts++) {
        MUST(mounts == 0 || rig_close(&rig));
        MUST(rig_open(&rig) == 0 &&
             rig_write(&rig, "real", mounts * 2 * RIG_STRIPE, 2 * RIG_STRIPE) == 0);
    }
    MUST(rig_sync(&rig) == 0);
}

Test(forks, the_chunks_of_one_that_the_labels_have_forgotten_do_not_pass_for_ours)
{
    fork_and_write();
    outlive_the_lineage();
    outlive_the_lineage();
    MUST(rig_close(&rig));
    disks_restore(DISK(0) | DISK(1), FORK, RESTORE_WHOLE, 0);
    MUST(rig_open(&rig) == 0 && rig_heal(&rig) && rig_close(&rig));
    MUST(rig_survives(&rig, DISK(2) | DISK(3)));
}

Test(forks, a_disk_that_cannot_be_taken_back_is_outvoted_only_once)
{
    fork_and_write();
    MUST(rig_close(&rig));
    disks_restore(DISK(5), FORK, RESTORE_WHOLE, 0);
    memfs_put(disk_file(5, "a note").text, "restored", 8);
    MUST(rig_open(&rig) == 0);
    uint64_t version = roster_label_version(rig.pool->roster);
    cr_expect_not(rig_heal(&rig));
    cr_expect_lt(roster_label_version(rig.pool->roster), version + 5);
    memfs_delete(disk_file(5, "a note").text);
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives(&rig, DISK(2) | DISK(3)));
}

Test(forks, old_metadata_does_not_have_the_only_copy_of_a_moved_chunk_deleted)
{
    start((struct layout){.data = 2, .parity = 1, .disks = 4});
    MUST(rig_write(&rig, "big", 0, 12 * RIG_STRIPE) == 0 && rig_close(&rig));
    /* As if they had moved since, to a disk that is listed before their old one. */
    struct found_file *files;
    size_t count = memfs_find(disk_file(3, "chunks-*").text, &files);
    size_t moved = 0;
    for (size_t i = 0; i < count; i++) {
        struct rig_path to = disk_file(0, files[i].path + strlen(disk_path(3)) + 1);
        struct rig_path siblings = to;
        struct found_file *found;

        strrchr(siblings.text, '.')[1] = '?';
        if (memfs_find(siblings.text, &found) == 0) {
            memfs_move(files[i].path, to.text);
            moved++;
        }
        free(found);
    }
    free(files);
    cr_assert_gt(moved, 0);
    size_t held = count_chunks(0);

    MUST(rig_open(&rig) == 0 && rig_heal(&rig));
    cr_expect_eq(count_chunks(0), held);
    cr_expect_null(strstr(status_now()->jobs[JOB_REBUILD].message, "x, where"),
                   "they were rebuilt");
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(forks, chunks_that_go_while_the_label_stays_are_missed)
{
    struct spot_check *check = spot_check_new();
    size_t count;

    start_filled(SIX_DISKS);
    spot_check_run(check, rig.pool);
    struct found_file *files = chunks_on(5, &count);
    for (size_t i = 1; i < count; i++)
        memfs_delete(files[i].path);
    free(files);
    MUST(rig_write(&rig, "later", 0, RIG_STRIPE) == 0 && rig_sync(&rig) == 0);

    for (unsigned looks = 0; looks < 2; looks++)
        spot_check_run(check, rig.pool);
    free(check);
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives(&rig, DISK(0) | DISK(1)));
}
