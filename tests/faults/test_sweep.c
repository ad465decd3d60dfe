#include "sweep.h"

#include <criterion/criterion.h>
#include <stdio.h>

#define SEED 1

/*
 * Each scene starts at another step, and meets cuts and a third of the other faults. `make
 * soak-faults` takes every step of every scene with every fault.
 */
static void sweep_scenes(enum fault fault, unsigned stride, unsigned least_points)
{
    struct tally total = {0};

    for (size_t i = fault == FAULT_CUT ? 0 : fault % 3; i < SCENE_COUNT;
         i += fault == FAULT_CUT ? 1 : 3) {
        unsigned step = fault == FAULT_CUT && SCENES[i].basic ? 1 : stride;
        struct tally tally = sweep_points(
            &(struct sweep){SCENES[i].name, fault, SEED, .first = i * 17 % step, .stride = step});

        total.points += tally.points;
        total.failures += tally.failures;
    }
    printf("%s: %u points\n", fault_name(fault), total.points);
    cr_expect_eq(total.failures, 0, "replay a point with: tests/faults/sweep POINT");
    cr_expect_geq(total.points, least_points);
}

Test(sweep, power_cut)
{
    sweep_scenes(FAULT_CUT, 17, 2000);
}

/* Commits cut each of the cleaner's copies short there, and it once copied them for ever. */
Test(sweep, cleaning_ends_although_every_copy_is_committed_alone)
{
    struct tally tally = sweep_points(&(struct sweep){"rollback", FAULT_FORK, SEED, .first = 63});

    cr_expect(tally.points == 1 && tally.failures == 0);
}

Test(sweep, one_io_error)
{
    sweep_scenes(FAULT_EIO, 503, 20);
}

Test(sweep, a_disk_dies)
{
    sweep_scenes(FAULT_DEAD, 499, 20);
}

Test(sweep, one_call_finds_no_room)
{
    sweep_scenes(FAULT_ENOSPC, 149, 20);
}

Test(sweep, a_disk_fills_up)
{
    sweep_scenes(FAULT_FULL, 151, 20);
}

Test(sweep, an_error_that_passes)
{
    sweep_scenes(FAULT_SPELL, 701, 20);
}

Test(sweep, a_write_is_dropped)
{
    sweep_scenes(FAULT_DROPPED, 61, 20);
}

Test(sweep, a_write_is_misplaced)
{
    sweep_scenes(FAULT_MISPLACED, 59, 20);
}

Test(sweep, a_disk_is_restored_from_a_backup)
{
    sweep_scenes(FAULT_BACKUP, 101, 20);
}

Test(sweep, a_disk_is_restored_from_a_fork)
{
    sweep_scenes(FAULT_FORK, 103, 20);
}

static void expect_red_without(enum defence defence, const char *scene, enum fault fault)
{
    struct sweep sweep = {scene, fault, SEED, .stride = 1, .without = defence};

    cr_expect_gt(sweep_points(&sweep).failures, 0, "nothing misses the defence");
}

Test(sweep, goes_red_without_the_page_map)
{
    expect_red_without(DEFENCE_PAGE_MAP, "checkpoint", FAULT_DROPPED);
}

Test(sweep, goes_red_without_the_election)
{
    expect_red_without(DEFENCE_ELECTION, "commit", FAULT_FORK);
}

static void expect_red(const char *scene, enum call_kind kind, const char *pattern)
{
    struct sweep sweep = {scene, FAULT_CUT, SEED, 0, 1, kind, pattern, DEFENCE_NONE};

    cr_expect_gt(sweep_points(&sweep).failures, 0, "nothing misses the syncs of %s", pattern);
}

Test(sweep, goes_red_without_syncing_chunks)
{
    expect_red("commit", CALL_SYNC, "*/chunks-*");
}

Test(sweep, goes_red_without_syncing_chunk_names)
{
    expect_red("commit", CALL_SYNC_DIR, "*/chunks-*");
}

Test(sweep, goes_red_without_syncing_the_log)
{
    expect_red("commit", CALL_SYNC, "*/meta.log");
}

Test(sweep, goes_red_without_syncing_the_database)
{
    expect_red("checkpoint", CALL_SYNC, "*/meta.db");
}

Test(sweep, goes_red_without_syncing_a_new_mirror)
{
    expect_red("rebuild", CALL_SYNC, "*/meta.db.new");
}

Test(sweep, goes_red_without_syncing_labels)
{
    expect_red("commit", CALL_SYNC, "*/label*");
}

Test(sweep, goes_red_without_syncing_the_backing_directory)
{
    expect_red("rebuild", CALL_SYNC_DIR, "*/pool");
}

Test(sweep, goes_red_without_syncing_the_parent_of_a_new_directory)
{
    expect_red("rebuild", CALL_SYNC_DIR, "/memfs/d?");
}
