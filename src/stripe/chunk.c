#include "stripe/chunk.h"

#include "disk/directory.h"
#include "util/checksum.h"

#include <fcntl.h>
#include <stdio.h>

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'C', 'H'};

enum {
    AT_CHECKSUM = 8,
    AT_POOL_SEED = 16,
    AT_STRIPE = 24,
    AT_INDEX = 32,
    AT_KIND = 36, /* with the number of rounds in the upper half */
    AT_DATA = 40,
    AT_PARITY = 44,
    AT_DIGITS = 48,
    AT_ROWS = 52,
    AT_ROW_SIZE = 56,
    AT_TABLE = 64,
};

struct file_name chunk_folder_name(uint64_t pool_seed, uint64_t folder)
{
    struct file_name name;

    snprintf(name.text, sizeof(name.text), "%s/%" PRIx64, chunk_folder(pool_seed).name, folder);
    return name;
}

struct file_name chunk_file_name(const struct chunk_id *id)
{
    struct file_name name = chunk_folder_name(id->pool_seed, id->stripe >> FOLDER_BITS);
    size_t used = strlen(name.text);

    snprintf(name.text + used, sizeof(name.text) - used, "/%" PRIx64 ".%u", id->stripe, id->index);
    return name;
}

bool chunk_parse_name(const char *name, struct chunk_id *id)
{
    char *rest;

    id->stripe = strtoull(name, &rest, 16);
    id->index = *rest == '.' ? (unsigned)strtoul(rest + 1, NULL, 10) : 0;
    return id->stripe > 0 && id->index < MENDCODE_MAX_CHUNKS &&
           strcmp(strrchr(chunk_file_name(id).text, '/') + 1, name) == 0;
}

size_t chunk_header_size(const struct geometry *geometry)
{
    return round_up(AT_TABLE + 8 * (geometry_chunk_size(geometry) / BLOCK_BYTES), BLOCK_BYTES);
}

static uint64_t seed_of(const struct chunk_id *id)
{
    uint8_t bytes[12];

    store64(bytes, id->stripe);
    store32(bytes + 8, id->index);
    return checksum(bytes, sizeof(bytes), id->pool_seed);
}

static uint64_t header_checksum(const struct chunk_id *id, const struct geometry *geometry,
                                const uint8_t *header)
{
    return checksum(header + AT_POOL_SEED, chunk_header_size(geometry) - AT_POOL_SEED, seed_of(id));
}

uint64_t chunk_finish_header(const struct chunk_id *id, const struct geometry *geometry,
                             uint8_t *header)
{
    size_t used = AT_TABLE + 8 * (size_t)(geometry_chunk_size(geometry) / BLOCK_BYTES);

    memset(header + used, 0, chunk_header_size(geometry) - used);
    memcpy(header, MAGIC, sizeof(MAGIC));
    store64(header + AT_POOL_SEED, id->pool_seed);
    store64(header + AT_STRIPE, id->stripe);
    store32(header + AT_INDEX, id->index);
    store32(header + AT_KIND, geometry->code.kind | geometry->rounds << 16);
    store32(header + AT_DATA, geometry->code.data);
    store32(header + AT_PARITY, geometry->code.parity);
    store32(header + AT_DIGITS, geometry->code.digits);
    store32(header + AT_ROWS, geometry->rows);
    store64(header + AT_ROW_SIZE, geometry->row_size);
    store64(header + AT_CHECKSUM, header_checksum(id, geometry, header));
    return load64(header + AT_CHECKSUM);
}

uint64_t chunk_checksum_block(const struct chunk_id *id, const uint8_t block[BLOCK_BYTES])
{
    return checksum(block, BLOCK_BYTES, seed_of(id));
}

const uint8_t *chunk_table_entry(const uint8_t *header, size_t block)
{
    return header + AT_TABLE + 8 * block;
}

