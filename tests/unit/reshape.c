/* Changing the layout, and every other job on a pool whose stripes have several. */
#include "admin/reshaping.h"
#include "members/election.h"
#include "meta/sql.h"
#include "scavenging.h"

#define TWO_ONE ((struct layout){.data = 2, .parity = 1, .disks = 3})

TestSuite(reshape, .fini = stop, .timeout = TEST_SECONDS);

/* One digit keeps the stripes small. */
static int ask(unsigned data, unsigned parity, uint64_t stripe_size)
{
    struct shape_change change = {data, parity, .digits = parity > 1, .stripe_size = stripe_size};

    return pool_reshape(rig.pool, &change, &rig.why);
}

static void add_disks(unsigned first, unsigned end)
{
    for (unsigned i = first; i < end; i++)
        MUST(pool_add(rig.pool, &(struct disk_spec){.path = disk_path(i)}, &rig.why) == 0);
    pool_settle(rig.pool);
}

static const struct job_status *job_now(void)
{
    return &status_now()->jobs[JOB_RESHAPE];
}

/* Lets it run to its end, after which any r disks may go. */
static void expect_done(unsigned parity)
{
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    cr_assert_eq(job_now()->state, JOB_DONE, "%s", job_now()->message);
    cr_assert_eq(status_now()->state, POOL_HEALTHY, "%s", status_now()->advice);
    cr_assert_eq(status_now()->tolerates, parity);
    cr_assert_eq(status_now()->mirrors, parity + 1);
    MUST(rig_is_intact(&rig) && rig_is_consistent(&rig) && rig_close(&rig));
    rig.layout.parity = parity;
    MUST(rig_survives_any(&rig));
}

static uint64_t bytes_read(void)
{
    const struct pool_status *status = status_now();
    uint64_t bytes = 0;

    for (size_t i = 0; i < status->disk_count; i++)
        bytes += status->disks[i].bytes_read;
    return bytes;
}

static void fill_to(unsigned percent)
{
    uint64_t total = status_now()->total_bytes;
    char path[16];

    for (; status_now()->free_bytes > total / 100 * (100 - percent); pool_settle(rig.pool)) {
        snprintf(path, sizeof(path), "file%zu", rig.history.count);
        WRITE(path, 0, 4 * RIG_STRIPE_DATA);
    }
}

Test(reshape, reads_each_live_byte_once_and_no_dead_one)
{
    start((struct layout){.data = 2, .parity = 1, .disks = 6, .stripe_size = MIB});
    WRITE("kept", 0, 6 * MIB);
    WRITE("dead", 0, 2 * MIB);
    reopen();
    pool_pause(rig.pool, true);
    DO(DO_UNLINK, .path = "dead");
    MUST(ask(4, 2, 0) == 0);
    pool_settle(rig.pool);
    uint64_t before = bytes_read();
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    cr_expect_eq(job_now()->bytes_done, 6 * MIB);
    cr_expect_leq(bytes_read() - before, 6 * MIB + MIB);
    cr_expect_eq(job_now()->state, JOB_DONE);
}

static int watch_tolerance(void *image, const struct call *call)
{
    if (call->kind > CALL_READ && !*(struct image **)image && rig_health(&rig).tolerates == 2)
        *(struct image **)image = memfs_capture();
    return 0;
}

Test(reshape, the_moment_that_the_status_promises_more_it_is_so)
{
    struct image *image = NULL;

    start_filled((struct layout){.data = 3, .parity = 1, .disks = 4});
    pool_pause(rig.pool, true);
    MUST(ask(2, 2, 0) == 0);
    pool_settle(rig.pool);
    cr_expect(status_now()->state == POOL_HEALTHY && status_now()->tolerates == 1);
    cr_expect(status_now()->mirrors == 3 && job_now()->state == JOB_PAUSED);

    memfs_set_hook(watch_tolerance, &image);
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    rig_kill(&rig, image ? image : memfs_capture());
    memfs_cut(1);
    rig.layout.parity = 2;
    MUST(rig_survives_any(&rig));
}

