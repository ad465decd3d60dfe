#include "stripe/chunk_set.h"

#include "stripe/budget.h"
#include "stripe/damage.h"

void chunk_set_drop_others(struct chunk_set *set, uint64_t kept)
{
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++) {
        if (!(kept & BIT(i))) {
            buffer_drop(set->rows[i]);
            set->rows[i] = NULL;
        }
    }
    set->held &= kept;
}

void chunk_set_keep(struct chunk_set *set, uint64_t kept)
{
    uint64_t bytes = 0;

    chunk_set_drop_others(set, kept);
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++)
        bytes += set->rows[i] ? chunk_set_chunk_size(set) : 0;
    if (bytes < set->claimed)
        budget_release(set->budget, set->claimed - bytes);
    set->claimed = MIN(set->claimed, bytes);
}

void chunk_set_free(struct chunk_set *set)
{
    chunk_set_keep(set, 0);
}

void chunk_set_claim(struct chunk_set *set, uint64_t bytes)
{
    if (bytes <= set->claimed)
        return;
    set->budget = set->stripe->shelf->budget;
    /* A claim that grows never waits, so many small ones could each come to a whole stripe. */
    if (set->claimed > 0)
        budget_release(set->budget, set->claimed);
    budget_claim(set->budget, bytes);
    set->claimed = bytes;
}

void chunk_set_lay_out(struct chunk_set *set, uint64_t needed, uint8_t *chunks[MENDCODE_MAX_CHUNKS])
{
    for (unsigned i = 0; i < chunk_set_width(set); i++)
        needed |= set->rows[i] ? BIT(i) : 0;
    chunk_set_claim(set, count_bits(needed) * (uint64_t)chunk_set_chunk_size(set));
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if ((needed & BIT(i)) && !set->rows[i])
            set->rows[i] = buffer_new(chunk_set_chunk_size(set));
        chunks[i] = set->rows[i] ? set->rows[i]->data : NULL;
    }
}

struct chunk_op *chunk_set_read_new(const struct chunk_set *set, unsigned index)
{
    struct chunk_id id = stripe_chunk_id(set->stripe, index);

    return chunk_read_new(&id, &set->stripe->geometry, set->stripe->row.chunks[index].checksum);
}

uint64_t chunk_set_run_reads(struct chunk_set *set, struct chunk_op *reads[MENDCODE_MAX_CHUNKS])
{
    uint64_t good = 0;

    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (reads[i])
            file_read(&reads[i]->file, set->stripe->disks[i]);
    }
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (!reads[i])
            continue;
        if (stripe_read_wait(set->stripe, reads[i], false) == 0)
            good |= BIT(i);
        else
            set->failed |= BIT(i);
        set->bytes_read[i] += reads[i]->file.op.bytes_read;
        op_drop(&reads[i]->file.op);
    }
    return good;
}

static uint64_t unavailable(const struct chunk_set *set)
{
    return (stripe_unreadable(set->stripe) | set->failed) & ~set->held;
}

void chunk_set_load(struct chunk_set *set, uint64_t wanted)
{
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    wanted &= ~set->held & ~unavailable(set);
    chunk_set_lay_out(set, wanted, chunks);
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (wanted & BIT(i)) {
            reads[i] = chunk_set_read_new(set, i);
            chunk_read_add(reads[i], set->rows[i], 0, 0, chunk_set_chunk_size(set));
        }
    }
    set->held |= chunk_set_run_reads(set, reads);
    /* A hung read may yet write to its buffer. */
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (wanted & ~set->held & BIT(i)) {
            buffer_drop(set->rows[i]);
            set->rows[i] = NULL;
        }
    }
}

/* Up to `count` chunks worth reading: first those with nothing against them. */
static uint64_t choose_sources(const struct chunk_set *set, unsigned count)
{
    uint64_t doubtful = stripe_unsound(set->stripe) | stripe_avoided(set->stripe);
    uint64_t chosen = 0;

    for (int pass = 0; pass < 2; pass++) {
        uint64_t barred = set->held | unavailable(set) | (pass == 0 ? doubtful : 0);

        for (unsigned i = 0; i < chunk_set_width(set) && count_bits(chosen) < count; i++)
            chosen |= BIT(i) & ~barred;
    }
    return chosen;
}

int chunk_set_decode(struct chunk_set *set, uint64_t wanted)
{
    unsigned needed = set->stripe->geometry.code.data;
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];

    chunk_set_claim(set, geometry_memory(&set->stripe->geometry));
    while (count_bits(set->held) < needed) {
        uint64_t sources = choose_sources(set, needed - count_bits(set->held));

        if (count_bits(set->held | sources) < needed)
            return -EIO;
        chunk_set_load(set, sources);
    }
    uint64_t lost = (BIT(chunk_set_width(set)) - 1) & ~set->held;
    wanted = (wanted | chunk_set_data(set)) & lost;
    chunk_set_lay_out(set, wanted, chunks);
    int rc = wanted ? mendcode_decode(set->stripe->code, lost, wanted, chunks,
                                      set->stripe->geometry.row_size)
                    : 0;
    if (rc == 0)
        set->held |= wanted;
    return rc;
}

/* The parity is worked out again in its own place, and known to be the same by its checksum. */
uint64_t chunk_set_check_parity(struct chunk_set *set)
{
    const struct geometry *geometry = &set->stripe->geometry;
    uint64_t parity = set->held & ~chunk_set_data(set);
    uint64_t wrong = 0;

    set->held &= ~parity;
    int rc = chunk_set_decode(set, parity);
    for (unsigned i = 0; i < chunk_set_width(set) && rc == 0; i++) {
        struct chunk_id id = stripe_chunk_id(set->stripe, i);

        if ((parity & BIT(i)) && chunk_checksum_rows(&id, geometry, set->rows[i]->data) !=
                                     set->stripe->row.chunks[i].checksum)
            wrong |= BIT(i);
    }
    return wrong;
}
