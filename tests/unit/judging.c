/* Disks that are late, slow or fickle, and what the pool makes of them. */
#include "fixture.h"

#include <unistd.h>

TestSuite(judging, .fini = stop, .timeout = TEST_SECONDS);

#define SPARE 6
#define STRIPES 12
#define CHUNK_BYTES (RIG_STRIPE / 4)
#define WITH_SPARE ((struct layout){.data = 4, .parity = 2, .disks = 6, .spares = 1})
#define SEVEN_DISKS ((struct layout){.data = 4, .parity = 2, .disks = 7})

static void start_with_stripes(struct layout layout)
{
    start(layout);
    MUST(rig_write(&rig, "file", 0, STRIPES * RIG_STRIPE_DATA) == 0 && rig_sync(&rig) == 0);
}

static bool makes_a_chunk(const struct call *call)
{
    return call->kind == CALL_CREATE && fnmatch("*/chunks-*/*/*", call->path, 0) == 0;
}

static int pause_in_time(void *chunks_left, const struct call *call)
{
    if (makes_a_chunk(call) && --*(int *)chunks_left == 0)
        pool_pause(rig.pool, true);
    return 0;
}

/* Leaves the pool paused. */
static void rebuild_some(int chunks)
{
    memfs_set_hook(pause_in_time, &chunks);
    pool_pause(rig.pool, false);
    MUST(pool_rebuild(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    memfs_set_hook(NULL, NULL);
    cr_assert_eq(status_now()->jobs[JOB_REBUILD].state, JOB_PAUSED);
}

static void carry_on(void)
{
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
}

static void expect_as_at_first(void)
{
    cr_expect_eq(disk_now(2)->state, DISK_STATUS_ONLINE);
    cr_expect_eq(disk_now(SPARE)->state, DISK_STATUS_SPARE);
    cr_expect_eq(count_chunks(SPARE), 0);
    cr_expect_eq(status_now()->state, POOL_HEALTHY);
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(judging, a_late_disk_gets_its_place_back_from_the_spare)
{
    start_with_stripes(WITH_SPARE);
    disks_unplug(DISK(2));
    rebuild_some(4);
    MUST(rig_write(&rig, "meanwhile", 0, RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    disks_plug(DISK(2));
    carry_on();
    expect_as_at_first();
}

Test(judging, a_disk_that_returns_between_mounts_does_too)
{
    start_with_stripes(WITH_SPARE);
    disks_unplug(DISK(2));
    rebuild_some(4);
    MUST(rig_close(&rig));
    disks_plug(DISK(2));
    MUST(rig_open(&rig) == 0);
    pool_settle(rig.pool);
    expect_as_at_first();
}

Test(judging, a_disk_that_a_user_replaced_does_not)
{
    start_with_stripes(WITH_SPARE);
    disks_unplug(DISK(2));
    rebuild_some(4);
    MUST(pool_replace(rig.pool, disk_path(2), &(struct disk_spec){.path = disk_path(SPARE)},
                      &rig.why) == 0);
    disks_plug(DISK(2));
    carry_on();
    cr_expect_null(disk_now(2));
    cr_expect_eq(count_chunks(SPARE), STRIPES);
}

Test(judging, a_disk_that_keeps_leaving_loses_its_place_in_the_end)
{
    start_with_stripes(WITH_SPARE);
    for (int i = 0; i < 3; i++) {
        cr_assert_eq(disk_now(SPARE)->state, DISK_STATUS_SPARE);
        disks_unplug(DISK(2));
        rebuild_some(2);
        disks_plug(DISK(2));
        carry_on();
    }
    cr_expect_null(disk_now(2));
    MUST(rig_close(&rig) && rig_survives_any(&rig));
}

Test(judging, a_disk_that_returns_after_it_was_retired_is_shown_and_can_be_taken_back)
{
    start_with_stripes(SEVEN_DISKS);
    disks_unplug(DISK(2));
    MUST(rig_heal(&rig));
    reopen();
    cr_assert_null(disk_now(2));

    disks_plug(DISK(2));
    pool_settle(rig.pool);
    cr_expect_eq(disk_now(2)->state, DISK_STATUS_RETIRED);
    cr_expect(strstr(status_now()->advice, "mendfs add POOL /memfs/d2/pool"));
    MUST(pool_add(rig.pool, &(struct disk_spec){.path = disk_path(2)}, &rig.why) == 0);
    MUST(rig_heal(&rig));
    cr_expect_eq(status_now()->disk_count, 7);
    cr_expect_eq(disk_now(2)->state, DISK_STATUS_ONLINE);
    cr_expect_null(strstr(status_now()->advice, "is back"));
}

static void expect_whole_count(uint64_t chunks)
{
    const struct pool_status *status = status_now();
    const struct job_status *job = &status->jobs[JOB_REBUILD];
    uint64_t read = 0;

    for (size_t i = 0; i < status->disk_count; i++)
        read += status->disks[i].rebuild_bytes_read;
    cr_expect_eq(job->state, JOB_DONE, "%s", job->message);
    cr_expect_eq(job->bytes_done, chunks * CHUNK_BYTES);
    cr_expect_eq(job->bytes_read, read);
}

Test(judging, a_spread_rebuild_resumes_and_counts_on_after_a_restart)
{
    start_with_stripes(SEVEN_DISKS);
    size_t lost = count_chunks(2);
    disks_unplug(DISK(2));
    rebuild_some(4);
    reopen();
    cr_expect_eq(status_now()->jobs[JOB_REBUILD].bytes_done, 4 * CHUNK_BYTES);
    pool_settle(rig.pool);
    expect_whole_count(lost);
}

Test(judging, a_rebuild_counts_on_after_its_target_was_away)
{
    start_with_stripes(SIX_DISKS);
    disks_wipe(DISK(2));
    rebuild_some(4);
    disks_unplug(DISK(2));
    carry_on();
    cr_assert_eq(status_now()->jobs[JOB_REBUILD].state, JOB_FAILED);
    disks_plug(DISK(2));
    pool_settle(rig.pool);
    expect_whole_count(STRIPES);
}

static unsigned flaps_left = 40;

/* The disk comes or goes with each chunk that is written. */
static int flap(void *disks, const struct call *call)
{
    if (!makes_a_chunk(call) || disk_of(call->path) != 2 || flaps_left == 0)
        return 0;
    (flaps_left-- % 2 ? disks_plug : disks_unplug)(*(unsigned *)disks);
    rig_look_at_disks(&rig);
    return 0;
}

Test(judging, a_spare_that_comes_and_goes_does_not_start_a_rebuild_over)
{
    unsigned spare = DISK(SPARE);
    uint64_t statements[2];

    for (int flapping = 0; flapping < 2; flapping++) {
        start_with_stripes(WITH_SPARE);
        disks_wipe(DISK(2));
        memfs_set_hook(flapping ? flap : NULL, &spare);
        MUST(pool_replace(rig.pool, disk_path(2), &(struct disk_spec){.path = disk_path(2)},
                          &rig.why) == 0);
        pool_settle(rig.pool);
        expect_whole_count(STRIPES);
        statements[flapping] = status_now()->sql_statements;
        stop();
    }
    cr_expect_lt(flaps_left, 40);
    cr_expect_leq(statements[1], statements[0] + 20);
}

static atomic_uint slow_events;
static atomic_uint slow_disks;

static void count_slow(void *context, enum event_kind event, const char *subject,
                       const char *message)
{
    (void)context, (void)subject, (void)message;
    slow_events += event == EVENT_DISK_SLOW;
}

static int dawdle(void *context, const struct call *call)
{
    (void)context;
    if (call->kind == CALL_SYNC && (slow_disks & DISK(disk_of(call->path))))
        usleep(250000);
    return 0;
}

Test(judging, a_slow_disk_is_named_loses_its_mirror_and_is_passed_over)
{
    MUST(rig_create(&rig, SEVEN_DISKS, 1));
    rig.options.stepped = false;
    rig.options.listener.hear = count_slow;
    MUST(rig_open(&rig) == 0);
    unsigned slow = (unsigned)__builtin_ctz(rig_health(&rig).mirrors);
    memfs_set_hook(dawdle, NULL);

    /* One stall, as when a disk spins up, is not slowness. */
    for (int i = 0; i < 5; i++) {
        slow_disks = i == 0 ? DISK(slow) : 0;
        MUST(rig_write(&rig, "small", 0, 100) == 0 && rig_sync(&rig) == 0);
        cr_assert(!disk_now(slow)->slow);
    }
    slow_disks = DISK(slow);
    while (!disk_now(slow)->slow)
        MUST(rig_write(&rig, "small", 0, 100) == 0 && rig_sync(&rig) == 0);
    cr_expect(strstr(status_now()->advice, disk_path(slow)));
    pool_settle(rig.pool);
    cr_expect(!disk_now(slow)->mirror && status_now()->mirrors == 3);
    MUST(rig_write(&rig, "file", 0, STRIPES * RIG_STRIPE_DATA) == 0 && rig_sync(&rig) == 0);
    cr_expect_eq(count_chunks(slow), 0);
    cr_expect_eq(slow_events, 1);
    cr_expect_eq(status_now()->tolerates, 2);
}

Test(judging, a_reluctant_disk_is_used_rather_than_crowd_a_domain)
{
    struct place places[] = {{GIB, 0, false}, {GIB, 0, false}, {GIB, 2, true}};
    struct placer *placer = placer_new(1);
    unsigned chosen[2];

    MUST(rig_create(&rig, SIX_DISKS, 1));
    cr_assert_eq(placement_choose(placer, places, 3, 2, MIB, chosen), 2);
    cr_expect(chosen[0] == 2 || chosen[1] == 2);
    places[1].domain = 1;
    cr_assert_eq(placement_choose(placer, places, 3, 2, MIB, chosen), 2);
    cr_expect(chosen[0] != 2 && chosen[1] != 2);
    free(placer);
}

Test(judging, where_locks_do_not_reach_the_first_host_stops_writing)
{
    struct found_file *files;

    start_with_stripes(
        (struct layout){.data = 4, .parity = 2, .disks = 6, .quirks.is_remote = true});
    struct pool *first = rig.pool;
    struct fs_entry entry;
    rig.pool = NULL;
    MUST(rig_open(&rig) == 0);
    MUST(rig_write(&rig, "second", 0, 2 * RIG_STRIPE) == 0 && rig_sync(&rig) == 0);
    size_t count = memfs_find("*/chunks-*", &files);
    free(files);

    MUST(fs_make(pool_fs(first), &(struct fs_caller){0}, FS_ROOT, "first", S_IFREG, 0, &entry) ==
         0);
    cr_expect_eq(fs_sync(pool_fs(first)), -EIO);
    (void)pool_rebuild(first, &rig.why);
    pool_settle(first);
    cr_expect_lt(pool_close(first), 0);
    cr_expect_eq(memfs_find("*/chunks-*", &files), count);
    free(files);
    rig_kill(&rig, memfs_capture());
    MUST(rig_survives_any(&rig));
}

/* The first host commits after the second has read the logs, and before its claim. */
static int commit_before_the_claim(void *context, const struct call *call)
{
    struct pool **first = context;

    if (*first && call->kind == CALL_WRITE && strstr(call->path, "/label")) {
        rig.pool = *first;
        *first = NULL;
        MUST(rig_write(&rig, "last", 0, 100) == 0 && rig_sync(&rig) == 0);
        rig.pool = NULL;
    }
    return 0;
}

Test(judging, a_second_host_keeps_what_the_first_synced_while_it_was_opening)
{
    start_with_stripes(
        (struct layout){.data = 4, .parity = 2, .disks = 6, .quirks.is_remote = true});
    struct pool *first = rig.pool;
    struct pool *still_to_commit = first;

    rig.pool = NULL;
    memfs_set_hook(commit_before_the_claim, &still_to_commit);
    MUST(rig_open(&rig) == 0 && !still_to_commit);
    MUST(rig_is_intact(&rig));
    (void)pool_close(first);
}

Test(judging, a_disk_whose_return_lets_the_pool_start_gets_its_place_back)
{
    struct trap first_chunk = {CALL_CREATE, "/memfs/d4/pool/chunks-*/*/*", .count = 1};

    start_with_stripes((struct layout){.data = 2, .parity = 2, .disks = 4, .spares = 1});
    disks_unplug(DISK(0));
    memfs_set_hook(spring, &first_chunk);
    MUST(rig_heal(&rig) && first_chunk.image);
    rig_kill(&rig, first_chunk.image);
    disks_unplug(DISK(1) | DISK(4));
    MUST(rig_open(&rig) == 0 && !rig.pool->started);

    disks_plug(ALL_DISKS);
    pool_settle(rig.pool);
    cr_expect_eq(disk_now(0)->state, DISK_STATUS_ONLINE);
    cr_expect_eq(disk_now(4)->state, DISK_STATUS_SPARE);
    MUST(rig_is_intact(&rig));
}
