#include "stripe/repair.h"

#include "stripe/damage.h"
#include "stripe/degraded.h"

static size_t planned_rows(const struct stripe *stripe, unsigned lost, unsigned helper)
{
    size_t count = 0;

    for (unsigned row = 0; row < stripe->geometry.rows && helper != lost; row++)
        count += mendcode_repair_reads(stripe->code, lost, helper, row);
    return count;
}

static struct chunk_op *plan_read(const struct chunk_set *set, unsigned lost, unsigned helper,
                                  struct buffer *packed)
{
    const struct geometry *geometry = &set->stripe->geometry;
    struct chunk_op *read = chunk_set_read_new(set, helper);
    size_t at = 0;

    for (unsigned row = 0; row < geometry->rows; row++) {
        if (mendcode_repair_reads(set->stripe->code, lost, helper, row)) {
            chunk_read_add(read, packed, at, row * geometry->row_size, geometry->row_size);
            at += geometry->row_size;
        }
    }
    return read;
}

/* The reason for this filesystem: one chunk from 1/r of each of the others. */
static void repair_by_plan(struct chunk_set *set, unsigned lost)
{
    size_t row_size = set->stripe->geometry.row_size;
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    struct buffer *packed[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    size_t rows[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t helpers = 0;
    uint64_t all_rows = set->stripe->geometry.rows;

    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        rows[i] = planned_rows(set->stripe, lost, i);
        helpers |= rows[i] > 0 ? BIT(i) : 0;
        all_rows += rows[i];
    }
    if (helpers & (stripe_unreadable(set->stripe) | set->failed))
        return;
    chunk_set_claim(set, all_rows * row_size);
    chunk_set_lay_out(set, BIT(lost), chunks);
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (helpers & BIT(i)) {
            packed[i] = buffer_new(rows[i] * row_size);
            chunks[i] = packed[i]->data;
            reads[i] = plan_read(set, lost, i, packed[i]);
        }
    }
    if (chunk_set_run_reads(set, reads) == helpers &&
        mendcode_repair_packed(set->stripe->code, lost, chunks, row_size) == 0)
        set->held |= BIT(lost);
    for (unsigned i = 0; i < chunk_set_width(set); i++)
        buffer_drop(packed[i]);
}

struct losses {
    struct range *ranges;
    size_t count;
};

static int collect_loss(void *context, const struct blocks *blocks)
{
    struct losses *losses = context;
    struct range *last = losses->count > 0 ? &losses->ranges[losses->count - 1] : NULL;
    struct range range = {
        geometry_position(&blocks->stripe->geometry, blocks->index, blocks->offset),
        blocks->length,
    };

    if (last && last->start + last->length == range.start)
        last->length += range.length;
    else
        APPEND(losses->ranges, losses->count, range);
    return 0;
}

static int gather_blocks(struct chunk_set *set)
{
    uint8_t *chunks[MENDCODE_MAX_CHUNKS] = {0};
    struct losses losses = {0};

    chunk_set_lay_out(set, chunk_set_data(set), chunks);
    for (uint64_t at = 0, length; at < geometry_data_size(&set->stripe->geometry); at += length) {
        struct location where = geometry_locate(&set->stripe->geometry, at);

        length = MIN(where.length, SEGMENT_BYTES);
        if (!(set->held & BIT(where.index)))
            degraded_insist(
                &(struct blocks){set->stripe, where.index, where.offset, (size_t)length},
                chunks[where.index] + where.offset, collect_loss, &losses);
    }
    if (losses.count == 0) {
        set->held |= chunk_set_data(set);
        return 0;
    }
    int rc = stripe_record_damage(set->stripe, losses.ranges, losses.count, true);
    free(losses.ranges);
    return rc < 0 ? rc : -EIO;
}

int repair_chunks(struct chunk_set *set, uint64_t wanted)
{
    chunk_set_load(set, wanted);
    uint64_t lacking = wanted & ~set->held;
    if (count_bits(lacking) == 1 && count_bits(set->held) < set->stripe->geometry.code.data)
        repair_by_plan(set, (unsigned)__builtin_ctzll(lacking));
    if ((wanted & ~set->held) == 0 || chunk_set_decode(set, wanted) == 0)
        return 0;
    int rc = gather_blocks(set);
    return rc < 0 ? rc : chunk_set_decode(set, wanted);
}
