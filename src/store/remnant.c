#include "store/remnant.h"

#include "stripe/summary.h"

/* So few that a call which waits for the lock hardly notices. */
#define STRIPES_PER_TURN 16
/* Enough for a stripe of a few large files. */
#define USUAL_NOTES_BYTES KIB
/* For the notes of small files, and for padding: the cleaner leaves as much alone. */
#define MARGIN_DIVISOR 64

bool remnant_includes(const struct mould *mould, const struct stripe_row *row)
{
    struct geometry geometry;

    if (row->data != mould->shape.data || row->parity != mould->shape.parity)
        return true;
    return row->serial != mould->shape.serial &&
           (row->is_short || stripe_row_geometry(row, &geometry) < 0 ||
            !geometry_equal(&geometry, &mould->full));
}

uint64_t remnant_bytes_of(const struct stripe_row *row)
{
    return MIN(row->used, row->size);
}

/* NULL for a chunk that takes no room on any member. */
static uint64_t *bytes_on_disk(struct remnant *remnant, const struct chunk_row *chunk)
{
    const struct member_view *member = view_find(&remnant->view, chunk->disk);

    return member && chunk->state != CHUNK_ABSENT
               ? &remnant->chunk_bytes[member - remnant->view.members]
               : NULL;
}

static uint64_t chunk_size_of(const struct stripe_row *row)
{
    struct geometry geometry;

    return stripe_row_geometry(row, &geometry) == 0
               ? geometry_chunk_size(&geometry) + chunk_header_size(&geometry)
               : 0;
}

static void add(struct remnant *remnant, const struct stripe_row *row)
{
    uint64_t chunk_size = chunk_size_of(row);

    remnant->count++;
    remnant->bytes += remnant_bytes_of(row);
    remnant->most_bytes = MAX(remnant->most_bytes, remnant_bytes_of(row));
    for (unsigned i = 0; i < stripe_row_width(row); i++) {
        uint64_t *bytes = bytes_on_disk(remnant, &row->chunks[i]);

        if (bytes)
            *bytes += chunk_size;
    }
}

/* The stripe may have changed since the survey, so nothing is let fall below zero. */
void remnant_remove(struct remnant *remnant, const struct stripe_row *row)
{
    uint64_t chunk_size = chunk_size_of(row);

    remnant->count = excess(remnant->count, 1);
    remnant->bytes = excess(remnant->bytes, remnant_bytes_of(row));
    for (unsigned i = 0; i < stripe_row_width(row); i++) {
        uint64_t *bytes = bytes_on_disk(remnant, &row->chunks[i]);

        if (bytes)
            *bytes = excess(*bytes, chunk_size);
    }
}

static int survey_stripe(struct meta *meta, struct remnant *remnant, uint64_t id)
{
    struct stripe_row row;
    int rc = PAST_SLOW_PAGES(meta, stripe_row_get(meta, id, &row));

    if (rc == 0 && remnant_includes(remnant->mould, &row)) {
        add(remnant, &row);
        remnant->damaged += PAST_SLOW_PAGES(meta, stripe_has_damage(meta, id));
    }
    return rc == -ENOENT ? 0 : rc;
}

int remnant_survey(struct store *store, const struct mould *mould, struct remnant *remnant)
{
    struct meta *meta = store->meta;
    uint64_t ids[STRIPES_PER_TURN];
    size_t count = STRIPES_PER_TURN;
    int rc = 0;

    *remnant = (struct remnant){.mould = mould};
    roster_view(store->roster, &remnant->view);
    meta_lock(meta);
    for (uint64_t after = 0; rc == 0 && count == STRIPES_PER_TURN; meta_yield(meta)) {
        count = PAST_SLOW_PAGES(meta, stripe_list_written(meta, after, ids, STRIPES_PER_TURN));
        for (size_t i = 0; i < count && rc == 0; i++) {
            after = ids[i];
            rc = survey_stripe(meta, remnant, after);
        }
        rc = meta_end(meta, rc);
    }
    return meta_end_and_unlock(meta, rc);
}

uint64_t remnant_needs(const struct remnant *remnant)
{
    const struct geometry *full = &remnant->mould->full;
    uint64_t size = geometry_data_size(full);
    uint64_t summary = summary_size(full, size, USUAL_NOTES_BYTES);
    uint64_t headers = full->code.data * (uint64_t)chunk_header_size(full);

    return remnant->bytes + remnant->bytes / MARGIN_DIVISOR +
           div_up(remnant->bytes, size - summary) * (summary + headers);
}

struct forecast remnant_forecast(struct store *store, const struct remnant *remnant)
{
    return space_forecast(store, remnant->mould, &remnant->view, remnant->chunk_bytes);
}
