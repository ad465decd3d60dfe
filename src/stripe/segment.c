#include "stripe/segment.h"

/* Read-ahead does not push out what was itself read ahead this recently. */
#define FRESH_MS 500
/* A reader who has taken nothing from a decoded stripe for this long has gone elsewhere. */
#define DECODED_FRESH_MS 2000
#define EXPIRE_MS 10000
/* What may be left of other stripes, beside the lost chunks of one that has just been decoded. */
#define MOST_DECODED_BESIDES (64 * MIB)

struct bin {
    TAILQ_HEAD(, segment)
    order; /* oldest first: what a stream has used goes before what it has not */
    uint64_t bytes;
    uint64_t capacity;
};

struct segment {
    TAILQ_ENTRY(segment) link;
    struct bin *bin;
    struct segment_table *table;
    struct segment **slot;
    struct chunk_op *read; /* NULL if it was decoded */
    struct slice slice;
    size_t length;
    size_t used;
    bool wanted; /* somebody has asked for it since it was read ahead */
    uint64_t touched_ms;
};

struct segment_table {
    size_t chunk_size;
    size_t per_chunk;
    size_t count;
    struct segment **slots; /* NULL until one is needed */
    bool forgotten;
    uint64_t touched_ms;
};

/* The lock guards the tables too. */
struct segments {
    struct lock lock;
    struct bin read;
    struct bin decoded;
};

struct segments *segments_new(uint64_t capacity)
{
    struct segments *segments = NEW(struct segments);

    lock_init(&segments->lock, RANK_STATE);
    TAILQ_INIT(&segments->read.order);
    TAILQ_INIT(&segments->decoded.order);
    segments->read.capacity = capacity;
    return segments;
}

void segments_provide_for(struct segments *segments, const struct geometry *geometry)
{
    uint64_t lost = MIN(geometry->code.data, geometry->code.parity) * geometry_chunk_size(geometry);

    GUARD(&segments->lock);
    segments->decoded.capacity =
        MAX(segments->decoded.capacity, lost + MIN(lost, MOST_DECODED_BESIDES));
}

struct segment_table *segment_table_new(const struct geometry *geometry)
{
    struct segment_table *table = NEW(struct segment_table);

    table->chunk_size = geometry_chunk_size(geometry);
    table->per_chunk = div_up(table->chunk_size, SEGMENT_BYTES);
    table->count = geometry_chunks(geometry) * table->per_chunk;
    return table;
}

static size_t length_around(const struct segment_table *table, size_t offset)
{
    return MIN(SEGMENT_BYTES, table->chunk_size - (offset - offset % SEGMENT_BYTES));
}

/* NULL if the table is forgotten. */
static struct segment **slot_of(struct segment_table *table, unsigned index, size_t offset)
{
    if (table->forgotten)
        return NULL;
    if (!table->slots)
        table->slots = must_alloc(table->count * sizeof(void *));
    return &table->slots[index * table->per_chunk + offset / SEGMENT_BYTES];
}

/* Returns the next oldest. */
static struct segment *evict(struct segment *segment)
{
    struct segment *next = TAILQ_NEXT(segment, link);

    TAILQ_REMOVE(&segment->bin->order, segment, link);
    segment->bin->bytes -= segment->length;
    *segment->slot = NULL;
    op_drop((struct disk_op *)segment->read);
    buffer_drop(segment->slice.buffer);
    free(segment);
    return next;
}

void segments_forget(struct segments *segments, struct segment_table *table)
{
    GUARD(&segments->lock);
    for (size_t i = 0; table->slots && i < table->count; i++) {
        if (table->slots[i])
            evict(table->slots[i]);
    }
    free(table->slots);
    table->slots = NULL;
    table->forgotten = true;
}

static void expire(struct bin *bin)
{
    struct segment *oldest = TAILQ_FIRST(&bin->order);

    while (oldest && clock_ms() - oldest->touched_ms > EXPIRE_MS)
        oldest = evict(oldest);
}

