#include "stripe/chunk.h"

#include "disk/directory.h"
#include "util/checksum.h"

#include <fcntl.h>
#include <stdio.h>

static const uint8_t MAGIC[8] = "MENDFSCH";

enum {
    AT_CHECKSUM = 8,
    AT_POOL_KEY = 16,
    AT_STRIPE = 24,
    AT_POSITION = 32,
    AT_KIND = 36,
    AT_DATA = 40,
    AT_PARITY = 44,
    AT_DIGITS = 48,
    AT_ROWS = 52,
    AT_ROW_SIZE = 56,
    AT_TABLE = 64,
};

struct file_name chunk_folder_name(uint64_t pool_key, uint64_t folder)
{
    struct file_name name;

    snprintf(name.text, sizeof(name.text), "%s/%" PRIx64, chunk_folder(pool_key).name, folder);
    return name;
}

struct file_name chunk_file_name(const struct chunk_id *id)
{
    struct file_name name = chunk_folder_name(id->pool_key, id->stripe >> FOLDER_BITS);
    size_t used = strlen(name.text);

    snprintf(name.text + used, sizeof(name.text) - used, "/%" PRIx64 ".%u", id->stripe,
             id->position);
    return name;
}

bool chunk_parse_name(const char *name, struct chunk_id *id)
{
    char *rest;

    id->stripe = strtoull(name, &rest, 16);
    id->position = *rest == '.' ? (unsigned)strtoul(rest + 1, NULL, 10) : 0;
    return id->stripe > 0 && id->position < MENDCODE_MAX_CHUNKS &&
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
    store32(bytes + 8, id->position);
    return checksum(bytes, sizeof(bytes), id->pool_key);
}

static uint64_t header_checksum(const struct chunk_id *id, const struct geometry *geometry,
                                const uint8_t *header)
{
    return checksum(header + AT_POOL_KEY, chunk_header_size(geometry) - AT_POOL_KEY, seed_of(id));
}

uint64_t chunk_make_header(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *rows, uint8_t *header)
{
    uint64_t seed = seed_of(id);

    memset(header, 0, chunk_header_size(geometry));
    memcpy(header, MAGIC, sizeof(MAGIC));
    store64(header + AT_POOL_KEY, id->pool_key);
    store64(header + AT_STRIPE, id->stripe);
    store32(header + AT_POSITION, id->position);
    store32(header + AT_KIND, geometry->code.kind);
    store32(header + AT_DATA, geometry->code.data);
    store32(header + AT_PARITY, geometry->code.parity);
    store32(header + AT_DIGITS, geometry->code.digits);
    store32(header + AT_ROWS, geometry->rows);
    store64(header + AT_ROW_SIZE, geometry->row_size);
    for (size_t i = 0; i < geometry_chunk_size(geometry) / BLOCK_BYTES; i++)
        store64(header + AT_TABLE + 8 * i, checksum(rows + i * BLOCK_BYTES, BLOCK_BYTES, seed));
    store64(header + AT_CHECKSUM, header_checksum(id, geometry, header));
    return load64(header + AT_CHECKSUM);
}

bool chunk_header_is_sound(const struct chunk_id *id, const struct geometry *geometry,
                           const uint8_t *header, uint64_t expected)
{
    return memcmp(header, MAGIC, sizeof(MAGIC)) == 0 && load64(header + AT_CHECKSUM) == expected &&
           header_checksum(id, geometry, header) == expected;
}

static int verify_without_header(struct chunk_op *op)
{
    const struct span *last = &op->file.spans[op->file.span_count - 1];

    op->header_damaged = last->offset > 0 && last->length == geometry_chunk_size(&op->geometry) &&
                         chunk_make_header(&op->id, &op->geometry, last->data,
                                           op->file.context->data) == op->checksum;
    return op->header_damaged ? 0 : -EBADMSG;
}

static int verify(struct file_op *file)
{
    struct chunk_op *op = (struct chunk_op *)file;
    const uint8_t *header = file->context->data;
    uint64_t seed = seed_of(&op->id);

    if (op->reads_header && !chunk_header_is_sound(&op->id, &op->geometry, header, op->checksum))
        return verify_without_header(op);
    for (size_t i = op->reads_header; i < file->span_count; i++) {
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

static struct chunk_op *chunk_op_new(const struct chunk_id *id, const struct geometry *geometry,
                                     struct handle *file, struct buffer *header)
{
    struct chunk_op *op = file_op_new(sizeof(*op), file ? NULL : chunk_file_name(id).text, file);

    op->id = *id;
    op->geometry = *geometry;
    op->file.context = header ? buffer_hold(header) : buffer_new(chunk_header_size(geometry));
    if (!file)
        file_op_add(&op->file, op->file.context, 0, 0, chunk_header_size(geometry));
    return op;
}

struct chunk_op *chunk_read_new(const struct chunk_id *id, const struct geometry *geometry,
                                uint64_t checksum, struct handle *file, struct buffer *header)
{
    struct chunk_op *op = chunk_op_new(id, geometry, file, header);

    op->checksum = checksum;
    op->reads_header = !file;
    op->file.flags = O_RDONLY | O_DIRECT;
    op->file.hook = verify;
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

struct chunk_op *chunk_write_start(struct disk *disk, const struct chunk_id *id,
                                   const struct geometry *geometry, struct buffer *rows, size_t at,
                                   struct buffer *header)
{
    struct chunk_op *op = chunk_op_new(id, geometry, NULL, header);

    file_op_add(&op->file, rows, at, chunk_header_size(geometry), geometry_chunk_size(geometry));
    /* A chunk whose header is known already is being written again, perhaps over a copy in use. */
    op->file.replace = header != NULL;
    op->file.hook = header ? NULL : fill_header;
    file_create(&op->file, disk);
    return op;
}
