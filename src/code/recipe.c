/*
 * A recipe is the decoding program multiplied out, for one chunk: into one sum for each layer or,
 * for a Clay code, for each row of a block.
 */
#include <errno.h>
#include <stdlib.h>

#include "code/clay.h"
#include "code/dealt.h"
#include "code/decode.h"
#include "code/equations.h"
#include "code/nodes.h"

struct mendcode_recipe {
    const struct mendcode *code;
    uint64_t spanned; /* the digits of a Clay code's block */
    size_t most_sources;
    unsigned count;
    struct mc_sum sums[];
};

static struct mendcode_recipe *recipe_of(const struct mendcode *code, uint64_t spanned)
{
    unsigned count = code->layers << mc_count(spanned);
    struct mendcode_recipe *made = calloc(1, sizeof(*made) + count * sizeof(*made->sums));

    if (made) {
        made->code = code;
        made->spanned = spanned;
        made->count = count;
    }
    return made;
}

/* Numbers the rows of a block, by the spanned digits moved together. */
static unsigned block_index(uint64_t spanned, uint64_t digits)
{
    unsigned index = 0;

    for (; spanned; spanned &= spanned - 1)
        index = index << 1 | (unsigned)(digits >> __builtin_ctzll(spanned) & 1);
    return index;
}

static struct mc_sum multiply_out(const struct mc_program *program, struct mc_plane wanted)
{
    struct mc_sum sum = {0};

    mc_sum_add(&sum, 1, wanted, 0);
    for (unsigned i = program->count; i-- > 0;)
        mc_sum_substitute(program->code, &sum, program->steps[i].target, &program->steps[i].sum);
    return sum;
}

/* Keeps, for each layer, the sum that these parities give if it is the shortest so far. */
static int try_parities(struct mendcode_recipe *recipe, uint64_t lost, unsigned chunk,
                        unsigned parities)
{
    const struct mendcode *code = recipe->code;
    struct mc_program program = {.code = code};

    mc_solve_data(&program, lost & mc_data_chunks(code), parities);

    int err = program.failed ? -ENOMEM : 0;

    for (unsigned layer = 0; layer < code->layers && !err; layer++) {
        struct mc_sum *best = &recipe->sums[layer];

        /* A layer is cheapest with its own parity, which is stored there unmixed. */
        if (code->layers > 1 && !(parities & 1U << layer) && !(lost & mc_bit(code->data + layer)))
            continue;

        struct mc_sum sum = multiply_out(&program, mc_plane(chunk, layer));

        if (sum.failed)
            err = -ENOMEM;
        if (best->count == 0 || sum.count < best->count) {
            mc_sum_free(best);
            *best = sum;
        } else {
            mc_sum_free(&sum);
        }
    }
    mc_program_free(&program);
    return err;
}

static int finish(struct mendcode_recipe *made, int err, struct mendcode_recipe **recipe)
{
    for (unsigned i = 0; made && i < made->count; i++) {
        if (made->sums[i].failed)
            err = -ENOMEM;
        if (mc_most_operands(&made->sums[i]) > made->most_sources)
            made->most_sources = mc_most_operands(&made->sums[i]);
    }
    if (err)
        mendcode_recipe_free(made);
    else
        *recipe = made;
    return err;
}

/* Where the value of a row that the program writes is kept. NULL for a plane that it only reads. */
static struct mc_sum *value_of(struct mendcode_recipe *recipe, struct mc_sum scratch[],
                               unsigned chunk, struct mc_plane plane, uint64_t shift)
{
    unsigned index = block_index(recipe->spanned, shift);

    if (plane.chunk == MC_SCRATCH)
        return &scratch[plane.layer * recipe->count + index];
    return mc_same_plane(plane, mc_plane(chunk, 0)) ? &recipe->sums[index] : NULL;
}

/* Each step of a Clay program writes one row, so they can be multiplied out in order. */
static int multiply_out_rows(struct mendcode_recipe *recipe, const struct mc_program *program,
                             unsigned chunk)
{
    size_t scratch_rows = (size_t)MENDCODE_MAX_PARITY * recipe->count;
    struct mc_sum *scratch = calloc(scratch_rows, sizeof(*scratch));

    if (!scratch)
        return -ENOMEM;
    for (const struct mc_step *step = program->steps; step < program->steps + program->count;
         step++) {
        struct mc_sum *sum = value_of(recipe, scratch, chunk, step->target, step->shift);

        sum->failed = step->sum.failed;
        for (size_t i = 0; i < step->sum.count; i++) {
            struct mc_term term = step->sum.terms[i];
            const struct mc_sum *value = value_of(recipe, scratch, chunk, term.plane, term.shift);

            if (value)
                mc_sum_add_scaled(recipe->code, sum, term.factor, 0, value);
            else
                mc_sum_add(sum, term.factor, term.plane, term.shift);
        }
        mc_sum_simplify(sum);
    }
    for (size_t i = 0; i < scratch_rows; i++)
        mc_sum_free(&scratch[i]);
    free(scratch);
    return 0;
}

