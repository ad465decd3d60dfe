/* The metadata outlives damage to its mirrors. */
#include "../faults/defences.h"
#include "fixture.h"
#include "fs/admin.h"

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

static unsigned tolerates_with_a_rotten_map(void)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    unsigned disk = (unsigned)__builtin_ctz(disks_having("meta.map"));
    MUST(memfs_rot(disk_file(disk, "meta.map").text, BLOCK_BYTES));
    rig.options.read_only = true;
    MUST(rig_open(&rig) == 0);
    return rig_health(&rig).tolerates;
}

Test(mirror, one_that_was_found_at_fault_does_not_count)
{
    cr_expect_eq(tolerates_with_a_rotten_map(), 1);
    stop();
    defence_take_out(DEFENCE_SUSPICION);
    cr_expect_eq(tolerates_with_a_rotten_map(), 2, "something else has left it out");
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

    MUST(memfs_rot(disk_file((unsigned)__builtin_ctz(mirrors), "meta.log").text, 100));
    disks_unplug(mirrors & (mirrors - 1));
    cr_assert_eq(rig_open(&rig), -ESTALE);
    disks_plug(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
}

static int sync_at_first_record(void *context, const struct call *call)
{
    int *result = context;

    if (call->kind == CALL_WRITE && strstr(call->path, "meta.log") && *result > 0) {
        uint64_t commits = fs_commit_count(pool_fs(rig.pool));

        *result = 0;
        *result = fs_sync(pool_fs(rig.pool));
        cr_expect_eq(fs_commit_count(pool_fs(rig.pool)), commits);
    }
    return 0;
}

Test(mirror, an_fsync_commits_nothing_while_a_read_only_pool_starts_to_write,
     .timeout = TEST_SECONDS)
{
    int result = 1;

    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig));
    disks_wipe(DISK(0) | DISK(1));
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(sync_at_first_record, &result);
    MUST(rig_heal(&rig));
    cr_expect_eq(result, 0);
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

/* Returns how many of `count` files with long attributes it could make. */
static unsigned grow_metadata(unsigned count)
{
    static const uint8_t value[16 * KIB];
    struct fs *fs = pool_fs(rig.pool);
    struct fs_entry entry;
    char name[16];

    for (unsigned i = 0; i < count; i++) {
        snprintf(name, sizeof(name), "long%u", i);
        int rc = fs_make(fs, &(struct fs_caller){0}, FS_ROOT, name, S_IFREG, 0, &entry);
        if (rc == 0)
            rc = fs_setxattr(fs, entry.attr.st_ino, "user.long", value, sizeof(value), 0);
        cr_assert(rc == 0 || rc == -ENOSPC);
        cr_assert_eq(fs_sync(fs), 0, "what was accepted has no room");
        if (rc < 0)
            return i;
        pool_settle(rig.pool);
    }
    return count;
}

/* Three small disks that hold the mirrors, and three large ones with room for any stripe. */
static void start_with_small_mirrors(bool no_others)
{
    start((struct layout){.data = 1, .parity = 2, .disks = 3, .device_bytes = 8 * MIB});
    for (unsigned i = 0; i < 3; i++) {
        struct disk_spec spec = {.path = disk_path(3 + i), .no_mirror = no_others};
        char device[16];

        snprintf(device, sizeof(device), "/memfs/d%u", 3 + i);
        memfs_device(device, 64 * MIB);
        MUST(pool_add(rig.pool, &spec, &rig.why) == 0);
    }
}

Test(mirror, mirrors_move_before_their_disks_are_full)
{
    start_with_small_mirrors(false);
    cr_expect_eq(grow_metadata(600), 600);
    cr_expect_eq(rig_health(&rig).mirrors, DISK(3) | DISK(4) | DISK(5));
}

Test(mirror, mirrors_with_nowhere_to_move_give_enospc_while_commits_still_fit)
{
    struct statvfs space;

    start_with_small_mirrors(true);
    unsigned count = grow_metadata(600);
    cr_expect(count > 300 && count < 600, "%u were made", count);
    MUST(fs_statfs(pool_fs(rig.pool), &space) == 0);
    cr_expect_eq(space.f_bavail, 0);
    reopen();
    MUST(fs_unlink(pool_fs(rig.pool), FS_ROOT, "long0") == 0 && rig_sync(&rig) == 0);
}

static int count_log_bytes(void *context, const struct call *call)
{
    if (call->kind == CALL_WRITE && strstr(call->path, "meta.log"))
        *(size_t *)context += call->length;
    return 0;
}

Test(mirror, a_small_commit_is_one_block_on_each_mirror_and_is_replayed)
{
    size_t written = 0;

    start_filled(SIX_DISKS);
    rig.options.log_size = MIB;
    reopen();
    MUST(rig_write(&rig, "small", 100, 100) == 0 && rig_sync(&rig) == 0);
    memfs_set_hook(count_log_bytes, &written);
    for (unsigned i = 2; i < 12; i++)
        MUST(rig_write(&rig, "small", i * 100, 100) == 0 && rig_sync(&rig) == 0);
    memfs_set_hook(NULL, NULL);
    cr_assert_eq(written, 10 * 3 * BLOCK_BYTES);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives_any(&rig));
}
