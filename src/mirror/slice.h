/* A run of the database's pages, read as the disks themselves hold them. */
#ifndef MENDFS_MIRROR_SLICE_H
#define MENDFS_MIRROR_SLICE_H

#include "mirror/mirrors.h"

/* As many as one block of the map covers. */
#define SLICE_PAGES SUMS_PER_BLOCK

/* Start with the rest zero. */
struct page_slice {
    uint32_t first;
    uint32_t count;
    struct buffer *copies[MAX_MIRRORS]; /* by place in the list; NULL for one that was not read */
};

/* The pages that follow the first `done` of `total`. */
struct page_slice slice_after(uint32_t done, uint32_t total);
void slice_free(struct page_slice *slice);

/* Reads past the page cache. A block that cannot be read is all zeros. NULL if the file is gone. */
struct buffer *slice_read_file(const struct page_slice *slice, struct disk *disk, const char *name);
/* Needs `write_lock`. Reads one mirror's copy, if it is in use; and closes it if that fails. */
void slice_read_copy(struct mirrors *mirrors, struct page_slice *slice, unsigned index);

static inline const uint8_t *slice_page(const struct buffer *copy, uint32_t index)
{
    return copy->data + (size_t)index * PAGE_BYTES;
}

/* Reads whole blocks of any file in the same way. */
struct buffer *read_blocks(struct handle *file, uint64_t offset, size_t count);

#endif
