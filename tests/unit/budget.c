#include "stripe/budget.h"

#include "util/thread.h"

#include <criterion/criterion.h>
#include <unistd.h>

static const struct pool_shape LARGE = {MENDCODE_COUPLED, 4, 2, 4, 256 * MIB, 2 * MIB, MEDIA_HDD};
static struct budget *budget;
static atomic_uint holders;
static atomic_uint most_holders;

static void start_budget(struct pool_shape shape)
{
    struct geometry full;

    cr_assert_eq(geometry_full(&shape, &full), 0);
    budget = budget_new(&full);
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

static void *claim_often(void *unused)
{
    for (int i = 0; i < 20; i++) {
        budget_claim(budget, 224 * MIB);
        unsigned now = ++holders;
        if (now > most_holders)
            most_holders = now;
        usleep(500);
        holders--;
        budget_release(budget, 224 * MIB);
    }
    return unused;
}

Test(budget, no_more_than_two_large_repairs_read_at_once)
{
    pthread_t threads[6];

    start_budget(LARGE);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        cr_assert_eq(thread_start(&threads[i], "claimant", claim_often, NULL), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
    cr_expect_leq(most_holders, 2);
    free(budget);
}
