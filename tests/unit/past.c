/* The past never overwrites the present. */
#include "../faults/defences.h"
#include "fixture.h"
#include "members/election.h"
#include "members/quorum.h"
#include "store/reaper.h"

#include <stdio.h>

TestSuite(past, .fini = stop);

/* Leaves the pool closed, with a backup and a fork of every disk. */
static void back_up_and_move_on(void)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    disks_back_up(ALL_DISKS);
    MUST(rig_fork(&rig) && rig_open(&rig) == 0);
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "middle"}) == 0);
    MUST(rig_write(&rig, "big", 1000, 3 * RIG_STRIPE) == 0);
    MUST(rig_close(&rig));
}

Test(past, any_two_old_disks_are_brought_up_to_date)
{
    back_up_and_move_on();
    struct image *present = memfs_capture();

    for (unsigned old = 0; old < DISK(6); old++) {
        if (count_bits(old) != 2)
            continue;
        memfs_restore(present);
        disks_roll_back(old);
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
        cr_expect_eq(rig_health(&rig).tolerates, 0, "old disks %#x", old);
        MUST(rig_heal(&rig) && rig_close(&rig));
        MUST(rig_survives(&rig, disks_choose(~old & (DISK(6) - 1), 2, &(uint64_t){old})));
    }
    image_free(present);
}

/* Two disks that held mirrors, one that did and one that did not, and two that did not. */
static unsigned pair_of_disks(unsigned mirrors_among_them)
{
    unsigned mirrors = disks_having("meta.db");
    uint64_t random = mirrors_among_them;

    return disks_choose(mirrors, mirrors_among_them, &random) |
           disks_choose(disks_having("") & ~mirrors, 2 - mirrors_among_them, &random);
}

static void restore_two_in_every_way(enum copy copy, bool mounted)
{
    back_up_and_move_on();
    struct image *present = memfs_capture();

    for (unsigned way = 0; way < 3 * RESTORINGS; way++) {
        memfs_restore(present);
        unsigned old = pair_of_disks(way / RESTORINGS);
        MUST(!mounted || rig_open(&rig) == 0);
        disks_restore(old, copy, way % RESTORINGS, way);
        MUST(mounted || rig_open(&rig) == 0);
        cr_assert(rig_is_intact(&rig) && rig_heal(&rig) && pool_scrub(rig.pool, &rig.why) == 0 &&
                      rig_heal(&rig) && rig_is_consistent(&rig) && rig_close(&rig) &&
                      rig_survives(&rig, disks_choose(~old & (DISK(6) - 1), 2, &(uint64_t){way})),
                  "way %u, disks %#x: %s", way, old, rig.why.text);
    }
    image_free(present);
}

Test(past, two_disks_restored_from_a_backup_are_healed)
{
    restore_two_in_every_way(BACKUP, false);
}

Test(past, two_disks_restored_from_a_fork_are_healed)
{
    restore_two_in_every_way(FORK, false);
}

Test(past, two_disks_restored_from_a_backup_while_mounted_are_healed)
{
    restore_two_in_every_way(BACKUP, true);
}

Test(past, two_disks_restored_from_a_fork_while_mounted_are_healed)
{
    restore_two_in_every_way(FORK, true);
}

static void copy_file(unsigned disk, const char *from, const char *to, const char *name)
{
    char source[MEMFS_PATH_MAX];
    char target[MEMFS_PATH_MAX];

    snprintf(source, sizeof(source), "/memfs/d%u/%s/%s", disk, from, name);
    snprintf(target, sizeof(target), "/memfs/d%u/%s/%s", disk, to, name);
    memfs_copy(source, target);
}

static void copy_mirror(unsigned disk, const char *from, const char *to)
{
    for (enum mirror_part part = 0; part < MIRROR_PARTS; part++)
        copy_file(disk, from, to, MIRROR_PART_NAMES[part]);
}

