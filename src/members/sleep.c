#include "members/sleep.h"

#include "disk/wake.h"

static void wake(struct roster *roster, bool (*is_needed)(const struct member_view *))
{
    struct roster_view view;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        if (!is_needed || is_needed(&view.members[i]))
            disk_wake(view.members[i].disk);
    }
}

static bool holds_mirror(const struct member_view *member)
{
    return member->mirror;
}

void sleep_wake_all(struct roster *roster)
{
    wake(roster, NULL);
}

void sleep_wake_chunk_holders(struct roster *roster)
{
    wake(roster, holds_chunks);
}

void sleep_wake_mirrors(struct roster *roster)
{
    wake(roster, holds_mirror);
}

static bool has_chunks_asleep(const struct member_view *member)
{
    return member->online && holds_chunks(member) && disk_may_be_asleep(member->disk);
}

bool sleep_is_possible(struct roster *roster)
{
    struct roster_view view;

    roster_view(roster, &view);
    return view_count(&view, has_chunks_asleep) > 0;
}

bool sleep_would_be_broken(struct roster *roster, uint64_t extra_ms)
{
    struct roster_view view;
    struct pool_shape shape = roster_shape(roster);
    unsigned asleep = 0;

    roster_view(roster, &view);
    for (unsigned i = 0; i < view.count; i++) {
        const struct disk *disk = view.members[i].disk;

        asleep += is_in_service(&view.members[i]) && disk->is_hdd && disk_is_idle(disk, extra_ms);
    }
    /* In a wide pool some disks are idle even while it is being written. */
    return asleep > excess(view_count(&view, is_in_service), shape.data + shape.parity);
}
