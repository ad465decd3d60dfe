#include "code/program.h"

#include <errno.h>
#include <stdlib.h>

#include "code/nodes.h"

enum {
    CACHE_LINE = 64,
    MAX_COLUMNS = 4096,
    SCRATCH_BYTES = 1 << 20,
    MIN_STREAMED_CHUNK = 1 << 20, /* a smaller one may as well stay in the cache for the caller */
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
    uint32_t block[MC_MAX_BLOCK_ROWS]; /* the rows of the first block */
    unsigned block_rows;
    uint32_t *scratch_place_of;
    uint64_t streamed[MENDCODE_MAX_PARITY]; /* by layer: the chunks that no step reads */
    struct slot slots[2];
    unsigned turn;
};

struct mc_sum *mc_program_step(struct mc_program *program, struct mc_plane target, uint64_t shift)
{
    if (program->count == program->capacity) {
        unsigned capacity = program->capacity ? 2 * program->capacity : 16;
        struct mc_step *steps = realloc(program->steps, capacity * sizeof(*steps));

        if (!steps) {
            program->failed = true;
            return &program->discarded;
        }
        program->steps = steps;
        program->capacity = capacity;
    }

    struct mc_step *step = &program->steps[program->count++];

    *step = (struct mc_step){.target = target, .shift = shift};
    return &step->sum;
}

void mc_program_twin(struct mc_program *program, struct mc_plane twin, uint8_t factor)
{
    if (program->failed)
        return;
    program->steps[program->count - 1].twin = twin;
    program->steps[program->count - 1].twin_factor = factor;
}

void mc_program_join(struct mc_program *program)
{
    if (!program->failed)
        program->steps[program->count - 1].joined = true;
}

void mc_program_free(struct mc_program *program)
{
    for (unsigned i = 0; i < program->count; i++)
        mc_sum_free(&program->steps[i].sum);
    mc_sum_free(&program->discarded);
    free(program->steps);
    *program = (struct mc_program){.code = program->code};
}

static inline uint8_t *locate(const struct machine *machine, unsigned chunk, unsigned row,
                              size_t column)
{
    const struct buffer *buffer = &machine->buffers[chunk];

    return buffer->base + buffer->place_of[row] * buffer->pitch +
           (chunk == MC_SCRATCH ? 0 : column);
}

static inline uint8_t *locate_in(const struct machine *machine, struct mc_plane plane, unsigned row,
                                 size_t column)
{
    return locate(machine, plane.chunk, plane.layer * machine->program->code->layer_rows + row,
                  column);
}

static bool is_streamed(const struct machine *machine, struct mc_plane target)
{
    return target.chunk != MC_SCRATCH && machine->streamed[target.layer] & mc_bit(target.chunk);
}

/* Returns how many there are. */
static size_t list_sources(const struct machine *machine, const struct mc_step *steps,
                           unsigned outputs, unsigned row, size_t column,
                           const uint8_t **restrict sources, uint8_t *restrict factors)
{
    const struct mendcode *code = machine->program->code;
    size_t count = 0;

    for (size_t i = 0; i < steps->sum.count; i++) {
        const struct mc_term *term = &steps->sum.terms[i];
        unsigned shifted = mc_shift_row(code, row, term->shift);

        /* A short cut for the commonest case, since a wide decode spends much of its time here. */
        if (outputs == 1 && term->plane.layer != MC_UNCOUPLED) {
            sources[count] = locate_in(machine, term->plane, shifted, column);
            factors[count++] = term->factor;
            continue;
        }

        struct mc_operand operands[2];
        unsigned found = mc_resolve(code, term->plane, shifted, operands);

        for (unsigned j = 0; j < found; j++, count++) {
            sources[count] = locate(machine, operands[j].chunk, operands[j].row, column);
            for (unsigned o = 0; o < outputs; o++)
                factors[count * outputs + o] =
                    mc_operand_factor(operands[j], steps[o].sum.terms[i].factor);
        }
    }
    return count;
}

/* Runs the product before this one, which waited so that this one's sources could be prefetched. */
static void submit(struct machine *machine, const struct mc_step *steps, unsigned outputs,
                   unsigned row, size_t column, size_t width)
{
    const struct mendcode *code = machine->program->code;
    struct slot *waiting = &machine->slots[machine->turn];
    struct slot *slot = &machine->slots[machine->turn ^= 1];

    slot->dot = (struct mc_dot){
        .factors = slot->factors,
        .sources = slot->sources,
        .count = list_sources(machine, steps, outputs, row, column, slot->sources, slot->factors),
        .length = width,
        .outputs = outputs,
        .twin = steps->twin_factor ? locate_in(machine, steps->twin, row, column) : NULL,
        .twin_factor = steps->twin_factor,
    };
    for (unsigned o = 0; o < outputs; o++) {
        slot->dot.outs[o] =
            locate_in(machine, steps[o].target, mc_shift_row(code, row, steps[o].shift), column);
        slot->dot.streamed |= (unsigned)is_streamed(machine, steps[o].target) << o;
    }
    if (waiting->dot.count)
        code->dot(&waiting->dot, &slot->dot);
}

