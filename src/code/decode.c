/*
 * Decoding, and encoding as the case in which just the parities are lost.
 *
 * With e data chunks lost, e parities less the surviving data leave e syndromes in each layer: a
 * system of e equations whose coefficients are operators. Cramer's rule gives the last unknown,
 * which leaves a smaller system. The code is MDS, so every determinant on the way has an inverse.
 */
#include "code/decode.h"

#include <errno.h>
#include <stdlib.h>

#include "code/clay.h"
#include "code/dealt.h"
#include "code/equations.h"

struct system {
    const struct mendcode *code;
    uint64_t lost;
    unsigned parities;
    unsigned size;
    unsigned chunk[MENDCODE_MAX_PARITY];  /* by unknown */
    unsigned parity[MENDCODE_MAX_PARITY]; /* by equation */
    /* For unknown u, of the system of the first u + 1 equations and unknowns. */
    struct mc_sum cofactor[MENDCODE_MAX_PARITY][MENDCODE_MAX_PARITY];
    struct mc_sum inverse[MENDCODE_MAX_PARITY];
};

static struct mc_plane scratch(unsigned number)
{
    return mc_plane(MC_SCRATCH, number);
}

/* The determinant of a set of equations in as many of the first unknowns. */
static struct mc_sum determinant(const struct system *system, unsigned equations)
{
    const struct mendcode *code = system->code;
    struct mc_sum total = {0};

    if (!equations) {
        mc_sum_add(&total, 1, mc_plane(0, 0), 0);
        return total;
    }

    unsigned chunk = system->chunk[__builtin_popcount(equations) - 1];

    for (unsigned rest = equations; rest; rest &= rest - 1) {
        unsigned equation = (unsigned)__builtin_ctz(rest);
        unsigned parity = system->parity[equation];
        struct mc_sum minor = determinant(system, equations & ~(1U << equation));

        mc_sum_add_scaled(code, &total, code->coefficient[parity][chunk],
                          mc_in_digit(code, chunk, parity), &minor);
        mc_sum_free(&minor);
    }
    mc_sum_simplify(&total);
    return total;
}

static void add_syndrome(const struct system *system, struct mc_sum *sum, unsigned parity,
                         unsigned layer)
{
    const struct mendcode *code = system->code;

    if (mc_is_mixed(code, parity, layer) && !(system->parities & 1U << layer)) {
        /* The other half of the pair is missing, but its layer has been solved already. */
        uint8_t unmix = mc_inverse(mc_mix(parity, layer));

        mc_sum_add(sum, unmix, mc_stored(code, parity, layer), 0);
        mc_add_from_data(code, sum, unmix, layer, parity, 0);
    } else {
        mc_add_from_parities(code, sum, 1, parity, layer);
    }
    mc_add_from_data(code, sum, 1, parity, layer, system->lost);
}

static void add_numerator(const struct system *system, struct mc_sum *sum, unsigned unknown,
                          unsigned layer)
{
    const struct mendcode *code = system->code;
    uint64_t solved = system->lost & ~(mc_bit(system->chunk[unknown] + 1) - 1);

    for (unsigned equation = 0; equation <= unknown; equation++) {
        struct mc_sum known = {0};

        mc_sum_add(&known, 1, scratch(equation), 0);
        mc_add_from_data(code, &known, 1, system->parity[equation], layer, ~solved);
        mc_sum_add_product(code, sum, &system->cofactor[unknown][equation], &known);
        mc_sum_free(&known);
    }
}

static void solve_layer(const struct system *system, struct mc_program *program, unsigned layer)
{
    for (unsigned equation = 0; equation < system->size; equation++)
        add_syndrome(system, mc_program_step(program, scratch(equation), 0),
                     system->parity[equation], layer);

    for (unsigned unknown = system->size; unknown-- > 0;) {
        const struct mc_sum *inverse = &system->inverse[unknown];
        struct mc_sum numerator = {0};

        if (inverse->count > 1) {
            /* Multiplied out, the two sums would have far more terms than they have apart. */
            add_numerator(system, mc_program_step(program, scratch(system->size), 0), unknown,
                          layer);
            mc_sum_add(&numerator, 1, scratch(system->size), 0);
        } else {
            add_numerator(system, &numerator, unknown, layer);
        }
        mc_sum_add_product(system->code,
                           mc_program_step(program, mc_plane(system->chunk[unknown], layer), 0),
                           inverse, &numerator);
        mc_sum_free(&numerator);
    }
}

