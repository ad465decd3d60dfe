/*
 * Decoding and repair of the Clay code, a row at a time.
 *
 *   missing   a node whose stored values may not be read
 *   unknown   in some row, the r nodes whose uncoupled values are solved from those of the rest
 *   score     of a row: how many missing nodes are their own partners in it
 *
 * A node that is not missing may have a missing partner. The row of the partner that it needs then
 * has a lower score, so the rows are taken by rising score. Two missing partners are solved
 * together from two rows of the same score.
 *
 * Rows depend on one another only in the digits of groups with a missing node, and those span a
 * block. The steps name each row of one block. In the other groups partners vary from block to
 * block, so their nodes appear as uncoupled planes, which are resolved as the program runs.
 */
#include "code/clay.h"

#include "code/nodes.h"

enum {
    NO_NODE = MENDCODE_MAX_CHUNKS,
    PAIR_DETERMINANT = 5, /* 1 + MC_COUPLING^2 */
};

/* Sets are of nodes. */
struct solver {
    struct mc_program *program;
    const struct mendcode *code;
    uint64_t missing;
    uint64_t wanted;   /* the other missing nodes get scratch planes */
    unsigned repaired; /* or NO_NODE. It does not count as missing, but its group is unknown. */
};

/* One row of some node. */
struct cell {
    unsigned node;
    uint64_t digits;
};

/* A step for a row: target = scale * U[node] + extra_factor * C[extra]. */
struct output {
    unsigned node;
    struct mc_plane target;
    uint8_t scale;
    uint8_t extra_factor;
    uint64_t shift;
    struct cell extra;
};

static uint64_t nodes_of(const struct mendcode *code, uint64_t chunks)
{
    return (chunks & mc_data_chunks(code)) | (chunks & ~mc_data_chunks(code)) << code->zeros;
}

static uint64_t group_of(const struct mendcode *code, unsigned node)
{
    return (mc_bit(code->base) - 1) << (node - node % code->base);
}

/* The digits of the row in which this node is the partner of all its group, and otherwise 0. */
static uint64_t naming(const struct mendcode *code, unsigned node)
{
    return mc_in_group_digit(code, node, node % code->base);
}

static struct cell partner_of(const struct mendcode *code, struct cell cell)
{
    uint64_t others = cell.digits & ~mc_in_group_digit(code, cell.node, MC_DIGIT_MASK);

    return (struct cell){mc_partner(code, cell.node, cell.digits),
                         others | naming(code, cell.node)};
}

static struct mc_plane scratch_of(const struct solver *solver, unsigned missing_node)
{
    return mc_plane(MC_SCRATCH, mc_count(solver->missing & (mc_bit(missing_node) - 1)));
}

static struct mc_plane plane_of(const struct solver *solver, unsigned node)
{
    if (solver->missing & ~solver->wanted & mc_bit(node))
        return scratch_of(solver, node);
    return mc_plane(mc_chunk_of(solver->code, node), 0);
}

static void add_stored(const struct solver *solver, struct mc_sum *sum, uint8_t factor,
                       struct cell cell)
{
    if (mc_is_stored(solver->code, cell.node))
        mc_sum_add(sum, factor, plane_of(solver, cell.node), cell.digits);
}

static void add_uncoupled(const struct solver *solver, struct mc_sum *sum, uint8_t factor,
                          struct cell cell)
{
    struct cell partner = partner_of(solver->code, cell);

    if (!(group_of(solver->code, cell.node) & solver->missing)) {
        mc_sum_add(sum, factor, mc_plane(cell.node, MC_UNCOUPLED), cell.digits);
        return;
    }
    add_stored(solver, sum, factor, cell);
    if (partner.node != cell.node)
        add_stored(solver, sum, mc_double(factor), partner);
}

/* Where there is a choice, it falls on the nodes that would cost the most to read. */
static uint64_t choose_unknown(const struct solver *solver, uint64_t digits)
{
    const struct mendcode *code = solver->code;
    uint64_t unknown = solver->missing;

    if (solver->repaired != NO_NODE)
        return unknown | group_of(code, solver->repaired);
    for (unsigned node = mc_nodes(code); node-- > 0 && mc_count(unknown) < code->parity;)
        if (solver->missing & mc_bit(mc_partner(code, node, digits)))
            unknown |= mc_bit(node);
    for (unsigned node = mc_nodes(code); node-- > 0 && mc_count(unknown) < code->parity;)
        if (mc_is_stored(code, node))
            unknown |= mc_bit(node);
    return unknown;
}

