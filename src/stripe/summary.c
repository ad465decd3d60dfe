#include "stripe/summary.h"

#include "util/checksum.h"

#define STRETCH_BYTES (STRETCH_BLOCKS * BLOCK_BYTES)
/* A note begins with this, or else is an extent and begins with how far back its inode is. */
#define INODE_NOTE 0

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'S', 'M'};

/* Within the trailer, which ends the summary. The digests lie before it, last first. */
enum {
    AT_TAG = 8,
    AT_PREVIOUS = 16,
    AT_PREVIOUS_TAG = 24,
    AT_DATA_LENGTH = 32,
    AT_NOTES_LENGTH = 40,
    AT_CHECKSUM = 48,
    TRAILER_BYTES = 56,
};

/* Notes */

static void put_number(struct notes *notes, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        APPEND(notes->bytes, notes->length, (uint8_t)(number | 0x80));
    APPEND(notes->bytes, notes->length, (uint8_t)number);
}

/* Differences wrap, and a small one is short whichever its sign. */
static void put_signed(struct notes *notes, uint64_t number)
{
    put_number(notes, number << 1 ^ -(number >> 63));
}

size_t notes_add_inode(struct notes *notes, const struct summary_inode *inode)
{
    size_t number = ++notes->inode_count;

    put_number(notes, INODE_NOTE);
    put_signed(notes, inode->id - notes->last_id);
    put_number(notes, inode->parent ? number - inode->parent : 0);
    put_number(notes, inode->mode);
    put_number(notes, inode->uid);
    put_number(notes, inode->gid);
    put_signed(notes, (uint64_t)inode->mtime);
    put_number(notes, inode->mtime_ns);
    put_number(notes, inode->size + 1);
    put_number(notes, inode->holes);
    put_number(notes, inode->name_length);
    for (size_t i = 0; i < inode->name_length; i++)
        APPEND(notes->bytes, notes->length, (uint8_t)inode->name[i]);
    notes->last_id = inode->id;
    notes->ends_with_last = false;
    return number;
}

void notes_add_extent(struct notes *notes, const struct summary_extent *extent)
{
    struct summary_extent *last = &notes->last;

    if (notes->ends_with_last && last->inode == extent->inode &&
        last->start + last->length == extent->start &&
        last->position + last->length == extent->position) {
        last->length += extent->length;
        notes->length = notes->last_at;
    } else {
        notes->end_before_last = last->position + last->length;
        notes->last_at = notes->length;
        notes->ends_with_last = true;
        *last = *extent;
    }
    put_number(notes, notes->inode_count + 1 - last->inode);
    put_number(notes, last->start);
    put_number(notes, last->length);
    put_signed(notes, last->position - notes->end_before_last);
}

/* A failure sticks. */
struct cursor {
    const uint8_t *at;
    const uint8_t *end;
    bool failed;
};

static uint64_t take_number(struct cursor *cursor, uint64_t most)
{
    uint64_t number = 0;

    for (unsigned shift = 0; shift < 64 && cursor->at < cursor->end; shift += 7) {
        uint8_t byte = *cursor->at++;

        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80 && number <= most)
            return number;
        if (byte < 0x80)
            break;
    }
    cursor->failed = true;
    return 0;
}

static uint64_t take_signed(struct cursor *cursor)
{
    uint64_t number = take_number(cursor, UINT64_MAX);

    return number >> 1 ^ -(number & 1);
}

