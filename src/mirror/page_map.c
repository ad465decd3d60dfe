#include "mirror/page_map.h"

#include "util/checksum.h"

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'M', 'P'};

enum {
    AT_CHECKSUM = 8,
    AT_SEQUENCE = 16,
    AT_HISTORY = 24,
    AT_ROOT = 32,
    AT_PAGE_COUNT = 40,
    AT_FLAGS = 44,
    AT_FIRST_PAGE_STAMP = 48,
};
enum {
    FLAG_SUSPECT = 1
};

/* An odd weight loses no bits, and a sum in the wrong place changes the root. */
static uint64_t weigh(uint32_t number, uint64_t sum)
{
    return (2 * (uint64_t)number + 1) * sum;
}

void page_map_free(struct page_map *map)
{
    free(map->sums);
    *map = (struct page_map){0};
}

void page_map_resize(struct page_map *map, uint32_t page_count)
{
    for (; map->count > page_count; map->count--)
        page_map_set(map, map->count, SUM_UNKNOWN);
    while (map->count < page_count)
        APPEND(map->sums, map->count, SUM_UNKNOWN);
}

uint64_t page_map_get(const struct page_map *map, uint32_t number)
{
    assert(number > 0 && number <= map->count);
    return map->sums[number - 1];
}

void page_map_set(struct page_map *map, uint32_t number, uint64_t sum)
{
    map->root += weigh(number, sum - page_map_get(map, number));
    map->sums[number - 1] = sum;
}

void page_map_enter(struct page_map *map, const struct map *pages)
{
    MAP_EACH (slot, pages) {
        if (slot->key <= map->count)
            page_map_set(map, (uint32_t)slot->key, page_sum(slot->pointer));
    }
}

uint64_t page_map_root_after(const struct page_map *map, uint32_t page_count,
                             const struct map *pages)
{
    uint64_t root = map->root;

    for (uint32_t number = map->count; number > page_count; number--)
        root -= weigh(number, page_map_get(map, number));
    MAP_EACH (slot, pages) {
        uint32_t number = (uint32_t)slot->key;
        uint64_t old = number <= map->count ? page_map_get(map, number) : SUM_UNKNOWN;

        root += number <= page_count ? weigh(number, page_sum(slot->pointer) - old) : 0;
    }
    return root;
}

static uint32_t sums_in(const struct page_map *map, uint32_t block)
{
    return (uint32_t)MIN(excess(map->count, (uint64_t)block * SUMS_PER_BLOCK), SUMS_PER_BLOCK);
}

void page_map_encode(const struct page_map *map, uint32_t block, uint8_t *bytes)
{
    memset(bytes, 0, BLOCK_BYTES);
    for (uint32_t i = 0; i < sums_in(map, block); i++)
        store64(bytes + i * sizeof(uint64_t), page_map_get(map, block * SUMS_PER_BLOCK + i + 1));
}

void page_map_decode(struct page_map *map, uint32_t block, const uint8_t *bytes)
{
    for (uint32_t i = 0; i < sums_in(map, block); i++)
        page_map_set(map, block * SUMS_PER_BLOCK + i + 1, load64(bytes + i * sizeof(uint64_t)));
}

static uint64_t head_checksum(const uint8_t *block, uint64_t pool_seed)
{
    return checksum(block + AT_SEQUENCE, BLOCK_BYTES - AT_SEQUENCE, pool_seed);
}

void map_head_encode(const struct map_head *head, uint64_t pool_seed, uint8_t *block)
{
    memset(block, 0, BLOCK_BYTES);
    memcpy(block, MAGIC, sizeof(MAGIC));
    store64(block + AT_SEQUENCE, head->state.sequence);
    store64(block + AT_HISTORY, head->state.history);
    store64(block + AT_ROOT, head->state.root);
    store32(block + AT_PAGE_COUNT, head->state.page_count);
    store32(block + AT_FLAGS, head->suspect ? FLAG_SUSPECT : 0);
    store64(block + AT_FIRST_PAGE_STAMP, head->first_page_stamp);
    store64(block + AT_CHECKSUM, head_checksum(block, pool_seed));
}

int map_head_decode(const uint8_t *block, uint64_t pool_seed, struct map_head *head)
{
    if (memcmp(block, MAGIC, sizeof(MAGIC)) != 0 ||
        load64(block + AT_CHECKSUM) != head_checksum(block, pool_seed) ||
        load64(block + AT_HISTORY) == 0)
        return -EBADMSG;
    *head = (struct map_head){
        .state = {load64(block + AT_SEQUENCE), load64(block + AT_HISTORY), load64(block + AT_ROOT),
                  load32(block + AT_PAGE_COUNT)},
        .first_page_stamp = load64(block + AT_FIRST_PAGE_STAMP),
        .suspect = load32(block + AT_FLAGS) & FLAG_SUSPECT,
    };
    return 0;
}
