/* Reading around lost and damaged chunks, and putting them back. */
#include "disk/sys.h"
#include "fixture.h"

TestSuite(repair, .fini = stop);

static uint64_t chunk_bytes_read;
static uint64_t chunk_bytes_written;
static unsigned changes;

static int count_traffic(void *context, const struct call *call)
{
    (void)context;
    changes += call->kind > CALL_READ;
    if (strstr(call->path, "/chunks-"))
        *(call->kind == CALL_READ ? &chunk_bytes_read : &chunk_bytes_written) += call->length;
    return 0;
}

/* Damages the first block of the rows of one chunk on each of the disks. */
static void rot_stripe(unsigned disks, size_t stripe)
{
    for (size_t count; disks; disks &= disks - 1) {
        struct found_file *chunks = chunks_on((unsigned)__builtin_ctz(disks), &count);

        MUST(stripe < count && memfs_rot(chunks[stripe].path, BLOCK_BYTES));
        free(chunks);
    }
}

Test(repair, a_degraded_block_costs_at_most_2k_blocks)
{
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = MIB});
    MUST(rig_write(&rig, "file", 0, MIB) == 0 && rig_close(&rig));
    memfs_set_hook(count_traffic, NULL);
    for (unsigned disk = 0; disk < 6; disk++) {
        disks_unplug(DISK(disk));
        MUST(rig_open(&rig) == 0);
        /* The first pass fetches the checksums. Going backwards invites no readahead. */
        for (uint64_t block = 252; block > 0; block -= 12)
            MUST(reads_right("file", block * BLOCK_BYTES));
        for (uint64_t block = 249; block > 12; block -= 12) {
            chunk_bytes_read = 0;
            MUST(reads_right("file", block * BLOCK_BYTES));
            cr_assert(chunk_bytes_read > 0 && chunk_bytes_read <= 2 * 4 * BLOCK_BYTES,
                      "block %" PRIu64 " cost %" PRIu64, block, chunk_bytes_read);
        }
        MUST(rig_close(&rig));
        disks_plug(ALL_DISKS);
    }
}

Test(repair, a_stream_whose_reads_come_out_of_order_is_fetched_once)
{
    const size_t count = 40;
    uint8_t *bytes = must_alloc(MIB);
    struct fs_file *file;
    uint64_t ino;

    /* One stripe, less its summary, so that each read is of one segment. */
    start((struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = count * MIB});
    MUST(rig_write(&rig, "file", 0, count * MIB - 2 * BLOCK_BYTES) == 0);
    reopen();
    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, "file", &ino) == 0);
    MUST(fs_open(pool_fs(rig.pool), ino, &file) == 0);
    memfs_set_hook(count_traffic, NULL);
    /* Twelve reads overtake the 21st. */
    for (size_t i = 0; i < count; i++)
        MUST(fs_read(file, bytes, MIB, (i == 32 ? 20 : i + (i >= 20 && i < 32)) * MIB) > 0);
    cr_expect_leq(chunk_bytes_read, count * MIB + MIB / 2);
    fs_release(file);
    free(bytes);
}

Test(repair, a_rebuilt_disk_has_the_very_bytes_that_were_lost)
{
    size_t count;

    start_filled(SIX_DISKS);
    struct found_file *chunks = chunks_on(4, &count);
    struct image *before = memfs_capture();
    disks_wipe(DISK(4));
    MUST(rig_heal(&rig) && rig_close(&rig));
    struct image *after = memfs_capture();
    cr_assert_geq(count, 5);
    for (size_t i = 0; i < count; i++) {
        size_t length;

        memfs_restore(before);
        uint8_t *lost = memfs_get(chunks[i].path, &length);
        memfs_restore(after);
        uint8_t *rebuilt = memfs_get(chunks[i].path, &length);
        cr_expect(length == chunks[i].size && memcmp(lost, rebuilt, length) == 0);
        free(lost);
        free(rebuilt);
    }
    image_free(before);
    image_free(after);
    free(chunks);
}

Test(repair, a_damaged_helper_does_not_spoil_a_rebuild)
{
    size_t count;

    start_filled(SIX_DISKS);
    struct found_file *chunks = chunks_on(1, &count);
    for (size_t i = 0; i < count; i++) {
        for (uint64_t at = BLOCK_BYTES; memfs_rot(chunks[i].path, at);)
            at += BLOCK_BYTES;
    }
    free(chunks);
    disks_wipe(DISK(0));
    MUST(rig_heal(&rig) && rig_close(&rig) && rig_survives_any(&rig));
}

