#include "store/landing.h"

#include "mirror/siting.h"
#include "store/space.h"
#include "stripe/cache.h"
#include "stripe/redundancy.h"

struct attempt {
    struct store *store;
    const struct cargo *cargo;
    struct buffer *data;
    struct geometry geometry;
    const struct mendcode *code;
    struct stripe_row row;
    struct disk *disks[MENDCODE_MAX_CHUNKS];
    unsigned arrivals[MENDCODE_MAX_CHUNKS];
    struct buffer *parity;
};

/* Where the room of a disk is reckoned to end. Each goes further than the one before. */
enum desperation {
    KEEP_ROOM_FOR_COMMITS,
    TRY_EVERY_DISK, /* our reckoning errs on the low side, and only the disks can really tell */
};

static uint64_t room_beyond_reserve(struct disk *disk, enum desperation how, uint64_t needed)
{
    struct room_facts room = room_read(&disk->room);
    uint64_t kept = mirror_reserve(mirror_reserve_basis(&room)) / 4;
    /* The ballast was taken for these very bytes. */
    uint64_t bytes = excess(MAX(disk_free_bytes(disk), room.ballast_bytes), kept);
    /* A ration that was measured while writes were under way has counted them twice. */
    bool may_have_more = room_is_rationed(&room) && !disk->full;

    return how == TRY_EVERY_DISK || may_have_more ? MAX(bytes, needed) : bytes;
}

/*
 * Locked. These bytes were promised room, so they come before the reserve for metadata. With too
 * few disks it is parity that goes without, so that reads need no decoding.
 */
static int place(struct attempt *attempt)
{
    struct store *store = attempt->store;
    size_t needed = geometry_chunk_size(&attempt->geometry);
    unsigned data = attempt->geometry.code.data;
    struct place places[MAX_DISKS];
    unsigned chosen[MENDCODE_MAX_CHUNKS];
    struct roster_view view;

    roster_view(store->roster, &view);
    space_places(store, &view, places);
    unsigned width = MIN(geometry_chunks(&attempt->geometry), view_count(&view, is_in_service));
    unsigned count = placement_choose(store->placer, places, view.count, width, needed, chosen);
    for (enum desperation how = KEEP_ROOM_FOR_COMMITS;
         how <= TRY_EVERY_DISK && count < (how == TRY_EVERY_DISK ? data : width); how++) {
        for (unsigned i = 0; i < view.count; i++) {
            if (is_in_service(&view.members[i]))
                places[i].free = room_beyond_reserve(view.members[i].disk, how, needed);
        }
        count = placement_choose(store->placer, places, view.count, width, needed, chosen);
    }
    for (unsigned i = 0; i < count; i++)
        attempt->disks[i] = view.members[chosen[i]].disk;
    return count >= data ? 0 : -ENOSPC;
}

/*
 * Not locked. Makes the header of each data chunk in turn. The summary needs the checksums of all
 * the file data, which is why they are not left to the disks' threads; and it lies after that data,
 * so it is whole before any chunk that holds part of it is finished.
 */
static struct buffer *make_data_header(const struct attempt *attempt, const struct chunk_id *id)
{
    const struct geometry *geometry = &attempt->geometry;
    size_t size = geometry_chunk_size(geometry);
    size_t length = attempt->cargo->length;
    size_t blocks = summary_data_blocks(geometry, length, id->index);
    struct buffer *header = buffer_new(chunk_header_size(geometry));
    uint8_t *data = attempt->data->data;

    chunk_enter_blocks(id, data + id->index * size, 0, blocks, header->data);
    summary_digest_chunk(geometry, data, id->index, header->data);
    if (id->index == (length - 1) / size)
        summary_end(geometry, data, id->pool_seed, id->stripe);
    chunk_enter_blocks(id, data + id->index * size, blocks, size / BLOCK_BYTES, header->data);
    chunk_finish_header(id, geometry, header->data);
    return header;
}

