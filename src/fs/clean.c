#include "fs/clean.h"

#include "fs/commit.h"
#include "fs/recopy.h"
#include "fs/shares.h"
#include "mirror/journal.h"
#include "store/writer.h"

#define EXTENT_BATCH 64
#define MAX_VICTIMS 1024
#define STRIPES_PER_ROUND 4
#define FIRST_REST_MS 10000
#define LONGEST_REST_MS 3600000

/* Under `clean_lock`. */
struct merging {
    uint64_t rest_ms;
    uint64_t next_ms; /* until then, routine cleaning leaves short stripes alone */
};

struct merging *merging_new(void)
{
    return NEW(struct merging);
}

/* Evacuating */

/* An error in reading leaves the other stripes worth trying. */
static bool may_go_on(int rc)
{
    return rc == 0 || rc == -EIO || rc == -ESTALE;
}

struct spans {
    struct extent *items;
    size_t count;
};

/* The extents come by position. One that overlaps the last span joins it. */
static bool joins_last(struct spans *spans, const struct extent *extent)
{
    struct extent *last = spans->count > 0 ? &spans->items[spans->count - 1] : NULL;

    if (!last || last->stripe != extent->stripe || extent->position >= extent_end_position(last))
        return false;
    uint64_t length = MAX(last->length, extent_end_position(extent) - last->position);
    if (extent->position == last->position && extent->died > last->died)
        *last = *extent;
    last->length = length;
    return true;
}

/* Leaves the list empty. Returns the later error. */
static int copy_spans(struct fs *fs, enum claimant claimant, struct spans *spans, int error,
                      uint64_t *moved)
{
    int rc = may_go_on(error) ? recopy_spans(fs, claimant, spans->items, spans->count, moved) : 0;

    free(spans->items);
    *spans = (struct spans){0};
    return rc < 0 ? rc : error;
}

static int evacuate(struct fs *fs, enum claimant claimant, const uint64_t stripes[], size_t count,
                    uint64_t *moved)
{
    struct extent batch[EXTENT_BATCH];
    struct spans spans = {0};
    int error = 0;

    for (size_t i = 0; i < count; i++) {
        struct extent after = {.stripe = stripes[i]};

        for (size_t found = EXTENT_BATCH; found == EXTENT_BATCH && may_go_on(error);) {
            meta_lock(fs->meta);
            found = PAST_SLOW_PAGES(fs->meta,
                                    extent_list_in_stripe(fs->meta, after, batch, EXTENT_BATCH));
            int rc = meta_end_and_unlock(fs->meta, 0);
            error = rc < 0 ? rc : error;
            for (size_t j = 0; j < found; j++) {
                after = batch[j];
                if (joins_last(&spans, &after))
                    continue;
                if (spans.count == RECOPY_SPANS)
                    error = copy_spans(fs, claimant, &spans, error, moved);
                APPEND(spans.items, spans.count, after);
            }
        }
    }
    return copy_spans(fs, claimant, &spans, error, moved);
}

int fs_evacuate(struct fs *fs, const uint64_t stripes[], size_t count, uint64_t *moved)
{
    return evacuate(fs, CLAIM_MOVE, stripes, count, moved);
}

/* None of a group may be emptied before its end, so only the first may take the reserve. */
static size_t count_group(struct fs *fs, const struct slack_stripe stripes[], size_t count)
{
    uint64_t live = stripes[0].live;
    size_t group = 1;

    meta_lock(fs->meta);
    for (; group < count && space_has_room(fs->store, CLAIM_DATA, live + stripes[group].live);
         group++)
        live += stripes[group].live;
    meta_end_and_unlock(fs->meta, 0);
    return group;
}

