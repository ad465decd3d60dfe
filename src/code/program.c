#include "code/program.h"

#include <errno.h>
#include <stdlib.h>

enum {
    CACHE_LINE = 64,
    MAX_COLUMNS = 4096,
    SCRATCH_BYTES = 1 << 20,
    MIN_STREAMED_CHUNK = 1 << 20, /* a smaller one may as well stay in the cache for the caller */
    MAX_BLOCK_ROWS = 256,         /* r^r */
};

struct buffer {
    uint8_t *base;
    size_t pitch;
    const uint32_t *place_of;
};

struct slot {
    struct mc_dot dot;
    uint8_t *factors;
    const uint8_t **sources;
};

struct machine {
    const struct mc_program *program;
    struct buffer buffers[MC_SCRATCH + 1];
    uint32_t block[MAX_BLOCK_ROWS]; /* the rows of the first block */
    unsigned block_rows;
    uint32_t *scratch_place_of;
    bool streamed[MC_MAX_STEPS];
    struct slot slots[2];
    unsigned turn;
};

struct mc_sum *mc_program_step(struct mc_program *program, struct mc_plane target, uint64_t shift)
{
    struct mc_step *step = &program->steps[program->count++];

    *step = (struct mc_step){.target = target, .shift = shift};
    return &step->sum;
}

void mc_program_twin(struct mc_program *program, struct mc_plane twin, uint8_t factor)
{
    program->steps[program->count - 1].twin = twin;
    program->steps[program->count - 1].twin_factor = factor;
}

void mc_program_free(struct mc_program *program)
{
    while (program->count > 0)
        mc_sum_free(&program->steps[--program->count].sum);
}

static inline uint8_t *locate(const struct machine *machine, struct mc_plane plane, unsigned row,
                              uint64_t shift, size_t column)
{
    const struct mendcode *code = machine->program->code;
    const struct buffer *buffer = &machine->buffers[plane.chunk];
    unsigned place =
        buffer->place_of[plane.layer * code->layer_rows + mc_shift_row(code, row, shift)];

    return buffer->base + place * buffer->pitch + (plane.chunk == MC_SCRATCH ? 0 : column);
}

/* Runs the product before this one, which waited so that this one's sources could be prefetched. */
static void submit(struct machine *machine, const struct mc_step *step, unsigned row, size_t column,
                   size_t width)
{
    const struct mc_term *terms = step->sum.terms;
    struct slot *waiting = &machine->slots[machine->turn];
    struct slot *slot = &machine->slots[machine->turn ^= 1];

    for (size_t i = 0; i < step->sum.count; i++) {
        slot->factors[i] = terms[i].factor;
        slot->sources[i] = locate(machine, terms[i].plane, row, terms[i].shift, column);
    }
    slot->dot = (struct mc_dot){
        .factors = slot->factors,
        .sources = slot->sources,
        .count = step->sum.count,
        .out = locate(machine, step->target, row, step->shift, column),
        .length = width,
        .twin = step->twin_factor ? locate(machine, step->twin, row, 0, column) : NULL,
        .twin_factor = step->twin_factor,
        .streamed = machine->streamed[step - machine->program->steps],
    };
    if (waiting->dot.count)
        machine->program->code->dot(&waiting->dot, &slot->dot);
}

static void run_block(struct machine *machine, unsigned origin, size_t column, size_t width)
{
    const struct mc_program *program = machine->program;

    for (unsigned step = 0; step < program->count; step++)
        for (unsigned member = 0; member < machine->block_rows; member++)
            submit(machine, &program->steps[step], origin + machine->block[member], column, width);
}

static void run_columns(struct machine *machine, size_t column, size_t width)
{
    const struct mc_program *program = machine->program;
    const struct mendcode *code = program->code;

    /* In the order in which they lie. Gray order also finds more of its sources in the cache. */
    for (unsigned place = 0; place < code->layer_rows; place++) {
        unsigned origin = code->row_at[place];

        if (!(code->digits_of[origin] & (program->spanned | program->pinned)))
            run_block(machine, origin, column, width);
    }
}

