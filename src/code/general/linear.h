/*
 * Any systematic linear code with a linear repair, as plain matrices. Slow and general: it explains
 * and verifies codes, and is the oracle for the fast path, with which it shares nothing.
 *
 * Functions return 0 or a negative errno. Sets of chunks are bit masks.
 */
#ifndef CODE_GENERAL_LINEAR_H
#define CODE_GENERAL_LINEAR_H

#include "code/general/matrix.h"

#define LINEAR_MAX_DATA 32
#define LINEAR_MAX_PARITY 16
#define LINEAR_MAX_CHUNKS (LINEAR_MAX_DATA + LINEAR_MAX_PARITY)

/* Who helps to repair one chunk. The rest send nothing. */
struct helpers {
    uint64_t whole;   /* send all their rows */
    uint64_t partial; /* send the repair matrix times their rows */
    /* Of these any will do as partial helpers, as many as `partial` has of them. */
    uint64_t optional;
};

struct linear_code {
    unsigned bits;
    unsigned data;
    unsigned parity;
    size_t rows;
    /* Parity j is the sum over i of coding[j][i] * data chunk i. */
    struct matrix *coding[LINEAR_MAX_PARITY][LINEAR_MAX_DATA];
    /* By lost chunk. There is no repair matrix without partial helpers. */
    struct helpers helpers[LINEAR_MAX_CHUNKS];
    struct matrix *repair[LINEAR_MAX_CHUNKS];
};

static inline bool has_chunk(uint64_t set, unsigned chunk)
{
    return set >> chunk & 1;
}

/* The set of chunks 0 to count - 1. */
static inline uint64_t first_chunks(unsigned count)
{
    return (UINT64_C(1) << count) - 1;
}

/* Frees the matrices and zeroes the rest. */
void linear_free(struct linear_code *code);

/* A chunk in terms of all the data rows. */
struct matrix *linear_generator(const struct linear_code *code, unsigned chunk);
/* What a helper sends, in terms of whatever `chunk` gives its rows in. It may have no rows. */
struct matrix *linear_sent(const struct linear_code *code, unsigned lost, unsigned helper,
                           const struct matrix *chunk);
/* All that the helpers send, one after another, in terms of all the data rows. */
struct matrix *linear_received(const struct linear_code *code, unsigned lost);

/* On buffers of rows. In GF(2^16) symbols are little-endian, and rows of odd size are refused. */
int linear_encode(const struct linear_code *code, uint8_t *const chunks[], size_t row_size);
/* -EDOM if the other chunks do not determine the lost ones. */
int linear_decode(const struct linear_code *code, uint64_t lost, uint8_t *const chunks[],
                  size_t row_size);
/* A helper's part: writes its message, at most a chunk long, and returns the size in bytes. */
long linear_help(const struct linear_code *code, unsigned lost, unsigned helper,
                 const uint8_t *chunk, uint8_t *message, size_t row_size);
/* Rebuilds a chunk from the helpers' messages, joined in order. -EDOM if they are not enough. */
int linear_repair(const struct linear_code *code, unsigned lost, const uint8_t *messages,
                  uint8_t *chunk, size_t row_size);

#endif
