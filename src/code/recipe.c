/* A recipe is the decoding program multiplied out, for one chunk, into one sum for each layer. */
#include <errno.h>
#include <stdlib.h>

#include "code/dealt.h"
#include "code/decode.h"
#include "code/equations.h"

struct mendcode_recipe {
    const struct mendcode *code;
    struct mc_sum sums[MENDCODE_MAX_PARITY];
    uint8_t *factors[MENDCODE_MAX_PARITY];
};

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
    int err = 0;

    mc_solve_data(&program, lost & mc_data_chunks(code), parities);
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

static int list_factors(struct mendcode_recipe *recipe, unsigned layer)
{
    const struct mc_sum *sum = &recipe->sums[layer];

    recipe->factors[layer] = sum->count ? malloc(sum->count) : NULL;
    if (!recipe->factors[layer])
        return -ENOMEM;
    for (size_t i = 0; i < sum->count; i++)
        recipe->factors[layer][i] = sum->terms[i].factor;
    return 0;
}

static int finish(struct mendcode_recipe *made, int err, struct mendcode_recipe **recipe)
{
    for (unsigned layer = 0; layer < made->code->layers && !err; layer++)
        err = list_factors(made, layer);
    if (err)
        mendcode_recipe_free(made);
    else
        *recipe = made;
    return err;
}

int mendcode_recipe_new(const struct mendcode *code, uint64_t lost, unsigned chunk,
                        struct mendcode_recipe **recipe)
{
    if (!mc_decodable(code, lost) || chunk >= code->data || !(lost & mc_bit(chunk)))
        return -EINVAL;

    struct mendcode_recipe *made = calloc(1, sizeof(*made));
    int unknowns = __builtin_popcountll(lost & mc_data_chunks(code));
    int err = 0;

    if (!made)
        return -ENOMEM;
    made->code = code;
    for (unsigned parities = 1; parities < 1U << code->parity && !err; parities++)
        if (__builtin_popcount(parities) == unknowns && !(parities & lost >> code->data))
            err = try_parities(made, lost, chunk, parities);
    return finish(made, err, recipe);
}

/* Parity 0 shifts no row. */
int mc_recipe_in_step(const struct mendcode *code, unsigned chunk, struct mendcode_recipe **recipe)
{
    struct mendcode_recipe *made = calloc(1, sizeof(*made));
    uint8_t factor = mc_inverse(code->coefficient[0][chunk]);
    int err = 0;

    if (!made)
        return -ENOMEM;
    made->code = code;
    for (unsigned layer = 0; layer < code->layers; layer++) {
        mc_add_from_data(code, &made->sums[layer], factor, 0, layer, mc_bit(chunk));
        mc_add_from_parities(code, &made->sums[layer], factor, 0, layer);
        err = made->sums[layer].failed ? -ENOMEM : err;
    }
    return finish(made, err, recipe);
}

void mendcode_recipe_free(struct mendcode_recipe *recipe)
{
    if (!recipe)
        return;
    for (unsigned layer = 0; layer < MENDCODE_MAX_PARITY; layer++) {
        mc_sum_free(&recipe->sums[layer]);
        free(recipe->factors[layer]);
    }
    free(recipe);
}

size_t mendcode_recipe_max_sources(const struct mendcode_recipe *recipe)
{
    size_t most = 0;

    for (unsigned layer = 0; layer < recipe->code->layers; layer++)
        if (recipe->sums[layer].count > most)
            most = recipe->sums[layer].count;
    return most;
}

size_t mendcode_recipe_sources(const struct mendcode_recipe *recipe, unsigned row,
                               struct mendcode_source sources[])
{
    const struct mendcode *code = recipe->code;

    if (row >= mendcode_rows(code))
        return 0;

    const struct mc_sum *sum = &recipe->sums[code->row_at[row] / code->layer_rows];
    unsigned origin = code->row_at[row] % code->layer_rows;

    for (size_t i = 0; i < sum->count; i++) {
        const struct mc_term *term = &sum->terms[i];

        sources[i].chunk = term->plane.chunk;
        sources[i].row = code->place_of[term->plane.layer * code->layer_rows +
                                        mc_shift_row(code, origin, term->shift)];
    }
    return sum->count;
}

int mendcode_recipe_apply(const struct mendcode_recipe *recipe, unsigned row,
                          const uint8_t *const sources[], uint8_t *out, size_t length)
{
    const struct mendcode *code = recipe->code;

    if (row >= mendcode_rows(code))
        return -EINVAL;

    unsigned layer = code->row_at[row] / code->layer_rows;
    struct mc_dot dot = {
        .factors = recipe->factors[layer],
        .sources = sources,
        .count = recipe->sums[layer].count,
        .out = out,
        .length = length,
    };

    code->dot(&dot, NULL);
    return 0;
}
