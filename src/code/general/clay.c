#include "code/general/clay.h"

#include <errno.h>
#include <string.h>

#include "code/general/verify.h"

/* The nodes are the data chunks, the zeros and the parities, in groups of `base`. */
struct grid {
    unsigned data;
    unsigned zeros;
    unsigned parity;
    unsigned base;
    size_t rows;
};

static unsigned node_of(const struct grid *grid, unsigned chunk)
{
    return chunk < grid->data ? chunk : chunk + grid->zeros;
}

/* Of the digit that a node's group owns. */
static size_t weight_of(const struct grid *grid, unsigned node)
{
    size_t weight = 1;

    for (unsigned group = 0; group < node / grid->base; group++)
        weight *= grid->base;
    return weight;
}

/* Of a node's uncoupled value, in the check of parity j. */
static uint16_t scalar_of(const struct grid *grid, unsigned j, unsigned node)
{
    unsigned first_parity = grid->data + grid->zeros;

    if (node >= first_parity)
        return node - first_parity == j;
    return scalar_divide(8, (uint16_t)(4 + node), (uint16_t)((4 + node) ^ j));
}

/*
 * What some chunks add to the checks, of which there is one for each parity and row. A stored value
 * goes into its own uncoupled value, and twice into that of its partner.
 */
static struct matrix *checks_of(const struct grid *grid, unsigned first, unsigned count)
{
    struct matrix *checks = matrix_zero(8, grid->parity * grid->rows, count * grid->rows);

    for (size_t column = 0; checks && column < checks->columns; column++) {
        unsigned node = node_of(grid, first + (unsigned)(column / grid->rows));
        unsigned member = node % grid->base;
        size_t row = column % grid->rows;
        size_t weight = weight_of(grid, node);
        unsigned digit = (unsigned)(row / weight % grid->base);
        size_t partner_row = row - digit * weight + member * weight;

        for (unsigned j = 0; j < grid->parity; j++) {
            matrix_row(checks, j * grid->rows + row)[column] = scalar_of(grid, j, node);
            if (digit != member)
                matrix_row(checks, j * grid->rows + partner_row)[column] =
                    scalar_multiply(8, 2, scalar_of(grid, j, node - member + digit));
        }
    }
    return checks;
}

static struct matrix *block_of(const struct matrix *stacked, unsigned index)
{
    size_t size = stacked ? stacked->columns : 0;
    struct matrix *block = stacked ? matrix_zero(8, size, size) : NULL;

    for (size_t row = 0; block && row < size; row++)
        memcpy(matrix_row(block, row), matrix_row(stacked, index * size + row),
               size * sizeof(*block->cells));
    return block;
}

static int solve_parities(const struct grid *grid, struct linear_code *code)
{
    SCOPED struct matrix *of_parities = checks_of(grid, grid->data, grid->parity);
    SCOPED struct matrix *identity = matrix_identity(8, grid->parity * grid->rows);
    SCOPED struct matrix *inverse = NULL;
    int err = matrix_solve(of_parities, identity, &inverse);

    for (unsigned i = 0; i < grid->data && !err; i++) {
        SCOPED struct matrix *of_data = checks_of(grid, i, 1);
        SCOPED struct matrix *parities = matrix_product(inverse, of_data);

        for (unsigned j = 0; j < grid->parity && !err; j++) {
            code->coding[j][i] = block_of(parities, j);
            err = code->coding[j][i] ? 0 : -ENOMEM;
        }
    }
    return err;
}

static int plan_repair(const struct grid *grid, unsigned lost, struct linear_code *code)
{
    unsigned node = node_of(grid, lost);
    size_t weight = weight_of(grid, node);
    struct helpers *helpers = &code->helpers[lost];
    struct matrix *repair = matrix_zero(8, grid->rows / grid->base, grid->rows);
    unsigned surplus = grid->parity - grid->base;

    for (unsigned chunk = grid->data + grid->parity; chunk-- > 0;) {
        bool optional = node_of(grid, chunk) / grid->base != node / grid->base;

        helpers->optional |= (uint64_t)optional << chunk;
        if (optional && surplus > 0)
            surplus--;
        else if (chunk != lost)
            helpers->partial |= UINT64_C(1) << chunk;
    }
    for (size_t row = 0, sent = 0; repair && row < grid->rows; row++)
        if (row / weight % grid->base == node % grid->base)
            matrix_row(repair, sent++)[row] = 1;
    code->repair[lost] = repair;
    return repair ? 0 : -ENOMEM;
}

int build_clay(unsigned data, unsigned parity, unsigned helpers, struct linear_code *code)
{
    struct grid grid = {.data = data, .parity = parity, .base = helpers - data + 1};

    *code = (struct linear_code){0};
    if (data < 1 || data > LINEAR_MAX_DATA || parity > 4 || helpers <= data ||
        helpers >= data + parity)
        return -EINVAL;
    grid.zeros = (grid.base - (data + parity) % grid.base) % grid.base;
    grid.rows = weight_of(&grid, data + grid.zeros + parity);
    if (!verify_fits(data, parity, grid.rows))
        return -E2BIG;
    *code = (struct linear_code){.bits = 8, .data = data, .parity = parity, .rows = grid.rows};

    int err = solve_parities(&grid, code);

    for (unsigned lost = 0; lost < data + parity && !err; lost++)
        err = plan_repair(&grid, lost, code);
    if (err)
        linear_free(code);
    return err;
}
