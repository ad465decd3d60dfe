#include "pool/standing.h"

/* A disk that keeps leaving would otherwise undo the spare's work for ever. */
#define MAX_REINSTATEMENTS 2

struct standing {
    bool given_up;
    unsigned arrivals; /* the disk's, when it was given up */
    unsigned reinstatements;
};

struct standings {
    struct lock lock;
    struct map by_id;
};

struct standings *standings_new(void)
{
    struct standings *standings = NEW(struct standings);

    lock_init(&standings->lock, RANK_STATE);
    return standings;
}

void standings_free(struct standings *standings)
{
    MAP_EACH (slot, &standings->by_id)
        free(slot->pointer);
    map_clear(&standings->by_id);
    free(standings);
}

static struct standing *standing_of(struct pool *pool, const struct disk *disk)
{
    lock_assert_held(&pool->standings->lock);
    struct map_slot *slot = map_insert(&pool->standings->by_id, disk->id);
    if (!slot->pointer)
        slot->pointer = NEW(struct standing);
    return slot->pointer;
}

void standing_give_up(struct pool *pool, const struct disk *disk)
{
    GUARD(&pool->standings->lock);
    struct standing *standing = standing_of(pool, disk);
    standing->given_up = true;
    standing->arrivals = disk->arrivals;
}

static bool was_told_not_to_wait(struct pool *pool, const struct disk *disk)
{
    GUARD(&pool->standings->lock);
    const struct standing *standing = standing_of(pool, disk);
    return standing->given_up && standing->arrivals == disk->arrivals;
}

static bool has_waited_long_enough(const struct pool *pool, const struct disk *disk)
{
    uint32_t delay_ms = pool->options->rebuild_delay_ms;
    uint64_t since_ms = disk->since_ms;

    /* Half a pool must not make itself whole unasked: the other half may be doing the same. */
    if (delay_ms == DELAY_NEVER || !pool->started)
        return false;
    return pool->options->stepped || clock_ms() - since_ms >= delay_ms;
}

bool is_given_up(struct pool *pool, const struct member_view *member)
{
    return !member->online && member->role != ROLE_SPARE &&
           (member->role == ROLE_LEAVING || was_told_not_to_wait(pool, member->disk) ||
            has_waited_long_enough(pool, member->disk));
}

bool standing_allow_reinstatement(struct pool *pool, const struct disk *disk)
{
    GUARD(&pool->standings->lock);
    struct standing *standing = standing_of(pool, disk);
    if (standing->reinstatements == MAX_REINSTATEMENTS)
        return false;
    standing->reinstatements++;
    return true;
}
