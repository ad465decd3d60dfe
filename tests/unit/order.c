/* The cleaner puts files in order, and then rests. */
#include "../faults/random.h"
#include "fixture.h"
#include "jobs/cleaner.h"
#include "meta/extents.h"
#include "store/writer.h"

#include <stdio.h>

TestSuite(order, .fini = stop, .timeout = TEST_SECONDS);

#define STRIPE (512 * KIB)
#define PIECES 128
#define FILE_BYTES (2 * STRIPE)
#define PIECE (FILE_BYTES / PIECES)

static void start_quietly(uint32_t quiet_ms)
{
    MUST(rig_create(&rig,
                    (struct layout){.data = 4, .parity = 2, .disks = 6, .stripe_size = STRIPE}, 1));
    rig.options.quiet_ms = quiet_ms;
    MUST(rig_open(&rig) == 0);
}

static size_t count_extents(const char *path)
{
    struct extent extents[2 * PIECES];
    uint64_t ino;

    MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, path, &ino) == 0);
    meta_lock(rig.pool->meta);
    size_t count = extent_list(rig.pool->meta, ino, 0, INT64_MAX, extents, COUNT_OF(extents));
    meta_end_and_unlock(rig.pool->meta, 0);
    return count;
}

/* Two files side by side, each in a scattered order. */
static void download(void)
{
    for (unsigned i = 0; i < 2 * PIECES; i++)
        MUST(rig_write(&rig, i % 2 ? "a" : "b", i / 2 * 37 % PIECES * PIECE, PIECE) == 0);
    MUST(rig_sync(&rig) == 0);
    cr_assert_geq(count_extents("a"), PIECES);
}

static void expect_in_order(void)
{
    /* Each stripe also holds a summary, so the file lies in up to four. */
    cr_expect_leq(count_extents("a"), 4);
    cr_expect_leq(count_extents("b"), 4);
    MUST(rig_is_consistent(&rig) && rig_close(&rig) && rig_survives(&rig, DISK(1) | DISK(4)));
}

Test(order, a_download_is_put_in_order_once_it_is_quiet)
{
    start_quietly(0);
    download();
    pool_settle(rig.pool);
    expect_in_order();
}

Test(order, clean_does_not_wait_for_that_and_a_second_one_copies_little)
{
    start_quietly(UINT32_MAX);
    download();
    pool_settle(rig.pool);
    cr_expect_geq(count_extents("a"), PIECES);
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_geq(status_now()->jobs[JOB_CLEAN].bytes_done, 2 * FILE_BYTES);
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_lt(status_now()->jobs[JOB_CLEAN].bytes_done, STRIPE);
    expect_in_order();
}

Test(order, nothing_is_copied_while_the_copy_would_lack_a_chunk)
{
    start_quietly(0);
    download();
    MUST(rig_do(&rig, (struct action){DO_UNLINK, .path = "b"}) == 0);
    disks_unplug(DISK(5));
    rig_look_at_disks(&rig);
    uint64_t written = writer_stripes_written(rig.pool->store);
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(writer_stripes_written(rig.pool->store), written);
    cr_expect(strstr(status_now()->jobs[JOB_CLEAN].message, "must wait"));
}

Test(order, a_few_changes_to_a_large_file_do_not_have_it_copied)
{
    start_quietly(0);
    MUST(rig_write(&rig, "a", 0, FILE_BYTES) == 0 && rig_sync(&rig) == 0);
    pool_settle(rig.pool);
    for (unsigned i = 1; i < 32; i++)
        MUST(rig_write(&rig, "a", i * FILE_BYTES / 32, 100) == 0);
    MUST(rig_sync(&rig) == 0);
    uint64_t written = writer_stripes_written(rig.pool->store);
    pool_settle(rig.pool);
    cr_expect_eq(writer_stripes_written(rig.pool->store), written);
    cr_expect_gt(count_extents("a"), 60);
}

/* Makes a call on the pool at each read of a chunk, as another thread could. */
static struct {
    int (*call)(unsigned number);
    unsigned count;
    bool busy;
} meddler;

static int meddle(void *context, const struct call *call)
{
    (void)context;
    if (call->kind == CALL_READ && strstr(call->path, "/chunks-") && !meddler.busy) {
        meddler.busy = true;
        cr_assert_eq(meddler.call(meddler.count++), 0, "%s", rig.why.text);
        meddler.busy = false;
    }
    return 0;
}

static int append_and_sync(unsigned number)
{
    int rc = rig_write(&rig, "journal", number, 1);

    return rc < 0 ? rc : rig_sync(&rig);
}

Test(order, the_cleaner_settles_beside_a_program_that_syncs)
{
    char path[16];
    unsigned rounds = 0;

    start_quietly(UINT32_MAX);
    for (unsigned i = 0; i < 32; i++) {
        snprintf(path, sizeof(path), "%u", i);
        MUST(rig_write(&rig, path, 0, STRIPE / 16) == 0 && rig_sync(&rig) == 0);
    }
    uint64_t written = writer_stripes_written(rig.pool->store);
    meddler.call = append_and_sync;
    memfs_set_hook(meddle, NULL);
    while (rounds < 10 && cleaner_run(rig.pool))
        rounds++;
    memfs_set_hook(NULL, NULL);
    cr_expect_geq(meddler.count, 32);
    cr_expect_eq(rounds, 1);
    cr_expect_leq(writer_stripes_written(rig.pool->store) - written, 4);
    MUST(rig_is_intact(&rig));
}

static int overwrite(unsigned number)
{
    return number < 40
               ? rig_write(&rig, number % 2 ? "a" : "b", random_mix(number, 1) % FILE_BYTES, 5000)
               : 0;
}

Test(order, a_write_during_the_copy_is_kept)
{
    start_quietly(UINT32_MAX);
    download();
    MUST(pool_clean(rig.pool, &rig.why) == 0);
    meddler.call = overwrite;
    memfs_set_hook(meddle, NULL);
    pool_settle(rig.pool);
    memfs_set_hook(NULL, NULL);
    cr_expect_gt(meddler.count, 4);
    reopen();
    MUST(rig_is_intact(&rig) && rig_is_consistent(&rig));
}
