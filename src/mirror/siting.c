#include "mirror/siting.h"

#include <limits.h>

#define RATIONED_DISK_BYTES (128 * MIB)

static bool may_hold_mirror(const struct member_view *member)
{
    return member && is_active(member) && !member->no_mirror;
}

uint64_t mirror_reserve(uint64_t disk_size)
{
    return MIN(disk_size / 32, 256 * MIB);
}

uint64_t mirror_reserve_basis(const struct room_facts *room)
{
    return MIN(room->reported.total_bytes,
               room_is_rationed(room) ? RATIONED_DISK_BYTES : UINT64_MAX);
}

static uint64_t mirror_bytes(struct mirrors *mirrors)
{
    return pager_size(mirrors->pager) + mirrors->options->log_size;
}

bool siting_is_cramped(struct mirrors *mirrors, struct disk *disk)
{
    struct room_facts room = room_read(&disk->room);

    return room_free_bytes(&room) <
           pager_growth(mirrors->pager) + mirror_reserve(mirror_reserve_basis(&room)) / 4 * 3;
}

/* Whether a new mirror would fit, with this many eighths of the disk's reserve to spare. */
static bool has_room(struct mirrors *mirrors, struct disk *disk, unsigned eighths)
{
    struct room_facts room = room_read(&disk->room);
    uint64_t reserve = mirror_reserve(mirror_reserve_basis(&room));

    return !disk->full && room_free_files(&room) >= MIRROR_PARTS &&
           room_free_bytes(&room) >= mirror_bytes(mirrors) + reserve / 8 * eighths;
}

/* A new mirror here would not be cramped for a while. */
static bool is_roomy(struct mirrors *mirrors, struct disk *disk)
{
    return has_room(mirrors, disk, 7);
}

static uint64_t size_of(struct disk *disk)
{
    return room_read(&disk->room).reported.total_bytes;
}

/*
 * How bad a place is for a mirror that has `neighbours` others in its domain. Room comes first,
 * then spreading over domains, and then speed: a meta disk is best, unless it has proved slow.
 */
static unsigned drawback(const struct disk *disk, unsigned neighbours, bool lacks_room)
{
    return 4 * (neighbours + (lacks_room ? MAX_MIRRORS : 0)) + 2 * disk->slow + !disk->meta_only;
}

bool siting_lacks_room(struct mirrors *mirrors, const struct roster_view *view)
{
    bool cramped = false;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (!member->mirror && may_hold_mirror(member) && is_roomy(mirrors, member->disk))
            return false;
        cramped |= member->mirror && member->online && siting_is_cramped(mirrors, member->disk);
    }
    return cramped;
}

struct mirror *siting_mirror_on(struct mirrors *mirrors, const struct disk *disk)
{
    for (unsigned i = 0; i < mirrors->count; i++) {
        if (mirrors->list[i].disk == disk)
            return &mirrors->list[i];
    }
    return NULL;
}

/* With `meta_only`, only those on meta disks. */
static unsigned mirrors_in_domain(const struct mirrors *mirrors, const struct roster_view *view,
                                  unsigned domain, bool meta_only)
{
    unsigned count = 0;

    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(view, mirrors->list[i].disk->id);

        count += may_hold_mirror(member) && member->domain == domain &&
                 (member->meta_only || !meta_only);
    }
    return count;
}

/* A sound meta disk does not crowd the others of its domain: it takes the place of one. */
static unsigned drawback_of_new(struct mirrors *mirrors, const struct roster_view *view,
                                const struct member_view *member)
{
    bool displaces = member->meta_only && !member->disk->slow;

    return drawback(member->disk, mirrors_in_domain(mirrors, view, member->domain, displaces),
                    !is_roomy(mirrors, member->disk));
}

static const struct member_view *best_place(struct mirrors *mirrors, const struct roster_view *view,
                                            bool (*is_eligible)(const struct member_view *))
{
    const struct member_view *best = NULL;
    unsigned least = 0;

    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *member = &view->members[i];

        if (!is_eligible(member) || member->no_mirror || siting_mirror_on(mirrors, member->disk) ||
            !has_room(mirrors, member->disk, 0))
            continue;
        unsigned here = drawback_of_new(mirrors, view, member);
        if (!best || here < least ||
            (here == least && size_of(member->disk) > size_of(best->disk))) {
            best = member;
            least = here;
        }
    }
    return best;
}

const struct member_view *siting_candidate(struct mirrors *mirrors, const struct roster_view *view)
{
    return best_place(mirrors, view, is_active);
}

const struct member_view *siting_fallback(struct mirrors *mirrors, const struct roster_view *view)
{
    const struct member_view *best = best_place(mirrors, view, is_in_service);

    return best && is_roomy(mirrors, best->disk) ? best : NULL;
}

/* The mirror that we would soonest do without. Its drawback is UINT_MAX if it may not stay. */
static struct mirror *worst_placed(struct mirrors *mirrors, const struct roster_view *view,
                                   unsigned *most)
{
    struct mirror *worst = NULL;

    *most = 0;
    for (unsigned i = 0; i < mirrors->count; i++) {
        const struct member_view *member = view_find(view, mirrors->list[i].disk->id);
        unsigned here = UINT_MAX;

        if (!mirror_is_usable(&mirrors->list[i]))
            return &mirrors->list[i];
        if (may_hold_mirror(member))
            here =
                drawback(member->disk, mirrors_in_domain(mirrors, view, member->domain, false) - 1,
                         siting_is_cramped(mirrors, member->disk));
        if (here >= *most) {
            worst = &mirrors->list[i];
            *most = here;
        }
    }
    return worst;
}

struct mirror *siting_worst(struct mirrors *mirrors, const struct roster_view *view)
{
    unsigned most;

    return worst_placed(mirrors, view, &most);
}

bool siting_would_improve(struct mirrors *mirrors, const struct roster_view *view,
                          const struct member_view *candidate)
{
    unsigned most;

    worst_placed(mirrors, view, &most);
    return most == UINT_MAX ||
           (is_roomy(mirrors, candidate->disk) && drawback_of_new(mirrors, view, candidate) < most);
}