Test(repair, a_chunk_under_the_name_of_another_is_not_believed)
{
    size_t count;

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    for (unsigned disk = 0; disk < 2; disk++) {
        struct found_file *chunks = chunks_on(disk, &count);

        for (size_t i = 1; i < count; i++)
            memfs_copy(chunks[i].path, chunks[i - 1].path);
        free(chunks);
    }
    MUST(rig_open(&rig) == 0 && rig_is_intact(&rig));
    MUST(pool_scrub(rig.pool, &rig.why) == 0 && rig_heal(&rig));
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(repair, past_repair_only_the_damaged_range_fails_until_it_is_rewritten)
{
    unsigned unreadable = 0;

    start_filled(SIX_DISKS);
    rot_stripe(0x3f, 1);
    reopen();
    MUST(pool_scrub(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    for (uint64_t at = 0; at < 4 * RIG_STRIPE_DATA; at += BLOCK_BYTES)
        unreadable += !reads_right("big", at);
    cr_expect_eq(unreadable, 4);
    cr_expect_gt(rig_health(&rig).damaged, 0);
    cr_expect_eq(rig_health(&rig).tolerates, 0);

    MUST(rig_write(&rig, "big", RIG_STRIPE_DATA, RIG_STRIPE_DATA) == 0 && rig_sync(&rig) == 0);
    MUST(rig_heal(&rig) && rig_is_intact(&rig));
    cr_expect_eq(rig_health(&rig).damaged, 0);
}

Test(repair, a_stripe_past_repair_does_not_stop_the_pool_at_the_next_loss)
{
    start_filled((struct layout){.data = 4, .parity = 1, .disks = 5});
    rot_stripe(0x1f, 1);
    reopen();
    disks_unplug(DISK(0));
    MUST(pool_replace(rig.pool, disk_path(0), &(struct disk_spec){.path = disk_path(5)},
                      &rig.why) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(rig_health(&rig).absent, DISK(0), "the damaged stripe keeps the disk listed");

    disks_wipe(DISK(1));
    reopen();
    cr_expect(reads_right("big", 0));
    MUST(rig_write(&rig, "big", RIG_STRIPE_DATA, RIG_STRIPE_DATA) == 0 && rig_sync(&rig) == 0);
    MUST(rig_heal(&rig) && rig_is_intact(&rig));
}

Test(repair, the_cleaner_keeps_what_it_cannot_read)
{
    start_filled(SIX_DISKS);
    MUST(rig_do(&rig, (struct action){DO_PUNCH, "big", .offset = BLOCK_BYTES,
                                      .length = RIG_STRIPE_DATA - BLOCK_BYTES}) == 0);
    MUST(rig_sync(&rig) == 0);
    rot_stripe(0x3f, 0);
    reopen();
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect(!reads_right("big", 0));
    /* The same bits flip back. */
    rot_stripe(0x3f, 0);
    reopen();
    MUST(rig_is_intact(&rig));
}

Test(repair, a_disk_that_comes_back_gets_only_what_it_missed)
{
    size_t count;

    start_filled(SIX_DISKS);
    disks_unplug(DISK(5));
    pool_settle(rig.pool);
    MUST(rig_write(&rig, "missed", 0, RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    disks_plug(DISK(5));
    struct found_file *chunks = chunks_on(5, &count);
    memfs_set_hook(count_traffic, NULL);
    MUST(rig_heal(&rig));
    cr_expect(chunk_bytes_written > 0 && chunk_bytes_written <= 2 * chunks[0].size);
    free(chunks);
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(repair, with_too_many_disks_away_nothing_is_written_or_given_up)
{
    start_filled(SIX_DISKS);
    for (unsigned away = 0x07; away <= 0x38; away <<= 3) {
        MUST(rig_write(&rig, "pending", away, 30 * KIB) == 0);
        disks_unplug(away);
        pool_settle(rig.pool);
        cr_expect_eq(rig_health(&rig).state, POOL_FAILED);
        changes = 0;
        memfs_set_hook(count_traffic, NULL);
        (void)pool_rebuild(rig.pool, &rig.why);
        pool_settle(rig.pool);
        cr_expect_eq(rig_sync(&rig), -EIO);
        cr_expect_eq(changes, 0);
        disks_plug(away);
        pool_settle(rig.pool);
        MUST(rig_sync(&rig) == 0 && rig_is_intact(&rig) && rig_heal(&rig));
    }
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(repair, chunks_left_by_a_crash_are_swept)
{
    size_t before;
    size_t count;

    start_filled(SIX_DISKS);
    pool_settle(rig.pool);
    free(chunks_on(0, &before));
    MUST(rig_write(&rig, "uncommitted", 0, 4 * RIG_STRIPE) == 0);
    MUST(rig_write(&rig, "uncommitted", 0, RIG_STRIPE) == 0);
    free(chunks_on(0, &count));
    cr_assert_gt(count, before);
    rig_kill(&rig, memfs_capture());
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    free(chunks_on(0, &count));
    cr_expect_eq(count, before);
}

/* As a rebuild that is killed leaves it: whole and renamed, with the folder not yet synced. */
Test(repair, a_chunk_is_counted_on_only_once_its_name_is_durable)
{
    size_t count;

    start_filled(SIX_DISKS);
    MUST(rig_close(&rig));
    struct found_file *chunks = chunks_on(5, &count);
    memfs_move(chunks[0].path, "/memfs/d5/draft");
    MUST(sys_rename(AT_FDCWD, "/memfs/d5/draft", chunks[0].path) == 0);
    MUST(rig_open(&rig) == 0 && rig_health(&rig).state == POOL_HEALTHY);
    rig_kill(&rig, memfs_capture());

    struct image *killed = memfs_capture();
    for (uint64_t seed = 0; seed < 16; seed++) {
        memfs_restore(killed);
        memfs_cut(seed);
        cr_expect(memfs_exists(chunks[0].path), "seed %" PRIu64, seed);
    }
    image_free(killed);
    free(chunks);
}

Test(repair, a_directory_left_by_an_earlier_attempt_is_made_durable)
{
    start_filled(SIX_DISKS);
    disks_wipe(DISK(5));
    MUST(sys_mkdir(AT_FDCWD, disk_path(5)) == 0);
    MUST(rig_heal(&rig) && rig_close(&rig));

    struct image *rebuilt = memfs_capture();
    for (uint64_t seed = 0; seed < 16; seed++) {
        memfs_restore(rebuilt);
        memfs_cut(seed);
        cr_expect(memfs_exists(disk_path(5)), "seed %" PRIu64, seed);
    }
    image_free(rebuilt);
}
