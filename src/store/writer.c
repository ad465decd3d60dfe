#include "store/writer.h"

#include "store/space.h"
#include "stripe/redundancy.h"

/* Two stripes under way keep the disks busy while one is synced or encoded. */
#define WRITER_THREADS 2

struct pending {
    TAILQ_ENTRY(pending) link;
    uint64_t id;
    struct buffer *data;
    size_t length;
    size_t in_tail; /* how much of it the database has */
    bool taken;
    int error; /* from the last try; the next commit tries again */
};

struct writer {
    struct pending *open;
    TAILQ_HEAD(, pending) sealed;
    unsigned sealed_count;
    uint64_t sealed_bytes;
    uint64_t next_id;
    bool draining;
    bool stopping;
    pthread_cond_t work;
    pthread_cond_t progress;
    pthread_t threads[WRITER_THREADS];
    unsigned thread_count;
    _Atomic uint64_t written;
};

static size_t capacity(const struct store *store)
{
    return geometry_data_size(&store->full);
}

static struct pending *pending_new(const struct store *store, uint64_t id)
{
    struct pending *pending = NEW(struct pending);

    pending->id = id;
    pending->data = buffer_new(capacity(store));
    return pending;
}

static void pending_free(struct pending *pending)
{
    if (pending)
        buffer_drop(pending->data);
    free(pending);
}

/* Writing one stripe */

struct attempt {
    struct store *store;
    struct pending *pending;
    struct geometry geometry;
    const struct mendcode *code;
    struct stripe_row row;
    struct disk *disks[MENDCODE_MAX_CHUNKS];
    unsigned arrivals[MENDCODE_MAX_CHUNKS];
    struct buffer *parity;
};

/* Where the room of a disk is reckoned to end. Each goes further than the one before. */
enum desperation {
    KEEP_ROOM_FOR_COMMITS,
    TRY_EVERY_DISK, /* our reckoning errs on the low side, and only the disks can really tell */
};

static uint64_t room_beyond_reserve(struct disk *disk, enum desperation how, uint64_t needed)
{
    struct room_facts room = room_read(&disk->room);
    uint64_t kept = mirror_reserve(mirror_reserve_basis(&room)) / 4;
    /* The ballast was taken for these very bytes. */
    uint64_t bytes = excess(MAX(disk_free_bytes(disk), room.ballast_bytes), kept);

    return how == TRY_EVERY_DISK ? MAX(bytes, needed) : bytes;
}

/*
 * Locked. These bytes were promised room, so they come before the reserve for metadata. With too
 * few disks it is parity that goes without, so that reads need no decoding.
 */
static int place(struct attempt *attempt)
{
    struct store *store = attempt->store;
    size_t needed = geometry_chunk_size(&attempt->geometry);
    unsigned data = attempt->geometry.code.data;
    struct place places[MAX_DISKS];
    unsigned chosen[MENDCODE_MAX_CHUNKS];
    struct roster_view view;

    roster_view(store->roster, &view);
    space_places(store, &view, places);
    unsigned width = MIN(geometry_chunks(&attempt->geometry), view_count_in_service(&view));
    unsigned count = placement_choose(store->placer, places, view.count, width, needed, chosen);
    for (enum desperation how = KEEP_ROOM_FOR_COMMITS;
         how <= TRY_EVERY_DISK && count < (how == TRY_EVERY_DISK ? data : width); how++) {
        for (unsigned i = 0; i < view.count; i++) {
            if (is_in_service(&view.members[i]))
                places[i].free = room_beyond_reserve(view.members[i].disk, how, needed);
        }
        count = placement_choose(store->placer, places, view.count, width, needed, chosen);
    }
    for (unsigned i = 0; i < count; i++)
        attempt->disks[i] = view.members[chosen[i]].disk;
    return count >= data ? 0 : -ENOSPC;
}

