#include "store/rewrite.h"

#include "store/reaper.h"
#include "store/space.h"
#include "stripe/damage.h"

static struct chunk_op *start_write(struct store *store, struct chunk_set *set, unsigned index,
                                    struct disk *target, bool corrected)
{
    struct stripe *stripe = set->stripe;
    struct chunk_id id = stripe_chunk_id(stripe, index);
    struct buffer *header = buffer_new(chunk_header_size(&stripe->geometry));
    uint64_t checksum =
        chunk_make_header(&id, &stripe->geometry, set->rows[index]->data, header->data);
    struct chunk_op *write = NULL;

    if (corrected || checksum == stripe->row.chunks[index].checksum) {
        reaper_reprieve(store, target, &id);
        write = chunk_write_start(target, &id, &stripe->geometry, set->rows[index], header);
    } else {
        log_line(LOG_ERR, "%s did not come out as it was written; is the memory faulty?",
                 chunk_file_name(&id).text);
    }
    buffer_drop(header);
    return write;
}

static int adopt_chunk(struct store *store, struct stripe *stripe, const struct chunk_op *write)
{
    struct disk *target = write->file.op.disk;
    struct disk *former = stripe->disks[write->id.index];
    struct chunk_row chunk = {target->id, CHUNK_SOUND, write->checksum};

    meta_lock(store->meta);
    int rc = stripe_update_chunk(store->shelf, stripe->row.id, write->id.index,
                                 stripe->row.chunks[write->id.index].disk, &chunk);
    /* If the stripe died while we worked, it is the new file that must go. */
    if (rc == -ENOENT)
        reaper_condemn(store, target, &write->id);
    else if (rc == 0 && former && former != target)
        reaper_condemn(store, former, &write->id);
    /* It may have gone and come back as an older copy, and been listed before the row changed. */
    if (rc == 0 && target->arrivals != write->file.op.arrival)
        disk_forget_listing(target);
    space_expire(store);
    return meta_end_and_unlock(store->meta, rc);
}

uint64_t rewrite_chunks(struct store *store, struct chunk_set *set, struct disk *const targets[],
                        uint64_t corrected)
{
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t stored = 0;

    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (targets[i] && (set->held & BIT(i)))
            writes[i] = start_write(store, set, i, targets[i], corrected & BIT(i));
    }
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (writes[i] && op_wait(&writes[i]->file.op) == 0 &&
            adopt_chunk(store, set->stripe, writes[i]) == 0)
            stored |= BIT(i);
        op_drop((struct disk_op *)writes[i]);
    }
    return stored;
}