static void take_inode(struct cursor *cursor, struct summary *summary)
{
    size_t count = summary->inode_count;
    struct summary_inode inode = {.id = count > 0 ? summary->inodes[count - 1].id : 0};

    inode.id += take_signed(cursor);
    size_t back = (size_t)take_number(cursor, count);
    inode.parent = back > 0 ? count + 1 - back : 0;
    inode.mode = (uint32_t)take_number(cursor, UINT32_MAX);
    inode.uid = (uint32_t)take_number(cursor, UINT32_MAX);
    inode.gid = (uint32_t)take_number(cursor, UINT32_MAX);
    inode.mtime = (int64_t)take_signed(cursor);
    inode.mtime_ns = (uint32_t)take_number(cursor, 999999999);
    inode.size = take_number(cursor, (uint64_t)INT64_MAX + 1) - 1;
    inode.holes = take_number(cursor, inode.size);
    inode.name_length = (size_t)take_number(cursor, SIZE_MAX);
    inode.name = (const char *)cursor->at;
    cursor->failed |= inode.name_length > (size_t)(cursor->end - cursor->at);
    cursor->at += cursor->failed ? 0 : inode.name_length;
    APPEND(summary->inodes, summary->inode_count, inode);
}

static void take_extent(struct cursor *cursor, struct summary *summary, size_t back)
{
    struct summary_extent extent = {.inode = summary->inode_count + 1 - back};

    if (summary->extent_count > 0) {
        const struct summary_extent *last = &summary->extents[summary->extent_count - 1];

        extent.position = last->position + last->length;
    }
    extent.start = take_number(cursor, INT64_MAX);
    extent.length = take_number(cursor, INT64_MAX - extent.start);
    extent.position += take_signed(cursor);
    cursor->failed |=
        extent.length == 0 || (extent.position != POSITION_LATER &&
                               extent.length > excess(summary->data_length, extent.position));
    APPEND(summary->extents, summary->extent_count, extent);
}

/* The frame around them */

uint64_t summary_size(const struct geometry *geometry, uint64_t data_length, uint64_t notes_length)
{
    /* Each chunk may end with a short stretch. */
    uint64_t digests = div_up(data_length, STRETCH_BYTES) + geometry->code.data;

    return round_up(notes_length + 8 * digests + TRAILER_BYTES, BLOCK_BYTES);
}

size_t summary_data_blocks(const struct geometry *geometry, uint64_t data_length, unsigned index)
{
    return (size_t)div_up(geometry_share(geometry, data_length, index), BLOCK_BYTES);
}

/* How far from the end of the summary the digest of the stretch that begins at `block` lies. */
static size_t digest_distance(const struct geometry *geometry, uint64_t data_length, unsigned index,
                              size_t block)
{
    size_t before = block / STRETCH_BLOCKS;

    while (index-- > 0)
        before += (size_t)div_up(geometry_share(geometry, data_length, index), STRETCH_BYTES);
    return TRAILER_BYTES + 8 * (before + 1);
}

static uint64_t digest(const uint8_t *checksums, size_t blocks_left)
{
    return checksum(checksums, 8 * MIN(blocks_left, STRETCH_BLOCKS), 0);
}

static uint64_t summary_checksum(const uint8_t *bytes, size_t size, uint64_t pool_seed,
                                 uint64_t stripe)
{
    return checksum(bytes, size - TRAILER_BYTES + AT_CHECKSUM, pool_seed + stripe);
}

void summary_begin(const struct geometry *geometry, uint8_t *data, uint64_t data_length,
                   const struct notes *notes, const struct origin *origin)
{
    uint8_t *end = data + geometry_data_size(geometry);
    uint8_t *trailer = end - TRAILER_BYTES;
    uint64_t size = summary_size(geometry, data_length, notes->length);

    assert(data_length + size <= geometry_data_size(geometry));
    memset(data + data_length, 0, geometry_data_size(geometry) - data_length);
    if (notes->length > 0)
        memcpy(end - size, notes->bytes, notes->length);
    memcpy(trailer, MAGIC, sizeof(MAGIC));
    store64(trailer + AT_TAG, origin->tag);
    store64(trailer + AT_PREVIOUS, origin->previous);
    store64(trailer + AT_PREVIOUS_TAG, origin->previous_tag);
    store64(trailer + AT_DATA_LENGTH, data_length);
    store64(trailer + AT_NOTES_LENGTH, notes->length);
}