static void enter_blocks(const struct chunk_id *id, const uint8_t *bytes, size_t first,
                         size_t count, uint8_t *header)
{
    uint64_t seed = seed_of(id);

    for (size_t i = 0; i < count; i++)
        store64(header + AT_TABLE + 8 * (first + i),
                checksum(bytes + i * BLOCK_BYTES, BLOCK_BYTES, seed));
}

void chunk_enter_blocks(const struct chunk_id *id, const struct geometry *geometry,
                        const uint8_t *data, size_t first, size_t end, uint8_t *header)
{
    size_t unit = geometry_unit_size(geometry) / BLOCK_BYTES;

    for (size_t count; first < end; first += count) {
        count = MIN(end - first, unit - first % unit);
        enter_blocks(id, data + geometry_position(geometry, id->index, first * BLOCK_BYTES), first,
                     count, header);
    }
}

uint64_t chunk_make_header(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *rows, uint8_t *header)
{
    enter_blocks(id, rows, 0, geometry_chunk_size(geometry) / BLOCK_BYTES, header);
    return chunk_finish_header(id, geometry, header);
}

uint64_t chunk_checksum_rows(const struct chunk_id *id, const struct geometry *geometry,
                             const uint8_t *rows)
{
    struct buffer *header = buffer_new(chunk_header_size(geometry));
    uint64_t sum = chunk_make_header(id, geometry, rows, header->data);

    buffer_drop(header);
    return sum;
}

bool chunk_header_is_sound(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *header, uint64_t expected)
{
    return memcmp(header, MAGIC, sizeof(MAGIC)) == 0 && load64(header + AT_CHECKSUM) == expected &&
           header_checksum(id, geometry, header) == expected;
}

int chunk_header_parse(const uint8_t *bytes, size_t length, struct chunk_facts *facts)
{
    if (length < AT_TABLE || memcmp(bytes, MAGIC, sizeof(MAGIC)) != 0)
        return -EBADMSG;
    struct pool_shape shape = {.data = load32(bytes + AT_DATA),
                               .parity = load32(bytes + AT_PARITY)};
    struct geometry *geometry = &facts->geometry;
    facts->id = (struct chunk_id){load64(bytes + AT_POOL_SEED), load64(bytes + AT_STRIPE),
                                  load32(bytes + AT_INDEX)};
    facts->checksum = load64(bytes + AT_CHECKSUM);
    if (geometry_make(&shape, (enum mendcode_kind)(load32(bytes + AT_KIND) & UINT16_MAX),
                      load32(bytes + AT_DIGITS), load64(bytes + AT_ROW_SIZE), geometry) < 0 ||
        geometry_deal(geometry, load32(bytes + AT_KIND) >> 16) < 0 ||
        geometry->rows != load32(bytes + AT_ROWS) || facts->id.index >= geometry_chunks(geometry))
        return -EBADMSG;
    if (length < chunk_header_size(geometry))
        return -ENODATA;
    return chunk_header_is_sound(&facts->id, geometry, bytes, facts->checksum) ? 0 : -EBADMSG;
}

uint64_t chunk_stated_checksum(const uint8_t *block)
{
    return load64(block + AT_CHECKSUM);
}

/* What can still be read of a chunk whose header is damaged. */
struct remains {
    struct chunk_op *op;
    size_t blocks;
    uint8_t *stored;  /* the header as it lies in the file */
    bool *unreadable; /* by block of the file */
    uint64_t *actual; /* the checksum of each block of the rows, as it is */
};

/* Reads whole blocks, and notes those that cannot be read. Fails if the file is at fault. */
static int read_around_bad_sectors(struct remains *remains, uint8_t *data, size_t length,
                                   uint64_t offset)
{
    struct file_op *file = &remains->op->file;
    size_t header_blocks = chunk_header_size(&remains->op->geometry) / BLOCK_BYTES;
    size_t half = length / BLOCK_BYTES / 2 * BLOCK_BYTES;
    size_t block = offset / BLOCK_BYTES;
    int rc = op_read(&file->op, file->file->fd, data, length, offset);

    if (rc != -EIO)
        return rc;
    if (half > 0) {
        rc = read_around_bad_sectors(remains, data, half, offset);
        return rc < 0 ? rc
                      : read_around_bad_sectors(remains, data + half, length - half, offset + half);
    }
    remains->unreadable[block] = true;
    /* With neither a block nor its checksum, nothing can be proved. */
    bool hopeless = block >= header_blocks &&
                    remains->unreadable[(AT_TABLE + 8 * (block - header_blocks)) / BLOCK_BYTES];
    return hopeless ? rc : 0;
}

