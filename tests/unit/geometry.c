#include "stripe/geometry.h"

#include "stripe/summary.h"

#include <criterion/criterion.h>

static const struct pool_shape SHAPES[] = {
    {MENDCODE_COUPLED, 4, 2, 4, .stripe_size = DEFAULT_STRIPE_SIZE},
    {MENDCODE_COUPLED, 6, 3, 4, .stripe_size = DEFAULT_STRIPE_SIZE},
    {MENDCODE_PLAIN, 3, 2, 3, .stripe_size = 100000},
    {MENDCODE_CLAY, 10, 4, 13, .stripe_size = DEFAULT_STRIPE_SIZE},
    {MENDCODE_RS, 10, 4, 0, .stripe_size = DEFAULT_STRIPE_SIZE},
};

Test(geometry, a_full_stripe_is_the_smallest_that_holds_the_stripe_size)
{
    for (size_t i = 0; i < COUNT_OF(SHAPES); i++) {
        struct geometry full;

        cr_assert_eq(geometry_full(&SHAPES[i], &full), 0);
        cr_expect_geq(geometry_data_size(&full), SHAPES[i].stripe_size);
        full.row_size -= BLOCK_BYTES;
        cr_expect_lt(geometry_data_size(&full), SHAPES[i].stripe_size);
    }
}

Test(geometry, no_full_stripe_is_more_than_a_quarter_summary)
{
    struct pool_shape tiny = {MENDCODE_RS, 2, 1, 0, .stripe_size = 1};
    struct geometry full;

    cr_assert_eq(geometry_full(&tiny, &full), 0);
    cr_expect_geq(geometry_data_size(&full), 4 * summary_size(&full, 4 * BLOCK_BYTES, 100));
}

Test(geometry, a_short_stripe_holds_its_bytes_with_little_padding)
{
    for (const struct pool_shape *shape = SHAPES; shape < SHAPES + COUNT_OF(SHAPES); shape++) {
        for (uint64_t length = 1; length <= shape->stripe_size; length += length / 7 + 1) {
            struct geometry fit = geometry_fit(shape, length, false);
            struct geometry again;

            cr_assert_geq(geometry_data_size(&fit), length);
            cr_assert_leq(geometry_data_size(&fit) - length,
                          MAX(length / 8, shape->data * BLOCK_BYTES));
            cr_assert_eq(geometry_make(shape, fit.code.kind, fit.code.digits, fit.row_size, &again),
                         0);
        }
    }
}

Test(geometry, sizes_from_disk_are_bounded)
{
    static const uint64_t row_sizes[] = {0, 4095, 6000, GIB, BIT(63)};
    struct geometry geometry;

    for (size_t i = 0; i < COUNT_OF(row_sizes); i++)
        cr_expect_eq(geometry_make(SHAPES, MENDCODE_COUPLED, 4, row_sizes[i], &geometry), -EINVAL);
    cr_expect_eq(geometry_make(SHAPES, MENDCODE_COUPLED, 64, BLOCK_BYTES, &geometry), -EINVAL);
    cr_expect_eq(geometry_make(SHAPES, 3, 1, BLOCK_BYTES, &geometry), -EINVAL);
}
