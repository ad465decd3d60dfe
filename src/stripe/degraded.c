#include "stripe/degraded.h"

#include "code/dealt.h"
#include "stripe/chunk_set.h"
#include "stripe/damage.h"
#include "stripe/plan.h"
#include "util/checksum.h"

#define RECIPE_SLOTS 128
/* With more sources per row than this times k, a stream is better off decoding whole chunks. */
#define LIGHT_RECIPE_FACTOR 4
/* The kernel may ask for a part of a stream this long after a later one. */
#define OUT_OF_ORDER_BYTES (16 * MIB)

struct recipe {
    struct mendcode_recipe *steps;
    const struct mendcode *code;
    uint64_t lost;
    unsigned index;
    bool in_step;
    atomic_uint references;
};

struct recipes {
    struct lock lock;
    struct recipe *slots[RECIPE_SLOTS];
};

struct recipes *recipes_new(void)
{
    struct recipes *recipes = NEW(struct recipes);

    lock_init(&recipes->lock, RANK_STATE);
    return recipes;
}

static void recipe_drop(struct recipe *recipe)
{
    if (recipe && --recipe->references == 0) {
        mendcode_recipe_free(recipe->steps);
        free(recipe);
    }
}

void recipes_free(struct recipes *recipes)
{
    for (size_t i = 0; i < RECIPE_SLOTS; i++)
        recipe_drop(recipes->slots[i]);
    free(recipes);
}

/* NULL if too many are lost. */
static struct recipe *recipe_get(const struct blocks *blocks, uint64_t lost, bool stream)
{
    const struct stripe *stripe = blocks->stripe;
    bool in_step = stream && stripe->geometry.rounds > 0 && count_bits(lost) == 1 &&
                   stripe->geometry.code.kind != MENDCODE_CLAY;
    struct recipes *recipes = stripe->shelf->recipes;
    uint64_t key[] = {lost, blocks->index, stripe->geometry.rows, in_step};
    struct recipe **slot = &recipes->slots[checksum(key, sizeof(key), 0) % RECIPE_SLOTS];
    struct mendcode_recipe *steps;

    if (count_bits(lost) > stripe->geometry.code.parity)
        return NULL;
    GUARD(&recipes->lock);
    if (!*slot || (*slot)->code != stripe->code || (*slot)->lost != lost ||
        (*slot)->index != blocks->index || (*slot)->in_step != in_step) {
        if ((in_step ? mc_recipe_in_step(stripe->code, blocks->index, &steps)
                     : mendcode_recipe_new(stripe->code, lost, blocks->index, &steps)) < 0)
            return NULL;
        recipe_drop(*slot);
        *slot = NEW(struct recipe);
        **slot = (struct recipe){steps, stripe->code, lost, blocks->index, in_step, 1};
    }
    (*slot)->references++;
    return *slot;
}

/*
 * Two lost chunks, or one of a Clay code, need rows from all over the others, which is too much
 * seeking for a hard disk.
 */
static bool is_light(const struct recipe *recipe, const struct stripe *stripe)
{
    size_t data = stripe->geometry.code.data;

    return recipe->in_step || mendcode_recipe_max_sources(recipe->steps) <=
                                  (stripe->geometry.rounds > 0 && stripe->geometry.rows > 1
                                       ? 0
                                       : LIGHT_RECIPE_FACTOR * data);
}

/* The work on one run of columns of one row. */
struct batch {
    struct stripe *stripe;
    const struct mendcode_recipe *steps;
    unsigned flags;
    unsigned row;
    size_t column;
    size_t length;
    size_t count;
    struct mendcode_source *sources;
    const uint8_t **data;
    struct buffer **buffers;
};

static struct batch batch_new(struct stripe *stripe, const struct recipe *recipe, unsigned flags)
{
    size_t most = mendcode_recipe_max_sources(recipe->steps);

    return (struct batch){
        .stripe = stripe,
        .steps = recipe->steps,
        .flags = flags,
        .sources = must_alloc(most * sizeof(struct mendcode_source)),
        .data = must_alloc(most * sizeof(void *)),
        .buffers = must_alloc(most * sizeof(void *)),
    };
}

static void batch_free(struct batch *batch)
{
    free(batch->sources);
    free(batch->data);
    free(batch->buffers);
}

static size_t source_offset(const struct batch *batch, size_t index)
{
    return batch->sources[index].row * batch->stripe->geometry.row_size + batch->column;
}