/* Not locked. Returns the first error, if fewer than k chunks were written. */
static int write_chunks(struct attempt *attempt)
{
    const struct geometry *geometry = &attempt->geometry;
    unsigned data = geometry->code.data;
    size_t size = geometry_chunk_size(geometry);
    struct chunk_id id = {attempt->store->roster->pool_seed, attempt->pending->id, 0};
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    unsigned written = 0;
    int encoded = 0;
    int error = -EIO;

    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        chunks[i] = i < data ? attempt->pending->data->data + i * size
                             : attempt->parity->data + (i - data) * size;
    /* The data is on its way while the parity is worked out. */
    for (; id.index < geometry_chunks(geometry) && encoded == 0; id.index++) {
        struct buffer *rows = id.index < data ? attempt->pending->data : attempt->parity;

        if (id.index == data)
            encoded = mendcode_encode(attempt->code, chunks, geometry->row_size);
        if (attempt->disks[id.index] && encoded == 0)
            writes[id.index] = chunk_write_start(attempt->disks[id.index], &id, geometry, rows,
                                                 (size_t)(chunks[id.index] - rows->data), NULL);
    }
    for (id.index = 0; id.index < geometry_chunks(geometry); id.index++) {
        struct chunk_op *write = writes[id.index];
        struct chunk_row *chunk = &attempt->row.chunks[id.index];
        int rc = write ? op_wait(&write->file.op) : -ENODEV;

        if (rc == 0) {
            *chunk = (struct chunk_row){write->file.op.disk->id, CHUNK_SOUND, write->checksum};
            attempt->arrivals[id.index] = write->file.op.arrival;
            written++;
        } else {
            struct buffer *header = buffer_new(chunk_header_size(geometry));

            *chunk = (struct chunk_row){
                0, CHUNK_ABSENT, chunk_make_header(&id, geometry, chunks[id.index], header->data)};
            buffer_drop(header);
            error = rc == -ENOSPC ? rc : error;
        }
        op_drop((struct disk_op *)write);
    }
    return encoded < 0 ? encoded : written >= data ? 0 : error;
}

/* Not locked. The next try may put the chunks elsewhere, and may need this room. */
static void remove_chunks(const struct attempt *attempt)
{
    struct chunk_id id = {attempt->store->roster->pool_seed, attempt->pending->id, 0};

    for (; id.index < geometry_chunks(&attempt->geometry); id.index++) {
        struct disk *disk = attempt->disks[id.index];

        if (disk && attempt->row.chunks[id.index].state == CHUNK_SOUND)
            (void)op_finish(file_remove_start(disk, chunk_file_name(&id).text));
    }
}

/* Locked. */
static int record(struct attempt *attempt)
{
    struct store *store = attempt->store;
    const struct geometry *geometry = &attempt->geometry;
    struct stripe_row *row = &attempt->row;

    row->size = geometry_data_size(geometry);
    row->kind = geometry->code.kind;
    row->digits = geometry->code.digits;
    row->row_size = geometry->row_size;
    row->is_short = row->size < capacity(store) / 2 || row->digits < store->full.code.digits;
    stripe_row_put(store->meta, row, geometry_chunks(geometry));
    int rc = meta_end(store->meta, 0);
    if (rc < 0)
        return rc;
    redundancy_note(store, row);
    for (unsigned i = 0; i < geometry_chunks(geometry); i++) {
        if (row->chunks[i].state != CHUNK_SOUND)
            store->chunks_marked += attempt->disks[i] != NULL;
        else if (attempt->disks[i]->arrivals != attempt->arrivals[i])
            attempt->disks[i]->inventoried = 0; /* it came back, perhaps as an older copy */
    }
    store->writer->written++;
    return 0;
}

/* Locked, but gives up the lock during I/O. */
static int write_stripe(struct store *store, struct pending *pending)
{
    struct attempt attempt = {.store = store, .pending = pending};
    int rc = stripe_row_get(store->meta, pending->id, &attempt.row);

    /* Files that were deleted in time never reach the disks. */
    if (rc == -ENOENT || (rc == 0 && attempt.row.live == 0)) {
        stripe_row_delete(store->meta, pending->id);
        return meta_end(store->meta, 0);
    }
    bool tight = !space_has_room(store, CLAIM_DATA, capacity(store));
    attempt.geometry = geometry_fit(&store->roster->shape, pending->length, tight);
    if (rc == 0)
        rc = store_code(store, &attempt.geometry, &attempt.code);
    if (rc == 0)
        rc = place(&attempt);
    rc = meta_end_and_unlock(store->meta, rc);

    if (store_check_writable(store) < 0)
        rc = -EIO;
    if (rc == 0) {
        size_t size = geometry_chunk_size(&attempt.geometry);

        memset(pending->data->data + pending->length, 0,
               geometry_data_size(&attempt.geometry) - pending->length);
        attempt.parity = buffer_new(attempt.geometry.code.parity * size);
        rc = write_chunks(&attempt);
        buffer_drop(attempt.parity);
        if (rc == -ENOSPC)
            remove_chunks(&attempt);
    }
    meta_lock(store->meta);
    space_expire(store);
    return rc < 0 ? rc : record(&attempt);
}

