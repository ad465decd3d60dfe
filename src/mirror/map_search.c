#include "mirror/map_search.h"

#include "mirror/slice.h"

#define BLOCKS_PER_READ 256

static bool read_map(struct handle *file, struct page_map *map)
{
    uint32_t total = (uint32_t)div_up(map->count, SUMS_PER_BLOCK);

    for (uint32_t first = 0; first < total; first += BLOCKS_PER_READ) {
        uint32_t count = MIN(BLOCKS_PER_READ, total - first);
        struct buffer *blocks = read_blocks(file, map_block_position(first), count);

        if (!blocks)
            return false;
        for (uint32_t i = 0; i < count; i++)
            page_map_decode(map, first + i, slice_page(blocks, i));
        buffer_drop(blocks);
    }
    return true;
}

bool map_from_files(struct mirrors *mirrors, const struct state *state, const struct map *logged,
                    struct page_map *map)
{
    bool found = false;

    for (unsigned i = 0; i < mirrors->count; i++) {
        struct mirror *mirror = &mirrors->list[i];
        struct page_map tried = {0};

        if (!mirror_is_usable(mirror))
            continue;
        page_map_resize(&tried, state->page_count);
        bool read =
            mirror->files[MIRROR_PART_MAP] && read_map(mirror->files[MIRROR_PART_MAP], &tried);
        page_map_enter(&tried, logged);
        if (!read || tried.root != state->root)
            mirror_suspect(mirrors, mirror);
        if (read && !found) {
            found = tried.root == state->root;
            page_map_free(map);
            *map = tried;
        } else {
            page_map_free(&tried);
        }
    }
    return found;
}

/* NULL if there is none. */
static const uint8_t *newest_copy(const struct mirrors *mirrors, const struct page_slice *slice,
                                  uint32_t index, uint64_t sequence)
{
    const uint8_t *newest = NULL;

    for (unsigned i = 0; i < mirrors->count; i++) {
        const uint8_t *page = slice->copies[i] ? slice_page(slice->copies[i], index) : NULL;

        if (page && page_is_sound(page, slice->first + index, mirrors->seed) &&
            page_stamp(page) <= sequence && (!newest || page_stamp(page) > page_stamp(newest)))
            newest = page;
    }
    return newest;
}

void map_from_pages(struct mirrors *mirrors, const struct state *state, const struct map *logged,
                    struct page_map *map)
{
    page_map_resize(map, state->page_count);
    for (uint32_t done = 0; done < map->count;) {
        struct page_slice slice = slice_after(done, map->count);

        for (unsigned i = 0; i < mirrors->count; i++)
            slice_read_copy(mirrors, &slice, i);
        for (uint32_t index = 0; index < slice.count; index++) {
            if (map_find(logged, slice.first + index))
                continue;
            const uint8_t *newest = newest_copy(mirrors, &slice, index, state->sequence);
            if (newest)
                page_map_set(map, slice.first + index, page_sum(newest));
            for (unsigned i = 0; i < mirrors->count; i++) {
                if (slice.copies[i] &&
                    (!newest ||
                     memcmp(newest, slice_page(slice.copies[i], index), PAGE_BYTES) != 0))
                    mirror_suspect(mirrors, &mirrors->list[i]);
            }
        }
        done += slice.count;
        slice_free(&slice);
    }
    page_map_enter(map, logged);
}
