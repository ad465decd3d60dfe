#include "code/general/matrix.h"

#include <errno.h>
#include <gf_complete.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

/* gf-complete needs regions aligned to 16 bytes, so rows are padded to this many cells. */
#define CELL_ALIGNMENT 8

static gf_t fields[2];
static bool fields_ready;

static void set_up_fields(void)
{
    fields_ready = gf_init_easy(&fields[0], 8) && gf_init_easy(&fields[1], 16);
}

static gf_t *field_of(unsigned bits)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, set_up_fields);
    return fields_ready ? &fields[bits == 16] : NULL;
}

/* Without a field no matrix can be made either, and that failure is reported. */
uint16_t scalar_multiply(unsigned bits, uint16_t a, uint16_t b)
{
    gf_t *field = field_of(bits);

    return field ? (uint16_t)field->multiply.w32(field, a, b) : 0;
}

uint16_t scalar_divide(unsigned bits, uint16_t a, uint16_t b)
{
    gf_t *field = field_of(bits);

    return field ? (uint16_t)field->divide.w32(field, a, b) : 0;
}

uint16_t scalar_power(unsigned bits, unsigned exponent)
{
    uint16_t power = 1;

    while (exponent-- > 0)
        power = scalar_multiply(bits, power, 2);
    return power;
}

struct matrix *matrix_zero(unsigned bits, size_t rows, size_t columns)
{
    size_t pitch = (columns / CELL_ALIGNMENT + 1) * CELL_ALIGNMENT;
    size_t row_bytes = pitch * sizeof(uint16_t);
    struct matrix *matrix = malloc(sizeof(*matrix));
    uint16_t *cells = aligned_alloc(CELL_ALIGNMENT * sizeof(uint16_t), (rows + 1) * row_bytes);

    if (!matrix || !cells || !field_of(bits)) {
        free(matrix);
        free(cells);
        return NULL;
    }
    *matrix = (struct matrix){bits, rows, columns, pitch, memset(cells, 0, rows * row_bytes)};
    return matrix;
}

void matrix_release(struct matrix **matrix)
{
    if (*matrix)
        free((*matrix)->cells);
    free(*matrix);
    *matrix = NULL;
}

struct matrix *matrix_identity(unsigned bits, size_t size)
{
    struct matrix *matrix = matrix_zero(bits, size, size);

    for (size_t i = 0; matrix && i < size; i++)
        matrix_row(matrix, i)[i] = 1;
    return matrix;
}

struct matrix *matrix_of(unsigned bits, size_t rows, size_t columns, const uint16_t *cells)
{
    struct matrix *matrix = matrix_zero(bits, rows, columns);

    for (size_t row = 0; matrix && row < rows; row++)
        memcpy(matrix_row(matrix, row), cells + row * columns, columns * sizeof(*cells));
    return matrix;
}

/* Moves *column on to a cell that is not 0, if there is one before `end`. Most cells are 0. */
static bool next_nonzero(const uint16_t *row, size_t *column, size_t end)
{
    size_t at = *column;

    for (uint64_t four; at + 4 <= end; at += 4) {
        memcpy(&four, row + at, sizeof(four));
        if (four)
            break;
    }
    while (at < end && !row[at])
        at++;
    *column = at;
    return at < end;
}

/* target += factor * a row of `source` that is 0 before `column`. In GF(2^8) high bytes stay 0. */
static void add_row(uint16_t *target, uint16_t factor, const struct matrix *source, size_t row,
                    size_t column)
{
    gf_t *field = &fields[source->bits == 16];

    column -= column % CELL_ALIGNMENT;
    field->multiply_region.w32(field, matrix_row(source, row) + column, target + column, factor,
                               (int)((source->pitch - column) * sizeof(*target)), 1);
}

struct matrix *matrix_product(const struct matrix *a, const struct matrix *b)
{
    struct matrix *product = a && b ? matrix_zero(a->bits, a->rows, b->columns) : NULL;

    for (size_t row = 0; product && row < a->rows; row++) {
        for (size_t i = 0; next_nonzero(matrix_row(a, row), &i, a->columns); i++)
            add_row(matrix_row(product, row), matrix_row(a, row)[i], b, i, 0);
    }
    return product;
}