/* Not locked. Returns the first error, if fewer than k chunks were written. */
static int write_chunks(struct attempt *attempt)
{
    const struct geometry *geometry = &attempt->geometry;
    unsigned data = geometry->code.data;
    size_t size = geometry_chunk_size(geometry);
    struct chunk_id id = {attempt->store->roster->pool_seed, attempt->row.id, 0};
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS] = {0};
    uint8_t *chunks[MENDCODE_MAX_CHUNKS];
    unsigned written = 0;
    int encoded = 0;
    int error = -EIO;

    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        chunks[i] =
            i < data ? attempt->data->data + i * size : attempt->parity->data + (i - data) * size;
    /* The data is on its way while the parity is worked out. */
    for (; id.index < geometry_chunks(geometry) && encoded == 0; id.index++) {
        struct buffer *rows = id.index < data ? attempt->data : attempt->parity;
        struct buffer *header = id.index < data ? make_data_header(attempt, &id) : NULL;

        if (id.index == data)
            encoded = mendcode_encode(attempt->code, chunks, geometry->row_size);
        if (attempt->disks[id.index] && encoded == 0)
            writes[id.index] = chunk_create_start(attempt->disks[id.index], &id, geometry, rows,
                                                  (size_t)(chunks[id.index] - rows->data), header);
        buffer_drop(header);
    }
    for (id.index = 0; id.index < geometry_chunks(geometry); id.index++) {
        struct chunk_op *write = writes[id.index];
        struct chunk_row *chunk = &attempt->row.chunks[id.index];
        int rc = write ? op_wait(&write->file.op) : -ENODEV;

        if (rc == 0) {
            *chunk = (struct chunk_row){write->file.op.disk->id, CHUNK_SOUND, write->checksum};
            attempt->arrivals[id.index] = write->file.op.arrival;
            written++;
        } else {
            struct buffer *header = buffer_new(chunk_header_size(geometry));

            *chunk = (struct chunk_row){
                0, CHUNK_ABSENT, chunk_make_header(&id, geometry, chunks[id.index], header->data)};
            buffer_drop(header);
            error = rc == -ENOSPC ? rc : error;
        }
        op_drop((struct disk_op *)write);
    }
    return encoded < 0 ? encoded : written >= data ? 0 : error;
}

/* Not locked. The next try may put the chunks elsewhere, and may need this room. */
static void remove_chunks(const struct attempt *attempt)
{
    struct chunk_id id = {attempt->store->roster->pool_seed, attempt->row.id, 0};

    for (; id.index < geometry_chunks(&attempt->geometry); id.index++) {
        struct disk *disk = attempt->disks[id.index];

        if (disk && attempt->row.chunks[id.index].state == CHUNK_SOUND)
            (void)op_finish(file_remove_start(disk, chunk_file_name(&id).text));
    }
}

/* Locked. */
static int record(struct attempt *attempt)
{
    struct store *store = attempt->store;
    const struct geometry *geometry = &attempt->geometry;
    struct stripe_row *row = &attempt->row;

    /* The cleaner could never get back the room of the summary. */
    row->size = geometry_data_size(geometry) - (attempt->cargo->room - attempt->cargo->length);
    row->kind = geometry->code.kind;
    row->digits = geometry->code.digits;
    row->row_size = geometry->row_size;
    row->is_short = geometry_data_size(geometry) < geometry_data_size(&store->shelf->full) / 2 ||
                    row->digits < store->shelf->full.code.digits;
    stripe_row_put(store->meta, row, geometry_chunks(geometry));
    int rc = meta_end(store->meta, 0);
    if (rc < 0)
        return rc;
    redundancy_note(store->shelf, row);
    for (unsigned i = 0; i < geometry_chunks(geometry); i++) {
        if (row->chunks[i].state != CHUNK_SOUND)
            store->shelf->chunks_marked += attempt->disks[i] != NULL;
        else if (attempt->disks[i]->arrivals != attempt->arrivals[i])
            disk_forget_listing(attempt->disks[i]); /* it came back, perhaps as an older copy */
    }
    return 1;
}

/* Not locked. Gives the attempt all of its data, with the summary begun. */
static void load_cargo(struct attempt *attempt)
{
    const struct cargo *cargo = attempt->cargo;
    size_t size = geometry_data_size(&attempt->geometry);

    attempt->data = size <= cargo->data->size ? buffer_hold(cargo->data) : buffer_new(size);
    if (attempt->data != cargo->data)
        memcpy(attempt->data->data, cargo->data->data, cargo->length);
    summary_begin(&attempt->geometry, attempt->data->data, cargo->length, cargo->notes,
                  &cargo->origin);
}

int land_stripe(struct store *store, const struct cargo *cargo)
{
    struct attempt attempt = {.store = store, .cargo = cargo};
    int rc = stripe_row_get(store->meta, cargo->id, &attempt.row);

    /* Files that were deleted in time never reach the disks. */
    if (rc == -ENOENT || (rc == 0 && attempt.row.live == 0)) {
        stripe_row_delete(store->meta, cargo->id);
        return meta_end(store->meta, 0);
    }
    bool tight = !space_has_room(store, CLAIM_DATA, geometry_data_size(&store->shelf->full));
    attempt.geometry = geometry_fit(&store->roster->shape, cargo->room, tight);
    if (rc == 0)
        rc = cache_code(store->shelf, &attempt.geometry, &attempt.code);
    if (rc == 0)
        rc = place(&attempt);
    rc = meta_end_and_unlock(store->meta, rc);

    if (store_check_writable(store) < 0)
        rc = -EIO;
    if (rc == 0) {
        size_t size = geometry_chunk_size(&attempt.geometry);

        load_cargo(&attempt);
        attempt.parity = buffer_new(attempt.geometry.code.parity * size);
        rc = write_chunks(&attempt);
        buffer_drop(attempt.parity);
        buffer_drop(attempt.data);
        if (rc == -ENOSPC)
            remove_chunks(&attempt);
    }
    meta_lock(store->meta);
    space_expire(store);
    return rc < 0 ? rc : record(&attempt);
}