Test(reshape, less_parity_is_owned_up_to_at_once_and_the_mirrors_go_last)
{
    start_filled(SIX_DISKS);
    pool_pause(rig.pool, true);
    MUST(ask(5, 1, 0) == 0);
    cr_expect_eq(status_now()->tolerates, 1);
    pool_settle(rig.pool);
    cr_expect(status_now()->state == POOL_HEALTHY && status_now()->mirrors == 3);
    expect_done(1);
}

/* Whichever of two labels in a row an opener and a writer go by, they share a voter. */
static void expect_quorums_meet(const struct label *one, const struct label *other)
{
    cr_assert_gt(election_must_be_present(one), election_may_be_absent(other));
    cr_assert_gt(election_must_be_present(other), election_may_be_absent(one));
}

Test(reshape, quorums_meet_at_each_step_from_any_r_to_any_other_and_on_to_a_third)
{
    enum {
        R = MENDCODE_MAX_PARITY
    };

    for (unsigned voters = 2; voters <= 2 * R + 2; voters++) {
        for (unsigned path = 0; path < R * R * R; path++) {
            struct label *label = label_new(voters);

            label->member_count = voters;
            label->shape = (struct pool_shape){.data = 1, .parity = MIN(path % R + 1, voters - 1)};
            for (unsigned step = 0, rest = path / R; step < 3; step++, rest /= R) {
                struct label *next = label_copy(label);
                struct pool_shape shape = {
                    .data = 1, .parity = MIN(rest % R + 1, voters - 1), .serial = step + 1};

                if (step < 2)
                    MUST(reshaping_enter(next, &shape, &rig.why) == 0);
                else
                    next->earlier = (struct shape_bounds){0};
                expect_quorums_meet(label, next);
                free(label);
                label = next;
            }
            free(label);
        }
    }
}

Test(reshape, what_is_not_given_stays_and_what_followed_from_the_rest_follows_again)
{
    static const struct {
        struct shape_change change;
        struct pool_shape then;
    } steps[] = {
        {{.parity = 2}, {MENDCODE_COUPLED, 2, 2, .digits = 2, .stripe_size = RIG_STRIPE}},
        {{.data = 4}, {MENDCODE_COUPLED, 4, 2, .digits = 4, .stripe_size = RIG_STRIPE}},
        {{.digits = 2, .has_kind = true, .kind = MENDCODE_PLAIN},
         {MENDCODE_PLAIN, 4, 2, .digits = 2, .stripe_size = RIG_STRIPE}},
        {{.data = 3, .stripe_size = MIB}, {MENDCODE_PLAIN, 3, 2, .digits = 2, .stripe_size = MIB}},
        {{.has_media = true, .media = MEDIA_HDD},
         {MENDCODE_PLAIN, 3, 2, .digits = 2, .stripe_size = 32 * MIB, .unit_size = 2 * MIB}},
        {{.has_kind = true, .kind = MENDCODE_CLAY},
         {MENDCODE_CLAY, 3, 2, .digits = 4, .stripe_size = 32 * MIB, .unit_size = 2 * MIB}},
        {{.parity = 3, .helpers = 4},
         {MENDCODE_CLAY, 3, 3, .digits = 4, .stripe_size = 32 * MIB, .unit_size = 2 * MIB}},
        {{.parity = 1}, {MENDCODE_RS, 3, 1, .stripe_size = 32 * MIB, .unit_size = 2 * MIB}},
        {{.has_media = true, .media = MEDIA_FLASH}, {MENDCODE_RS, 3, 1, .stripe_size = 32 * MIB}},
    };
    struct pool_shape shape = {MENDCODE_RS, 2, 1, .stripe_size = RIG_STRIPE};

    start(SIX_DISKS);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        const struct pool_shape *then = &steps[i].then;

        MUST(reshaping_plan(rig.pool, &steps[i].change, &shape, &rig.why) == 0);
        cr_expect(shape.kind == then->kind && shape.data == then->data &&
                      shape.parity == then->parity && shape.digits == then->digits &&
                      shape.stripe_size == then->stripe_size && shape.unit_size == then->unit_size,
                  "at step %zu", i);
    }
}

