/* The paper's constructions, the verifier, and the fast path against them. */
#include <criterion/criterion.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "code/general/clay.h"
#include "code/general/instances.h"
#include "code/general/verify.h"
#include "stripe.h"

enum {
    ROW_SIZE = 6,
};

static struct verdict verify(const struct linear_code *code)
{
    struct verdict verdict;

    cr_assert_eq(verify_code(code, &verdict), 0);
    return verdict;
}

static struct verdict verify_tensor(const struct tensor *tensor)
{
    struct linear_code code;

    cr_assert_eq(tensor_build(tensor, &code), 0);

    struct verdict verdict = verify(&code);

    linear_free(&code);
    return verdict;
}

/* Verifies a code, and then encodes, repairs and decodes real buffers with it. */
static struct verdict exercise(const struct linear_code *code)
{
    struct verdict verdict = verify(code);
    unsigned count = code->data + code->parity;
    size_t size = code->rows * ROW_SIZE;
    uint8_t *stripe = calloc(3 * count, size);
    uint8_t *chunks[LINEAR_MAX_CHUNKS] = {0};

    if (!stripe)
        abort();

    uint8_t *good = stripe + count * size;
    uint8_t *messages = good + count * size;

    cr_assert(verdict.mds && verdict.aligned && verdict.reconstructs);
    for (unsigned chunk = 0; chunk < count; chunk++)
        chunks[chunk] = stripe + chunk * size;
    random_fill(stripe, code->data * size);
    cr_assert_eq(linear_encode(code, chunks, ROW_SIZE), 0);
    memcpy(good, stripe, count * size);

    for (unsigned lost = 0; lost < count; lost++) {
        long sent = 0;

        memset(stripe + lost * size, 0, size);
        for (unsigned helper = 0; helper < count; helper++)
            sent += linear_help(code, lost, helper, chunks[helper], messages + sent, ROW_SIZE);
        cr_assert_eq((size_t)sent, verdict.repair[lost].bandwidth * ROW_SIZE);
        cr_assert_eq(linear_repair(code, lost, messages, chunks[lost], ROW_SIZE), 0);
        cr_assert(memcmp(stripe, good, count * size) == 0, "repair of %u", lost);
    }
    for (unsigned trial = 0; trial < 3; trial++) {
        uint64_t lost = trial ? random_set(count, code->parity) : first_chunks(code->parity);

        for (unsigned chunk = 0; chunk < count; chunk++)
            if (has_chunk(lost, chunk))
                memset(stripe + chunk * size, 0, size);
        cr_assert_eq(linear_decode(code, lost, chunks, ROW_SIZE), 0);
        cr_assert(memcmp(stripe, good, count * size) == 0);
    }
    cr_assert_eq(linear_decode(code, first_chunks(code->parity + 1), chunks, ROW_SIZE), -EDOM);
    free(stripe);
    return verdict;
}

/* Every data chunk is repaired at the bound, with helpers that read all or just what they send. */
static void check_optimal(struct linear_code *code, bool reads_all)
{
    struct verdict verdict = exercise(code);
    size_t survivors = (code->data + code->parity - 1) * code->rows;

    for (unsigned lost = 0; lost < code->data; lost++) {
        cr_assert_eq(verdict.repair[lost].bandwidth, survivors / code->parity);
        cr_assert_eq(verdict.repair[lost].access, reads_all ? survivors : survivors / code->parity);
    }
    linear_free(code);
}

static void compare_with_fast_path(struct mendcode_params params)
{
    struct stripe stripe = stripe_new(params, ROW_SIZE);
    struct linear_code code;

    if (params.kind == MENDCODE_CLAY)
        cr_assert_eq(build_clay(params.data, params.parity, params.digits, &code), 0);
    else
        cr_assert_eq(build_permutation(
                         (struct tensor_shape){params.data, params.parity, params.digits}, &code),
                     0);
    if (params.kind == MENDCODE_COUPLED)
        cr_assert_eq(tensor_couple(&code), 0);
    cr_assert_eq(code.rows, stripe.rows);
    for (unsigned chunk = params.data; chunk < stripe.chunks; chunk++)
        memset(stripe.work[chunk], 0, stripe.chunk_size);
    cr_assert_eq(linear_encode(&code, stripe.work, ROW_SIZE), 0);

    for (unsigned lost = 0; lost < stripe.chunks; lost++) {
        struct helpers helpers = code.helpers[lost];
        unsigned differences = 0;

        stripe_check(&stripe, lost, 0);
        for (unsigned helper = 0; helper < stripe.chunks; helper++)
            for (unsigned row = 0; row < stripe.rows; row++)
                differences += mendcode_repair_reads(stripe.code, lost, helper, row) !=
                               (has_chunk(helpers.whole, helper) ||
                                (has_chunk(helpers.partial, helper) &&
                                 matrix_uses_column(code.repair[lost], row)));
        cr_assert_eq(differences, 0, "%s: plan for chunk %u", stripe.name, lost);
    }
    exercise(&code);
    linear_free(&code);
    stripe_free(&stripe);
}

Test(general, the_permutation_code_is_the_fast_path)
{
    for (unsigned parity = 1; parity <= MENDCODE_MAX_PARITY; parity++) {
        for (unsigned data = 2; data <= 5; data += 3) {
            compare_with_fast_path((struct mendcode_params){MENDCODE_RS, data, parity, 0, 0});
            for (unsigned digits = 1; digits <= data && digits <= 6 - parity; digits++) {
                compare_with_fast_path(
                    (struct mendcode_params){MENDCODE_PLAIN, data, parity, digits, 0});
                compare_with_fast_path(
                    (struct mendcode_params){MENDCODE_COUPLED, data, parity, digits, 0});
            }
        }
    }
}

