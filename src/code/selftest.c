/* Catches a miscompiled build or a broken library before it can write wrong parity. */
#include "code/selftest.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "code/code.h"

enum {
    FACTORS = 256,
    FEW_SOURCES = 9,
    SHORT_ROW_SIZE = 7, /* less than any vector */
    DATA = 3,
    ROW_SIZE = 339, /* long and odd enough to reach every loop of every back end */
};

static const struct known_answer {
    struct mendcode_params params;
    uint32_t digest;
} known_answers[] = {
    {{MENDCODE_COUPLED, DATA, 2, 1, MENDCODE_GRAY_ORDER}, 0x44ef1b3f},
    {{MENDCODE_COUPLED, DATA, 3, 1, MENDCODE_GRAY_ORDER}, 0x1e2f86d3},
    {{MENDCODE_COUPLED, DATA, 4, 1, MENDCODE_GRAY_ORDER}, 0x9dc00b87},
    {{MENDCODE_CLAY, DATA, 4, 4, MENDCODE_GRAY_ORDER}, 0x9b0e75d6},
};

/* FNV-1a */
static uint32_t digest(const uint8_t *bytes, size_t size)
{
    uint32_t hash = 2166136261U;

    for (size_t i = 0; i < size; i++)
        hash = (hash ^ bytes[i]) * 16777619U;
    return hash;
}

static void fill(uint8_t *bytes, size_t size)
{
    for (uint32_t i = 0; i < size; i++)
        bytes[i] = (uint8_t)(i * 2654435761U >> 24);
}

/* Encodes, loses and regains chunks. A slip at any stage shows in the final digest. */
static int exercise(const struct mendcode *code, uint32_t expected)
{
    size_t size = (size_t)mendcode_rows(code) * ROW_SIZE;
    unsigned count = DATA + code->parity;
    uint8_t *stripe = calloc(count, size);
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    if (!stripe)
        return -ENOMEM;
    for (unsigned chunk = 0; chunk < count; chunk++)
        chunks[chunk] = stripe + chunk * size;
    fill(stripe, DATA * size);

    int err = mendcode_encode(code, chunks, ROW_SIZE);

    memset(stripe, 0, 2 * size);
    if (!err)
        err = mendcode_decode(code, 3, 3, chunks, ROW_SIZE);
    memset(stripe + 2 * size, 0, size);
    if (!err)
        err = mendcode_repair(code, 2, chunks, ROW_SIZE);
    if (!err && digest(stripe, count * size) != expected)
        err = -EIO;
    free(stripe);
    return err;
}

/* The known answers use few factors, short sums and few outputs. These sums have all the rest. */
static bool sums_correctly(mc_dot_fn *dot, unsigned count, unsigned outputs, size_t length)
{
    uint8_t input[FACTORS + ROW_SIZE];
    const uint8_t *sources[FACTORS];
    uint8_t factors[FACTORS];
    uint8_t out[MC_MAX_OUTPUTS][ROW_SIZE] = {0};

    fill(input, sizeof(input));
    for (unsigned i = 0; i < FACTORS; i++) {
        factors[i] = (uint8_t)i;
        sources[i] = input + i;
    }
    dot(&(struct mc_dot){factors, sources, count, length, outputs,
                         .outs = {out[0], out[1], out[2], out[3]}},
        NULL);
    for (unsigned o = 0; o < outputs; o++) {
        for (size_t at = 0; at < length; at++) {
            for (unsigned i = 0; i < count; i++)
                out[o][at] ^= mc_multiply(factors[i * outputs + o], sources[i][at]);
            if (out[o][at] != 0)
                return false;
        }
    }
    return true;
}

int mc_test_backend(mc_dot_fn *dot)
{
    int err = 0;

    for (unsigned outputs = 1; outputs <= MC_MAX_OUTPUTS; outputs++) {
        unsigned count = outputs == 1 ? FACTORS : FEW_SOURCES;

        if (!sums_correctly(dot, count, outputs, SHORT_ROW_SIZE) ||
            !sums_correctly(dot, count, outputs, ROW_SIZE))
            return -EIO;
    }
    for (size_t i = 0; i < sizeof(known_answers) / sizeof(*known_answers) && !err; i++) {
        struct mendcode *code;

        err = mc_code_new(&known_answers[i].params, dot, &code);
        if (err)
            break;
        err = exercise(code, known_answers[i].digest);
        mendcode_free(code);
    }
    return err;
}
