#include "stripe/space.h"

#include "stripe/writer.h"

#define MEASURE_EVERY_MS 100
#define REST_FACTOR 20

struct space {
    atomic_bool expired;
    _Atomic uint64_t backlog_limit;

    /* Under the metadata lock. */
    uint64_t measured_ms;
    uint64_t capacity; /* bytes of data that the disks have room for */
    uint64_t cleaner_capacity;
    uint64_t total;
    bool mirrors_lack_room;
    uint64_t reclaimable;
    uint64_t reclaimable_as_of; /* a count of transactions */
    uint64_t next_count_ms;

    pthread_mutex_t lock;
    struct usage usage;
};

struct space *space_new(void)
{
    struct space *space = NEW(struct space);

    space->expired = true;
    space->backlog_limit = MIB;
    space->reclaimable_as_of = UINT64_MAX;
    return space;
}

void space_expire(struct store *store)
{
    store->space->expired = true;
}

uint64_t space_backlog_limit(struct store *store)
{
    return store->space->backlog_limit;
}

/* Directories on one filesystem divide its space; one that is lost will need its part again. */
static struct usage share_of(const struct roster_view *view, const struct disk *disk)
{
    struct usage share = {.total = disk->total_bytes, .free = disk->free_bytes};
    unsigned sharers = 1;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *other = &view->members[i];

        if (other->disk != disk && other->role == ROLE_ACTIVE &&
            other->disk->device == disk->device) {
            uint64_t free_bytes = other->disk->free_bytes;

            share.free = other->online ? MIN(share.free, free_bytes) : share.free;
            sharers++;
        }
    }
    share.total /= sharers;
    share.free /= sharers;
    return share;
}

enum room {
    ROOM_NOW,
    ROOM_IF_EMPTY,
    ROOM_FOR_CLEANER,
};

static void list_places(struct store *store, const struct roster_view *view, enum room room,
                        struct place places[])
{
    uint64_t mirror_size = mirrors_size(store->mirrors) + store->roster->options.log_size;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];
        struct usage share = share_of(view, member->disk);
        /* Any disk may be called on to take over a mirror. */
        bool keep_for_mirror = !member->no_mirror && (room == ROOM_IF_EMPTY || !member->mirror);
        uint64_t reserve = mirror_reserve(share.total) + (keep_for_mirror ? mirror_size : 0);

        /* Metadata can grow into the room kept for the cleaner, so the cleaner may borrow. */
        if (room == ROOM_FOR_CLEANER)
            reserve = mirror_reserve(share.total) / 2;
        places[i] = (struct place){.domain = member->domain};
        if (is_in_service(member))
            places[i].free = excess(room == ROOM_IF_EMPTY ? share.total : share.free, reserve);
    }
}

void space_places(struct store *store, const struct roster_view *view, struct place places[])
{
    list_places(store, view, ROOM_NOW, places);
}

void space_sizes(struct store *store, const struct roster_view *view, struct place places[])
{
    list_places(store, view, ROOM_IF_EMPTY, places);
}

/* Less a part in 400, for the chunks' headers. */
static uint64_t data_capacity(const struct store *store, const struct place places[],
                              unsigned count, unsigned width)
{
    return placement_capacity(places, count, width) / 400 * 399 * store->full.code.data;
}

static void measure(struct store *store)
{
    struct space *space = store->space;
    const struct geometry *full = &store->full;
    struct place places[MAX_DISKS];
    struct roster_view view;
    uint64_t smallest = UINT64_MAX;
    unsigned width = 0;

    if (!atomic_exchange(&space->expired, false) &&
        clock_ms() - space->measured_ms < MEASURE_EVERY_MS && !store->roster->options.stepped)
        return;
    space->measured_ms = clock_ms();
    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (is_in_service(&view.members[i])) {
            smallest = MIN(smallest, share_of(&view, view.members[i].disk).total);
            width++;
        }
    }
    width = MAX(MIN(width, geometry_chunks(full)), full->code.data);
    space_places(store, &view, places);
    space->capacity = data_capacity(store, places, view.count, width);
    list_places(store, &view, ROOM_FOR_CLEANER, places);
    space->cleaner_capacity = data_capacity(store, places, view.count, width);
    space_sizes(store, &view, places);
    space->total = data_capacity(store, places, view.count, width);
    space->mirrors_lack_room = mirrors_lack_room(store->mirrors, &view);
    space->backlog_limit = MAX(MIN(mirror_reserve(smallest) / 4, 16 * MIB), 64 * KIB);
}

static uint64_t reserve_against(const struct store *store, enum claimant claimant)
{
    static const unsigned quarters[] = {
        [CLAIM_DATA] = 7, [CLAIM_NAMES] = 6, [CLAIM_MOVE] = 1, [CLAIM_CLEANER] = 1};
    uint64_t stripe = MIN(geometry_data_size(&store->full), store->space->total / 8);

    return stripe / 4 * quarters[claimant];
}

bool space_has_room(struct store *store, enum claimant claimant, uint64_t length)
{
    const struct space *space = store->space;

    measure(store);
    if (space->mirrors_lack_room && claimant < CLAIM_MOVE)
        return false;
    return (claimant == CLAIM_CLEANER ? space->cleaner_capacity : space->capacity) >=
           reserve_against(store, claimant) + writer_backlog(store) + length;
}

void space_update_usage(struct store *store)
{
    struct space *space = store->space;
    uint64_t start_ms = clock_ms();

    measure(store);
    if (space->reclaimable_as_of != meta_transactions(store->meta) &&
        start_ms >= space->next_count_ms) {
        space->reclaimable_as_of = meta_transactions(store->meta);
        space->reclaimable = stripe_reclaimable_bytes(store->meta);
        space->next_count_ms = start_ms + REST_FACTOR * excess(clock_ms() - start_ms, 2);
    }
    uint64_t reserve = reserve_against(store, CLAIM_DATA);
    uint64_t taken = space->mirrors_lack_room ? UINT64_MAX : reserve + writer_backlog(store);
    uint64_t total = excess(space->total, reserve);

    GUARD(&space->lock);
    space->usage = (struct usage){
        .total = total,
        .free = MIN(excess(space->capacity, taken), total),
        .available = MIN(excess(space->capacity + space->reclaimable, taken), total),
    };
}

struct usage space_usage(struct store *store)
{
    GUARD(&store->space->lock);
    return store->space->usage;
}