Test(general, the_clay_code_is_the_fast_path)
{
    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++)
        for (unsigned data = 2; data <= 5; data++)
            for (unsigned helpers = data + 1; helpers < data + parity; helpers++)
                compare_with_fast_path(
                    (struct mendcode_params){MENDCODE_CLAY, data, parity, helpers, 0});
}

Test(general, a_choice_of_helpers_that_fails_is_rejected)
{
    struct linear_code code;

    /* Chunk 1 is in the group of chunk 0, which cannot do without it. */
    cr_assert_eq(build_clay(3, 3, 4, &code), 0);
    code.helpers[0].optional |= 1 << 1;
    cr_assert_not(verify(&code).reconstructs);
    linear_free(&code);
}

Test(general, the_widest_codes_are_mds)
{
    struct linear_code code;

    for (unsigned parity = 2; parity <= MENDCODE_MAX_PARITY; parity++) {
        cr_assert_eq(build_permutation((struct tensor_shape){32, parity, 4 - parity}, &code), 0);
        cr_assert_eq(verify_mds(&code), 1);
        linear_free(&code);
    }
}

Test(general, every_instance_repairs_at_the_bound)
{
    static const struct tensor_shape shapes[] = {{3, 2, 3}, {5, 2, 5}, {3, 3, 3}, {3, 4, 3}};
    struct linear_code code;

    for (size_t i = 0; i < COUNT(shapes); i++) {
        cr_assert_eq(build_permutation(shapes[i], &code), 0);
        check_optimal(&code, false);
        cr_assert_eq(build_diagonal(shapes[i], 1, &code), 0);
        check_optimal(&code, true);
        cr_assert_eq(build_random(shapes[i], random_below(1000), &code), 0);
        check_optimal(&code, false);
    }
    cr_assert_eq(build_random((struct tensor_shape){2, 7, 2}, 1, &code), 0);
    check_optimal(&code, false);
    cr_assert_eq(build_eigenvector(&code), 0);
    check_optimal(&code, false);
}

Test(general, factors_need_not_be_sparse)
{
    /* (1 1) is an eigenvector of G_0 and not of G_1. */
    const struct tensor tensor = {
        .shape = {3, 2, 3},
        .bits = 16,
        .u0 = {1, 1},
        .u1 = {7, 300, 5, 9},
        .g = {{4, 1, 2, 7}, {3, 9, 1000, 5}},
        .lambda = {{1, 1, 1}, {11, 2222, 333}},
    };
    struct linear_code code;

    cr_assert_eq(tensor_build(&tensor, &code), 0);
    check_optimal(&code, true);
}

Test(general, the_search_moves_to_the_larger_field)
{
    struct linear_code code;

    cr_assert_eq(build_random((struct tensor_shape){8, 6, 1}, 1, &code), 0);
    cr_assert_eq(code.bits, 16);
    exercise(&code);
    linear_free(&code);
}

Test(general, scalars_with_equal_cubes_are_not_mds)
{
    const unsigned exponents[] = {0, 85, 1};
    struct tensor tensor;

    permutation_factors((struct tensor_shape){3, 3, 3}, 8, &tensor);
    for (unsigned j = 0; j < 3; j++)
        for (unsigned i = 0; i < 3; i++)
            tensor.lambda[j][i] = scalar_power(8, exponents[i] * j);

    struct verdict verdict = verify_tensor(&tensor);

    cr_assert(!verdict.mds && verdict.aligned && verdict.reconstructs);
}

Test(general, bad_factors_are_rejected)
{
    struct tensor tensor = {
        .shape = {2, 2, 2},
        .bits = 8,
        .u0 = {1, 1},
        .u1 = {1, 0, 0, 1},
        .g = {{1, 0, 0, 1}, {1, 0, 0, 1}}, /* diag(1, -1) in characteristic 2 */
        .lambda = {{1, 1}, {1, 8}},
    };
    struct verdict verdict = verify_tensor(&tensor);

    cr_assert(verdict.mds && verdict.aligned && !verdict.reconstructs);

    /* Now G_1 will do, but G_0 moves U_0. */
    tensor.g[1][3] = 2;
    tensor.g[0][3] = 4;
    verdict = verify_tensor(&tensor);
    cr_assert(!verdict.aligned && verdict.reconstructs);
}

Test(general, a_parity_repair_that_lacks_a_helper_is_rejected)
{
    struct linear_code code;

    cr_assert_eq(build_eigenvector(&code), 0);
    code.helpers[3].whole = 1;
    cr_assert_not(verify(&code).reconstructs);
    linear_free(&code);
}

Test(general, sizes_too_large_are_refused)
{
    struct linear_code code;
    struct verdict verdict;

    cr_assert_eq(build_permutation((struct tensor_shape){10, 4, 10}, &code), -E2BIG);
    cr_assert_eq(build_random((struct tensor_shape){32, 16, 1}, 1, &code), -E2BIG);
    cr_assert_eq(build_diagonal((struct tensor_shape){32, 17, 1}, 1, &code), -EINVAL);
    cr_assert_eq(build_clay(32, 4, 35, &code), -E2BIG);
    cr_assert_eq(build_clay(4, 2, 4, &code), -EINVAL);
    code = (struct linear_code){.bits = 8, .data = 6, .parity = 3, .rows = 2187};
    cr_assert_eq(verify_code(&code, &verdict), -E2BIG);
}
