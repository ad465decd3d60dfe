#include "admin/layout.h"

#include "code/choice.h"
#include "stripe/geometry.h"
#include "util/text.h"

int check_code(struct reason *why)
{
    struct mc_choice choice;
    int rc = mc_choose(&choice);

    if (rc == -EIO)
        return fail(why, rc, "the erasure code fails its self-test on this machine");
    if (rc < 0)
        return fail(why, rc, "cannot test the erasure code: %s", strerror(-rc));
    for (size_t i = 0; i < choice.failed_count; i++)
        log_line(LOG_WARNING, "the erasure code's %s back end fails its self-test; using %s",
                 choice.failed[i]->name, choice.fastest->name);
    return 0;
}

int check_mirror_count(unsigned parity, unsigned holders, struct reason *why)
{
    if (holders > parity)
        return 0;
    return fail(why, -EINVAL, "at least %u disks must be allowed to hold the metadata", parity + 1);
}

int check_disk_spec(const struct disk_spec *disk, struct reason *why)
{
    if (disk->meta_only && disk->spare)
        return fail(why, -EINVAL, "%s cannot be both a meta disk and a spare", disk->path);
    if (disk->meta_only && disk->no_mirror)
        return fail(why, -EINVAL, "%s is for metadata alone, so it cannot be no-mirror",
                    disk->path);
    return 0;
}

int check_shape(const struct pool_shape *shape, struct reason *why)
{
    struct geometry full;

    if (shape->data < 1 || shape->data > MENDCODE_MAX_DATA || shape->parity < 1 ||
        shape->parity > MENDCODE_MAX_PARITY)
        return fail(why, -EINVAL, "%u+%u is not supported: data is 1 to %d, and parity 1 to %d",
                    shape->data, shape->parity, MENDCODE_MAX_DATA, MENDCODE_MAX_PARITY);
    int rc = geometry_full(shape, &full);
    if (rc == -EINVAL)
        return fail(why, -EINVAL, "%s, and a stripe holds at most 4 GiB",
                    shape->kind == MENDCODE_CLAY
                        ? "that layout is too wide for clay, or that stripe size too large: "
                          "each row takes 4 KiB at least"
                        : "those digits and that stripe size are not supported: digits are "
                          "1 to the number of data chunks");
    if (rc < 0 || geometry_memory(&full) > ROOMY_STRIPE_MEMORY)
        return fail(why, -EINVAL,
                    "on a 32-bit machine a stripe and its parity take at most %s: "
                    "lower the digits or the stripe size",
                    size_format(ROOMY_STRIPE_MEMORY).text);
    return 0;
}

int check_layout(const struct pool_shape *shape, const struct disk_spec *disks, size_t count,
                 struct reason *why)
{
    unsigned active = 0;
    unsigned mirror_holders = 0;

    for (size_t i = 0; i < count; i++) {
        int rc = check_disk_spec(&disks[i], why);

        if (rc < 0)
            return rc;
        active += !disks[i].spare && !disks[i].meta_only;
        mirror_holders += !disks[i].spare && !disks[i].no_mirror;
    }
    int rc = check_shape(shape, why);
    if (rc < 0)
        return rc;
    if (active < shape->data + shape->parity)
        return fail(why, -EINVAL, "%u+%u needs at least %u directories, and %u were given",
                    shape->data, shape->parity, shape->data + shape->parity, active);
    rc = check_mirror_count(shape->parity, mirror_holders, why);
    return rc < 0 ? rc : check_code(why);
}
