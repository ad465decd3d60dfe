/* The workloads that are swept. Each is short, and ends with the pool at full redundancy. */
#include "snapshot_scenes.h"
#include "sweep.h"

#include <stdio.h>

#define BLOAT_NAMES 300
#define ACT(trial, ...) trial_do(trial, (struct action){__VA_ARGS__})

static int settle(struct pool *pool, struct reason *why)
{
    (void)pool;
    (void)why;
    return 0;
}

/* Full stripes, a short one, a tail in the database, and names of every kind. */
static void fill(struct trial *trial)
{
    ACT(trial, DO_MKDIR, .path = "dir");
    trial_write(trial, "big", 0, 2 * RIG_STRIPE + 1000);
    trial_write(trial, "dir/sparse", 5 * KIB, 20 * KIB);
    trial_sync(trial);
    trial_write(trial, "dir/small", 0, 700);
    ACT(trial, DO_LINK, .path = "big", .other = "dir/link");
    ACT(trial, DO_SYMLINK, .path = "symlink", .other = "big");
    ACT(trial, DO_SETXATTR, .path = "big", .seed = 7);
    trial_sync(trial);
}

static void commit(struct trial *trial)
{
    trial_write(trial, "dir/small", 700, 300);
    trial_sync(trial);
    trial_write(trial, "new", 0, RIG_STRIPE + 20 * KIB);
    ACT(trial, DO_RENAME, .path = "new", .other = "dir/sparse");
    trial_write(trial, "big", 3000, 9000);
    trial_sync(trial);
    ACT(trial, DO_TRUNCATE, .path = "big", .offset = 5000);
    ACT(trial, DO_PUNCH, .path = "dir/sparse", .offset = 100, .length = 6000);
    trial_sync(trial);
    trial_command(trial, settle);
    trial_write(trial, "last", 0, 100);
}

/* Enough small commits to go round the log, and for the tail to grow into a stripe. */
static void checkpoint(struct trial *trial)
{
    for (unsigned i = 0; i < 20; i++) {
        trial_write(trial, "journal", i * 600, 600);
        trial_sync(trial);
    }
}

static void fragment(struct trial *trial)
{
    char path[16];

    for (unsigned i = 0; i < 12; i++) {
        snprintf(path, sizeof(path), "%s%u", i % 4 ? "dead" : "live", i);
        trial_write(trial, path, 0, RIG_STRIPE / 4);
    }
    trial_write(trial, "short", 0, 12 * KIB);
    trial_sync(trial);
}

static void clean(struct trial *trial)
{
    for (unsigned i = 0; i < 12; i++) {
        struct action action = {.kind = DO_UNLINK};

        snprintf(action.path, sizeof(action.path), "dead%u", i);
        trial_do(trial, action);
    }
    trial_command(trial, pool_clean);
}

static void scatter(struct trial *trial)
{
    for (unsigned i = 0; i < 32; i++)
        trial_write(trial, i % 2 ? "one" : "other", i / 2 * 7 % 16 * 5000, 5000);
}

static void defragment(struct trial *trial)
{
    trial_command(trial, pool_clean);
}

/* Enough names that deleting them leaves the database with room to give back. */
static void bloat(struct trial *trial)
{
    fill(trial);
    for (unsigned i = 0; i < BLOAT_NAMES; i++) {
        struct action action = {.kind = DO_SYMLINK};

        snprintf(action.path, sizeof(action.path), "%060u", i);
        memset(action.other, 'x', sizeof(action.other) - 1);
        trial_do(trial, action);
    }
}

static void shrink_database(struct trial *trial)
{
    for (unsigned i = 0; i < BLOAT_NAMES; i++) {
        struct action action = {.kind = DO_UNLINK};

        snprintf(action.path, sizeof(action.path), "%060u", i);
        trial_do(trial, action);
    }
    trial_command(trial, pool_clean);
}

static void rebuild(struct trial *trial, void (*how)(unsigned disks), unsigned disks)
{
    trial_lose(trial, how, disks);
    trial_write(trial, "degraded", 0, 20 * KIB);
    trial_sync(trial);
    trial_command(trial, settle);
    trial_command(trial, pool_rebuild);
}

static unsigned first_mirror(void)
{
    unsigned mirrors = disks_having("meta.db");

    return mirrors & -mirrors;
}

static void rebuild_in_place(struct trial *trial)
{
    rebuild(trial, disks_wipe, first_mirror());
}

static void rebuild_two(struct trial *trial)
{
    unsigned others = disks_having("") & ~disks_having("meta.db");

    rebuild(trial, disks_wipe, first_mirror() | (others & -others));
}

