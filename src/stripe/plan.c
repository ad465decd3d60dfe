#include "stripe/plan.h"

struct plan {
    struct chunk_set *set;
    unsigned lost;
    uint64_t helpers; /* 0 if too many are absent */
};

static struct plan plan_for(struct chunk_set *set, unsigned lost, uint64_t shunned)
{
    uint64_t absent = shunned | stripe_unreadable(set->stripe) | set->failed;

    return (struct plan){set, lost, mendcode_helpers(set->stripe->code, lost, absent)};
}

static bool is_planned(const struct plan *plan, unsigned helper, unsigned row)
{
    return mendcode_repair_reads_from(plan->set->stripe->code, plan->lost, plan->helpers, helper,
                                      row);
}

static size_t bytes_of_helper(const struct plan *plan, unsigned helper)
{
    const struct geometry *geometry = &plan->set->stripe->geometry;
    size_t rows = 0;

    for (unsigned row = 0; row < geometry->rows; row++)
        rows += is_planned(plan, helper, row);
    return rows * geometry->row_size;
}

static uint64_t bytes_of_plan(const struct plan *plan)
{
    uint64_t bytes = 0;

    for (unsigned i = 0; i < chunk_set_width(plan->set); i++)
        bytes += bytes_of_helper(plan, i);
    return bytes;
}

static struct chunk_op *read_new(const struct plan *plan, unsigned helper, struct buffer *packed)
{
    const struct geometry *geometry = &plan->set->stripe->geometry;
    struct chunk_op *read = chunk_set_read_new(plan->set, helper);
    size_t at = 0;

    for (unsigned row = 0; row < geometry->rows; row++) {
        if (is_planned(plan, helper, row)) {
            chunk_read_add(read, packed, at, row * geometry->row_size, geometry->row_size);
            at += geometry->row_size;
        }
    }
    return read;
}

/* Leaves buffers for the plan's helpers alone, reading those that had none. False if one failed. */
static bool fetch(const struct plan *plan, struct buffer *packed[MENDCODE_MAX_CHUNKS])
{
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t started = 0;

    for (unsigned i = 0; i < chunk_set_width(plan->set); i++) {
        if (!(plan->helpers & BIT(i))) {
            buffer_drop(packed[i]);
            packed[i] = NULL;
        } else if (!packed[i]) {
            packed[i] = buffer_new(bytes_of_helper(plan, i));
            reads[i] = read_new(plan, i, packed[i]);
            started |= BIT(i);
        }
    }
    return chunk_set_run_reads(plan->set, reads) == started;
}

static bool repair_one(struct chunk_set *set, unsigned lost, uint64_t shunned)
{
    struct buffer *packed[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    struct plan plan;

    /* A helper that failed is in no later plan, so this ends. */
    do
        plan = plan_for(set, lost, shunned);
    while (!fetch(&plan, packed));
    if (!plan.helpers)
        return false;
    chunk_set_lay_out(set, BIT(lost), chunks);
    for (unsigned i = 0; i < chunk_set_width(set); i++)
        chunks[i] = packed[i] ? packed[i]->data : chunks[i];
    if (mendcode_repair_packed_from(set->stripe->code, lost, plan.helpers, chunks,
                                    set->stripe->geometry.row_size) == 0)
        set->held |= BIT(lost);
    for (unsigned i = 0; i < chunk_set_width(set); i++)
        buffer_drop(packed[i]);
    return set->held & BIT(lost);
}

void plan_repair(struct chunk_set *set, uint64_t lacking, uint64_t shunned)
{
    const struct geometry *geometry = &set->stripe->geometry;
    uint64_t chunk_size = geometry_chunk_size(geometry);
    uint64_t decoded = excess(geometry->code.data, count_bits(set->held)) * chunk_size;
    uint64_t total = 0;
    uint64_t most = 0;

    shunned |= lacking;
    for (uint64_t rest = lacking; rest; rest &= rest - 1) {
        struct plan plan = plan_for(set, (unsigned)__builtin_ctzll(rest), shunned);
        uint64_t bytes = bytes_of_plan(&plan);

        if (!plan.helpers)
            return;
        total += bytes;
        most = MAX(most, bytes);
    }
    if (total == 0 || total > decoded)
        return;
    chunk_set_claim(set, count_bits(lacking | set->held) * chunk_size + most);
    while (lacking && repair_one(set, (unsigned)__builtin_ctzll(lacking), shunned))
        lacking &= lacking - 1;
}
