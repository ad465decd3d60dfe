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

/*
 * out = the sum of factors[i] * sources[i], for a count of at least 1. Any alignment and length
 * will do, but `out` must not overlap a source.
 */
typedef void mc_dot_fn(const uint8_t *factors, const uint8_t *const *sources, size_t count,
                       uint8_t *out, size_t length);

struct mc_backend {
    const char *name;
    mc_dot_fn *dot;
};

/* The back ends that work on this machine, from the portable one to the fastest. */
const struct mc_backend *mc_backends(size_t *count);

#endif
