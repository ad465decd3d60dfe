/* What is on disk must never change: known answers, row order and default parameters. */
#include <criterion/criterion.h>
#include <errno.h>
#include <limits.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "code/code.h"
#include "stripe.h"

enum {
    VECTOR_ROW_SIZE = 64,
};

struct vector {
    struct mendcode_params params;
    unsigned rows;
    unsigned chunk;
    const char *sha256;
    unsigned repair_rows;
};

static unsigned next_number(char **line)
{
    return (unsigned)strtoul(strsep(line, "\t"), NULL, 10);
}

static struct vector parse_vector(char *line, bool clay)
{
    struct vector vector = {0};

    vector.params.data = next_number(&line);
    vector.params.parity = next_number(&line);
    vector.params.digits = next_number(&line);
    vector.params.kind = vector.params.digits ? MENDCODE_PLAIN : MENDCODE_RS;
    if (clay)
        vector.params.kind = MENDCODE_CLAY;
    else if (next_number(&line))
        vector.params.kind = MENDCODE_COUPLED;
    vector.rows = next_number(&line);
    vector.chunk = next_number(&line);
    vector.sha256 = strsep(&line, "\t");
    vector.repair_rows = next_number(&line);
    return vector;
}

/* The data of every vector is SHAKE-128 of "mendfs". */
static void encode_vector_data(struct stripe *stripe)
{
    size_t size = stripe->params.data * stripe->chunk_size;
    uint8_t *data = malloc(size);
    EVP_MD_CTX *shake = EVP_MD_CTX_new();

    if (!data || !shake)
        abort();
    cr_assert(EVP_DigestInit(shake, EVP_shake128()) && EVP_DigestUpdate(shake, "mendfs", 6) &&
              EVP_DigestFinalXOF(shake, data, size));
    for (unsigned chunk = 0; chunk < stripe->params.data; chunk++)
        memcpy(stripe->work[chunk], data + chunk * stripe->chunk_size, stripe->chunk_size);
    cr_assert_eq(mendcode_encode(stripe->code, stripe->work, VECTOR_ROW_SIZE), 0);
    EVP_MD_CTX_free(shake);
    free(data);
}

static void check_vector(const struct stripe *stripe, const struct vector *vector,
                         const char *backend)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    char hex[2 * sizeof(digest) + 1];
    unsigned reads = 0;

    cr_assert_eq(stripe->rows, vector->rows);
    SHA256(stripe->work[vector->chunk], stripe->chunk_size, digest);
    for (size_t i = 0; i < sizeof(digest); i++)
        snprintf(hex + 2 * i, 3, "%02x", digest[i]);
    cr_assert_str_eq(hex, vector->sha256, "%s, on %s: chunk %u", stripe->name, backend,
                     vector->chunk);
    for (unsigned helper = 0; helper < stripe->chunks; helper++)
        for (unsigned row = 0; row < stripe->rows; row++)
            reads += mendcode_repair_reads(stripe->code, vector->chunk, helper, row);
    cr_assert_eq(reads, vector->repair_rows, "%s: chunk %u", stripe->name, vector->chunk);
}

/* Returns how many there are. */
static unsigned check_vectors(const char *path, bool clay, const struct mc_backend *backend)
{
    FILE *file = fopen(path, "r");
    struct stripe stripe = {0};
    unsigned count = 0;
    char line[256];

    cr_assert(file && fgets(line, sizeof(line), file), "cannot read %s", path);
    for (; fgets(line, sizeof(line), file); count++) {
        struct vector vector = parse_vector(line, clay);

        if (vector.chunk == 0) {
            stripe_free(&stripe);
            stripe = stripe_new(vector.params, VECTOR_ROW_SIZE);
            mendcode_free(stripe.code);
            cr_assert_eq(mc_code_new(&vector.params, backend->dot, &stripe.code), 0);
            encode_vector_data(&stripe);
        }
        check_vector(&stripe, &vector, backend->name);
    }
    stripe_free(&stripe);
    fclose(file);
    return count;
}

Test(format, vectors_on_every_back_end)
{
    size_t count;

    cr_assert_eq(mc_field_init(), 0);

    const struct mc_backend *backends = mc_backends(&count);

    for (size_t i = 0; i < count; i++) {
        cr_assert_eq(check_vectors(VECTORS "/code.tsv", false, &backends[i]), 125);
        cr_assert_eq(check_vectors(VECTORS "/clay.tsv", true, &backends[i]), 78);
    }
}

