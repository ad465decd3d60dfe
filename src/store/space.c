#include "store/space.h"

#include "members/sleep.h"
#include "mirror/siting.h"

#define MEASURE_EVERY_MS 100
#define REST_FACTOR 20
#define STRIPES_PER_TURN 256
#define MAX_BACKLOG_BYTES (16 * MIB)
/* Inodes kept for a new mirror and for the folders of new stripes, and those for the cleaner. */
#define RESERVED_FILES 6
#define CLEANER_FILES 3
/* The writer holds up to four stripes, and the cleaner needs two more to make room. */
#define BALLAST_STRIPES 6
/* The writes that files may have gathered, and not yet given to the writer. */
#define LEAST_GATHERED_BYTES (16 * MIB)
#define FLASH_GATHERED_BYTES (32 * MIB)
#define HDD_GATHERED_BYTES (64 * MIB)
/* On meta disks the tail may grow to this many times its size, while the others sleep. */
#define META_TAIL_FACTOR 16

struct space {
    atomic_bool expired;
    _Atomic uint64_t backlog_limit;
    _Atomic uint64_t owed;

    /* Under the metadata lock. */
    uint64_t unwritten;
    uint64_t measured_ms;
    uint64_t capacity; /* bytes of data that the disks have room for */
    uint64_t cleaner_capacity;
    uint64_t capacity_without_strays;
    uint64_t total;
    bool mirrors_lack_room;
    uint64_t reclaimable;
    uint64_t reclaimable_as_of; /* a count of transactions */
    uint64_t next_count_ms;
    bool has_much_slack; /* too many stripes have dead bytes to count them in one turn */

    struct lock lock;
    struct usage usage;
};

struct space *space_new(void)
{
    struct space *space = NEW(struct space);

    lock_init(&space->lock, RANK_STATE);
    space->expired = true;
    space->backlog_limit = MIB;
    space->reclaimable_as_of = UINT64_MAX;
    return space;
}

void space_expire(struct store *store)
{
    store->space->expired = true;
}

void space_set_unwritten(struct store *store, uint64_t bytes)
{
    meta_assert_locked(store->meta);
    /* The stripes of a long write go to different disks, which would spin up in turn. */
    uint64_t long_write = geometry_data_size(shelf_full(store->shelf));
    if (store->space->unwritten < long_write && bytes >= long_write)
        sleep_wake_chunk_holders(store->roster);
    store->space->unwritten = bytes;
}

void space_set_owed(struct store *store, uint64_t bytes)
{
    store->space->owed = bytes;
}

uint64_t space_backlog_limit(struct store *store)
{
    return store->space->backlog_limit;
}

/* A member's part of its filesystem. */
struct share {
    struct room_facts room;
    unsigned sharers;
    uint64_t reserve; /* for metadata */
    uint64_t total_bytes;
    uint64_t free_bytes;
    uint64_t total_files;
    uint64_t free_files;
};

/*
 * Directories on one filesystem divide its room; one that is lost will need its part again.
 * A ration was measured beside the others', and so is all its own.
 */
static struct share share_of(const struct roster_view *view, struct disk *disk)
{
    struct room_facts own = room_read(&disk->room);
    struct room_facts all = own;
    unsigned sharers = 1;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *other = &view->members[i];

        if (other->disk == disk || other->disk->device != disk->device)
            continue;
        sharers += other->role == ROLE_ACTIVE && !other->meta_only;
        if (!other->online)
            continue;
        struct room_facts theirs = room_read(&other->disk->room);
        all.reported.free_bytes = MIN(all.reported.free_bytes, theirs.reported.free_bytes);
        all.reported.free_files = MIN(all.reported.free_files, theirs.reported.free_files);
        all.ballast_bytes += theirs.ballast_bytes;
        all.ballast_files += theirs.ballast_files;
        all.unreported_bytes += theirs.unreported_bytes;
    }
    all.refusal = 0;
    return (struct share){
        .room = own,
        .sharers = sharers,
        .reserve =
            mirror_reserve(mirror_reserve_basis(&own) / (room_is_rationed(&own) ? 1 : sharers)),
        .total_bytes = own.reported.total_bytes / sharers,
        .free_bytes =
            MIN(room_free_bytes(&all) / sharers, own.refusal ? own.ration_bytes : UINT64_MAX),
        .total_files = own.reported.total_files / sharers,
        .free_files =
            MIN(room_free_files(&all) / sharers, own.refusal ? own.ration_files : UINT64_MAX),
    };
}