/* Equations that sum to 0 over the uncoupled values of a row. */
struct checks {
    uint8_t factor[MENDCODE_MAX_PARITY][MENDCODE_MAX_CHUNKS];
    unsigned equation_of[MENDCODE_MAX_CHUNKS]; /* in which an unknown node is the only one */
};

static void pivot(const struct mendcode *code, struct checks *checks, unsigned equation,
                  unsigned node)
{
    uint8_t *own = checks->factor[equation];
    uint8_t scale = mc_inverse(own[node]);

    for (unsigned each = 0; each < mc_nodes(code); each++)
        own[each] = mc_multiply(own[each], scale);
    for (unsigned j = 0; j < code->parity; j++) {
        uint8_t multiple = j == equation ? 0 : checks->factor[j][node];

        for (unsigned each = 0; multiple && each < mc_nodes(code); each++)
            checks->factor[j][each] ^= mc_multiply(multiple, own[each]);
    }
    checks->equation_of[node] = equation;
}

/* Gauss-Jordan elimination. The code is MDS, so each unknown finds an equation. */
static struct checks isolate(const struct mendcode *code, uint64_t unknown)
{
    unsigned first_parity = code->data + code->zeros;
    struct checks checks = {0};
    unsigned used = 0;

    for (unsigned j = 0; j < code->parity; j++) {
        for (unsigned node = 0; node < first_parity; node++)
            checks.factor[j][node] = code->coefficient[j][node];
        checks.factor[j][first_parity + j] = 1;
    }
    for (; unknown; unknown &= unknown - 1) {
        unsigned node = (unsigned)__builtin_ctzll(unknown);
        unsigned equation = 0;

        while (equation + 1 < code->parity &&
               (used >> equation & 1 || checks.factor[equation][node] == 0))
            equation++;
        used |= 1U << equation;
        pivot(code, &checks, equation, node);
    }
    return checks;
}

/* What is made of an unknown node's uncoupled value. False if nothing needs it. */
static bool plan_output(const struct solver *solver, struct cell cell, struct output *output)
{
    struct cell partner = partner_of(solver->code, cell);
    uint64_t pair = mc_bit(cell.node) | mc_bit(partner.node);

    *output =
        (struct output){cell.node, plane_of(solver, cell.node), .scale = 1, .shift = cell.digits};
    if (partner.node == solver->repaired) {
        /* A helper of the same group gives away the row of the lost chunk that it is coupled to. */
        if (partner.node != cell.node) {
            uint8_t half = mc_inverse(MC_COUPLING);

            *output = (struct output){
                cell.node, plane_of(solver, partner.node), half, half, partner.digits, cell};
        }
        return true;
    }
    if (!(solver->missing & mc_bit(cell.node)))
        return false;
    if (!(solver->missing & mc_bit(partner.node))) {
        output->extra_factor = MC_COUPLING;
        output->extra = partner;
        return true;
    }
    if (partner.node != cell.node)
        output->target = scratch_of(solver, cell.node);
    return solver->wanted & pair;
}

/* Gives the wanted ones of two missing partners, whose uncoupled values are in scratch space. */
static void solve_pair(const struct solver *solver, struct cell first, struct cell second)
{
    const struct cell cells[] = {first, second};
    uint8_t own = mc_inverse(PAIR_DETERMINANT);
    unsigned outputs = 0;

    for (unsigned i = 0; i < 2; i++) {
        if (!(solver->wanted & mc_bit(cells[i].node)))
            continue;

        struct mc_sum *sum =
            mc_program_step(solver->program, plane_of(solver, cells[i].node), cells[i].digits);

        for (unsigned j = 0; j < 2; j++)
            mc_sum_add(sum, i == j ? own : mc_double(own), scratch_of(solver, cells[j].node),
                       cells[j].digits);
        if (outputs++ > 0)
            mc_program_join(solver->program);
    }
}