static void rebuild_elsewhere(struct trial *trial)
{
    rebuild(trial, disks_unplug, first_mirror());
}

static void back_up_and_change(struct trial *trial)
{
    fill(trial);
    disks_back_up(ALL_DISKS);
    trial_write(trial, "big", 0, RIG_STRIPE + 5000);
    ACT(trial, DO_UNLINK, .path = "dir/sparse");
}

static void return_old(struct trial *trial)
{
    rebuild(trial, disks_roll_back, first_mirror());
}

static void scrub(struct trial *trial)
{
    trial_rot(trial, first_mirror());
    trial_command(trial, pool_scrub);
}

/* The record is written to the logs but synced to none, and it drops stripes and adds one. */
static void die_committing(struct trial *trial)
{
    fill(trial);
    trial_write(trial, "big", 0, 2 * RIG_STRIPE);
    trial_kill_at(trial, CALL_SYNC, "*/meta.log");
    trial_sync(trial);
}

static void die_checkpointing(struct trial *trial)
{
    fill(trial);
    trial_kill_at(trial, CALL_SYNC, "*/meta.db");
    checkpoint(trial);
}

static void recover(struct trial *trial)
{
    trial_command(trial, settle);
}

static int add_disk(struct pool *pool, struct reason *why)
{
    return pool_add(pool, &(struct disk_spec){.path = disk_path(6)}, why);
}

static void grow(struct trial *trial)
{
    trial_command(trial, add_disk);
    trial_command(trial, pool_rebalance);
    trial_write(trial, "new", 0, 20 * KIB);
}

static void fill_more(struct trial *trial)
{
    fill(trial);
    trial_write(trial, "more", 0, 4 * RIG_STRIPE);
}

static int remove_disk(struct pool *pool, struct reason *why)
{
    return pool_remove(pool, disk_path(0), why);
}

static void shrink(struct trial *trial)
{
    trial_command(trial, remove_disk);
}

static int replace_disk(struct pool *pool, struct reason *why)
{
    return pool_replace(pool, disk_path(0), &(struct disk_spec){.path = disk_path(6)}, why);
}

static void replace_live(struct trial *trial)
{
    trial_command(trial, replace_disk);
}

static void replace_lost(struct trial *trial)
{
    trial_lose(trial, disks_unplug, DISK(0));
    trial_command(trial, settle);
    trial_command(trial, replace_disk);
}

static int rebuild_and_scrub(struct pool *pool, struct reason *why)
{
    int rc = pool_rebuild(pool, why);

    return rc < 0 ? rc : pool_scrub(pool, why);
}

static void rebuild_over_bad_sectors(struct trial *trial)
{
    unsigned lost = first_mirror();
    unsigned others = disks_having("") & ~disks_having("meta.db");

    trial_lose(trial, disks_wipe, lost);
    trial_scratch(trial, others & -others);
    trial_command(trial, rebuild_and_scrub);
}

static void rebuild_over_a_scratched_mirror(struct trial *trial)
{
    unsigned lost = first_mirror();

    trial_lose(trial, disks_wipe, lost);
    trial_scratch(trial, first_mirror());
    trial_command(trial, rebuild_and_scrub);
}

/* Takes the disk back once the spare has one of its chunks. */
static void return_late(struct trial *trial)
{
    unsigned late = first_mirror();

    trial_lose(trial, disks_unplug, late);
    trial_return_at(trial, late, "/memfs/d6/pool/chunks-*/*/*");
    trial_command(trial, pool_rebuild);
    disks_plug(late);
    trial_command(trial, settle);
}

static void run_out_of_room(struct trial *trial)
{
    trial_fill_up(trial);
    ACT(trial, DO_UNLINK, .path = FILLER "0");
    ACT(trial, DO_UNLINK, .path = FILLER "1");
    trial_sync(trial);
    trial_command(trial, settle);
}

/* Reshaping. One digit keeps the stripes small. */

static void reshape(struct trial *trial, unsigned data, unsigned parity)
{
    trial_reshape(trial, (struct shape_change){data, parity, .digits = parity > 1});
}

static int add_three_disks(struct pool *pool, struct reason *why)
{
    int rc = 0;

    for (unsigned i = 3; i < 6 && rc == 0; i++)
        rc = pool_add(pool, &(struct disk_spec){.path = disk_path(i)}, why);
    return rc;
}

static void fill_and_grow(struct trial *trial)
{
    fill(trial);
    trial_command(trial, add_three_disks);
}