static void run_block(struct machine *machine, unsigned origin, size_t column, size_t width)
{
    const struct mc_program *program = machine->program;
    unsigned members = program->spanned & program->pinned ? 1 : machine->block_rows;

    for (unsigned step = 0, outputs; step < program->count; step += outputs) {
        for (outputs = 1; step + outputs < program->count && program->steps[step + outputs].joined;)
            outputs++;
        for (unsigned member = 0; member < members; member++)
            submit(machine, &program->steps[step], outputs, origin + machine->block[member], column,
                   width);
    }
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

/* What no step reads need not pass through the cache. */
static void choose_streamed(struct machine *machine)
{
    const struct mc_program *program = machine->program;

    for (unsigned layer = 0; layer < program->code->layers; layer++)
        machine->streamed[layer] = mc_all_chunks(program->code);
    for (unsigned step = 0; step < program->count; step++) {
        const struct mc_sum *sum = &program->steps[step].sum;

        for (size_t i = 0; i < sum->count; i++) {
            struct mc_plane plane = sum->terms[i].plane;

            if (plane.chunk != MC_SCRATCH && plane.layer != MC_UNCOUPLED)
                machine->streamed[plane.layer] &= ~mc_bit(plane.chunk);
        }
    }
}

/* The partners of an uncoupled plane are not checked, since each has a term of its own. */
static bool lacks_buffer(const struct mendcode *code, uint8_t *const chunks[],
                         struct mc_plane plane)
{
    if (plane.layer == MC_UNCOUPLED)
        return mc_is_stored(code, plane.chunk) && !chunks[mc_chunk_of(code, plane.chunk)];
    return plane.chunk != MC_SCRATCH && !chunks[plane.chunk];
}

static int check_step(const struct mendcode *code, const struct mc_step *step,
                      uint8_t *const chunks[])
{
    if (step->sum.failed)
        return -ENOMEM;
    for (size_t i = 0; i < step->sum.count; i++)
        if (lacks_buffer(code, chunks, step->sum.terms[i].plane))
            return -EINVAL;
    if (step->twin_factor && lacks_buffer(code, chunks, step->twin))
        return -EINVAL;
    return lacks_buffer(code, chunks, step->target) ? -EINVAL : 0;
}

int mc_program_run(struct mc_program *program, uint8_t *const chunks[], struct mc_layout layout)
{
    const struct mendcode *code = program->code;
    size_t row_size = layout.row_size;
    struct machine machine = {.program = program};
    size_t most_sources = 1;
    unsigned planes = 1;
    int err = row_size > PTRDIFF_MAX / mendcode_rows(code) ? -EINVAL : 0;

    if (program->failed)
        err = -ENOMEM;
    if (row_size * mendcode_rows(code) >= MIN_STREAMED_CHUNK)
        choose_streamed(&machine);
    for (unsigned i = 0; i < program->count && !err; i++) {
        const struct mc_step *step = &program->steps[i];

        err = check_step(code, step, chunks);
        if (mc_most_operands(&step->sum) > most_sources)
            most_sources = mc_most_operands(&step->sum);
        if (step->target.chunk == MC_SCRATCH && step->target.layer >= planes)
            planes = step->target.layer + 1U;
    }
    for (unsigned chunk = 0; chunk < code->data + code->parity; chunk++)
        machine.buffers[chunk] =
            (struct buffer){chunks[chunk], row_size,
                            layout.moved & mc_bit(chunk) ? layout.place_of : code->place_of};

    uint8_t *factors = calloc(2 * most_sources, MC_MAX_OUTPUTS);
    const uint8_t **sources = calloc(2 * most_sources, sizeof(*sources));

    machine.scratch_place_of = calloc((size_t)planes * code->layer_rows, sizeof(uint32_t));
    if (!err && (!factors || !sources || !machine.scratch_place_of))
        err = -ENOMEM;
    if (!err) {
        machine.slots[0] = (struct slot){.factors = factors, .sources = sources};
        machine.slots[1] = (struct slot){.factors = factors + most_sources * MC_MAX_OUTPUTS,
                                         .sources = sources + most_sources};
        err = run_with_scratch(&machine, planes, layout.columns);
    }
    free(factors);
    free(sources);
    free(machine.scratch_place_of);
    mc_program_free(program);
    return err;
}