Test(reshape, a_change_that_is_called_off_rewrites_only_what_it_had)
{
    start(SIX_DISKS);
    WRITE("before", 0, 4 * RIG_STRIPE_DATA);
    pool_pause(rig.pool, true);
    MUST(ask(2, 1, 0) == 0);
    WRITE("meanwhile", 0, RIG_STRIPE_DATA);
    MUST(ask(4, 2, 0) == 0);
    cr_expect_eq(status_now()->tolerates, 1);
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    cr_expect_eq(job_now()->bytes_done, RIG_STRIPE_DATA);
    expect_done(2);
}

Test(reshape, a_tail_that_is_longer_than_the_new_stripes_outlives_a_crash)
{
    struct trap trap = {CALL_CREATE, "*/chunks-*/*/*", 1, NULL};

    MUST(rig_create(&rig, (struct layout){.data = 2, .parity = 1, .disks = 3, .stripe_size = MIB},
                    1));
    rig.options.tail_size = MIB;
    MUST(rig_open(&rig) == 0);
    WRITE("tail", 0, 300 * KIB);
    MUST(rig_sync(&rig) == 0);
    memfs_set_hook(spring, &trap);
    MUST(ask(2, 1, 16 * KIB) == 0);
    rig_kill(&rig, trap.image);
    MUST(rig_open(&rig) == 0);
    cr_expect_eq(status_now()->stripe_bytes, 16 * KIB);
    WRITE("tail", 300 * KIB, 100);
    expect_done(1);
}

Test(reshape, it_waits_for_a_disk_and_a_rebuild_goes_first)
{
    start_filled(SIX_DISKS);
    pool_pause(rig.pool, true);
    MUST(ask(3, 3, 0) == 0);
    disks_wipe(DISK(1));
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    cr_expect(job_now()->state == JOB_WAITING && job_now()->bytes_done == 0);
    MUST(rig_heal(&rig));
    cr_expect_geq(status_now()->jobs[JOB_REBUILD].bytes_done, RIG_STRIPE);
    expect_done(3);
}

Test(reshape, it_names_what_is_past_repair_and_promises_no_more_until_that_is_gone)
{
    size_t count;

    start(TWO_ONE);
    WRITE("doomed", 0, RIG_STRIPE_DATA);
    WRITE("other", 0, 3 * RIG_STRIPE_DATA);
    MUST(rig_close(&rig));
    for (unsigned disk = 0; disk < 3; disk++) {
        struct found_file *chunks = chunks_on(disk, &count);

        memfs_rot(chunks[0].path, 2 * BLOCK_BYTES);
        free(chunks);
    }
    MUST(rig_open(&rig) == 0);
    add_disks(3, 6);
    MUST(ask(4, 2, 0) == 0);
    pool_settle(rig.pool);
    cr_expect(job_now()->state == JOB_FAILED && strstr(job_now()->message, "past repair"), "%s",
              job_now()->message);
    cr_expect(status_now()->damage.count > 0 && status_now()->tolerates == 0);
    DO(DO_UNLINK, .path = "doomed");
    MUST(pool_reshape(rig.pool, &(struct shape_change){0}, &rig.why) == 0);
    expect_done(2);
}

/* Room */

static struct layout small(unsigned data, unsigned parity, unsigned disks)
{
    return (struct layout){data, parity, disks, .device_bytes = 6 * MIB};
}

Test(reshape, a_refusal_has_the_figures_and_changes_nothing)
{
    start(small(3, 1, 4));
    fill_to(90);
    uint64_t version = roster_label_version(rig.pool->roster);
    cr_expect_eq(ask(4, 2, 0), -ENOSPC);
    cr_expect(strstr(rig.why.text, "needs 6 disks, and the pool has 4"), "%s", rig.why.text);
    cr_expect_eq(ask(2, 2, 0), -ENOSPC);
    cr_expect(fnmatch("*room for 1?.? MiB*take 1?.? MiB*delete ?.? MiB", rig.why.text, 0) == 0,
              "%s", rig.why.text);
    cr_expect_eq(ask(3, 1, 8 * GIB), -EINVAL);
    cr_expect(roster_label_version(rig.pool->roster) == version && job_now()->state == JOB_IDLE);
}

