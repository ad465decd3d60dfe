/* Writes are gathered so that files lie in order. The cleaner mends the rest, and then rests. */
#include "../faults/random.h"
#include "fixture.h"
#include "fs/node.h"
#include "jobs/cleaner.h"
#include "meta/extents.h"
#include "store/space.h"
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

/* Recordings: files that stay open, and grow side by side. */

#define RECORDINGS 8

static const char *const names[RECORDINGS] = {"a", "b", "c", "d", "e", "f", "g", "h"};
static struct fs_file *recordings[RECORDINGS];

static void start_recording(uint64_t stripe_size, uint64_t device_bytes)
{
    uint64_t ino;

    start((struct layout){.data = 4,
                          .parity = 2,
                          .disks = 6,
                          .stripe_size = stripe_size,
                          .device_bytes = device_bytes});
    for (unsigned i = 0; i < RECORDINGS; i++) {
        MUST(rig_write(&rig, names[i], 0, 1) == 0);
        MUST(path_lookup(pool_fs(rig.pool), FS_ROOT, names[i], &ino) == 0);
        MUST(fs_open(pool_fs(rig.pool), ino, &recordings[i]) == 0);
    }
    MUST(rig_sync(&rig) == 0);
}

static void stop_recording(void)
{
    for (unsigned i = 0; i < RECORDINGS; i++)
        fs_release(recordings[i]);
}

static size_t size_of(unsigned number)
{
    return model_find(&rig.history.now, names[number])->size;
}

static int record(unsigned number, size_t length)
{
    return rig_write(&rig, names[number], size_of(number), length);
}

static uint64_t gathered(void)
{
    meta_lock(rig.pool->meta);
    uint64_t bytes = nodes_gathered(pool_fs(rig.pool));
    meta_end_and_unlock(rig.pool->meta, 0);
    return bytes;
}

Test(order, recordings_lie_in_long_runs_within_the_memory_for_them)
{
    const unsigned rounds = 10;
    struct stat attr;

    start_recording(8 * MIB, 0);
    for (unsigned i = 0; i < rounds * RECORDINGS; i++) {
        MUST(record(i % RECORDINGS, 300000) == 0);
        /* A change that lies across two buffers of a run. */
        if (i == 4 * RECORDINGS)
            MUST(rig_write(&rig, "a", size_of(0) - 500000, 300000) == 0);
        cr_assert_leq(gathered(), space_gathering_limit(rig.pool->store));
    }
    MUST(fs_getattr(pool_fs(rig.pool), recordings[1]->ino, &attr) == 0);
    cr_expect_eq(attr.st_size, (off_t)size_of(1));
    MUST(rig_sync(&rig) == 0);
    cr_expect_eq(gathered(), 0);
    /* The first byte, the first write, and then runs of 2 MiB or so that a stripe's end may cut. */
    for (unsigned i = 0; i < RECORDINGS; i++)
        cr_expect_leq(count_extents(names[i]), 6);
    stop_recording();
    MUST(rig_is_intact(&rig));
}

Test(order, a_file_that_is_written_alone_is_not_held_back)
{
    start_recording(STRIPE, 0);
    MUST(record(0, 200 * KIB) == 0);
    MUST(record(1, 200 * KIB) == 0 && record(1, 200 * KIB) == 0);
    cr_expect_eq(gathered(), 0);
    for (unsigned i = 0; i < 16; i++) {
        MUST(record(1, 64 * KIB) == 0);
        cr_expect_leq(gathered(), 256 * KIB);
    }
    MUST(record(0, 600 * KIB) == 0);
    cr_expect_gt(gathered(), 600 * KIB);
    cr_expect(reads_right("a", 500 * KIB));
    /* Nor is one on flash whose writes are long enough as they come. */
    MUST(record(1, MIB) == 0 && record(0, MIB) == 0);
    cr_expect_eq(gathered(), 0);
    stop_recording();
}

Test(order, recordings_that_fill_the_pool_have_room)
{
    unsigned count = 0;
    int rc;

    start_recording(STRIPE, 6 * MIB);
    while ((rc = record(count % RECORDINGS, 150 * KIB)) == 0)
        count++;
    cr_expect_eq(rc, -ENOSPC);
    cr_expect_gt(count, 4 * RECORDINGS);
    MUST(rig_sync(&rig) == 0);
    stop_recording();
    reopen();
    MUST(rig_is_intact(&rig));
}
