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

static size_t segments_per_chunk(const struct stripe *stripe)
{
    return div_up(geometry_chunk_size(&stripe->geometry), SEGMENT_BYTES);
}

static size_t slot_count(const struct stripe *stripe)
{
    return geometry_chunks(&stripe->geometry) * segments_per_chunk(stripe);
}

static size_t length_at(const struct stripe *stripe, size_t start)
{
    return MIN(SEGMENT_BYTES, geometry_chunk_size(&stripe->geometry) - start);
}

/* NULL if the stripe has left the cache. */
static struct segment **slot_of(struct stripe *stripe, unsigned index, size_t offset)
{
    if (!stripe->cached)
        return NULL;
    if (!stripe->segments)
        stripe->segments = must_alloc(slot_count(stripe) * sizeof(void *));
    return &stripe->segments[index * segments_per_chunk(stripe) + offset / SEGMENT_BYTES];
}

/* Returns the next oldest. */
static struct segment *evict(struct store *store, struct segment *segment)
{
    struct segment *next = TAILQ_NEXT(segment, link);

    TAILQ_REMOVE(&store->segment_order, segment, link);
    store->segment_bytes -= segment->length;
    *segment->slot = NULL;
    op_drop((struct disk_op *)segment->read);
    buffer_drop(segment->slice.buffer);
    free(segment);
    return next;
}

void segments_forget(struct stripe *stripe)
{
    for (size_t i = 0; stripe->segments && i < slot_count(stripe); i++) {
        if (stripe->segments[i])
            evict(stripe->store, stripe->segments[i]);
    }
    free(stripe->segments);
    stripe->segments = NULL;
}

void segments_expire(struct store *store)
{
    GUARD(&store->cache_lock);
    struct segment *oldest = TAILQ_FIRST(&store->segment_order);
    while (oldest && clock_ms() - oldest->touched_ms > EXPIRE_MS)
        oldest = evict(store, oldest);
}

static bool make_room(struct store *store, size_t length, bool needed)
{
    struct segment *oldest = TAILQ_FIRST(&store->segment_order);

    while (oldest && store->segment_bytes + length > store->roster->options.cache_size) {
        if (!needed && !oldest->wanted && clock_ms() - oldest->touched_ms < FRESH_MS)
            return false;
        oldest = evict(store, oldest);
    }
    return needed || length <= store->roster->options.cache_size;
}

static void insert(struct store *store, struct segment **slot, struct chunk_op *read,
                   struct slice slice, size_t length)
{
    *slot = NEW(struct segment);
    **slot = (struct segment){
        .slot = slot, .read = read, .slice = slice, .length = length, .touched_ms = clock_ms()};
    TAILQ_INSERT_TAIL(&store->segment_order, *slot, link);
    store->segment_bytes += length;
}

void segments_insert(struct stripe *stripe, unsigned index, struct buffer *rows)
{
    GUARD(&stripe->store->cache_lock);
    for (size_t at = 0; at < geometry_chunk_size(&stripe->geometry); at += SEGMENT_BYTES) {
        struct segment **slot = slot_of(stripe, index, at);
        size_t length = length_at(stripe, at);

        if (slot && !*slot && make_room(stripe->store, length, true))
            insert(stripe->store, slot, NULL, (struct slice){buffer_hold(rows), rows->data + at},
                   length);
    }
}

static bool is_worth_reading(struct stripe *stripe, unsigned index, size_t start, bool needed)
{
    GUARD(&stripe->store->cache_lock);
    struct segment **slot = slot_of(stripe, index, start);
    return slot && !*slot && make_room(stripe->store, length_at(stripe, start), needed);
}

static void start_reading(struct stripe *stripe, unsigned index, size_t offset, bool needed)
{
    size_t start = offset - offset % SEGMENT_BYTES;
    size_t length = length_at(stripe, start);

    if (!is_worth_reading(stripe, index, start, needed))
        return;
    struct chunk_op *read = stripe_read_new(stripe, index);
    GUARD(&stripe->store->cache_lock);
    struct segment **slot = slot_of(stripe, index, start);
    if (!slot || *slot) {
        op_drop(&read->file.op);
        return;
    }
    struct buffer *buffer = buffer_new(length);
    chunk_read_add(read, buffer, 0, start, length);
    file_read(&read->file, stripe->disks[index]);
    insert(stripe->store, slot, read, (struct slice){buffer, buffer->data}, length);
}

void segment_prefetch(struct stripe *stripe, unsigned index, size_t offset)
{
    start_reading(stripe, index, offset, false);
}

static bool take(struct stripe *stripe, unsigned index, size_t offset, size_t used,
                 struct slice *slice, struct chunk_op **read)
{
    struct store *store = stripe->store;

    GUARD(&store->cache_lock);
    struct segment **slot = stripe->segments ? slot_of(stripe, index, offset) : NULL;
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
    TAILQ_REMOVE(&store->segment_order, segment, link);
    TAILQ_INSERT_TAIL(&store->segment_order, segment, link);
    if (segment->used >= segment->length)
        evict(store, segment);
    return true;
}

int segment_get(struct stripe *stripe, unsigned index, size_t offset, size_t used, bool fetch,
                struct slice *slice)
{
    struct chunk_op *read;
    bool found = take(stripe, index, offset, used, slice, &read);

    if (!found && fetch) {
        start_reading(stripe, index, offset, true);
        found = take(stripe, index, offset, used, slice, &read);
    }
    if (!found)
        return -ENOENT;
    int rc = read ? stripe_read_wait(stripe, read, true) : 0;
    op_drop((struct disk_op *)read);
    if (rc < 0) {
        buffer_drop(slice->buffer);
        *slice = (struct slice){0};
    }
    return rc;
}
