/* What each libFuzzer target provides, and what it may use. */
#ifndef MENDFS_TESTS_FUZZ_TARGET_H
#define MENDFS_TESTS_FUZZ_TARGET_H

#include "util/memory.h"

/* Runs once, and calls add_seed with valid inputs. */
void set_up(void);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Writes an input to the corpus, if the last argument names one. */
void add_seed(const void *data, size_t size);

/* A copy of exactly `length` bytes, cut or padded with zeros, so that any overrun is caught. */
static inline uint8_t *copy_input(const uint8_t *data, size_t size, size_t length)
{
    return memcpy(must_alloc(length), data, MIN(size, length));
}

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

#endif