/* Takes as many columns at `offset` as keep each source within one segment, and memory small. */
static void batch_select(struct batch *batch, size_t offset, size_t end)
{
    size_t row_size = batch->stripe->geometry.row_size;

    batch->row = (unsigned)(offset / row_size);
    batch->column = offset % row_size;
    batch->length = MIN(row_size - batch->column, end - offset);
    batch->count = mendcode_recipe_sources(batch->steps, batch->row, batch->sources);
    batch->length = MIN(batch->length, round_up(16 * MIB / MAX(batch->count, 1), BLOCK_BYTES));
    for (size_t i = 0; i < batch->count && (batch->flags & DEGRADED_STREAM); i++)
        batch->length = MIN(batch->length, SEGMENT_BYTES - source_offset(batch, i) % SEGMENT_BYTES);
}

static void batch_prefetch(const struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++)
        readahead_start(batch->stripe, batch->sources[i].chunk, source_offset(batch, i));
}

static bool fetch_from_cache(struct batch *batch)
{
    batch_prefetch(batch);
    for (size_t i = 0; i < batch->count; i++) {
        struct slice slice;

        if (readahead_get(batch->stripe, batch->sources[i].chunk, source_offset(batch, i), 0, true,
                          &slice) < 0)
            return false;
        batch->buffers[i] = slice.buffer;
        batch->data[i] = slice.data;
    }
    return true;
}

/* Returns the chunks that failed. */
static uint64_t fetch_from_disks(struct batch *batch)
{
    struct chunk_op *reads[MENDCODE_MAX_CHUNKS] = {0};
    struct buffer *buffer = buffer_new(batch->count * batch->length);
    uint64_t failed = 0;

    for (size_t i = 0; i < batch->count; i++) {
        unsigned chunk = batch->sources[i].chunk;

        if (!reads[chunk])
            reads[chunk] = stripe_read_new(batch->stripe, chunk);
        chunk_read_add(reads[chunk], buffer, i * batch->length, source_offset(batch, i),
                       batch->length);
        batch->data[i] = buffer->data + i * batch->length;
    }
    batch->buffers[0] = buffer;
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++) {
        if (reads[i])
            file_read(&reads[i]->file, batch->stripe->disks[i]);
    }
    for (unsigned i = 0; i < MENDCODE_MAX_CHUNKS; i++) {
        if (reads[i] && stripe_read_wait(batch->stripe, reads[i], batch->flags & DEGRADED_WARY) < 0)
            failed |= BIT(i);
        op_drop((struct disk_op *)reads[i]);
    }
    return failed;
}

static void release_sources(struct batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        buffer_drop(batch->buffers[i]);
        batch->buffers[i] = NULL;
    }
}

/* Follows one recipe from `*done` on, to the end or until it has more chunks to add to `lost`. */
static int follow(const struct blocks *blocks, const struct recipe *recipe, unsigned flags,
                  uint8_t *out, size_t *done, uint64_t *lost)
{
    struct batch batch = batch_new(blocks->stripe, recipe, flags);
    uint64_t failed = 0;
    int rc = 0;

    while (*done < blocks->length && failed == 0 && rc == 0) {
        batch_select(&batch, blocks->offset + *done, blocks->offset + blocks->length);
        if (!(batch.flags & DEGRADED_STREAM) || !fetch_from_cache(&batch)) {
            release_sources(&batch);
            failed = fetch_from_disks(&batch);
        }
        if (failed == 0) {
            rc = mendcode_recipe_apply(batch.steps, batch.row, batch.data, out + *done,
                                       batch.length);
            *done += batch.length;
        }
        release_sources(&batch);
    }
    *lost |= failed;
    batch_free(&batch);
    return rc;
}

static bool copy_from_cache(const struct blocks *blocks, uint8_t *out)
{
    struct slice slice;

    if (readahead_get(blocks->stripe, blocks->index, blocks->offset, blocks->length, false,
                      &slice) < 0)
        return false;
    memcpy(out, slice.data, blocks->length);
    buffer_drop(slice.buffer);
    return true;
}

static bool regain(struct chunk_set *set, uint64_t wanted, uint64_t shunned)
{
    plan_repair(set, wanted, shunned);
    return (wanted & ~set->held) == 0 || chunk_set_decode(set, wanted) == 0;
}

