#include "stripe/chunk_set.h"

#include "stripe/damage.h"

void chunk_set_free(struct chunk_set *set)
{
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++)
        buffer_drop(set->rows[i]);
}

void chunk_set_lay_out(struct chunk_set *set, uint64_t needed, uint8_t *chunks[MENDCODE_MAX_CHUNKS])
{
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if ((needed & BIT(i)) && !set->rows[i])
            set->rows[i] = buffer_new(chunk_set_chunk_size(set));
        chunks[i] = set->rows[i] ? set->rows[i]->data : NULL;
    }
}

struct chunk_op *chunk_set_read_new(const struct chunk_set *set, unsigned index)
{
    struct chunk_id id = stripe_chunk_id(set->stripe, index);

    return chunk_read_new(&id, &set->stripe->geometry, set->stripe->row.chunks[index].checksum,
                          NULL, NULL);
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

uint64_t chunk_set_check_parity(struct chunk_set *set)
{
    struct chunk_set fresh = {.stripe = set->stripe, .held = chunk_set_data(set)};
    unsigned data = set->stripe->geometry.code.data;
    uint64_t wrong = 0;

    for (unsigned i = 0; i < data; i++)
        fresh.rows[i] = buffer_hold(set->rows[i]);
    int rc = chunk_set_decode(&fresh, set->held);
    for (unsigned i = data; i < chunk_set_width(set) && rc == 0; i++) {
        if ((set->held & BIT(i)) && fresh.rows[i] &&
            memcmp(fresh.rows[i]->data, set->rows[i]->data, chunk_set_chunk_size(set)) != 0) {
            memcpy(set->rows[i]->data, fresh.rows[i]->data, chunk_set_chunk_size(set));
            wrong |= BIT(i);
        }
    }
    chunk_set_free(&fresh);
    return wrong;
}
