#include "stripe.h"

#include <criterion/criterion.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* SplitMix64 */
static uint64_t random_word(void)
{
    static bool seeded;
    static uint64_t state;

    if (!seeded) {
        const char *seed = getenv("MENDFS_TEST_SEED");

        state = seed ? strtoull(seed, NULL, 0) : 1;
        seeded = true;
        printf("# MENDFS_TEST_SEED=%" PRIu64 "\n", state);
    }

    uint64_t word = state += 0x9e3779b97f4a7c15;

    word = (word ^ word >> 30) * 0xbf58476d1ce4e5b9;
    word = (word ^ word >> 27) * 0x94d049bb133111eb;
    return word ^ word >> 31;
}

uint64_t random_below(uint64_t limit)
{
    return random_word() % limit;
}

void random_fill(uint8_t *bytes, size_t size)
{
    uint64_t word = 0;

    for (size_t i = 0; i < size; i++, word >>= 8) {
        if (i % sizeof(word) == 0)
            word = random_word();
        bytes[i] = (uint8_t)word;
    }
}

uint64_t random_set(unsigned members, unsigned size)
{
    uint64_t set = 0;

    while ((unsigned)__builtin_popcountll(set) < size)
        set |= UINT64_C(1) << random_below(members);
    return set;
}

struct stripe stripe_new(struct mendcode_params params, size_t row_size)
{
    struct stripe stripe = {.params = params, .chunks = params.data + params.parity};

    snprintf(stripe.name, sizeof(stripe.name), "%s %u+%u, %u digits, flags %u, rows of %zu",
             mendcode_kind_name(params.kind), params.data, params.parity, params.digits,
             params.flags, row_size);
    cr_assert_eq(mendcode_new(&params, &stripe.code), 0, "%s", stripe.name);
    stripe.rows = mendcode_rows(stripe.code);
    stripe.row_size = row_size;
    stripe.chunk_size = stripe.rows * row_size;
    for (unsigned chunk = 0; chunk < stripe.chunks; chunk++) {
        stripe.good[chunk] = malloc(stripe.chunk_size);
        stripe.work[chunk] = malloc(stripe.chunk_size);
        if (!stripe.good[chunk] || !stripe.work[chunk])
            abort();
        random_fill(stripe.good[chunk], stripe.chunk_size);
    }
    cr_assert_eq(mendcode_encode(stripe.code, stripe.good, row_size), 0);
    for (unsigned chunk = 0; chunk < stripe.chunks; chunk++)
        memcpy(stripe.work[chunk], stripe.good[chunk], stripe.chunk_size);
    return stripe;
}

void stripe_free(struct stripe *stripe)
{
    for (unsigned chunk = 0; chunk < stripe->chunks; chunk++) {
        free(stripe->good[chunk]);
        free(stripe->work[chunk]);
    }
    mendcode_free(stripe->code);
}

void stripe_check(const struct stripe *stripe, unsigned chunk, uint64_t lost)
{
    cr_assert(memcmp(stripe->work[chunk], stripe->good[chunk], stripe->chunk_size) == 0,
              "%s: chunk %u is wrong after losing %#" PRIx64, stripe->name, chunk, lost);
}
