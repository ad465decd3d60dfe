#include "store/reader.h"

#include "store/writer.h"
#include "stripe/cache.h"
#include "stripe/damage.h"
#include "stripe/degraded.h"

#define WINDOW_BYTES (16 * MIB)
/* Enough for each disk to go on streaming while another seeks to its next chunk. */
#define WINDOW_ROUNDS 8

uint64_t reader_window(const struct store *store)
{
    const struct pool_shape *shape = &store->shelf->mould->shape;
    uint64_t cache_size = store->options->cache_size;

    return MAX(MIN(WINDOW_BYTES, cache_size / 4),
               MIN(WINDOW_ROUNDS * shape->unit_size * shape->data, cache_size / 2));
}

int piece_locate(struct store *store, uint64_t stripe, uint64_t position, uint64_t length,
                 bool stream, struct piece *piece)
{
    *piece = (struct piece){.length = MIN(length, SEGMENT_BYTES), .stream = stream};
    int rc = writer_peek(store, stripe, position, piece->length, &piece->slice);
    if (rc != -ENOENT)
        return rc;
    rc = stripe_get(store->shelf, stripe, &piece->stripe);
    if (rc < 0 || position >= piece->stripe->row.size)
        return -EIO;

    struct location where = geometry_locate(&piece->stripe->geometry, position);
    piece->index = where.index;
    piece->offset = where.offset;
    piece->length = MIN(piece->length, where.length);
    piece->length = MIN(piece->length, SEGMENT_BYTES - piece->offset % SEGMENT_BYTES);
    return 0;
}

static struct blocks blocks_around(const struct piece *piece)
{
    size_t start = piece->offset - piece->offset % BLOCK_BYTES;

    return (struct blocks){piece->stripe, piece->index, start,
                           round_up(piece->offset + piece->length, BLOCK_BYTES) - start};
}

static bool is_avoided(const struct piece *piece)
{
    return stripe_avoided(piece->stripe) & BIT(piece->index);
}

static bool follows_on(const struct piece *piece)
{
    struct stripe *stripe = piece->stripe;
    uint64_t start = geometry_position(&stripe->geometry, piece->index, piece->offset);

    return stripe_note_read(stripe, start, piece->length);
}

void piece_prefetch(const struct piece *piece)
{
    struct blocks blocks = blocks_around(piece);

    if (piece->stripe && is_avoided(piece))
        degraded_prefetch(&blocks);
    else if (piece->stripe)
        readahead_start(piece->stripe, piece->index, piece->offset);
}

void piece_start(struct piece *piece)
{
    struct blocks blocks = blocks_around(piece);

    if (!piece->stripe || is_avoided(piece))
        return;
    piece->stream |= follows_on(piece);
    if (piece->stream) {
        piece_prefetch(piece);
        return;
    }
    piece->slice.buffer = buffer_new(blocks.length);
    piece->slice.data = piece->slice.buffer->data + piece->offset % BLOCK_BYTES;
    piece->read = stripe_read_new(piece->stripe, piece->index);
    chunk_read_add(piece->read, piece->slice.buffer, 0, blocks.offset, blocks.length);
    (piece->is_alone ? file_read_alone : file_read)(&piece->read->file,
                                                    piece->stripe->disks[piece->index]);
}

static int read_healthy(struct piece *piece)
{
    if (piece->read)
        return stripe_read_wait(piece->stripe, piece->read, true);
    /* While a data chunk is away, the others' segments are needed again to recover it. */
    uint64_t avoided = stripe_avoided(piece->stripe);
    bool reusable =
        (avoided & (BIT(piece->stripe->geometry.code.data) - 1)) && !(avoided & BIT(piece->index));
    return readahead_get(piece->stripe, piece->index, piece->offset, reusable ? 0 : piece->length,
                         !(avoided & BIT(piece->index)), &piece->slice);
}

static int note_loss(void *context, const struct blocks *blocks)
{
    struct range lost = {
        geometry_position(&blocks->stripe->geometry, blocks->index, blocks->offset),
        blocks->length,
    };

    (void)context;
    return stripe_record_damage(blocks->stripe, &lost, 1, false) == -ESTALE ? -ESTALE : -EIO;
}

int piece_finish(struct piece *piece)
{
    struct blocks blocks = blocks_around(piece);

    if (!piece->stripe || read_healthy(piece) == 0)
        return 0;
    /* A new buffer, since a hung read may yet write to the old one. */
    buffer_drop(piece->slice.buffer);
    struct buffer *buffer = buffer_new(blocks.length);
    piece->slice = (struct slice){buffer, buffer->data + piece->offset % BLOCK_BYTES};
    bool stream = piece->stream && is_avoided(piece);
    if (degraded_read(&blocks, DEGRADED_WARY | (stream ? DEGRADED_STREAM : 0), buffer->data) == 0)
        return 0;
    return degraded_insist(&blocks, buffer->data, note_loss, NULL);
}

void piece_release(struct piece *piece)
{
    op_drop((struct disk_op *)piece->read);
    buffer_drop(piece->slice.buffer);
    stripe_drop(piece->stripe);
}
