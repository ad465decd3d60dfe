/* An encoded stripe of seeded random data, and a copy of it to damage. */
#ifndef TESTS_CODE_STRIPE_H
#define TESTS_CODE_STRIPE_H

#include "code/mendcode.h"

#define COUNT(array) (sizeof(array) / sizeof(*(array)))

struct stripe {
    struct mendcode_params params;
    struct mendcode *code;
    unsigned chunks;
    unsigned rows;
    size_t row_size;
    size_t chunk_size;
    char name[96];
    /* One allocation each, so that AddressSanitizer sees any overrun. */
    uint8_t *good[MENDCODE_MAX_CHUNKS];
    uint8_t *work[MENDCODE_MAX_CHUNKS];
};

/* The generator starts from MENDFS_TEST_SEED if that is set, and prints its seed. */
uint64_t random_below(uint64_t limit);
void random_fill(uint8_t *bytes, size_t size);
uint64_t random_set(unsigned members, unsigned size);

struct stripe stripe_new(struct mendcode_params params, size_t row_size);
void stripe_free(struct stripe *stripe);
/* Fails the test unless the working copy of a chunk is right. */
void stripe_check(const struct stripe *stripe, unsigned chunk, uint64_t lost);

#endif
