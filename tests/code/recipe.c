#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "stripe.h"

/* Remakes some columns of about `rows` rows, and returns the most sources that any has. */
static size_t check_recipe(struct stripe *stripe, uint64_t lost, unsigned chunk, unsigned rows)
{
    struct mendcode_recipe *recipe;

    cr_assert_eq(mendcode_recipe_new(stripe->code, lost, chunk, &recipe), 0);

    size_t most = mendcode_recipe_max_sources(recipe);
    struct mendcode_source *sources = calloc(most, sizeof(*sources));
    const uint8_t **inputs = calloc(most, sizeof(*inputs));
    size_t column = random_below(stripe->row_size);
    unsigned stride = stripe->rows > rows ? stripe->rows / rows : 1;
    bool read_lost = false;

    if (!sources || !inputs)
        abort();
    for (unsigned row = random_below(stride); row < stripe->rows; row += stride) {
        size_t count = mendcode_recipe_sources(recipe, row, sources);
        uint8_t *out = stripe->work[chunk] + row * stripe->row_size + column;

        for (size_t i = 0; i < count; i++) {
            read_lost |= lost >> sources[i].chunk & 1;
            inputs[i] = stripe->good[sources[i].chunk] + sources[i].row * stripe->row_size + column;
        }
        memset(out, 0xa5, stripe->row_size - column);
        cr_assert_eq(mendcode_recipe_apply(recipe, row, inputs, out, stripe->row_size - column), 0);
    }
    cr_assert_not(read_lost);
    stripe_check(stripe, chunk, lost);
    free(sources);
    free(inputs);
    mendcode_recipe_free(recipe);
    return most;
}

Test(recipe, every_loss)
{
    static const struct mendcode_params codes[] = {
        {MENDCODE_RS, 3, 1, 0, 0},
        {MENDCODE_RS, 4, 3, 0, 0},
        {MENDCODE_PLAIN, 4, 3, 3, MENDCODE_PORTABLE},
        {MENDCODE_COUPLED, 4, 2, 4, MENDCODE_GRAY_ORDER},
        {MENDCODE_COUPLED, 5, 3, 4, MENDCODE_GRAY_ORDER},
        {MENDCODE_COUPLED, 4, 4, 2, MENDCODE_GRAY_ORDER},
        {MENDCODE_CLAY, 3, 2, 4, 0},
        {MENDCODE_CLAY, 6, 3, 8, MENDCODE_GRAY_ORDER},
        {MENDCODE_CLAY, 6, 3, 7, MENDCODE_GRAY_ORDER},
        {MENDCODE_CLAY, 3, 4, 5, MENDCODE_PORTABLE},
    };

    for (size_t i = 0; i < COUNT(codes); i++) {
        struct stripe stripe = stripe_new(codes[i], 150);

        for (uint64_t lost = 1; lost < UINT64_C(1) << stripe.chunks; lost++) {
            unsigned losses = (unsigned)__builtin_popcountll(lost);

            for (unsigned chunk = 0; chunk < codes[i].data && losses <= codes[i].parity; chunk++) {
                if (!(lost >> chunk & 1))
                    continue;

                size_t most = check_recipe(&stripe, lost, chunk, 8);

                if (codes[i].kind == MENDCODE_CLAY)
                    cr_assert(losses > 1 || most <= 2 * (codes[i].data + 2), "%s", stripe.name);
                else if (losses == 1 || codes[i].kind == MENDCODE_RS)
                    cr_assert_eq(most, codes[i].data, "%s", stripe.name);
            }
        }
        stripe_free(&stripe);
    }
}

Test(recipe, the_worst_losses_of_a_wide_code)
{
    struct stripe stripe =
        stripe_new((struct mendcode_params){MENDCODE_COUPLED, 10, 4, 4, MENDCODE_GRAY_ORDER}, 150);

    cr_assert_eq(check_recipe(&stripe, 1 << 7, 7, stripe.rows), 10);
    check_recipe(&stripe, 0xf, 0, 16);
    check_recipe(&stripe, 0xf, 3, 16);
    check_recipe(&stripe, 0x7 | 1 << 11, 1, 16);
    stripe_free(&stripe);
}

Test(recipe, the_worst_losses_of_a_wide_clay_code)
{
    struct stripe stripe =
        stripe_new((struct mendcode_params){MENDCODE_CLAY, 10, 4, 13, MENDCODE_GRAY_ORDER}, 150);

    cr_assert_leq(check_recipe(&stripe, 1 << 7, 7, stripe.rows), 2 * (10 + 2));
    check_recipe(&stripe, 0xf, 2, stripe.rows);
    check_recipe(&stripe, 1 | 1 << 5 | 1 << 9 | 1 << 13, 5, stripe.rows);
    stripe_free(&stripe);
}

Test(recipe, refuses_bad_requests)
{
    struct stripe stripe = stripe_new((struct mendcode_params){MENDCODE_COUPLED, 4, 2, 4, 0}, 1);
    struct mendcode_recipe *recipe;

    cr_assert_eq(mendcode_recipe_new(stripe.code, 7, 0, &recipe), -EINVAL);
    cr_assert_eq(mendcode_recipe_new(stripe.code, 1, 1, &recipe), -EINVAL);
    cr_assert_eq(mendcode_recipe_new(stripe.code, 1 << 4, 4, &recipe), -EINVAL);
    cr_assert_eq(mendcode_recipe_new(stripe.code, 1, 0, &recipe), 0);
    cr_assert_eq(mendcode_recipe_sources(recipe, stripe.rows, NULL), 0);
    cr_assert_eq(mendcode_recipe_apply(recipe, stripe.rows, NULL, NULL, 1), -EINVAL);
    mendcode_recipe_free(recipe);
    stripe_free(&stripe);
}
