/* Catches a miscompiled build or a broken library before it can write wrong parity. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "code/code.h"

enum {
    DATA = 3,
    ROW_SIZE = 339, /* long and odd enough to reach every loop of every back end */
};

static const struct known_answer {
    unsigned parity;
    uint32_t digest;
} known_answers[] = {{2, 0x44ef1b3f}, {3, 0x1e2f86d3}, {4, 0x9dc00b87}};

/* FNV-1a */
static uint32_t digest(const uint8_t *bytes, size_t size)
{
    uint32_t hash = 2166136261U;

    for (size_t i = 0; i < size; i++)
        hash = (hash ^ bytes[i]) * 16777619U;
    return hash;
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
    for (uint32_t i = 0; i < DATA * size; i++)
        stripe[i] = (uint8_t)(i * 2654435761U >> 24);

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

int mendcode_self_test(void)
{
    int err = 0;

    for (size_t i = 0; i < sizeof(known_answers) / sizeof(*known_answers) && !err; i++) {
        struct mendcode_params params = {MENDCODE_COUPLED, DATA, known_answers[i].parity, 1,
                                         MENDCODE_GRAY_ORDER};
        struct mendcode *code;

        err = mendcode_new(&params, &code);
        if (err)
            break;
        err = exercise(code, known_answers[i].digest);
        mendcode_free(code);
    }
    return err;
}
