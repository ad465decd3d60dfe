#include "stripe/repair.h"

#include "stripe/damage.h"
#include "stripe/degraded.h"
#include "stripe/plan.h"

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
    plan_repair(set, wanted & ~set->held,
                stripe_unsound(set->stripe) | stripe_avoided(set->stripe));
    plan_repair(set, wanted & ~set->held, 0);
    if ((wanted & ~set->held) == 0 || chunk_set_decode(set, wanted) == 0)
        return 0;
    int rc = gather_blocks(set);
    return rc < 0 ? rc : chunk_set_decode(set, wanted);
}
