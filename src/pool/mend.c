#include "pool/mend.h"

#include "meta/probes.h"
#include "store/writer.h"
#include "stripe/cache.h"
#include "stripe/chunk_set.h"
#include "stripe/damage.h"
#include "stripe/finds.h"
#include "stripe/redundancy.h"
#include "util/text.h"

#include <unistd.h>

/* Tries that fail take at most one part in this of the time. */
#define REST_FACTOR 20
/* More than one page in this many looks less like bad places than like a fault that may pass. */
#define WHOLESALE 4

struct mender {
    uint64_t next_try_ms;           /* under the metadata lock */
    _Atomic uint64_t pages_unsaved; /* done without, by a pool that is read-only */

    /* For mend_next_checksums. */
    uint64_t summed_as_of; /* a count of changes */
    uint64_t summed_up_to; /* a stripe */
};

/* One pass over the pages. */
struct reading {
    struct pool *pool;
    uint32_t *lost; /* page numbers */
    size_t lost_count;
};

struct mender *mender_new(void)
{
    return NEW(struct mender);
}

uint64_t mend_lost_pages(struct pool *pool)
{
    return MAX(pool->mender->pages_unsaved, mirrors_lost_pages(pool->mirrors));
}

static uint32_t page_count(const struct pool *pool)
{
    return (uint32_t)(pager_size(pool->mirrors->pager) / PAGE_BYTES);
}

static int read_page(void *context, uint32_t number, uint8_t *page)
{
    struct reading *reading = context;
    int rc = mirrors_read_page(reading->pool->mirrors, number, page);

    if (rc < 0 && reading->pool->options->read_only)
        rc = -EBADMSG;
    if (rc == -EBADMSG)
        APPEND(reading->lost, reading->lost_count, number);
    return rc;
}

/* Stripes */

static bool is_in_memory(const struct pool *pool, uint64_t stripe)
{
    struct slice slice = {0};
    int rc = pool->store ? writer_peek(pool->store, stripe, 0, 0, &slice) : -ENOENT;

    buffer_drop(slice.buffer);
    return rc == 0;
}

/* A checksum that the row has lost must be taken from a header, so the chunks must then agree. */
static int find_stripe(const struct pool *pool, const struct stripe_row *row,
                       struct found_stripe *found)
{
    struct disk *disks[MAX_DISKS];
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        disks[i] = view.members[i].disk;
    int rc = finds_get_stripe(disks, view.count, row->id, found);
    if (rc == 0 && row->size > 0 &&
        (found->row.data != row->data || found->row.parity != row->parity))
        rc = -ENOENT;
    for (unsigned i = 0; rc == 0 && i < geometry_chunks(&found->geometry); i++) {
        if (row->chunks[i].checksum == 0 && found->row.chunks[i].checksum != 0) {
            finds_cross_check(disks, view.count, found);
            break;
        }
    }
    return rc;
}

/* What survives of a row comes first. A file that it does not name may be an old copy. */
static void complete_chunk(struct chunk_row *chunk, const struct chunk_row *found)
{
    if (chunk->checksum != 0)
        return;
    bool agree = chunk->disk == 0 || chunk->disk == found->disk;
    chunk->state = agree || found->state == CHUNK_ABSENT ? found->state : CHUNK_DAMAGED;
    chunk->disk = agree ? found->disk : chunk->disk;
    chunk->checksum = found->checksum;
}

static int complete_stripe(const struct pool *pool, const struct geometry *full, uint64_t id)
{
    struct found_stripe found;
    struct stripe_row row;
    int rc = stripe_row_get(pool->meta, id, &row);

    if (rc < 0)
        return rc;
    rc = find_stripe(pool, &row, &found);
    if (rc < 0 && rc != -ENOENT && !pool->options->read_only)
        return rc;
    if (rc < 0 && row.size == 0)
        return 0;
    if (row.size == 0) {
        row.size = found.row.size;
        stripe_row_set_geometry(&row, &found.geometry);
        row.is_short = row.size < geometry_data_size(full) / 2 || row.digits < full->code.digits;
    }
    for (unsigned i = 0; i < stripe_row_width(&row); i++) {
        complete_chunk(&row.chunks[i],
                       rc == 0 ? &found.row.chunks[i] : &(struct chunk_row){.state = CHUNK_ABSENT});
    }
    stripe_row_put(pool->meta, &row);
    return 0;
}