static int clay_recipe(const struct mendcode *code, uint64_t lost, unsigned chunk,
                       struct mendcode_recipe **recipe)
{
    struct mc_program program = {.code = code};

    mc_clay_decode(&program, lost, mc_bit(chunk));

    struct mendcode_recipe *made = recipe_of(code, program.spanned);
    int err = made && !program.failed ? multiply_out_rows(made, &program, chunk) : -ENOMEM;

    mc_program_free(&program);
    return finish(made, err, recipe);
}

int mendcode_recipe_new(const struct mendcode *code, uint64_t lost, unsigned chunk,
                        struct mendcode_recipe **recipe)
{
    if (!mc_decodable(code, lost) || chunk >= code->data || !(lost & mc_bit(chunk)))
        return -EINVAL;
    if (mc_is_clay(code))
        return clay_recipe(code, lost, chunk, recipe);

    struct mendcode_recipe *made = recipe_of(code, 0);
    unsigned unknowns = mc_count(lost & mc_data_chunks(code));
    int err = made ? 0 : -ENOMEM;

    for (unsigned parities = 1; parities < 1U << code->parity && !err; parities++)
        if (mc_count(parities) == unknowns && !(parities & lost >> code->data))
            err = try_parities(made, lost, chunk, parities);
    return finish(made, err, recipe);
}

/* Parity 0 shifts no row. */
int mc_recipe_in_step(const struct mendcode *code, unsigned chunk, struct mendcode_recipe **recipe)
{
    if (mc_is_clay(code))
        return -EINVAL;

    struct mendcode_recipe *made = recipe_of(code, 0);
    uint8_t factor = mc_inverse(code->coefficient[0][chunk]);

    if (!made)
        return -ENOMEM;
    for (unsigned layer = 0; layer < code->layers; layer++) {
        mc_add_from_data(code, &made->sums[layer], factor, 0, layer, mc_bit(chunk));
        mc_add_from_parities(code, &made->sums[layer], factor, 0, layer);
    }
    return finish(made, 0, recipe);
}

void mendcode_recipe_free(struct mendcode_recipe *recipe)
{
    for (unsigned i = 0; recipe && i < recipe->count; i++)
        mc_sum_free(&recipe->sums[i]);
    free(recipe);
}

size_t mendcode_recipe_max_sources(const struct mendcode_recipe *recipe)
{
    return recipe->most_sources;
}

/* Fills in whichever of the two lists is not NULL, and returns their length. */
static size_t list_sources(const struct mendcode_recipe *recipe, unsigned place,
                           struct mendcode_source sources[], uint8_t factors[])
{
    const struct mendcode *code = recipe->code;
    unsigned layer = code->row_at[place] / code->layer_rows;
    unsigned row = code->row_at[place] % code->layer_rows;
    const struct mc_sum *sum =
        &recipe->sums[layer + block_index(recipe->spanned, code->digits_of[row])];
    /* The shifts in a Clay code's sums count from the first row of the block. */
    unsigned origin = row - mc_shift_row(code, 0, code->digits_of[row] & recipe->spanned);
    size_t count = 0;

    for (size_t i = 0; i < sum->count; i++) {
        const struct mc_term *term = &sum->terms[i];
        struct mc_operand operands[2];
        unsigned found =
            mc_resolve(code, term->plane, mc_shift_row(code, origin, term->shift), operands);

        for (unsigned j = 0; j < found; j++, count++) {
            if (sources)
                sources[count] =
                    (struct mendcode_source){operands[j].chunk, code->place_of[operands[j].row]};
            if (factors)
                factors[count] = mc_operand_factor(operands[j], term->factor);
        }
    }
    return count;
}

size_t mendcode_recipe_sources(const struct mendcode_recipe *recipe, unsigned row,
                               struct mendcode_source sources[])
{
    return row < mendcode_rows(recipe->code) ? list_sources(recipe, row, sources, NULL) : 0;
}

int mendcode_recipe_apply(const struct mendcode_recipe *recipe, unsigned row,
                          const uint8_t *const sources[], uint8_t *out, size_t length)
{
    if (row >= mendcode_rows(recipe->code))
        return -EINVAL;

    uint8_t *factors = malloc(recipe->most_sources);

    if (!factors)
        return -ENOMEM;

    size_t count = list_sources(recipe, row, NULL, factors);

    recipe->code->dot(&(struct mc_dot){factors, sources, count, length, 1, .outs = {out}}, NULL);
    free(factors);
    return 0;
}
