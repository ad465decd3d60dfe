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

/* A chunk that is on its disk, and whose name is being made durable. */
struct written {
    struct disk_op *naming;
    uint64_t checksum;
    unsigned arrival;
};

static int adopt_chunk(struct store *store, struct stripe *stripe, unsigned index,
                       const struct written *written)
{
    struct disk *target = written->naming->disk;
    struct disk *former = stripe->disks[index];
    struct chunk_id id = stripe_chunk_id(stripe, index);
    struct chunk_row chunk = {target->id, CHUNK_SOUND, written->checksum};

    meta_lock(store->meta);
    int rc = stripe_update_chunk(store->shelf, stripe->row.id, index,
                                 stripe->row.chunks[index].disk, &chunk);
    /* If the stripe died while we worked, it is the new file that must go. */
    if (rc == -ENOENT)
        reaper_condemn(store, target, &id);
    else if (rc == 0 && former && former != target)
        reaper_condemn(store, former, &id);
    /* It may have gone and come back as an older copy, and been listed before the row changed. */
    if (rc == 0 && target->arrivals != written->arrival)
        disk_forget_listing(target);
    space_expire(store);
    return meta_end_and_unlock(store->meta, rc);
}

uint64_t rewrite_chunks(struct store *store, struct chunk_set *set, struct disk *const targets[],
                        uint64_t corrected)
{
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS] = {0};
    struct written written[MENDCODE_MAX_CHUNKS] = {0};
    uint64_t stored = 0;

    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (targets[i] && (set->held & BIT(i)))
            writes[i] = start_write(store, set, i, targets[i], corrected & BIT(i));
    }
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (writes[i] && op_wait(&writes[i]->file.op) == 0)
            written[i] = (struct written){file_sync_name_start(&writes[i]->file),
                                          writes[i]->checksum, writes[i]->file.op.arrival};
        op_drop((struct disk_op *)writes[i]);
    }
    chunk_set_free(set);
    for (unsigned i = 0; i < chunk_set_width(set); i++) {
        if (written[i].naming && op_wait(written[i].naming) == 0 &&
            adopt_chunk(store, set->stripe, i, &written[i]) == 0)
            stored |= BIT(i);
        op_drop(written[i].naming);
    }
    return stored;
}
