/* Repeatable random numbers (SplitMix64). The state is any 64-bit seed. */
#ifndef MENDFS_TESTS_FAULTS_RANDOM_H
#define MENDFS_TESTS_FAULTS_RANDOM_H

#include "util/base.h"

static inline uint64_t random_next(uint64_t *state)
{
    uint64_t value = *state += 0x9e3779b97f4a7c15;

    value = (value ^ value >> 30) * 0xbf58476d1ce4e5b9;
    value = (value ^ value >> 27) * 0x94d049bb133111eb;
    return value ^ value >> 31;
}

static inline unsigned random_below(uint64_t *state, uint64_t limit)
{
    assert(limit > 0);
    return (unsigned)(random_next(state) % limit);
}

/* A seed that depends on both numbers. */
static inline uint64_t random_mix(uint64_t seed, uint64_t salt)
{
    seed = random_next(&seed) ^ salt;
    return random_next(&seed);
}

/* A shorter fill is a prefix of a longer one. */
static inline void random_fill(uint64_t seed, uint8_t *bytes, size_t length)
{
    size_t at = 0;

    for (; at + 8 <= length; at += 8)
        store64(bytes + at, random_next(&seed));
    for (uint64_t last = random_next(&seed); at < length; last >>= 8)
        bytes[at++] = (uint8_t)last;
}

#endif
