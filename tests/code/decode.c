#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>

#include "stripe.h"

static void check_decode(struct stripe *stripe, uint64_t lost, uint64_t wanted)
{
    uint8_t *chunks[MENDCODE_MAX_CHUNKS] = {0};
    unsigned readable = stripe->params.data;

    /* Chunks that the contract says are not needed are not given. */
    for (unsigned chunk = 0; chunk < stripe->chunks; chunk++) {
        if (!(lost >> chunk & 1) && readable > 0) {
            chunks[chunk] = stripe->work[chunk];
            readable--;
        } else if (wanted >> chunk & 1 || chunk < stripe->params.data) {
            chunks[chunk] = memset(stripe->work[chunk], 0xa5, stripe->chunk_size);
        }
    }
    cr_assert_eq(mendcode_decode(stripe->code, lost, wanted, chunks, stripe->row_size), 0);
    for (unsigned chunk = 0; chunk < stripe->chunks; chunk++)
        stripe_check(stripe, chunk, lost);
}

static void check_every_loss(struct mendcode_params params, size_t row_size)
{
    struct stripe stripe = stripe_new(params, row_size);

    for (uint64_t lost = 1; lost < UINT64_C(1) << stripe.chunks; lost++)
        if ((unsigned)__builtin_popcountll(lost) <= params.parity)
            check_decode(&stripe, lost, lost);
    stripe_free(&stripe);
}

static void check_sample(struct mendcode_params params, size_t row_size, unsigned samples)
{
    struct stripe stripe = stripe_new(params, row_size);

    for (unsigned i = 0; i < samples; i++) {
        uint64_t lost = random_set(i % 2 ? stripe.chunks : params.data, params.parity);

        check_decode(&stripe, lost, lost);
    }
    stripe_free(&stripe);
}

Test(decode, every_loss_of_the_default_codes)
{
    static const unsigned layouts[][2] = {{3, 2}, {4, 2}, {8, 2}, {6, 3}, {4, 4}};

    for (size_t i = 0; i < COUNT(layouts); i++)
        check_every_loss((struct mendcode_params){MENDCODE_COUPLED, layouts[i][0], layouts[i][1],
                                                  layouts[i][0], MENDCODE_GRAY_ORDER},
                         64);
}

Test(decode, every_loss_of_small_codes_of_every_kind)
{
    for (unsigned parity = 1; parity <= MENDCODE_MAX_PARITY; parity++) {
        for (unsigned data = 1; data <= 5; data += 2) {
            check_every_loss((struct mendcode_params){MENDCODE_RS, data, parity, 0, 0}, 67);
            for (unsigned digits = 1; digits <= data && digits <= 2; digits++) {
                check_every_loss((struct mendcode_params){MENDCODE_PLAIN, data, parity, digits, 0},
                                 3);
                check_every_loss((struct mendcode_params){MENDCODE_COUPLED, data, parity, digits,
                                                          MENDCODE_PORTABLE},
                                 17);
            }
        }
    }
}

Test(decode, a_sample_of_losses_of_wide_codes)
{
    check_sample((struct mendcode_params){MENDCODE_COUPLED, 10, 4, 4, MENDCODE_GRAY_ORDER}, 64, 40);
    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++) {
        check_sample((struct mendcode_params){MENDCODE_COUPLED, 32, parity, 2, 0}, 64, 40);
        check_sample((struct mendcode_params){MENDCODE_RS, 32, parity, 0, 0}, 64, 200);
    }
}

Test(decode, every_loss_of_clay_codes)
{
    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++)
        for (unsigned data = 1; data + parity <= 9; data++)
            for (unsigned helpers = data + 1; helpers < data + parity; helpers++)
                check_every_loss((struct mendcode_params){MENDCODE_CLAY, data, parity, helpers,
                                                          data % 2 ? 0 : MENDCODE_GRAY_ORDER},
                                 19);
}

Test(decode, a_sample_of_losses_of_wide_clay_codes)
{
    static const unsigned layouts[][4] = {{8, 2, 9, 20},   {8, 3, 10, 40},  {8, 3, 9, 40},
                                          {10, 4, 13, 40}, {10, 4, 12, 40}, {10, 4, 11, 40},
                                          {17, 3, 19, 4},  {20, 4, 23, 4}};

    for (size_t i = 0; i < COUNT(layouts); i++)
        check_sample((struct mendcode_params){MENDCODE_CLAY, layouts[i][0], layouts[i][1],
                                              layouts[i][2], MENDCODE_GRAY_ORDER},
                     16, layouts[i][3]);
}

Test(decode, rows_of_several_column_blocks)
{
    check_every_loss((struct mendcode_params){MENDCODE_COUPLED, 3, 2, 3, 0}, 70001);
    check_sample((struct mendcode_params){MENDCODE_PLAIN, 4, 4, 4, 0}, 2100, 2);
    check_sample((struct mendcode_params){MENDCODE_CLAY, 4, 3, 5, 0}, 70016, 4);
}

Test(decode, some_of_the_lost_chunks)
{
    static const struct mendcode_params codes[] = {
        {MENDCODE_COUPLED, 3, 4, 2, 0}, {MENDCODE_CLAY, 3, 4, 5, 0}, {MENDCODE_CLAY, 3, 4, 6, 0}};

    for (size_t i = 0; i < COUNT(codes); i++) {
        struct stripe stripe = stripe_new(codes[i], 64);

        for (uint64_t lost = 1; lost < UINT64_C(1) << stripe.chunks; lost++)
            if (__builtin_popcountll(lost) <= 4)
                for (uint64_t wanted = lost; wanted; wanted = (wanted - 1) & lost)
                    check_decode(&stripe, lost, wanted);
        stripe_free(&stripe);
    }
}

static void check_refusals(struct mendcode_params params)
{
    struct stripe stripe = stripe_new(params, 64);
    uint8_t *gap[] = {stripe.work[0], stripe.work[1], NULL,
                      stripe.work[3], stripe.work[4], stripe.work[5]};

    cr_assert_eq(mendcode_decode(stripe.code, 7, 7, stripe.work, 64), -EINVAL);
    cr_assert_eq(mendcode_decode(stripe.code, 1, 2, stripe.work, 64), -EINVAL);
    cr_assert_eq(mendcode_decode(stripe.code, 1 << 6, 1 << 6, stripe.work, 64), -EINVAL);
    cr_assert_eq(mendcode_decode(stripe.code, 1, 1, stripe.work, SIZE_MAX), -EINVAL);
    cr_assert_eq(mendcode_decode(stripe.code, 1, 1, gap, 64), -EINVAL);
    cr_assert_eq(mendcode_decode(stripe.code, 4, 4, gap, 64), -EINVAL);
    cr_assert_eq(mendcode_repair(stripe.code, 0, gap, 64), -EINVAL);
    cr_assert_eq(mendcode_repair(stripe.code, 6, stripe.work, 64), -EINVAL);
    cr_assert_eq(mendcode_repair_packed(stripe.code, ~0U, stripe.work, 64), -EINVAL);
    for (unsigned chunk = 0; chunk < stripe.chunks; chunk++)
        stripe_check(&stripe, chunk, 0);
    stripe_free(&stripe);
}

Test(decode, refuses_what_it_cannot_do_and_writes_nothing)
{
    check_refusals((struct mendcode_params){MENDCODE_COUPLED, 4, 2, 4, 0});
    check_refusals((struct mendcode_params){MENDCODE_CLAY, 4, 2, 5, 0});
}
