/* A pool of the Clay code: whom its repairs and degraded reads ask, and for how much. */
#include "fixture.h"
#include "stripe/cache.h"
#include "stripe/finds.h"
#include "stripe/repair.h"

/* A helper gives a third of its 81 rows, and a repair can do without one of the nine others. */
#define CHUNKS 10U
#define DATA 6U
#define HELPERS 8U
#define CHUNK (81 * BLOCK_BYTES)
#define THIRD (CHUNK / 3)
#define FILE_BYTES (DATA * CHUNK - 2 * BLOCK_BYTES)

/* Two nodes of zeros fill up the group of the first parity. */
static const unsigned GROUP_OF[CHUNKS] = {0, 0, 0, 1, 1, 1, 2, 3, 3, 3};

static struct stripe *stripe;

static void take_stripe(void)
{
    uint64_t id;

    meta_lock(rig.pool->meta);
    MUST(stripe_list_written(rig.pool->meta, 0, &id, 1) == 1);
    MUST(meta_end_and_unlock(rig.pool->meta, stripe_get(rig.pool->shelf, id, &stripe)) == 0);
    MUST(stripe->geometry.code.kind == MENDCODE_CLAY && stripe->geometry.rows == 81);
}

static void let_go_of_stripe(void)
{
    stripe_drop(stripe);
    stripe = NULL;
}

static void start_with_a_stripe(uint64_t unit_size)
{
    start((struct layout){
        .data = DATA, .parity = 4, .helpers = HELPERS, .disks = CHUNKS, .unit_size = unit_size});
    MUST(rig_write(&rig, "file", 0, FILE_BYTES) == 0 && rig_sync(&rig) == 0);
    take_stripe();
}

static void reopen_without(unsigned index)
{
    unsigned disk = disk_of(stripe->disks[index]->path);

    let_go_of_stripe();
    MUST(rig_close(&rig));
    disks_unplug(DISK(disk));
    MUST(rig_open(&rig) == 0);
    take_stripe();
}

static void finish(void)
{
    let_go_of_stripe();
    stop();
}

TestSuite(clay, .fini = finish, .timeout = TEST_SECONDS);

/* Repairs chunks as if their files had failed. Returns what was read, in thirds of a chunk. */
static uint64_t repair(uint64_t lost, uint64_t *asked)
{
    struct chunk_set set = {.stripe = stripe, .failed = lost};
    uint64_t thirds = 0;

    MUST(repair_chunks(&set, lost) == 0);
    *asked = 0;
    for (unsigned i = 0; i < CHUNKS; i++) {
        struct chunk_id id = stripe_chunk_id(stripe, i);

        if (lost & BIT(i))
            MUST(chunk_checksum_rows(&id, &stripe->geometry, set.rows[i]->data) ==
                 stripe->row.chunks[i].checksum);
        thirds += set.bytes_read[i] / THIRD;
        *asked |= set.bytes_read[i] > 0 ? BIT(i) : 0;
    }
    chunk_set_free(&set);
    return thirds;
}

Test(clay, a_second_absent_disk_costs_a_decode_only_in_the_same_group)
{
    const unsigned absent = 4;
    uint64_t asked;

    start_with_a_stripe(0);
    reopen_without(absent);
    for (unsigned lost = 0; lost < CHUNKS; lost++) {
        bool mates = lost != absent && GROUP_OF[lost] == GROUP_OF[absent];

        cr_expect_eq(repair(BIT(lost), &asked), mates ? 3 * DATA : HELPERS, "chunk %u", lost);
    }
}

Test(clay, a_slow_disk_is_asked_only_by_its_own_group)
{
    const unsigned slow = 1;
    uint64_t asked;

    start_with_a_stripe(0);
    disk_set_slow(stripe->disks[slow], true);
    for (unsigned lost = 0; lost < CHUNKS; lost++) {
        cr_expect_eq(repair(BIT(lost), &asked), HELPERS);
        cr_expect_eq(asked >> slow & 1, lost != slow && GROUP_OF[lost] == GROUP_OF[slow],
                     "chunk %u", lost);
    }
}

Test(clay, a_helper_that_fails_is_replaced_and_the_rest_are_not_read_again)
{
    struct found_file *file;
    uint64_t asked;

    start_with_a_stripe(0);
    MUST(memfs_find("*/chunks-*.3", &file) == 1 && memfs_rot(file->path, BLOCK_BYTES));
    free(file);
    cr_expect_leq(repair(BIT(0), &asked), HELPERS + 1);
    cr_expect_eq(asked, BIT(CHUNKS) - 2);
}

Test(clay, two_chunks_are_repaired_in_turn_if_that_reads_less_than_a_decode)
{
    uint64_t asked;

    start_with_a_stripe(0);
    cr_expect_eq(repair(BIT(0) | BIT(8), &asked), 2 * HELPERS);
    cr_expect_eq(repair(BIT(0) | BIT(1), &asked), 3 * DATA);
}

static uint64_t bytes_read;

static int count_reads(void *context, const struct call *call)
{
    (void)context;
    bytes_read += call->kind == CALL_READ && strstr(call->path, "/chunks-") ? call->length : 0;
    return 0;
}

Test(clay, a_lost_block_costs_a_few_blocks)
{
    start_with_a_stripe(0);
    reopen_without(0);
    memfs_set_hook(count_reads, NULL);
    /* The first pass fetches the checksums. Going backwards invites no readahead. */
    for (unsigned pass = 0; pass < 2; pass++) {
        for (uint64_t block = 80; block > 10; block -= 7) {
            bytes_read = 0;
            MUST(reads_right("file", (block - pass) * BLOCK_BYTES));
            MUST(pass == 0 ||
                 (bytes_read >= DATA * BLOCK_BYTES && bytes_read <= 2 * (DATA + 2) * BLOCK_BYTES));
        }
    }
}

Test(clay, a_stream_over_a_dealt_stripe_repairs_its_lost_chunk_by_the_plan)
{
    start_with_a_stripe(THIRD);
    MUST(stripe->geometry.rounds == 3);
    reopen_without(2);
    memfs_set_hook(count_reads, NULL);
    MUST(rig_is_intact(&rig));
    /* A decode would add all the other data chunks again, and a parity. */
    cr_expect_lt(bytes_read, (DATA - 1) * CHUNK + (HELPERS + 2) * THIRD);
}

Test(clay, the_chunk_files_alone_give_the_row_of_their_stripe)
{
    struct found_stripe found;

    start_with_a_stripe(THIRD);
    MUST(finds_get_stripe(stripe->disks, CHUNKS, stripe->row.id, &found) == 0);
    finds_cross_check(stripe->disks, CHUNKS, &found);
    MUST(geometry_equal(&found.geometry, &stripe->geometry));
    MUST(found.row.kind == MENDCODE_CLAY && found.row.digits == HELPERS);
    for (unsigned i = 0; i < CHUNKS; i++)
        MUST(found.row.chunks[i].checksum == stripe->row.chunks[i].checksum);
}
