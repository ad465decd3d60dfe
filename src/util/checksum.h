/* The checksum of everything on disk: XXH3-64, seeded with the identity of what it covers. */
#ifndef MENDFS_UTIL_CHECKSUM_H
#define MENDFS_UTIL_CHECKSUM_H

#include "util/base.h"

#include <xxhash.h>
#ifdef HAVE_XXH_X86DISPATCH_H
#include <xxh_x86dispatch.h>
#endif

static inline uint64_t checksum(const void *data, size_t length, uint64_t seed)
{
    return XXH3_64bits_withSeed(data, length, seed);
}

#endif
