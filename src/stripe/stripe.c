#include "stripe/stripe.h"

#include "stripe/segment.h"

/* Small files that were written together tend to be read together. */
#define CLOSE_BYTES (64 * KIB)
#define CLOSE_READS_TO_STREAM 8

int stripe_row_geometry(const struct stripe_row *row, struct geometry *geometry)
{
    struct pool_shape shape = {.data = row->data, .parity = row->parity};

    if (geometry_make(&shape, row->kind, row->digits, row->row_size, geometry) < 0 ||
        geometry_deal(geometry, row->rounds) < 0)
        return -EINVAL;
    return row->size <= geometry_data_size(geometry) ? 0 : -EINVAL;
}

void stripe_row_set_geometry(struct stripe_row *row, const struct geometry *geometry)
{
    row->kind = geometry->code.kind;
    row->data = geometry->code.data;
    row->parity = geometry->code.parity;
    row->digits = geometry->code.digits;
    row->row_size = geometry->row_size;
    row->rounds = geometry->rounds;
}

struct stripe *stripe_new(struct shelf *shelf, const struct stripe_row *row,
                          const struct geometry *geometry, const struct mendcode *code)
{
    struct stripe *stripe = NEW(struct stripe);

    stripe->shelf = shelf;
    stripe->row = *row;
    stripe->geometry = *geometry;
    stripe->code = code;
    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        stripe->disks[i] = roster_disk(shelf->roster, row->chunks[i].disk);
    stripe->segments = segment_table_new(geometry);
    segments_provide_for(shelf->segments, geometry);
    stripe->references = 1;
    lock_init(&stripe->decode_lock, RANK_DECODE);
    lock_init(&stripe->lock, RANK_STATE);
    return stripe;
}

struct stripe *stripe_hold(struct stripe *stripe)
{
    stripe->references++;
    return stripe;
}

void stripe_drop(struct stripe *stripe)
{
    if (!stripe || --stripe->references > 0)
        return;
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        opening_drop(stripe->open[i].opening);
    free(stripe->segments);
    free(stripe);
}

struct chunk_id stripe_chunk_id(const struct stripe *stripe, unsigned index)
{
    return (struct chunk_id){stripe->shelf->roster->pool_seed, stripe->row.id, index};
}

uint64_t stripe_unreadable(const struct stripe *stripe)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        if (!disk_is_online(stripe->disks[i]) || stripe->row.chunks[i].state == CHUNK_ABSENT)
            mask |= BIT(i);
    }
    return mask;
}

uint64_t stripe_unsound(const struct stripe *stripe)
{
    uint64_t mask = stripe_unreadable(stripe);

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        mask |= stripe->row.chunks[i].state != CHUNK_SOUND ? BIT(i) : 0;
    return mask;
}

uint64_t stripe_avoided(const struct stripe *stripe)
{
    uint64_t unreadable = stripe_unreadable(stripe);
    uint64_t mask = unreadable;

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        mask |= stripe->disks[i] && disk_is_avoided(stripe->disks[i]) ? BIT(i) : 0;
    return count_bits(mask) <= stripe->geometry.code.parity ? mask : unreadable;
}

struct chunk_op *stripe_read_new(struct stripe *stripe, unsigned index)
{
    struct chunk_id id = stripe_chunk_id(stripe, index);

    GUARD(&stripe->lock);
    struct open_chunk *open = &stripe->open[index];
    unsigned arrival = stripe->disks[index]->arrivals;
    if (!open->opening || open->arrival != arrival) {
        opening_drop(open->opening);
        *open = (struct open_chunk){opening_new(), .arrival = arrival};
    }
    struct chunk_op *op =
        chunk_read_new(&id, &stripe->geometry, stripe->row.chunks[index].checksum);
    file_op_share(&op->file, open->opening);
    op->file.op.lane = LANE_NONE;
    op->known_hopeless = open->hopeless;
    return op;
}

void stripe_note_lost_header(struct stripe *stripe, const struct chunk_op *op)
{
    struct open_chunk *open = &stripe->open[op->id.index];

    GUARD(&stripe->lock);
    open->hopeless |= open->arrival == op->file.op.arrival;
}

bool stripe_note_read(struct stripe *stripe, uint64_t position, size_t length)
{
    GUARD(&stripe->lock);
    bool close = position >= stripe->read_end && position - stripe->read_end <= CLOSE_BYTES;
    stripe->close_reads = close ? stripe->close_reads + 1 : 0;
    stripe->read_end = position + length;
    return stripe->close_reads >= CLOSE_READS_TO_STREAM;
}