/* The oldest stripes are on other disks than the fullest, and each new one needs that. */
Test(reshape, a_nearly_full_pool_is_rewritten_in_the_order_that_has_room)
{
    start(small(1, 1, 2));
    fill_to(85);
    add_disks(2, 4);
    fill_to(91);
    MUST(ask(2, 2, 0) == 0);
    pool_settle(rig.pool);
    cr_assert_eq(job_now()->state, JOB_DONE, "%s", job_now()->message);
    MUST(rig_is_intact(&rig));
}

static int pause_at_a_new_chunk(void *context, const struct call *call)
{
    (void)context;
    if (call->kind == CALL_CREATE && strstr(call->path, "/chunks-"))
        jobs_set_paused(rig.pool, true);
    return 0;
}

Test(reshape, new_data_cannot_take_the_room_that_it_needs)
{
    start(small(3, 1, 4));
    fill_to(50);
    MUST(ask(2, 2, 0) == 0);
    memfs_set_hook(pause_at_a_new_chunk, NULL);
    pool_settle(rig.pool);
    memfs_set_hook(NULL, NULL);
    cr_assert_eq(job_now()->state, JOB_PAUSED);
    uint64_t promised = status_now()->free_bytes;
    uint64_t written = 0;
    while (rig_write(&rig, "greedy", written, RIG_STRIPE) == 0)
        written += RIG_STRIPE;
    cr_expect(written <= promised && written > promised / 4 * 3, "%" PRIu64 " of %" PRIu64, written,
              promised);
    /* At this size, the headers of short stripes and the new rows outweigh the margin. */
    DO(DO_TRUNCATE, .path = "greedy", .offset = written - 4 * RIG_STRIPE);
    pool_pause(rig.pool, false);
    pool_settle(rig.pool);
    cr_assert_eq(job_now()->state, JOB_DONE, "%s", job_now()->message);
    MUST(rig_is_intact(&rig));
}