static void solve_row(const struct solver *solver, uint64_t digits)
{
    const struct mendcode *code = solver->code;
    uint64_t unknown = choose_unknown(solver, digits);
    struct checks checks = isolate(code, unknown);
    struct output outputs[MENDCODE_MAX_PARITY];
    unsigned count = 0;

    for (uint64_t rest = unknown; rest; rest &= rest - 1)
        count += plan_output(solver, (struct cell){(unsigned)__builtin_ctzll(rest), digits},
                             &outputs[count]);
    for (unsigned i = 0; i < count; i++) {
        const uint8_t *factors = checks.factor[checks.equation_of[outputs[i].node]];
        struct mc_sum *sum = mc_program_step(solver->program, outputs[i].target, outputs[i].shift);

        for (unsigned node = 0; node < mc_nodes(code); node++)
            if (!(unknown & mc_bit(node)))
                add_uncoupled(solver, sum, mc_multiply(outputs[i].scale, factors[node]),
                              (struct cell){node, digits});
        /* Joined steps have the same terms. */
        for (unsigned j = 0; j < count; j++)
            if (outputs[j].extra_factor)
                add_stored(solver, sum, i == j ? outputs[j].extra_factor : 0, outputs[j].extra);
        if (i > 0)
            mc_program_join(solver->program);
    }
    for (uint64_t rest = solver->missing; rest; rest &= rest - 1) {
        struct cell cell = {(unsigned)__builtin_ctzll(rest), digits};
        struct cell partner = partner_of(code, cell);

        if (solver->missing & mc_bit(partner.node) && partner.digits < digits)
            solve_pair(solver, cell, partner);
    }
}

static unsigned score_of(const struct solver *solver, uint64_t digits)
{
    unsigned score = 0;

    for (unsigned node = 0; node < mc_nodes(solver->code); node += solver->code->base)
        score += solver->missing >> mc_partner(solver->code, node, digits) & 1;
    return score;
}

/* Solves the rows of the first block, with `fixed` added to the digits of each. */
static void solve_block(const struct solver *solver, uint64_t fixed)
{
    const struct mendcode *code = solver->code;
    struct mc_program *program = solver->program;

    for (uint64_t rest = solver->missing; rest; rest &= rest - 1)
        program->spanned |= mc_in_group_digit(code, (unsigned)__builtin_ctzll(rest), MC_DIGIT_MASK);
    program->pinned |= program->spanned;
    for (unsigned score = 0; score <= code->parity; score++) {
        for (unsigned row = 0; row < code->layer_rows; row++) {
            uint64_t digits = code->digits_of[row];

            if (!(digits & ~program->spanned) && score_of(solver, digits | fixed) == score)
                solve_row(solver, digits | fixed);
        }
    }
}

void mc_clay_decode(struct mc_program *program, uint64_t lost, uint64_t wanted)
{
    const struct mendcode *code = program->code;

    solve_block(
        &(struct solver){program, code, nodes_of(code, lost), nodes_of(code, wanted), NO_NODE}, 0);
}

/* Leaves out the last chunks that it can. */
uint64_t mc_clay_helpers(const struct mendcode *code, unsigned lost, uint64_t absent)
{
    uint64_t group = group_of(code, mc_node_of(code, lost));
    uint64_t others = mc_all_chunks(code) & ~mc_bit(lost);
    uint64_t helpers = others & ~absent;

    if (nodes_of(code, others & absent) & group || mc_count(helpers) < code->helpers)
        return 0;
    for (unsigned chunk = code->data + code->parity;
         chunk-- > 0 && mc_count(helpers) > code->helpers;)
        if (!(group & mc_bit(mc_node_of(code, chunk))))
            helpers &= ~mc_bit(chunk);
    return helpers;
}

bool mc_clay_reads(const struct mendcode *code, unsigned lost, unsigned row)
{
    unsigned node = mc_node_of(code, lost);

    return mc_partner(code, node, code->digits_of[row]) == node;
}

void mc_clay_repair(struct mc_program *program, unsigned lost, uint64_t helpers)
{
    const struct mendcode *code = program->code;
    uint64_t left_out = mc_all_chunks(code) & ~helpers & ~mc_bit(lost);
    unsigned node = mc_node_of(code, lost);

    program->pinned = mc_in_group_digit(code, node, MC_DIGIT_MASK);
    solve_block(&(struct solver){program, code, nodes_of(code, left_out), .repaired = node},
                naming(code, node));
}