static void reshape_to_four_two(struct trial *trial)
{
    reshape(trial, 4, 2);
    trial_write(trial, "new", 0, 20 * KIB);
}

/* On four disks, these two also change how many may be absent. */

static void reshape_to_two_two(struct trial *trial)
{
    reshape(trial, 2, 2);
}

static void reshape_to_three_one(struct trial *trial)
{
    reshape(trial, 3, 1);
}

static void reshape_around_a_loss(struct trial *trial)
{
    trial_lose(trial, disks_unplug, first_mirror());
    trial_command(trial, pool_rebuild);
    reshape(trial, 3, 2);
}

static int pause_jobs(struct pool *pool, struct reason *why)
{
    (void)why;
    pool_pause(pool, true);
    return 0;
}

static int resume_jobs(struct pool *pool, struct reason *why)
{
    (void)why;
    pool_pause(pool, false);
    return 0;
}

/* It ends with stripes of three shapes to rewrite. */
static void change_of_mind(struct trial *trial)
{
    trial_command(trial, pause_jobs);
    reshape(trial, 5, 1);
    trial_write(trial, "wide", 0, RIG_STRIPE + 20 * KIB);
    trial_sync(trial);
    reshape(trial, 3, 3);
    trial_write(trial, "safe", 0, 20 * KIB);
    trial_sync(trial);
    reshape(trial, 2, 2);
    trial_command(trial, resume_jobs);
}

/* Meta disks, which come after three others. */

static void lose_meta_disk(struct trial *trial)
{
    rebuild(trial, disks_unplug, DISK(3));
    /* After a fault the pool may have had no disk to spare, and so still have this one. */
    unsigned away = DISK(3) & ~disks_having("");
    disks_plug(away);
    disks_wipe(away);
    trial_command(trial, pool_rebuild);
}

static int add_meta_disk(struct pool *pool, struct reason *why)
{
    return pool_add(pool, &(struct disk_spec){.path = disk_path(4), .meta_only = true}, why);
}

static int replace_meta_disk(struct pool *pool, struct reason *why)
{
    return pool_replace(pool, disk_path(3), &(struct disk_spec){.path = disk_path(5)}, why);
}

static int remove_meta_disk(struct pool *pool, struct reason *why)
{
    return pool_remove(pool, disk_path(4), why);
}

static void change_meta_disks(struct trial *trial)
{
    trial_command(trial, add_meta_disk);
    trial_command(trial, replace_meta_disk);
    trial_write(trial, "dir/small", 700, 300);
    trial_sync(trial);
    trial_command(trial, remove_meta_disk);
}

/*
 * The release played `fill` on six disks with the seed 1. It then closed the pool; or was killed;
 * or was killed in the second chunk of a rebuild of the first disk.
 */

static void release_closed(struct trial *trial)
{
    fill(trial);
    trial_start_from_release(trial, "closed", DISK(0), 0);
}

static void release_killed(struct trial *trial)
{
    fill(trial);
    trial_start_from_release(trial, "killed", 0, 0);
}

static void release_rebuilding(struct trial *trial)
{
    fill(trial);
    trial_start_from_release(trial, "rebuilding", 0, DISK(0));
}

static void write_a_little(struct trial *trial)
{
    trial_write(trial, "dir/small", 700, 300);
    trial_sync(trial);
    trial_command(trial, settle);
}

static void rejoin(struct trial *trial)
{
    write_a_little(trial);
    disks_plug(DISK(0));
    trial_command(trial, settle);
}

#define TWO_ONE .data = 2, .parity = 1, .disks = 3
#define FOUR_TWO .data = 4, .parity = 2
#define DEALT .unit_size = BLOCK_BYTES, .quirks.rotates = true
/* Large chunks, so that a few stripes fill the disks. */
#define THREE_TWO .data = 3, .parity = 2, .disks = 5, .stripe_size = 384 * KIB

