#include "jobs/spot_check.h"

#include "stripe/chunk.h"

#include <fcntl.h>

struct spot {
    struct disk *disk;
    uint64_t as_of;     /* a count of changes */
    struct chunk_id id; /* its stripe is 0 if there is none to look for */
    bool was_missed;
};

struct spot_check {
    struct spot spots[MAX_DISKS]; /* by place in the roster */
};

struct spot_check *spot_check_new(void)
{
    return NEW(struct spot_check);
}

static void choose_chunk(struct pool *pool, struct spot *spot)
{
    struct stripe_row row;

    spot->id = (struct chunk_id){.pool_seed = pool->roster->pool_seed};
    meta_lock(pool->meta);
    int rc = stripe_row_get(pool->meta, stripe_last_on_disk(pool->meta, spot->disk->id), &row);
    rc = meta_end_and_unlock(pool->meta, rc);
    for (unsigned i = 0; i < stripe_row_width(&row) && rc == 0; i++) {
        if (row.chunks[i].disk == spot->disk->id && row.chunks[i].state == CHUNK_SOUND)
            spot->id = (struct chunk_id){spot->id.pool_seed, row.id, i};
    }
}

static bool is_still_wanted(struct pool *pool, const struct spot *spot)
{
    struct stripe_row row;
    const struct chunk_row *chunk = &row.chunks[spot->id.index];

    meta_lock(pool->meta);
    int rc = meta_end_and_unlock(pool->meta, stripe_row_get(pool->meta, spot->id.stripe, &row));
    return rc == 0 && chunk->disk == spot->disk->id && chunk->state == CHUNK_SOUND;
}

static bool is_missed(const struct spot *spot)
{
    struct handle *file = NULL;

    if (spot->id.stripe == 0 || !disk_is_online(spot->disk) || disk_is_avoided(spot->disk) ||
        disk_may_be_asleep(spot->disk))
        return false;
    int rc = file_open(spot->disk, chunk_file_name(&spot->id).text, O_RDONLY, &file, NULL);
    handle_drop(file);
    return rc == -ENOENT;
}

void spot_check_run(struct spot_check *check, struct pool *pool)
{
    uint64_t as_of = meta_transactions(pool->meta) + 1;
    struct roster_view view;

    roster_view(pool->roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        struct spot *spot = &check->spots[i];

        if (spot->disk != view.members[i].disk)
            *spot = (struct spot){.disk = view.members[i].disk};
        bool missed = is_missed(spot) && is_still_wanted(pool, spot);
        /* The first time, all of the directory may be going. */
        if (missed && spot->was_missed)
            spot->disk->listed_arrival = 0;
        spot->was_missed = missed && !spot->was_missed;
        if (!missed && spot->as_of != as_of) {
            spot->as_of = as_of;
            choose_chunk(pool, spot);
        }
    }
}
