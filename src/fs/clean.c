#include "fs/clean.h"

#include "fs/commit.h"
#include "fs/node.h"
#include "mirror/journal.h"
#include "store/reader.h"
#include "store/writer.h"

#define EXTENT_BATCH 64
#define MAX_VICTIMS 1024
#define STRIPES_PER_ROUND 4
/* Padding shorter pieces could leave the new stripe dead enough to be chosen again. */
#define ALIGNED_BYTES (128 * BLOCK_BYTES)

/* Points those parts of `old` that the file still uses at a new copy of their bytes. */
static int repoint(struct fs *fs, enum claimant claimant, const struct extent *old,
                   const uint8_t *data)
{
    struct extent now;
    int rc = change_begin_if_room(fs, claimant, old->length);

    if (rc < 0)
        return rc == -EAGAIN ? -ENOSPC : rc;
    writer_introduce(fs->store, old->inode);
    for (uint64_t at = old->start;
         at < extent_end(old) && extent_list(fs->meta, old->inode, at, extent_end(old), &now, 1);
         at = extent_end(&now)) {
        now = extent_clip(&now, at, extent_end(old));
        uint64_t skip = now.start - old->start;
        if (now.stripe == old->stripe && now.position == old->position + skip)
            data_put(fs, now.inode, now.start, data + skip, now.length,
                     now.length >= ALIGNED_BYTES);
    }
    return meta_end_and_unlock(fs->meta, 0);
}

/* Moves the beginning of the extent, or passes over it if it is damaged. Says how much. */
static int move_some(struct fs *fs, enum claimant claimant, const struct extent *extent,
                     uint64_t *length, uint64_t *moved)
{
    struct piece piece = {0};
    uint64_t damage_start;
    uint64_t damage_end;
    int rc = 0;

    meta_lock(fs->meta);
    damage_next(fs->meta, extent->stripe, extent->position, &damage_start, &damage_end);
    bool damaged = damage_start <= extent->position;
    *length = MIN(extent->length, (damaged ? damage_end : damage_start) - extent->position);
    if (!damaged)
        rc = piece_locate(fs->store, extent->stripe, extent->position, *length,
                          *length >= 128 * KIB, &piece);
    rc = meta_end_and_unlock(fs->meta, rc);
    if (rc == 0 && !damaged) {
        struct extent part = extent_clip(extent, 0, extent->start + piece.length);

        *length = piece.length;
        piece_start(&piece);
        rc = piece_finish(&piece);
        if (rc == 0)
            rc = repoint(fs, claimant, &part, piece.slice.data);
        *moved += rc == 0 ? piece.length : 0;
    }
    piece_release(&piece);
    return rc;
}

static int move_extent(struct fs *fs, enum claimant claimant, struct extent extent, uint64_t *moved)
{
    int rc = 0;

    for (bool retried = false; extent.length > 0 && rc == 0;) {
        uint64_t length;

        rc = move_some(fs, claimant, &extent, &length, moved);
        /* The stripes emptied so far will make room. */
        if (rc == -ENOSPC && !retried) {
            rc = commit_and_reap(fs);
            retried = true;
        } else if (rc == 0) {
            extent = extent_clip(&extent, extent.start + length, UINT64_MAX);
            retried = false;
        }
    }
    return rc;
}

static int evacuate(struct fs *fs, enum claimant claimant, uint64_t stripe, uint64_t *moved)
{
    struct extent extents[EXTENT_BATCH];
    int rc = 0;

    for (uint64_t position = 0; rc == 0;) {
        meta_lock(fs->meta);
        size_t count = extent_list_in_stripe(fs->meta, stripe, position, extents, EXTENT_BATCH);
        rc = meta_end_and_unlock(fs->meta, 0);
        if (count == 0)
            break;
        for (size_t i = 0; i < count && rc == 0; i++)
            rc = move_extent(fs, claimant, extents[i], moved);
        position = extents[count - 1].position + MAX(extents[count - 1].length, 1);
    }
    return rc;
}

int fs_evacuate(struct fs *fs, uint64_t stripe, uint64_t *moved)
{
    return evacuate(fs, CLAIM_MOVE, stripe, moved);
}