const struct scene SCENES[] = {
    {"commit", {FOUR_TWO, .disks = 6}, fill, commit, true},
    {"checkpoint", {FOUR_TWO, .disks = 6}, fill, checkpoint, true},
    {"clean", {FOUR_TWO, .disks = 6}, fragment, clean, true},
    {"defragment", {FOUR_TWO, .disks = 6}, scatter, defragment, false},
    {"compact", {FOUR_TWO, .disks = 6}, bloat, shrink_database, false},
    {"rebuild", {FOUR_TWO, .disks = 6}, fill, rebuild_in_place, true},
    {"rebuild-two", {FOUR_TWO, .disks = 6}, fill, rebuild_two, false},
    {"spare", {FOUR_TWO, .disks = 6, .spares = 1}, fill, rebuild_elsewhere, false},
    {"spread", {FOUR_TWO, .disks = 8}, fill, rebuild_elsewhere, false},
    {"old-disk", {FOUR_TWO, .disks = 6}, back_up_and_change, return_old, false},
    {"scrub", {FOUR_TWO, .disks = 6}, fill, scrub, false},
    {"recover-commit", {FOUR_TWO, .disks = 6}, die_committing, recover, true},
    {"recover-checkpoint", {FOUR_TWO, .disks = 6}, die_checkpointing, recover, true},
    {"grow", {FOUR_TWO, .disks = 6}, fill_more, grow, false},
    {"remove", {FOUR_TWO, .disks = 7}, fill, shrink, false},
    {"replace-live", {FOUR_TWO, .disks = 6}, fill, replace_live, false},
    {"replace-lost", {FOUR_TWO, .disks = 6}, fill, replace_lost, false},
    {"dealt-clean", {FOUR_TWO, .disks = 6, DEALT}, fragment, clean, false},
    {"dealt-rebuild", {FOUR_TWO, .disks = 6, DEALT}, fill, rebuild_over_bad_sectors, false},
    {"one-parity", {TWO_ONE}, fill, rebuild_in_place, false},
    {"bad-sectors", {FOUR_TWO, .disks = 6}, fill, rebuild_over_bad_sectors, false},
    {"bad-mirror", {FOUR_TWO, .disks = 6}, fill, rebuild_over_a_scratched_mirror, false},
    {"migrate", {FOUR_TWO, .disks = 6}, release_killed, write_a_little, true},
    {"migrate-degraded", {FOUR_TWO, .disks = 6}, release_closed, rejoin, false},
    {"migrate-rebuilding", {FOUR_TWO, .disks = 6}, release_rebuilding, write_a_little, false},
    {"late-disk", {FOUR_TWO, .disks = 6, .spares = 1}, fill_more, return_late, false},
    {"remote", {FOUR_TWO, .disks = 6, .quirks.is_remote = true}, fill, commit, false},
    {"meta-lost", {TWO_ONE, .metas = 2}, fill, lose_meta_disk, false},
    {"meta-change", {TWO_ONE, .metas = 1}, fill, change_meta_disks, false},
    {"inodes", {THREE_TWO, .quirks.files = 30}, fill, run_out_of_room, false},
    {"quota",
     {THREE_TWO, .device_bytes = 20 * MIB, .quirks.quota = 6 * MIB},
     fill,
     run_out_of_room,
     false},
    {"late-room",
     {THREE_TWO, .device_bytes = 6 * MIB,
      .quirks = {.reports_late = true, .copies_on_write = true}},
     fill,
     run_out_of_room,
     false},
    {"snapshot", {FOUR_TWO, .disks = 6}, make_snapshots, take_snapshots, false},
    {"purge", {FOUR_TWO, .disks = 6, .is_hasty = true}, make_snapshots, purge_snapshots, false},
    {"rollback",
     {FOUR_TWO, .disks = 6, .is_hasty = true},
     make_snapshots,
     roll_back_and_forth,
     false},
    {"clean-shared", {FOUR_TWO, .disks = 6}, make_snapshots, clean_shared, false},
    {"rebuild-snapshots", {FOUR_TWO, .disks = 6}, make_snapshots, rebuild_in_place, false},
    {"snapshot-full", {THREE_TWO, .quirks.files = 30}, make_snapshots, fill_with_a_snapshot, false},
    {"reshape-up", {TWO_ONE}, fill_and_grow, reshape_to_four_two, false},
    {"reshape-quorum-up",
     {.data = 3, .parity = 1, .disks = 4, .halves = true},
     fill,
     reshape_to_two_two,
     false},
    {"reshape-quorum-down",
     {.data = 2, .parity = 2, .disks = 4, .halves = true},
     fill,
     reshape_to_three_one,
     false},
    {"reshape-down", {FOUR_TWO, .disks = 6}, fill, reshape_to_three_one, false},
    {"reshape-lost", {FOUR_TWO, .disks = 6}, fill, reshape_around_a_loss, false},
    {"reshape-again", {FOUR_TWO, .disks = 6, DEALT}, fill, change_of_mind, false},
    {"reshape-migrated", {FOUR_TWO, .disks = 6}, release_killed, reshape_to_two_two, false},
};

const size_t SCENE_COUNT = COUNT_OF(SCENES);