/* Locked. Returns whether there was anything to do. */
static bool write_next(struct store *store)
{
    struct writer *writer = store->writer;
    struct pending *pending;

    TAILQ_FOREACH (pending, &writer->sealed, link) {
        if (!pending->taken && pending->error == 0)
            break;
    }
    if (!pending)
        return false;
    pending->taken = true;
    pending->error = write_stripe(store, pending);
    pending->taken = false;
    if (pending->error == 0) {
        TAILQ_REMOVE(&writer->sealed, pending, link);
        writer->sealed_count--;
        writer->sealed_bytes -= pending->length;
        pending_free(pending);
    }
    pthread_cond_broadcast(&writer->progress);
    return true;
}

static void *run_writer(void *argument)
{
    struct store *store = argument;

    meta_lock(store->meta);
    while (!store->writer->stopping) {
        if (!write_next(store))
            meta_wait(store->meta, &store->writer->work, 60000);
    }
    meta_end_and_unlock(store->meta, 0);
    return NULL;
}

/* Opening and closing */

int writer_open(struct store *store)
{
    struct writer *writer = store->writer = NEW(struct writer);
    ssize_t length = 0;

    TAILQ_INIT(&writer->sealed);
    meta_lock(store->meta);
    uint64_t id = tail_stripe(store->meta);
    if (id != 0) {
        writer->open = pending_new(store, id);
        length = tail_read(store->meta, writer->open->data->data, capacity(store) - 1);
        writer->open->length = writer->open->in_tail = (size_t)MAX(length, 0);
    }
    return meta_end_and_unlock(store->meta, (int)MIN(length, 0));
}

int writer_start(struct store *store)
{
    struct writer *writer = store->writer;

    meta_lock(store->meta);
    writer->next_id = MAX(writer->next_id, first_of_generation(store->roster->generation));
    /* A crash may have left chunk files under the old id. */
    if (writer->open)
        tail_renumber(store->meta, writer->open->id, writer->next_id);
    int rc = meta_end(store->meta, 0);
    if (rc == 0 && writer->open)
        writer->open->id = writer->next_id++;
    meta_end_and_unlock(store->meta, 0);
    while (rc == 0 && writer->thread_count < WRITER_THREADS && !store->roster->options.stepped) {
        rc = thread_start(&writer->threads[writer->thread_count], "mendfs-writer", run_writer,
                          store);
        writer->thread_count += rc == 0;
    }
    store->started = rc == 0;
    return rc;
}

void writer_close(struct store *store)
{
    struct writer *writer = store->writer;

    meta_lock(store->meta);
    writer->stopping = true;
    pthread_cond_broadcast(&writer->work);
    meta_end_and_unlock(store->meta, 0);
    for (unsigned i = 0; i < writer->thread_count; i++)
        pthread_join(writer->threads[i], NULL);
    for (struct pending *next = TAILQ_FIRST(&writer->sealed); next;) {
        struct pending *pending = next;

        next = TAILQ_NEXT(pending, link);
        pending_free(pending);
    }
    pending_free(writer->open);
    free(writer);
}

/* Appending */

static void seal(struct writer *writer)
{
    TAILQ_INSERT_TAIL(&writer->sealed, writer->open, link);
    writer->sealed_count++;
    writer->sealed_bytes += writer->open->length;
    writer->open = NULL;
    pthread_cond_signal(&writer->work);
}

