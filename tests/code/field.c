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
    /* The first half of each output is for the product, and the second for its twin. */
    static alignas(64) uint8_t input[SPACE], before[2 * SPACE], expected[2 * SPACE], out[2 * SPACE];
    const uint8_t *sources[MAX_SOURCES];
    uint8_t factors[MAX_SOURCES];
    size_t half = (length + 256) / 64 * 64;
    size_t offset = random_below(2) ? 0 : random_below(128);
    struct mc_dot dot = {factors, sources, count, out + offset, length, NULL, 3, false};
    size_t backend_count;
    const struct mc_backend *backends = mc_backends(&backend_count);

    dot.streamed = random_below(2);
    dot.twin = random_below(2) ? dot.out + half : NULL;
    random_fill(input, length + 256);
    random_fill(before, 2 * half);
    memcpy(expected, before, 2 * half);
    memset(expected + offset, 0, length);
    for (size_t i = 0; i < count; i++) {
        sources[i] = input + random_below(256);
        factors[i] = (uint8_t)random_below(i % 4 == 1 ? 2 : 256);
        for (size_t at = 0; at < length; at++)
            expected[offset + at] ^= multiply_bitwise(factors[i], sources[i][at]);
    }
    for (size_t at = 0; at < length && dot.twin; at++)
        expected[half + offset + at] =
            expected[offset + at] ^ multiply_bitwise(3, sources[count - 1][at]);
    for (size_t i = 0; i < backend_count; i++) {
        memcpy(out, before, 2 * half);
        backends[i].dot(&dot, NULL);
        cr_assert(memcmp(out, expected, 2 * half) == 0, "%s: %zu sources of %zu bytes",
                  backends[i].name, count, length);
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