Test(past, old_metadata_in_every_mirror_is_refused_and_deletes_nothing)
{
    back_up_and_move_on();
    unsigned mirrors = disks_having("meta.db");

    for (unsigned disk = 0; disk < 6; disk++) {
        char kept[MEMFS_PATH_MAX];

        snprintf(kept, sizeof(kept), "/memfs/d%u/kept", disk);
        memfs_copy(disk_path(disk), kept);
        if (mirrors & DISK(disk))
            copy_mirror(disk, "old", "pool");
    }
    cr_assert_lt(rig_open(&rig), 0);
    copy_mirror((unsigned)__builtin_ctz(mirrors), "kept", "pool");
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives_any(&rig));
}

/* As a backup of all but the chunks would be put back. What it replaces is kept under "kept". */
static void restore_all_metadata(const char *from)
{
    for (unsigned disk = 0; disk < 6; disk++) {
        char kept[MEMFS_PATH_MAX];

        snprintf(kept, sizeof(kept), "/memfs/d%u/kept", disk);
        if (!memfs_exists(kept))
            memfs_copy(disk_path(disk), kept);
        copy_mirror(disk, from, "pool");
        copy_file(disk, from, "pool", "label");
        copy_file(disk, from, "pool", "label.copy");
    }
}

/* Leaves the pool closed, with a backup of every disk from before a file was added. */
static void back_up_and_add(void)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    disks_back_up(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_write(&rig, "new", 0, 3 * RIG_STRIPE) == 0 && rig_close(&rig));
}

Test(past, old_labels_and_metadata_everywhere_are_exposed_by_the_chunks)
{
    back_up_and_add();
    restore_all_metadata("old");
    cr_expect_eq(rig_open(&rig), -ESTALE);
    cr_expect(strstr(rig.why.text, "older than the chunks"), "%s", rig.why.text);

    defence_take_out(DEFENCE_EVIDENCE);
    cr_expect_eq(rig_open(&rig), 0, "something else refuses it too");
}

/* Accepts the old metadata, which has the newer chunks set aside, and leaves the pool open. */
static void accept_old_metadata(void)
{
    back_up_and_add();
    restore_all_metadata("old");
    rig.options.accept_outdated = true;
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
}

static bool newer_metadata_gets_its_chunks_back(void)
{
    MUST(rig_close(&rig));
    restore_all_metadata("kept");
    MUST(rig_open(&rig) == 0);
    return rig_heal(&rig) && pool_scrub(rig.pool, &rig.why) == 0 && rig_heal(&rig) &&
           rig_is_intact(&rig);
}