/* Builds the order by reflection, where the library computes it by digits. */
static void list_gray_order(unsigned base, unsigned rows, unsigned order[])
{
    order[0] = 0;
    for (unsigned length = 1; length < rows; length *= base)
        for (unsigned digit = 1; digit < base; digit++)
            for (unsigned i = 0; i < length; i++)
                order[digit * length + i] = digit * length + order[digit % 2 ? length - 1 - i : i];
}

static void check_gray_order(struct mendcode_params params, unsigned base)
{
    struct stripe natural = stripe_new(params, 8);
    unsigned order[256];

    params.flags = MENDCODE_GRAY_ORDER;

    struct stripe gray = stripe_new(params, 8);

    list_gray_order(base, gray.rows, order);
    for (unsigned chunk = 0; chunk < gray.chunks; chunk++)
        for (unsigned place = 0; place < gray.rows; place++)
            memcpy(gray.work[chunk] + place * 8, natural.good[chunk] + order[place] * 8, 8);
    for (unsigned chunk = 0; chunk < gray.params.data; chunk++)
        memcpy(gray.good[chunk], gray.work[chunk], gray.chunk_size);
    cr_assert_eq(mendcode_encode(gray.code, gray.good, 8), 0);
    for (unsigned chunk = 0; chunk < gray.chunks; chunk++)
        stripe_check(&gray, chunk, 0);
    stripe_free(&natural);
    stripe_free(&gray);
}

Test(format, gray_order_only_moves_rows)
{
    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++) {
        for (enum mendcode_kind kind = MENDCODE_PLAIN; kind <= MENDCODE_COUPLED; kind++)
            check_gray_order((struct mendcode_params){kind, 4, parity, 3, 0}, parity);
        for (unsigned base = 2; base <= parity; base++)
            check_gray_order((struct mendcode_params){MENDCODE_CLAY, 5, parity, 4 + base, 0}, base);
    }
}

Test(format, default_digits)
{
    static const unsigned layouts[][4] = {{4, 2, 4, 32},     {6, 2, 6, 128},   {8, 2, 8, 512},
                                          {10, 2, 10, 2048}, {6, 3, 6, 2187},  {4, 4, 4, 1024},
                                          {8, 3, 6, 2187},   {10, 4, 4, 1024}, {32, 4, 4, 1024}};

    for (size_t i = 0; i < COUNT(layouts); i++) {
        struct mendcode_params params = {MENDCODE_COUPLED, layouts[i][0], layouts[i][1], 0, 0};

        params.digits = mendcode_default_digits(params.kind, params.data, params.parity);
        cr_assert_eq(params.digits, layouts[i][2]);
        cr_assert_eq(mendcode_count_rows(&params), layouts[i][3]);
    }
    cr_assert_eq(mendcode_default_digits(MENDCODE_RS, 4, 2), 0);
    cr_assert_eq(mendcode_default_digits(MENDCODE_CLAY, 10, 4), 13);
}

Test(format, hostile_parameters_are_refused)
{
    static const struct mendcode_params bad[] = {
        {MENDCODE_RS, 0, 2, 0, 0},          {MENDCODE_RS, 33, 2, 0, 0},
        {MENDCODE_RS, 4, 0, 0, 0},          {MENDCODE_RS, 4, 5, 0, 0},
        {MENDCODE_RS, 4, 2, 1, 0},          {MENDCODE_RS, 4, 2, 0, 1 << 9},
        {MENDCODE_PLAIN, 4, 2, 0, 0},       {MENDCODE_PLAIN, 4, 2, 5, 0},
        {MENDCODE_PLAIN, 32, 2, 21, 0},     {MENDCODE_COUPLED, 32, 2, 20, 0},
        {MENDCODE_COUPLED, 32, 4, 32, 0},   {MENDCODE_COUPLED, UINT_MAX, 1, UINT_MAX, 0},
        {MENDCODE_CLAY, 4, 2, 0, 0},        {MENDCODE_CLAY, 4, 2, 4, 0},
        {MENDCODE_CLAY, 4, 2, 6, 0},        {MENDCODE_CLAY, 4, 1, 4, 0},
        {MENDCODE_CLAY, 4, 2, UINT_MAX, 0}, {MENDCODE_CLAY + 1, 4, 2, 4, 0}};
    struct mendcode *code;

    for (size_t i = 0; i < COUNT(bad); i++) {
        cr_assert_eq(mendcode_count_rows(&bad[i]), 0, "case %zu", i);
        cr_assert_eq(mendcode_new(&bad[i], &code), -EINVAL);
    }
}

Test(format, self_test_passes)
{
    cr_assert_eq(mendcode_self_test(), 0);
}