/* Lists the first block, and gives the same scratch places to the rows of every block. */
static void lay_out_scratch(struct machine *machine, unsigned planes)
{
    const struct mendcode *code = machine->program->code;
    uint64_t spanned = machine->program->spanned;

    for (unsigned row = 0; row < code->layer_rows; row++)
        if (!(code->digits_of[row] & ~spanned))
            machine->block[machine->block_rows++] = row;
    for (unsigned origin = 0; origin < code->layer_rows; origin++) {
        if (code->digits_of[origin] & spanned)
            continue;
        for (unsigned plane = 0; plane < planes; plane++)
            for (unsigned member = 0; member < machine->block_rows; member++)
                machine
                    ->scratch_place_of[plane * code->layer_rows + origin + machine->block[member]] =
                    plane * machine->block_rows + member;
    }
}

static int run_with_scratch(struct machine *machine, unsigned planes, size_t columns)
{
    lay_out_scratch(machine, planes);

    size_t scratch_rows = (size_t)planes * machine->block_rows;
    size_t width = MAX_COLUMNS;

    while (width * scratch_rows > SCRATCH_BYTES)
        width /= 2;

    uint8_t *scratch = aligned_alloc(CACHE_LINE, width * scratch_rows);

    if (!scratch)
        return -ENOMEM;
    machine->buffers[MC_SCRATCH] = (struct buffer){scratch, width, machine->scratch_place_of};
    for (size_t column = 0; column < columns; column += width)
        run_columns(machine, column, columns - column < width ? columns - column : width);

    const struct mc_dot *last = &machine->slots[machine->turn].dot;

    if (last->count)
        machine->program->code->dot(last, NULL);
    free(scratch);
    return 0;
}

/* Whether no step reads what this one writes. */
static bool is_final(const struct mc_program *program, const struct mc_step *step)
{
    for (unsigned reader = 0; reader < program->count; reader++) {
        const struct mc_sum *sum = &program->steps[reader].sum;

        for (size_t i = 0; i < sum->count; i++)
            if (mc_same_plane(sum->terms[i].plane, step->target))
                return false;
    }
    return true;
}

static bool lacks_buffer(uint8_t *const chunks[], struct mc_plane plane)
{
    return plane.chunk != MC_SCRATCH && !chunks[plane.chunk];
}

static int check_step(const struct mc_step *step, uint8_t *const chunks[])
{
    if (step->sum.failed)
        return -ENOMEM;
    for (size_t i = 0; i < step->sum.count; i++)
        if (lacks_buffer(chunks, step->sum.terms[i].plane))
            return -EINVAL;
    if (step->twin_factor && lacks_buffer(chunks, step->twin))
        return -EINVAL;
    return lacks_buffer(chunks, step->target) ? -EINVAL : 0;
}

int mc_program_run(struct mc_program *program, uint8_t *const chunks[], struct mc_layout layout)
{
    const struct mendcode *code = program->code;
    size_t row_size = layout.row_size;
    struct machine machine = {.program = program};
    size_t most_terms = 1;
    unsigned planes = 1;
    int err = row_size > PTRDIFF_MAX / mendcode_rows(code) ? -EINVAL : 0;

    for (unsigned i = 0; i < program->count && !err; i++) {
        const struct mc_step *step = &program->steps[i];

        err = check_step(step, chunks);
        machine.streamed[i] =
            row_size * mendcode_rows(code) >= MIN_STREAMED_CHUNK && is_final(program, step);
        if (step->sum.count > most_terms)
            most_terms = step->sum.count;
        if (step->target.chunk == MC_SCRATCH && step->target.layer >= planes)
            planes = step->target.layer + 1U;
    }
    for (unsigned chunk = 0; chunk < code->data + code->parity; chunk++)
        machine.buffers[chunk] =
            (struct buffer){chunks[chunk], row_size,
                            layout.moved & mc_bit(chunk) ? layout.place_of : code->place_of};

    uint8_t *factors = calloc(2, most_terms);
    const uint8_t **sources = calloc(2 * most_terms, sizeof(*sources));

    machine.scratch_place_of = calloc((size_t)planes * code->layer_rows, sizeof(uint32_t));
    if (!err && (!factors || !sources || !machine.scratch_place_of))
        err = -ENOMEM;
    if (!err) {
        machine.slots[0] = (struct slot){.factors = factors, .sources = sources};
        machine.slots[1] =
            (struct slot){.factors = factors + most_terms, .sources = sources + most_terms};
        err = run_with_scratch(&machine, planes, layout.columns);
    }
    free(factors);
    free(sources);
    free(machine.scratch_place_of);
    mc_program_free(program);
    return err;
}