void segments_expire(struct segments *segments)
{
    GUARD(&segments->lock);
    expire(&segments->read);
    expire(&segments->decoded);
}

static bool make_room(struct bin *bin, size_t length, bool needed)
{
    struct segment *oldest = TAILQ_FIRST(&bin->order);

    while (oldest && bin->bytes + length > bin->capacity) {
        if (!needed && !oldest->wanted && clock_ms() - oldest->touched_ms < FRESH_MS)
            return false;
        oldest = evict(oldest);
    }
    return needed || length <= bin->capacity;
}

static void insert(struct segment segment)
{
    segment.touched_ms = segment.table->touched_ms = clock_ms();
    *segment.slot = NEW(struct segment);
    **segment.slot = segment;
    TAILQ_INSERT_TAIL(&segment.bin->order, *segment.slot, link);
    segment.bin->bytes += segment.length;
}

bool segments_can_insert(struct segments *segments, uint64_t bytes)
{
    struct bin *bin = &segments->decoded;

    GUARD(&segments->lock);
    for (struct segment *next = TAILQ_FIRST(&bin->order);
         next && bin->bytes + bytes > bin->capacity;)
        next = clock_ms() - next->table->touched_ms > DECODED_FRESH_MS ? evict(next)
                                                                       : TAILQ_NEXT(next, link);
    return bin->bytes == 0 || bin->bytes + bytes <= bin->capacity;
}

/* Each segment is a copy, or the last that is left would keep the whole chunk in memory. */
void segments_insert(struct segments *segments, struct segment_table *table, unsigned index,
                     size_t offset, const uint8_t *rows)
{
    for (size_t at = offset - offset % SEGMENT_BYTES; at < table->chunk_size; at += SEGMENT_BYTES) {
        size_t length = length_around(table, at);
        struct buffer *copy = buffer_new(length);

        memcpy(copy->data, rows + at, length);
        GUARD(&segments->lock);
        struct segment **slot = slot_of(table, index, at);
        if (slot && !*slot)
            insert((struct segment){.bin = &segments->decoded,
                                    .table = table,
                                    .slot = slot,
                                    .slice = {copy, copy->data},
                                    .length = length});
        else
            buffer_drop(copy);
    }
}

bool segment_is_wanted(struct segments *segments, struct segment_table *table, unsigned index,
                       size_t offset, bool needed)
{
    GUARD(&segments->lock);
    struct segment **slot = slot_of(table, index, offset);
    return slot && !*slot && make_room(&segments->read, length_around(table, offset), needed);
}

void segment_start(struct segments *segments, struct segment_table *table, size_t offset,
                   struct chunk_op *read, struct disk *disk)
{
    size_t length = length_around(table, offset);

    GUARD(&segments->lock);
    struct segment **slot = slot_of(table, read->id.index, offset);
    if (!slot || *slot) {
        op_drop(&read->file.op);
        return;
    }
    struct buffer *buffer = buffer_new(length);
    chunk_read_add(read, buffer, 0, offset - offset % SEGMENT_BYTES, length);
    read->file.op.lane = LANE_READ_AHEAD;
    file_read(&read->file, disk);
    insert((struct segment){.bin = &segments->read,
                            .table = table,
                            .slot = slot,
                            .read = read,
                            .slice = {buffer, buffer->data},
                            .length = length});
}

bool segment_take(struct segments *segments, struct segment_table *table, unsigned index,
                  size_t offset, size_t used, struct slice *slice, struct chunk_op **read)
{
    GUARD(&segments->lock);
    struct segment **slot = table->slots ? slot_of(table, index, offset) : NULL;
    struct segment *segment = slot ? *slot : NULL;
    if (!segment)
        return false;
    *slice = (struct slice){buffer_hold(segment->slice.buffer),
                            segment->slice.data + offset % SEGMENT_BYTES};
    *read = segment->read;
    if (*read)
        op_hold(&(*read)->file.op);
    segment->wanted = true;
    segment->used += used;
    segment->touched_ms = table->touched_ms = clock_ms();
    if (segment->used >= segment->length)
        evict(segment);
    return true;
}
