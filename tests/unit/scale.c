/* No turn at the metadata lock grows with the pool. A turn is measured in SQLite's instructions. */
#include "fixture.h"
#include "jobs/cleaner.h"
#include "meta/sql.h"
#include "pool/health.h"
#include "store/space.h"
#include "stripe/redundancy.h"

TestSuite(scale, .fini = stop, .timeout = TEST_SECONDS);

#define INSTRUCTIONS_PER_COUNT 10
#define DEAD_BYTES 1100

static uint64_t this_turn;
static uint64_t longest_turn;

__typeof__(meta_yield) __real_meta_yield, __wrap_meta_yield;
__typeof__(meta_end_and_unlock) __real_meta_end_and_unlock, __wrap_meta_end_and_unlock;

void __wrap_meta_yield(struct meta *meta)
{
    this_turn = 0;
    __real_meta_yield(meta);
}

int __wrap_meta_end_and_unlock(struct meta *meta, int rc)
{
    this_turn = 0;
    return __real_meta_end_and_unlock(meta, rc);
}

static int count_instructions(void *context)
{
    (void)context;
    this_turn += INSTRUCTIONS_PER_COUNT;
    longest_turn = MAX(longest_turn, this_turn);
    return 0;
}

/* Rows alone, of stripes on the six disks with this many live bytes each. */
static void forge_stripes(unsigned count, uint64_t live)
{
    struct meta *meta = rig.pool->meta;

    meta_lock(meta);
    CHANGE(meta,
           "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)"
           " INSERT INTO stripe (id, live, size, short, code, digits, row_size)"
           " SELECT (1 << 32) + i, ?, ?, 0, 2, 1, 4096 FROM n",
           INT(count), INT(live), INT(RIG_STRIPE));
    sql_change(meta,
               "WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 5)"
               " INSERT INTO chunk SELECT id, i, i + 1, 0, 0 FROM stripe, n",
               NULL, 0);
    sqlite3_stmt *any = sql_prepare(meta, "SELECT 1");
    sqlite3 *sqlite = sqlite3_db_handle(any);
    sqlite3_finalize(any);
    MUST(meta_end_and_unlock(meta, 0) == 0);
    sqlite3_progress_handler(sqlite, INSTRUCTIONS_PER_COUNT, count_instructions, NULL);
    this_turn = longest_turn = 0;
}

static uint64_t longest_turn_in_counting(unsigned stripes)
{
    uint64_t moved = 0;

    start(SIX_DISKS);
    /* No more can be free than has been used. */
    for (unsigned disk = 0; disk < 6; disk++) {
        static const uint8_t filler[4 * MIB];

        memfs_put(disk_file(disk, "filler").text, filler, sizeof(filler));
    }
    forge_stripes(stripes, RIG_STRIPE - DEAD_BYTES);
    MUST(fs_clean(rig.pool->fs, CLEAN_ROUTINE, UINT64_MAX, &moved) == 0);
    disks_unplug(DISK(5));
    rig_look_at_disks(&rig);
    pool_take_stock(rig.pool);
    cr_expect_eq(redundancy_read(rig.pool->shelf).unsound_bytes, stripes * RIG_STRIPE / 4);
    struct usage usage = space_usage(rig.pool->store);
    cr_expect_eq(usage.available - usage.free, (uint64_t)stripes * DEAD_BYTES);

    meta_lock(rig.pool->meta);
    cr_expect_eq(chunk_bytes_on_disk(rig.pool->meta, 1), stripes * RIG_STRIPE / 4);
    cr_expect_eq(stripe_bytes_after(rig.pool->meta, 0), stripes * RIG_STRIPE);
    meta_end_and_unlock(rig.pool->meta, 0);
    uint64_t longest = longest_turn;
    stop();
    return longest;
}

Test(scale, counting_and_choosing_stripes_take_short_turns)
{
    uint64_t few = longest_turn_in_counting(1100);
    uint64_t many = longest_turn_in_counting(8000);

    cr_assert_gt(few, 0);
    cr_expect_leq(many, few * 5 / 4, "%" PRIu64 " against %" PRIu64, many, few);
}

static uint64_t count_stripes(void)
{
    meta_lock(rig.pool->meta);
    uint64_t count = sql_number(rig.pool->meta, "SELECT count(*) FROM stripe", NULL, 0);
    meta_end_and_unlock(rig.pool->meta, 0);
    return count;
}

Test(scale, a_commit_leaves_most_of_many_dead_stripes_to_the_cleaner)
{
    start(SIX_DISKS);
    forge_stripes(1000, 0);
    MUST(rig_sync(&rig) == 0);
    cr_expect_eq(count_stripes(), 1000 - 256);
    while (cleaner_run(rig.pool))
        ;
    cr_expect_eq(count_stripes(), 0);
}

Test(scale, a_long_count_is_made_in_stints_and_shows_the_worst_at_once)
{
    const unsigned stripes = 33000;

    start(SIX_DISKS);
    struct shelf *shelf = rig.pool->shelf;
    forge_stripes(stripes, RIG_STRIPE);
    disks_unplug(DISK(5));
    rig_look_at_disks(&rig);
    redundancy_update(shelf, false);
    cr_expect_neq(redundancy_read(shelf).roster_epoch, roster_epoch(rig.pool->roster));
    cr_expect_eq(redundancy_read(shelf).most_unsound, 1);
    redundancy_update(shelf, false);
    cr_expect_eq(redundancy_read(shelf).roster_epoch, roster_epoch(rig.pool->roster));
    cr_expect_eq(redundancy_read(shelf).unsound_bytes, stripes * RIG_STRIPE / 4);
}
