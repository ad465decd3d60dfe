/* The repair of one chunk from 1/r of each of the others. */
#include <errno.h>
#include <stdlib.h>

#include "code/equations.h"
#include "code/program.h"

enum share {
    NOTHING,
    FRACTION,
    WHOLE,
};

static enum share share_of(const struct mendcode *code, unsigned lost, unsigned helper)
{
    unsigned chunks = code->data + code->parity;

    if (lost >= chunks || helper >= chunks || helper == lost)
        return NOTHING;
    if (lost >= code->data) {
        if (code->layers > 1)
            return FRACTION;
        return helper < code->data ? WHOLE : NOTHING;
    }
    if (code->digits == 0)
        return helper <= code->data ? WHOLE : NOTHING;
    return helper < code->data && helper % code->digits == lost % code->digits ? WHOLE : FRACTION;
}

static bool in_fraction(const struct mendcode *code, unsigned lost, unsigned place)
{
    unsigned row = code->row_at[place];

    if (lost >= code->data)
        return row / code->layer_rows == lost - code->data;
    return !(code->digits_of[row % code->layer_rows] & mc_in_digit(code, lost, MC_DIGIT_MASK));
}

bool mendcode_repair_reads(const struct mendcode *code, unsigned lost, unsigned helper,
                           unsigned row)
{
    enum share share = row < mendcode_rows(code) ? share_of(code, lost, helper) : NOTHING;

    return share == WHOLE || (share == FRACTION && in_fraction(code, lost, row));
}

/*
 * In a row whose digit is 0, parity j holds the lost row whose digit is j, and rows already read.
 */
static void plan_data(struct mc_program *program, unsigned lost)
{
    const struct mendcode *code = program->code;

    program->pinned = mc_in_digit(code, lost, MC_DIGIT_MASK);
    for (unsigned layer = 0; layer < code->layers; layer++) {
        for (unsigned parity = 0; parity < (code->digits ? code->parity : 1); parity++) {
            uint8_t factor = mc_inverse(code->coefficient[parity][lost]);
            struct mc_sum *sum =
                mc_program_step(program, mc_plane(lost, layer), mc_in_digit(code, lost, parity));

            mc_add_from_data(code, sum, factor, parity, layer, mc_bit(lost));
            mc_add_from_parities(code, sum, factor, parity, layer);
        }
    }
}

/* Layer j of the data gives every g[s][j], and with it stored[s][j] gives its partner. */
static void plan_parity(struct mc_program *program, unsigned parity)
{
    const struct mendcode *code = program->code;

    for (unsigned layer = 0; layer < code->layers; layer++) {
        struct mc_sum *sum = mc_program_step(program, mc_stored(code, parity, layer), 0);

        if (mc_is_mixed(code, parity, layer)) {
            mc_add_from_data(code, sum, MC_MIX_DETERMINANT, layer, parity, 0);
            mc_sum_add(sum, mc_mix(parity, layer), mc_stored(code, layer, parity), 0);
        } else {
            mc_add_from_data(code, sum, 1, parity, layer, 0);
        }
    }
}

static int repair(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                  size_t row_size, uint64_t packed, const uint32_t *packed_place_of)
{
    struct mc_program program = {.code = code};

    if (lost >= code->data + code->parity)
        return -EINVAL;
    if (lost < code->data)
        plan_data(&program, lost);
    else
        plan_parity(&program, lost - code->data);
    return mc_program_run(&program, chunks,
                          (struct mc_layout){row_size, row_size, packed, packed_place_of});
}

int mendcode_repair(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                    size_t row_size)
{
    return repair(code, lost, chunks, row_size, 0, NULL);
}

int mendcode_repair_packed(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                           size_t row_size)
{
    unsigned rows = mendcode_rows(code);
    uint32_t *place_of = calloc(rows, sizeof(*place_of));
    uint64_t packed = 0;

    if (!place_of)
        return -ENOMEM;
    for (unsigned helper = 0; helper < code->data + code->parity; helper++)
        if (share_of(code, lost, helper) == FRACTION)
            packed |= mc_bit(helper);
    for (unsigned place = 0, next = 0; place < rows; place++)
        if (in_fraction(code, lost, place))
            place_of[code->row_at[place]] = next++;

    int err = repair(code, lost, chunks, row_size, packed, place_of);

    free(place_of);
    return err;
}