/* Gives the stripes whose rows it has completed. Free the list. */
static int mend_data(const struct pool *pool, uint64_t **ids, size_t *count)
{
    struct pool_shape shape = roster_shape(pool->roster);
    struct geometry full;
    int rc = geometry_full(&shape, &full);

    if (rc == 0)
        *count = mend_list_stripes(pool->meta, ids);
    for (size_t i = 0; i < *count && rc == 0; i++)
        rc = is_in_memory(pool, (*ids)[i]) ? 0 : complete_stripe(pool, &full, (*ids)[i]);
    if (rc < 0)
        return rc;
    mend_extents(pool->meta,
                 MAX(geometry_data_size(&full), roster_bounds(pool->roster).stripe_size));
    for (uint64_t id = 0; (id = mend_next_unwritten(pool->meta, id)) != 0;) {
        if (!is_in_memory(pool, id))
            mend_tail(pool->meta, id);
    }
    mend_stripes(pool->meta);
    return 0;
}

static void note_new_rows(const struct pool *pool, uint64_t id)
{
    struct stripe_row row;

    stripe_invalidate(pool->store->shelf, id);
    if (stripe_row_get(pool->meta, id, &row) < 0 || row.size == 0)
        return;
    redundancy_note(pool->store->shelf, &row);
    for (unsigned i = 0; i < stripe_row_width(&row); i++)
        pool->store->shelf->chunks_marked += row.chunks[i].state != CHUNK_SOUND;
}

/* The whole */

static int check_means(struct pool *pool, struct reason *why)
{
    uint64_t needed = 2 * pager_size(pool->mirrors->pager);
    uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    struct roster_view view;

    if (needed > MIN(memory, SIZE_MAX / 2))
        return fail(why, -ENOMEM, "mending the metadata needs %s of memory",
                    size_format(needed).text);
    roster_view(pool->roster, &view);
    /* A stripe that no file speaks for is taken for lost. */
    if (!pool->options->read_only &&
        view_count(&view, is_absent) > roster_bounds(pool->roster).least_parity)
        return fail(why, -ENXIO, "too many disks are missing to mend the metadata");
    return 0;
}

/* Before anything is given up for good. */
static int confirm_losses(const struct reading *reading, struct reason *why)
{
    struct pool *pool = reading->pool;
    uint8_t page[PAGE_BYTES];

    if (reading->lost_count > page_count(pool) / WHOLESALE && !pool->options->accept_outdated)
        return fail(why, -EIO,
                    "%zu pages of the metadata have no good copy; check the disks, save the files "
                    "with mendfs extract, and then give the pages up with mendfs fsck --repair",
                    reading->lost_count);
    for (size_t i = 0; i < reading->lost_count; i++) {
        if (mirrors_read_page(pool->mirrors, reading->lost[i], page) != -EBADMSG)
            return fail(why, -EIO, "cannot mend the metadata now: pages are coming and going");
    }
    return 0;
}

static int draft(struct reading *reading, struct reason *why)
{
    struct pool *pool = reading->pool;
    struct page_source source = {read_page, reading, page_count(pool)};
    struct held_inode *held = NULL;
    size_t held_count = pool->fs ? fs_list_held(pool->fs, &held) : 0;
    uint64_t *stripes = NULL;
    size_t stripe_count = 0;

    meta_begin_draft(pool->meta);
    int rc = mend_glean(pool->meta, &source);
    if (rc == 0) {
        mend_archive(pool->meta);
        rc = mend_data(pool, &stripes, &stripe_count);
    }
    if (rc == 0) {
        mend_names(pool->meta, held, held_count);
        mend_snapshots(pool->meta);
    }
    rc = meta_end(pool->meta, rc);
    if (rc < 0)
        reason_set(why, "cannot mend the metadata now: %s", strerror(-rc));
    else if (!pool->options->read_only)
        rc = confirm_losses(reading, why);
    rc = meta_end_draft(pool->meta, rc);
    for (size_t i = 0; i < stripe_count && rc == 0 && pool->store; i++)
        note_new_rows(pool, stripes[i]);
    free(stripes);
    free(held);
    return rc;
}

/* Locked. `known_lost` may count pages that hold no rows, which a draft does not read. */
static int mend(struct pool *pool, uint64_t known_lost, struct reason *why)
{
    struct reading reading = {.pool = pool};
    int rc = check_means(pool, why);

    if (rc < 0)
        return rc;
    meta_rescue_cached(pool->meta);
    rc = draft(&reading, why);
    free(reading.lost);
    if (rc < 0)
        return rc;
    if (pool->fs)
        fs_note_mend(pool->fs);
    uint64_t lost = MAX(known_lost, reading.lost_count);
    if (pool->options->read_only)
        pool->mender->pages_unsaved += lost;
    announce(&pool->options->listener, EVENT_DAMAGE, "/",
             "%" PRIu64 " metadata pages have no good copy; %s", lost,
             loss_any(pool->meta) ? "the status names what was lost with them"
                                  : "all that they held was found elsewhere");
    return 0;
}

