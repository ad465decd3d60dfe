#include "store/writer.h"

#include "members/quorum.h"
#include "store/landing.h"
#include "store/ledger.h"
#include "store/space.h"
#include "stripe/budget.h"
#include "stripe/shelf.h"

#include <sys/random.h>

/* Two stripes under way keep the disks busy while one is synced or encoded. */
#define WRITER_THREADS 2
/*
 * A large stripe begins in this much. What spills into it may have to wait for an earlier one to
 * land, whose memory it can then have.
 */
#define SPILL_BYTES (4 * MIB)
/* Far beyond what a commit keeps. It guards against a length that makes no sense. */
#define LONGEST_TAIL (256 * MIB)
/* The setting that holds the tag of the last generation that landed a stripe. */
#define LAST_TAG "stripe_tag"

/* A stripe that is open or sealed. */
struct pending {
    TAILQ_ENTRY(pending) link;
    uint64_t id;
    struct buffer *data;
    size_t length;
    size_t in_tail; /* how much of it the database has */
    uint64_t opened_ms;
    bool must_land; /* at the next commit, however short it is */

    /* Once it is sealed. */
    struct ledger *ledger;
    uint64_t room; /* for the data and the summary */
    bool tried;
    bool taken;
    int error; /* from the last try; the next commit tries again */
};

/* Under the metadata lock, but for `written`. */
struct writer {
    struct pending *open;
    struct ledger *ledger; /* of the open stripe, or else of the next */
    struct origin origin;
    bool tag_is_kept;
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
    return geometry_data_size(shelf_full(store->shelf));
}

static uint64_t take_id(struct writer *writer)
{
    uint64_t id = writer->next_id;

    writer->next_id = (id + 1) | SUMMARY_ID_BIT;
    return id;
}

static struct pending *pending_new(const struct store *store, uint64_t id)
{
    struct pending *pending = NEW(struct pending);

    pending->id = id;
    pending->opened_ms = clock_ms();
    pending->data =
        buffer_new(capacity(store) > 2 * DEFAULT_STRIPE_SIZE ? SPILL_BYTES : capacity(store));
    return pending;
}

/* Readers keep the old buffer. */
static void pending_make_room(const struct store *store, struct pending *pending, size_t length)
{
    if (length <= pending->data->size)
        return;
    struct buffer *full = buffer_new(MAX(capacity(store), length));
    memcpy(full->data, pending->data->data, pending->length);
    buffer_drop(pending->data);
    pending->data = full;
}

static void pending_free(struct pending *pending)
{
    if (!pending)
        return;
    buffer_drop(pending->data);
    ledger_free(pending->ledger);
    free(pending);
}

static uint64_t room_for(const struct store *store, size_t length, uint64_t notes_length)
{
    return round_up(length, BLOCK_BYTES) +
           summary_size(shelf_full(store->shelf), length, notes_length);
}

static uint64_t open_room(const struct store *store)
{
    const struct writer *writer = store->writer;

    return writer->open ? room_for(store, writer->open->length, ledger_room(writer->ledger, 0)) : 0;
}

static void report_unwritten(struct store *store)
{
    uint64_t room = open_room(store);

    space_set_unwritten(store, store->writer->sealed_bytes + room);
    budget_note_writer(store->shelf->budget,
                       store->writer->sealed_count + (room > capacity(store) / 8));
}

/* Landing */

/* Gives a sealed stripe the better ledger, even if that makes it a little larger than a full one.
 */
static void improve_ledger(struct store *store, struct pending *pending)
{
    struct ledger *better = ledger_draw_up(store->meta, pending->id);

    if (!better)
        return;
    uint64_t more =
        excess(room_for(store, pending->length, ledger_notes(better)->length), pending->room);
    if (more > 0 && (more > capacity(store) / 8 || !space_has_room(store, CLAIM_DATA, more))) {
        ledger_free(better);
        return;
    }
    ledger_add_next(better, store->meta, pending->id + 1, ledger_room(pending->ledger, 0));
    ledger_free(pending->ledger);
    pending->ledger = better;
    pending->room += more;
    store->writer->sealed_bytes += more;
    report_unwritten(store);
}

