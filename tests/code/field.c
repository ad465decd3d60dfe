#include <criterion/criterion.h>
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
    static uint8_t input[SPACE], before[SPACE], expected[SPACE], out[SPACE];
    const uint8_t *sources[MAX_SOURCES];
    uint8_t factors[MAX_SOURCES];
    size_t offset = random_below(128);
    size_t used = length + 256;
    size_t backend_count;
    const struct mc_backend *backends = mc_backends(&backend_count);

    random_fill(input, used);
    random_fill(before, used);
    memcpy(expected, before, used);
    memset(expected + offset, 0, length);
    for (size_t i = 0; i < count; i++) {
        sources[i] = input + random_below(256);
        factors[i] = (uint8_t)random_below(i % 4 == 1 ? 2 : 256);
        for (size_t at = 0; at < length; at++)
            expected[offset + at] ^= multiply_bitwise(factors[i], sources[i][at]);
    }
    for (size_t i = 0; i < backend_count; i++) {
        memcpy(out, before, used);
        backends[i].dot(factors, sources, count, out + offset, length);
        cr_assert(memcmp(out, expected, used) == 0, "%s: %zu sources of %zu bytes",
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
