#include "stripe/finds.h"

#include "disk/directory.h"
#include "stripe/stripe.h"

#include <fcntl.h>

struct find {
    struct disk *disk;
    struct chunk_facts facts; /* only the id, unless it is sound */
    bool is_sound;
};

struct finds {
    struct find *items;
    size_t count;
};

static int list_files(struct disk *disk, uint64_t stripe, struct finds *finds)
{
    struct file_name *names;
    size_t count;
    int rc = file_list(disk, chunk_folder_name(disk->pool_seed, stripe >> FOLDER_BITS).text, &names,
                       &count);

    for (size_t i = 0; i < count; i++) {
        struct find find = {.disk = disk, .facts.id.pool_seed = disk->pool_seed};

        if (chunk_parse_name(names[i].text, &find.facts.id) && find.facts.id.stripe == stripe)
            APPEND(finds->items, finds->count, find);
    }
    free(names);
    return rc;
}

static int parse_start(struct handle *file, size_t length, struct chunk_facts *facts)
{
    struct buffer *bytes;

    if (file_read_now(file, 0, length, &bytes) < 0)
        return -EIO;
    int rc = chunk_header_parse(bytes->data, length, facts);
    buffer_drop(bytes);
    return rc;
}

static void read_header(struct find *find)
{
    const struct chunk_id *id = &find->facts.id;
    struct chunk_facts facts;
    struct handle *file;
    int rc = file_open(find->disk, chunk_file_name(id).text, O_RDONLY | O_NONBLOCK, &file, NULL);

    if (rc < 0)
        return;
    rc = parse_start(file, BLOCK_BYTES, &facts);
    if (rc == -ENODATA)
        rc = parse_start(file, chunk_header_size(&facts.geometry), &facts);
    handle_drop(file);
    find->is_sound = rc == 0 && facts.id.pool_seed == id->pool_seed &&
                     facts.id.stripe == id->stripe && facts.id.index == id->index;
    if (find->is_sound)
        find->facts = facts;
}

static bool has_geometry(const struct find *find, const struct geometry *geometry)
{
    return find->is_sound && geometry_equal(&find->facts.geometry, geometry);
}

/* NULL if no header is sound. */
static const struct geometry *commonest_geometry(const struct find finds[], size_t count)
{
    const struct geometry *best = NULL;
    size_t most = 0;

    for (size_t i = 0; i < count; i++) {
        size_t votes = 0;

        for (size_t j = 0; j < count; j++)
            votes += has_geometry(&finds[j], &finds[i].facts.geometry);
        if (votes > most)
            best = &finds[i].facts.geometry;
        most = MAX(most, votes);
    }
    return best;
}

/* Reads the headers of one stripe's files. */
static int describe(struct find finds[], size_t count, struct found_stripe *stripe)
{
    uint64_t disputed = 0;

    for (size_t i = 0; i < count; i++)
        read_header(&finds[i]);
    const struct geometry *geometry = commonest_geometry(finds, count);
    if (!geometry)
        return -ENOENT;
    *stripe = (struct found_stripe){
        .row = {.id = finds->facts.id.stripe, .size = geometry_data_size(geometry)},
        .geometry = *geometry,
    };
    stripe_row_set_geometry(&stripe->row, geometry);
    for (unsigned i = 0; i < geometry_chunks(geometry); i++)
        stripe->row.chunks[i].state = CHUNK_ABSENT;
    for (const struct find *find = finds; find < finds + count; find++) {
        struct chunk_row *chunk = &stripe->row.chunks[find->facts.id.index];

        if (!has_geometry(find, geometry))
            continue;
        if (chunk->state == CHUNK_SOUND && chunk->checksum != find->facts.checksum)
            disputed |= BIT(find->facts.id.index);
        *chunk = disputed & BIT(find->facts.id.index)
                     ? (struct chunk_row){.state = CHUNK_ABSENT}
                     : (struct chunk_row){find->disk->id, CHUNK_SOUND, find->facts.checksum};
    }
    return 0;
}

int finds_get_stripe(struct disk *const disks[], size_t count, uint64_t id,
                     struct found_stripe *stripe)
{
    struct finds finds = {0};
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++)
        rc = disk_is_online(disks[i]) ? list_files(disks[i], id, &finds) : 0;
    if (rc == 0)
        rc = describe(finds.items, finds.count, stripe);
    free(finds.items);
    return rc;
}

