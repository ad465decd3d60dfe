#include "stripe/budget.h"

#include "stripe/chunk_set.h"
#include "stripe/segment.h"
#include "util/thread.h"

#include <criterion/criterion.h>
#include <unistd.h>

static const struct pool_shape LARGE = {MENDCODE_COUPLED, 4,       2,         4,
                                        256 * MIB,        2 * MIB, MEDIA_HDD, 0};
static struct budget *budget;
static atomic_uint holders;
static atomic_uint most_holders;

static void start_budget(struct pool_shape shape)
{
    struct geometry full;

    cr_assert_eq(geometry_full(&shape, &full), 0);
    budget = budget_new();
    budget_provide_for(budget, &full);
}

Test(budget, stripes_shrink_with_the_memory_but_not_below_those_of_flash)
{
    cr_expect_eq(budget_fit_shape(LARGE, 4 * GIB).stripe_size, 256 * MIB);
    cr_expect_eq(budget_fit_shape(LARGE, 2 * GIB).stripe_size, 128 * MIB);
    cr_expect_eq(budget_fit_shape(LARGE, GIB).stripe_size, 64 * MIB);
    cr_expect_eq(budget_fit_shape(LARGE, 64 * MIB).stripe_size, DEFAULT_STRIPE_SIZE);
}

Test(budget, the_writer_gives_up_a_stripe_to_a_claim_but_keeps_one)
{
    start_budget(LARGE);
    cr_expect_eq(budget_for_writer(budget), 2);
    budget_claim(budget, 64 * MIB);
    cr_expect_eq(budget_for_writer(budget), 1);
    /* A thread that has a claim must not wait for itself. */
    budget_claim(budget, GIB);
    cr_expect_eq(budget_for_writer(budget), 1);
    budget_release(budget, GIB + 64 * MIB);
    cr_expect_eq(budget_for_writer(budget), 2);
    free(budget);
}

static void hold_briefly(void)
{
    unsigned now = ++holders;

    if (now > most_holders)
        most_holders = now;
    usleep(500);
    holders--;
}

static void run_six(void *(*claimant)(void *))
{
    pthread_t threads[6];

    start_budget(LARGE);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        cr_assert_eq(thread_start(&threads[i], "claimant", claimant, NULL), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    free(budget);
}

static void *claim_often(void *unused)
{
    for (int i = 0; i < 20; i++) {
        budget_claim(budget, 224 * MIB);
        hold_briefly();
        budget_release(budget, 224 * MIB);
    }
    return unused;
}

Test(budget, no_more_than_two_large_repairs_read_at_once)
{
    run_six(claim_often);
    cr_expect_leq(most_holders, 2);
}

/* As a drain does, which finds that its chunk is rotten. */
static void *claim_a_chunk_and_then_all(void *unused)
{
    struct shelf shelf = {.budget = budget};
    struct stripe stripe = {.shelf = &shelf};
    struct chunk_set set = {.stripe = &stripe};

    for (int i = 0; i < 20; i++) {
        chunk_set_claim(&set, 64 * MIB);
        usleep(500);
        chunk_set_claim(&set, 384 * MIB);
        hold_briefly();
        chunk_set_free(&set);
    }
    return unused;
}

Test(budget, a_set_that_grows_waits_its_turn_again)
{
    run_six(claim_a_chunk_and_then_all);
    cr_expect_eq(most_holders, 1);
}

Test(budget, the_end_of_a_decoded_chunk_does_not_keep_the_rest_in_memory)
{
    struct pool_shape shape = LARGE;
    struct geometry full;
    struct chunk_op *read;
    struct slice slice;

    shape.stripe_size = DEFAULT_STRIPE_SIZE;
    cr_assert_eq(geometry_full(&shape, &full), 0);
    struct segments *segments = segments_new(0);
    segments_provide_for(segments, &full);
    struct segment_table *table = segment_table_new(&full);
    size_t last = geometry_chunk_size(&full) - 1;
    uint8_t *rows = must_alloc(last + 1);
    rows[last] = 7;
    segments_insert(segments, table, 0, last, rows);
    cr_assert(segment_take(segments, table, 0, last, SEGMENT_BYTES, &slice, &read));
    cr_expect_eq(*slice.data, 7);
    cr_expect_eq(slice.buffer->size, SEGMENT_BYTES);
    buffer_drop(slice.buffer);
    segments_forget(segments, table);
    free(rows);
    free(table);
    free(segments);
}
