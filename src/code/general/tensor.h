/*
 * The subspace alignment framework, and the step that couples the parities of any code.
 *
 * A chunk has r^t rows, and a matrix is a Kronecker product of t small ones. Data chunk i owns
 * factor i mod t, counted from the right. With G_j or U_0 in that factor:
 *
 *   coding[j][i] = lambda[j][i] * (G_0 x ... x G_j x ... x G_0), or the scalar alone for j = 0
 *   repair[i]    = U_1 x ... x U_0 x ... x U_1
 *
 * Repair works if U_0 G_0 is a multiple of U_0, and U_0, U_0 G_1, ..., U_0 G_(r-1) are independent.
 * Whether the code is MDS depends on the scalars.
 */
#ifndef CODE_GENERAL_TENSOR_H
#define CODE_GENERAL_TENSOR_H

#include "code/general/linear.h"

struct tensor_shape {
    unsigned data;
    unsigned parity;
    unsigned digits; /* t, at most `data`. With none the code is scalar, as Reed-Solomon is. */
};

/* Small matrices are listed row by row, r cells to a row. */
struct tensor {
    struct tensor_shape shape;
    unsigned bits;
    uint16_t u0[LINEAR_MAX_PARITY];
    uint16_t u1[LINEAR_MAX_PARITY * LINEAR_MAX_PARITY];
    uint16_t g[LINEAR_MAX_PARITY][LINEAR_MAX_PARITY * LINEAR_MAX_PARITY];
    uint16_t lambda[LINEAR_MAX_PARITY][LINEAR_MAX_DATA];
};

/* r^t, or 0 if the shape is not valid or has over 2^20 rows. */
size_t tensor_rows(struct tensor_shape shape);
struct helpers tensor_helpers(struct tensor_shape shape, unsigned lost);

/* On failure *code is left zeroed. -E2BIG for a code too large to verify. */
int tensor_build(const struct tensor *tensor, struct linear_code *code);
/* Replaces a code with r layers of it, mixed so that parities too repair from 1/r of the rest. */
int tensor_couple(struct linear_code *code);

#endif
