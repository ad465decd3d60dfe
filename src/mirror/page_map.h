/*
 * The page map: the checksum that this history last gave each page of the database. A page that is
 * stale, or from another history, then fails like a rotten one.
 *
 * Its root is a weighted sum, so a commit updates it by looking at its own pages alone, and every
 * record carries it. A mirror's map file is therefore never trusted, only tried against the root,
 * and needs no more care than the pages do. Its first block, the head, says which state the
 * mirror's files are complete up to. docs/format.md has the bytes.
 */
#ifndef MENDFS_MIRROR_PAGE_MAP_H
#define MENDFS_MIRROR_PAGE_MAP_H

#include "mirror/record.h"

#define SUMS_PER_BLOCK ((uint32_t)(BLOCK_BYTES / sizeof(uint64_t)))
/* In place of the checksum of a page that had no good copy when the map was first made. */
#define SUM_UNKNOWN 0

/* All zeros is an empty one. Not locked. */
struct page_map {
    uint64_t *sums; /* of page 1 first */
    uint32_t count;
    uint64_t root;
};

void page_map_free(struct page_map *map);
/* Pages that it adds are unknown. */
void page_map_resize(struct page_map *map, uint32_t page_count);
/* These take a page within its length. */
void page_map_set(struct page_map *map, uint32_t number, uint64_t sum);
uint64_t page_map_get(const struct page_map *map, uint32_t number);
/* Enters those of the pages that lie within its length. */
void page_map_enter(struct page_map *map, const struct map *pages);
/* What the root would be after page_map_resize and page_map_enter. */
uint64_t page_map_root_after(const struct page_map *map, uint32_t page_count,
                             const struct map *pages);

/* The blocks of sums count from 0, and follow the head. */

static inline uint32_t map_block_of(uint32_t number)
{
    return (number - 1) / SUMS_PER_BLOCK;
}

static inline uint64_t map_block_position(uint32_t block)
{
    return ((uint64_t)block + 1) * BLOCK_BYTES;
}

void page_map_encode(const struct page_map *map, uint32_t block, uint8_t *bytes);
void page_map_decode(struct page_map *map, uint32_t block, const uint8_t *bytes);

struct map_head {
    struct state state;
    uint64_t first_page_stamp; /* exposes a database file that was put back */
    bool suspect;
};

void map_head_encode(const struct map_head *head, uint64_t pool_seed, uint8_t *block);
/* -EBADMSG if it is damaged, or was never written. */
int map_head_decode(const uint8_t *block, uint64_t pool_seed, struct map_head *head);

#endif
