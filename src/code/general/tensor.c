#include "code/general/tensor.h"

#include <errno.h>

#include "code/general/verify.h"

#define MAX_ROWS (1 << 20)

size_t tensor_rows(struct tensor_shape shape)
{
    size_t rows = 1;

    if (shape.data < 1 || shape.data > LINEAR_MAX_DATA || shape.parity < 1 ||
        shape.parity > LINEAR_MAX_PARITY || shape.digits > shape.data)
        return 0;
    for (unsigned digit = 0; digit < shape.digits && rows <= MAX_ROWS; digit++)
        rows *= shape.parity;
    return rows <= MAX_ROWS ? rows : 0;
}

struct helpers tensor_helpers(struct tensor_shape shape, unsigned lost)
{
    uint64_t self = UINT64_C(1) << lost;
    uint64_t sharers = 0;

    if (lost >= shape.data)
        return (struct helpers){.whole = first_chunks(shape.data)};
    if (shape.digits == 0)
        return (struct helpers){.whole = first_chunks(shape.data + 1) & ~self};
    for (unsigned chunk = lost % shape.digits; chunk < shape.data; chunk += shape.digits)
        sharers |= UINT64_C(1) << chunk;
    return (struct helpers){
        .whole = sharers & ~self,
        .partial = first_chunks(shape.data + shape.parity) & ~sharers,
    };
}

/* scalar * (other x ... x own x ... x other), with `own` in the factor of this chunk. */
static struct matrix *expand(const struct tensor *tensor, uint16_t scalar, unsigned chunk,
                             const struct matrix *own, const struct matrix *other)
{
    struct matrix *product = matrix_of(tensor->bits, 1, 1, &scalar);
    unsigned digits = tensor->shape.digits;

    for (unsigned digit = 0; digit < digits; digit++) {
        SCOPED struct matrix *lower = product;

        product = matrix_kronecker(digit == chunk % digits ? own : other, lower);
    }
    return product;
}

static int check_complete(struct linear_code *code)
{
    bool complete = true;

    for (unsigned j = 0; j < code->parity; j++)
        for (unsigned i = 0; i < code->data; i++)
            complete &= code->coding[j][i] != NULL;
    for (unsigned lost = 0; lost < code->data + code->parity; lost++)
        complete &= code->repair[lost] || !code->helpers[lost].partial;
    if (!complete)
        linear_free(code);
    return complete ? 0 : -ENOMEM;
}

int tensor_build(const struct tensor *tensor, struct linear_code *code)
{
    struct tensor_shape shape = tensor->shape;
    unsigned r = shape.parity;
    size_t rows = tensor_rows(shape);

    *code = (struct linear_code){0};
    if (rows == 0 || (tensor->bits != 8 && tensor->bits != 16))
        return -EINVAL;
    if (!verify_fits(shape.data, r, rows))
        return -E2BIG;

    SCOPED struct matrix *identity = matrix_identity(tensor->bits, r);
    SCOPED struct matrix *g0 = matrix_of(tensor->bits, r, r, tensor->g[0]);
    SCOPED struct matrix *u0 = matrix_of(tensor->bits, 1, r, tensor->u0);
    SCOPED struct matrix *u1 = matrix_of(tensor->bits, r, r, tensor->u1);

    *code =
        (struct linear_code){.bits = tensor->bits, .data = shape.data, .parity = r, .rows = rows};
    for (unsigned j = 0; j < r; j++) {
        SCOPED struct matrix *g = matrix_of(tensor->bits, r, r, tensor->g[j]);

        for (unsigned i = 0; i < shape.data; i++)
            code->coding[j][i] =
                expand(tensor, tensor->lambda[j][i], i, j ? g : identity, j ? g0 : identity);
    }
    for (unsigned lost = 0; lost < shape.data + r; lost++) {
        code->helpers[lost] = tensor_helpers(shape, lost);
        if (code->helpers[lost].partial)
            code->repair[lost] = expand(tensor, 1, lost, u0, u1);
    }
    return check_complete(code);
}

static struct matrix *couple_coding(const struct linear_code *plain, unsigned j, unsigned i)
{
    size_t rows = plain->rows;
    struct matrix *coding = matrix_zero(plain->bits, plain->parity * rows, plain->parity * rows);

    for (unsigned layer = 0; layer < plain->parity; layer++) {
        matrix_add(&coding, layer * rows, layer * rows, j > layer ? 2 : 1, plain->coding[j][i]);
        if (layer != j)
            matrix_add(&coding, layer * rows, j * rows, 1, plain->coding[layer][i]);
    }
    return coding;
}

int tensor_couple(struct linear_code *code)
{
    struct linear_code plain = *code;
    unsigned chunks = plain.data + plain.parity;

    if (!verify_fits(plain.data, plain.parity, plain.parity * plain.rows)) {
        linear_free(code);
        return -E2BIG;
    }

    SCOPED struct matrix *each_layer = matrix_identity(plain.bits, plain.parity);
    SCOPED struct matrix *each_row = matrix_identity(plain.bits, plain.rows);

    code->rows *= plain.parity;
    for (unsigned i = 0; i < plain.data; i++)
        code->repair[i] = matrix_kronecker(each_layer, plain.repair[i]);
    for (unsigned j = 0; j < plain.parity; j++) {
        unsigned lost = plain.data + j;

        for (unsigned i = 0; i < plain.data; i++)
            code->coding[j][i] = couple_coding(&plain, j, i);
        code->helpers[lost] =
            (struct helpers){.partial = first_chunks(chunks) & ~(UINT64_C(1) << lost)};
        code->repair[lost] = matrix_zero(plain.bits, plain.rows, code->rows);
        matrix_add(&code->repair[lost], 0, j * plain.rows, 1, each_row);
    }
    linear_free(&plain);
    return check_complete(code);
}