/* Choosing */

/* A stripe is worth copying if fewer than this many of its 64ths are live. */
static unsigned live_limit(struct fs *fs, enum clean_effort effort)
{
    struct usage usage = space_usage(fs->store);

    if (effort == CLEAN_THOROUGH)
        return 63;
    return usage.free < usage.total / 10 ? 56 : usage.free < usage.total / 4 ? 48 : 32;
}

static int compare_fullness(const void *left, const void *right)
{
    const struct slack_stripe *a = left;
    const struct slack_stripe *b = right;
    int order =
        compare_u64(&(uint64_t){64 * a->live / a->size}, &(uint64_t){64 * b->live / b->size});

    return order != 0 ? order : compare_u64(&a->id, &b->id);
}

/* Moves the chosen stripes to the front, and returns how many there are. */
static size_t choose(struct fs *fs, enum clean_effort effort, uint64_t before,
                     struct slack_stripe stripes[], size_t count)
{
    uint64_t full = geometry_data_size(&fs->store->shelf->full);
    unsigned limit = live_limit(fs, effort);
    uint64_t live = 0;
    uint64_t dead = 0;
    size_t chosen = 0;

    for (size_t i = 0; i < count && live < STRIPES_PER_ROUND * full; i++) {
        struct slack_stripe stripe = stripes[i];

        if (stripe.id < before && (stripe.is_short || stripe.live < stripe.size / 64 * limit)) {
            live += stripe.live;
            dead += excess(stripe.size, stripe.live);
            stripes[chosen++] = stripe;
        }
    }
    /* The copy of a lone stripe would be padded again, by up to a block in each data chunk. */
    uint64_t padding = fs->store->shelf->full.code.data * BLOCK_BYTES;
    if (effort == CLEAN_THOROUGH)
        return chosen > 1 || dead > MAX(live / 64, padding) ? chosen : 0;
    return live >= full || dead >= full / 2 ? chosen : 0;
}

int clean_stripes(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved)
{
    struct slack_stripe *stripes = must_alloc(MAX_VICTIMS * sizeof(*stripes));
    int error = 0;
    int cleaned = 0;

    lock_assert_held(&fs->clean_lock);
    meta_lock(fs->meta);
    space_update_usage(fs->store);
    size_t count =
        stripe_list_slack(fs->meta, (struct slack_stripe){.size = INT64_MAX}, stripes, MAX_VICTIMS);
    meta_end_and_unlock(fs->meta, 0);
    qsort(stripes, count, sizeof(*stripes), compare_fullness);
    count = choose(fs, effort, before, stripes, count);
    for (size_t i = 0; i < count && error != -ENOSPC; i++) {
        /* A stripe that cannot be read is left to the repair that this sets off. */
        int rc = evacuate(fs, CLAIM_CLEANER, stripes[i].id, moved);

        cleaned += rc == 0;
        error = rc < 0 && rc != -ESTALE ? rc : error;
    }
    free(stripes);
    int rc = count > 0 ? commit_and_reap(fs) : 0;
    return rc < 0 ? rc : cleaned > 0 ? cleaned : error;
}

/* Gives back the room of deleted metadata. */
void clean_database(struct fs *fs, enum clean_effort effort)
{
    uint64_t size = pager_size(fs->pager);
    uint64_t least = effort == CLEAN_THOROUGH ? 64 * KIB : MAX(size / 4, 4 * MIB);

    lock_assert_held(&fs->clean_lock);
    meta_lock(fs->meta);
    bool shrunk = meta_shrink(fs->meta, least);
    for (uint64_t now; shrunk && (now = pager_size(fs->pager)) < size; size = now) {
        meta_end(fs->meta, 0);
        change_pause(fs);
        meta_shrink(fs->meta, 0);
    }
    meta_end_and_unlock(fs->meta, 0);
    if (shrunk && fs_sync(fs) == 0)
        journal_compact(fs->store->mirrors);
}

int fs_clean(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved)
{
    GUARD(&fs->clean_lock);
    clean_database(fs, effort);
    return clean_stripes(fs, effort, before, moved);
}
