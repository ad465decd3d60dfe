/* The repair of one chunk from a fraction of each of its helpers. */
#include <errno.h>
#include <stdlib.h>

#include "code/clay.h"
#include "code/equations.h"

uint64_t mendcode_helpers(const struct mendcode *code, unsigned lost, uint64_t absent)
{
    if (lost >= code->data + code->parity)
        return 0;
    if (mc_is_clay(code))
        return mc_clay_helpers(code, lost, absent);

    uint64_t helpers = mc_all_chunks(code) & ~mc_bit(lost);

    if (lost >= code->data && code->layers == 1)
        helpers = mc_data_chunks(code);
    else if (code->digits == 0)
        helpers &= mc_bit(code->data + 1) - 1;
    return helpers & absent ? 0 : helpers;
}

static bool can_help(const struct mendcode *code, unsigned lost, uint64_t helpers)
{
    return helpers && mendcode_helpers(code, lost, ~helpers) == helpers;
}

static bool gives_all_rows(const struct mendcode *code, unsigned lost, unsigned helper)
{
    if (mc_is_clay(code))
        return false;
    if (lost >= code->data)
        return code->layers == 1;
    return code->digits == 0 ||
           (helper < code->data && helper % code->digits == lost % code->digits);
}

static bool in_fraction(const struct mendcode *code, unsigned lost, unsigned place)
{
    unsigned row = code->row_at[place];

    if (mc_is_clay(code))
        return mc_clay_reads(code, lost, row);
    if (lost >= code->data)
        return row / code->layer_rows == lost - code->data;
    return !(code->digits_of[row % code->layer_rows] & mc_in_digit(code, lost, MC_DIGIT_MASK));
}

bool mendcode_repair_reads_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                                unsigned helper, unsigned row)
{
    if (helper >= code->data + code->parity || !(helpers & mc_bit(helper)) ||
        row >= mendcode_rows(code) || !can_help(code, lost, helpers))
        return false;
    return gives_all_rows(code, lost, helper) || in_fraction(code, lost, row);
}

bool mendcode_repair_reads(const struct mendcode *code, unsigned lost, unsigned helper,
                           unsigned row)
{
    return mendcode_repair_reads_from(code, lost, mendcode_helpers(code, lost, 0), helper, row);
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

static int repair(const struct mendcode *code, unsigned lost, uint64_t helpers,
                  uint8_t *const chunks[], struct mc_layout layout)
{
    struct mc_program program = {.code = code};

    if (mc_is_clay(code))
        mc_clay_repair(&program, lost, helpers);
    else if (lost < code->data)
        plan_data(&program, lost);
    else
        plan_parity(&program, lost - code->data);
    return mc_program_run(&program, chunks, layout);
}

int mendcode_repair_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                         uint8_t *const chunks[], size_t row_size)
{
    if (!can_help(code, lost, helpers))
        return -EINVAL;
    return repair(code, lost, helpers, chunks, (struct mc_layout){row_size, .columns = row_size});
}

int mendcode_repair_packed_from(const struct mendcode *code, unsigned lost, uint64_t helpers,
                                uint8_t *const chunks[], size_t row_size)
{
    if (!can_help(code, lost, helpers))
        return -EINVAL;

    unsigned rows = mendcode_rows(code);
    uint32_t *place_of = calloc(rows, sizeof(*place_of));
    uint64_t packed = 0;

    if (!place_of)
        return -ENOMEM;
    for (unsigned helper = 0; helper < code->data + code->parity; helper++)
        if (helpers & mc_bit(helper) && !gives_all_rows(code, lost, helper))
            packed |= mc_bit(helper);
    for (unsigned place = 0, next = 0; place < rows; place++)
        if (in_fraction(code, lost, place))
            place_of[code->row_at[place]] = next++;

    int err = repair(code, lost, helpers, chunks,
                     (struct mc_layout){row_size, row_size, packed, place_of});

    free(place_of);
    return err;
}

int mendcode_repair(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                    size_t row_size)
{
    return mendcode_repair_from(code, lost, mendcode_helpers(code, lost, 0), chunks, row_size);
}

int mendcode_repair_packed(const struct mendcode *code, unsigned lost, uint8_t *const chunks[],
                           size_t row_size)
{
    return mendcode_repair_packed_from(code, lost, mendcode_helpers(code, lost, 0), chunks,
                                       row_size);
}
