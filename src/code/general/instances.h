/* The codes of the paper. Each builder returns as tensor_build does. */
#ifndef CODE_GENERAL_INSTANCES_H
#define CODE_GENERAL_INSTANCES_H

#include "code/general/tensor.h"

/* G_m shifts by m and U_0 picks the first row, so a helper reads only what it sends. No scalars. */
void permutation_factors(struct tensor_shape shape, unsigned bits, struct tensor *tensor);
/* G_m = diag(1, 2, 4, ...)^m and U_0 is all ones, so a helper reads all its rows. No scalars. */
void diagonal_factors(struct tensor_shape shape, unsigned bits, struct tensor *tensor);

/* With the explicit scalars that pools use, for up to four parities. */
int build_permutation(struct tensor_shape shape, struct linear_code *code);
/* With explicit scalars for up to three parities, and else random ones. */
int build_diagonal(struct tensor_shape shape, uint64_t seed, struct linear_code *code);
/*
 * The permutation code with scalars drawn until it is MDS: in GF(2^8), and failing that in
 * GF(2^16). -EDOM if the search gives up.
 */
int build_random(struct tensor_shape shape, uint64_t seed, struct linear_code *code);
/* The (4,2) code of two rows, whose repair vectors are eigenvectors of its coding matrices. */
int build_eigenvector(struct linear_code *code);

#endif
