#include "store/landing.h"

#include "code/dealt.h"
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
    struct buffer *headers[MENDCODE_MAX_DATA];
    struct chunk_op *writes[MENDCODE_MAX_CHUNKS];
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

static struct chunk_id id_of(const struct attempt *attempt, unsigned index)
{
    return (struct chunk_id){attempt->store->roster->pool_seed, attempt->row.id, index};
}

/* Finishes the header of a data chunk, in which its file data has been entered, and sends it off.
 */
static void start_data_chunk(struct attempt *attempt, unsigned index)
{
    const struct geometry *geometry = &attempt->geometry;
    struct chunk_id id = id_of(attempt, index);
    struct buffer *header = attempt->headers[index];

    chunk_enter_blocks(&id, geometry, attempt->data->data,
                       summary_data_blocks(geometry, attempt->cargo->length, index),
                       geometry_chunk_size(geometry) / BLOCK_BYTES, header->data);
    chunk_finish_header(&id, geometry, header->data);
    if (attempt->disks[index])
        attempt->writes[index] =
            chunk_create_data_start(attempt->disks[index], &id, geometry, attempt->data, header);
}

/*
 * The summary needs the checksums of all the file data, which is why they are not left to the
 * disks' threads. A chunk that holds more than file data has to wait for the summary.
 */
static void start_data_chunks(struct attempt *attempt)
{
    const struct geometry *geometry = &attempt->geometry;
    uint8_t *data = attempt->data->data;
    uint64_t waiting = 0;

    for (unsigned i = 0; i < geometry->code.data; i++) {
        size_t blocks = summary_data_blocks(geometry, attempt->cargo->length, i);
        struct chunk_id id = id_of(attempt, i);

        attempt->headers[i] = buffer_new(chunk_header_size(geometry));
        chunk_enter_blocks(&id, geometry, data, 0, blocks, attempt->headers[i]->data);
        summary_digest_chunk(geometry, data, i, attempt->headers[i]->data);
        if (blocks * BLOCK_BYTES == geometry_chunk_size(geometry))
            start_data_chunk(attempt, i);
        else
            waiting |= BIT(i);
    }
    summary_end(geometry, data, attempt->store->roster->pool_seed, attempt->row.id);
    for (unsigned i = 0; i < geometry->code.data; i++) {
        if (waiting & BIT(i))
            start_data_chunk(attempt, i);
    }
}

static int start_parity_chunks(struct attempt *attempt)
{
    const struct geometry *geometry = &attempt->geometry;
    int rc = mc_encode_dealt(attempt->code, attempt->data->data, geometry_unit_size(geometry),
                             attempt->parity->data, geometry->row_size);

    for (unsigned i = geometry->code.data; i < geometry_chunks(geometry) && rc == 0; i++) {
        struct chunk_id id = id_of(attempt, i);

        if (attempt->disks[i])
            attempt->writes[i] =
                chunk_create_parity_start(attempt->disks[i], &id, geometry, attempt->parity);
    }
    return rc;
}

/* What a rebuild must arrive at, for a chunk that was not written. */
static uint64_t checksum_of(const struct attempt *attempt, unsigned index)
{
    const struct geometry *geometry = &attempt->geometry;
    struct chunk_id id = id_of(attempt, index);

    if (index < geometry->code.data)
        return chunk_stated_checksum(attempt->headers[index]->data);
    size_t at = (index - geometry->code.data) * geometry_chunk_size(geometry);
    return chunk_checksum_rows(&id, geometry, attempt->parity->data + at);
}

/* Not locked. Returns the first error, if fewer than k chunks were written. */
static int write_chunks(struct attempt *attempt)
{
    unsigned data = attempt->geometry.code.data;
    unsigned written = 0;
    int error = -EIO;

    /* The data is on its way while the parity is worked out. */
    start_data_chunks(attempt);
    int encoded = start_parity_chunks(attempt);
    for (unsigned i = 0; i < geometry_chunks(&attempt->geometry); i++) {
        struct chunk_op *write = attempt->writes[i];
        struct chunk_row *chunk = &attempt->row.chunks[i];
        int rc = write ? op_wait(&write->file.op) : -ENODEV;

        if (rc == 0) {
            *chunk = (struct chunk_row){write->file.op.disk->id, CHUNK_SOUND, write->checksum};
            attempt->arrivals[i] = write->file.op.arrival;
            written++;
        } else {
            *chunk = (struct chunk_row){0, CHUNK_ABSENT, checksum_of(attempt, i)};
            error = rc == -ENOSPC ? rc : error;
        }
        op_drop((struct disk_op *)write);
    }
    for (unsigned i = 0; i < data; i++)
        buffer_drop(attempt->headers[i]);
    return encoded < 0 ? encoded : written >= data ? 0 : error;
}

/* Not locked. The next try may put the chunks elsewhere, and may need this room. */
static void remove_chunks(const struct attempt *attempt)
{
    for (unsigned i = 0; i < geometry_chunks(&attempt->geometry); i++) {
        struct chunk_id id = id_of(attempt, i);

        if (attempt->disks[i] && attempt->row.chunks[i].state == CHUNK_SOUND)
            (void)op_finish(file_remove_start(attempt->disks[i], chunk_file_name(&id).text));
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
    stripe_row_set_geometry(row, geometry);
    row->serial = store->shelf->mould->shape.serial;
    row->is_short =
        geometry_data_size(geometry) < geometry_data_size(shelf_full(store->shelf)) / 2 ||
        row->digits < shelf_full(store->shelf)->code.digits;
    stripe_row_put(store->meta, row);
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
    bool tight = !space_has_room(store, CLAIM_DATA, geometry_data_size(shelf_full(store->shelf)));
    attempt.geometry = geometry_fit(&store->shelf->mould->shape, cargo->room, tight);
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
