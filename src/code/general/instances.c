#include "code/general/instances.h"

#include <errno.h>

#include "code/general/verify.h"

#define DRAWS_PER_FIELD 64

typedef void factors_fn(struct tensor_shape shape, unsigned bits, struct tensor *tensor);

void permutation_factors(struct tensor_shape shape, unsigned bits, struct tensor *tensor)
{
    unsigned r = shape.parity;

    *tensor = (struct tensor){.shape = shape, .bits = bits, .u0 = {1}};
    for (unsigned x = 0; x < r; x++) {
        tensor->u1[x * r + x] = 1;
        for (unsigned m = 0; m < r; m++)
            tensor->g[m][x * r + (x + m) % r] = 1;
    }
}

void diagonal_factors(struct tensor_shape shape, unsigned bits, struct tensor *tensor)
{
    unsigned r = shape.parity;

    *tensor = (struct tensor){.shape = shape, .bits = bits};
    for (unsigned x = 0; x < r; x++) {
        tensor->u0[x] = 1;
        tensor->u1[x * r + x] = 1;
        for (unsigned m = 0; m < r; m++)
            tensor->g[m][x * r + x] = scalar_power(bits, x * m);
    }
}

/* A linear congruential generator of our own, so that a seed names the same code everywhere. */
static uint16_t draw_scalar(uint64_t *state, unsigned bits)
{
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return (uint16_t)(1 + (*state >> 32) % ((1U << bits) - 1));
}

static int search(factors_fn *factors, struct tensor_shape shape, uint64_t seed,
                  struct linear_code *code)
{
    struct tensor tensor;

    for (unsigned draw = 0; draw < 2 * DRAWS_PER_FIELD; draw++) {
        factors(shape, draw < DRAWS_PER_FIELD ? 8 : 16, &tensor);
        for (unsigned j = 0; j < shape.parity; j++)
            for (unsigned i = 0; i < shape.data; i++)
                tensor.lambda[j][i] = draw_scalar(&seed, tensor.bits);

        int result = tensor_build(&tensor, code);

        if (result == 0)
            result = verify_mds(code);
        if (result == 1)
            return 0;
        linear_free(code);
        if (result < 0)
            return result;
    }
    return -EDOM;
}

static int refuse(struct linear_code *code)
{
    *code = (struct linear_code){0};
    return -EINVAL;
}

int build_permutation(struct tensor_shape shape, struct linear_code *code)
{
    struct tensor tensor;

    if (tensor_rows(shape) == 0 || shape.parity > 4)
        return refuse(code);
    permutation_factors(shape, 8, &tensor);
    for (unsigned j = 0; j < shape.parity; j++)
        for (unsigned i = 0; i < shape.data; i++)
            tensor.lambda[j][i] =
                shape.parity < 4 ? scalar_power(8, i * j)
                                 : scalar_divide(8, (uint16_t)(4 + i), (uint16_t)((4 + i) ^ j));
    return tensor_build(&tensor, code);
}

/*
 * Each row is then a Vandermonde code on the points 2^(r*i + digit), which all differ. With more
 * than three parities that does not make every minor non-zero.
 */
int build_diagonal(struct tensor_shape shape, uint64_t seed, struct linear_code *code)
{
    struct tensor tensor;

    if (tensor_rows(shape) == 0)
        return refuse(code);
    if (shape.parity > 3)
        return search(diagonal_factors, shape, seed, code);
    diagonal_factors(shape, 8, &tensor);
    for (unsigned j = 0; j < shape.parity; j++)
        for (unsigned i = 0; i < shape.data; i++)
            tensor.lambda[j][i] = scalar_power(8, shape.parity * i * j);
    return tensor_build(&tensor, code);
}

int build_random(struct tensor_shape shape, uint64_t seed, struct linear_code *code)
{
    return tensor_rows(shape) ? search(permutation_factors, shape, seed, code) : refuse(code);
}

int build_eigenvector(struct linear_code *code)
{
    /* Each repair vector is an eigenvector of the other chunk's matrix, and not of its own. */
    static const uint16_t h[2][4] = {{2, 1, 0, 3}, {4, 0, 1, 5}};
    static const uint16_t v[2][2] = {{1, 0}, {0, 1}};
    bool complete = true;

    *code = (struct linear_code){.bits = 8, .data = 2, .parity = 2, .rows = 2};
    for (unsigned i = 0; i < 2; i++) {
        code->coding[0][i] = matrix_identity(8, 2);
        code->coding[1][i] = matrix_of(8, 2, 2, h[i]);
        code->repair[i] = matrix_of(8, 1, 2, v[i]);
        code->helpers[i].partial = first_chunks(4) & ~(1U << i);
        code->helpers[2 + i].whole = first_chunks(2);
        complete &= code->coding[0][i] && code->coding[1][i] && code->repair[i];
    }
    if (!complete)
        linear_free(code);
    return complete ? 0 : -ENOMEM;
}
