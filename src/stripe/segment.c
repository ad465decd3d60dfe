#include "stripe/segment.h"

/* Read-ahead does not push out what was itself read ahead this recently. */
#define FRESH_MS 500
#define EXPIRE_MS 10000

struct segment {
    TAILQ_ENTRY(segment) link;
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
};

/* The lock guards the tables too. */
struct segments {
    struct lock lock;
    TAILQ_HEAD(, segment) order; /* least recently used first */
    uint64_t bytes;
    uint64_t capacity;
};

struct segments *segments_new(uint64_t capacity)
{
    struct segments *segments = NEW(struct segments);

    lock_init(&segments->lock, RANK_STATE);
    TAILQ_INIT(&segments->order);
    segments->capacity = capacity;
    return segments;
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
static struct segment *evict(struct segments *segments, struct segment *segment)
{
    struct segment *next = TAILQ_NEXT(segment, link);

    TAILQ_REMOVE(&segments->order, segment, link);
    segments->bytes -= segment->length;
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
            evict(segments, table->slots[i]);
    }
    free(table->slots);
    table->slots = NULL;
    table->forgotten = true;
}

void segments_expire(struct segments *segments)
{
    GUARD(&segments->lock);
    struct segment *oldest = TAILQ_FIRST(&segments->order);
    while (oldest && clock_ms() - oldest->touched_ms > EXPIRE_MS)
        oldest = evict(segments, oldest);
}

static bool make_room(struct segments *segments, size_t length, bool needed)
{
    struct segment *oldest = TAILQ_FIRST(&segments->order);

    while (oldest && segments->bytes + length > segments->capacity) {
        if (!needed && !oldest->wanted && clock_ms() - oldest->touched_ms < FRESH_MS)
            return false;
        oldest = evict(segments, oldest);
    }
    return needed || length <= segments->capacity;
}

static void insert(struct segments *segments, struct segment **slot, struct chunk_op *read,
                   struct slice slice, size_t length)
{
    *slot = NEW(struct segment);
    **slot = (struct segment){
        .slot = slot, .read = read, .slice = slice, .length = length, .touched_ms = clock_ms()};
    TAILQ_INSERT_TAIL(&segments->order, *slot, link);
    segments->bytes += length;
}

void segments_insert(struct segments *segments, struct segment_table *table, unsigned index,
                     struct buffer *rows)
{
    GUARD(&segments->lock);
    for (size_t at = 0; at < table->chunk_size; at += SEGMENT_BYTES) {
        struct segment **slot = slot_of(table, index, at);
        size_t length = length_around(table, at);

        if (slot && !*slot && make_room(segments, length, true))
            insert(segments, slot, NULL, (struct slice){buffer_hold(rows), rows->data + at},
                   length);
    }
}

bool segment_is_wanted(struct segments *segments, struct segment_table *table, unsigned index,
                       size_t offset, bool needed)
{
    GUARD(&segments->lock);
    struct segment **slot = slot_of(table, index, offset);
    return slot && !*slot && make_room(segments, length_around(table, offset), needed);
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
    file_read(&read->file, disk);
    insert(segments, slot, read, (struct slice){buffer, buffer->data}, length);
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
    segment->touched_ms = clock_ms();
    TAILQ_REMOVE(&segments->order, segment, link);
    TAILQ_INSERT_TAIL(&segments->order, segment, link);
    if (segment->used >= segment->length)
        evict(segments, segment);
    return true;
}
