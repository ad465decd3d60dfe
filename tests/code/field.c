#include <criterion/criterion.h>
#include <stdalign.h>
#include <string.h>

#include "code/field.h"
#include "stripe.h"

enum {
    MAX_SOURCES = 300,
    SPACE = 10000,
};

static uint8_t multiply_bitwise(unsigned a, unsigned b)
{
    unsigned product = 0;

    for (; b; b >>= 1, a = a << 1 ^ (a & 0x80 ? 0x11d : 0))
        product ^= b & 1 ? a : 0;
    return (uint8_t)product;
}

static void check_dot(size_t count, size_t length)
{
    /* These have a part for each output. A twin takes that of the second. */
    static alignas(64) uint8_t before[MC_MAX_OUTPUTS * SPACE], expected[MC_MAX_OUTPUTS * SPACE],
        out[MC_MAX_OUTPUTS * SPACE];
    static alignas(64) uint8_t input[SPACE];
    const uint8_t *sources[MAX_SOURCES];
    uint8_t factors[MC_MAX_OUTPUTS * MAX_SOURCES];
    size_t part = (length + 256) / 64 * 64;
    size_t offset = random_below(2) ? 0 : random_below(128);
    struct mc_dot dot = {factors, sources, count, length, .twin_factor = 3};
    size_t backend_count;
    const struct mc_backend *backends = mc_backends(&backend_count);

    dot.outputs = random_below(2) ? 1 : 2 + (unsigned)random_below(MC_MAX_OUTPUTS - 1);
    dot.streamed = (unsigned)random_below(1U << dot.outputs);
    dot.twin = dot.outputs == 1 && random_below(2) ? out + part + offset : NULL;
    random_fill(input, length + 256);
    random_fill(before, MC_MAX_OUTPUTS * part);
    memcpy(expected, before, MC_MAX_OUTPUTS * part);
    for (size_t i = 0; i < count; i++)
        sources[i] = input + random_below(256);
    for (unsigned o = 0; o < dot.outputs; o++) {
        uint8_t *total = memset(expected + o * part + offset, 0, length);

        dot.outs[o] = out + o * part + offset;
        for (size_t i = 0; i < count; i++) {
            factors[i * dot.outputs + o] = (uint8_t)random_below(i % 4 == 1 ? 2 : 256);
            for (size_t at = 0; at < length; at++)
                total[at] ^= multiply_bitwise(factors[i * dot.outputs + o], sources[i][at]);
        }
    }
    for (size_t at = 0; at < length && dot.twin; at++)
        expected[part + offset + at] =
            expected[offset + at] ^ multiply_bitwise(3, sources[count - 1][at]);
    for (size_t i = 0; i < backend_count; i++) {
        memcpy(out, before, MC_MAX_OUTPUTS * part);
        backends[i].dot(&dot, NULL);
        cr_assert(memcmp(out, expected, MC_MAX_OUTPUTS * part) == 0,
                  "%s: %u outputs from %zu sources of %zu bytes", backends[i].name, dot.outputs,
                  count, length);
    }
}

Test(field, every_back_end_takes_any_alignment_and_length)
{
    cr_assert_eq(mc_field_init(), 0);
    for (size_t length = 0; length < 600; length++)
        check_dot(1 + length % 11, length);
    for (size_t count = 1; count <= MAX_SOURCES; count += 23) {
        check_dot(count, 7);
        check_dot(count, 577);
    }
    check_dot(5, 4096);
    check_dot(5, 9001);
}
