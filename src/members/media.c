#include "members/media.h"

/* A repair saves time only where the rows that it skips are longer than a track. */
#define HDD_STRIPE_SIZE (256 * MIB)
/* Of a stripe with its parity. Two of them and the caches keep a daemon under 1 GiB. */
#define MOST_STRIPE_MEMORY (400 * MIB)
#define HDD_UNIT_SIZE (2 * MIB)
/* The pool keeps room for a few stripes, which must be little of a small disk. */
#define FEWEST_CHUNKS_ON_A_DISK 56

static bool has_own_spindle(const struct roster_view *view, const struct disk *disk)
{
    for (unsigned i = 0; i < view->count; i++) {
        const struct member_view *other = &view->members[i];

        if (other->online && other->disk != disk && other->disk->spindle == disk->spindle)
            return false;
    }
    return disk->spindle != 0;
}

/* Directories that share one device are a trial, or on a virtual disk that only claims to turn. */
static bool is_mostly_hdd(enum media media, const struct roster_view *view)
{
    unsigned separate = 0;

    if (media != MEDIA_AUTO)
        return media == MEDIA_HDD;
    for (unsigned i = 0; i < view->count; i++)
        separate +=
            is_in_service(&view->members[i]) && has_own_spindle(view, view->members[i].disk);
    return 2 * separate > view_count(view, is_in_service);
}

void media_judge(struct roster *roster)
{
    struct roster_view view;

    roster_view(roster, &view);
    enum media media = roster_shape(roster).media;
    bool mostly = is_mostly_hdd(media, &view);
    for (unsigned i = 0; i < view.count; i++) {
        struct disk *disk = view.members[i].disk;

        disk->meta_only = view.members[i].meta_only;
        if (disk->meta_only)
            disk->is_hdd = false;
        else if (media != MEDIA_AUTO)
            disk->is_hdd = mostly;
        else
            disk->is_hdd = mostly ? disk->spindle != 0 : has_own_spindle(&view, disk);
    }
}

/* A stripe is rounded up to a whole block in every row. */
static uint64_t memory_for(const struct pool_shape *shape, uint64_t size)
{
    struct mendcode_params code = {shape->kind, shape->data, shape->parity, shape->digits,
                                   MENDCODE_GRAY_ORDER};
    uint64_t column = (uint64_t)mendcode_count_rows(&code) * BLOCK_BYTES;

    return round_up(div_up(size, shape->data), column) * (shape->data + shape->parity);
}

static uint64_t largest_stripe(const struct roster_view *view, const struct pool_shape *shape)
{
    uint64_t size = HDD_STRIPE_SIZE;

    for (unsigned i = 0; i < view->count; i++) {
        uint64_t total = room_read(&view->members[i].disk->room).reported.total_bytes;

        while (is_in_service(&view->members[i]) && size > DEFAULT_STRIPE_SIZE &&
               size / shape->data > total / FEWEST_CHUNKS_ON_A_DISK)
            size /= 2;
    }
    while (size > DEFAULT_STRIPE_SIZE && memory_for(shape, size) > MOST_STRIPE_MEMORY)
        size -= DEFAULT_STRIPE_SIZE;
    return size;
}

void media_suit_large_hdds(struct pool_shape *shape)
{
    shape->unit_size = HDD_UNIT_SIZE;
    if (shape->stripe_size == 0)
        shape->stripe_size = largest_stripe(&(struct roster_view){0}, shape);
}

void media_suit_shape(struct roster *roster, struct pool_shape *shape)
{
    struct roster_view view;

    roster_view(roster, &view);
    bool hdd = is_mostly_hdd(shape->media, &view);
    if (hdd && shape->unit_size == 0)
        shape->unit_size = HDD_UNIT_SIZE;
    if (shape->stripe_size == 0)
        shape->stripe_size = hdd ? largest_stripe(&view, shape) : DEFAULT_STRIPE_SIZE;
}