/* What the inodes are good for, at a full chunk each. */
static uint64_t bytes_for_files(const struct geometry *full, uint64_t files)
{
    uint64_t chunk_size = geometry_chunk_size(full);

    return MIN(excess(files, RESERVED_FILES), UINT64_MAX / chunk_size) * chunk_size;
}

/* How many bytes of changed metadata may wait, given the smallest disk's reserve. */
static uint64_t backlog_for(uint64_t reserve)
{
    return MAX(MIN(reserve / 4, MAX_BACKLOG_BYTES), 64 * KIB);
}

static void name_sharers(const struct roster_view *view, struct disk *disk)
{
    struct disk *sharers[MAX_DISKS];
    unsigned count = 0;

    for (unsigned i = 0; i < view->count; i++) {
        if (view->members[i].disk->device == disk->device)
            sharers[count++] = view->members[i].disk;
    }
    disk_set_sharers(disk, sharers, count > 1 ? count : 0);
}

/* Stripes are small where memory or the disks are, so it follows their size. */
uint64_t space_gathering_limit(const struct store *store)
{
    uint64_t most =
        store->shelf->mould->shape.unit_size > 0 ? HDD_GATHERED_BYTES : FLASH_GATHERED_BYTES;

    return MAX(MIN(geometry_data_size(shelf_full(store->shelf)), most), LEAST_GATHERED_BYTES);
}

/* With enough to spare for all of them to share a filesystem. */
static bool mirrors_fit_more_tail(struct store *store)
{
    uint64_t needed = (roster_bounds(store->roster).most_parity + 1) *
                      (pager_growth(store->mirrors->pager) + 2 * store->options->tail_size);
    struct roster_view view;

    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (!view.members[i].mirror)
            continue;
        struct share share = share_of(&view, view.members[i].disk);
        if (view.members[i].disk->full || room_free_bytes(&share.room) < share.reserve + needed)
            return false;
    }
    return true;
}

bool space_fits_tail(struct store *store, uint64_t length, uint64_t kept)
{
    uint64_t size = store->options->tail_size;

    return length < size || (length - kept < size && length < META_TAIL_FACTOR * size &&
                             mirrors_are_all_meta(store->mirrors) && mirrors_fit_more_tail(store));
}

void space_want_ballast(struct store *store)
{
    uint64_t data = BALLAST_STRIPES * (uint64_t)geometry_chunk_size(shelf_full(store->shelf)) +
                    space_gathering_limit(store) / shelf_full(store->shelf)->code.data;
    struct roster_view view;

    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct member_view *member = &view.members[i];
        struct share share = share_of(&view, member->disk);
        /* Changed pages are written twice: to the log, and to the database. */
        uint64_t metadata = 2 * backlog_for(mirror_reserve(share.total_bytes));
        uint64_t files = member->meta_only ? 2 * store->options->tail_size : data;

        name_sharers(&view, member->disk);
        room_want(&member->disk->room, member->role == ROLE_SPARE ? 0 : metadata + files,
                  share.sharers);
    }
}

enum reckoning {
    ROOM_NOW,
    ROOM_WITHOUT_STRAYS,
    ROOM_IF_EMPTY,
    ROOM_FOR_CLEANER,
};

static void list_places_for(struct store *store, const struct geometry *full,
                            const struct roster_view *view, enum reckoning room,
                            struct place places[])
{
    uint64_t mirror_size = pager_size(store->mirrors->pager) + store->options->log_size;
    uint64_t growth = pager_growth(store->mirrors->pager);

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];
        struct share share = share_of(view, member->disk);
        bool empty = room == ROOM_IF_EMPTY;
        /* Any disk may be called on to take over a mirror. */
        bool keep_for_mirror = !member->no_mirror && (empty || !member->mirror);
        uint64_t reserve = share.reserve + (keep_for_mirror  ? mirror_size
                                            : member->mirror ? growth
                                                             : 0);

        if (room == ROOM_WITHOUT_STRAYS)
            share.free_bytes += member->disk->stray_bytes;
        /* Metadata can grow into the room kept for the cleaner, so the cleaner may borrow. */
        if (room == ROOM_FOR_CLEANER) {
            reserve = share.reserve / 2;
            share.free_files += CLEANER_FILES;
        }
        places[i] = (struct place){
            .domain = member->domain,
            .reluctant = member->disk->slow && disk_is_avoided(member->disk),
        };
        if (is_in_service(member))
            places[i].free =
                MIN(excess(empty ? share.total_bytes : share.free_bytes, reserve),
                    bytes_for_files(full, empty ? share.total_files : share.free_files));
    }
}

