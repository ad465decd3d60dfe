#include "jobs/relocate.h"

#include "mirror/siting.h"
#include "store/rewrite.h"
#include "store/space.h"
#include "stripe/repair.h"

/* The disk itself or, if it is leaving, the one that takes over from it. */
static const struct member_view *heir_of(const struct roster_view *view, uint32_t id)
{
    const struct member_view *member = view_find(view, id);

    for (unsigned steps = 0; member && member->role == ROLE_LEAVING && steps < view->count; steps++)
        member = view_find(view, member->successor);
    return member;
}

struct choice {
    struct roster_view view;
    struct place places[MAX_DISKS];
    unsigned crowds[MAX_DISKS];
    uint64_t needed;
};

static void occupy(struct choice *choice, const struct member_view *member)
{
    choice->places[member - choice->view.members].free = 0;
    choice->crowds[member->domain]++;
}

/* A disk's own chunk may use its reserve, but for a little that labels and commits need. */
static bool can_take_back(struct disk *disk, uint64_t bytes)
{
    struct room_facts room = room_read(&disk->room);

    return disk_free_bytes(disk) >= bytes + mirror_reserve(mirror_reserve_basis(&room)) / 4;
}

uint64_t choose_targets(struct pool *pool, const struct stripe *stripe, uint64_t wanted,
                        bool planning, struct disk *targets[MENDCODE_MAX_CHUNKS])
{
    struct choice choice = {.needed = geometry_chunk_size(&stripe->geometry)};
    const struct chunk_row *chunks = stripe->row.chunks;
    unsigned count = geometry_chunks(&stripe->geometry);
    const struct member_view *member;
    uint64_t placed = 0;

    roster_view(pool->roster, &choice.view);
    space_places(pool->store, &choice.view, choice.places);
    /* First the chunks that stay where they are, then those with an heir, then the rest. */
    for (unsigned i = 0; i < count; i++) {
        member = view_find(&choice.view, chunks[i].disk);
        targets[i] = NULL;
        if (member && (wanted & BIT(i)) && is_in_service(member) &&
            can_take_back(member->disk, choice.needed))
            targets[i] = member->disk;
        if (member && (targets[i] || !(wanted & BIT(i))))
            occupy(&choice, member);
        else if (member)
            choice.places[member - choice.view.members].free = 0;
    }
    for (unsigned i = 0; i < count; i++) {
        member = targets[i] ? NULL : heir_of(&choice.view, chunks[i].disk);
        if (member && choice.places[member - choice.view.members].free >= choice.needed) {
            targets[i] = wanted & BIT(i) ? member->disk : NULL;
            occupy(&choice, member);
        }
    }
    for (unsigned i = 0; i < count; i++) {
        int index = targets[i] || !(wanted & BIT(i))
                        ? -1
                        : placement_choose_one(planning ? NULL : pool->store->placer, choice.places,
                                               choice.view.count, choice.needed, choice.crowds);
        if (index >= 0) {
            targets[i] = choice.view.members[index].disk;
            occupy(&choice, &choice.view.members[index]);
        }
        placed |= targets[i] ? BIT(i) : 0;
    }
    return placed;
}

/* Returns whether the stripe is gone, or will be at the next commit. */
static bool is_dead(struct pool *pool, uint64_t id)
{
    struct stripe_row row;

    meta_lock(pool->meta);
    int rc = meta_end_and_unlock(pool->meta, stripe_row_get(pool->meta, id, &row));
    return rc == -ENOENT || (rc == 0 && row.live == 0);
}

bool relocate(struct pool *pool, struct chunk_set *set, struct disk *const targets[],
              uint64_t corrected, struct job_status *progress)
{
    const struct geometry *geometry = &set->stripe->geometry;
    uint64_t wanted = 0;
    uint64_t moved = 0;

    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        wanted |= targets[i] ? BIT(i) : 0;
    int rc = repair_chunks(set, wanted);
    /* The next repair can then read while this one writes. */
    chunk_set_keep(set, wanted);
    uint64_t stored = rewrite_chunks(pool->store, set, targets, corrected);
    chunk_set_free(set);
    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        progress->bytes_read += set->bytes_read[i];
    progress->bytes_done += count_bits(stored) * geometry_chunk_size(geometry);
    progress->repaired +=
        count_bits(stored & (stripe_unsound(set->stripe) | set->failed | corrected));

    /* What is left of it has no redundancy where it is. */
    if (rc == -EIO && store_check_writable(pool->store) == 0)
        (void)fs_evacuate(pool->fs, &set->stripe->row.id, 1, &moved);
    return stored == wanted || is_dead(pool, set->stripe->row.id);
}
