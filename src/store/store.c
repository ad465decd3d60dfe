#include "store/store.h"

#include "store/reaper.h"
#include "store/space.h"
#include "store/writer.h"
#include "stripe/degraded.h"
#include "stripe/redundancy.h"
#include "stripe/segment.h"

#include <sys/resource.h>

#define HEADER_CACHE_BYTES (24 * MIB)
#define MAX_OPEN_CHUNKS 4096

static size_t stripe_limit(const struct geometry *full)
{
    struct rlimit files = {.rlim_cur = 1024};

    (void)getrlimit(RLIMIT_NOFILE, &files);
    size_t by_files = MIN(files.rlim_cur / 2, MAX_OPEN_CHUNKS) / geometry_chunks(full);
    size_t by_memory = HEADER_CACHE_BYTES / chunk_header_size(full) / full->code.data;
    return MAX(MIN(by_files, by_memory), 4);
}

int store_open(struct mirrors *mirrors, struct meta *meta, struct store **opened,
               struct reason *why)
{
    struct geometry full;

    *opened = NULL;
    int rc = geometry_full(&mirrors->roster->shape, &full);
    if (rc == -EOVERFLOW)
        return fail(why, rc, "the pool's stripes are too large for a 32-bit machine");
    if (rc < 0)
        return fail(why, rc, "the label describes a code that is not supported");
    if (geometry_memory(&full) > ROOMY_STRIPE_MEMORY)
        log_line(LOG_WARNING, "with stripes this large, a 32-bit machine may run out of memory");
    struct store *store = NEW(struct store);
    *opened = store;
    store->roster = mirrors->roster;
    store->mirrors = mirrors;
    store->meta = meta;
    store->full = full;
    store->stripe_limit = stripe_limit(&full);
    TAILQ_INIT(&store->stripe_order);
    TAILQ_INIT(&store->segment_order);
    store->placer = placer_new(mirrors->sequence);
    store->recipes = recipes_new();
    store->census = redundancy_new();
    store->space = space_new();
    store->reaper = reaper_new();
    rc = writer_open(store);
    return rc < 0 ? fail(why, rc, "cannot read the newest file data from the metadata") : 0;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    writer_close(store);
    while (!TAILQ_EMPTY(&store->stripe_order))
        stripe_invalidate(store, TAILQ_FIRST(&store->stripe_order)->row.id);
    map_clear(&store->stripes);
    recipes_free(store->recipes);
    MAP_EACH (slot, &store->codes)
        mendcode_free(slot->pointer);
    map_clear(&store->codes);
    reaper_free(store->reaper);
    free(store->space);
    free(store->census);
    free(store->placer);
    free(store);
}

int store_check_writable(struct store *store)
{
    if (store->roster->options.read_only)
        return -EROFS;
    int rc = redundancy_standstill(store);
    return rc == 0 && !store->started ? -EROFS : rc;
}

int store_code(struct store *store, const struct geometry *geometry, const struct mendcode **code)
{
    uint64_t key = (uint64_t)(geometry->code.kind + 1) << 32 | geometry->code.digits;
    struct mendcode *found = map_pointer(&store->codes, key);
    int rc = found ? 0 : mendcode_new(&geometry->code, &found);

    if (rc == 0)
        map_insert(&store->codes, key)->pointer = found;
    *code = found;
    return rc;
}

/* The cache of stripes */

static int load_stripe(struct store *store, uint64_t id, struct stripe *stripe)
{
    const struct stripe_row *row = &stripe->row;
    int rc = stripe_row_get(store->meta, id, &stripe->row);

    if (rc < 0 || row->size == 0)
        return rc < 0 ? rc : -ENOENT;
    if (geometry_make(&store->roster->shape, row->kind, row->digits, row->row_size,
                      &stripe->geometry) < 0 ||
        geometry_data_size(&stripe->geometry) != row->size ||
        row->size > geometry_data_size(&store->full))
        return -EIO;
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        stripe->disks[i] = roster_disk(store->roster, row->chunks[i].disk);
    stripe->store = store;
    stripe->references = 1;
    return store_code(store, &stripe->geometry, &stripe->code);
}

static struct stripe *find_cached(struct store *store, uint64_t id)
{
    GUARD(&store->cache_lock);
    struct stripe *stripe = map_pointer(&store->stripes, id);
    if (!stripe)
        return NULL;
    TAILQ_REMOVE(&store->stripe_order, stripe, link);
    TAILQ_INSERT_TAIL(&store->stripe_order, stripe, link);
    return stripe_hold(stripe);
}