static void list_places(struct store *store, const struct roster_view *view, enum reckoning room,
                        struct place places[])
{
    list_places_for(store, shelf_full(store->shelf), view, room, places);
}

/* New stripes may be smaller, as when memory is short, but the cleaner must empty the old ones. */
static uint64_t largest_stripe(const struct store *store)
{
    return MAX(geometry_data_size(shelf_full(store->shelf)),
               roster_bounds(store->roster).stripe_size);
}

void space_shortages(struct store *store, const struct roster_view *view, enum shortage shortages[])
{
    /* The room kept for the cleaner is less than this, on each disk. */
    uint64_t low = 2 * largest_stripe(store) / shelf_full(store->shelf)->code.data;
    struct place places[MAX_DISKS];

    list_places(store, view, ROOM_NOW, places);
    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];
        struct share share = share_of(view, member->disk);

        if (!member->online ||
            (!member->disk->full && (!is_in_service(member) || places[i].free > low + MIB)))
            shortages[i] = SHORT_OF_NOTHING;
        else if (room_is_rationed(&share.room) && share.room.refusal == -EDQUOT)
            shortages[i] = SHORT_OF_QUOTA;
        else if (bytes_for_files(shelf_full(store->shelf),
                                 share.room.reported.free_files + share.room.ballast_files) /
                     share.sharers <=
                 low + MIB)
            shortages[i] = SHORT_OF_INODES;
        else
            shortages[i] = room_is_rationed(&share.room) &&
                                   share.room.reported.free_bytes > share.reserve + low
                               ? SHORT_OF_REPORTED_ROOM
                               : SHORT_OF_BYTES;
    }
}

bool space_has_full_width(struct store *store)
{
    struct roster_view view;

    roster_view(store->roster, &view);
    return view_count(&view, is_in_service) >= geometry_chunks(shelf_full(store->shelf));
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
static uint64_t data_capacity(const struct geometry *full, const struct place places[],
                              unsigned count, unsigned width)
{
    return placement_capacity(places, count, width) / 400 * 399 * full->code.data;
}

static void measure(struct store *store)
{
    struct space *space = store->space;
    const struct geometry *full = shelf_full(store->shelf);
    struct place places[MAX_DISKS];
    struct roster_view view;
    uint64_t smallest = UINT64_MAX;

    meta_assert_locked(store->meta);
    if (!atomic_exchange(&space->expired, false) &&
        clock_ms() - space->measured_ms < MEASURE_EVERY_MS && !store->options->stepped)
        return;
    space->measured_ms = clock_ms();
    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (is_active(&view.members[i]))
            smallest = MIN(smallest, share_of(&view, view.members[i].disk).reserve);
    }
    unsigned width =
        MAX(MIN(view_count(&view, is_in_service), geometry_chunks(full)), full->code.data);
    space_places(store, &view, places);
    space->capacity = data_capacity(full, places, view.count, width);
    list_places(store, &view, ROOM_WITHOUT_STRAYS, places);
    space->capacity_without_strays = data_capacity(full, places, view.count, width);
    list_places(store, &view, ROOM_FOR_CLEANER, places);
    space->cleaner_capacity = data_capacity(full, places, view.count, width);
    space_sizes(store, &view, places);
    space->total = data_capacity(full, places, view.count, width);
    space->mirrors_lack_room = siting_lacks_room(store->mirrors, &view);
    space->backlog_limit = backlog_for(smallest);
}

static uint64_t reserve_of(uint64_t stripe, uint64_t total, enum claimant claimant)
{
    static const unsigned quarters[] = {
        [CLAIM_DATA] = 7, [CLAIM_NAMES] = 6, [CLAIM_MOVE] = 1, [CLAIM_CLEANER] = 1};

    return MIN(stripe, total / 8) / 4 * quarters[claimant];
}

static uint64_t reserve_against(const struct store *store, enum claimant claimant)
{
    return reserve_of(largest_stripe(store), store->space->total, claimant);
}

