#include "stripe/redundancy.h"

#include "members/quorum.h"

#define BATCH 256
/* So few that a call which waits for the lock hardly notices. */
#define STRIPES_PER_TURN 16
/* So few that whoever counts is soon free for its other duties. */
#define STRIPES_PER_STINT 32768
/* Counting takes at most one part in this of the time. */
#define REST_FACTOR 20

struct redundancy_count {
    struct lock count_lock; /* held while counting */
    bool is_under_way;
    uint64_t after; /* the last stripe that was counted */
    uint64_t spent_ms;
    uint64_t next_ms;
    atomic_bool expired;

    struct lock lock;
    struct redundancy result;
    struct redundancy running;
    uint64_t standstill_epoch;
    int standstill;
};

struct redundancy_count *redundancy_new(void)
{
    struct redundancy_count *tally = NEW(struct redundancy_count);

    lock_init(&tally->count_lock, RANK_RECOUNT);
    lock_init(&tally->lock, RANK_STATE);
    tally->result.roster_epoch = tally->standstill_epoch = UINT64_MAX;
    tally->result.spare = MENDCODE_MAX_PARITY;
    tally->expired = true;
    return tally;
}

struct redundancy redundancy_read(struct shelf *shelf)
{
    GUARD(&shelf->redundancy->lock);
    return shelf->redundancy->result;
}

void redundancy_expire(struct shelf *shelf)
{
    struct redundancy last = redundancy_read(shelf);

    if (last.most_unsound > 0 || last.domains < roster_bounds(shelf->roster).least_parity)
        shelf->redundancy->expired = true;
}

unsigned domains_to_spare(const struct roster_view *view, const uint32_t disk_ids[], unsigned count,
                          unsigned spare)
{
    unsigned crowds[MAX_DISKS] = {0};

    for (unsigned i = 0; i < count; i++) {
        const struct member_view *member = view_find(view, disk_ids[i]);

        if (member)
            crowds[member->domain]++;
    }
    for (unsigned lost = 0;; lost++) {
        unsigned largest = 0;

        for (unsigned i = 1; i < view->count; i++)
            largest = crowds[i] > crowds[largest] ? i : largest;
        if (crowds[largest] == 0 || crowds[largest] > spare)
            return lost;
        spare -= crowds[largest];
        crowds[largest] = 0;
    }
}

static struct redundancy assess(const struct shelf *shelf, const struct roster_view *view,
                                const struct stripe_row *row)
{
    uint32_t sound[MENDCODE_MAX_CHUNKS];
    unsigned count = 0;
    unsigned away = 0;

    for (unsigned i = 0; i < stripe_row_width(row); i++) {
        const struct member_view *member = view_find(view, row->chunks[i].disk);

        if (member && member->online && row->chunks[i].state == CHUNK_SOUND)
            sound[count++] = row->chunks[i].disk;
        away += !member || !member->online || row->chunks[i].state == CHUNK_ABSENT;
    }
    unsigned unsound = stripe_row_width(row) - count;
    unsigned spare = (unsigned)excess(count, row->data);
    return (struct redundancy){
        .most_unsound = unsound,
        .spare = spare,
        /* What is known to be lost must not stop the pool, or its file could never be deleted. */
        .is_cut_off = away > row->parity && !stripe_has_damage(shelf->meta, row->id),
        .domains = domains_to_spare(view, sound, count, spare),
        .unsound_bytes = unsound * (row->size / MAX(row->data, 1)),
    };
}

static void include(struct redundancy *total, const struct redundancy *stripe)
{
    total->most_unsound = MAX(total->most_unsound, stripe->most_unsound);
    total->spare = MIN(total->spare, stripe->spare);
    total->is_cut_off |= stripe->is_cut_off;
    total->domains = MIN(total->domains, stripe->domains);
}

void redundancy_note(struct shelf *shelf, const struct stripe_row *row)
{
    struct roster_view view;

    meta_assert_locked(shelf->meta);
    roster_view(shelf->roster, &view);
    struct redundancy stripe = assess(shelf, &view, row);
    /* A query that failed has only made the assessment gloomier. */
    (void)meta_end(shelf->meta, 0);
    GUARD(&shelf->redundancy->lock);
    include(&shelf->redundancy->result, &stripe);
    include(&shelf->redundancy->running, &stripe);
    if (stripe.most_unsound > 0)
        shelf->redundancy->expired = true;
}

/* Merges two ascending lists into the first, keeping the lowest `capacity`. */
static size_t merge(uint64_t ids[], size_t count, const uint64_t more[], size_t more_count,
                    size_t capacity)
{
    uint64_t merged[BATCH];
    size_t total = 0;

    for (size_t i = 0, j = 0; total < capacity && (i < count || j < more_count); total++) {
        merged[total] = MIN(i < count ? ids[i] : UINT64_MAX, j < more_count ? more[j] : UINT64_MAX);
        i += i < count && ids[i] == merged[total];
        j += j < more_count && more[j] == merged[total];
    }
    memcpy(ids, merged, total * sizeof(*ids));
    return total;
}

size_t redundancy_list_unsound(struct shelf *shelf, uint64_t after, uint64_t ids[], size_t capacity)
{
    struct roster_view view;
    uint64_t more[BATCH];

    assert(capacity <= BATCH);
    roster_view(shelf->roster, &view);
    size_t count = stripe_list_unwell(shelf->meta, after, ids, capacity);
    for (unsigned i = 0; i < view.count; i++) {
        if (!view.members[i].online) {
            size_t found =
                stripe_list_on_disk(shelf->meta, view.members[i].disk->id, after, more, capacity);
            count = merge(ids, count, more, found, capacity);
        }
    }
    return count;
}