void mc_solve_data(struct mc_program *program, uint64_t lost, unsigned parities)
{
    const struct mendcode *code = program->code;
    struct system system = {.code = code, .lost = lost, .parities = parities};

    for (unsigned rest = parities; lost; lost &= lost - 1, rest &= rest - 1) {
        unsigned unknown = system.size++;
        unsigned equations = (1U << system.size) - 1;

        system.chunk[unknown] = (unsigned)__builtin_ctzll(lost);
        system.parity[unknown] = (unsigned)__builtin_ctz(rest);
        program->spanned |= mc_in_digit(code, system.chunk[unknown], MC_DIGIT_MASK);

        struct mc_sum whole = determinant(&system, equations);

        system.inverse[unknown] = mc_sum_invert(code, &whole);
        mc_sum_free(&whole);
        for (unsigned i = 0; i <= unknown; i++)
            system.cofactor[unknown][i] = determinant(&system, equations & ~(1U << i));
    }

    for (unsigned layer = 0; layer < code->layers; layer++)
        if (parities & 1U << layer)
            solve_layer(&system, program, layer);
    for (unsigned layer = 0; layer < code->layers; layer++)
        if (!(parities & 1U << layer))
            solve_layer(&system, program, layer);

    for (unsigned unknown = 0; unknown < system.size; unknown++) {
        mc_sum_free(&system.inverse[unknown]);
        for (unsigned i = 0; i <= unknown; i++)
            mc_sum_free(&system.cofactor[unknown][i]);
    }
}

/* Makes both halves of a mixed pair, for low < high, with one pass over their data. */
static void encode_pair(struct mc_program *program, unsigned low, unsigned high)
{
    const struct mendcode *code = program->code;
    struct mc_sum *sum;

    mc_add_from_data(code, mc_program_step(program, scratch(0), 0), 1, high, low, 0);

    sum = mc_program_step(program, mc_stored(code, low, high), 0);
    mc_add_from_data(code, sum, 1, low, high, 0);
    mc_sum_add(sum, 1, scratch(0), 0);
    mc_program_twin(program, mc_stored(code, high, low), MC_MIX_DETERMINANT);
}

static void encode_parities(struct mc_program *program, unsigned parities)
{
    const struct mendcode *code = program->code;

    for (unsigned layer = 0; layer < code->layers; layer++) {
        for (unsigned rest = parities; rest; rest &= rest - 1) {
            unsigned parity = (unsigned)__builtin_ctz(rest);
            bool mixed = mc_is_mixed(code, parity, layer);

            if (mixed && parities & 1U << layer) {
                if (layer < parity)
                    encode_pair(program, layer, parity);
                continue;
            }

            struct mc_sum *sum = mc_program_step(program, mc_stored(code, parity, layer), 0);

            mc_add_from_data(code, sum, mixed ? mc_mix(parity, layer) : 1, parity, layer, 0);
            if (mixed)
                mc_add_from_data(code, sum, 1, layer, parity, 0);
        }
    }
}

/* Only the first k chunks that are not lost are read. */
static void plan_decode(struct mc_program *program, uint64_t lost, uint64_t wanted)
{
    const struct mendcode *code = program->code;
    uint64_t lost_data = lost & mc_data_chunks(code);
    unsigned parities = 0;

    for (unsigned j = 0; mc_count(parities) < mc_count(lost_data); j++)
        if (!(lost & mc_bit(code->data + j)))
            parities |= 1U << j;
    if (mc_is_clay(code)) {
        uint64_t unread = mc_parity_chunks(code) & ~((uint64_t)parities << code->data);

        mc_clay_decode(program, lost_data | unread, lost_data | wanted);
        return;
    }
    mc_solve_data(program, lost_data, parities);
    encode_parities(program, (unsigned)(wanted >> code->data));
}

int mendcode_decode(const struct mendcode *code, uint64_t lost, uint64_t wanted,
                    uint8_t *const chunks[], size_t row_size)
{
    struct mc_program program = {.code = code};

    if (!mc_decodable(code, lost) || wanted & ~lost)
        return -EINVAL;
    if (!wanted)
        return 0;
    plan_decode(&program, lost, wanted);
    return mc_program_run(&program, chunks, (struct mc_layout){row_size, .columns = row_size});
}

int mendcode_encode(const struct mendcode *code, uint8_t *const chunks[], size_t row_size)
{
    return mendcode_decode(code, mc_parity_chunks(code), mc_parity_chunks(code), chunks, row_size);
}

int mc_encode_dealt(const struct mendcode *code, uint8_t *data, size_t unit_size, uint8_t *parity,
                    size_t row_size)
{
    unsigned rows = mendcode_rows(code);
    size_t columns = unit_size < row_size ? unit_size : row_size;
    unsigned unit_rows = (unsigned)(unit_size / columns);
    uint32_t *place_of = calloc(rows, sizeof(*place_of));
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    int err = place_of ? 0 : -ENOMEM;

    for (unsigned place = 0; place < rows && !err; place++)
        place_of[code->row_at[place]] =
            (place - place % unit_rows) * code->data + place % unit_rows;
    for (size_t column = 0; column < row_size && !err; column += columns) {
        struct mc_program program = {.code = code};

        for (unsigned i = 0; i < code->data; i++)
            chunks[i] = data + column * code->data + i * unit_size;
        for (unsigned j = 0; j < code->parity; j++)
            chunks[code->data + j] = parity + (size_t)j * rows * row_size + column;
        plan_decode(&program, mc_parity_chunks(code), mc_parity_chunks(code));
        err = mc_program_run(&program, chunks,
                             (struct mc_layout){row_size, columns, mc_data_chunks(code), place_of});
    }
    free(place_of);
    return err;
}