static int land(struct store *store, struct pending *pending)
{
    struct writer *writer = store->writer;

    /* Every try writes the same bytes, since a write of an earlier one may yet be under way. */
    if (!pending->tried)
        improve_ledger(store, pending);
    pending->tried = true;
    int rc = land_stripe(store,
                         &(struct cargo){pending->id, pending->data, pending->length, pending->room,
                                         ledger_notes(pending->ledger), writer->origin});
    if (rc > 0 && !writer->tag_is_kept) {
        meta_set_number(store->meta, LAST_TAG, writer->origin.tag);
        writer->tag_is_kept = meta_end(store->meta, 0) == 0;
    }
    return rc;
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
    int rc = land(store, pending);
    writer->written += rc > 0;
    pending->error = MIN(rc, 0);
    pending->taken = false;
    if (pending->error == 0) {
        TAILQ_REMOVE(&writer->sealed, pending, link);
        writer->sealed_count--;
        writer->sealed_bytes -= pending->room;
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
    writer->ledger = ledger_new();
    meta_lock(store->meta);
    uint64_t id = tail_stripe(store->meta);
    if (id != 0) {
        /* It may be longer than a stripe, if a crash came as those were made smaller. */
        uint64_t most = MAX(capacity(store), MIN(tail_length(store->meta), LONGEST_TAIL));

        writer->open = pending_new(store, id);
        pending_make_room(store, writer->open, (size_t)most);
        length = tail_read(store->meta, writer->open->data->data, (size_t)most);
        writer->open->length = writer->open->in_tail = (size_t)MAX(length, 0);
        report_unwritten(store);
    }
    return meta_end_and_unlock(store->meta, (int)MIN(length, 0));
}

/* What a failed query would have told is left as vague as can be. */
static int begin_generation(struct store *store)
{
    struct writer *writer = store->writer;
    uint64_t first = first_of_generation(quorum_generation(store->roster));
    uint32_t random;

    if (getrandom(&random, sizeof(random), 0) < 0)
        return -errno;
    meta_lock_to_look(store->meta);
    writer->next_id = MAX(writer->next_id, first | SUMMARY_ID_BIT);
    writer->origin = (struct origin){.tag = (uint64_t)generation_of(first) << 32 | random,
                                     .previous = stripe_last_written(store->meta)};
    if (meta_end(store->meta, 0) < 0)
        writer->origin.previous = first;
    uint64_t tag = meta_number(store->meta, LAST_TAG);
    if (generation_of(tag) == generation_of(writer->origin.previous))
        writer->origin.previous_tag = tag;
    meta_end_and_unlock(store->meta, 0);
    return 0;
}

/* A crash may have left chunk files under the tail's old id. */
static int adopt_tail(struct store *store)
{
    struct writer *writer = store->writer;

    meta_lock(store->meta);
    tail_renumber(store->meta, writer->open->id, writer->next_id);
    int rc = meta_end(store->meta, 0);
    if (rc == 0)
        writer->open->id = take_id(writer);
    meta_end_and_unlock(store->meta, 0);

    meta_lock_to_look(store->meta);
    ledger_free(writer->ledger);
    writer->ledger = ledger_new();
    ledger_add_stripe(writer->ledger, store->meta, writer->open->id);
    report_unwritten(store);
    return meta_end_and_unlock(store->meta, rc);
}

int writer_start(struct store *store)
{
    struct writer *writer = store->writer;
    int rc = begin_generation(store);

    if (rc == 0 && writer->open)
        rc = adopt_tail(store);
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
    ledger_free(writer->ledger);
    free(writer);
}

/* Appending */

/* `filler` is the inode whose bytes have found it full, or 0. */
static void seal(struct store *store, uint64_t filler)
{
    struct writer *writer = store->writer;
    struct pending *open = writer->open;

    open->room = MAX(open_room(store), filler ? capacity(store) : 0);
    open->ledger = writer->ledger;
    writer->ledger = filler ? ledger_new_after(open->ledger, filler) : ledger_new();
    TAILQ_INSERT_TAIL(&writer->sealed, open, link);
    writer->sealed_count++;
    writer->sealed_bytes += open->room;
    writer->open = NULL;
    pthread_cond_signal(&writer->work);
    if (filler && store->on_filled)
        store->on_filled(store->filled_context, clock_ms() - open->opened_ms);
}

void writer_introduce(struct store *store, uint64_t inode)
{
    meta_assert_locked(store->meta);
    ledger_learn(store->writer->ledger, store->meta, inode);
}

/* Where the data of the open stripe must end, if it is to have another extent of this inode. */
static size_t data_limit(const struct store *store, uint64_t inode)
{
    uint64_t summary = summary_size(shelf_full(store->shelf), capacity(store),
                                    ledger_room(store->writer->ledger, inode));
    size_t limit = (size_t)excess(capacity(store), summary);

    return store->writer->open ? limit : MAX(limit, round_up(capacity(store) / 2, BLOCK_BYTES));
}

struct extent writer_append(struct store *store, uint64_t inode, uint64_t start, const void *data,
                            size_t length, bool align)
{
    struct writer *writer = store->writer;

    meta_assert_locked(store->meta);
    assert(writer->next_id != 0);
    if (writer->open && writer->open->length >= data_limit(store, inode))
        seal(store, inode);
    size_t limit = data_limit(store, inode);
    if (!writer->open)
        writer->open = pending_new(store, take_id(writer));
    struct pending *open = writer->open;
    pending_make_room(store, open, MIN(open->length + BLOCK_BYTES + length, limit));
    size_t padding = align ? (start - open->length) % BLOCK_BYTES : 0;
    if (padding < limit - open->length) {
        memset(open->data->data + open->length, 0, padding);
        open->length += padding;
    }

    struct extent extent = {inode, start, MIN(length, limit - open->length), open->id,
                            .position = open->length};
    memcpy(open->data->data + open->length, data, extent.length);
    open->length += extent.length;
    ledger_add(writer->ledger, &extent);
    if (open->length == limit)
        seal(store, inode);
    report_unwritten(store);
    return extent;
}

void writer_seal_if_ripe(struct store *store)
{
    const struct pool_shape *shape = &store->shelf->mould->shape;
    uint64_t room = open_room(store);

    meta_assert_locked(store->meta);
    if (room >= capacity(store) / 8 * 7 &&
        geometry_fit(shape, room, true).code.digits == shape->digits) {
        seal(store, 0);
        report_unwritten(store);
    }
}

void writer_forbid_tail(struct store *store)
{
    meta_assert_locked(store->meta);
    if (store->writer->open)
        store->writer->open->must_land = true;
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
        bool would_seal = open_room(store) + length >= capacity(store);
        unsigned most = MIN(budget_for_writer(store->shelf->budget) - 1, WRITER_THREADS);

        /* What spills into one stripe more takes little memory, so long as nothing follows it. */
        if (!writer->draining && writer->sealed_count <= most &&
            writer->sealed_count + would_seal <= WRITER_THREADS)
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
        ledger_free(store->writer->ledger);
        store->writer->ledger = ledger_new();
        report_unwritten(store);
    }
    return rc;
}

static int await_sealed(struct store *store)
{
    int rc = 0;

    while (rc == 0 && store->writer->sealed_count > 0)
        rc = await_progress(store);
    return rc;
}

static int change_mould(struct store *store)
{
    int rc = 0;

    while (rc == 0 && store->writer->open) {
        seal(store, 0);
        rc = await_sealed(store);
    }
    space_expire(store);
    return rc < 0 ? rc : shelf_follow_label(store->shelf);
}

int writer_drain(struct store *store)
{
    struct writer *writer = store->writer;

    meta_assert_locked(store->meta);
    writer->draining = true;
    retry_failed(writer);
    if (writer->open && (writer->open->must_land ||
                         !space_fits_tail(store, writer->open->length, writer->open->in_tail)))
        seal(store, 0);
    int rc = await_sealed(store);
    if (rc == 0 && shelf_is_behind_label(store->shelf))
        rc = change_mould(store);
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