struct appended writer_append(struct store *store, const void *data, size_t length, bool align,
                              uint64_t file_offset)
{
    struct writer *writer = store->writer;

    assert(writer->next_id != 0);
    if (!writer->open)
        writer->open = pending_new(store, writer->next_id++);
    struct pending *open = writer->open;
    size_t padding = align ? (file_offset - open->length) % BLOCK_BYTES : 0;
    if (padding < capacity(store) - open->length) {
        memset(open->data->data + open->length, 0, padding);
        open->length += padding;
    }

    struct appended appended = {open->id, open->length,
                                MIN(length, capacity(store) - open->length)};
    memcpy(open->data->data + open->length, data, appended.length);
    open->length += appended.length;
    if (open->length == capacity(store))
        seal(writer);
    return appended;
}

/* Waits a little for the sealed stripes. Fails if none of them can be written. */
static int await_progress(struct store *store)
{
    struct writer *writer = store->writer;
    const struct pending *pending;
    int rc = 0;

    TAILQ_FOREACH (pending, &writer->sealed, link) {
        rc = pending->error;
        if (rc == 0)
            break;
    }
    if (rc == 0 && (writer->thread_count > 0 || !write_next(store)))
        meta_wait(store->meta, &writer->progress, 1000);
    return rc;
}

static void retry_failed(struct writer *writer)
{
    struct pending *pending;

    TAILQ_FOREACH (pending, &writer->sealed, link)
        pending->error = 0;
    if (writer->sealed_count > 0)
        pthread_cond_broadcast(&writer->work);
}

int writer_wait(struct store *store, uint64_t length)
{
    struct writer *writer = store->writer;

    for (bool retried = false;;) {
        bool would_seal = (writer->open ? writer->open->length : 0) + length >= capacity(store);

        if (!writer->draining && writer->sealed_count + would_seal <= WRITER_THREADS)
            return 0;
        int rc = await_progress(store);
        if (rc < 0 && retried)
            return rc;
        if (rc < 0)
            retry_failed(writer);
        retried |= rc < 0;
    }
}

static int keep_tail(struct store *store)
{
    struct pending *open = store->writer->open;
    struct stripe_row row;
    int rc = stripe_row_get(store->meta, open->id, &row);
    bool dead = rc == -ENOENT || (rc == 0 && row.live == 0);

    if (dead)
        stripe_row_delete(store->meta, open->id);
    else if (open->length > open->in_tail)
        tail_append(store->meta, open->id, open->in_tail, open->data->data + open->in_tail,
                    open->length - open->in_tail);
    rc = meta_end(store->meta, 0);
    if (rc == 0)
        open->in_tail = open->length;
    if (rc == 0 && dead) {
        pending_free(open);
        store->writer->open = NULL;
    }
    return rc;
}

int writer_drain(struct store *store)
{
    struct writer *writer = store->writer;
    int rc = 0;

    writer->draining = true;
    retry_failed(writer);
    if (writer->open && writer->open->length > store->roster->options.tail_size)
        seal(writer);
    while (rc == 0 && writer->sealed_count > 0)
        rc = await_progress(store);
    if (rc == 0 && writer->open)
        rc = keep_tail(store);
    writer->draining = false;
    pthread_cond_broadcast(&writer->progress);
    return rc;
}

/* Questions */

int writer_peek(struct store *store, uint64_t stripe, uint64_t position, size_t length,
                struct slice *slice)
{
    const struct pending *pending = store->writer->open;

    if (!pending || pending->id != stripe) {
        TAILQ_FOREACH (pending, &store->writer->sealed, link) {
            if (pending->id == stripe)
                break;
        }
    }
    if (!pending)
        return -ENOENT;
    if (length > excess(pending->length, position))
        return -EIO;
    *slice = (struct slice){buffer_hold(pending->data), pending->data->data + position};
    return 0;
}

uint64_t writer_backlog(const struct store *store)
{
    return store->writer->sealed_bytes + (store->writer->open ? store->writer->open->length : 0);
}

uint64_t writer_first_unwritten(const struct store *store)
{
    const struct writer *writer = store->writer;

    meta_lock(store->meta);
    const struct pending *first =
        writer->sealed_count > 0 ? TAILQ_FIRST(&writer->sealed) : writer->open;
    uint64_t id = first ? first->id : writer->next_id ? writer->next_id : UINT64_MAX;
    meta_end_and_unlock(store->meta, 0);
    return id;
}

uint64_t writer_stripes_written(const struct store *store)
{
    return store->writer->written;
}
