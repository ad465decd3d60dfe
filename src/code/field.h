/* Arithmetic in GF(2^8), polynomial 0x11d: on single bytes, and on regions by several back ends. */
#ifndef CODE_FIELD_H
#define CODE_FIELD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Must succeed before anything else here is used. Any thread may call it, any number of times. */
int mc_field_init(void);

uint8_t mc_multiply(uint8_t a, uint8_t b);
uint8_t mc_inverse(uint8_t a);

static inline uint8_t mc_double(uint8_t a)
{
    return (uint8_t)(a << 1 ^ (a & 0x80 ? 0x1d : 0));
}

#define MC_MAX_OUTPUTS 4

/*
 * outs[o] = the sum of factors[i * outputs + o] * sources[i], for a count of at least 1. Any
 * alignment and length will do, but no output may overlap a source.
 */
struct mc_dot {
    const uint8_t *factors;
    const uint8_t *const *sources;
    size_t count;
    size_t length;
    unsigned outputs;
    uint8_t *outs[MC_MAX_OUTPUTS];
    /* With one output, unless NULL: twin = that output + twin_factor * the last source. */
    uint8_t *twin;
    uint8_t twin_factor;
    /* Bit o: that output will not be read soon, so it need not pass through the cache. */
    unsigned streamed;
};

/*
 * `next` is the product that will follow, whose sources may be prefetched. A run of products must
 * end with NULL, and only then may another thread read their outputs.
 */
typedef void mc_dot_fn(const struct mc_dot *dot, const struct mc_dot *next);

#define MC_MAX_BACKENDS 3

struct mc_backend {
    const char *name;
    mc_dot_fn *dot;
};

/* The back ends that this machine can run, untested, from the portable one to the fastest. */
const struct mc_backend *mc_backends(size_t *count);

#endif