/* Gets the absent data chunks back whole, and leaves in the cache what the reader will yet want. */
static bool decode_into_cache(const struct blocks *blocks, uint64_t absent, uint8_t *out)
{
    struct stripe *stripe = blocks->stripe;
    const struct geometry *geometry = &stripe->geometry;
    struct segments *segments = stripe->shelf->segments;
    struct chunk_set set = {.stripe = stripe};
    uint64_t position = geometry_position(geometry, blocks->index, blocks->offset);

    uint64_t lost = absent & chunk_set_data(&set);
    uint64_t bytes = count_bits(lost) * geometry_chunk_size(geometry);
    if (!segments_can_insert(segments, bytes))
        return copy_from_cache(blocks, out);
    /* The cleaner may come here with a claim, so ours must not be waited for under the lock. */
    chunk_set_claim(&set, geometry_memory(geometry));
    GUARD(&stripe->decode_lock);
    bool cached = copy_from_cache(blocks, out);
    /* Those who were ahead of us for the budget may have taken the room. */
    bool decoded = !cached && segments_can_insert(segments, bytes) && regain(&set, lost, absent);
    if (decoded) {
        chunk_set_drop_others(&set, lost);
        for (unsigned i = 0; i < geometry->code.data; i++) {
            if (lost & BIT(i))
                segments_insert(segments, stripe->segments, i,
                                geometry_share(geometry, excess(position, OUT_OF_ORDER_BYTES), i),
                                set.rows[i]->data);
        }
        /* Taken from the cache, these bytes count as used, so that their segment can go. */
        if (!copy_from_cache(blocks, out))
            memcpy(out, set.rows[blocks->index]->data + blocks->offset, blocks->length);
    }
    chunk_set_free(&set);
    return cached || decoded;
}

int degraded_read(const struct blocks *blocks, unsigned flags, uint8_t *out)
{
    struct stripe *stripe = blocks->stripe;
    uint64_t lost = BIT(blocks->index) |
                    (flags & DEGRADED_WARY ? stripe_avoided(stripe) : stripe_unreadable(stripe));
    int rc = 0;

    for (size_t done = 0; done < blocks->length && rc == 0;) {
        struct recipe *recipe = recipe_get(blocks, lost, flags & DEGRADED_STREAM);

        if (!recipe)
            return -EIO;
        if ((flags & DEGRADED_STREAM) && !is_light(recipe, stripe)) {
            flags &= ~(unsigned)DEGRADED_STREAM;
            done = decode_into_cache(blocks, lost, out) ? blocks->length : done;
        }
        rc = follow(blocks, recipe, flags, out, &done, &lost);
        recipe_drop(recipe);
    }
    return rc;
}

void degraded_prefetch(const struct blocks *blocks)
{
    struct recipe *recipe =
        recipe_get(blocks, stripe_avoided(blocks->stripe) | BIT(blocks->index), true);
    size_t end = blocks->offset + blocks->length;

    if (recipe && is_light(recipe, blocks->stripe)) {
        struct batch batch = batch_new(blocks->stripe, recipe, DEGRADED_STREAM);

        for (size_t offset = blocks->offset; offset < end; offset += batch.length) {
            batch_select(&batch, offset, end);
            batch_prefetch(&batch);
        }
        batch_free(&batch);
    }
    recipe_drop(recipe);
}

static bool read_directly(const struct blocks *blocks, uint8_t *out)
{
    struct chunk_op *read = stripe_read_new(blocks->stripe, blocks->index);
    struct buffer *buffer = buffer_new(blocks->length);

    chunk_read_add(read, buffer, 0, blocks->offset, blocks->length);
    file_read(&read->file, blocks->stripe->disks[blocks->index]);
    bool good = stripe_read_wait(blocks->stripe, read, false) == 0;
    if (good)
        memcpy(out, buffer->data, blocks->length);
    op_drop(&read->file.op);
    buffer_drop(buffer);
    return good;
}

int degraded_insist(const struct blocks *blocks, uint8_t *out,
                    int (*lost)(void *context, const struct blocks *blocks), void *context)
{
    uint64_t unreadable = stripe_unreadable(blocks->stripe);
    bool readable = !(unreadable & BIT(blocks->index));

    if ((readable && read_directly(blocks, out)) || degraded_read(blocks, 0, out) == 0)
        return 0;
    if (blocks->length == BLOCK_BYTES ||
        (!readable && count_bits(unreadable) > blocks->stripe->geometry.code.parity))
        return lost(context, blocks);

    /* More than r chunks may be damaged, and yet no more than r in any one place. */
    struct blocks first = *blocks;
    struct blocks second = *blocks;
    first.length = round_up(blocks->length / 2, BLOCK_BYTES);
    second.offset += first.length;
    second.length -= first.length;
    int rc = degraded_insist(&first, out, lost, context);
    return rc < 0 ? rc : degraded_insist(&second, out + first.length, lost, context);
}