struct forecast space_forecast(struct store *store, const struct mould *mould,
                               const struct roster_view *view, const uint64_t freed[])
{
    const struct geometry *full = &mould->full;
    unsigned width = geometry_chunks(full);
    struct place places[MAX_DISKS];
    struct forecast forecast;

    list_places_for(store, full, view, ROOM_IF_EMPTY, places);
    uint64_t total = data_capacity(full, places, view->count, width);
    uint64_t stripe = geometry_data_size(full);
    forecast.reserve = reserve_of(stripe, total, CLAIM_DATA);
    forecast.reserve_for_moves = reserve_of(MAX(stripe, largest_stripe(store)), total, CLAIM_MOVE);
    list_places_for(store, full, view, ROOM_FOR_CLEANER, places);
    forecast.room_for_moves = data_capacity(full, places, view->count, width);
    list_places_for(store, full, view, ROOM_NOW, places);
    forecast.room_now = data_capacity(full, places, view->count, width);
    for (unsigned i = 0; i < view->count; i++)
        places[i].free += is_in_service(&view->members[i]) ? freed[i] : 0;
    forecast.room_then = data_capacity(full, places, view->count, width);
    return forecast;
}

bool space_has_room(struct store *store, enum claimant claimant, uint64_t length)
{
    const struct space *space = store->space;

    measure(store);
    if (space->mirrors_lack_room && claimant < CLAIM_MOVE)
        return false;
    length += claimant == CLAIM_DATA ? space->owed : 0;
    /* A wider stripe may need disks that the narrower ones have left with no room at all. */
    bool borrows =
        claimant == CLAIM_CLEANER || (claimant == CLAIM_MOVE && roster_is_reshaping(store->roster));
    return (borrows ? space->cleaner_capacity : space->capacity) >=
           reserve_against(store, claimant) + space->unwritten + length;
}

bool space_has_room_for_archive(struct store *store)
{
    measure(store);
    return !store->space->mirrors_lack_room;
}

/* Unless `patient`, it gives up rather than take a second turn at the lock. */
static void count_reclaimable(struct store *store, bool patient)
{
    struct space *space = store->space;
    struct slack_stripe stripes[STRIPES_PER_TURN];
    struct slack_stripe after = {0};
    uint64_t as_of = meta_transactions(store->meta);
    uint64_t bytes = 0;

    if (space->reclaimable_as_of == as_of)
        return;
    for (;; meta_yield(store->meta)) {
        size_t count =
            patient ? PAST_SLOW_PAGES(store->meta, stripe_list_slack(store->meta, after, stripes,
                                                                     STRIPES_PER_TURN))
                    : stripe_list_slack(store->meta, after, stripes, STRIPES_PER_TURN);

        for (size_t i = 0; i < count; i++)
            bytes += excess(stripes[i].size, stripes[i].live);
        space->has_much_slack = after.id != 0 || count == STRIPES_PER_TURN;
        if (count < STRIPES_PER_TURN)
            break;
        if (!patient || meta_end(store->meta, 0) < 0)
            return;
        after = stripes[count - 1];
    }
    space->reclaimable = bytes;
    space->reclaimable_as_of = as_of;
}

void space_update_usage(struct store *store)
{
    struct space *space = store->space;

    measure(store);
    if (!space->has_much_slack)
        count_reclaimable(store, false);
    uint64_t reserve = reserve_against(store, CLAIM_DATA);
    uint64_t taken =
        space->mirrors_lack_room ? UINT64_MAX : reserve + space->unwritten + space->owed;
    uint64_t total = excess(space->total, reserve);

    GUARD(&space->lock);
    space->usage = (struct usage){
        .total = total,
        .free = MIN(excess(space->capacity, taken), total),
        .available = MIN(excess(space->capacity_without_strays + space->reclaimable, taken), total),
    };
}

void space_recount(struct store *store)
{
    struct space *space = store->space;
    uint64_t start_ms = clock_ms();

    if (start_ms >= space->next_count_ms) {
        count_reclaimable(store, true);
        space->next_count_ms = start_ms + REST_FACTOR * excess(clock_ms() - start_ms, 2);
    }
    space_update_usage(store);
}

struct usage space_usage(struct store *store)
{
    GUARD(&store->space->lock);
    return store->space->usage;
}