/* Cross-checking */

struct cross_check {
    const struct geometry *geometry;
    struct mendcode *code;
    struct buffer *read[MENDCODE_MAX_CHUNKS];
    struct buffer *decoded[MENDCODE_MAX_CHUNKS];
};

/* NULL unless every block is as its header says. */
static struct buffer *read_flawless(struct disk *disk, const struct found_stripe *stripe,
                                    unsigned index)
{
    struct chunk_id id = {disk->pool_seed, stripe->row.id, index};
    size_t size = geometry_chunk_size(&stripe->geometry);
    struct buffer *rows = buffer_new(size);
    struct chunk_op *op =
        chunk_read_new(&id, &stripe->geometry, stripe->row.chunks[index].checksum);

    chunk_read_add(op, rows, 0, 0, size);
    file_read(&op->file, disk);
    if (op_finish(&op->file.op) == 0)
        return rows;
    buffer_drop(rows);
    return NULL;
}

/* Whether the first k of these chunks give the rest of them. */
static bool agree(const struct cross_check *check, uint64_t chunks)
{
    const struct geometry *geometry = check->geometry;
    uint8_t *rows[MENDCODE_MAX_CHUNKS];
    unsigned needed = geometry->code.data;
    uint64_t lost = 0;

    for (unsigned i = 0; i < geometry_chunks(geometry); i++) {
        bool is_source = (chunks & BIT(i)) && needed > 0;

        needed -= is_source;
        lost |= is_source ? 0 : BIT(i);
        rows[i] = (is_source ? check->read[i] : check->decoded[i])->data;
    }
    bool same = mendcode_decode(check->code, lost, lost, rows, geometry->row_size) == 0;
    for (unsigned i = 0; i < geometry_chunks(geometry) && same; i++)
        same = !(chunks & lost & BIT(i)) ||
               memcmp(rows[i], check->read[i]->data, geometry_chunk_size(geometry)) == 0;
    return same;
}

/*
 * Leaves out so many of the chunks from `first` on, in each way, until the rest agree. Or gives 0.
 */
static uint64_t find_agreeing(const struct cross_check *check, uint64_t chunks, unsigned first,
                              unsigned odd)
{
    uint64_t agreeing = odd == 0 && agree(check, chunks) ? chunks : 0;

    for (unsigned i = first; odd > 0 && i < geometry_chunks(check->geometry) && !agreeing; i++)
        agreeing = chunks & BIT(i) ? find_agreeing(check, chunks & ~BIT(i), i + 1, odd - 1) : 0;
    return agreeing;
}

void finds_cross_check(struct disk *const disks[], size_t count, struct found_stripe *stripe)
{
    struct cross_check check = {.geometry = &stripe->geometry};
    unsigned width = geometry_chunks(&stripe->geometry);
    uint64_t flawless = 0;
    uint64_t agreeing = 0;

    for (unsigned i = 0; i < width; i++) {
        for (size_t j = 0; j < count && stripe->row.chunks[i].state == CHUNK_SOUND; j++) {
            if (disk_is_online(disks[j]) && disks[j]->id == stripe->row.chunks[i].disk)
                check.read[i] = read_flawless(disks[j], stripe, i);
        }
        check.decoded[i] = buffer_new(geometry_chunk_size(&stripe->geometry));
        flawless |= check.read[i] ? BIT(i) : 0;
    }
    unsigned surplus = (unsigned)excess(count_bits(flawless), stripe->geometry.code.data);
    if (surplus == 0)
        agreeing = flawless;
    else if (mendcode_new(&stripe->geometry.code, &check.code) < 0)
        surplus = 0;
    for (unsigned odd = 0; odd < surplus && !agreeing; odd++)
        agreeing = find_agreeing(&check, flawless, 0, odd);
    for (unsigned i = 0; i < width; i++) {
        if (flawless & ~agreeing & BIT(i))
            stripe->row.chunks[i] = (struct chunk_row){.state = CHUNK_ABSENT};
        buffer_drop(check.read[i]);
        buffer_drop(check.decoded[i]);
    }
    mendcode_free(check.code);
}
