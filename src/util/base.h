/* Small things that every layer uses. */
#ifndef MENDFS_UTIL_BASE_H
#define MENDFS_UTIL_BASE_H

#include <assert.h>
#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)

/* The unit of checksums, of direct I/O and of metadata pages. */
#define BLOCK_BYTES ((size_t)4096)

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define BIT(index) ((uint64_t)1 << (index))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

static inline uint64_t div_up(uint64_t value, uint64_t unit)
{
    return (value + unit - 1) / unit;
}

static inline uint64_t round_up(uint64_t value, uint64_t unit)
{
    return div_up(value, unit) * unit;
}

/* a - b, or 0 if that would be negative. */
static inline uint64_t excess(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

static inline unsigned count_bits(uint64_t mask)
{
    return (unsigned)__builtin_popcountll(mask);
}

static inline int compare_u64(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

/* Sorts the values, of which there must be some. Of two in the middle, gives the lower. */
static inline uint64_t median(uint64_t values[], size_t count)
{
    qsort(values, count, sizeof(*values), compare_u64);
    return values[(count - 1) / 2];
}

/* Every integer on disk is little-endian. */
static inline uint32_t load32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof(value));
    return le32toh(value);
}

static inline uint64_t load64(const uint8_t *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof(value));
    return le64toh(value);
}

static inline void store32(uint8_t *at, uint32_t value)
{
    value = htole32(value);
    memcpy(at, &value, sizeof(value));
}

static inline void store64(uint8_t *at, uint64_t value)
{
    value = htole64(value);
    memcpy(at, &value, sizeof(value));
}

#endif