static int read_remains(struct remains *remains)
{
    size_t header_size = chunk_header_size(&remains->op->geometry);
    size_t step = MIN(remains->blocks, MIB / BLOCK_BYTES);
    struct buffer *rows = buffer_new(step * BLOCK_BYTES);
    uint64_t seed = seed_of(&remains->op->id);
    int rc = read_around_bad_sectors(remains, remains->stored, header_size, 0);

    for (size_t first = 0; first < remains->blocks && rc == 0; first += step) {
        size_t count = MIN(step, remains->blocks - first);

        rc = read_around_bad_sectors(remains, rows->data, count * BLOCK_BYTES,
                                     header_size + first * BLOCK_BYTES);
        for (size_t i = 0; i < count && rc == 0; i++)
            remains->actual[first + i] = checksum(rows->data + i * BLOCK_BYTES, BLOCK_BYTES, seed);
    }
    buffer_drop(rows);
    return rc;
}

/* Where a block and its stored checksum can both be read, `trust_rows` says which to believe. */
static bool guess_header(const struct remains *remains, bool trust_rows, uint8_t *header)
{
    const struct chunk_op *op = remains->op;
    const bool *row_unreadable =
        remains->unreadable + chunk_header_size(&op->geometry) / BLOCK_BYTES;

    for (size_t i = 0; i < remains->blocks; i++) {
        size_t at = AT_TABLE + 8 * i;
        bool from_row = trust_rows ? !row_unreadable[i] : remains->unreadable[at / BLOCK_BYTES];

        store64(header + at, from_row ? remains->actual[i] : load64(remains->stored + at));
    }
    return chunk_finish_header(&op->id, &op->geometry, header) == op->checksum;
}

/* Works the header out from what is left. The checksum in the database proves the result. */
static int restore_header(struct chunk_op *op)
{
    size_t header_size = chunk_header_size(&op->geometry);
    size_t blocks = geometry_chunk_size(&op->geometry) / BLOCK_BYTES;
    struct buffer *stored = buffer_new(header_size);
    struct remains remains = {op, blocks, stored->data,
                              must_alloc((header_size / BLOCK_BYTES + blocks) * sizeof(bool)),
                              must_alloc(blocks * sizeof(uint64_t))};
    uint8_t *header = op->file.context->data;
    int rc = read_remains(&remains);

    if (rc == 0 && !guess_header(&remains, true, header) && !guess_header(&remains, false, header))
        rc = -EBADMSG;
    buffer_drop(stored);
    free(remains.unreadable);
    free(remains.actual);
    return rc;
}

static int read_header(struct file_op *file)
{
    struct chunk_op *op = (struct chunk_op *)file;

    file->context = buffer_new(chunk_header_size(&op->geometry));
    uint8_t *header = file->context->data;
    int rc = op_read(&file->op, file->file->fd, header, chunk_header_size(&op->geometry), 0);

    if (rc == 0 && !chunk_header_is_sound(&op->id, &op->geometry, header, op->checksum))
        rc = -EBADMSG;
    op->header_damaged = rc == -EIO || rc == -EBADMSG;
    if (!op->header_damaged || op->known_hopeless)
        return rc;
    int restored = restore_header(op);
    file->op.disk->checksum_errors += rc == -EBADMSG && restored == 0;
    op->header_lost = restored < 0;
    return restored;
}

