#include "mirror/record.h"

#include "util/checksum.h"

static const uint8_t MAGIC[] = {'M', 'E', 'N', 'D', 'F', 'S', 'L', 'G'};

enum {
    AT_STAMP = PAGE_BYTES - 16,
    AT_PAGE_CHECKSUM = PAGE_BYTES - 8,
    AT_SQLITE_PAGE_COUNT = 28
};
enum {
    AT_HEAD_CHECKSUM = 8,
    AT_SEQUENCE = 16,
    AT_PREVIOUS = 24,
    AT_PAGE_COUNT = 32,
    AT_BODY_CHECKSUM = 40,
    HEAD_BYTES = 48,
};

void page_stamp_and_sum(uint8_t *page, uint32_t number, uint64_t stamp, uint64_t pool_seed)
{
    store64(page + AT_STAMP, stamp);
    store64(page + AT_PAGE_CHECKSUM, checksum(page, AT_PAGE_CHECKSUM, pool_seed + number));
}

bool page_is_sound(const uint8_t *page, uint32_t number, uint64_t pool_seed)
{
    return load64(page + AT_PAGE_CHECKSUM) == checksum(page, AT_PAGE_CHECKSUM, pool_seed + number);
}

uint64_t page_stamp(const uint8_t *page)
{
    return load64(page + AT_STAMP);
}

uint32_t page_count_in(const uint8_t *first_page)
{
    return __builtin_bswap32(load32(first_page + AT_SQLITE_PAGE_COUNT));
}

void pages_put(struct map *pages, uint32_t number, const uint8_t *page)
{
    struct map_slot *slot = map_insert(pages, number);

    if (!slot->pointer)
        slot->pointer = must_alloc(PAGE_BYTES);
    memcpy(slot->pointer, page, PAGE_BYTES);
}

void pages_move(struct map *to, struct map *from)
{
    MAP_EACH (slot, from) {
        struct map_slot *target = map_insert(to, slot->key);

        free(target->pointer);
        target->pointer = slot->pointer;
    }
    map_clear(from);
}

void pages_clear(struct map *pages)
{
    MAP_EACH (slot, pages)
        free(slot->pointer);
    map_clear(pages);
}

static int compare_numbers(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) -
           (*(const uint32_t *)a < *(const uint32_t *)b);
}

uint32_t *pages_numbers(const struct map *pages)
{
    uint32_t *numbers = must_alloc(pages->count * sizeof(*numbers));
    size_t count = 0;

    MAP_EACH (slot, pages)
        numbers[count++] = (uint32_t)slot->key;
    qsort(numbers, count, sizeof(*numbers), compare_numbers);
    return numbers;
}

/* Where page `index` of a record starts; with index == count, the record's length. */
static uint64_t page_offset(uint32_t count, uint32_t index)
{
    return round_up(HEAD_BYTES + 4 * (uint64_t)count, BLOCK_BYTES) + (uint64_t)index * PAGE_BYTES;
}

static uint64_t head_checksum(const uint8_t *bytes, uint64_t pool_seed)
{
    return checksum(bytes + AT_SEQUENCE, HEAD_BYTES - AT_SEQUENCE, pool_seed);
}

struct buffer *record_encode(struct record *record, const struct map *pages, uint64_t pool_seed)
{
    uint32_t count = (uint32_t)pages->count;
    uint32_t index = 0;

    record->page_count = count;
    record->length = page_offset(count, count);
    struct buffer *buffer = buffer_new(record->length);
    uint8_t *bytes = buffer->data;
    memset(bytes, 0, page_offset(count, 0));
    MAP_EACH (slot, pages) {
        store32(bytes + HEAD_BYTES + 4 * (size_t)index, (uint32_t)slot->key);
        memcpy(bytes + page_offset(count, index++), slot->pointer, PAGE_BYTES);
    }
    memcpy(bytes, MAGIC, sizeof(MAGIC));
    store64(bytes + AT_SEQUENCE, record->sequence);
    store64(bytes + AT_PREVIOUS, record->previous);
    store32(bytes + AT_PAGE_COUNT, count);
    store64(bytes + AT_BODY_CHECKSUM,
            checksum(bytes + HEAD_BYTES, record->length - HEAD_BYTES, pool_seed));
    store64(bytes + AT_HEAD_CHECKSUM, head_checksum(bytes, pool_seed));
    return buffer;
}

int record_peek(const uint8_t *block, uint64_t room, uint64_t pool_seed, struct record *record)
{
    if (memcmp(block, MAGIC, sizeof(MAGIC)) != 0 ||
        load64(block + AT_HEAD_CHECKSUM) != head_checksum(block, pool_seed))
        return -EBADMSG;
    record->sequence = load64(block + AT_SEQUENCE);
    record->previous = load64(block + AT_PREVIOUS);
    record->page_count = load32(block + AT_PAGE_COUNT);
    record->length = page_offset(record->page_count, record->page_count);
    return record->previous < record->sequence && record->length <= room ? 0 : -EBADMSG;
}

int record_decode(const uint8_t *bytes, const struct record *record, uint64_t pool_seed,
                  struct map *pages)
{
    uint32_t count = record->page_count;

    if (load64(bytes + AT_BODY_CHECKSUM) !=
        checksum(bytes + HEAD_BYTES, record->length - HEAD_BYTES, pool_seed))
        return -EBADMSG;
    for (uint32_t i = 0; i < count; i++) {
        if (load32(bytes + HEAD_BYTES + 4 * (size_t)i) == 0)
            return -EBADMSG;
    }
    for (uint32_t i = 0; i < count; i++)
        pages_put(pages, load32(bytes + HEAD_BYTES + 4 * (size_t)i), bytes + page_offset(count, i));
    return 0;
}
