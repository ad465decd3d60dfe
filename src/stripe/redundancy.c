#include "stripe/redundancy.h"

#define BATCH 256
/* Counting takes at most one part in this of the time. */
#define REST_FACTOR 20

struct census {
    pthread_mutex_t count_lock; /* taken before the metadata lock */
    uint64_t next_ms;
    atomic_bool expired;

    pthread_mutex_t lock;
    struct redundancy result;
    struct redundancy running;
    uint64_t standstill_epoch;
    int standstill;
};

struct census *redundancy_new(void)
{
    struct census *census = NEW(struct census);

    census->result.roster_epoch = census->standstill_epoch = UINT64_MAX;
    census->expired = true;
    return census;
}

struct redundancy redundancy_read(struct store *store)
{
    GUARD(&store->census->lock);
    return store->census->result;
}

void redundancy_expire(struct store *store)
{
    struct redundancy last = redundancy_read(store);

    if (last.most_unsound > 0 || last.domains < store->full.code.parity)
        store->census->expired = true;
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

static struct redundancy assess(const struct store *store, const struct roster_view *view,
                                const struct stripe_row *row)
{
    const struct mendcode_params *code = &store->full.code;
    uint32_t sound[MENDCODE_MAX_CHUNKS];
    unsigned count = 0;
    unsigned away = 0;

    assert(code->data > 0);
    for (unsigned i = 0; i < code->data + code->parity; i++) {
        const struct member_view *member = view_find(view, row->chunks[i].disk);

        if (member && member->online && row->chunks[i].state == CHUNK_SOUND)
            sound[count++] = row->chunks[i].disk;
        away += !member || !member->online || row->chunks[i].state == CHUNK_ABSENT;
    }
    /* What is known to be lost must not stop the pool, or its file could never be deleted. */
    if (away > code->parity && stripe_has_damage(store->meta, row->id))
        away = 0;
    unsigned unsound = code->data + code->parity - count;
    return (struct redundancy){
        .most_unsound = unsound,
        .most_away = away,
        .domains = domains_to_spare(view, sound, count, (unsigned)excess(count, code->data)),
        .unsound_bytes = unsound * (row->size / code->data),
    };
}

static void include(struct redundancy *total, const struct redundancy *stripe)
{
    total->most_unsound = MAX(total->most_unsound, stripe->most_unsound);
    total->most_away = MAX(total->most_away, stripe->most_away);
    total->domains = MIN(total->domains, stripe->domains);
}

void redundancy_note(struct store *store, const struct stripe_row *row)
{
    struct roster_view view;

    roster_view(store->roster, &view);
    struct redundancy stripe = assess(store, &view, row);
    /* A query that failed has only made the assessment gloomier. */
    (void)meta_end(store->meta, 0);
    GUARD(&store->census->lock);
    include(&store->census->result, &stripe);
    include(&store->census->running, &stripe);
    if (stripe.most_unsound > 0)
        store->census->expired = true;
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

size_t redundancy_list_unsound(struct store *store, uint64_t after, uint64_t ids[], size_t capacity)
{
    struct roster_view view;
    uint64_t more[BATCH];

    assert(capacity <= BATCH);
    roster_view(store->roster, &view);
    size_t count = stripe_list_unwell(store->meta, after, ids, capacity);
    for (unsigned i = 0; i < view.count; i++) {
        if (!view.members[i].online) {
            size_t found =
                stripe_list_on_disk(store->meta, view.members[i].disk->id, after, more, capacity);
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

static int count_stripes(struct store *store, const struct roster_view *view)
{
    struct census *census = store->census;
    bool all = has_domains(view);
    uint64_t ids[BATCH];
    struct stripe_row row;
    int rc = 0;

    for (uint64_t after = 0; rc == 0; meta_yield(store->meta)) {
        size_t count = all ? stripe_list_written(store->meta, after, ids, BATCH)
                           : redundancy_list_unsound(store, after, ids, BATCH);

        for (size_t i = 0; i < count && stripe_row_get(store->meta, ids[i], &row) == 0; i++) {
            struct redundancy stripe = assess(store, view, &row);

            GUARD(&census->lock);
            include(&census->running, &stripe);
            census->running.unsound_bytes += stripe.unsound_bytes;
        }
        rc = meta_end(store->meta, 0);
        if (count < BATCH)
            break;
        after = ids[count - 1];
    }
    return rc;
}

void redundancy_update(struct store *store, bool now)
{
    struct census *census = store->census;
    struct roster_view view;

    GUARD(&census->count_lock);
    uint64_t epoch = roster_epoch(store->roster);
    uint64_t start_ms = clock_ms();
    if (epoch == redundancy_read(store).roster_epoch &&
        !(census->expired && (now || start_ms >= census->next_ms)))
        return;
    roster_view(store->roster, &view);
    meta_lock(store->meta);
    census->expired = false;
    pthread_mutex_lock(&census->lock);
    census->running =
        (struct redundancy){.domains = store->full.code.parity, .roster_epoch = epoch};
    pthread_mutex_unlock(&census->lock);
    int rc = count_stripes(store, &view);
    pthread_mutex_lock(&census->lock);
    if (rc == 0)
        census->result = census->running;
    census->standstill_epoch = UINT64_MAX;
    pthread_mutex_unlock(&census->lock);
    meta_end_and_unlock(store->meta, 0);
    census->next_ms = clock_ms() + REST_FACTOR * (clock_ms() - start_ms);
}

static int judge_standstill(struct store *store, uint64_t epoch)
{
    const struct mendcode_params *code = &store->full.code;
    struct roster_view view;
    unsigned absent = 0;
    unsigned active = 0;
    int rc = roster_quorum(store->roster);

    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        absent += !view.members[i].online && view.members[i].role != ROLE_SPARE;
        active += view.members[i].online && view.members[i].role != ROLE_SPARE;
    }
    if (rc == -EIO || active < code->data)
        return -EIO;
    if (absent <= code->parity)
        return rc;
    /* A wide pool can lose more than r disks, if no stripe is on too many of them. */
    redundancy_update(store, false);
    struct redundancy counted = redundancy_read(store);
    return counted.roster_epoch < epoch || counted.roster_epoch == UINT64_MAX ||
                   counted.most_away > code->parity
               ? -EIO
               : rc;
}

int redundancy_standstill(struct store *store)
{
    struct census *census = store->census;
    uint64_t epoch = roster_epoch(store->roster);

    pthread_mutex_lock(&census->lock);
    bool known = census->standstill_epoch == epoch && census->standstill == 0;
    pthread_mutex_unlock(&census->lock);
    if (known)
        return 0;
    int rc = judge_standstill(store, epoch);
    GUARD(&census->lock);
    census->standstill_epoch = epoch;
    census->standstill = rc;
    return rc;
}
