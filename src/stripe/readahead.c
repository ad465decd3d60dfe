#include "stripe/readahead.h"

#include "stripe/damage.h"

static void start_reading(struct stripe *stripe, unsigned index, size_t offset, bool needed)
{
    struct segments *segments = stripe->shelf->segments;

    if (segment_is_wanted(segments, stripe->segments, index, offset, needed))
        segment_start(segments, stripe->segments, offset, stripe_read_new(stripe, index),
                      stripe->disks[index]);
}

void readahead_start(struct stripe *stripe, unsigned index, size_t offset)
{
    start_reading(stripe, index, offset, false);
}

int readahead_get(struct stripe *stripe, unsigned index, size_t offset, size_t used, bool fetch,
                  struct slice *slice)
{
    struct chunk_op *read;
    bool found =
        segment_take(stripe->shelf->segments, stripe->segments, index, offset, used, slice, &read);

    if (!found && fetch) {
        start_reading(stripe, index, offset, true);
        found = segment_take(stripe->shelf->segments, stripe->segments, index, offset, used, slice,
                             &read);
    }
    if (!found)
        return -ENOENT;
    int rc = read ? stripe_read_wait(stripe, read, true) : 0;
    op_drop((struct disk_op *)read);
    if (rc < 0) {
        buffer_drop(slice->buffer);
        *slice = (struct slice){0};
    }
    return rc;
}
