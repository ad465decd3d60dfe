#include "code/general/linear.h"

#include <errno.h>

void linear_free(struct linear_code *code)
{
    for (unsigned j = 0; j < code->parity; j++)
        for (unsigned i = 0; i < code->data; i++)
            matrix_release(&code->coding[j][i]);
    for (unsigned chunk = 0; chunk < code->data + code->parity; chunk++)
        matrix_release(&code->repair[chunk]);
    *code = (struct linear_code){0};
}

struct matrix *linear_generator(const struct linear_code *code, unsigned chunk)
{
    struct matrix *generator = matrix_zero(code->bits, code->rows, code->data * code->rows);

    if (chunk < code->data) {
        for (size_t row = 0; generator && row < code->rows; row++)
            matrix_row(generator, row)[chunk * code->rows + row] = 1;
    } else {
        for (unsigned i = 0; i < code->data; i++)
            matrix_add(&generator, 0, i * code->rows, 1, code->coding[chunk - code->data][i]);
    }
    return generator;
}

static size_t rows_sent(const struct linear_code *code, unsigned lost, unsigned helper)
{
    if (has_chunk(code->helpers[lost].partial, helper))
        return code->repair[lost]->rows;
    return has_chunk(code->helpers[lost].whole, helper) ? code->rows : 0;
}

struct matrix *linear_sent(const struct linear_code *code, unsigned lost, unsigned helper,
                           const struct matrix *chunk)
{
    if (!chunk || has_chunk(code->helpers[lost].partial, helper))
        return matrix_product(code->repair[lost], chunk);

    struct matrix *sent = matrix_zero(code->bits, rows_sent(code, lost, helper), chunk->columns);

    if (has_chunk(code->helpers[lost].whole, helper))
        matrix_add(&sent, 0, 0, 1, chunk);
    return sent;
}

struct matrix *linear_received(const struct linear_code *code, unsigned lost)
{
    size_t rows = 0;

    for (unsigned helper = 0; helper < code->data + code->parity; helper++)
        rows += rows_sent(code, lost, helper);

    struct matrix *received = matrix_zero(code->bits, rows, code->data * code->rows);

    for (unsigned helper = code->data + code->parity; helper-- > 0;) {
        SCOPED struct matrix *generator = linear_generator(code, helper);
        SCOPED struct matrix *sent = linear_sent(code, lost, helper, generator);

        rows -= rows_sent(code, lost, helper);
        matrix_add(&received, rows, 0, 1, sent);
    }
    return received;
}

static bool splits_symbol(const struct linear_code *code, size_t row_size)
{
    return row_size * 8 % code->bits != 0;
}

/* A buffer is just another matrix, with a column for each symbol of a row. */
static struct matrix *load(const struct linear_code *code, const uint8_t *bytes, size_t rows,
                           size_t row_size)
{
    struct matrix *symbols = matrix_zero(code->bits, rows, row_size * 8 / code->bits);

    for (size_t row = 0; symbols && row < rows; row++)
        for (size_t column = 0; column < symbols->columns; column++)
            for (unsigned bit = 0; bit < code->bits; bit += 8)
                matrix_row(symbols, row)[column] |= (uint16_t)(*bytes++ << bit);
    return symbols;
}

static int store(const struct matrix *symbols, uint8_t *bytes)
{
    if (!symbols)
        return -ENOMEM;
    for (size_t row = 0; row < symbols->rows; row++)
        for (size_t column = 0; column < symbols->columns; column++)
            for (unsigned bit = 0; bit < symbols->bits; bit += 8)
                *bytes++ = (uint8_t)(matrix_row(symbols, row)[column] >> bit);
    return 0;
}

/* Writes a chunk, given the `values` of the combinations of data rows in `known`. */
static int derive(const struct linear_code *code, const struct matrix *known,
                  const struct matrix *values, unsigned chunk, uint8_t *bytes)
{
    SCOPED struct matrix *wanted = linear_generator(code, chunk);
    SCOPED struct matrix *recipe = NULL;
    int err = matrix_solve(known, wanted, &recipe);
    SCOPED struct matrix *result = matrix_product(recipe, values);

    return err ? err : store(result, bytes);
}

int linear_decode(const struct linear_code *code, uint64_t lost, uint8_t *const chunks[],
                  size_t row_size)
{
    SCOPED struct matrix *known = matrix_zero(code->bits, 0, code->data * code->rows);
    SCOPED struct matrix *values = load(code, NULL, 0, row_size);
    int err = splits_symbol(code, row_size) ? -EINVAL : 0;

    for (unsigned chunk = 0; chunk < code->data + code->parity; chunk++) {
        if (has_chunk(lost, chunk))
            continue;

        SCOPED struct matrix *generator = linear_generator(code, chunk);
        SCOPED struct matrix *symbols = load(code, chunks[chunk], code->rows, row_size);

        matrix_append(&known, generator);
        matrix_append(&values, symbols);
    }
    for (unsigned chunk = 0; chunk < code->data + code->parity && !err; chunk++)
        if (has_chunk(lost, chunk))
            err = derive(code, known, values, chunk, chunks[chunk]);
    return err;
}

int linear_encode(const struct linear_code *code, uint8_t *const chunks[], size_t row_size)
{
    return linear_decode(code, first_chunks(code->parity) << code->data, chunks, row_size);
}

long linear_help(const struct linear_code *code, unsigned lost, unsigned helper,
                 const uint8_t *chunk, uint8_t *message, size_t row_size)
{
    SCOPED struct matrix *symbols = load(code, chunk, code->rows, row_size);
    SCOPED struct matrix *sent = linear_sent(code, lost, helper, symbols);
    int err = splits_symbol(code, row_size) ? -EINVAL : store(sent, message);

    return err ? err : (long)(rows_sent(code, lost, helper) * row_size);
}

int linear_repair(const struct linear_code *code, unsigned lost, const uint8_t *messages,
                  uint8_t *chunk, size_t row_size)
{
    SCOPED struct matrix *known = linear_received(code, lost);
    SCOPED struct matrix *values = known ? load(code, messages, known->rows, row_size) : NULL;

    return splits_symbol(code, row_size) ? -EINVAL : derive(code, known, values, lost, chunk);
}