static int verify(struct file_op *file)
{
    struct chunk_op *op = (struct chunk_op *)file;
    const uint8_t *header = file->context->data;
    uint64_t seed = seed_of(&op->id);

    for (size_t i = 0; i < file->span_count; i++) {
        const struct span *span = &file->spans[i];
        size_t block = (span->offset - chunk_header_size(&op->geometry)) / BLOCK_BYTES;

        for (size_t at = 0; at < span->length; at += BLOCK_BYTES, block++) {
            if (checksum(span->data + at, BLOCK_BYTES, seed) !=
                load64(header + AT_TABLE + 8 * block))
                return -EBADMSG;
        }
    }
    return 0;
}

static struct chunk_op *chunk_op_new(const struct chunk_id *id, const struct geometry *geometry)
{
    struct chunk_op *op = file_op_new(sizeof(*op), chunk_file_name(id).text, NULL);

    op->id = *id;
    op->geometry = *geometry;
    op->file.op.lane = LANE_CHUNKS;
    return op;
}

struct chunk_op *chunk_read_new(const struct chunk_id *id, const struct geometry *geometry,
                                uint64_t checksum)
{
    struct chunk_op *op = chunk_op_new(id, geometry);

    op->checksum = checksum;
    op->file.flags = O_RDONLY | O_DIRECT;
    op->file.before = read_header;
    op->file.after = verify;
    return op;
}

void chunk_read_add(struct chunk_op *op, struct buffer *buffer, size_t at, size_t offset,
                    size_t length)
{
    assert(offset % BLOCK_BYTES == 0 && length % BLOCK_BYTES == 0);
    assert(offset + length <= geometry_chunk_size(&op->geometry));
    file_op_add(&op->file, buffer, at, chunk_header_size(&op->geometry) + offset, length);
}

static int fill_header(struct file_op *file)
{
    struct chunk_op *op = (struct chunk_op *)file;

    op->checksum =
        chunk_make_header(&op->id, &op->geometry, file->spans[1].data, file->context->data);
    return 0;
}

static struct chunk_op *write_new(const struct chunk_id *id, const struct geometry *geometry,
                                  struct buffer *header)
{
    struct chunk_op *op = chunk_op_new(id, geometry);

    op->file.context = header ? buffer_hold(header) : buffer_new(chunk_header_size(geometry));
    file_op_add(&op->file, op->file.context, 0, 0, chunk_header_size(geometry));
    op->file.before = header ? NULL : fill_header;
    op->checksum = header ? load64(header->data + AT_CHECKSUM) : 0;
    return op;
}

struct chunk_op *chunk_write_start(struct disk *disk, const struct chunk_id *id,
                                   const struct geometry *geometry, struct buffer *rows,
                                   struct buffer *header)
{
    struct chunk_op *op = write_new(id, geometry, header);

    file_op_add(&op->file, rows, 0, chunk_header_size(geometry), geometry_chunk_size(geometry));
    op->file.replace = true;
    file_create(&op->file, disk);
    return op;
}

struct chunk_op *chunk_create_data_start(struct disk *disk, const struct chunk_id *id,
                                         const struct geometry *geometry, struct buffer *data,
                                         struct buffer *header)
{
    struct chunk_op *op = write_new(id, geometry, header);
    size_t unit_size = geometry_unit_size(geometry);

    for (size_t at = 0; at < geometry_chunk_size(geometry); at += unit_size)
        file_op_add(&op->file, data, (size_t)geometry_position(geometry, id->index, at),
                    chunk_header_size(geometry) + at, unit_size);
    file_create(&op->file, disk);
    return op;
}

struct chunk_op *chunk_create_parity_start(struct disk *disk, const struct chunk_id *id,
                                           const struct geometry *geometry, struct buffer *parity)
{
    struct chunk_op *op = write_new(id, geometry, NULL);
    size_t size = geometry_chunk_size(geometry);

    file_op_add(&op->file, parity, (id->index - geometry->code.data) * size,
                chunk_header_size(geometry), size);
    file_create(&op->file, disk);
    return op;
}