void matrix_add(struct matrix **matrix, size_t row, size_t column, uint16_t factor,
                const struct matrix *block)
{
    if (!block)
        matrix_release(matrix);
    for (size_t i = 0; *matrix && i < block->rows; i++) {
        const uint16_t *from = matrix_row(block, i);
        uint16_t *to = matrix_row(*matrix, row + i) + column;

        for (size_t j = 0; next_nonzero(from, &j, block->columns); j++)
            to[j] ^= factor == 1 ? from[j] : scalar_multiply(block->bits, factor, from[j]);
    }
}

struct matrix *matrix_kronecker(const struct matrix *a, const struct matrix *b)
{
    struct matrix *product =
        a && b ? matrix_zero(a->bits, a->rows * b->rows, a->columns * b->columns) : NULL;

    for (size_t row = 0; product && row < a->rows; row++) {
        for (size_t i = 0; next_nonzero(matrix_row(a, row), &i, a->columns); i++)
            matrix_add(&product, row * b->rows, i * b->columns, matrix_row(a, row)[i], b);
    }
    return product;
}

/* `top` over `bottom`, with some columns of zeros to their right. */
static struct matrix *stack(const struct matrix *top, const struct matrix *bottom, size_t spare)
{
    if (!top || !bottom)
        return NULL;

    struct matrix *both = matrix_zero(top->bits, top->rows + bottom->rows, top->columns + spare);

    matrix_add(&both, 0, 0, 1, top);
    matrix_add(&both, top->rows, 0, 1, bottom);
    return both;
}

void matrix_append(struct matrix **matrix, const struct matrix *below)
{
    struct matrix *both = stack(*matrix, below, 0);

    matrix_release(matrix);
    *matrix = both;
}

bool matrix_uses_column(const struct matrix *matrix, size_t column)
{
    for (size_t row = 0; row < matrix->rows; row++)
        if (matrix_row(matrix, row)[column])
            return true;
    return false;
}

/*
 * Gaussian elimination within the first `columns` columns. Returns the rank of the first `rows`
 * rows if they clear all the later ones, and else -EDOM.
 */
static long eliminate(struct matrix *matrix, size_t rows, size_t columns)
{
    size_t *pivot_after = calloc(columns + 1, sizeof(*pivot_after)); /* its row plus 1, or 0 */
    long rank = pivot_after ? 0 : -ENOMEM;

    for (size_t row = 0; rank >= 0 && row < matrix->rows; row++) {
        uint16_t *cells = matrix_row(matrix, row);

        for (size_t column = 0; next_nonzero(cells, &column, columns); column++) {
            if (!pivot_after[column]) {
                pivot_after[column] = row + 1;
                rank = row < rows ? rank + 1 : -EDOM;
                break;
            }

            size_t pivot = pivot_after[column] - 1;

            add_row(cells,
                    scalar_divide(matrix->bits, cells[column], matrix_row(matrix, pivot)[column]),
                    matrix, pivot, column);
        }
    }
    free(pivot_after);
    return rank;
}

long matrix_take_rank(struct matrix *matrix)
{
    return matrix ? eliminate(matrix, matrix->rows, matrix->columns) : -ENOMEM;
}

int matrix_spans(const struct matrix *whole, const struct matrix *part)
{
    struct matrix *both = stack(whole, part, 0);
    long rank = both ? eliminate(both, whole->rows, whole->columns) : -ENOMEM;

    matrix_release(&both);
    return rank == -ENOMEM ? -ENOMEM : rank >= 0;
}

/* An identity beside `known` records which of its rows cleared each wanted row. */
int matrix_solve(const struct matrix *known, const struct matrix *wanted, struct matrix **x)
{
    struct matrix *both = known ? stack(known, wanted, known->rows) : NULL;

    if (!both)
        return -ENOMEM;
    for (size_t row = 0; row < known->rows; row++)
        matrix_row(both, row)[known->columns + row] = 1;

    long rank = eliminate(both, known->rows, known->columns);

    *x = rank < 0 ? NULL : matrix_zero(known->bits, wanted->rows, known->rows);
    for (size_t row = 0; *x && row < wanted->rows; row++)
        memcpy(matrix_row(*x, row), matrix_row(both, known->rows + row) + known->columns,
               known->rows * sizeof(uint16_t));
    matrix_release(&both);
    if (rank < 0)
        return (int)rank;
    return *x ? 0 : -ENOMEM;
}