static bool has_domains(const struct roster_view *view)
{
    for (unsigned i = 0; i < view->count; i++) {
        if (view->members[i].domain != i)
            return true;
    }
    return false;
}

static int count_stripe(struct shelf *shelf, const struct roster_view *view, uint64_t id)
{
    struct redundancy_count *tally = shelf->redundancy;
    struct stripe_row row;
    int rc = PAST_SLOW_PAGES(shelf->meta, stripe_row_get(shelf->meta, id, &row));

    if (rc < 0)
        return rc == -ENOENT ? 0 : rc;
    struct redundancy stripe = assess(shelf, view, &row);
    GUARD(&tally->lock);
    include(&tally->result, &stripe);
    include(&tally->running, &stripe);
    tally->running.unsound_bytes += stripe.unsound_bytes;
    return 0;
}

/* Goes on with the count, for about so many stripes. Returns 1 if there are more. */
static int count_stripes(struct shelf *shelf, const struct roster_view *view, uint64_t most)
{
    uint64_t *after = &shelf->redundancy->after;
    bool all = has_domains(view);
    uint64_t ids[STRIPES_PER_TURN];

    for (uint64_t done = 0; done < most; done += STRIPES_PER_TURN) {
        size_t count = PAST_SLOW_PAGES(
            shelf->meta, all ? stripe_list_written(shelf->meta, *after, ids, STRIPES_PER_TURN)
                             : redundancy_list_unsound(shelf, *after, ids, STRIPES_PER_TURN));
        int rc = 0;

        for (size_t i = 0; i < count && rc == 0; i++)
            rc = count_stripe(shelf, view, ids[i]);
        rc = meta_end(shelf->meta, rc);
        if (rc < 0 || count < STRIPES_PER_TURN)
            return rc;
        *after = ids[count - 1];
        meta_yield(shelf->meta);
    }
    return 1;
}

static bool must_begin(struct shelf *shelf, uint64_t epoch, bool now)
{
    struct redundancy_count *tally = shelf->redundancy;

    GUARD(&tally->lock);
    if (epoch != (tally->is_under_way ? tally->running : tally->result).roster_epoch)
        return true;
    return tally->expired && (now || (!tally->is_under_way && clock_ms() >= tally->next_ms));
}

static void update(struct shelf *shelf, bool now, uint64_t most)
{
    struct redundancy_count *tally = shelf->redundancy;
    struct roster_view view;

    GUARD(&tally->count_lock);
    uint64_t epoch = roster_epoch(shelf->roster);
    uint64_t start_ms = clock_ms();
    bool begins = must_begin(shelf, epoch, now);
    if (!begins && !tally->is_under_way)
        return;
    roster_view(shelf->roster, &view);
    meta_lock(shelf->meta);
    if (begins) {
        tally->expired = false;
        tally->after = tally->spent_ms = 0;
        /* Sound stripes are not visited, so they count as the weakest that there may be. */
        unsigned parity = roster_bounds(shelf->roster).least_parity;
        lock_take(&tally->lock);
        tally->running =
            (struct redundancy){.spare = parity, .domains = parity, .roster_epoch = epoch};
        lock_release(&tally->lock);
    }
    int rc = count_stripes(shelf, &view, most);
    tally->is_under_way = rc > 0;
    lock_take(&tally->lock);
    if (rc == 0)
        tally->result = tally->running;
    tally->standstill_epoch = UINT64_MAX;
    lock_release(&tally->lock);
    meta_end_and_unlock(shelf->meta, 0);
    tally->spent_ms += clock_ms() - start_ms;
    tally->next_ms = clock_ms() + REST_FACTOR * tally->spent_ms;
}

void redundancy_update(struct shelf *shelf, bool now)
{
    update(shelf, now, now ? UINT64_MAX : STRIPES_PER_STINT);
}

static bool is_present(const struct member_view *member)
{
    return member->online && holds_chunks(member);
}

static int judge_standstill(struct shelf *shelf, uint64_t epoch)
{
    struct roster_view view;
    int rc = quorum_check(shelf->roster);

    roster_view(shelf->roster, &view);
    if (rc == -EIO || view_count(&view, is_present) < shelf_full(shelf)->code.data)
        return -EIO;
    if (view_count(&view, is_absent) <= roster_bounds(shelf->roster).least_parity)
        return rc;
    /* A wide pool can lose more than r disks, if no stripe is on too many of them. */
    update(shelf, false, UINT64_MAX);
    struct redundancy counted = redundancy_read(shelf);
    return counted.roster_epoch < epoch || counted.roster_epoch == UINT64_MAX || counted.is_cut_off
               ? -EIO
               : rc;
}

int redundancy_standstill(struct shelf *shelf)
{
    struct redundancy_count *tally = shelf->redundancy;
    uint64_t epoch = roster_epoch(shelf->roster);

    lock_take(&tally->lock);
    bool known = tally->standstill_epoch == epoch && tally->standstill == 0;
    lock_release(&tally->lock);
    if (known)
        return 0;
    int rc = judge_standstill(shelf, epoch);
    GUARD(&tally->lock);
    tally->standstill_epoch = epoch;
    tally->standstill = rc;
    return rc;
}