void summary_digest_chunk(const struct geometry *geometry, uint8_t *data, unsigned index,
                          const uint8_t *header)
{
    uint8_t *end = data + geometry_data_size(geometry);
    uint64_t data_length = load64(end - TRAILER_BYTES + AT_DATA_LENGTH);
    size_t blocks = summary_data_blocks(geometry, data_length, index);

    for (size_t block = 0; block < blocks; block += STRETCH_BLOCKS)
        store64(end - digest_distance(geometry, data_length, index, block),
                digest(chunk_table_entry(header, block), blocks - block));
}

void summary_end(const struct geometry *geometry, uint8_t *data, uint64_t pool_seed,
                 uint64_t stripe)
{
    uint8_t *end = data + geometry_data_size(geometry);
    size_t size = summary_measure(geometry, end - BLOCK_BYTES);

    store64(end - TRAILER_BYTES + AT_CHECKSUM,
            summary_checksum(end - size, size, pool_seed, stripe));
}

size_t summary_measure(const struct geometry *geometry, const uint8_t last[BLOCK_BYTES])
{
    const uint8_t *trailer = last + BLOCK_BYTES - TRAILER_BYTES;
    uint64_t data_length = load64(trailer + AT_DATA_LENGTH);
    uint64_t notes_length = load64(trailer + AT_NOTES_LENGTH);
    uint64_t room = geometry_data_size(geometry);

    if (memcmp(trailer, MAGIC, sizeof(MAGIC)) != 0 || data_length > room || notes_length > room)
        return 0;
    uint64_t size = summary_size(geometry, data_length, notes_length);
    return size <= room - data_length ? (size_t)size : 0;
}

int summary_parse(const struct geometry *geometry, uint64_t pool_seed, uint64_t stripe,
                  const uint8_t *bytes, size_t size, struct summary *summary)
{
    if (!(stripe & SUMMARY_ID_BIT) || size < BLOCK_BYTES ||
        summary_measure(geometry, bytes + size - BLOCK_BYTES) != size)
        return -EBADMSG;
    const uint8_t *trailer = bytes + size - TRAILER_BYTES;
    if (load64(trailer + AT_CHECKSUM) != summary_checksum(bytes, size, pool_seed, stripe))
        return -EBADMSG;

    *summary = (struct summary){
        .checksum = load64(trailer + AT_CHECKSUM),
        .origin = {load64(trailer + AT_TAG), load64(trailer + AT_PREVIOUS),
                   load64(trailer + AT_PREVIOUS_TAG)},
        .data_length = load64(trailer + AT_DATA_LENGTH),
        .bytes = memcpy(must_alloc(size), bytes, size),
        .size = size,
    };
    struct cursor cursor = {summary->bytes, summary->bytes + load64(trailer + AT_NOTES_LENGTH),
                            false};
    while (cursor.at < cursor.end && !cursor.failed) {
        size_t kind = (size_t)take_number(&cursor, summary->inode_count);

        if (kind == INODE_NOTE)
            take_inode(&cursor, summary);
        else
            take_extent(&cursor, summary, kind);
    }
    if (cursor.failed)
        summary_free(summary);
    return cursor.failed ? -EBADMSG : 0;
}

void summary_free(struct summary *summary)
{
    free(summary->inodes);
    free(summary->extents);
    free(summary->bytes);
}

bool summary_proves_stretch(const struct summary *summary, const struct geometry *geometry,
                            unsigned index, size_t block, const uint8_t *checksums)
{
    size_t blocks = summary_data_blocks(geometry, summary->data_length, index);

    assert(block < blocks && block % STRETCH_BLOCKS == 0);
    return load64(summary->bytes + summary->size -
                  digest_distance(geometry, summary->data_length, index, block)) ==
           digest(checksums, blocks - block);
}
