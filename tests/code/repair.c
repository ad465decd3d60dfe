#include <criterion/criterion.h>
#include <stdlib.h>
#include <string.h>

#include "stripe.h"

/* Gives the repair its planned rows, and garbage in place of all the others. */
static void check_repair(struct stripe *stripe, unsigned lost, bool packed)
{
    size_t size = stripe->row_size;

    for (unsigned helper = 0; helper < stripe->chunks; helper++) {
        unsigned taken = 0;

        random_fill(stripe->work[helper], stripe->chunk_size);
        for (unsigned row = 0; row < stripe->rows; row++)
            if (mendcode_repair_reads(stripe->code, lost, helper, row))
                memcpy(stripe->work[helper] + (packed ? taken++ : row) * size,
                       stripe->good[helper] + row * size, size);
    }
    cr_assert_eq(
        (packed ? mendcode_repair_packed : mendcode_repair)(stripe->code, lost, stripe->work, size),
        0);
    stripe_check(stripe, lost, UINT64_C(1) << lost);
}

Test(repair, needs_only_the_planned_rows)
{
    static const struct mendcode_params codes[] = {
        {MENDCODE_RS, 3, 1, 0, 0},      {MENDCODE_RS, 5, 4, 0, 0},
        {MENDCODE_PLAIN, 3, 2, 3, 0},   {MENDCODE_PLAIN, 5, 3, 2, 0},
        {MENDCODE_COUPLED, 3, 1, 3, 0}, {MENDCODE_COUPLED, 1, 2, 1, 0},
        {MENDCODE_COUPLED, 4, 2, 1, 0}, {MENDCODE_COUPLED, 4, 2, 4, 0},
        {MENDCODE_COUPLED, 8, 2, 8, 0}, {MENDCODE_COUPLED, 6, 3, 6, 0},
        {MENDCODE_COUPLED, 4, 4, 4, 0}, {MENDCODE_COUPLED, 10, 4, 4, 0},
        {MENDCODE_COUPLED, 32, 3, 2, 0}};

    for (size_t i = 0; i < COUNT(codes); i++) {
        for (unsigned flags = 0; flags <= (MENDCODE_GRAY_ORDER | MENDCODE_PORTABLE); flags++) {
            struct mendcode_params params = codes[i];

            params.flags = flags;

            struct stripe stripe = stripe_new(params, mendcode_count_rows(&params) > 32 ? 5 : 4200);

            for (unsigned lost = 0; lost < stripe.chunks; lost++) {
                check_repair(&stripe, lost, false);
                check_repair(&stripe, lost, true);
            }
            stripe_free(&stripe);
        }
    }
}

static unsigned count_runs(const struct stripe *stripe, unsigned lost)
{
    unsigned helper = lost == 0;
    unsigned runs = 0;

    for (unsigned row = 0; row < stripe->rows; row++)
        runs += mendcode_repair_reads(stripe->code, lost, helper, row) &&
                !mendcode_repair_reads(stripe->code, lost, helper, row - 1);
    return runs;
}

Test(repair, gray_order_joins_the_runs)
{
    static const unsigned runs[2][6] = {{16, 8, 4, 2, 1, 1}, {9, 5, 3, 2, 1, 1}};

    for (unsigned gray = 0; gray < 2; gray++) {
        struct stripe stripe = stripe_new(
            (struct mendcode_params){MENDCODE_COUPLED, 4, 2, 4, gray ? MENDCODE_GRAY_ORDER : 0}, 1);

        for (unsigned lost = 0; lost < stripe.chunks; lost++)
            cr_assert_eq(count_runs(&stripe, lost), runs[gray][lost]);
        stripe_free(&stripe);
    }
}
