/*
 * Dense matrices over GF(2^8) or GF(2^16).
 *
 * A function that makes a matrix returns NULL when memory runs out or when it is given NULL, so a
 * chain of them needs one check, at its end.
 */
#ifndef CODE_GENERAL_MATRIX_H
#define CODE_GENERAL_MATRIX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct matrix {
    unsigned bits; /* of a field element: 8 or 16 */
    size_t rows;
    size_t columns;
    size_t pitch;
    uint16_t *cells;
};

/* For a local variable: frees the matrix when it goes out of scope. */
#define SCOPED __attribute__((cleanup(matrix_release)))

uint16_t scalar_multiply(unsigned bits, uint16_t a, uint16_t b);
uint16_t scalar_divide(unsigned bits, uint16_t a, uint16_t b);
/* 2^exponent. In both fields 2 is a generator. */
uint16_t scalar_power(unsigned bits, unsigned exponent);

static inline uint16_t *matrix_row(const struct matrix *matrix, size_t row)
{
    return matrix->cells + row * matrix->pitch;
}

struct matrix *matrix_zero(unsigned bits, size_t rows, size_t columns);
struct matrix *matrix_identity(unsigned bits, size_t size);
/* From cells listed row by row. */
struct matrix *matrix_of(unsigned bits, size_t rows, size_t columns, const uint16_t *cells);
struct matrix *matrix_product(const struct matrix *a, const struct matrix *b);
struct matrix *matrix_kronecker(const struct matrix *a, const struct matrix *b);
/* Frees *matrix and sets it to NULL. */
void matrix_release(struct matrix **matrix);

/* Adds factor * block at a position in *matrix, or releases that if `block` is NULL. */
void matrix_add(struct matrix **matrix, size_t row, size_t column, uint16_t factor,
                const struct matrix *block);
/* Puts the rows of `below` under those of *matrix, which is replaced. */
void matrix_append(struct matrix **matrix, const struct matrix *below);

bool matrix_uses_column(const struct matrix *matrix, size_t column);
/* The rank, or -ENOMEM. Overwrites the matrix. */
long matrix_take_rank(struct matrix *matrix);
/* 1 if the rows of `part` lie in the span of those of `whole`, else 0; or -ENOMEM. */
int matrix_spans(const struct matrix *whole, const struct matrix *part);
/* Finds an X with X * known = wanted. -EDOM if there is none. */
int matrix_solve(const struct matrix *known, const struct matrix *wanted, struct matrix **x);

#endif