static int count_emptied(struct fs *fs, const struct slack_stripe stripes[], size_t count)
{
    struct stripe_row row;
    int emptied = 0;

    for (size_t i = 0; i < count; i++) {
        meta_lock(fs->meta);
        int rc = meta_end_and_unlock(fs->meta, stripe_row_get(fs->meta, stripes[i].id, &row));
        emptied += rc == -ENOENT || (rc == 0 && row.live == 0);
    }
    return emptied;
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
    uint64_t full = geometry_data_size(shelf_full(fs->store->shelf));
    unsigned limit = live_limit(fs, effort);
    /* A short stripe may be mostly padding, and so would its copy be, if that were cut short too.
     */
    bool rests = effort == CLEAN_ROUTINE && clock_ms() < fs->merging->next_ms;
    /* Merging frees next to nothing, so it is not worth a chunk of parity. */
    bool merges = space_has_full_width(fs->store);
    uint64_t live = 0;
    uint64_t dead = 0;
    size_t chosen = 0;

    for (size_t i = 0; i < count && live < STRIPES_PER_ROUND * full; i++) {
        struct slack_stripe stripe = stripes[i];

        if (stripe.id < before && !(stripe.is_short && rests) &&
            ((stripe.is_short && merges) || stripe.live < stripe.size / 64 * limit)) {
            live += stripe.live;
            dead += excess(stripe.size, stripe.live);
            stripes[chosen++] = stripe;
        }
    }
    /* The copy of a lone stripe would be padded again, by up to a block in each data chunk. */
    uint64_t padding = shelf_full(fs->store->shelf)->code.data * BLOCK_BYTES;
    if (effort == CLEAN_THOROUGH)
        return chosen > 1 || dead > MAX(live / 64, padding) ? chosen : 0;
    return live >= full || dead >= full / 2 ? chosen : 0;
}

/* Rests if a round that began at stripe `first` has left half as many short ones as it emptied. */
static void judge_round(struct fs *fs, uint64_t first, int emptied)
{
    struct merging *merging = fs->merging;
    struct stripe_row row = {.id = first - 1};
    uint64_t id;
    int cut = 0;

    for (bool more = true; more;) {
        meta_lock(fs->meta);
        more = stripe_list_written(fs->meta, row.id, &id, 1) == 1 &&
               stripe_row_get(fs->meta, id, &row) == 0;
        meta_end_and_unlock(fs->meta, 0);
        cut += more && row.is_short;
    }
    merging->rest_ms = cut <= MAX(emptied / 2, 1)
                           ? 0
                           : MIN(MAX(2 * merging->rest_ms, FIRST_REST_MS), LONGEST_REST_MS);
    merging->next_ms = clock_ms() + merging->rest_ms;
}

int clean_stripes(struct fs *fs, enum clean_effort effort, uint64_t before, uint64_t *moved)
{
    const struct slack_stripe after_dead = {.size = INT64_MAX};
    struct slack_stripe *stripes = must_alloc(MAX_VICTIMS * sizeof(*stripes));
    int error = 0;

    lock_assert_held(&fs->clean_lock);
    shares_count_all(fs);
    meta_lock(fs->meta);
    space_update_usage(fs->store);
    size_t count =
        PAST_SLOW_PAGES(fs->meta, stripe_list_slack(fs->meta, after_dead, stripes, MAX_VICTIMS));
    meta_end_and_unlock(fs->meta, 0);
    qsort(stripes, count, sizeof(*stripes), compare_fullness);
    count = choose(fs, effort, before, stripes, count);
    uint64_t ids[MAX_VICTIMS];
    for (size_t i = 0; i < count; i++)
        ids[i] = stripes[i].id;
    uint64_t first = writer_first_unwritten(fs->store);
    for (size_t done = 0; done < count && error != -ENOSPC;) {
        size_t group = count_group(fs, stripes + done, count - done);
        /* A stripe that cannot be read is left to the repair that this sets off. */
        int rc = evacuate(fs, CLAIM_CLEANER, ids + done, group, moved);

        error = rc < 0 && rc != -ESTALE ? rc : error;
        done += group;
    }
    int emptied = count_emptied(fs, stripes, count);
    free(stripes);
    int rc = count > 0 ? commit_and_reap(fs) : 0;
    if (count > 0 && effort == CLEAN_ROUTINE)
        judge_round(fs, first, emptied);
    return rc < 0 ? rc : emptied > 0 ? emptied : error;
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
