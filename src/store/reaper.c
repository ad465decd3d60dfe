#include "store/reaper.h"

#include "disk/strays.h"
#include "store/space.h"
#include "stripe/cache.h"
#include "stripe/redundancy.h"
#include "util/text.h"

#include <time.h>

#define BATCH 256
#define KEEP_STRAYS_SECONDS (7 * 24 * 3600)

struct condemned {
    struct disk *disk;
    struct chunk_id id;
    uint64_t ticket;
    bool is_stray;
};

struct reaper {
    struct lock run_lock; /* held while deleting */
    struct lock lock;
    struct condemned *files; /* in order of ticket */
    size_t count;
    uint64_t issued;
    uint64_t released;
    _Atomic uint64_t dropped_bytes;
    atomic_bool is_behind;
};

struct reaper *reaper_new(void)
{
    struct reaper *reaper = NEW(struct reaper);

    lock_init(&reaper->run_lock, RANK_DELETION);
    lock_init(&reaper->lock, RANK_STATE);
    return reaper;
}

void reaper_free(struct reaper *reaper)
{
    free(reaper->files);
    free(reaper);
}

static void add_file(struct store *store, struct disk *disk, const struct chunk_id *id,
                     bool is_stray)
{
    struct reaper *reaper = store->reaper;

    meta_assert_locked(store->meta);
    GUARD(&reaper->lock);
    if (disk_is_online(disk))
        APPEND(reaper->files, reaper->count,
               ((struct condemned){disk, *id, reaper->issued + 1, is_stray}));
}

void reaper_condemn(struct store *store, struct disk *disk, const struct chunk_id *id)
{
    add_file(store, disk, id, false);
}

void reaper_set_aside(struct store *store, struct disk *disk, const struct chunk_id *id)
{
    add_file(store, disk, id, true);
}

void reaper_reprieve(struct store *store, const struct disk *disk, const struct chunk_id *id)
{
    struct reaper *reaper = store->reaper;

    GUARD(&reaper->run_lock);
    lock_take(&reaper->lock);
    for (size_t i = 0; i < reaper->count; i++) {
        struct condemned *file = &reaper->files[i];

        if (file->disk == disk && file->id.stripe == id->stripe && file->id.index == id->index)
            file->disk = NULL;
    }
    lock_release(&reaper->lock);
}

static int drop_stripe(struct store *store, uint64_t id)
{
    struct stripe_row row;
    int rc = stripe_row_get(store->meta, id, &row);

    stripe_row_delete(store->meta, id);
    rc = meta_end(store->meta, rc);
    if (rc < 0)
        return rc;
    stripe_invalidate(store->shelf, id);
    redundancy_expire(store->shelf);
    for (unsigned i = 0; i < stripe_row_width(&row); i++)
        reaper_condemn(store, roster_disk(store->roster, row.chunks[i].disk),
                       &(struct chunk_id){store->roster->pool_seed, id, i});
    store->reaper->dropped_bytes += row.size;
    return 0;
}

int reaper_collect(struct store *store)
{
    uint64_t ids[BATCH];
    size_t count = stripe_list_dead(store->meta, ids, BATCH);
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++)
        rc = drop_stripe(store, ids[i]);
    rc = meta_end(store->meta, rc);
    store->reaper->is_behind = rc == 0 && count == BATCH;
    return rc;
}

bool reaper_is_behind(struct store *store)
{
    return store->reaper->is_behind;
}

uint64_t reaper_take_ticket(struct store *store)
{
    meta_assert_locked(store->meta);
    GUARD(&store->reaper->lock);
    return ++store->reaper->issued;
}

void reaper_release(struct store *store, uint64_t ticket)
{
    GUARD(&store->reaper->lock);
    store->reaper->released = ticket;
}

bool reaper_is_waiting(struct store *store)
{
    struct reaper *reaper = store->reaper;

    GUARD(&reaper->lock);
    return reaper->count > 0 && reaper->files[reaper->count - 1].ticket > reaper->released;
}

uint64_t reaper_dropped_bytes(struct store *store)
{
    return store->reaper->dropped_bytes;
}

static size_t take_batch(struct reaper *reaper, struct condemned batch[BATCH])
{
    size_t count = 0;

    GUARD(&reaper->lock);
    for (; count < MIN(reaper->count, BATCH) && reaper->files[count].ticket <= reaper->released;
         count++)
        batch[count] = reaper->files[count];
    if (count > 0) {
        reaper->count -= count;
        memmove(reaper->files, reaper->files + count, reaper->count * sizeof(*batch));
    }
    if (reaper->count == 0)
        reaper->dropped_bytes = 0;
    return count;
}

static void set_aside(struct disk *disk, const struct condemned batch[], size_t count)
{
    struct file_name paths[BATCH];
    size_t strays = 0;

    for (size_t i = 0; i < count; i++) {
        if (batch[i].disk == disk && batch[i].is_stray)
            paths[strays++] = chunk_file_name(&batch[i].id);
    }
    if (strays > 0)
        (void)strays_put(disk, paths, strays);
}

static bool delete_batch(struct store *store)
{
    struct condemned batch[BATCH];
    struct disk_op *ops[MAX(BATCH, MAX_DISKS)] = {0};
    struct roster_view view;

    GUARD(&store->reaper->run_lock);
    size_t count = take_batch(store->reaper, batch);
    if (count == 0)
        return false;
    for (size_t i = 0; i < count; i++) {
        if (batch[i].disk && !batch[i].is_stray)
            ops[i] = file_remove_start(batch[i].disk, chunk_file_name(&batch[i].id).text);
    }
    for (size_t i = 0; i < count; i++) {
        if (ops[i])
            (void)op_finish(ops[i]);
    }
    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++)
        set_aside(view.members[i].disk, batch, count);
    for (unsigned i = 0; i < view.count; i++)
        ops[i] = file_flush_removals_start(view.members[i].disk);
    for (unsigned i = 0; i < view.count; i++)
        (void)op_finish(ops[i]);
    space_expire(store);
    return true;
}

void reaper_run(struct store *store)
{
    while (delete_batch(store))
        ;
}

/*
 * With `up_to` 0, each disk's oldest. A disk that has yet to be listed may have some to take back.
 */
static bool purge_strays(struct store *store, uint64_t up_to)
{
    struct roster_view view;
    bool any = false;

    roster_view(store->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;
        uint64_t oldest = disk->oldest_stray;

        if (!view.members[i].online || !disk_is_listed(disk) || oldest == 0 ||
            (up_to > 0 && oldest > up_to))
            continue;
        uint64_t bytes = disk->stray_bytes;
        if (strays_purge(disk, up_to > 0 ? up_to : oldest) < 0 || disk->oldest_stray == oldest)
            continue;
        log_line(LOG_NOTICE, "deleted %s of strays from %s",
                 size_format(excess(bytes, disk->stray_bytes)).text, disk->path);
        space_expire(store);
        any = true;
    }
    return any;
}

void reaper_expire_strays(struct store *store)
{
    time_t now = time(NULL);

    if (now > KEEP_STRAYS_SECONDS)
        purge_strays(store, (uint64_t)now - KEEP_STRAYS_SECONDS);
}

bool reaper_sacrifice_strays(struct store *store)
{
    return purge_strays(store, 0);
}