Test(past, strays_are_counted_and_are_taken_back_by_newer_metadata)
{
    accept_old_metadata();
    cr_expect_gt(status_now()->stray_bytes, 3 * RIG_STRIPE * 6 / 4);
    MUST(newer_metadata_gets_its_chunks_back());
    cr_expect_eq(status_now()->stray_bytes, 0);
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(past, without_strays_the_newer_files_are_lost)
{
    defence_take_out(DEFENCE_STRAYS);
    accept_old_metadata();
    cr_expect_not(newer_metadata_gets_its_chunks_back());
}

Test(past, strays_stay_for_a_week_unless_their_room_is_needed)
{
    accept_old_metadata();
    uint64_t bytes = status_now()->stray_bytes;
    reaper_expire_strays(rig.pool->store);
    cr_expect_eq(status_now()->stray_bytes, bytes);

    /* The first disk's were set aside long ago. */
    struct found_file *files;
    MUST(memfs_find(disk_file(0, "strays-*/*/*").text, &files) > 0);
    *strrchr(files[0].path, '/') = '\0';
    struct found_file aged = files[0];
    memcpy(strrchr(aged.path, '/'), "/1", 3);
    MUST(rig_close(&rig));
    memfs_move(files[0].path, aged.path);
    free(files);
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    reaper_expire_strays(rig.pool->store);
    cr_expect_eq(status_now()->stray_bytes, bytes / 6 * 5);

    while (reaper_sacrifice_strays(rig.pool->store))
        ;
    cr_expect_eq(status_now()->stray_bytes, 0);
}

Test(past, disks_that_vanish_one_by_one_from_an_idle_pool_leave_it_as_it_was)
{
    start_filled(SIX_DISKS);
    pool_settle(rig.pool);
    MUST(rig_sync(&rig) == 0);
    unsigned mirrors = rig_health(&rig).mirrors;

    for (unsigned left = mirrors; left; left &= left - 1) {
        disks_unplug(left & -left);
        rig_look_at_disks(&rig);
        pool_take_stock(rig.pool);
    }
    rig_kill(&rig, memfs_capture());
    disks_plug(ALL_DISKS);
    MUST(rig_survives_any(&rig));
}

static int fail_reads_for_a_while(void *left, const struct call *call)
{
    return call->kind == CALL_READ && fnmatch("*/meta.db", call->path, 0) == 0 &&
                   call->offset + call->length > 4 * PAGE_BYTES && --*(int *)left >= 0
               ? -EIO
               : 0;
}

Test(past, an_error_that_passes_leaves_no_hole_in_a_new_mirror)
{
    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));

    for (int errors = 1; errors < 100; errors += 1 + errors / 2) {
        int left = errors;

        MUST(rig_open(&rig) == 0);
        unsigned old = rig_health(&rig).mirrors;
        disks_unplug(old & -old);
        MUST(rig_write(&rig, "small", 0, 1) == 0 && rig_sync(&rig) == 0);
        memfs_set_hook(fail_reads_for_a_while, &left);
        pool_settle(rig.pool);
        memfs_set_hook(NULL, NULL);
        cr_assert_lt(left, errors);
        disks_plug(ALL_DISKS);
        MUST(rig_heal(&rig) && rig_close(&rig));
        cr_assert(rig_survives(&rig, old & (old - 1)), "%d errors: %s", errors, rig.why.text);
    }
}

Test(past, more_commits_than_32_bits_can_count_do_not_wrap)
{
    start_filled(SIX_DISKS);
    for (unsigned i = 0; i < 3; i++) {
        rig.pool->mirrors->next_sequence += UINT32_MAX - 1;
        for (unsigned commits = 0; commits < 3; commits++)
            MUST(rig_write(&rig, "small", commits, 10) == 0 && rig_sync(&rig) == 0);
        rig_kill(&rig, memfs_capture());
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    }
    cr_expect_gt(pager_state(rig.pool->mirrors->pager).sequence, 3ULL * UINT32_MAX);
}

Test(past, the_last_generation_is_refused_and_still_read)
{
    start_filled(SIX_DISKS);
    MUST(quorum_claim(rig.pool->roster, MAX_GENERATION - 2) == 0);
    reopen();
    MUST(rig_write(&rig, "last", 0, RIG_STRIPE) == 0 && rig_close(&rig));
    cr_expect_eq(rig_open(&rig), -EOVERFLOW);
    MUST(rig_survives(&rig, 0));
}

Test(past, an_old_copy_is_not_trusted_when_the_other_mirrors_are_gone)
{
    back_up_and_move_on();
    unsigned mirrors = disks_having("meta.db");

    disks_roll_back(mirrors & -mirrors);
    disks_unplug(mirrors & (mirrors - 1));
    cr_assert_lt(rig_open(&rig), 0);
    disks_plug(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
}

Test(past, an_old_disk_stays_online_in_a_read_only_pool)
{
    back_up_and_move_on();
    disks_roll_back(DISK(5));
    rig.options.read_only = true;
    MUST(rig_open(&rig) == 0);
    rig_look_at_disks(&rig);
    cr_expect_eq(roster_disk_at(rig.pool->roster, disk_path(5))->arrivals, 1);
    cr_expect_eq(rig_health(&rig).absent, 0);
}

Test(past, neither_half_of_a_pool_takes_writes)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig));
    for (unsigned half = 0x3; half <= 0xc; half <<= 2) {
        disks_unplug(half);
        MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
        cr_expect_eq(rig_write(&rig, "new", 0, 10), -EROFS);
        MUST(rig_close(&rig));
        disks_plug(half);
    }
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
}

