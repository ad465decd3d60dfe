#include "store/writer.h"

#include "members/quorum.h"
#include "store/landing.h"
#include "store/space.h"

/* Two stripes under way keep the disks busy while one is synced or encoded. */
#define WRITER_THREADS 2

/* A stripe that is open or sealed. */
struct pending {
    TAILQ_ENTRY(pending) link;
    uint64_t id;
    struct buffer *data;
    size_t length;
    size_t in_tail; /* how much of it the database has */
    bool taken;
    int error; /* from the last try; the next commit tries again */
};

/* Under the metadata lock, but for `written`. */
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
    return geometry_data_size(&store->shelf->full);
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

static void report_unwritten(struct store *store)
{
    const struct writer *writer = store->writer;

    space_set_unwritten(store, writer->sealed_bytes + (writer->open ? writer->open->length : 0));
}

/* Landing */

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
    int rc = land_stripe(store, pending->id, pending->data, pending->length);
    writer->written += rc > 0;
    pending->error = MIN(rc, 0);
    pending->taken = false;
    if (pending->error == 0) {
        TAILQ_REMOVE(&writer->sealed, pending, link);
        writer->sealed_count--;
        writer->sealed_bytes -= pending->length;
        pending_free(pending);
        report_unwritten(store);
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
        report_unwritten(store);
    }
    return meta_end_and_unlock(store->meta, (int)MIN(length, 0));
}

int writer_start(struct store *store)
{
    struct writer *writer = store->writer;

    meta_lock(store->meta);
    writer->next_id = MAX(writer->next_id, first_of_generation(quorum_generation(store->roster)));
    /* A crash may have left chunk files under the old id. */
    if (writer->open)
        tail_renumber(store->meta, writer->open->id, writer->next_id);
    int rc = meta_end(store->meta, 0);
    if (rc == 0 && writer->open)
        writer->open->id = writer->next_id++;
    meta_end_and_unlock(store->meta, 0);
    while (rc == 0 && writer->thread_count < WRITER_THREADS && !store->options->stepped) {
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

    meta_assert_locked(store->meta);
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
    report_unwritten(store);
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

    meta_assert_locked(store->meta);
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
        report_unwritten(store);
    }
    return rc;
}

int writer_drain(struct store *store)
{
    struct writer *writer = store->writer;
    int rc = 0;

    meta_assert_locked(store->meta);
    writer->draining = true;
    retry_failed(writer);
    if (writer->open && writer->open->length > store->options->tail_size)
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
    meta_assert_locked(store->meta);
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