void mend_if_blocked(struct pool *pool)
{
    struct reason why;

    if (!meta_is_blocked(pool->meta))
        return;
    meta_lock(pool->meta);
    uint64_t start_ms = clock_ms();
    if (meta_is_blocked(pool->meta) && start_ms >= pool->mender->next_try_ms &&
        mend(pool, mirrors_lost_pages(pool->mirrors), &why) < 0) {
        log_line(LOG_ERR, "%s", why.text);
        if (!pool->options->stepped)
            pool->mender->next_try_ms = clock_ms() + 1000 + REST_FACTOR * (clock_ms() - start_ms);
    }
    meta_end_and_unlock(pool->meta, 0);
}

int mend_if_needed(struct pool *pool, struct reason *why)
{
    struct reading reading = {.pool = pool};
    uint8_t page[PAGE_BYTES];
    int rc = 0;

    meta_lock(pool->meta);
    for (uint32_t number = 1; number <= page_count(pool) && rc == 0; number++) {
        if (read_page(&reading, number, page) == -EIO)
            rc = fail(why, -EIO,
                      "page %" PRIu32 " of the metadata cannot be read now; bring back any "
                      "missing disk, or save the files with mendfs extract",
                      number);
    }
    if (rc == 0 && reading.lost_count > 0)
        rc = mend(pool, reading.lost_count, why);
    free(reading.lost);
    return meta_end_and_unlock(pool->meta, rc);
}

bool mend_has_losses(struct pool *pool)
{
    meta_lock(pool->meta);
    return meta_end_and_unlock(pool->meta, loss_any(pool->meta)) != 0 || mend_lost_pages(pool) > 0;
}

int mend_acknowledge(struct pool *pool, loss_visitor visit, void *context)
{
    int rc = pool->started ? store_check_writable(pool->store) : -EROFS;

    if (rc < 0)
        return rc;
    meta_lock(pool->meta);
    if (loss_any(pool->meta) || stripe_has_damage(pool->meta, LOST_STRIPE)) {
        loss_acknowledge(pool->meta, visit, context);
        fs_note_mend(pool->fs);
    }
    rc = meta_end_and_unlock(pool->meta, rc);
    return rc < 0 ? rc : fs_sync(pool->fs);
}

/* Checksums */

static uint64_t unsummed_chunks(const struct stripe *stripe)
{
    uint64_t mask = 0;

    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++)
        mask |= stripe->row.chunks[i].checksum == 0 ? BIT(i) : 0;
    return mask;
}

static void set_checksum(struct pool *pool, uint64_t stripe, unsigned index, uint64_t checksum)
{
    struct stripe_row row;

    meta_lock(pool->meta);
    if (stripe_row_get(pool->meta, stripe, &row) == 0 && row.chunks[index].checksum == 0) {
        row.chunks[index].checksum = checksum;
        (void)stripe_update_chunk(pool->shelf, stripe, index, row.chunks[index].disk,
                                  &row.chunks[index]);
    }
    meta_end_and_unlock(pool->meta, 0);
}

/*
 * The other chunks are the better witness. Failing them, a file that has turned up speaks for
 * itself.
 */
static void sum_chunks(struct pool *pool, struct stripe *stripe)
{
    struct buffer *header = buffer_new(chunk_header_size(&stripe->geometry));
    uint64_t wanted = unsummed_chunks(stripe);
    struct chunk_set set = {.stripe = stripe, .failed = wanted};
    struct found_stripe found;
    bool decoded = chunk_set_decode(&set, wanted) == 0;

    if (!decoded && find_stripe(pool, &stripe->row, &found) < 0)
        wanted = 0;
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        struct chunk_id id = stripe_chunk_id(stripe, i);

        if (wanted & BIT(i))
            set_checksum(
                pool, id.stripe, i,
                decoded ? chunk_make_header(&id, &stripe->geometry, set.rows[i]->data, header->data)
                        : found.row.chunks[i].checksum);
    }
    chunk_set_free(&set);
    buffer_drop(header);
}

bool mend_next_checksums(struct pool *pool)
{
    struct mender *mender = pool->mender;
    uint64_t as_of = meta_mends(pool->meta) + roster_epoch(pool->roster);
    struct stripe *stripe = NULL;

    if (mender->summed_as_of != as_of)
        mender->summed_up_to = 0;
    mender->summed_as_of = as_of;
    if (mender->summed_up_to == UINT64_MAX)
        return false;
    meta_lock(pool->meta);
    uint64_t id = probe_next_unsummed(pool->meta, mender->summed_up_to);
    meta_end_and_unlock(pool->meta, id ? stripe_get(pool->shelf, id, &stripe) : 0);
    mender->summed_up_to = id ? id : UINT64_MAX;
    if (stripe)
        sum_chunks(pool, stripe);
    stripe_drop(stripe);
    return id != 0;
}