int stripe_get(struct store *store, uint64_t id, struct stripe **found)
{
    *found = find_cached(store, id);
    if (*found || id == 0)
        return *found ? 0 : -ENOENT;
    struct stripe *stripe = NEW(struct stripe);
    int rc = load_stripe(store, id, stripe);
    if (rc < 0) {
        free(stripe);
        return rc;
    }
    if (store->stripes.count >= store->stripe_limit)
        stripe_invalidate(store, TAILQ_FIRST(&store->stripe_order)->row.id);
    GUARD(&store->cache_lock);
    map_insert(&store->stripes, id)->pointer = stripe;
    TAILQ_INSERT_TAIL(&store->stripe_order, stripe, link);
    stripe->cached = true;
    *found = stripe_hold(stripe);
    return 0;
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
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        handle_drop(stripe->open[i].file);
        buffer_drop(stripe->open[i].header);
    }
    free(stripe);
}

void stripe_invalidate(struct store *store, uint64_t id)
{
    pthread_mutex_lock(&store->cache_lock);
    struct stripe *stripe = map_pointer(&store->stripes, id);
    if (stripe) {
        map_remove(&store->stripes, id);
        TAILQ_REMOVE(&store->stripe_order, stripe, link);
        segments_forget(stripe);
        stripe->cached = false;
    }
    pthread_mutex_unlock(&store->cache_lock);
    stripe_drop(stripe);
}

/* Chunks */

struct chunk_id stripe_chunk_id(const struct stripe *stripe, unsigned index)
{
    return (struct chunk_id){stripe->store->roster->pool_seed, stripe->row.id, index};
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

    GUARD(&stripe->store->cache_lock);
    struct open_chunk *open = &stripe->open[index];
    if (open->arrival != stripe->disks[index]->arrivals) {
        handle_drop(open->file);
        buffer_drop(open->header);
        *open = (struct open_chunk){.arrival = stripe->disks[index]->arrivals};
    }
    struct chunk_op *op = chunk_read_new(&id, &stripe->geometry, stripe->row.chunks[index].checksum,
                                         open->file, open->header);
    op->known_hopeless = open->hopeless;
    return op;
}

int store_update_chunk(struct store *store, uint64_t stripe, unsigned index, uint32_t was_on,
                       const struct chunk_row *chunk)
{
    struct stripe_row row;
    int rc = stripe_row_get(store->meta, stripe, &row);

    if (rc == 0 && (row.size == 0 || row.chunks[index].disk != was_on))
        rc = -ENOENT;
    if (rc == 0)
        chunk_row_update(store->meta, stripe, index, chunk);
    rc = meta_end(store->meta, rc);
    if (rc < 0)
        return rc;
    row.chunks[index] = *chunk;
    stripe_invalidate(store, stripe);
    redundancy_note(store, &row);
    redundancy_expire(store);
    if (chunk->state != CHUNK_SOUND)
        store->chunks_marked++;
    return 0;
}

static void mark_chunk(struct stripe *stripe, unsigned index, int error)
{
    struct store *store = stripe->store;
    struct chunk_row chunk = stripe->row.chunks[index];
    struct stripe_row now;

    chunk.state = error == -ENOENT ? CHUNK_ABSENT : CHUNK_DAMAGED;
    meta_lock(store->meta);
    if (stripe_row_get(store->meta, stripe->row.id, &now) == 0 &&
        now.chunks[index].state < chunk.state &&
        store_update_chunk(store, stripe->row.id, index, chunk.disk, &chunk) == 0 &&
        !stripe->disks[index]->rebuilding) {
        struct chunk_id id = stripe_chunk_id(stripe, index);
        const char *path = stripe->disks[index]->path;

        announce(&store->roster->options, EVENT_DAMAGE, path, "%s/%s: %s", path,
                 chunk_file_name(&id).text,
                 error == -EBADMSG   ? "wrong checksum"
                 : error == -ENODATA ? "cut short"
                                     : strerrordesc_np(-error));
    }
    meta_end_and_unlock(store->meta, 0);
}

/* Keeps what a read has learned of the header, since restoring one takes the whole chunk. */
static void keep_open(struct stripe *stripe, const struct chunk_op *op)
{
    struct open_chunk *open = &stripe->open[op->id.index];

    GUARD(&stripe->store->cache_lock);
    if (open->file || open->arrival != op->file.op.arrival)
        return;
    open->hopeless = !op->has_header;
    if (op->has_header) {
        open->file = handle_hold(op->file.file);
        open->header = buffer_hold(op->file.context);
    }
}

int stripe_read_wait(struct stripe *stripe, struct chunk_op *op, bool wary)
{
    int rc = wary ? op_wait_briefly(&op->file.op) : op_wait(&op->file.op);

    if (rc == -EAGAIN && !(stripe_avoided(stripe) & BIT(op->id.index)))
        rc = op_wait(&op->file.op);
    bool not_its_fault = rc == -EAGAIN || rc == -EMFILE || rc == -ENFILE || rc == -ENOMEM ||
                         rc == -ENODEV || !disk_is_online(op->file.op.disk);

    if (rc < 0 && not_its_fault)
        return rc;
    if (op->has_header || op->header_damaged)
        keep_open(stripe, op);
    if (rc < 0 || op->header_damaged)
        mark_chunk(stripe, op->id.index, rc < 0 ? rc : -EBADMSG);
    return rc;
}
