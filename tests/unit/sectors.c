/* Sectors that cannot be read, in a pool that has no redundancy left to hide them. */
#include "fixture.h"

#include <unistd.h>

TestSuite(sectors, .fini = stop, .timeout = TEST_SECONDS);

/* A chunk's header is then two blocks long. */
#define CHUNK_BYTES (2 * MIB)
#define HEADER_BYTES (2 * BLOCK_BYTES)
#define FILE_BYTES (6 * CHUNK_BYTES)

static struct found_file victim;
static unsigned victim_disk;
static unsigned lost_disk;

/* Three stripes at 2+1. The victim is the first data chunk, and the parity's disk is lost. */
static void start_without_redundancy(void)
{
    struct found_file *files;

    start((struct layout){.data = 2, .parity = 1, .disks = 3, .stripe_size = 2 * CHUNK_BYTES});
    MUST(rig_write(&rig, "file", 0, FILE_BYTES) == 0 && rig_close(&rig));
    MUST(memfs_find("*/*40000001.0", &files) == 1);
    victim = files[0];
    victim_disk = disk_of(victim.path);
    free(files);
    MUST(memfs_find("*/*40000001.2", &files) == 1);
    lost_disk = disk_of(files[0].path);
    free(files);
    disks_unplug(DISK(lost_disk));
}

static unsigned unreadable_blocks(void)
{
    unsigned count = 0;

    for (uint64_t at = 0; at < FILE_BYTES; at += BLOCK_BYTES)
        count += !reads_right("file", at);
    return count;
}

static void replace_lost_disk(void)
{
    MUST(pool_replace(rig.pool, disk_path(lost_disk), &(struct disk_spec){.path = disk_path(3)},
                      &rig.why) == 0);
    pool_settle(rig.pool);
}

/* Only these blocks are lost, and all the rest has its redundancy back. */
static void expect_loss_of(unsigned first, unsigned count)
{
    MUST(rig_open(&rig) == 0);
    cr_expect_eq(unreadable_blocks(), count);
    replace_lost_disk();
    cr_expect_eq(disk_now(victim_disk)->state, DISK_STATUS_ONLINE);

    const struct pool_status *status = status_now();
    cr_assert_eq(status->damage.count, count > 0);
    if (count > 0) {
        cr_expect_str_eq(status->damage.ranges[0].path, "/file");
        cr_expect_eq(status->damage.ranges[0].offset, first * BLOCK_BYTES);
        cr_expect_eq(status->damage.ranges[0].length, count * BLOCK_BYTES);
    }
    MUST(rig_close(&rig));
    disks_unplug(DISK(victim_disk));
    rig.options.read_only = true;
    MUST(rig_open(&rig) == 0);
    cr_expect_eq(unreadable_blocks(), count);
}

Test(sectors, cost_only_their_own_range)
{
    start_without_redundancy();
    MUST(memfs_spoil_sectors(victim.path, HEADER_BYTES + 16 * BLOCK_BYTES, 8 * BLOCK_BYTES));
    expect_loss_of(16, 8);
}

Test(sectors, in_the_header_cost_nothing)
{
    start_without_redundancy();
    MUST(memfs_spoil_sectors(victim.path, 0, HEADER_BYTES));
    expect_loss_of(0, 0);
}

Test(sectors, across_the_end_of_the_header_cost_only_the_rows)
{
    start_without_redundancy();
    MUST(memfs_spoil_sectors(victim.path, BLOCK_BYTES, 8 * BLOCK_BYTES));
    expect_loss_of(0, 7);
}

Test(sectors, beside_a_rotten_header_cost_only_their_own_range)
{
    start_without_redundancy();
    MUST(memfs_rot(victim.path, 1000));
    MUST(memfs_spoil_sectors(victim.path, HEADER_BYTES + 3 * BLOCK_BYTES, 1));
    expect_loss_of(3, 1);
}

Test(sectors, in_the_header_do_not_let_a_rotten_block_through)
{
    start_without_redundancy();
    MUST(memfs_spoil_sectors(victim.path, BLOCK_BYTES, 1));
    MUST(memfs_rot(victim.path, HEADER_BYTES + 5 * BLOCK_BYTES));
    expect_loss_of(5, 1);
}

Test(sectors, count_once_however_often_they_are_tried)
{
    start_without_redundancy();
    MUST(memfs_spoil_sectors(victim.path, HEADER_BYTES, 1));
    MUST(rig_open(&rig) == 0);
    for (unsigned i = 0; i < 20; i++)
        cr_assert(!reads_right("file", 0));
    replace_lost_disk();
    cr_expect_eq(disk_now(victim_disk)->read_errors, 1);
}

static int fail_reads(void *pattern, const struct call *call)
{
    return call->kind == CALL_READ && fnmatch(pattern, call->path, 0) == 0 ? -EIO : 0;
}

Test(sectors, in_every_chunk_do_not_fail_a_disk_but_a_dead_one_is_failed)
{
    start(SIX_DISKS);
    MUST(rig_write(&rig, "file", 0, 40 * RIG_STRIPE) == 0);
    reopen();
    memfs_set_hook(fail_reads, "/memfs/d4/pool/chunks-*");
    MUST(rig_is_intact(&rig));
    cr_expect_gt(disk_now(4)->read_errors, 8);
    cr_expect_eq(disk_now(4)->state, DISK_STATUS_ONLINE);

    memfs_set_hook(fail_reads, "/memfs/d5/*");
    MUST(rig_is_intact(&rig));
    cr_expect_eq(disk_now(5)->state, DISK_STATUS_FAILED);
}

static atomic_uint stalls;

/* As a desktop drive does, it tries for longer than disk_timeout before it gives up. */
static int stall_on_bad_sector(void *context, const struct call *call)
{
    (void)context;
    if (call->kind != CALL_READ || strcmp(call->path, victim.path) != 0 ||
        call->offset > HEADER_BYTES || call->offset + call->length <= HEADER_BYTES)
        return 0;
    stalls++;
    for (struct disk *disk = roster_disk_at(rig.pool->roster, disk_path(victim_disk));
         disk_is_online(disk);)
        usleep(10000);
    return -EIO;
}

static void stall_once_more(void)
{
    cr_assert(!reads_right("file", 0));
    while (disk_now(victim_disk)->state != DISK_STATUS_ONLINE)
        pool_settle(rig.pool);
}

static void start_stalling(void)
{
    start_without_redundancy();
    rig.options.stepped = false;
    rig.options.disk_timeout_ms = 500;
    MUST(rig_open(&rig) == 0);
    memfs_set_hook(stall_on_bad_sector, NULL);
    stall_once_more();
}

Test(sectors, that_outlast_the_deadline_are_not_tried_for_ever)
{
    start_stalling();
    stall_once_more();
    cr_expect(!reads_right("file", 0));
    cr_expect(reads_right("file", BLOCK_BYTES));
    cr_expect_eq(stalls, 2);

    memfs_set_hook(NULL, NULL);
    (void)pool_scrub(rig.pool, &rig.why);
    cr_expect(reads_right("file", 0), "a scrub does not try the place again");
}

Test(sectors, are_not_inferred_from_one_outage)
{
    start_stalling();
    memfs_set_hook(NULL, NULL);
    cr_expect(reads_right("file", 0));
}
