#include "stripe/damage.h"

#include "stripe/cache.h"
#include "stripe/redundancy.h"

int stripe_update_chunk(struct shelf *shelf, uint64_t stripe, unsigned index, uint32_t was_on,
                        const struct chunk_row *chunk)
{
    struct stripe_row row;
    int rc = stripe_row_get(shelf->meta, stripe, &row);

    if (rc == 0 && (row.size == 0 || row.chunks[index].disk != was_on))
        rc = -ENOENT;
    if (rc == 0)
        chunk_row_update(shelf->meta, stripe, index, chunk);
    rc = meta_end(shelf->meta, rc);
    if (rc < 0)
        return rc;
    row.chunks[index] = *chunk;
    stripe_invalidate(shelf, stripe);
    redundancy_note(shelf, &row);
    redundancy_expire(shelf);
    if (chunk->state != CHUNK_SOUND)
        shelf->chunks_marked++;
    return 0;
}

static void mark_chunk(struct stripe *stripe, unsigned index, int error)
{
    struct shelf *shelf = stripe->shelf;
    struct chunk_row chunk = stripe->row.chunks[index];
    struct stripe_row now;

    chunk.state = error == -ENOENT ? CHUNK_ABSENT : CHUNK_DAMAGED;
    meta_lock(shelf->meta);
    if (stripe_row_get(shelf->meta, stripe->row.id, &now) == 0 &&
        now.chunks[index].state < chunk.state &&
        stripe_update_chunk(shelf, stripe->row.id, index, chunk.disk, &chunk) == 0 &&
        !stripe->disks[index]->refilling) {
        struct chunk_id id = stripe_chunk_id(stripe, index);
        const char *path = stripe->disks[index]->path;

        announce(&shelf->options->listener, EVENT_DAMAGE, path, "%s/%s: %s", path,
                 chunk_file_name(&id).text,
                 error == -EBADMSG   ? "wrong checksum"
                 : error == -ENODATA ? "cut short"
                                     : strerrordesc_np(-error));
    }
    meta_end_and_unlock(shelf->meta, 0);
}

int stripe_read_wait(struct stripe *stripe, struct chunk_op *op, bool wary)
{
    int rc = wary ? op_wait_briefly(&op->file.op) : op_wait(&op->file.op);

    if (rc == -EAGAIN && !(stripe_avoided(stripe) & BIT(op->id.index)))
        rc = op_wait(&op->file.op);
    bool not_its_fault = rc == -EAGAIN || rc == -EMFILE || rc == -ENFILE || rc == -ENOMEM ||
                         rc == -ENODEV || !disk_is_online(op->file.op.disk);

    if (rc < 0 && not_its_fault)
        return rc;
    if (op->header_lost)
        stripe_note_lost_header(stripe, op);
    if (rc < 0 || op->header_damaged)
        mark_chunk(stripe, op->id.index, rc < 0 ? rc : -EBADMSG);
    return rc;
}

static bool has_improved(const struct stripe *stripe, const struct stripe_row *now)
{
    for (unsigned i = 0; i < geometry_chunks(&stripe->geometry); i++) {
        if (now->chunks[i].disk != stripe->row.chunks[i].disk ||
            now->chunks[i].state < stripe->row.chunks[i].state)
            return true;
    }
    return false;
}

int stripe_record_damage(struct stripe *stripe, const struct range *ranges, size_t count,
                         bool complete)
{
    struct shelf *shelf = stripe->shelf;
    bool standstill = !shelf->options->salvage && redundancy_standstill(shelf) == -EIO;
    struct stripe_row now;

    meta_lock(shelf->meta);
    int rc = stripe_row_get(shelf->meta, stripe->row.id, &now);
    if (rc == -ENOENT || (rc == 0 && has_improved(stripe, &now)))
        rc = -ESTALE;
    if (rc == 0 && standstill)
        rc = -EIO;
    if (rc == 0 && complete)
        damage_clear(shelf->meta, now.id);
    for (size_t i = 0; i < count && rc == 0; i++)
        damage_add(shelf->meta, now.id, ranges[i].start, ranges[i].length);
    return meta_end_and_unlock(shelf->meta, rc);
}