Test(reshape, is_suggested_after_disks_are_added_until_it_is_answered)
{
    start((struct layout){.data = 2, .parity = 1, .disks = 4});
    cr_expect_str_empty(status_now()->advice);
    add_disks(4, 5);
    cr_expect(strstr(status_now()->advice, "reshape --data 4 --parity 1"));
    add_disks(5, 6);
    reopen();
    cr_expect(strstr(status_now()->advice, "reshape --data 4 --parity 2"));
    MUST(pool_reshape(rig.pool, &(struct shape_change){0}, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_str_empty(status_now()->advice);
}

/* Stripes of several shapes */

/*
 * On eight disks: 5+2 in large dealt stripes, 2+3, and the newest in small ones of 2+2. The reshape
 * is ended by hand, so that the other jobs have their turn with all of those.
 */
static void start_mixed(void)
{
    start((struct layout){5, 2, 8, .stripe_size = 4 * RIG_STRIPE, .unit_size = BLOCK_BYTES});
    WRITE("wide", 0, 14 * RIG_STRIPE);
    pool_pause(rig.pool, true);
    MUST(ask(2, 3, RIG_STRIPE) == 0);
    WRITE("safe", 0, 3 * RIG_STRIPE);
    MUST(ask(2, 2, RIG_STRIPE / 2) == 0);
    WRITE("small", 0, 2 * RIG_STRIPE);
    MUST(rig_sync(&rig) == 0);
}

static void set_reshape_aside(void)
{
    job_resume(rig.pool, JOB_RESHAPE);
    job_end(rig.pool, JOB_RESHAPE, false, "set aside");
    pool_pause(rig.pool, false);
}

static size_t count_all_chunks(void)
{
    size_t count = 0;

    for (unsigned disk = 0; disk < RIG_DEVICES; disk++)
        count += count_chunks(disk);
    return count;
}

static void count_line(void *count, const char *line)
{
    (void)line;
    ++*(unsigned *)count;
}

Test(reshape, mixed_stripes_are_read_without_any_two_disks_and_checked)
{
    struct check_result checked;
    unsigned lines = 0;

    start_mixed();
    MUST(rig_close(&rig) && rig_survives_any(&rig));
    rig.options.read_only = true;
    MUST(rig_open(&rig) == 0 && pool_check(rig.pool, count_line, &lines, &checked) == 0);
    cr_expect(lines == 0 && status_now()->tolerates == 2 && job_now()->state == JOB_PAUSED);
}

Test(reshape, mixed_stripes_are_scrubbed_rebuilt_drained_and_balanced)
{
    struct found_file *last;

    start_mixed();
    set_reshape_aside();
    cr_assert_gt(memfs_find(RIG_TOP "/*/chunks-*.6", &last), 1);
    memfs_rot(last[0].path, BLOCK_BYTES);
    memfs_delete(last[1].path);
    free(last);
    MUST(pool_scrub(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(status_now()->jobs[JOB_SCRUB].repaired, 2);

    MUST(pool_remove(rig.pool, disk_path(7), &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(status_now()->jobs[JOB_DRAIN].state, JOB_DONE);
    MUST(pool_rebalance(rig.pool, &rig.why) == 0);
    pool_settle(rig.pool);
    cr_expect_eq(status_now()->jobs[JOB_REBALANCE].state, JOB_DONE);
    cr_expect_gt(memfs_find(RIG_TOP "/*/chunks-*.6", &last), 1, "the wide stripes are gone");
    free(last);

    disks_wipe(DISK(0) | DISK(1));
    pool_settle(rig.pool);
    cr_expect_eq(status_now()->tolerates, 0);
    MUST(rig_heal(&rig) && rig_is_intact(&rig));
    cr_expect_eq(status_now()->stray_bytes, 0);
}

Test(reshape, a_disk_is_removed_that_only_the_old_stripes_need)
{
    start_mixed();
    for (unsigned disk = 7; disk >= 5; disk--)
        MUST(pool_remove(rig.pool, disk_path(disk), &rig.why) == 0);
    expect_done(2);
    MUST(rig_open(&rig) == 0);
    cr_expect_eq(status_now()->disk_count, 5);
    DO(DO_UNLINK, .path = "wide");
    DO(DO_UNLINK, .path = "safe");
    DO(DO_UNLINK, .path = "small");
    pool_settle(rig.pool);
    cr_expect_eq(count_all_chunks(), 0);
}

Test(reshape, mixed_stripes_are_scavenged, .init = enter_scratch, .fini = leave_scratch)
{
    start_mixed();
    rig.options.tail_size = 0;
    MUST(ask(2, 2, RIG_STRIPE) == 0 && rig_close(&rig));
    delete_files(RIG_TOP "/*/meta.*");
    disks_unplug(DISK(2) | DISK(5));
    expect_all();
}

static void lose_root_page(const char *table)
{
    struct found_file *mirrors;

    MUST(rig_open(&rig) == 0);
    meta_lock(rig.pool->meta);
    uint64_t page =
        NUMBER(rig.pool->meta, "SELECT rootpage FROM sqlite_schema WHERE name = ?", TEXT(table));
    MUST(meta_end_and_unlock(rig.pool->meta, 0) == 0 && rig_close(&rig));
    for (size_t i = memfs_find(RIG_TOP "/*/meta.db", &mirrors); i-- > 0;)
        memfs_rot(mirrors[i].path, page * BLOCK_BYTES - 100);
    free(mirrors);
}

Test(reshape, mixed_stripes_get_their_rows_back_from_their_chunks)
{
    static const char *const tables[] = {"stripe", "chunk"};

    for (size_t i = 0; i < COUNT_OF(tables); i++) {
        start_mixed();
        MUST(rig_close(&rig));
        lose_root_page(tables[i]);
        MUST(rig_open(&rig) == 0 && pool_mend(rig.pool, &rig.why) == 0);
        cr_expect_gt(meta_mends(rig.pool->meta), 0);
        MUST(rig_is_intact(&rig));
        cr_expect_eq(status_now()->tolerates, 2);
        pool_settle(rig.pool);
        cr_expect_eq(job_now()->state, JOB_DONE, "%s", job_now()->message);
        stop();
    }
}
