#include "code/general/verify.h"

#include <errno.h>

#define MIN_PATTERN_CELLS 2048

bool verify_fits(unsigned data, unsigned parity, size_t rows)
{
    double patterns = 1;
    double cells = 0;

    for (unsigned lost = 1; lost <= data && lost <= parity; lost++) {
        double size = (double)lost * (double)rows;

        patterns *= (double)(data - lost + 1) * (parity - lost + 1) / (lost * lost);
        cells += patterns * (size * size > MIN_PATTERN_CELLS ? size * size : MIN_PATTERN_CELLS);
    }
    return (double)data * (double)rows <= VERIFY_MAX_ROWS && cells <= VERIFY_MAX_CELLS;
}

/* 1 if the rank equals the number of columns, else 0; or -ENOMEM. */
static int has_full_rank(struct matrix *matrix)
{
    long rank = matrix_take_rank(matrix);

    return rank < 0 ? (int)rank : (size_t)rank == matrix->columns;
}

/* The surviving data drops out of the k chunks' matrix, and leaves these blocks. */
static int determines(const struct linear_code *code, uint64_t parities, uint64_t lost)
{
    size_t size = (size_t)__builtin_popcountll(lost) * code->rows;
    SCOPED struct matrix *blocks = matrix_zero(code->bits, size, size);

    for (size_t row = 0; parities; parities &= parities - 1, row += code->rows) {
        size_t column = 0;

        for (uint64_t rest = lost; rest; rest &= rest - 1, column += code->rows)
            matrix_add(&blocks, row, column, 1,
                       code->coding[__builtin_ctzll(parities)][__builtin_ctzll(rest)]);
    }
    return has_full_rank(blocks);
}

/* The next larger number with as many bits set. */
static uint64_t next_subset(uint64_t set)
{
    uint64_t carried = set + (set & -set);

    return carried | (set ^ carried) >> (__builtin_ctzll(set) + 2);
}

int verify_mds(const struct linear_code *code)
{
    int result = verify_fits(code->data, code->parity, code->rows) ? 1 : -E2BIG;

    for (unsigned size = 1; size <= code->data && size <= code->parity; size++)
        for (uint64_t lost = first_chunks(size); result == 1 && !(lost >> code->data);
             lost = next_subset(lost))
            for (uint64_t parities = first_chunks(size); result == 1 && !(parities >> code->parity);
                 parities = next_subset(parities))
                result = determines(code, parities, lost);
    return result;
}

/* What the parities send of data chunk `chunk` while `lost` is repaired. */
static struct matrix *sent_by_parities(const struct linear_code *code, unsigned lost,
                                       unsigned chunk)
{
    struct matrix *all = matrix_zero(code->bits, 0, code->rows);

    for (unsigned j = 0; j < code->parity; j++) {
        SCOPED struct matrix *sent =
            linear_sent(code, lost, code->data + j, code->coding[j][chunk]);

        matrix_append(&all, sent);
    }
    return all;
}

/* Folds the outcome of one check into a verdict. */
static int record(bool *holds, int result)
{
    *holds &= result == 1;
    return result < 0 ? result : 0;
}

static int check_helper(const struct linear_code *code, unsigned lost, unsigned helper,
                        const struct matrix *identity, struct verdict *verdict)
{
    SCOPED struct matrix *sent = linear_sent(code, lost, helper, identity);
    int err = 0;

    if (lost < code->data && helper < code->data) {
        SCOPED struct matrix *through_parities = sent_by_parities(code, lost, helper);

        err = helper == lost ? record(&verdict->reconstructs, has_full_rank(through_parities))
                             : record(&verdict->aligned, matrix_spans(sent, through_parities));
    }
    for (size_t column = 0; sent && column < code->rows; column++)
        verdict->repair[lost].access += matrix_uses_column(sent, column);

    long rank = matrix_take_rank(sent);

    if (rank < 0)
        return (int)rank;
    verdict->repair[lost].bandwidth += (size_t)rank;
    return err;
}

static int check_received(const struct linear_code *code, unsigned lost, struct verdict *verdict)
{
    SCOPED struct matrix *received = linear_received(code, lost);
    SCOPED struct matrix *wanted = linear_generator(code, lost);

    return record(&verdict->reconstructs, matrix_spans(received, wanted));
}

static unsigned count_spare(struct helpers helpers)
{
    return (unsigned)__builtin_popcountll(helpers.optional & ~helpers.partial);
}

static bool other_helpers_fit(const struct linear_code *code)
{
    double cells = 0;

    for (unsigned lost = 0; lost < code->data + code->parity; lost++) {
        struct helpers helpers = code->helpers[lost];
        double choices = count_spare(helpers) > 0;

        for (unsigned i = 0; i < count_spare(helpers); i++)
            choices *= (double)((unsigned)__builtin_popcountll(helpers.optional) - i) / (i + 1);
        if (choices > 0)
            cells += choices * __builtin_popcountll(helpers.partial) *
                     (double)code->repair[lost]->rows * code->data * (double)code->rows;
    }
    return cells <= VERIFY_MAX_CELLS;
}

static int check_other_helpers(const struct linear_code *code, unsigned lost,
                               struct verdict *verdict)
{
    struct helpers usual = code->helpers[lost];
    unsigned spare = count_spare(usual);
    struct linear_code variant = *code;
    int err = 0;

    for (uint64_t left_out = first_chunks(spare);
         spare > 0 && !(left_out >> (code->data + code->parity)) && !err;
         left_out = next_subset(left_out)) {
        variant.helpers[lost].partial = (usual.partial | usual.optional) & ~left_out;
        if (!(left_out & ~usual.optional))
            err = check_received(&variant, lost, verdict);
    }
    return err;
}

static int check_repair(const struct linear_code *code, unsigned lost, struct verdict *verdict)
{
    SCOPED struct matrix *identity = matrix_identity(code->bits, code->rows);
    struct helpers helpers = code->helpers[lost];
    int err = 0;

    if (has_chunk(helpers.whole | helpers.partial, lost))
        verdict->reconstructs = false;
    for (unsigned helper = 0; helper < code->data + code->parity && !err; helper++)
        err = check_helper(code, lost, helper, identity, verdict);
    if (!err && lost >= code->data)
        err = check_received(code, lost, verdict);
    return err ? err : check_other_helpers(code, lost, verdict);
}

int verify_code(const struct linear_code *code, struct verdict *verdict)
{
    *verdict = (struct verdict){.mds = true, .aligned = true, .reconstructs = true};

    int err = other_helpers_fit(code) ? record(&verdict->mds, verify_mds(code)) : -E2BIG;

    for (unsigned lost = 0; lost < code->data + code->parity && !err; lost++)
        err = check_repair(code, lost, verdict);
    return err;
}