Test(past, two_histories_that_could_both_be_true_are_refused)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig) && rig_fork(&rig) && rig_open(&rig) == 0);
    MUST(rig_write(&rig, "small", 0, 10) == 0 && rig_close(&rig));
    disks_restore(DISK(0) | DISK(1), FORK, RESTORE_WHOLE, 0);
    cr_expect_eq(rig_open(&rig), -ESTALE);
    cr_expect(strstr(rig.why.text, "two histories"), "%s", rig.why.text);
}

Test(past, half_of_a_pool_does_not_take_a_forks_word)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    unsigned mirrors = rig_health(&rig).mirrors;
    unsigned forked = mirrors & -mirrors;
    unsigned away = ~mirrors & 0xf;

    /* The fork begins in the middle of a mount, so the pool's labels are among its ancestors. */
    rig_kill(&rig, memfs_capture());
    MUST(rig_fork(&rig));
    disks_restore(forked, FORK, RESTORE_WHOLE, 0);
    disks_unplug(away);
    cr_expect_eq(rig_open(&rig), -ESTALE);
    cr_expect(strstr(rig.why.text, "too few disks agree"), "%s", rig.why.text);
    disks_plug(away);
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
}

Test(past, half_of_a_pool_does_not_take_the_word_of_a_fork_that_was_only_just_mounted)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    rig_kill(&rig, memfs_capture());
    disks_begin_fork();
    MUST(rig_open(&rig) == 0);
    rig_kill(&rig, memfs_capture());
    disks_end_fork();
    disks_restore(DISK(0), FORK, RESTORE_WHOLE, 0);
    disks_unplug(DISK(3));
    cr_expect_eq(rig_open(&rig), -ESTALE);
}

Test(past, half_of_a_pool_that_is_only_stale_is_healed_on_request)
{
    start_filled((struct layout){.data = 2, .parity = 2, .disks = 4});
    MUST(rig_close(&rig));
    disks_back_up(ALL_DISKS);
    MUST(rig_open(&rig) == 0 && rig_write(&rig, "new", 0, RIG_STRIPE) == 0 && rig_close(&rig));
    disks_roll_back(DISK(0) | DISK(1));
    cr_expect_eq(rig_open(&rig), -ESTALE);
    rig.options.accept_outdated = true;
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
}

Test(past, a_label_that_was_never_settled_gives_way_to_its_parent)
{
    struct label *labels[6];

    start(SIX_DISKS);
    for (unsigned i = 0; i < 6; i++) {
        if (i == 5)
            MUST(quorum_publish(rig.pool->roster, quorum_edit(rig.pool->roster)) == 0);
        labels[i] = roster_label(rig.pool->roster);
        labels[i]->disk_id = labels[i]->members[i].id;
    }
    cr_expect_eq(election_hold((const struct label *const *)labels, 6).chosen, labels[0]);
    for (unsigned i = 0; i < 6; i++)
        free(labels[i]);
}

Test(past, naming_a_copy_does_not_open_the_original)
{
    const char *copy = "/memfs/d0/pool.bak";
    struct pool *pool;

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    memfs_copy(disk_path(0), copy);
    cr_expect_eq(pool_open(&copy, 1, &rig.options, &pool, &rig.why), -ENOTUNIQ);
}

Test(past, a_second_opening_is_refused)
{
    struct pool *second;

    start(SIX_DISKS);
    cr_expect_eq(pool_open((const char *[]){disk_path(4)}, 1, &rig.options, &second, &rig.why),
                 -EBUSY);
}
