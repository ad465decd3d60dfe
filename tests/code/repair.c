#include <criterion/criterion.h>
#include <errno.h>
#include <inttypes.h>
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
        {MENDCODE_RS, 3, 1, 0, 0},       {MENDCODE_RS, 5, 4, 0, 0},
        {MENDCODE_PLAIN, 3, 2, 3, 0},    {MENDCODE_PLAIN, 5, 3, 2, 0},
        {MENDCODE_COUPLED, 3, 1, 3, 0},  {MENDCODE_COUPLED, 1, 2, 1, 0},
        {MENDCODE_COUPLED, 4, 2, 1, 0},  {MENDCODE_COUPLED, 4, 2, 4, 0},
        {MENDCODE_COUPLED, 8, 2, 8, 0},  {MENDCODE_COUPLED, 6, 3, 6, 0},
        {MENDCODE_COUPLED, 4, 4, 4, 0},  {MENDCODE_COUPLED, 10, 4, 4, 0},
        {MENDCODE_COUPLED, 32, 3, 2, 0}, {MENDCODE_CLAY, 1, 2, 2, 0},
        {MENDCODE_CLAY, 4, 2, 5, 0},     {MENDCODE_CLAY, 10, 4, 13, 0}};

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

/* Only the helpers have buffers, and those are garbage but for the planned rows. */
static void check_repair_from(struct stripe *stripe, unsigned lost, uint64_t helpers, bool packed)
{
    const struct mendcode_params *params = &stripe->params;
    uint8_t *chunks[MENDCODE_MAX_CHUNKS] = {0};
    size_t size = stripe->row_size;

    for (unsigned helper = 0; helper < stripe->chunks; helper++) {
        unsigned taken = 0;

        if (helpers >> helper & 1 || helper == lost) {
            chunks[helper] = stripe->work[helper];
            random_fill(chunks[helper], stripe->chunk_size);
        }
        for (unsigned row = 0; row < stripe->rows; row++) {
            if (mendcode_repair_reads_from(stripe->code, lost, helpers, helper, row)) {
                memcpy(stripe->work[helper] + (packed ? taken : row) * size,
                       stripe->good[helper] + row * size, size);
                taken++;
            }
        }
        if (taken * (params->digits - params->data + 1) != (helpers >> helper & 1) * stripe->rows)
            cr_assert_fail("%s: chunk %u gives %u rows", stripe->name, helper, taken);
    }
    cr_assert_eq((packed ? mendcode_repair_packed_from
                         : mendcode_repair_from)(stripe->code, lost, helpers, chunks, size),
                 0);
    stripe_check(stripe, lost, ~helpers);
}

/* The other chunks in the group of a Clay code's chunk. */
static uint64_t group_mates(const struct stripe *stripe, unsigned lost)
{
    unsigned data = stripe->params.data;
    unsigned base = stripe->params.digits - data + 1;
    unsigned zeros = (base - stripe->chunks % base) % base;
    uint64_t mates = 0;

    for (unsigned chunk = 0; chunk < stripe->chunks; chunk++)
        if ((chunk + (chunk < data ? 0 : zeros)) / base ==
            (lost + (lost < data ? 0 : zeros)) / base)
            mates |= UINT64_C(1) << chunk;
    return mates & ~(UINT64_C(1) << lost);
}

static void check_every_choice(struct mendcode_params params)
{
    struct stripe stripe = stripe_new(params, 5);
    uint64_t all = (UINT64_C(1) << stripe.chunks) - 1;

    for (unsigned lost = 0; lost < stripe.chunks; lost++) {
        uint64_t mates = group_mates(&stripe, lost);

        for (uint64_t present = 0; present <= all; present++) {
            unsigned count = (unsigned)__builtin_popcountll(present);

            if (present >> lost & 1 || count + 1 < params.digits)
                continue;

            uint64_t helpers = mendcode_helpers(stripe.code, lost, all & ~present);
            bool possible = count >= params.digits && !(mates & ~present);

            cr_assert((unsigned)__builtin_popcountll(helpers) == (possible ? params.digits : 0) &&
                          !(helpers & ~present),
                      "%s: chunk %u from %#" PRIx64, stripe.name, lost, present);
            if (helpers == present)
                check_repair_from(&stripe, lost, helpers, random_below(2));
            else
                cr_assert_eq(mendcode_repair_from(stripe.code, lost, present, stripe.work, 5),
                             -EINVAL);
        }
    }
    stripe_free(&stripe);
}

Test(repair, clay_takes_every_admissible_set_of_helpers_and_no_other)
{
    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++)
        for (unsigned data = 2; data <= 6; data++)
            for (unsigned helpers = data + 1; helpers < data + parity; helpers++)
                check_every_choice((struct mendcode_params){MENDCODE_CLAY, data, parity, helpers,
                                                            data % 2 ? 0 : MENDCODE_GRAY_ORDER});
    check_every_choice((struct mendcode_params){MENDCODE_CLAY, 10, 4, 12, MENDCODE_GRAY_ORDER});
}

Test(repair, the_other_codes_have_no_choice_of_helpers)
{
    struct stripe stripe = stripe_new((struct mendcode_params){MENDCODE_PLAIN, 3, 2, 3, 0}, 1);

    cr_assert_eq(mendcode_helpers(stripe.code, 1, 0), 0x1d);
    cr_assert_eq(mendcode_helpers(stripe.code, 1, 0x10), 0);
    cr_assert_eq(mendcode_helpers(stripe.code, 3, 0x18), 0x07);
    cr_assert_eq(mendcode_helpers(stripe.code, 5, 0), 0);
    cr_assert_eq(mendcode_repair_packed_from(stripe.code, 1, 0x0d, stripe.work, 1), -EINVAL);
    cr_assert_not(mendcode_repair_reads_from(stripe.code, 1, 0x0d, 0, 0));
    stripe_free(&stripe);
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
