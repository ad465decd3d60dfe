/* Parameters, coefficients and row order. The last two are on-disk format: see docs/code.md. */
#include "code/code.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "code/params.h"

enum {
    DEFAULT_STRIPE_ROWS = (128 << 20) / 4096,
    KNOWN_FLAGS = MENDCODE_GRAY_ORDER | MENDCODE_PORTABLE,
};

static const char *const kind_names[] = {
    [MENDCODE_RS] = "rs",
    [MENDCODE_PLAIN] = "plain",
    [MENDCODE_COUPLED] = "coupled",
    [MENDCODE_CLAY] = "clay",
};

const char *mendcode_kind_name(enum mendcode_kind kind)
{
    return (unsigned)kind <= MENDCODE_CLAY ? kind_names[kind] : "unknown";
}

int mendcode_kind_parse(const char *name, enum mendcode_kind *kind)
{
    for (enum mendcode_kind each = MENDCODE_RS; each <= MENDCODE_CLAY; each++) {
        if (strcmp(name, kind_names[each]) == 0) {
            *kind = each;
            return 0;
        }
    }
    return -EINVAL;
}

static bool is_supported(const struct mendcode_params *params)
{
    if ((unsigned)params->kind > MENDCODE_CLAY || params->flags & ~(unsigned)KNOWN_FLAGS ||
        params->data < 1 || params->data > MENDCODE_MAX_DATA || params->parity < 1 ||
        params->parity > MENDCODE_MAX_PARITY)
        return false;
    if (params->kind == MENDCODE_CLAY)
        return params->digits > params->data && params->digits < params->data + params->parity;
    return params->digits <= params->data && (params->kind == MENDCODE_RS) == (params->digits == 0);
}

unsigned mendcode_count_rows(const struct mendcode_params *params)
{
    if (!is_supported(params))
        return 0;

    unsigned rows = params->kind == MENDCODE_COUPLED ? params->parity : 1;

    for (unsigned digit = 0; digit < mc_digits(params); digit++) {
        rows *= mc_base(params);
        if (rows > MENDCODE_MAX_ROWS)
            return 0;
    }
    return rows;
}

unsigned mendcode_default_digits(enum mendcode_kind kind, unsigned data, unsigned parity)
{
    struct mendcode_params params = {.kind = kind, .data = data, .parity = parity};

    if (kind == MENDCODE_CLAY)
        return data + parity - 1;
    for (params.digits = 1;; params.digits++) {
        unsigned rows = mendcode_count_rows(&params);

        if (rows == 0 || rows * data > DEFAULT_STRIPE_ROWS)
            return params.digits - 1;
    }
}

static uint8_t coefficient(const struct mendcode *code, unsigned parity, unsigned chunk)
{
    uint8_t power = 1;

    if (code->parity == 4 || mc_is_clay(code))
        return mc_multiply((uint8_t)(4 + chunk), mc_inverse((uint8_t)((4 + chunk) ^ parity)));
    for (unsigned i = 0; i < chunk * parity; i++)
        power = mc_multiply(power, 2);
    return power;
}

/* A digit counts downwards whenever the number above it is odd. */
static unsigned gray_row(unsigned place, unsigned base, unsigned rows)
{
    unsigned row = 0;

    for (unsigned weight = 1; weight < rows; weight *= base) {
        unsigned digit = place % base;

        place /= base;
        row += weight * (place % 2 ? base - 1 - digit : digit);
    }
    return row;
}

static void fill_tables(struct mendcode *code, bool gray)
{
    unsigned rows = mendcode_rows(code);

    code->weight[0] = 1;
    for (unsigned digit = 0; digit < code->digits; digit++)
        code->weight[digit + 1] = code->weight[digit] * code->base;
    for (unsigned row = 1; row < code->layer_rows; row++)
        code->digits_of[row] = code->digits_of[row / code->base] << 2 | row % code->base;
    for (unsigned place = 0; place < rows; place++) {
        code->row_at[place] = gray ? gray_row(place, code->base, rows) : place;
        code->place_of[code->row_at[place]] = place;
    }
    for (unsigned parity = 0; parity < code->parity; parity++)
        for (unsigned chunk = 0; chunk < code->data + code->zeros; chunk++)
            code->coefficient[parity][chunk] = coefficient(code, parity, chunk);
}

int mc_code_new(const struct mendcode_params *params, mc_dot_fn *dot, struct mendcode **code)
{
    unsigned rows = mendcode_count_rows(params);

    if (rows == 0)
        return -EINVAL;

    unsigned layers = params->kind == MENDCODE_COUPLED ? params->parity : 1;
    struct mendcode *made = malloc(sizeof(*made));

    if (!made)
        return -ENOMEM;
    *made = (struct mendcode){
        .data = params->data,
        .parity = params->parity,
        .base = mc_base(params),
        .digits = rows > 1 ? mc_digits(params) : 0,
        .layers = layers,
        .layer_rows = rows / layers,
        .dot = dot,
        .digits_of = calloc(rows / layers, sizeof(*made->digits_of)),
        .place_of = calloc(rows, sizeof(*made->place_of)),
        .row_at = calloc(rows, sizeof(*made->row_at)),
    };
    if (!made->digits_of || !made->place_of || !made->row_at) {
        mendcode_free(made);
        return -ENOMEM;
    }
    if (params->kind == MENDCODE_CLAY) {
        made->helpers = params->digits;
        made->zeros = made->base * made->digits - made->data - made->parity;
    }
    fill_tables(made, params->flags & MENDCODE_GRAY_ORDER);
    *code = made;
    return 0;
}

void mendcode_free(struct mendcode *code)
{
    if (!code)
        return;
    free(code->digits_of);
    free(code->place_of);
    free(code->row_at);
    free(code);
}

unsigned mendcode_rows(const struct mendcode *code)
{
    return code->layers * code->layer_rows;
}
