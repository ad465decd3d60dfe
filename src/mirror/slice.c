#include "mirror/slice.h"

#include <fcntl.h>

struct page_slice slice_after(uint32_t done, uint32_t total)
{
    return (struct page_slice){.first = done + 1, .count = MIN(SLICE_PAGES, total - done)};
}

void slice_free(struct page_slice *slice)
{
    for (unsigned i = 0; i < MAX_MIRRORS; i++)
        buffer_drop(slice->copies[i]);
}

struct buffer *read_blocks(struct handle *file, uint64_t offset, size_t count)
{
    struct buffer *blocks;
    int rc = file_read_now(file, offset, count * BLOCK_BYTES, &blocks);

    if (rc == 0 || rc == -ENODEV)
        return blocks;
    blocks = buffer_new(count * BLOCK_BYTES);
    memset(blocks->data, 0, count * BLOCK_BYTES);
    rc = 0;
    for (size_t i = 0; i < count && rc != -ENODATA && rc != -ENODEV; i++) {
        struct buffer *block;

        rc = file_read_now(file, offset + i * BLOCK_BYTES, BLOCK_BYTES, &block);
        if (rc == 0)
            memcpy(blocks->data + i * BLOCK_BYTES, block->data, BLOCK_BYTES);
        buffer_drop(block);
    }
    if (rc != -ENODEV)
        return blocks;
    buffer_drop(blocks);
    return NULL;
}

struct buffer *slice_read_file(const struct page_slice *slice, struct disk *disk, const char *name)
{
    struct handle *direct;

    if (file_open(disk, name, O_RDONLY | O_DIRECT, &direct, NULL) < 0)
        return NULL;
    struct buffer *pages = read_blocks(direct, page_position(slice->first), slice->count);
    handle_drop(direct);
    return pages;
}

void slice_read_copy(struct mirrors *mirrors, struct page_slice *slice, unsigned index)
{
    struct mirror *mirror = &mirrors->list[index];

    if (mirror_is_usable(mirror))
        slice->copies[index] = slice_read_file(slice, mirror->disk, MIRROR_DATABASE);
    if (!slice->copies[index])
        mirror_close(mirrors, mirror);
}
